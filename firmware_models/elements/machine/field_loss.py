"""40 loss of field: by reverse reactive power, or by the impedance V1/I1 in a circle on the negative X axis."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import model_validator

from firmware_models.elements.distance.settings import Ohms
from firmware_models.elements.distance.under_impedance import Circle
from firmware_models.elements.machine.power import PowerSettings
from firmware_models.errors import BadValueError
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Quantity
from firmware_models.settings.units import Kind
from firmware_models.stage import Element
from firmware_models.timing.confirmation import step_proof_timer
from firmware_models.timing.timer import Timing

LEAST_CURRENT = 0.05
"""Of the CT's rating. With less, no impedance is measured."""


class FieldLossSettings(PowerSettings):
    functions: ClassVar = {"40": "Loss of field"}

    principle: Literal["power", "impedance"] = "power"
    """Whether it operates on reactive power above `pickup`, or on an impedance in the circle of `diameter` and `offset`."""
    pickup: Annotated[float, Quantity(Kind.POWER, "0.1 kW", "5000 MW")] | None = None  # type: ignore[assignment]
    """The three-phase reactive power, in the set direction, above which it picks up. % is of Sn."""
    diameter: Ohms | None = None
    """The diameter of the circle, usually the machine's synchronous reactance."""
    offset: Annotated[float, Quantity(Kind.IMPEDANCE, "0 ohm", "10000 ohm")] | None = None
    """How far from the origin the circle begins, usually half the transient reactance."""

    @model_validator(mode="after")
    def _keys_of_the_principle(self) -> Self:
        for key in ("pickup", "diameter", "offset"):
            is_needed = (key == "pickup") == (self.principle == "power")
            if is_needed and getattr(self, key) is None:
                raise BadValueError(f'{key} is required with principle = "{self.principle}"')
            if not is_needed and getattr(self, key) is not None:
                raise BadValueError(
                    f'has no use with principle = "{self.principle}"; change one of them', key
                )
        return self

    @property
    def circle(self) -> tuple[complex, float]:
        """Its centre and its radius. Z lies the same way from the origin as P + jQ."""
        radius = (self.diameter or 0.0) / 2
        return complex(self.axis * ((self.offset or 0.0) + radius)), radius

    def build(self, meter: Meter) -> Element:
        if self.principle == "power":
            return super().build(meter)
        inputs, ct = meter.ratings.inputs, meter.ratings.inputs.phase_ct(self.winding)
        currents = meter.sequence(signals.phase_currents(inputs, self.winding), "positive")
        voltages = meter.sequence(signals.star_voltages(inputs), "positive")
        timer = step_proof_timer(1.0, self.dropout, Timing(self.delay), meter.ratings.relay.frequency)
        return Circle(
            ("",), voltages, currents, (*self.circle, LEAST_CURRENT * ct.primary if ct else 0.0), timer
        )
