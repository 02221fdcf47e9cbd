"""The report of a scheme: flags, the coordination chart, and who clears each fault."""

from pathlib import Path
from typing import Any

import numpy as np
import plotly.graph_objects as go

from relaysim.report import curves, drawing
from relaysim.report.page import Block, Cell, settings_block, write_page
from testbench.scheme.description import Scheme
from testbench.scheme.grading import HEADINGS
from testbench.scheme.study import Study


def write_scheme_report(path: Path, study: Study) -> None:
    scheme = study.scheme
    blocks = [Block("", study.flags, style="warnings")] * bool(study.flags)
    blocks.append(
        Block(
            "Coordination chart",
            ["Dashed: earth-fault stages. Dotted: thermal stages."],
            figure=_chart(scheme),
        )
    )
    blocks.append(
        Block(
            "Faults",
            study.notes,
            headings=HEADINGS,
            rows=[clearance.cells() for clearance in study.clearances],
        )
    )
    blocks += [
        settings_block(settings)._replace(title=f"Settings at {name}")
        for name, settings in scheme.relays.items()
    ]
    headline = (
        Cell(f"The study has {len(study.flags)} flag{'s' * (len(study.flags) > 1)}.", "bad")
        if study.flags
        else Cell("The scheme is selective.", "good")
    )
    name = scheme.description.name or scheme.path.stem
    write_page(path, f"Scheme: {name}", headline, name, blocks)


def _chart(scheme: Scheme) -> Any:
    reference, description = min(scheme.voltages.values()), scheme.description
    drawn = [
        curve
        for n, link in enumerate(link for link in description.breaker if link.name in scheme.relays)
        for curve in curves.relay_curves(
            scheme.relays[link.name], link.name, reference, n, scheme.voltages[link.start]
        )
    ]
    figure = curves.time_current_chart(drawn, reference)
    marks: list[tuple[str, str, Any, str]] = []
    for unit in description.transformer:
        marks += [
            (f"{unit.name} inrush", unit.end, [unit.inrush], "triangle-up"),
            (f"{unit.name} withstand", unit.end, [unit.withstand], "x"),
        ]
    for motor in description.motor:
        marks += [
            (f"{motor.name} start", motor.bus, [motor.start], "diamond"),
            (f"{motor.name} damage", motor.bus, motor.damage, "cross"),
        ]
    for name, bus, points, symbol in marks:
        if points and all(points):
            currents, times = np.array(points).T
            style = {
                "marker": {"symbol": symbol, "size": 8, "color": "black"},
                "line": {"width": 1},
                "mode": "lines+markers",
            }
            figure.add_trace(
                go.Scatter(
                    x=currents * scheme.voltages[bus] / reference, y=times, name=drawing.label(name), **style
                )
            )
    return figure
