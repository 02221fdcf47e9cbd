"""32P reverse active power, and 32Q reverse reactive power, from the fundamentals: S = Σ V·I*.

Power is positive in the direction of positive current. For a generator, wire or map the CTs so that it is export.
"""

from typing import Annotated, ClassVar, Literal

import numpy as np

from firmware_models.kernels.arrays import Floats, Phasors
from firmware_models.kernels.compiler import kernel
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Delay, Quantity, default
from firmware_models.settings.ratings import Winding
from firmware_models.settings.units import Kind
from firmware_models.stage import Element, Frame, OverDropout, StageSettings, Threshold
from firmware_models.timing.confirmation import step_proof_timer
from firmware_models.timing.timer import Timing


class PowerSettings(StageSettings):
    functions: ClassVar = {
        "32P": "Reverse active power",
        "32Q": "Reverse reactive power",
    }
    needs_voltage: ClassVar = True

    winding: Winding = 1
    """Which phase CTs it measures: 1 is `ct`, 2 is `ct2` and 3 is `ct3`."""
    pickup: Annotated[float, Quantity(Kind.POWER, "0.1 kW", "5000 MW")]
    """32P: The three-phase active power, in the set direction, above which it picks up. % is of Sn.
    32Q: The three-phase reactive power, in the set direction, above which it picks up. % is of Sn.
    """
    direction: Literal["reverse", "forward"] = "reverse"
    """Whether it operates on power that flows against the direction of positive current (reverse), or with it."""
    dropout: OverDropout = default("93.5 %")
    """It drops out when the power falls below this share of `pickup`.
    40: By impedance, it drops out beyond the circle's radius divided by this.
    """
    delay: Delay = default("1 s")
    """The time from pickup to operation."""

    @property
    def power_unit(self) -> str:
        return "W" if self.function == "32P" else "var"

    @property
    def axis(self) -> complex:
        """The direction, in the plane of P + jQ, in which the stage operates."""
        return (1 if self.function == "32P" else 1j) * (1 if self.direction == "forward" else -1)

    def build(self, meter: Meter) -> Element:
        inputs, axis = meter.ratings.inputs, complex(self.axis)
        voltages, currents = (
            meter.phasor(signals.star_voltages(inputs)),
            meter.phasor(signals.phase_currents(inputs, self.winding)),
        )

        def power(frame: Frame) -> Floats:
            along = np.empty((len(frame.time), 1))
            _power_along(voltages.values, currents.values, axis, along)
            return along

        name = f"{self.direction.capitalize()} {'active' if self.function == '32P' else 'reactive'} power"
        timer = step_proof_timer(self.pickup, self.dropout, Timing(self.delay), meter.ratings.relay.frequency)
        return Threshold(name, self.power_unit, ("",), power, timer)


@kernel
def _power_along(voltages: Phasors, currents: Phasors, axis: complex, along: Floats) -> None:
    for n in range(len(along)):
        power = 0j
        for phase in range(3):
            power += voltages[n, phase] * currents[n, phase].conjugate()
        along[n, 0] = (power * axis.conjugate()).real
