"""87M and 87G, between the line-end CTs (ct) and the neutral-end CTs (ct2), both positive inwards or both outwards.

    Id = |I1 + I2| > max(pickup, slope · (|I1| + |I2|) / 2)

The external-fault detector sees a start as a through current, and so holds the stage while a CT saturates.
"""

import math
from typing import Annotated, ClassVar

from firmware_models.elements.differential.biased import Bias, Characteristic, plain_sum
from firmware_models.elements.differential.security.block import Security
from firmware_models.elements.differential.transformer import Slope
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Delay, Quantity, default
from firmware_models.settings.units import Kind
from firmware_models.stage import Element, OverDropout, StageSettings
from firmware_models.timing.timer import Timer, Timing


class MachineDifferentialSettings(StageSettings):
    functions: ClassVar = {"87M": "Motor differential", "87G": "Generator differential"}

    pickup: Annotated[float, Quantity(Kind.CURRENT, "5 %", "50 %")]
    """The least differential current Id, the sum of `ct` and `ct2`, at which it picks up. In and % are of `ct`."""
    slope: Slope = default("18 %")
    """Id must also exceed this share of the mean of the currents at the two ends."""
    external_fault_detector: bool = True
    """Holds the stage when the current jumps with no Id, as on a start or an external fault, so a CT may saturate."""
    dropout: OverDropout = default("80 %")
    """It drops out when Id falls below this share of the threshold."""
    delay: Delay = default("0 ms")
    """The time from pickup to operation."""

    def build(self, meter: Meter) -> Element:
        inputs = meter.ratings.inputs
        base = inputs.ct.primary if inputs.ct else 1.0
        shape = Characteristic(Bias.HALF_SUM, self.pickup / base, 0.0, self.slope, 0.0, self.slope, math.inf)
        security = Security(
            self.dropout, external_faults=self.external_fault_detector, seal_in=self.delay == 0
        )
        return plain_sum(meter, 2, base, shape, security, Timer(1.0, self.dropout, Timing(self.delay)))
