"""The relay: feed it blocks of samples, and it returns events."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from firmware_models.errors import BadValueError
from firmware_models.firmware import Firmware
from firmware_models.measurement.tracking.state import HIGHEST, LOWEST, Trouble
from firmware_models.settings.fields import choose
from firmware_models.settings.ratings import BREAKER_OPEN
from firmware_models.trip_logic import Event, Stage
from relaysim.settings import Settings

FEWEST_SAMPLES_PER_CYCLE = 8
FULL_ACCURACY_RATE = 600
_FULL_ACCURACY_PER_CYCLE = 9  # what that rate gives at 65 Hz, the top of the stated range
HIGHEST_SAMPLE_RATE = 20e6

_TROUBLES = {
    Trouble.OUT_OF_RANGE: "{who} is at {hertz} {when}, outside the tracking range of {range}: "
    "nothing is measured rightly there",
    Trouble.NOT_LOCKED: "{who} is at {hertz} {when}, and the relay is not locked to that frequency: "
    "magnitudes and angles are in doubt there",
    Trouble.NO_FREQUENCY: "{who} has no frequency that the relay can lock to {when}: "
    "magnitudes and angles are in doubt there",
    Trouble.FAR_FROM_NOMINAL: "{who} is at {hertz} {when}, but the settings' frequency is {nominal:g} Hz: "
    "the relay follows it, but check that these settings are meant for it",
}


@dataclass(frozen=True)
class StageResult:
    """What one stage has done. Times are seconds from the first sample; None if it did not happen."""

    function: str
    pickup_time: float | None
    trip_time: float | None
    phases: str
    peak_multiple: float
    """The closest that it came to its threshold; 1 is at it."""
    progress: float
    """The furthest that its timer got; 1 is tripped."""
    alarm_time: float | None = None
    enabled: bool = True
    details: dict[str, float] = field(default_factory=dict)
    """Figures that only some functions have, such as the hot-spot temperature of 49HS."""

    @property
    def tripped(self) -> bool:
        return self.trip_time is not None

    @classmethod
    def of(cls, stage: Stage) -> "StageResult":
        element = stage.element
        return cls(
            function=stage.settings.function,
            pickup_time=stage.first.get("pickup"),
            trip_time=stage.first.get("trip"),
            phases=stage.phases,
            peak_multiple=element.peak_multiple if element else 0.0,
            progress=element.progress if element else 0.0,
            alarm_time=stage.first.get("alarm"),
            enabled=stage.settings.enabled,
            details=element.details() if element else {},
        )


class Relay:
    """A relay in service. The same samples give the same events, however they are split into blocks.

    Stages start once the first cycle has been measured, so the start is not an energisation or a dip.
    A NaN marks a missing sample: stages stand still until it has left the measuring window.
    """

    def __init__(self, settings: Settings, sample_rate: float) -> None:
        lowest = FEWEST_SAMPLES_PER_CYCLE * settings.frequency
        if not lowest <= sample_rate <= HIGHEST_SAMPLE_RATE:
            raise BadValueError(
                f"{sample_rate:g} samples/s is outside {lowest:g} to {HIGHEST_SAMPLE_RATE:,.0f}"
            )
        self.settings = settings
        self.sample_rate = float(sample_rate)
        self.inputs = tuple(settings.ratings.inputs.analog())
        """The name of each column of a block."""
        self._firmware = Firmware(settings.ratings, settings.groups, self.sample_rate)
        self._knows_position = self._ran_without_position = False

    def feed(self, block: ArrayLike) -> list[Event]:
        """Run on `block`, [samples, len(inputs)] in primary A and V, and return its events in order."""
        samples = np.asarray(block, np.float64)
        if samples.ndim != 2 or samples.shape[1] != len(self.inputs):
            raise BadValueError(
                f"a block is [samples, {len(self.inputs)}] for {', '.join(self.inputs)}; got {samples.shape}"
            )
        self._ran_without_position |= not self._knows_position
        return self._firmware.feed(samples)

    @property
    def time(self) -> float:
        """Seconds of signal fed so far."""
        return self._firmware.time

    @property
    def tripped(self) -> bool:
        """The trip contact. A latched stage holds it until `reset`."""
        return any(stage.outputs.trip for stage in self._firmware.stages.values())

    @property
    def stages(self) -> dict[str, StageResult]:
        return {name: StageResult.of(stage) for name, stage in self._firmware.stages.items()}

    @property
    def warnings(self) -> list[str]:
        """Where the frequency or the sample rate has so far been outside the range in which measurements hold.

        Also if a stage has read the breaker's position without being told it.
        """
        warnings = low_rate_warning(self.sample_rate) + range_warnings(
            self._firmware, {n: n for n in self.inputs}
        )
        if self._ran_without_position and (reader := self.settings.position_reader()):
            cure = f'call set_input("{BREAKER_OPEN}", is_open) before the first block'
            warnings.append(
                f'stage "{reader}" was not told the breaker\'s position, and took it as closed; {cure}'
            )
        return warnings

    @property
    def group(self) -> str:
        """The setting group in force, "A" or "B"."""
        return self._firmware.group

    @group.setter
    def group(self, group: str) -> None:
        self._firmware.select_group(choose(group, "AB", "setting group"))

    def set_input(self, name: str, value: float) -> None:
        """Set a binary input (I11 to I26), or a temperature in °C (T1 to T8), from the next sample on."""
        name = choose(name, self._firmware.inputs, "input")
        self._firmware.set_input(name, float(value))
        self._knows_position |= name == BREAKER_OPEN

    def reset(self) -> None:
        """Release the latches of the stages that no longer operate."""
        self._firmware.reset()

    def apply(self, settings: Settings) -> None:
        """Put other stage settings in force at once. Timers and thermal state carry on."""
        if settings.ratings != self.settings.ratings:
            raise BadValueError("only stages can change in service; make a new Relay for other ratings")
        self._firmware.load(settings.groups)
        self.settings = settings


def low_rate_warning(sample_rate: float) -> list[str]:
    if sample_rate >= FULL_ACCURACY_RATE:
        return []
    return [f"at {sample_rate:g} samples/s, accuracy is less than stated, on all channels from the start"]


def range_warnings(firmware: Firmware, names: Mapping[str, str]) -> list[str]:
    """The tracker's notes in words. `names` has what to call each input, in their order."""
    nominal, rate, warnings = firmware.ratings.relay.frequency, firmware.sampler.sample_rate, []
    limits, too_fast = f"{LOWEST:g} to {HIGHEST * nominal:g} Hz", []
    notes = firmware.sampler.notes
    for trouble, source in np.argwhere(notes["input"] >= 0).tolist():
        column, start, end, lowest, highest = notes[trouble, source].item()
        who, when = list(names.values())[column], f"between {start:.3f} and {end:.3f} s"
        hertz = " to ".join(dict.fromkeys(f"{frequency:.3g}" for frequency in (lowest, highest))) + " Hz"
        warnings.append(
            _TROUBLES[Trouble(trouble)].format(who=who, hertz=hertz, when=when, range=limits, nominal=nominal)
        )
        if rate < _FULL_ACCURACY_PER_CYCLE * highest:
            too_fast.append(
                f"{who} has as few as {rate / highest:.1f} samples per cycle {when}: "
                f"a sample rate of {rate:g} samples/s is too low for {highest:.3g} Hz"
            )
    return warnings + too_fast[-1:]


def firmware_of(relay: Relay) -> Firmware:
    """The inside of a relay, for the rest of this project. It is not part of the public interface."""
    return relay._firmware
