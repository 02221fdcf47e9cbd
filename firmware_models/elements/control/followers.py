"""What the functions that follow other stages share, and the two simplest: 86 lockout and 68 logic selectivity."""

from collections.abc import Iterable, Mapping, Sequence
from typing import ClassVar, Literal, Self

import numpy as np

from firmware_models.errors import BadValueError
from firmware_models.kernels.arrays import Mask, Status
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Delay, Names, default
from firmware_models.stage import Element, Frame, Reading, StageSettings
from firmware_models.status import HELD, INHIBIT_CLOSING, LOCKOUT, OPERATE, PICKUP, REASON, TRIP
from firmware_models.timing.timer import NOTHING_HELD, Timer, Timing

OVERCURRENT = ("50", "51", "50N", "51N", "50G", "51G", "51V", "67", "67N")
_LOCKED = OPERATE | INHIBIT_CLOSING | LOCKOUT


class FollowerSettings(StageSettings):
    """`stages` names what it follows; by default, every tripping stage that `suits` it."""

    stages: Names = ()
    """50BF: The stages whose trip starts it; an alarm never does. Left out, all that trip, other than 50BF and 86.
    86: The stages whose operation locks out, be it a trip or an alarm. Left out, all that trip, other than 50BF and 86.
    68: The stages whose pickup sends the blocking signal. Left out, all that trip, among
    79: The stages whose trip it recloses; they must not latch. Left out, all that trip unlatched, among
    68, 79: 50 and 51 with their N and G forms, 51V, 67 and 67N.
    """

    def follows(self) -> Sequence[str]:
        return self.stages

    def suits(self, stage: StageSettings) -> bool:
        return not isinstance(stage, FollowerSettings)

    def among(self, stages: Mapping[str, StageSettings]) -> Self:
        followed = self.stages or tuple(
            name for name, s in stages.items() if s.action == "trip" and self.suits(s)
        )
        if not followed:
            raise BadValueError("there is no stage for it to follow; name some", "stages")
        return self.model_copy(update={"stages": followed})

    def any_with(self, frame: Frame, bits: int) -> Mask:
        return any_with(frame, self.stages, bits)


def any_with(frame: Frame, stages: Iterable[str], bits: int) -> Mask:
    """Where one of `stages` has one of `bits`."""
    together = np.zeros(len(frame.time), np.uint16)
    for name in stages:
        together |= frame.status[name]
    return np.asarray(together & bits != 0)


class Follower(Element):
    """An element with no threshold of its own: it has either acted or not."""

    has_acted = False

    @property
    def peak_multiple(self) -> float:
        return float(self.has_acted)

    @property
    def progress(self) -> float:
        return float(self.has_acted)


class LockoutSettings(FollowerSettings):
    """Holds the trip, and inhibits closing, until the operator's reset."""

    functions: ClassVar = {"86": "Lockout"}

    def build(self, meter: Meter) -> Element:
        return Lockout(self)


class Lockout(Follower):
    def __init__(self, settings: LockoutSettings) -> None:
        self._settings, self._locked, self._cause_remains = settings, False, False

    def run(self, frame: Frame, blocked: Mask | None) -> Status:
        cause = self._settings.any_with(frame, OPERATE | TRIP)
        locked = np.logical_or.accumulate(cause if blocked is None else cause & ~blocked) | self._locked
        self._locked = bool(locked[-1])
        self.look_again(frame)
        self.has_acted |= self._locked
        return np.asarray(locked * np.uint16(_LOCKED))

    def look_again(self, now: Frame) -> None:
        # The reset that reaches this stage releases the other latches too, so a latch alone is no cause to stay.
        # Nor is another lockout: if that stays, this one sets again with the next sample.
        latest = (now.status[name][-1] for name in self._settings.stages)
        self._cause_remains = any(word & OPERATE and word & _LOCKED != _LOCKED for word in latest)

    def reset(self) -> int:
        self._locked &= self._cause_remains
        return 0 if self._locked else _LOCKED

    def resume(self, earlier: Self) -> None:
        self._locked, self.has_acted = earlier._locked, earlier.has_acted

    def memory(self) -> dict[str, float]:
        return {"locked": float(self._locked)}

    def restore(self, memory: Mapping[str, float]) -> None:
        self._locked = bool(memory.get("locked"))


class LogicSelectivitySettings(FollowerSettings):
    """Its pickup is the blocking signal for the relay upstream. That lapses `hold` after a trip, in case the
    breaker has failed. A stage that is itself blocked passes the signal on.
    """

    functions: ClassVar = {"68": "Logic selectivity"}

    action: Literal["alarm"] = "alarm"
    """It never trips: its pickup is the blocking signal for the relay upstream."""
    hold: Delay = default("200 ms")
    """How long the blocking signal lasts after a trip, so that the relay upstream can act if the breaker fails."""

    def suits(self, stage: StageSettings) -> bool:
        return stage.function in OVERCURRENT

    def build(self, meter: Meter) -> Element:
        return BlockingSender(self)


class BlockingSender(Follower):
    per_block = ("_sent",)

    def __init__(self, settings: LogicSelectivitySettings) -> None:
        self._settings, self._lapse = settings, Timer(0.5, 1.0, Timing(settings.hold))
        self._sent, self._has_tripped = np.empty((0, 1)), False

    def run(self, frame: Frame, blocked: Mask | None) -> Status:
        fault = np.zeros(len(frame.time), np.bool_)
        for name in self._settings.stages:
            fault |= _sees_the_fault(frame.status[name])
        tripped = self._since_a_trip(self._settings.any_with(frame, OPERATE), fault)
        lapsed = (
            self._lapse.run(tripped.astype(np.float64).reshape(-1, 1), NOTHING_HELD, frame.step) & OPERATE
        )
        sending = fault & (lapsed == 0)
        sending &= True if blocked is None else ~blocked
        self.has_acted |= bool(sending.any())
        self._sent = sending.astype(np.float64).reshape(-1, 1)
        return np.asarray(sending, np.uint16)

    def _since_a_trip(self, tripping: Mask, fault: Mask) -> Mask:
        """From a trip, however short, for as long as any of the stages sees the fault."""
        samples = np.arange(len(fault))
        last_trip = np.maximum.accumulate(np.where(tripping, samples, -1 if self._has_tripped else -2))
        last_calm = np.maximum.accumulate(np.where(fault, -2, samples))
        tripped = np.asarray(tripping | (last_trip > last_calm))
        self._has_tripped = bool(tripped[-1])
        return tripped

    def resume(self, earlier: Self) -> None:
        self._lapse.resume(earlier._lapse)
        self._has_tripped = earlier._has_tripped

    def readings(self) -> list[Reading]:
        return [Reading("Blocking sent", "", self._sent)]

    def indications(self, picked_up: bool, inhibited: bool) -> dict[str, bool]:
        return {"blocking sent": picked_up}


def _sees_the_fault(status: Status) -> Mask:
    """Picked up, or held by nothing but a blocking signal: not by direction or inrush."""
    return np.asarray((status & PICKUP != 0) | ((status & HELD != 0) & (status & REASON == 0)))
