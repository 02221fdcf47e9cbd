"""Supervision of a machine's supply: 27D, 47 and 27R. All voltages are phase-to-phase values.

27D operates on the positive sequence, and 47 when that is low while every voltage is healthy: reversed rotation.
27R operates on the voltage between A and B.
"""

from typing import Annotated, ClassVar

from firmware_models.elements.voltage.frequency import InhibitVoltage
from firmware_models.elements.voltage.levels import VoltageSupervised
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter, Trace
from firmware_models.settings.fields import Delay, Quantity, default
from firmware_models.settings.units import Kind
from firmware_models.stage import Element, StageSettings, Threshold, UnderDropout
from firmware_models.timing.timer import Timer, Timing

LowVoltage = Annotated[float, Quantity(Kind.VOLTAGE, "5 %", "100 %")]


def _positive_sequence(meter: Meter) -> Trace:
    return meter.magnitude(meter.sequence(signals.line_voltages(meter.ratings.inputs), "positive"))


class SupplyUndervoltageSettings(StageSettings):
    functions: ClassVar = {"27D": "Positive-sequence undervoltage", "27R": "Remanent voltage"}
    needs_voltage: ClassVar = True

    pickup: LowVoltage
    """27D: The positive-sequence voltage, as a phase-to-phase value, below which it picks up. % is of Un.
    27R: The voltage between A and B below which it picks up. % is of Un.
    """
    dropout: UnderDropout = default("103 %")
    """It drops out when the voltage rises above this share of `pickup`."""
    delay: Delay = default("0 ms")
    """The time from pickup to operation."""

    def build(self, meter: Meter) -> Element:
        timer = Timer(self.pickup, self.dropout, Timing(self.delay), under=True)
        if self.function == "27D":
            return Threshold("Positive-sequence voltage", "V", ("",), _positive_sequence(meter), timer)
        first_pair = signals.line_voltages(meter.ratings.inputs).mixed([[1, 0, 0]])
        return Threshold("Remanent voltage", "V", ("AB",), meter.fundamental(first_pair), timer)


class RotationSettings(StageSettings):
    functions: ClassVar = {"47": "Reversed rotation"}

    pickup: LowVoltage = default("10 %")
    """The positive-sequence voltage, as a phase-to-phase value, below which it picks up. % is of Un."""
    inhibit_voltage: InhibitVoltage = default("80 %")
    """The stage is held while any phase-to-phase voltage is below this, so that a dead bus is no reversal."""
    dropout: UnderDropout = default("103 %")
    """It drops out when the positive-sequence voltage rises above this share of `pickup`."""
    delay: Delay = default("100 ms")
    """The time from pickup to operation."""

    def build(self, meter: Meter) -> Element:
        timer = Timer(self.pickup, self.dropout, Timing(self.delay), under=True)
        supervision = (
            meter.fundamental(signals.line_voltages(meter.ratings.inputs)),
            self.inhibit_voltage,
            False,
        )
        return VoltageSupervised(
            "Positive-sequence voltage", "V", ("",), _positive_sequence(meter), timer, supervision=supervision
        )
