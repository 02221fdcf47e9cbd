"""The report of a campaign: counts, and the spread of operate time."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import plotly.graph_objects as go

from relaysim.report import drawing
from relaysim.report.page import Block, Cell, settings_block, write_page
from relaysim.settings import Settings
from testbench.campaign.tally import HEADINGS, KIND_HEADINGS, Tally, table_rows

_MOST_POINTS, _MOST_WRONG = 5000, 200


def write_campaign_report(
    path: Path, settings: Settings, title: str, tallies: Mapping[tuple[str, str], Tally]
) -> None:
    own = {stage: tally for (configuration, stage), tally in tallies.items() if configuration == "as set"}
    wrong = [(stage, text) for stage, tally in own.items() for text in tally.wrong]
    spread = drawing.new_figure("Operate time (cycles)", "Required trips done by then (%)").update_xaxes(
        type="log", dtick="D2", tickformat="~g"
    )
    for n, ((configuration, stage), tally) in enumerate(tallies.items()):
        if cycles := [time for _, _, time in tally.operate_times]:
            shares, colour = np.linspace(0, 100, 401), drawing.SERIES[n % len(drawing.SERIES)]
            spread.add_trace(
                drawing.line(
                    np.percentile(cycles, shares), shares, f"{stage}, {configuration}", colour, width=2
                )
            )
    blocks = [Block("", headings=HEADINGS, rows=table_rows(tallies)), Block("Operate time", figure=spread)]
    blocks += [
        Block(f"{stage}: by kind of event", headings=KIND_HEADINGS, rows=tally.kind_rows())
        for stage, tally in own.items()
    ]
    blocks += [
        Block(f"{stage}: each required trip", figure=_scatter(t.operate_times[:_MOST_POINTS]))
        for stage, t in own.items()
    ]
    blocks += [Block("Wrong cases", headings=("Stage", "Event"), rows=wrong[:_MOST_WRONG])] * bool(wrong)
    headline = (
        Cell(f"{len(wrong)} wrong decisions.", "bad")
        if wrong
        else Cell("No false trip and no missed trip.", "good")
    )
    write_page(path, title, headline, title, [*blocks, settings_block(settings)])


def _scatter(trips: Sequence[tuple[str, float, float]]) -> Any:
    figure = drawing.new_figure(
        "Fault size (multiple of the characteristic)", "Operate time (cycles)", log=True
    )
    for n, kind in enumerate(sorted({kind for kind, _, _ in trips})):
        multiples, cycles = np.array([point for own, *point in trips if own == kind]).T
        marker = {"color": drawing.SERIES[n % len(drawing.SERIES)], "symbol": n, "size": 5}
        figure.add_trace(go.Scatter(x=multiples, y=cycles, name=kind, mode="markers", marker=marker))
    return figure
