"""The report of a scheme: flags, the coordination chart, and who clears each fault."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import plotly.graph_objects as go

from relaysim.report import curves, drawing
from relaysim.report.page import Block, Cell, settings_block, write_page
from testbench.scheme.description import ContactorLink, FuseLink
from testbench.scheme.grading import HEADINGS
from testbench.scheme.study import Study
from testbench.scheme.topology import Scheme


def write_scheme_report(path: Path, study: Study) -> None:
    scheme = study.scheme
    blocks = [Block("", study.flags, style="warnings")] * bool(study.flags)
    blocks.append(
        Block(
            "Coordination chart",
            [
                "Dashed: earth-fault stages. Dotted: thermal stages."
                + " Dash-dotted: fuses." * bool(scheme.fuses)
            ],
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


def _fuse_curves(fuse: FuseLink, ratio: float, family: int) -> Iterator[curves.TimeCurrent]:
    for title, points in (("minimum melting", fuse.curves.melting), ("total clearing", fuse.curves.clearing)):
        currents, times = np.array(points).T
        yield curves.TimeCurrent(f"{fuse.name}: {title}", currents * ratio, times, family, "dashdot")
    if isinstance(fuse, ContactorLink):
        limit, times = (
            np.full(2, fuse.breaking_capacity * ratio),
            np.array([curves.FASTEST / 2, curves.SLOWEST]),
        )
        yield curves.TimeCurrent(f"{fuse.name}: breaking capacity", limit, times, family, "longdash")


def _chart(scheme: Scheme) -> Any:
    reference, description = min(scheme.voltages.values()), scheme.description
    drawn = [
        curve
        for n, link in enumerate(scheme.devices.values())
        if link.name in scheme.relays
        for curve in curves.relay_curves(
            scheme.relays[link.name], link.name, reference, n, scheme.voltages[link.start]
        )
    ]
    for name, fuse in scheme.fuses.items():
        drawn += _fuse_curves(fuse, scheme.voltages[fuse.start] / reference, list(scheme.devices).index(name))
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
