"""Runs the thermal stages over hours to years of load, straight from a profile instead of from waveforms."""

import math
from collections.abc import Callable
from os import PathLike
from pathlib import Path

import numpy as np

from firmware_models.elements.thermal.hot_spot import HotSpotSettings
from firmware_models.elements.thermal.replica import ThermalSettings
from firmware_models.errors import BadValueError
from firmware_models.measurement.meter import Meter
from firmware_models.settings.units import Kind, to_si
from firmware_models.stage import Frame
from firmware_models.trip_logic import Event, Stage
from relaysim.errors import RecordError
from relaysim.records.load_profile import LoadProfile, read_profile
from relaysim.relay import StageResult
from relaysim.result import Verdict
from relaysim.settings import Settings

_STEPS_PER_TIME_CONSTANT = 500
_STEPS_PER_FRAME = 50_000
_MOST_STEPS = 2e9
_SENSORS = {"ambient": "T1", "top_oil": "T2"}


def replay_profile(settings: Settings, path: str | PathLike[str]) -> Verdict:
    """Replay a CSV load profile through the 49 and 49HS stages. The load is balanced, and on winding 1."""
    profile = read_profile(Path(path))
    stages: dict[str, StageResult] = {}
    events: list[Event] = []
    for name, stage in settings.stages.items():
        if stage.enabled and isinstance(stage, ThermalSettings | HotSpotSettings):
            stages[name] = StageResult.of(_run(name, stage, settings, profile, events.append))
    if not stages:
        raise RecordError(f"{path}: a load profile needs a 49 or 49HS stage, and the settings have none")
    others = [name for name in settings.stages if name not in stages]
    warnings = [f"a load profile runs thermal stages only, not {', '.join(others)}"] if others else []
    return Verdict(
        profile.name, stages, sorted(events, key=lambda event: event.time), profile.headings, warnings, []
    )


def _amperes_per_unit(
    profile: LoadProfile, settings: Settings, stage: ThermalSettings | HotSpotSettings
) -> float:
    ratings, unit = settings.ratings, profile.load_unit.lower().replace(".", "")
    transformer = ratings.transformer
    rated = transformer.rated_current(stage.winding) if transformer else getattr(stage, "base_current", 0.0)
    try:
        if unit in ("pu", "%"):
            return rated * to_si(f"1 {unit}", Kind.FRACTION)
        if transformer and unit.endswith("va"):
            return rated * to_si(f"1 {unit}", Kind.POWER) / transformer.power
        turns = rated / transformer.rated_current(1) if transformer else 1.0
        return turns * to_si(f"1 {unit}", Kind.CURRENT, ratings.bases())
    except BadValueError:
        raise RecordError(
            f'{profile.name}: the load is in "{profile.load_unit}"; use pu, %, A or MVA'
        ) from None


def _run(
    name: str,
    stage: ThermalSettings | HotSpotSettings,
    settings: Settings,
    profile: LoadProfile,
    report: Callable[[Event], None],
) -> Stage:
    changes: dict[str, object] = {"blocked_by": ()}
    if isinstance(stage, HotSpotSettings):
        changes |= {
            f"{role}_input": _SENSORS[role] if role in profile.temperatures else None for role in _SENSORS
        }
        quickest = min(stage.oil_time_constant, stage.winding_time_constant)
    else:
        changes["negative_sequence_factor"] = 0.0
        quickest = min(stage.heating, stage.cooling or math.inf)
    longest_step = quickest / _STEPS_PER_TIME_CONSTANT
    if profile.time[-1] / longest_step > _MOST_STEPS:
        raise RecordError(
            f'{profile.name}: too long for the time constant of stage "{name}"; split the profile'
        )
    stage, meter = stage.model_copy(update=changes), Meter(settings.ratings)
    running = Stage(name, stage, stage.build(meter))
    rms = list(meter.traces.values())[-1]  # the only measurement that these elements read
    currents = profile.load * _amperes_per_unit(profile, settings, stage)
    events: list[Event] = []
    for row, span in enumerate(np.diff(profile.time)):
        count = math.ceil(span / longest_step)
        inputs = {_SENSORS[role]: float(values[row]) for role, values in profile.temperatures.items()}
        for first in range(0, count, _STEPS_PER_FRAME):
            time = (
                profile.time[row]
                + np.arange(first + 1, min(first + _STEPS_PER_FRAME, count) + 1) * span / count
            )
            rms.values = np.full((len(time), 3), currents[row])
            step, unknown = np.full(len(time), span / count), np.full(len(time), np.nan)
            running.run(Frame(time, step, unknown, unknown, inputs), events, [])
    for event in events:
        report(event)
    return running
