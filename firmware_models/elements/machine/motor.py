"""37 undercurrent, 48 long start and 51LR locked rotor, all on the highest phase current.

A start begins when the current rises past 5 % of Ib, and ends when it has fallen below the stage's pickup.
48 times the start; 51LR times a current above pickup at any other moment.
"""

from typing import ClassVar, Self

import numpy as np

from firmware_models.elements.bases import MachineCurrentSettings
from firmware_models.elements.thermal.replica import STOPPED
from firmware_models.kernels.arrays import Floats, Mask, State, Status
from firmware_models.kernels.compiler import kernel
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Current, Delay, default
from firmware_models.stage import Element, Frame, OverDropout, Restraint, Threshold, UnderDropout
from firmware_models.status import HELD, REASON_SHIFT
from firmware_models.timing.timer import Timer, Timing

START_LEVEL = 0.05
"""Of Ib."""
_RISE_TIME = 0.2  # a start whose current has not reached pickup by then is over
_OWN_REASON = np.uint16(HELD | 1 << REASON_SHIFT)
_START = np.dtype(
    [("seen", "?"), ("running", "?"), ("starting", "?"), ("risen", "?"), ("age", "f8"), ("peak", "f8")]
)


class StartDetector:
    def __init__(
        self, meter: Meter, settings: MachineCurrentSettings, end_level: float, may_begin_starting: bool
    ) -> None:
        self._currents = meter.fundamental(signals.phase_currents(meter.ratings.inputs, settings.winding))
        self._levels = (START_LEVEL * settings.base_current, end_level, may_begin_starting)
        self.state: State = np.zeros(1, _START)

    def run(self, frame: Frame) -> tuple[Floats, Mask]:
        """The highest phase current as [sample, 1], and where a start is under way."""
        highest, starting = np.empty((len(frame.time), 1)), np.empty(len(frame.time), np.bool_)
        _follow_start(self._currents.values, frame.step, *self._levels, self.state, highest, starting)
        return highest, starting


@kernel
def _follow_start(
    currents: Floats,
    step: Floats,
    start_level: float,
    end_level: float,
    may_begin_starting: bool,
    states: State,
    highest: Floats,
    starting: Mask,
) -> None:
    state = states[0]
    for n in range(len(step)):
        highest[n, 0] = current = max(currents[n, 0], currents[n, 1], currents[n, 2])
        running = current > start_level * (0.8 if state["running"] else 1.0)
        if running and not state["running"] and (state["seen"] or may_begin_starting):
            state["starting"], state["risen"], state["age"], state["peak"] = True, False, 0.0, 0.0
        state["seen"], state["running"] = True, running
        if state["starting"]:
            state["age"] += step[n]
            state["peak"] = max(state["peak"], current)
            state["risen"] |= current > 1.1 * end_level
            has_ended = current < end_level and (state["risen"] or state["age"] > _RISE_TIME)
            state["starting"] = running and not has_ended
        starting[n] = state["starting"]


class UndercurrentSettings(MachineCurrentSettings):
    functions: ClassVar = {"37": "Undercurrent"}

    pickup: Current
    """It picks up when the highest phase current is below this, but not below 1.5 % of Ib (stopped). % is of Ib."""
    dropout: UnderDropout = default("106 %")
    """It drops out when the current rises above this share of `pickup`."""
    delay: Delay = default("1 s")
    """The time from pickup to operation."""

    def build(self, meter: Meter) -> Element:
        return Undercurrent(self, meter)


class Undercurrent(Threshold):
    def __init__(self, settings: UndercurrentSettings, meter: Meter) -> None:
        currents = meter.fundamental(signals.phase_currents(meter.ratings.inputs, settings.winding))
        timer = Timer(settings.pickup, settings.dropout, Timing(settings.delay), under=True)
        super().__init__("Current", "A", ("",), lambda _: currents.values.max(axis=1, keepdims=True), timer)
        self._stopped = STOPPED * settings.base_current

    def held(self, frame: Frame) -> Status:
        return (self.level[:, 0] < self._stopped) * _OWN_REASON

    def restraint(self, code: int, sample: int) -> Restraint:
        return Restraint("motor stopped")


class StartSettings(MachineCurrentSettings):
    functions: ClassVar = {"48": "Long start", "51LR": "Locked rotor"}

    pickup: Current
    """48: The highest phase current above which a start counts as still going on. % is of Ib.
    51LR: The highest phase current above which it picks up, once the start is over. % is of Ib.
    """
    dropout: OverDropout = default("93.5 %")
    """It drops out, and a start is over, when the current falls below this share of `pickup`."""
    delay: Delay
    """48: The longest start allowed: how long the starting current may stay above `pickup`.
    51LR: How long the current of a running motor may stay above `pickup`.
    """

    def build(self, meter: Meter) -> Element:
        return StartSupervision(self, meter)


class StartSupervision(Threshold):
    per_block = ("level", "_starting")

    def __init__(self, settings: StartSettings, meter: Meter) -> None:
        super().__init__(
            "Current",
            "A",
            ("",),
            None,
            Timer(settings.pickup, settings.dropout, Timing(settings.delay)),
        )
        self._times_the_start = settings.function == "48"
        # A record that opens on a high current may show either case, so both stages time it.
        self._detector = StartDetector(
            meter, settings, settings.pickup * settings.dropout, self._times_the_start
        )
        self._starting: Mask = np.empty(0, np.bool_)

    def measure(self, frame: Frame) -> Floats:
        highest, self._starting = self._detector.run(frame)
        return highest

    def held(self, frame: Frame) -> Status:
        return np.asarray((self._starting != self._times_the_start) * _OWN_REASON)

    def restraint(self, code: int, sample: int) -> Restraint:
        return Restraint("motor running" if self._times_the_start else "motor starting")

    def resume(self, earlier: Self) -> None:
        super().resume(earlier)
        self._detector.state = earlier._detector.state

    def details(self) -> dict[str, float]:
        state = self._detector.state[0]
        return (
            {"start_time": float(state["age"]), "start_current": float(state["peak"])}
            if state["risen"]
            else {}
        )
