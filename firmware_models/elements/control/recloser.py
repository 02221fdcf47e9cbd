"""79 recloser, with up to four shots.

When a stage that it follows has tripped and reset, it waits that shot's dead time and orders a close. A trip
within `reclaim` of the order starts the next shot. A trip after the last shot is final: an alarm until reset.
"""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from firmware_models.elements.control.followers import OVERCURRENT, Follower, FollowerSettings
from firmware_models.errors import BadValueError
from firmware_models.kernels.arrays import Floats, Mask, State, Status
from firmware_models.kernels.compiler import kernel
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Quantity, default
from firmware_models.settings.units import Kind
from firmware_models.stage import Element, Frame, StageSettings
from firmware_models.status import ALARM, CLOSE, OPERATE

_READY, _TRIPPING, _DEAD, _RECLAIMING, _FINAL = range(5)
_CLOSE_PULSE = 0.1
_STATE = np.dtype([("phase", "i8"), ("shots", "i8"), ("elapsed", "f8"), ("succeeded", "?")])

Wait = Annotated[float, Quantity(Kind.TIME, "100 ms", "300 s")]


class RecloserSettings(FollowerSettings):
    functions: ClassVar = {"79": "Recloser"}

    action: Literal["alarm"] = "alarm"
    """It never trips: it orders closing, and gives an alarm after the final trip."""
    dead_times: Annotated[tuple[Wait, ...], Field(min_length=1, max_length=4)]
    """One time for each shot, from when the tripping stage drops out to the order to close."""
    reclaim: Wait = default("10 s")
    """A trip within this time of an order to close takes the next shot, or is final. After it, the cycle starts anew."""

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


class Recloser(Follower):
    def __init__(self, settings: RecloserSettings) -> None:
        self._settings, self._dead_times = settings, np.array(settings.dead_times)
        self._state: State = np.zeros(1, _STATE)

    def run(self, frame: Frame, blocked: Mask | None) -> Status:
        status = np.zeros(len(frame.time), np.uint16)
        off = np.zeros(len(status), np.bool_) if blocked is None else blocked
        _cycle(
            self._settings.any_with(frame, OPERATE),
            off,
            frame.step,
            self._dead_times,
            self._settings.reclaim,
            self._state,
            status,
        )
        self.has_acted |= bool(status.any())
        return status

    def reset(self) -> int:
        if self._state["phase"][0] == _FINAL:
            self._state["phase"] = self._state["shots"] = 0
        return ALARM

    def resume(self, earlier: Self) -> None:
        self._state = earlier._state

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
    tripping: Mask, off: Mask, step: Floats, dead_times: Floats, reclaim: float, states: State, status: Status
) -> None:
    state = states[0]
    for n in range(len(step)):
        phase = state["phase"]
        state["elapsed"] += step[n]
        if off[n] and phase != _FINAL:
            phase, state["shots"] = _READY, 0
        elif tripping[n] and phase != _FINAL:
            phase, state["succeeded"] = _TRIPPING if state["shots"] < len(dead_times) else _FINAL, False
        elif phase == _TRIPPING:
            phase, state["elapsed"] = _DEAD, 0.0
        elif phase == _DEAD and state["elapsed"] >= dead_times[min(state["shots"], len(dead_times) - 1)]:
            phase, state["elapsed"], state["shots"] = _RECLAIMING, 0.0, state["shots"] + 1
        elif phase == _RECLAIMING and state["elapsed"] >= reclaim:
            phase, state["shots"], state["succeeded"] = _READY, 0, True
        state["phase"] = phase
        closing = phase == _RECLAIMING and state["elapsed"] < _CLOSE_PULSE
        status[n] = ALARM if phase == _FINAL else (phase != _READY) | (CLOSE if closing else 0)
