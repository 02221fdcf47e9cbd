"""The R-X diagram: the zones and boundaries of the impedance stages, and the path that the relay measured."""

import cmath
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import plotly.graph_objects as go

from firmware_models.elements.distance.pole_slip import PoleSlipSettings
from firmware_models.elements.distance.reach import FORWARD_MIDDLE, FORWARD_SECTOR, resistance
from firmware_models.elements.distance.settings import axis_of
from firmware_models.elements.distance.swing import SwingBlockSettings
from firmware_models.elements.distance.under_impedance import UnderImpedanceSettings
from firmware_models.elements.distance.zone import DistanceSettings
from firmware_models.elements.machine.field_loss import FieldLossSettings
from firmware_models.kernels.arrays import Phasors
from firmware_models.stage import StageSettings
from relaysim.replays.findings import Replay
from relaysim.report import drawing
from relaysim.report.drawing import label, line, peaks

_PATH_BUCKETS = 500
_CIRCLE = np.exp(1j * np.linspace(0, math.tau, 121))


def _box(axis: complex, side: float, front: float, back: float) -> Phasors:
    corners = ((side, front), (-side, front), (-side, -back), (side, -back), (side, front))
    return np.array([ohms + length * axis for ohms, length in corners])


def _quadrilateral(stage: DistanceSettings, axis: complex, blinder: float) -> Phasors:
    """Each ray from the origin, as far as a blinder or the reactance line lets it go."""
    up = 1j * cmath.rect(1, -math.radians(stage.tilt))
    rays = np.exp(1j * np.radians(FORWARD_MIDDLE + FORWARD_SECTOR * np.linspace(-1, 1, 561)))
    heights = (rays / up).real / (stage.reach * (axis / up).real)
    widths = np.abs([resistance(ray, axis) for ray in rays]) / blinder
    return np.array([0, *rays / np.maximum(heights, widths), 0])


def outlines(stage: StageSettings, axis: complex) -> Iterator[Phasors]:
    """As a test set finds them. On a real system, a mho's polarising voltage widens it towards the source."""
    if isinstance(stage, DistanceSettings):
        mho = stage.reach * axis / 2 * (1 + _CIRCLE)
        shape = _quadrilateral(stage, axis, stage.resistance) if stage.resistance else mho
        yield shape if stage.direction == "forward" else -shape
    elif isinstance(stage, UnderImpedanceSettings):
        yield stage.reach * _CIRCLE
    elif isinstance(stage, FieldLossSettings):
        yield stage.circle[0] + stage.circle[1] * _CIRCLE
    elif isinstance(stage, SwingBlockSettings):
        for side in (stage.inner, stage.outer):
            yield _box(axis, side, *[stage.reach + side - stage.inner] * 2)
    elif isinstance(stage, PoleSlipSettings):
        yield _box(axis, stage.resistance, stage.reach, stage.reverse_reach)


def impedance_diagram(result: Replay, names: list[str]) -> Any:
    """The path is that of the first of `names`."""
    settings, figure = result.playback.settings, drawing.new_figure("R (ohm)", "X (ohm)", height=460)
    corners = [0j]
    for n, name in enumerate(one for one in settings.stages if one in names):
        for number, shape in enumerate(outlines(settings.stages[name], axis_of(settings.ratings))):
            colour = drawing.SERIES[n % len(drawing.SERIES)]
            figure.add_trace(
                line(shape.real, shape.imag, name, colour, legendgroup=str(n), showlegend=not number)
            )
            corners += list(shape)
    if whole := settings.ratings.line:
        figure.add_trace(
            line([0, whole.positive.real], [0, whole.positive.imag], "the line", "black", width=3)
        )
    readings, stage = result.traces.stages[names[0]], result.stages[names[0]]
    r, x = (readings[name].values[:, 0] for name in ("Resistance", "Reactance"))
    rows = np.union1d(peaks(r, _PATH_BUCKETS), peaks(x, _PATH_BUCKETS))
    figure.add_trace(line(r[rows], x[rows], f"seen by {names[0]}", "black", dash="dot"))
    if stage.trip_time is not None:
        row = np.searchsorted(result.traces.time, stage.trip_time)
        marker = {"symbol": "x", "size": 11, "color": drawing.VERMILION}
        figure.add_trace(
            go.Scatter(x=[r[row]], y=[x[row]], name=label(f"{names[0]} trips"), mode="markers", marker=marker)
        )
    points, room = np.array(corners), 0.15 * max(map(abs, corners))
    figure.update_xaxes(range=[points.real.min() - room, points.real.max() + room])
    return figure.update_yaxes(range=[points.imag.min() - room, points.imag.max() + room], scaleanchor="x")
