"""The commissioning report: a summary, the settings, and each test with its points on the nominal curve."""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import plotly.graph_objects as go

from firmware_models.elements.bases import transformer_of
from firmware_models.elements.current.inverse_time import InverseTimeSettings
from firmware_models.elements.differential.transformer import TransformerDifferentialSettings
from firmware_models.kernels.arrays import Floats
from relaysim.report import curves, drawing
from relaysim.report.page import Block, Cell, settings_block, write_page
from relaysim.settings import Settings
from testbench import equations
from testbench.results import Limit, Measurement, TestResult, all_passed, summary

_STYLES = {"pass": "good", "fail": "bad", "error": "bad", "skipped": ""}
_BIASED = ("characteristic", "ref")


def write_commissioning_report(
    path: Path, results: Sequence[TestResult], settings: Mapping[str, Settings], device: str
) -> None:
    """`settings` are those of each plan, by its path."""
    passed = all_passed(results)
    overview = [
        (Cell(result.name, link=f"#test-{n}"), _gist(result), Cell(result.verdict, _STYLES[result.verdict]))
        for n, result in enumerate(results)
    ]
    distinct = {str(one.document): one for one in settings.values()}
    blocks = [
        Block("Summary", headings=("Test", "Result", "Verdict"), rows=overview),
        *map(settings_block, distinct.values()),
    ]
    for n, result in enumerate(results):
        rows = [
            (m.name, *m.cells(), Cell("pass", "good") if m.passed else Cell("fail", "bad"))
            for m in result.measurements
        ]
        notes = [text for text in (result.message, result.timeline) if text]
        headings = ("Measurement", "Expected", "Tolerance", "Measured", "Verdict") if rows else ()
        figure, style = _figure(result, settings.get(result.plan)), f"whole {_STYLES[result.verdict]}"
        blocks.append(
            Block(f"{result.name}: {result.verdict}", notes, headings, rows, figure, style, f"test-{n}")
        )
    names = ", ".join(dict.fromkeys(one.name for one in distinct.values()))
    headline = Cell(
        f"Commissioning {'passed' if passed else 'FAILED'}: {summary(results)}.", "good" if passed else "bad"
    )
    write_page(
        path, f"Commissioning: {names}", headline, f"{names}, {device}, {date.today().isoformat()}", blocks
    )


def _gist(result: TestResult) -> str:
    """The first measurement that failed, or else the first."""
    telling = sorted(result.measurements, key=lambda measurement: measurement.passed)
    return result.message.partition("\n")[0] or (str(telling[0]) if telling else "")


def _figure(result: TestResult, settings: Settings | None) -> Any:
    points = sorted(
        (
            (m.at, m.expected, m)
            for m in result.measurements
            if m.at is not None and isinstance(m.expected, Limit)
        ),
        key=lambda point: point[0],
    )
    if len(points) < 2 or any(limit.bound for _, limit, _ in points):
        return None
    biased = result.kind in _BIASED
    titles = (
        ("Through current (pu)", "Differential current at pickup (pu)")
        if biased
        else (f"Injected ({result.unit})", "Time (s)")
    )
    figure = drawing.new_figure(*titles, log=not biased, height=320)
    at, expected, tolerance = np.array([(x, limit.expected, limit.tolerance) for x, limit, _ in points]).T
    x, nominal = _nominal(result, settings, at, expected)
    width = np.interp(x, at, tolerance)
    band = (np.append(x, x[::-1]), np.append(nominal + width, np.maximum(nominal - width, 1e-3)[::-1]))
    figure.add_trace(
        drawing.line(
            *band, "tolerance", drawing.SKY, width=1, fill="toself", fillcolor="rgba(86,180,233,0.35)"
        )
    )
    figure.add_trace(drawing.line(x, nominal, "nominal", drawing.GREY, width=1))
    for passed, name, symbol, colour in (
        (True, "pass", "circle", drawing.BLUE),
        (False, "fail", "x", drawing.VERMILION),
    ):
        own: list[Measurement] = [
            m for _, _, m in points if m.passed == passed and isinstance(m.measured, float)
        ]
        marker = {"symbol": symbol, "color": colour, "size": 9}
        if own:
            figure.add_trace(
                go.Scatter(
                    x=[m.at for m in own],
                    y=[m.measured for m in own],
                    name=name,
                    mode="markers",
                    marker=marker,
                )
            )
    return figure


def _nominal(
    result: TestResult, settings: Settings | None, at: Floats, expected: Floats
) -> tuple[Floats, Floats]:
    """The stage's own curve, if it passes through the plan's points; else those points joined."""
    stage: Any = settings.stages.get(result.stage or "") if settings else None

    def curve(x: Floats) -> Floats:
        if settings and isinstance(stage, TransformerDifferentialSettings):
            base = transformer_of(settings.ratings).rated_current(1)
            return np.array([equations.differential_pickup(stage, base, through) for through in x])
        if isinstance(stage, InverseTimeSettings) or getattr(stage, "function", "") == "49":
            return curves.operate_times(stage, x)
        return np.full(len(x), math.nan)

    if not np.allclose(curve(at), expected, rtol=2e-3):
        return at, expected
    dense = (np.linspace if result.kind in _BIASED else np.geomspace)(at[0], at[-1], 120)
    return dense, curve(dense)
