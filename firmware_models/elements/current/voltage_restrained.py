"""51V overcurrent whose pickup falls with the lowest phase-to-phase voltage U:

pickup × (4·U/Un − 0.2) / 3, held between 0.2 and 1
"""

from typing import ClassVar

import numpy as np

from firmware_models.elements.current.inverse_time import InverseTimeSettings
from firmware_models.kernels.arrays import Floats
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Current, default
from firmware_models.settings.ratings import Winding
from firmware_models.stage import Element, Frame, OverDropout, Threshold
from firmware_models.timing.confirmation import step_proof_timer


class VoltageRestrainedSettings(InverseTimeSettings):
    functions: ClassVar = {"51V": "Voltage-restrained overcurrent"}
    needs_voltage: ClassVar = True

    winding: Winding = 1
    """Which phase CTs it measures: 1 is `ct`, 2 is `ct2` and 3 is `ct3`."""
    pickup: Current
    """The phase current above which it picks up while the lowest phase-to-phase voltage is 80 % of Un or more.
    It falls with that voltage, to a fifth at 20 % of Un. In and % are of the phase CT.
    """
    dropout: OverDropout = default("93.5 %")
    """It drops out when the current falls below this share of the pickup level at the present voltage."""

    def build(self, meter: Meter) -> Element:
        inputs = meter.ratings.inputs
        currents = meter.fundamental(signals.phase_currents(inputs, self.winding))
        voltages = meter.fundamental(signals.line_voltages(inputs))
        rated = inputs.vt.primary if inputs.vt else 1.0

        def corrected_current(_: Frame) -> Floats:
            factor = np.clip((4 * voltages.values.min(axis=1, keepdims=True) / rated - 0.2) / 3, 0.2, 1.0)
            return np.asarray(currents.values / factor)

        timer = step_proof_timer(self.pickup, self.dropout, self.timing(), meter.ratings.relay.frequency)
        return Threshold("Current over the voltage factor", "A", signals.PHASES, corrected_current, timer)
