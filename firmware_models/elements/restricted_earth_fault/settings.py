"""64REF restricted earth fault, on one winding, in per unit of its rating.

    Id = |IA + IB + IC + IN|

Bias by highest phase: Ir = ½·(highest phase + |IN|), threshold = max(pickup, slope·Ir) up to the knee, then
slope2. `supervision` says when it is held back.
Bias by residual: Ir = |IA + IB + IC|, threshold = pickup + 1.005·Ir.

On an auto-transformer, the phases of both ends count, in primary amperes. The three-end principle sums each phase
at both ends and at the star point, with Ir half the sum of the three magnitudes.
"""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import model_validator

from firmware_models.elements.bases import PerUnitSettings, transformer_of
from firmware_models.elements.differential.biased import Bias, Characteristic, plain_sum
from firmware_models.elements.differential.high_impedance import Resistor, SettingVoltage, resistor_element
from firmware_models.elements.differential.security.block import Security
from firmware_models.elements.differential.transformer import Slope
from firmware_models.elements.restricted_earth_fault.element import RestrictedEarthFault, Supervision
from firmware_models.errors import BadValueError
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Delay, Quantity, default
from firmware_models.settings.ratings import Ratings, Winding
from firmware_models.settings.units import Kind
from firmware_models.stage import Element, OverDropout
from firmware_models.timing.timer import Timer, Timing

RESIDUAL_SLOPE = 1.005
"""The slope of the residual principle."""


class RestrictedEarthFaultSettings(PerUnitSettings):
    functions: ClassVar = {"64REF": "Restricted earth fault"}

    winding: Winding = 1
    """The winding that it protects, with its CTs: 1 is `ct` and `neutral_ct`, 2 is `ct2` and `neutral_ct2`, and so on.
    On an auto-transformer, either end takes in the CTs of both, and the neutral CT.
    """
    principle: Literal["highest-phase", "residual", "high-impedance", "three-end"] = "highest-phase"
    """What keeps it stable: a bias Ir of half the sum of the highest phase and the neutral current (highest-phase),
    a bias of IA + IB + IC (residual), or a stabilising resistor (high-impedance). On an auto-transformer, three-end
    sums each phase of `ct`, `ct2` and star-point CTs on `ct3`, with half the sum of their magnitudes as Ir.
    """
    pickup: Annotated[float, Quantity(Kind.CURRENT, "0.01 pu", "2.5 pu")] | None = None
    """The least Id = IA + IB + IC + IN at which it picks up. % is of the winding's rated current.
    Not allowed with high-impedance, and required otherwise. With highest-phase, half of it must flow in the
    neutral, except on an auto-transformer.
    """
    slope: Slope = default("10 %")
    """Up to `knee`, Id must also exceed this share of the bias Ir. For highest-phase and three-end."""
    knee: Annotated[float, Quantity(Kind.CURRENT, "0.2 pu", "30 pu")] = default("1 pu")
    """The bias Ir at which `slope2` begins. For highest-phase and three-end."""
    slope2: Slope = default("100 %")
    """How steeply the threshold rises beyond `knee`; not less than `slope`. For highest-phase and three-end."""
    directional: bool = True
    """Holds the stage while IA + IB + IC opposes the neutral current, as on an external fault; with the detector on,
    only until Id's shape shows a fault. For highest-phase only, and not on an auto-transformer.
    """
    external_fault_detector: bool = True
    """After current has passed through with no Id, holds the stage while Id looks like CT saturation.
    For highest-phase and three-end.
    """
    voltage: SettingVoltage | None = None
    """The secondary voltage across `resistor` above which it picks up. For high-impedance only, which requires it."""
    resistor: Resistor | None = None
    """The stabilising resistor, whose current the neutral input carries. For high-impedance only, which requires it."""
    dropout: OverDropout = default("93.5 %")
    """It drops out when Id, or the resistor's voltage, falls below this share of the threshold."""
    delay: Delay = default("0 ms")
    """The time from pickup to operation."""

    @model_validator(mode="after")
    def _keys_of_the_principle(self) -> Self:
        needed = {"voltage", "resistor"} if self.principle == "high-impedance" else {"pickup"}
        for key in sorted(needed - self.model_fields_set):
            raise BadValueError(f"is required for the {self.principle} principle; add it", key)
        for key in sorted(self.unused_keys() & self.model_fields_set):
            raise BadValueError(f"has no effect with the {self.principle} principle; remove it", key)
        if self.slope2 < self.slope:
            raise BadValueError("must not be less than slope", "slope2")
        return self

    def unused_keys(self) -> set[str]:
        biased = {"slope", "knee", "slope2", "directional", "external_fault_detector"}
        if self.principle == "high-impedance":
            return biased | {"pickup"}
        unused = {"residual": biased, "three-end": {"directional"}}.get(self.principle, set())
        return unused | {"voltage", "resistor"}

    def characteristic(self, ratings: Ratings) -> Characteristic:
        base = transformer_of(ratings).rated_current(self.winding)
        pickup = (self.pickup or 0.0) / base
        if self.principle == "residual":
            return Characteristic(Bias.THROUGH, pickup, pickup, RESIDUAL_SLOPE, 0.0, RESIDUAL_SLOPE)
        return Characteristic(Bias.HALF_SUM, pickup, 0.0, self.slope, self.knee / base, self.slope2)

    def build(self, meter: Meter) -> Element:
        timer = Timer(self.voltage or 1.0, self.dropout, Timing(self.delay))
        if self.resistor:
            return resistor_element(meter, self.winding, self.resistor, timer)
        line = self.characteristic(meter.ratings)
        if self.principle == "three-end":
            return self._three_ends(meter, line, timer)
        by_residual = self.principle == "residual"
        supervision = Supervision(self.dropout, by_residual, self.directional, self.external_fault_detector)
        return RestrictedEarthFault(meter, self.winding, line, supervision, timer)

    def _three_ends(self, meter: Meter, line: Characteristic, timer: Timer) -> Element:
        transformer = transformer_of(meter.ratings)
        if [connection.auto for connection in transformer.windings] != [True, True]:
            raise BadValueError(
                'three-end needs an auto-transformer with ct3 at its star point; write vector_group = "YNa0", '
                "leaving out any tertiary",
                "principle",
            )
        security = Security(
            self.dropout, external_faults=self.external_fault_detector, seal_in=self.delay == 0
        )
        return plain_sum(meter, 3, transformer.rated_current(self.winding), line, security, timer)
