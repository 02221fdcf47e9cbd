"""50BF breaker failure: it operates if current still flows `delay` after a stage has tripped.

A trip of any length starts it, because a breaker that has had its order must open. It lets go when the current has
stopped, or at a reset. A latch that is left standing after that does not start it again; a new trip does.
"""

from collections.abc import Mapping
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import PrivateAttr

from firmware_models.elements.control.followers import FollowerSettings, any_with
from firmware_models.kernels.arrays import Fields, Floats, Mask, State, Status
from firmware_models.kernels.compiler import inlined, kernel
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Current, Delay, default
from firmware_models.settings.ratings import Winding
from firmware_models.stage import Element, Frame, StageSettings, Threshold
from firmware_models.status import INHIBIT_CLOSING, LOCKOUT, OPERATE, PICKUP, TRIP
from firmware_models.timing.timer import DIP, Timer, Timing

DROPOUT = 0.935
"""Of the current detectors, as of an overcurrent stage."""
CLEARED_CYCLES = 2
"""Without current for this long, the breaker is open. A trip can come a cycle before its current is measured."""
NO_CURRENT = 0.1
"""Of `pickup`. A load between this and `pickup` is too small to time, but shows that the breaker is still closed."""

_EARTH_FAULT = ("50N", "51N", "50G", "51G", "67N")
_STATE = np.dtype([("started", "?"), ("has_flowed", "?"), ("quiet", "f8")])
_SETTING = np.dtype([("pickup", "f8"), ("cleared_after", "f8")])


class BreakerFailureSettings(FollowerSettings):
    functions: ClassVar = {"50BF": "Breaker failure"}

    winding: Winding = 1
    """Which CTs carry the breaker's current: 1 is `ct`, 2 is `ct2` and 3 is `ct3`, and their neutral CTs likewise."""
    pickup: Current = default("0.2 In")
    """The phase current above which the breaker counts as not having cleared. In and % are of the phase CT."""
    earth_pickup: Current = default("0.01 In")
    """The same for earth current, while an earth-fault stage in `stages` is picked up. In is of the phase CT."""
    earth_current: Literal["sum", "neutral", "none"] = "sum"
    """Whether that current is IA + IB + IC, or that of a core-balance CT on the neutral input, or is not used."""
    delay: Delay = default("200 ms")
    """How long the current may go on after one of `stages` has tripped, however briefly, before this stage operates."""

    _earth_stages: tuple[str, ...] = PrivateAttr(())

    @property
    def earth_stages(self) -> tuple[str, ...]:
        return self._earth_stages

    def among(self, stages: Mapping[str, StageSettings]) -> Self:
        linked = super().among(stages)
        linked._earth_stages = tuple(name for name in linked.stages if stages[name].function in _EARTH_FAULT)
        return linked

    def earth_signal(self, meter: Meter) -> signals.Signal | None:
        inputs = meter.ratings.inputs
        if self.earth_current == "neutral":
            return signals.neutral_current(inputs, self.winding)
        can_sum = self.earth_current == "sum" and inputs.ct_phases != "AC"
        return signals.residual_current(inputs, self.winding) if can_sum else None

    def build(self, meter: Meter) -> Element:
        return BreakerFailure(self, meter)


class _Seen(NamedTuple):
    order: Mask
    """A stage is tripping."""
    output: Mask
    """The same, or its latch holds the trip."""
    current: Floats


class BreakerFailure(Threshold):
    def __init__(self, settings: BreakerFailureSettings, meter: Meter) -> None:
        timer = Timer(settings.pickup, DROPOUT, Timing(settings.delay, bridge=DIP))
        super().__init__("Current after a trip", "A", signals.PHASES, None, timer)
        self._settings = settings
        self._phases = meter.fundamental(signals.phase_currents(meter.ratings.inputs, settings.winding))
        earth = settings.earth_signal(meter)
        self._earth = meter.fundamental(earth) if earth and settings.earth_stages else None
        cleared_after = CLEARED_CYCLES / meter.ratings.relay.frequency
        self._setting = np.array([(settings.pickup, cleared_after)], _SETTING)
        self._state: State = np.zeros(1, _STATE)
        self._was_locked_out = self._is_ordered = False

    def measure(self, frame: Frame) -> Floats:
        current = self._current(frame)
        seen = _Seen(self._orders(frame), self._settings.any_with(frame, TRIP), current)
        _keep_after_a_trip(seen, frame.step, self._setting, self._state)
        return current

    def _orders(self, frame: Frame) -> Mask:
        """Where a stage trips of itself. An 86 is nothing but a latch, so only the moment when it sets counts."""
        operating, locked_out = np.zeros((2, len(frame.time)), np.bool_)
        for name in self._settings.stages:
            word = frame.status[name] & (TRIP | OPERATE | INHIBIT_CLOSING)
            operating |= word == TRIP | OPERATE
            locked_out |= word == TRIP | OPERATE | INHIBIT_CLOSING
        sets = locked_out & ~np.append(self._was_locked_out, locked_out[:-1])
        self._was_locked_out, self._is_ordered = bool(locked_out[-1]), bool(operating[-1])
        return np.asarray(operating | sets)

    def _current(self, frame: Frame) -> Floats:
        """The phase currents. While earth current flows, all count as above `pickup`: any pole may be carrying it."""
        current: Floats = self._phases.values.copy()
        rows = np.flatnonzero(self._earth_current_flows(frame))
        current[rows] = np.maximum(current[rows], np.nextafter(self._settings.pickup, np.inf))
        return current

    def _earth_current_flows(self, frame: Frame) -> Mask:
        if self._earth is None:
            return np.zeros(0, np.bool_)
        flows = self._earth.values[:, 0] > self._settings.earth_pickup
        return np.asarray(flows & any_with(frame, self._settings.earth_stages, PICKUP))

    def run(self, frame: Frame, blocked: Mask | None) -> Status:
        status = super().run(frame, blocked)
        status[status & OPERATE != 0] |= LOCKOUT
        return status

    def look_again(self, now: Frame) -> None:
        words = (now.status[name][0] & (TRIP | OPERATE | INHIBIT_CLOSING) for name in self._settings.stages)
        self._is_ordered = TRIP | OPERATE in words

    def reset(self) -> int:
        if self._is_ordered:
            return 0
        self._state[:] = 0
        return OPERATE | LOCKOUT

    def resume(self, earlier: Self) -> None:
        super().resume(earlier)
        self._state[:] = earlier._state
        self._was_locked_out, self._is_ordered = earlier._was_locked_out, earlier._is_ordered


@kernel
def _keep_after_a_trip(seen: _Seen, step: Floats, settings: State, states: State) -> None:
    """Zero the current wherever the breaker has no order to answer for."""
    stage, state, current = settings[0], states[0], seen.current
    for n in range(len(step)):
        state["started"] |= seen.order[n]
        if state["started"]:
            multiple = max(current[n, 0], current[n, 1], current[n, 2]) / stage["pickup"]
            state["has_flowed"] |= multiple > 1
            waits = seen.order[n] or _is_still_closed(state, multiple, seen.output[n])
            state["quiet"] = 0.0 if waits else state["quiet"] + step[n]
            if state["quiet"] > stage["cleared_after"]:
                state["started"] = state["has_flowed"] = False
        if not state["started"]:
            current[n, 0] = current[n, 1] = current[n, 2] = 0.0


@inlined
def _is_still_closed(state: Fields, multiple: float, output: bool) -> bool:
    """Current that has fallen below the detector has stopped. One that never reached it may yet, under a latch."""
    if state["has_flowed"]:
        return multiple > DROPOUT
    return output and multiple > NO_CURRENT
