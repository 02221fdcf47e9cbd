"""78PS pole slip. A slip is a balanced impedance that comes in by one blinder, crosses the line within the reach, and
leaves by the other. The stage picks up at the first, and operates at the set count, as the sources turn back into step.
"""

from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field

from firmware_models.elements.distance.settings import ImpedanceSettings, Ohms, impedance_readings
from firmware_models.elements.distance.swing import BALANCED, CrossingTime
from firmware_models.elements.distance.trajectory import Path, Trajectory, empty_path
from firmware_models.kernels.arrays import Fields, Floats, Mask, State, Status
from firmware_models.kernels.compiler import inlined, kernel
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Quantity, default
from firmware_models.settings.units import Kind
from firmware_models.stage import Element, Frame, Reading
from firmware_models.status import HELD_SHIFT, OPERATE

MIDDLE = 0.5
"""Of `resistance`. The impedance must not come this near the line sooner than `crossing_time`, as a fault's does."""
SLIP_PULSE = 0.2
"""The seconds for which the stage operates after the last slip."""

_KEYS = ("reach", "reverse_reach", "resistance", "crossing_time", "slips", "reset_time")
_SETTING = np.dtype([(name, "f8") for name in _KEYS])
_STATE = np.dtype(
    [(name, "f8") for name in ("side", "crossing_for", "since_slip")]
    + [("count", "i8"), ("most", "i8"), ("is_passing", "?"), ("is_spoilt", "?")]
)


class PoleSlipSettings(ImpedanceSettings):
    functions: ClassVar = {"78PS": "Pole slip"}

    reach: Ohms
    """How far in front of the relay a slip may cross the line. With no [line], that is along the X axis."""
    reverse_reach: Ohms
    """How far behind the relay it may cross, as in a generator."""
    resistance: Ohms
    """How far each blinder lies from the line, along the R axis. Load must stay outside them."""
    crossing_time: CrossingTime = default("30 ms")
    """An impedance that takes longer than this to come half way from a blinder to the line is a swing's."""
    slips: Annotated[int, Field(ge=1, le=20)] = 1
    """The slip at which it operates."""
    reset_time: Annotated[float, Quantity(Kind.TIME, "500 ms", "60 s")] = default("5 s")
    """The count starts anew when this long has passed with no slip."""

    def unused_keys(self) -> set[str]:
        return {"reset_time"} if self.slips == 1 else set()

    def build(self, meter: Meter) -> Element:
        return PoleSlip(self, meter)


class PoleSlip(Element):
    per_block = ("_path",)

    def __init__(self, settings: PoleSlipSettings, meter: Meter) -> None:
        self._trajectory, self._path = Trajectory(meter, settings, settings.resistance), empty_path()
        self._setting = np.array([tuple(getattr(settings, name) for name in _KEYS)], _SETTING)
        self._state: State = np.zeros(1, _STATE)

    def run(self, frame: Frame, blocked: Mask | None) -> Status:
        self._path, status = self._trajectory.run(), np.zeros(len(frame.time), np.uint16)
        blocked = np.zeros(len(status), np.bool_) if blocked is None else blocked
        _count(self._path, frame.step, blocked, self._setting, self._state, status)
        return status

    @property
    def peak_multiple(self) -> float:
        return float(self._state["most"][0] > 0)

    @property
    def progress(self) -> float:
        return min(float(self._state["most"][0] / self._setting["slips"][0]), 1.0)

    def resume(self, earlier: Self) -> None:
        self._trajectory.resume(earlier._trajectory)
        self._state = earlier._state

    def details(self) -> dict[str, float]:
        return {"slips": float(self._state["most"][0])}

    def readings(self) -> list[Reading]:
        return impedance_readings(self._path.impedance)


@kernel
def _count(path: Path, step: Floats, blocked: Mask, settings: State, states: State, status: Status) -> None:
    stage, state = settings[0], states[0]
    for n in range(len(step)):
        has_slipped = _has_slipped(path, n, step[n], stage, state)
        state["since_slip"] = 0.0 if has_slipped else state["since_slip"] + step[n]
        has_counted = state["count"] >= stage["slips"]
        is_over = state["since_slip"] > (SLIP_PULSE if has_counted else stage["reset_time"])
        state["count"] = 0 if is_over or blocked[n] else state["count"] + has_slipped
        state["most"] = max(state["most"], state["count"])
        if state["count"]:
            status[n] = 1 | OPERATE * (state["count"] >= stage["slips"])
        elif blocked[n] and has_slipped:
            status[n] = 1 << HELD_SHIFT


@inlined
def _has_slipped(path: Path, n: int, step: float, stage: Fields, state: Fields) -> bool:
    side, is_balanced = path.sideways[n] / stage["resistance"], path.unbalance[n] < BALANCED
    is_between = abs(side) < 1
    state["crossing_for"] = (state["crossing_for"] + step) * (is_between or path.is_moving[n])
    if not is_between:
        has_slipped = state["is_passing"] and not state["is_spoilt"] and side * state["side"] < 0
        state["side"], state["is_passing"], state["is_spoilt"] = side, False, False
        return bool(has_slipped)
    if abs(side) < MIDDLE:
        is_in_reach = -stage["reverse_reach"] < path.lengthways[n] < stage["reach"]
        is_sudden = not state["is_passing"] and state["crossing_for"] <= stage["crossing_time"]
        state["is_spoilt"] |= is_sudden or not is_balanced or (side * state["side"] < 0 and not is_in_reach)
        state["is_passing"] = True
    return False
