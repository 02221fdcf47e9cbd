"""High-impedance differential, for 87B and 64REF.

The CTs are in parallel across a stabilising resistor, and the relay's neutral input carries the resistor's
current. The stage operates when the fundamental of the voltage across the resistor exceeds `voltage`.
"""

from typing import Annotated, ClassVar

from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Delay, Quantity, default
from firmware_models.settings.ratings import Winding
from firmware_models.settings.units import Kind
from firmware_models.stage import Element, OverDropout, StageSettings, Threshold
from firmware_models.timing.timer import Timer, Timing

SettingVoltage = Annotated[float, Quantity(Kind.SECONDARY_VOLTAGE, "1 V", "2000 V")]
Resistor = Annotated[float, Quantity(Kind.RESISTANCE, "1 ohm", "100000 ohm")]


def resistor_element(meter: Meter, winding: int, resistor: float, timer: Timer) -> Element:
    inputs = meter.ratings.inputs
    current = signals.neutral_current(inputs, winding)
    (name,) = current.inputs
    voltage = current.mixed([[resistor / inputs.analog()[name].turns]])
    return Threshold("Resistor voltage", "V", signals.NEUTRAL, meter.fundamental(voltage), timer)


class BusbarDifferentialSettings(StageSettings):
    """One stage for each phase, on the inputs IN, IN2 and IN3."""

    functions: ClassVar = {"87B": "Busbar differential, high impedance"}

    winding: Winding = 1
    """Which input carries the resistor's current: 1 is IN (`neutral_ct`), 2 is IN2 and 3 is IN3. One for each phase."""
    voltage: SettingVoltage
    """The voltage across the stabilising resistor, in secondary volts, above which it picks up."""
    resistor: Resistor
    """The stabilising resistor. The voltage is this times the secondary current of the input."""
    dropout: OverDropout = default("93.5 %")
    """It drops out when the voltage falls below this share of `voltage`."""
    delay: Delay = default("0 ms")
    """The time from pickup to operation."""

    def build(self, meter: Meter) -> Element:
        timer = Timer(self.voltage, self.dropout, Timing(self.delay))
        return resistor_element(meter, self.winding, self.resistor, timer)
