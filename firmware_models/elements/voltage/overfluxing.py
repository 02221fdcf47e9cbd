"""24 over-fluxing. With M = (V/f) / pickup on the highest phase-to-phase voltage, and V/f in per unit:

    t = 0.8 + 0.18·k / (M − 1)²

Without `k` it is definite time, which suits an alarm stage.
"""

from functools import lru_cache
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from firmware_models.errors import BadValueError
from firmware_models.kernels.arrays import Floats
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Delay, Number, Quantity, default
from firmware_models.settings.ratings import Ratings
from firmware_models.settings.units import Kind
from firmware_models.stage import Element, Frame, OverDropout, StageSettings, Threshold
from firmware_models.timing.curves import Curve
from firmware_models.timing.timer import Timer, Timing

_FLAT_ABOVE = 3.0  # times pickup, where the curve is within 0.05·k seconds of its floor
_OWN_WINDING = 1.25  # a winding within this factor of the VT's rating is the one that the VT is on


@lru_cache(maxsize=64)
def _curve(k: float) -> Curve:
    return Curve(lambda m: 0.8 + 0.18 * k / (m - 1) ** 2, flat_above=_FLAT_ABOVE)


class OverfluxingSettings(StageSettings):
    functions: ClassVar = {"24": "Over-fluxing"}

    pickup: Annotated[float, Quantity(Kind.FRACTION, "100 %", "180 %")]
    """The V/f above which it picks up, on the highest phase-to-phase voltage. 100 % is `rated_voltage` at the
    nominal frequency.
    """
    k: Annotated[Number, Field(ge=1, le=63)] | None = None
    """The multiplier of the inverse time, 0.8 + 0.18·k / (M − 1)² seconds at M times pickup. Set this or `delay`."""
    delay: Delay | None = None
    """A definite time from pickup to operation. Set this or `k`."""
    rated_voltage: Annotated[float, Quantity(Kind.VOLTAGE, "50 %", "150 %")] | None = None
    """The voltage of rated flux. Left out, that of the first winding within 80 to 125 % of Un, or else Un."""
    dropout: OverDropout = default("98 %")
    """It drops out when V/f falls below this share of `pickup`."""

    @model_validator(mode="after")
    def _one_timing(self) -> Self:
        if (self.k is None) == (self.delay is None):
            raise BadValueError("set either k (inverse time) or delay (definite time)")
        return self

    def timing(self) -> Timing:
        return Timing(1.0, _curve(self.k)) if self.k else Timing(self.delay or 0.0)

    def rating(self, ratings: Ratings) -> float:
        """By default, that of the winding on whose side the VT is, or else the VT's own."""
        vt = ratings.inputs.vt.primary if ratings.inputs.vt else 1.0
        windings = ratings.transformer.voltages if ratings.transformer else ()
        return self.rated_voltage or next(
            (volts for volts in windings if 1 / _OWN_WINDING < volts / vt < _OWN_WINDING), vt
        )

    def build(self, meter: Meter) -> Element:
        fluxes = meter.magnitude(meter.flux(signals.line_voltages(meter.ratings.inputs)))
        scale = 100 * meter.ratings.relay.frequency / self.rating(meter.ratings)

        def flux(_: Frame) -> Floats:
            return (fluxes.values.max(axis=1) * scale).reshape(-1, 1)  # type: ignore[no-any-return]

        return Threshold("V/f", "%", ("",), flux, Timer(100 * self.pickup, self.dropout, self.timing()))
