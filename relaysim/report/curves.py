"""Time-current curves on log-log axes, referred to one voltage."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from firmware_models.elements.thermal.replica import ThermalSettings
from firmware_models.kernels.arrays import Floats
from firmware_models.settings.ratings import Ratings
from firmware_models.settings.units import Kind, show
from firmware_models.stage import StageSettings
from relaysim.report import drawing
from relaysim.settings import Settings

PHASE_FUNCTIONS = ("50", "51", "51V", "67", "49")
EARTH_FUNCTIONS = ("50N", "51N", "50G", "51G", "67N")
FASTEST, SLOWEST = 0.02, 2000.0
"""An instantaneous stage is drawn at a cycle."""


class TimeCurrent(NamedTuple):
    name: str
    currents: Floats
    times: Floats
    family: int = 0
    """Curves of one family share a colour."""
    dash: str | None = None


def operate_times(stage: Any, currents: Floats) -> Floats:
    """From cold, in seconds; infinite below pickup."""
    if isinstance(stage, ThermalSettings):
        load = (currents / stage.base_current) ** 2
        with np.errstate(divide="ignore"):
            return stage.heating * np.log(load / np.maximum(load - stage.trip, 0))
    timing, multiples = stage.timing(), currents / stage.pickup
    times = (
        timing.curve.times(multiples, timing.delay) if timing.curve else np.full(len(currents), timing.delay)
    )
    return np.where(multiples > timing.start, times, np.inf)


def pickup_of(stage: Any) -> float:
    if isinstance(stage, ThermalSettings):
        return stage.base_current * math.sqrt(stage.trip)
    return float(stage.pickup * stage.timing().start)


def stage_curve(stage: StageSettings, up_to: float) -> tuple[Floats, Floats]:
    pickup = pickup_of(stage)
    currents = pickup * (1 + np.geomspace(1e-4, max(up_to / pickup, 2) - 1, 200))
    times = np.clip(operate_times(stage, currents), FASTEST, SLOWEST * 10)
    return np.append(pickup, currents), np.append(SLOWEST * 10, times)


def voltage_of(ratings: Ratings, winding: int = 1) -> float | None:
    if ratings.transformer and winding <= len(ratings.transformer.voltages):
        return ratings.transformer.voltages[winding - 1]
    return ratings.relay.voltage or (ratings.inputs.vt.primary if ratings.inputs.vt else None)


def relay_curves(
    settings: Settings, name: str, reference: float | None, family: int, own_voltage: float | None = None
) -> Iterator[TimeCurrent]:
    stages = {
        key: s
        for key, s in settings.stages.items()
        if s.enabled and s.function in PHASE_FUNCTIONS + EARTH_FUNCTIONS
    }
    pickups = [pickup_of(stage) for stage in stages.values()]
    for key, stage in stages.items():
        up_to = max(30 * min(pickups), 2 * max(pickups))
        voltage = own_voltage or voltage_of(settings.ratings, getattr(stage, "winding", 1))
        currents, times = stage_curve(stage, up_to)
        dash = "dash" if stage.function in EARTH_FUNCTIONS else "dot" if stage.function == "49" else None
        ratio = voltage / reference if voltage and reference else 1.0
        yield TimeCurrent(f"{name}: {key} ({stage.function})", currents * ratio, times, family, dash)


def time_current_chart(curves: Sequence[TimeCurrent], reference: float | None, height: int = 700) -> Any:
    at = f" at {show(reference, Kind.VOLTAGE)}" if reference else ""
    figure = drawing.new_figure(f"Current (A{at})", "Time (s)", log=True, height=height)
    for name, currents, times, family, dash in curves:
        figure.add_trace(
            drawing.line(
                currents, times, name, drawing.SERIES[family % len(drawing.SERIES)], dash=dash, width=2
            )
        )
    return figure.update_yaxes(range=[math.log10(FASTEST / 2), math.log10(SLOWEST)]).update_layout(
        showlegend=True
    )
