"""81U underfrequency, 81O overfrequency and 81R rate of change of frequency.

81U and 81O work on the deviation from nominal, so their multiple of pickup is a ratio of deviations.
All are inhibited while a phase-to-phase voltage is below `inhibit_voltage`. When it returns, they wait until the
measurement holds nothing from before, which might be the frequency of a run-down.
"""

import math
from collections.abc import Callable
from typing import Annotated, ClassVar, Literal, Self

import numpy as np

from firmware_models.elements.voltage.levels import VoltageSupervised
from firmware_models.errors import BadValueError
from firmware_models.kernels.arrays import Floats, Indices
from firmware_models.kernels.compiler import kernel
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Delay, Quantity, default
from firmware_models.settings.units import Kind
from firmware_models.stage import Element, Frame, OverDropout, Reading, StageSettings
from firmware_models.timing.timer import Timer, Timing

InhibitVoltage = Annotated[float, Quantity(Kind.VOLTAGE, "10 %", "100 %")]
_WIDEST_DEVIATION = 10.0  # Hz
_CLEAR_OF_NOMINAL = 0.05  # Hz; a healthy system wanders by about this, and there a stage must drop out
_FREQUENCY_MEMORY = 4  # cycles, after which most estimates in the median are new
_RATE_MEMORY = 10  # cycles, after which all are, in both medians of df/dt


class FrequencySettings(StageSettings):
    functions: ClassVar = {"81U": "Underfrequency", "81O": "Overfrequency"}

    pickup: Annotated[float, Quantity(Kind.FREQUENCY)]
    """81U: The frequency below which it picks up: under the nominal frequency, by at most 10 Hz.
    81O: The frequency above which it picks up: over the nominal frequency, by at most 10 Hz.
    """
    hysteresis: Annotated[float, Quantity(Kind.FREQUENCY, "0 Hz", "2 Hz")] = default("0.2 Hz")
    """How far the frequency must come back from `pickup` for the stage to drop out. It drops out in any case
    0.05 Hz from nominal, or half way there from `pickup` if that is nearer to nominal.
    """
    delay: Delay = default("0 ms")
    """The time from pickup to operation."""
    inhibit_voltage: InhibitVoltage = default("35 %")
    """The stage is held while any phase-to-phase voltage is below this. % is of Un."""

    @property
    def sign(self) -> float:
        return -1.0 if self.function == "81U" else 1.0

    def dropout_frequency(self, nominal: float) -> float:
        deviation = self.sign * (self.pickup - nominal)
        return nominal + self.sign * max(deviation - self.hysteresis, min(_CLEAR_OF_NOMINAL, deviation / 2))

    def build(self, meter: Meter) -> Element:
        nominal = meter.ratings.relay.frequency
        deviation = self.sign * (self.pickup - nominal)
        if not 0 < deviation <= _WIDEST_DEVIATION:
            side = "below" if self.sign < 0 else "above"
            raise BadValueError(
                f"must be {side} {nominal:g} Hz, by at most {_WIDEST_DEVIATION:g} Hz", "pickup"
            )
        timer = Timer(
            deviation, abs(self.dropout_frequency(nominal) - nominal) / deviation, Timing(self.delay)
        )
        return FrequencyElement(self, nominal, timer, meter)


class OnHealthyVoltage(VoltageSupervised):
    """Held below `limit`, and without a reading for `memory` cycles after the voltage is back."""

    def __init__(self, name: str, unit: str, timer: Timer, meter: Meter, limit: float, memory: int) -> None:
        voltages = meter.fundamental(signals.line_voltages(meter.ratings.inputs))
        super().__init__(name, unit, ("",), None, timer, supervision=(voltages, limit, False))
        self._memory, self._waiting = memory * meter.per_cycle, np.zeros(1, np.int64)

    def without_stale(self, level: Floats) -> Floats:
        """Changes `level`, and returns it as one phase."""
        _blank_stale(self._voltages.values, self._limit, self._memory, self._waiting, level)
        return level.reshape(-1, 1)

    def resume(self, earlier: Self) -> None:
        super().resume(earlier)
        self._waiting = earlier._waiting


@kernel
def _blank_stale(voltages: Floats, limit: float, memory: int, waiting: Indices, level: Floats) -> None:
    left = waiting[0]
    for n in range(len(level)):
        if min(voltages[n, 0], voltages[n, 1], voltages[n, 2]) < limit:
            left = memory
        elif left > 0:
            left, level[n] = left - 1, math.nan
    waiting[0] = left


class FrequencyElement(OnHealthyVoltage):
    def __init__(self, settings: FrequencySettings, nominal: float, timer: Timer, meter: Meter) -> None:
        super().__init__("Frequency", "Hz", timer, meter, settings.inhibit_voltage, _FREQUENCY_MEMORY)
        self._nominal, self._sign, self._pickup = nominal, settings.sign, settings.pickup

    def measure(self, frame: Frame) -> Floats:
        deviation = frame.frequency - self._nominal if self._sign > 0 else self._nominal - frame.frequency
        return self.without_stale(deviation)

    def readings(self) -> list[Reading]:
        return [Reading("Frequency", "Hz", self._nominal + self._sign * self.level, threshold=self._pickup)]


class FrequencyRateSettings(StageSettings):
    functions: ClassVar = {"81R": "Rate of change of frequency"}

    pickup: Annotated[float, Quantity(Kind.FREQUENCY_RATE, "0.1 Hz/s", "10 Hz/s")]
    """The rate of change of frequency above which it picks up."""
    direction: Literal["both", "falling", "rising"] = "both"
    """Whether it operates on a falling frequency, a rising one, or both."""
    dropout: OverDropout = default("93.5 %")
    """It drops out when the rate falls below this share of `pickup`."""
    delay: Delay = default("0 ms")
    """The time from pickup to operation."""
    inhibit_voltage: InhibitVoltage = default("50 %")
    """The stage is held while any phase-to-phase voltage is below this. % is of Un."""

    def build(self, meter: Meter) -> Element:
        return FrequencyRate(self, meter)


class FrequencyRate(OnHealthyVoltage):
    def __init__(self, settings: FrequencyRateSettings, meter: Meter) -> None:
        timer = Timer(settings.pickup, settings.dropout, Timing(settings.delay))
        super().__init__(
            "Rate of change of frequency", "Hz/s", timer, meter, settings.inhibit_voltage, _RATE_MEMORY
        )
        ways = {"both": np.abs, "falling": np.negative, "rising": np.positive}
        self._orient: Callable[[Floats], Floats] = ways[settings.direction]

    def measure(self, frame: Frame) -> Floats:
        return self.without_stale(self._orient(frame.frequency_rate))
