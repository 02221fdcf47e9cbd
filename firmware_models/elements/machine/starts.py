"""Tells a motor's start from its running, by the highest phase current. 48, 51LR and 66 share these rules.

A start begins when the current rises past 5 % of Ib. It is over when the current shows the motor to be at speed:
low, and no longer on a ramp. A current below pickup is not enough, for that is how a soft or a star-delta start
begins. A short gap in the current is an open transition, after which the same start goes on.
"""

from typing import Annotated, NamedTuple

import numpy as np

from firmware_models.elements.bases import MachineCurrentSettings
from firmware_models.kernels.arrays import Fields, Floats, Mask, State
from firmware_models.kernels.compiler import inlined, kernel
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Delay, Quantity, default
from firmware_models.settings.units import Kind
from firmware_models.stage import Frame

START_LEVEL = 0.05
"""Of Ib: less than any motor takes with no load, even in star."""
STOP_LEVEL = 0.04
"""Of Ib: below the start level, so that noise on one current is not many starts."""
AT_SPEED_FALL = 3
"""A current that has fallen to the start's highest divided by this is at a small slip, whatever the starter."""
RAMP = 0.0025
"""The least change from one third of `settling` to the next, twice the same way, that is a ramp and not noise."""

_SETTING = np.dtype(
    [(name, "f8") for name in ("base", "running", "high", "settling", "transition", "longest_step", "cycle")]
    + [("may_open_starting", "?")]
)
_STATE = np.dtype(
    [(name, "?") for name in ("seen", "energised", "starting", "opened_midway")]
    + [(name, "f8") for name in ("age", "length", "peak", "gap", "since_end", "below_high", "window")]
    + [("sums", "f8", (3,)), ("spans", "f8", (3,))]
)


class StartingSettings(MachineCurrentSettings):
    running_current: Annotated[float, Quantity(Kind.CURRENT, "0.1 Ib", "5 Ib")] = default("1.25 Ib")
    """The most that the motor takes at speed. A start is over when the current has settled below this. % is of Ib."""
    settling: Annotated[float, Quantity(Kind.TIME, "100 ms", "60 s")] = default("300 ms")
    """How long the current must stay that low, and off a ramp, to end a start."""
    transition: Annotated[float, Quantity(Kind.TIME, "0 ms", "5 s")] = default("200 ms")
    """The longest gap in the current, as from star to delta, after which the same start goes on."""
    longest_step: Delay = default("30 s")
    """48, 51LR: The longest step at reduced voltage. A start whose current stays below `pickup` this long is over.
    66: The longest step at reduced voltage. A gap later than this after a start is over is no transition.
    """


class Starts(NamedTuple):
    """For each sample of a block."""

    current: Floats
    """The highest phase, as [sample, 1]."""
    starting: Mask
    begins: Mask
    age: Floats
    """Of the start."""


class StartDetector:
    """Above `high`, a start is surely not over. `may_open_starting` takes a first current for a start."""

    def __init__(
        self, meter: Meter, settings: StartingSettings, high: float, may_open_starting: bool
    ) -> None:
        self._currents = meter.fundamental(signals.phase_currents(meter.ratings.inputs, settings.winding))
        levels = (settings.base_current, min(settings.running_current, high), high)
        times = (settings.settling, settings.transition, settings.longest_step)
        cycle = 1 / meter.ratings.relay.frequency
        self._setting = np.array([(*levels, *times, cycle, may_open_starting)], _SETTING)
        self.state: State = np.zeros(1, _STATE)

    def run(self, frame: Frame) -> Starts:
        count = len(frame.time)
        starts = Starts(
            np.empty((count, 1)), np.empty(count, np.bool_), np.zeros(count, np.bool_), np.empty(count)
        )
        _follow(self._currents.values, frame.step, self._setting, self.state, starts)
        return starts

    def details(self) -> dict[str, float]:
        state = self.state[0]
        if state["peak"] <= self._setting["running"][0]:
            return {}
        return {"start_time": float(state["length"]), "start_current": float(state["peak"])}


@kernel
def _follow(currents: Floats, step: Floats, settings: State, states: State, starts: Starts) -> None:
    stage, state = settings[0], states[0]
    for n in range(len(step)):
        starts.current[n, 0] = current = max(currents[n, 0], currents[n, 1], currents[n, 2])
        energised = current > stage["base"] * (STOP_LEVEL if state["energised"] else START_LEVEL)
        if energised and not state["energised"]:
            starts.begins[n] = _take_up(stage, state)
        state["seen"], state["energised"] = True, energised
        state["gap"] = 0.0 if energised else state["gap"] + step[n]
        if not state["starting"]:
            state["since_end"] += step[n]
        elif energised:
            state["age"], state["peak"] = state["age"] + step[n], max(state["peak"], current)
            state["starting"] = not _is_over(stage, state, current, step[n])
        starts.starting[n], starts.age[n] = state["starting"] and energised, state["age"]


@inlined
def _take_up(stage: Fields, state: Fields) -> bool:
    """Current has appeared. Returns whether it begins a new start."""
    is_new = not _is_transition(stage, state)
    if is_new:
        state["age"] = state["length"] = state["peak"] = 0.0
        state["opened_midway"] = not state["seen"]
    else:  # the wait in star at full speed is no part of the start
        state["age"] = state["age"] + state["gap"] if state["starting"] else state["length"]
    state["starting"] = state["seen"] or stage["may_open_starting"]
    state["since_end"] = state["below_high"] = state["window"] = 0.0
    return is_new and state["starting"]


@inlined
def _is_transition(stage: Fields, state: Fields) -> bool:
    """A gap looks a cycle shorter than it is, because the measuring window has to empty first."""
    is_short = state["gap"] + stage["cycle"] < stage["transition"]
    return bool(is_short and state["peak"] > stage["running"] and state["since_end"] < stage["longest_step"])


@inlined
def _is_over(stage: Fields, state: Fields, current: float, step: float) -> bool:
    state["below_high"] = state["below_high"] + step if current < stage["high"] else 0.0
    if current >= _at_speed_level(stage, state):
        state["length"], state["window"] = state["age"], 0.0
    elif _fill_window(stage, state, current, step) and not _is_on_a_ramp(stage, state, current):
        return True
    return bool(state["below_high"] > stage["longest_step"])


@inlined
def _at_speed_level(stage: Fields, state: Fields) -> float:
    """A motor that was already running when the record began may be overloaded, so only a high current is a start."""
    if state["opened_midway"]:
        return float(stage["high"])
    return float(min(max(stage["running"], state["peak"] / AT_SPEED_FALL), stage["high"]))


@inlined
def _fill_window(stage: Fields, state: Fields, current: float, step: float) -> bool:
    """Sum the current over each third of `settling`. Returns whether all three are full; the next call starts anew."""
    for third in range(3 if state["window"] == 0 else 0):
        state["sums"][third] = state["spans"][third] = 0.0
    third = int(3 * state["window"] / stage["settling"])
    state["sums"][min(third, 2)] += current * step
    state["spans"][min(third, 2)] += step
    is_full = state["window"] + step >= stage["settling"]
    state["window"] = 0.0 if is_full else state["window"] + step
    return bool(is_full)


@inlined
def _is_on_a_ramp(stage: Fields, state: Fields, current: float) -> bool:
    """A falling current is a motor that still gains speed, and a rising one a soft starter, unless it is only load."""
    sums, spans = state["sums"], state["spans"]
    first, middle, last = sums[0] / spans[0], sums[1] / spans[1], sums[2] / spans[2]
    falls = middle < first * (1 - RAMP) and last < middle * (1 - RAMP)
    rises = middle > first * (1 + RAMP) and last > middle * (1 + RAMP)
    is_load = current < stage["running"] < state["peak"]
    is_at_speed = is_load and current * AT_SPEED_FALL < state["peak"]
    return bool((falls and not is_at_speed) or (rises and not is_load))
