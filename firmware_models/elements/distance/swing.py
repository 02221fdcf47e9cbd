"""21PSB power-swing block. Its pickup blocks the distance zones.

A swing is a balanced impedance that takes longer than `crossing_time` to reach the inner boundary: since it passed the
outer one, or since it began to move. The block lasts until `hold` after it has left, and lifts for a fault.
"""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from firmware_models.elements.control.followers import Follower
from firmware_models.elements.distance.settings import ImpedanceSettings, Ohms, impedance_readings
from firmware_models.elements.distance.trajectory import Path, Trajectory, empty_path
from firmware_models.elements.supervision.supervisor import with_guarded_stages
from firmware_models.errors import BadValueError
from firmware_models.kernels.arrays import Fields, Floats, Mask, State, Status
from firmware_models.kernels.compiler import inlined, kernel
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Names, Quantity, default
from firmware_models.settings.units import Kind
from firmware_models.stage import Element, Frame, Reading, StageSettings
from firmware_models.status import HELD_SHIFT, OPERATE

BALANCED = 0.25
"""I2 plus I0 over I1, below which the currents may be a swing's. The window itself gives a tenth at 10 Hz of slip."""
UNBALANCED, UNBALANCED_TIME = 0.6, 0.025
"""Above this for so many seconds, they are a fault's. The block then stays lifted until they are balanced again."""
BOLTED_VOLTAGE, BOLTED_TIME = 0.06, 0.15
"""A three-phase fault keeps the centre voltage below this for so many seconds. A swing of 3 s passes in 115 ms."""
ARCING_VOLTAGE, ARCING_TIME = 0.15, 0.6
"""The same for a fault with resistance. A stable swing of 3 s stays there for up to 590 ms."""
STILL, LONGEST = 0.01, 2.0
"""The share of `inner` by which an impedance that stands still may move; and the most seconds that a swing stays inside."""
RESTLESS_TIME = 0.033
"""So many seconds of movement show a swing anywhere, as after a fault. It is never less than `crossing_time`."""
DRIFT, DRIFT_STEPS, DRIFT_TIME = 0.007, 4, 0.02
"""A slow swing shows inside too: it drifts one way by this share of `inner`, in so many steps of so many seconds."""

CrossingTime = Annotated[float, Quantity(Kind.TIME, "30 ms", "200 ms")]
_TIMES = ("crossing", "moving", "unbalanced", "bolted", "arcing", "inner", "held", "anchored", "still")
_SETTING = np.dtype(
    [(name, "f8") for name in ("reach", "inner", "outer", "crossing_time", "hold", "still_time")]
)
_STATE = np.dtype(
    [(f"{name}_for", "f8") for name in _TIMES]
    + [("anchor", "f8"), ("resting_at", "f8"), ("drifts", "i8"), ("is_swing", "?"), ("is_unbalanced", "?")]
)


class SwingBlockSettings(ImpedanceSettings):
    functions: ClassVar = {"21PSB": "Power-swing block"}

    action: Literal["alarm"] = "alarm"
    """It never trips: it gives an alarm, and blocks other stages."""
    blocks: Names | None = None
    """The stages that it blocks. Left out, every 21 stage; [] is none."""
    reach: Ohms
    """How far the inner boundary reaches along the line, forward and back. It must take in the zones to be blocked."""
    inner: Ohms
    """How far the inner boundary lies to either side of the line, along the R axis. It must take in those zones too."""
    outer: Ohms
    """The same for the outer boundary, which load should stay out of. It reaches further by as much as it is wider."""
    crossing_time: CrossingTime = default("30 ms")
    """An impedance that takes longer than this to reach the inner boundary is a swing's."""
    hold: Annotated[float, Quantity(Kind.TIME, "50 ms", "5 s")] = default("200 ms")
    """How long the block lasts after the impedance has left the outer boundary."""
    still_time: Annotated[float, Quantity(Kind.TIME, "200 ms", "1.5 s")] = default("300 ms")
    """An impedance that stands still inside the inner boundary for this long is a fault's, and lifts the block."""

    @model_validator(mode="after")
    def _one_inside_the_other(self) -> Self:
        if self.outer <= self.inner:
            raise BadValueError("must be larger than inner", "outer")
        return self

    def guards(self, name: str, stage: StageSettings) -> bool:
        return stage.function == "21" if self.blocks is None else name in self.blocks

    def among(self, stages: Mapping[str, StageSettings]) -> Self:
        return with_guarded_stages(self, self.blocks, stages)

    def build(self, meter: Meter) -> Element:
        return SwingBlock(self, meter)


class SwingBlock(Follower):
    per_block = ("_path",)

    def __init__(self, settings: SwingBlockSettings, meter: Meter) -> None:
        self._trajectory, self._path = Trajectory(meter, settings, settings.inner), empty_path()
        self._setting = np.array([tuple(getattr(settings, name) for name in _SETTING.names or ())], _SETTING)
        self._state: State = np.zeros(1, _STATE)

    def run(self, frame: Frame, blocked: Mask | None) -> Status:
        self._path, blocks = self._trajectory.run(), np.empty(len(frame.time), np.bool_)
        blocked = np.zeros(len(blocks), np.bool_) if blocked is None else blocked
        _watch(self._path, frame.step, blocked, self._setting, self._state, blocks)
        self.has_acted |= bool(blocks.any())
        return np.asarray(blocks * np.where(blocked, 1 << HELD_SHIFT, 1 | OPERATE), np.uint16)

    def resume(self, earlier: Self) -> None:
        self._trajectory.resume(earlier._trajectory)
        self._state, self.has_acted = earlier._state, earlier.has_acted

    def readings(self) -> list[Reading]:
        return impedance_readings(self._path.impedance)


@kernel
def _watch(path: Path, step: Floats, blocked: Mask, settings: State, states: State, blocks: Mask) -> None:
    stage, state = settings[0], states[0]
    for n in range(len(step)):
        side, length = abs(path.sideways[n]), abs(path.lengthways[n]) - stage["reach"]
        in_inner = side < stage["inner"] and length < 0
        in_outer = side < stage["outer"] and length < stage["outer"] - stage["inner"]
        is_balanced = path.unbalance[n] < BALANCED
        is_crossing = (in_outer or path.is_moving[n]) and not in_inner
        state["crossing_for"] = (state["crossing_for"] + step[n]) * (is_crossing and is_balanced)
        state["moving_for"] = (state["moving_for"] + step[n]) * path.is_moving[n]
        state["held_for"] = 0.0 if in_outer else state["held_for"] + step[n]
        is_slow = state["crossing_for"] > stage["crossing_time"]
        is_slow |= is_balanced and state["moving_for"] > max(RESTLESS_TIME, stage["crossing_time"])
        is_slow |= _is_drifting(path, n, step[n], stage, state)
        state["is_swing"] = (state["is_swing"] and state["held_for"] < stage["hold"]) or (
            is_slow and in_outer
        )
        is_fault = _is_fault(path, n, step[n], in_inner, stage, state)
        blocks[n] = state["is_swing"] and not is_fault
        state["is_swing"] &= not blocked[n]  # what a lost voltage showed must not outlast it


@inlined
def _is_drifting(path: Path, n: int, step: float, stage: Fields, state: Fields) -> bool:
    """A fault outside can hide the crossing, and leave the impedance inside when it is cleared."""
    state["anchored_for"] += step
    if not (path.unbalance[n] < BALANCED and abs(path.centre_voltage[n]) > ARCING_VOLTAGE):
        state["drifts"], state["anchor"], state["anchored_for"] = 0, path.sideways[n], 0.0
    elif state["anchored_for"] >= DRIFT_TIME:
        change = (path.sideways[n] - state["anchor"]) / stage["inner"]
        way = (change > DRIFT) - (change < -DRIFT)
        state["drifts"] = way + state["drifts"] * (state["drifts"] * way > 0)
        state["anchor"], state["anchored_for"] = path.sideways[n], 0.0
    return bool(
        abs(state["drifts"]) >= DRIFT_STEPS and abs(state["drifts"]) * DRIFT_TIME > stage["crossing_time"]
    )


@inlined
def _is_fault(path: Path, n: int, step: float, in_inner: bool, stage: Fields, state: Fields) -> bool:
    unbalance, voltage = path.unbalance[n], abs(path.centre_voltage[n])
    state["unbalanced_for"] = (state["unbalanced_for"] + step) * (unbalance > UNBALANCED)
    state["is_unbalanced"] &= unbalance >= BALANCED
    state["is_unbalanced"] |= state["unbalanced_for"] > UNBALANCED_TIME
    state["bolted_for"] = (state["bolted_for"] + step) * (voltage < BOLTED_VOLTAGE)
    state["arcing_for"] = (state["arcing_for"] + step) * (voltage < ARCING_VOLTAGE)
    state["inner_for"] = (state["inner_for"] + step) * in_inner
    is_three_phase = state["bolted_for"] > BOLTED_TIME or state["arcing_for"] > ARCING_TIME
    is_still = in_inner and abs(path.sideways[n] - state["resting_at"]) < STILL * stage["inner"]
    state["still_for"] = (state["still_for"] + step) * is_still
    state["resting_at"] = state["resting_at"] if is_still else path.sideways[n]
    has_stayed = state["still_for"] > stage["still_time"] or state["inner_for"] > LONGEST
    return bool(state["is_unbalanced"] or is_three_phase or has_stayed)
