"""81U underfrequency, 81O overfrequency and 81R rate of change of frequency.

81U and 81O work on the deviation from nominal, so their multiple of pickup is a ratio of deviations.
All are inhibited while a phase-to-phase voltage is below `inhibit_voltage`.
"""

from collections.abc import Callable
from typing import Annotated, ClassVar, Literal

import numpy as np

from firmware_models.elements.voltage.levels import VoltageSupervised
from firmware_models.errors import BadValueError
from firmware_models.kernels.arrays import Floats
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Delay, Quantity, default
from firmware_models.settings.units import Kind
from firmware_models.stage import Element, Frame, OverDropout, Reading, StageSettings
from firmware_models.timing.timer import Timer, Timing

InhibitVoltage = Annotated[float, Quantity(Kind.VOLTAGE, "10 %", "100 %")]
_WIDEST_DEVIATION = 10.0


class FrequencySettings(StageSettings):
    functions: ClassVar = {"81U": "Underfrequency", "81O": "Overfrequency"}

    pickup: Annotated[float, Quantity(Kind.FREQUENCY)]
    """81U: The frequency below which it picks up: under the nominal frequency, by at most 10 Hz.
    81O: The frequency above which it picks up: over the nominal frequency, by at most 10 Hz.
    """
    hysteresis: Annotated[float, Quantity(Kind.FREQUENCY, "0 Hz", "2 Hz")] = default("0.2 Hz")
    """How far the frequency must come back from `pickup` for the stage to drop out."""
    delay: Delay = default("0 ms")
    """The time from pickup to operation."""
    inhibit_voltage: InhibitVoltage = default("35 %")
    """The stage is held while any phase-to-phase voltage is below this. % is of Un."""

    @property
    def sign(self) -> float:
        return -1.0 if self.function == "81U" else 1.0

    def build(self, meter: Meter) -> Element:
        nominal = meter.ratings.relay.frequency
        deviation = self.sign * (self.pickup - nominal)
        if not 0 < deviation <= _WIDEST_DEVIATION:
            side = "below" if self.sign < 0 else "above"
            raise BadValueError(
                f"must be {side} {nominal:g} Hz, by at most {_WIDEST_DEVIATION:g} Hz", "pickup"
            )
        timer = Timer(deviation, 1 - self.hysteresis / deviation, Timing(self.delay))
        return FrequencyElement(self, nominal, timer, meter)


class FrequencyElement(VoltageSupervised):
    def __init__(self, settings: FrequencySettings, nominal: float, timer: Timer, meter: Meter) -> None:
        voltages = meter.fundamental(signals.line_voltages(meter.ratings.inputs))
        self._nominal, self._sign, self._pickup = nominal, settings.sign, settings.pickup
        supervision = (voltages, settings.inhibit_voltage, False)
        super().__init__("Frequency", "Hz", ("",), None, timer, supervision=supervision)

    def measure(self, frame: Frame) -> Floats:
        deviation = frame.frequency - self._nominal if self._sign > 0 else self._nominal - frame.frequency
        return deviation.reshape(-1, 1)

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
        orient: Callable[[Floats], Floats] = {"both": np.abs, "falling": np.negative, "rising": np.positive}[
            self.direction
        ]
        voltages = meter.fundamental(signals.line_voltages(meter.ratings.inputs))
        return VoltageSupervised(
            "Rate of change of frequency",
            "Hz/s",
            ("",),
            lambda frame: orient(frame.frequency_rate).reshape(-1, 1),
            Timer(self.pickup, self.dropout, Timing(self.delay)),
            supervision=(voltages, self.inhibit_voltage, False),
        )
