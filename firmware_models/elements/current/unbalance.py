"""46 negative-sequence overcurrent: definite time, any inverse curve, or (I2/Ib)²·t = `i2t`."""

from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from firmware_models.elements.bases import MachineCurrentSettings
from firmware_models.elements.current.inverse_time import DEFINITE, InverseTimeSettings
from firmware_models.errors import BadValueError
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Current, Number, default, fold
from firmware_models.stage import Element, OverDropout, Threshold
from firmware_models.timing.confirmation import step_proof_timer
from firmware_models.timing.curves import Curve
from firmware_models.timing.timer import Timing

I2T_FLAT_ABOVE = 100.0
"""Times pickup: beyond what a phase-to-phase fault gives at any usual setting."""
_INVERSE_SQUARE = Curve(lambda m: 1 / m**2, flat_above=I2T_FLAT_ABOVE)


class UnbalanceSettings(MachineCurrentSettings, InverseTimeSettings):
    functions: ClassVar = {"46": "Negative-sequence overcurrent"}

    base_current: Current | None = None  # type: ignore[assignment]
    """The rated current, which Ib and % mean in this stage. Left out, that of [machine] or the winding."""
    pickup: Current
    """The negative-sequence current I2 above which it picks up. % is of Ib."""
    i2t: Annotated[Number, Field(ge=0.1, le=1000)] | None = None
    """The machine's constant K, in seconds: it operates when (I2/Ib)²·t reaches it. In place of `curve` and `delay`."""
    dropout: OverDropout = default("93.5 %")
    """It drops out when I2 falls below this share of the pickup level."""

    @model_validator(mode="before")
    @classmethod
    def _i2t_needs_a_base(cls, table: Any) -> Any:
        keys = {fold(key) for key in table}
        return {"base_current": "1 Ib"} | table if "i2t" in keys and "basecurrent" not in keys else table

    @model_validator(mode="after")
    def _one_timing(self) -> Self:
        if self.i2t and (self.curve != DEFINITE or self.delay is not None):
            raise BadValueError("is a curve of its own; remove curve and delay", "i2t")
        return self

    def timing(self) -> Timing:
        plain = super().timing()
        if not (self.i2t and self.base_current):
            return plain
        return replace(plain, delay=self.i2t * (self.base_current / self.pickup) ** 2, curve=_INVERSE_SQUARE)

    def build(self, meter: Meter) -> Element:
        negative = meter.sequence(signals.phase_currents(meter.ratings.inputs, self.winding), "negative")
        timer = step_proof_timer(self.pickup, self.dropout, self.timing(), meter.ratings.relay.frequency)
        return Threshold("Negative-sequence current", "A", ("",), meter.magnitude(negative), timer)
