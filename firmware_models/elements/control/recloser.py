"""79 recloser, with up to four shots.

When a stage that it follows has tripped and reset, it waits that shot's dead time and orders a close. A trip
within `reclaim` of the order starts the next shot. A trip after the last shot is final: an alarm until reset.
So is a cycle during which 50BF, 86 or any latched trip operates, or whose close falls due while closing is inhibited,
and a trip within `reclaim` of a manual close.
"""

from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field

from firmware_models.elements.control.followers import OVERCURRENT, Follower, FollowerSettings, any_with
from firmware_models.errors import BadValueError
from firmware_models.kernels.arrays import Fields, Floats, Mask, State, Status
from firmware_models.kernels.compiler import inlined, kernel
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Quantity, default
from firmware_models.settings.ratings import BinaryInput
from firmware_models.settings.units import Kind
from firmware_models.stage import Element, Frame, Restraint, StageSettings
from firmware_models.status import (
    ALARM,
    CLOSE,
    HELD_SHIFT,
    INHIBIT_CLOSING,
    LOCKOUT,
    PICKUP,
    REASON,
    REASON_SHIFT,
    TRIP,
)

CLOSE_PULSE = 0.1
"""Seconds: longer than a breaker takes to close."""

_READY, _TRIPPING, _DEAD, _RECLAIMING, _FINAL = range(5)
_LOCKED_OUT, _INHIBITED, _ONTO_A_FAULT = 1, 2, 3
_CAUSES = {_LOCKED_OUT: ("lockout by", LOCKOUT), _INHIBITED: ("closing inhibited by", TRIP | INHIBIT_CLOSING)}
_HELD = 1 << HELD_SHIFT
_STATE = np.dtype(
    [
        ("phase", "i8"),
        ("shots", "i8"),
        ("elapsed", "f8"),
        ("succeeded", "?"),
        ("closing", "?"),
        ("cause", "i8"),
        ("unready", "f8"),  # seconds that are left of `reclaim` after a manual close
    ]
)

Wait = Annotated[float, Quantity(Kind.TIME, "100 ms", "300 s")]


class RecloserSettings(FollowerSettings):
    functions: ClassVar = {"79": "Recloser"}
    watches_all: ClassVar = True

    action: Literal["alarm"] = "alarm"
    """It never trips: it orders closing, and gives an alarm after the final trip or a lockout."""
    dead_times: Annotated[tuple[Wait, ...], Field(min_length=1, max_length=4)]
    """One time for each shot, from when the tripping stage drops out to the order to close."""
    reclaim: Wait = default("10 s")
    """A trip within this time of an order to close takes the next shot, or is final. After it, the cycle starts anew."""
    manual_close_input: BinaryInput | None = None
    """The binary input that shows an operator's order to close. A trip while it is on, or within `reclaim` after, is
    final. A close over Modbus counts without it.
    """

    def slow_inputs(self) -> Sequence[str]:
        return [self.manual_close_input] if self.manual_close_input else []

    def suits(self, stage: StageSettings) -> bool:
        return stage.function in OVERCURRENT and not stage.latches

    def among(self, stages: Mapping[str, StageSettings]) -> Self:
        latched = [name for name in self.stages if name in stages and stages[name].latches]
        if latched or not (self.stages or any(map(self.suits, stages.values()))):
            which = ", ".join(latched) or "the overcurrent stages to be reclosed"
            raise BadValueError(f"a latched trip inhibits closing; set latch = false on {which}", "stages")
        return super().among(stages)

    def build(self, meter: Meter) -> Element:
        return Recloser(self)


class _Seen(NamedTuple):
    tripping: Mask
    off: Mask
    locked_out: Mask
    inhibited: Mask
    closed_by_hand: bool


class Recloser(Follower):
    def __init__(self, settings: RecloserSettings) -> None:
        self._settings, self._dead_times = settings, np.array(settings.dead_times)
        self._state: State = np.zeros(1, _STATE)
        self._is_tripping, self._why = False, ""

    def run(self, frame: Frame, blocked: Mask | None) -> Status:
        status = np.zeros(len(frame.time), np.uint16)
        seen = _Seen(
            self._settings.any_with(frame, TRIP),
            np.zeros(len(status), np.bool_) if blocked is None else blocked,
            any_with(frame, frame.status, _CAUSES[_LOCKED_OUT][1]),
            any_with(frame, frame.status, _CAUSES[_INHIBITED][1]),
            any(frame.inputs[name] > 0 for name in self._settings.slow_inputs()),
        )
        had_cause = bool(self._state["cause"][0])
        _cycle(seen, frame.step, self._dead_times, self._settings.reclaim, self._state, status)
        if self._state["cause"][0] and not had_cause:
            self._why = self._explain(frame, int(np.flatnonzero(status & REASON)[0]))
        self._is_tripping = bool(seen.tripping[-1])
        self.has_acted |= bool((status & (PICKUP | ALARM)).any())
        return status

    def _explain(self, frame: Frame, sample: int) -> str:
        if self._state["cause"][0] == _ONTO_A_FAULT:
            return "closed by hand onto a fault"
        words, bits = _CAUSES[int(self._state["cause"][0])]
        names = sorted(name for name, status in frame.status.items() if status[sample] & bits)
        return f"{words} {' and '.join(names)}"

    def restraint(self, code: int, sample: int) -> Restraint:
        return Restraint(self._why)

    def reset(self) -> int:
        """Not while a stage still trips: the reset would begin a new cycle, and so close the breaker."""
        if self._state["phase"][0] != _FINAL or self._is_tripping:
            return 0
        unready = float(self._state["unready"][0])
        self._state[:] = 0
        self._state["unready"] = unready
        return ALARM | _HELD | REASON

    def opened_by_hand(self) -> None:
        if self._state["phase"][0] != _FINAL:
            self._state["phase"] = _FINAL if self._is_tripping else _READY
            self._state["shots"] = 0

    def closed_by_hand(self) -> None:
        self._state["unready"] = self._settings.reclaim

    def resume(self, earlier: Self) -> None:
        self._state, self._is_tripping, self._why = earlier._state, earlier._is_tripping, earlier._why

    def indications(self, picked_up: bool, inhibited: bool) -> dict[str, bool]:
        state = self._state[0]
        return {
            "recloser in service": not inhibited,
            "recloser in progress": picked_up,
            "recloser final trip": bool(state["phase"] == _FINAL),
            "recloser success": bool(state["succeeded"]),
        }


@kernel
def _cycle(
    seen: _Seen, step: Floats, dead_times: Floats, reclaim: float, states: State, status: Status
) -> None:
    state = states[0]
    for n in range(len(step)):
        state["elapsed"] += step[n]
        state["unready"] = reclaim if seen.closed_by_hand else max(state["unready"] - step[n], 0.0)
        if seen.off[n] and state["phase"] != _FINAL:
            status[n] = _HELD if seen.tripping[n] or state["phase"] != _READY else 0
            state["phase"], state["shots"] = _READY, 0
            continue
        if state["phase"] != _FINAL:
            _advance(state, seen.tripping[n], dead_times, reclaim)
            _give_up_if_forbidden(state, seen.locked_out[n], seen.inhibited[n])
        state["closing"] &= state["phase"] == _RECLAIMING and state["elapsed"] < CLOSE_PULSE
        state["closing"] &= not seen.inhibited[n]
        status[n] = _status(state)


@inlined
def _advance(state: Fields, tripping: bool, dead_times: Floats, reclaim: float) -> None:
    phase, shots = state["phase"], state["shots"]
    if tripping and state["unready"] > 0:
        state["phase"], state["cause"], state["succeeded"] = _FINAL, _ONTO_A_FAULT, False
    elif tripping:
        state["phase"], state["succeeded"] = _TRIPPING if shots < len(dead_times) else _FINAL, False
    elif phase == _TRIPPING:
        state["phase"], state["elapsed"] = _DEAD, 0.0
    elif phase == _DEAD and state["elapsed"] >= dead_times[min(shots, len(dead_times) - 1)]:
        state["phase"], state["elapsed"], state["shots"], state["closing"] = _RECLAIMING, 0.0, shots + 1, True
    elif phase == _RECLAIMING and state["elapsed"] >= reclaim:
        state["phase"], state["shots"], state["succeeded"] = _READY, 0, True


@inlined
def _give_up_if_forbidden(state: Fields, locked_out: bool, inhibited: bool) -> None:
    """A close that is inhibited is not put off, because nobody expects it minutes later."""
    falls_due = state["phase"] == _RECLAIMING and state["elapsed"] == 0
    if locked_out and state["phase"] != _READY:
        state["phase"], state["cause"] = _FINAL, _LOCKED_OUT
    elif inhibited and falls_due:
        state["phase"], state["cause"] = _FINAL, _INHIBITED


@inlined
def _status(state: Fields) -> int:
    if state["phase"] == _FINAL:
        return ALARM | (_HELD | int(state["cause"]) << REASON_SHIFT if state["cause"] else 0)
    return int(state["phase"] != _READY) | (CLOSE if state["closing"] else 0)
