"""37 undercurrent, 48 long start and 51LR locked rotor, all on the highest phase current.

48 operates on a current above pickup once a start has lasted `delay`. 51LR times a current above pickup at any other
moment. `starts.py` says when a start begins and ends.
"""

from typing import ClassVar, Self

import numpy as np

from firmware_models.elements.bases import MachineCurrentSettings
from firmware_models.elements.machine.starts import StartDetector, StartingSettings, Starts
from firmware_models.elements.thermal.replica import STOPPED
from firmware_models.kernels.arrays import Floats, Mask, State, Status
from firmware_models.kernels.compiler import kernel
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Current, Delay, default
from firmware_models.stage import Element, Frame, OverDropout, Restraint, Threshold, UnderDropout
from firmware_models.status import HELD, OPERATE, PICKUP, REASON_SHIFT
from firmware_models.timing.confirmation import step_proof_timer
from firmware_models.timing.timer import DIP, Timer, Timing

_OWN_REASON = np.uint16(HELD | 1 << REASON_SHIFT)
_CLOCK = np.dtype([("origin", "f8"), ("furthest", "f8")])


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
        frequency = meter.ratings.relay.frequency
        timer = step_proof_timer(
            settings.pickup, settings.dropout, Timing(settings.delay), frequency, under=True
        )
        super().__init__("Current", "A", ("",), lambda _: currents.values.max(axis=1, keepdims=True), timer)
        self._stopped = STOPPED * settings.base_current

    def held(self, frame: Frame) -> Status:
        return (self.level[:, 0] < self._stopped) * _OWN_REASON

    def restraint(self, code: int, sample: int) -> Restraint:
        return Restraint("motor stopped")


class StartSettings(StartingSettings):
    functions: ClassVar = {"48": "Long start", "51LR": "Locked rotor"}

    pickup: Current
    """48: The highest phase current above which it picks up during a start. % is of Ib.
    51LR: The highest phase current above which it picks up, once the start is over. % is of Ib.
    """
    dropout: OverDropout = default("93.5 %")
    """It drops out when the current falls below this share of `pickup`."""
    delay: Delay
    """48: The longest start allowed, from its beginning. A current above `pickup` after that operates it.
    51LR: How long the current of a running motor may stay above `pickup`.
    """

    def build(self, meter: Meter) -> Element:
        return (LongStart if self.function == "48" else LockedRotor)(self, meter)


class StartSupervision(Threshold):
    per_block: ClassVar[tuple[str, ...]] = ("level", "_starts")
    times_the_start: ClassVar[bool]
    _starts: Starts

    def __init__(self, settings: StartSettings, meter: Meter, timing: Timing) -> None:
        super().__init__("Current", "A", ("",), None, Timer(settings.pickup, settings.dropout, timing))
        # A record that opens on a high current may show either case, so both stages time it.
        self._detector = StartDetector(
            meter, settings, settings.pickup * settings.dropout, self.times_the_start
        )

    def measure(self, frame: Frame) -> Floats:
        self._starts = self._detector.run(frame)
        return self._starts.current

    def held(self, frame: Frame) -> Status:
        return np.asarray((self._starts.starting != self.times_the_start) * _OWN_REASON)

    def restraint(self, code: int, sample: int) -> Restraint:
        return Restraint("motor running" if self.times_the_start else "motor starting")

    def resume(self, earlier: Self) -> None:
        super().resume(earlier)
        self._detector.state = earlier._detector.state

    def details(self) -> dict[str, float]:
        return self._detector.details()


class LockedRotor(StartSupervision):
    times_the_start = False

    def __init__(self, settings: StartSettings, meter: Meter) -> None:
        super().__init__(settings, meter, Timing(settings.delay, bridge=DIP))


class LongStart(StartSupervision):
    """Its timer only compares. The time is the start's own, which runs on while the current is below pickup."""

    times_the_start = True

    def __init__(self, settings: StartSettings, meter: Meter) -> None:
        super().__init__(settings, meter, Timing(0.0))
        self._delay, self._cycle = settings.delay, 1 / meter.ratings.relay.frequency
        self._clock: State = np.zeros(1, _CLOCK)

    def run(self, frame: Frame, blocked: Mask | None) -> Status:
        status = super().run(frame, blocked)
        _wait_for_start_time(self._starts, self._delay, self._cycle, self._clock, status)
        return status

    @property
    def progress(self) -> float:
        return float(self._clock["furthest"][0])

    def resume(self, earlier: Self) -> None:
        super().resume(earlier)
        self._clock = earlier._clock


@kernel
def _wait_for_start_time(starts: Starts, delay: float, cycle: float, clocks: State, status: Status) -> None:
    """Time counts from pickup, as for any stage, if that comes in the cycle that it takes to measure the current."""
    clock = clocks[0]
    for n in range(len(status)):
        if starts.begins[n]:
            clock["origin"] = cycle
        if status[n] & PICKUP:
            clock["origin"] = min(clock["origin"], starts.age[n])
            lasted = starts.age[n] - clock["origin"]
            is_late = lasted >= delay * (1 - 1e-9)
            clock["furthest"] = max(clock["furthest"], 1.0 if is_late else lasted / delay)
            status[n] &= 0xFFFF if is_late else 0xFFFF ^ OPERATE
