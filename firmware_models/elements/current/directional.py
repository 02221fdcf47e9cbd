"""67 and 67N directional overcurrent. A current is forward when it leads its polarising voltage by `angle`,
within ±`sector`.

67 polarises each phase with the voltage between the other two, which lags it by 90°. When that collapses, the
voltage from before the fault is used, and after 10 cycles the direction stays as it is while the stage stays picked up.
67N polarises with the residual voltage, reversed: 0° suits resistance and Petersen earthing, 90° an isolated
network, and −45° solid earthing. Or it takes its direction from I2 against −V2, which a parallel line cannot induce.
"""

import cmath
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from firmware_models.elements.current.direction import DIRECTION, INNER_SECTOR, PHASE, SETTING, Found, judge
from firmware_models.elements.current.inverse_time import InverseTimeSettings
from firmware_models.errors import BadValueError
from firmware_models.kernels.arrays import Floats, Phasors, State, Status
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Current, Quantity, default, fold
from firmware_models.settings.ratings import Ratings, Winding
from firmware_models.settings.units import Bases, Kind, Ratio
from firmware_models.stage import Element, Frame, OverDropout, Reading, Restraint, Threshold, winding_of
from firmware_models.timing.timer import Timer

LEAST_NEGATIVE = 0.25
"""Of `pickup`: a smaller 3·I2 gives no direction."""

Sector = Annotated[float, Quantity(Kind.ANGLE, "20 deg", "90 deg")]
Polarising = Annotated[float, Quantity(Kind.VOLTAGE, "0.5 %", "80 %")]


def earth_bases(ratings: Ratings, table: Mapping[str, Any]) -> Bases:
    """In is of the CT in use, and secondary volts are those of the VT that gives the residual."""
    bases = ratings.bases(winding_of(table), neutral=fold(table.get("current")) == "neutral")
    vt, neutral_vt = ratings.inputs.vt, ratings.inputs.neutral_vt
    if neutral_vt is None or not ratings.inputs.measures_vn:
        return bases
    rating = (vt or neutral_vt).primary
    return replace(bases, vt=Ratio(rating, rating / neutral_vt.turns))


class DirectionalSettings(InverseTimeSettings):
    needs_voltage: ClassVar = True

    winding: Winding = 1
    """67: Which phase CTs it measures: 1 is `ct`, 2 is `ct2` and 3 is `ct3`.
    67N: Which winding's CTs it measures: 1 is `ct` or `neutral_ct`, 2 is `ct2` or `neutral_ct2`, and so on.
    """
    pickup: Current
    """67: The phase current, in the set direction, above which it picks up. In and % are of the phase CT.
    67N: The earth current, in the set direction, above which it picks up. In and % are of the CT in use.
    """
    dropout: OverDropout = default("93.5 %")
    """It drops out when the current falls below this share of the pickup level."""
    direction: Literal["forward", "reverse"] = "forward"
    """Forward operates on current around `angle`, into the protected object; reverse on the opposite current."""
    angle: float
    sector: float
    least_voltage: float


class DirectionalPhaseSettings(DirectionalSettings):
    functions: ClassVar = {"67": "Directional phase overcurrent"}

    angle: Annotated[float, Quantity(Kind.ANGLE, "0 deg", "90 deg")] = default("45 deg")
    """The characteristic angle: how far a forward current leads the voltage between the other two phases."""
    sector: Sector = default("90 deg")
    """How far the current may lie to either side of the set direction."""
    least_voltage: Polarising = default("1.5 %")
    """The least polarising voltage. Below it, the voltage from before the fault is used. % is of Un."""

    def build(self, meter: Meter) -> Element:
        inputs, sign = meter.ratings.inputs, 1 if meter.ratings.relay.rotation == "ABC" else -1
        quadrature = signals.line_voltages(inputs).mixed([[0, sign, 0], [0, 0, sign], [sign, 0, 0]])
        return Directional(
            self, meter, signals.phase_currents(inputs, self.winding), quadrature, projects=False
        )


class DirectionalEarthSettings(DirectionalSettings):
    """With `measurement = "projection"`, only the part of the current along `angle` counts."""

    functions: ClassVar = {"67N": "Directional earth fault"}

    current: Literal["sum", "neutral"] = "sum"
    """Whether the earth current is IA + IB + IC, or that of the neutral CT."""
    measurement: Literal["magnitude", "projection"] = "magnitude"
    """What is compared with `pickup`: the whole current, or only its part along `angle`, as for a Petersen coil."""
    polarising: Literal["residual", "negative-sequence"] = "residual"
    """What gives the direction: the earth current against the residual voltage, or I2 against V2."""
    angle: Annotated[float, Quantity(Kind.ANGLE, "-90 deg", "90 deg")]
    """How far a forward current leads the reversed residual voltage: 0° for resistance or Petersen earthing,
    90° for an isolated network, and −45° for solid earthing. With negative sequence, how far I2 leads the reversed
    V2: minus the angle of the source impedance, such as −70°.
    """
    sector: Sector = default("85 deg")
    """How far the current may lie to either side of the set direction."""
    least_voltage: Polarising = default("2 %")
    """The residual voltage, or 3·V2, below which the stage is held. % is of Un, or with no `vt`, of `neutral_vt`."""

    @model_validator(mode="after")
    def _projects_on_its_own_voltage(self) -> Self:
        if self.polarising != "residual" and self.measurement == "projection":
            raise BadValueError(
                'a projection needs polarising = "residual"; remove one of the two', "measurement"
            )
        return self

    @classmethod
    def bases(cls, ratings: Ratings, table: Mapping[str, Any]) -> Bases:
        if fold(table.get("polarising")) == fold("negative-sequence"):
            return ratings.bases(winding_of(table), neutral=fold(table.get("current")) == "neutral")
        return earth_bases(ratings, table)

    def build(self, meter: Meter) -> Element:
        inputs = meter.ratings.inputs
        current = (signals.neutral_current if self.current == "neutral" else signals.residual_current)(
            inputs, self.winding
        )
        if self.polarising == "negative-sequence":
            if inputs.ct_phases == "AC":
                raise BadValueError(
                    'CTs on A and C alone give no I2 in an earth fault; use "residual"', "polarising"
                )
            return NegativeSequenceDirectional(self, meter, current)
        return Directional(
            self,
            meter,
            current,
            signals.residual_voltage(inputs).mixed([[-1]]),
            self.measurement == "projection",
        )


class Directional(Threshold):
    per_block = ("level", "_cosines", "_held")

    def __init__(
        self,
        settings: DirectionalSettings,
        meter: Meter,
        current: signals.Signal,
        polarising: signals.Signal,
        projects: bool,
    ) -> None:
        is_phase = len(current.columns) == 3
        timer = Timer(settings.pickup, settings.dropout, settings.timing())
        super().__init__("Current", "A", signals.PHASES if is_phase else signals.NEUTRAL, None, timer)
        self._currents, self._voltages = meter.phasor(current), meter.phasor(polarising)
        turn = cmath.rect(1 if settings.direction == "forward" else -1, math.radians(settings.angle))
        limits = (
            math.cos(math.radians(settings.sector)),
            math.cos(math.radians(settings.sector * INNER_SECTOR)),
            settings.least_voltage,
            timer.pickup,
            timer.pickup * settings.dropout,
        )
        self._setting = np.array([(turn, *limits, meter.per_cycle, is_phase, projects)], SETTING)
        self._sector = settings.sector
        self._phases: State = np.zeros(3, PHASE)
        self._held: Status = np.empty(0, np.uint16)
        self._cosines: Floats = np.empty((0, len(self.labels)))

    def measure(self, frame: Frame) -> Floats:
        level, self._cosines = np.empty(self._currents.values.shape), np.empty(self._currents.values.shape)
        self._held = np.zeros(len(level), np.uint16)
        found = Found(level, self._cosines, self._held)
        judge(self._currents.values, self.polarising(), self._setting, self._phases, found)
        return level

    def polarising(self) -> Phasors:
        return self._voltages.values

    def held(self, frame: Frame) -> Status:
        return self._held

    def restraint(self, code: int, sample: int) -> Restraint:
        return Restraint("direction" if code == DIRECTION else "no polarising voltage")

    def resume(self, earlier: Self) -> None:
        super().resume(earlier)
        self._phases = earlier._phases

    def readings(self) -> list[Reading]:
        angles = np.degrees(np.arccos(np.clip(self._cosines, -1, 1)))
        return [
            *super().readings(),
            Reading("Angle from the set direction", "deg", angles, self.labels, self._sector),
        ]


class NegativeSequenceDirectional(Directional):
    def __init__(self, settings: DirectionalEarthSettings, meter: Meter, current: signals.Signal) -> None:
        inputs = meter.ratings.inputs
        voltages = signals.star_voltages(inputs)
        super().__init__(settings, meter, current, voltages, projects=False)
        self._v2 = meter.sequence(voltages, "negative")
        self._i2 = meter.sequence(signals.phase_currents(inputs, settings.winding), "negative")
        self._least_i2 = LEAST_NEGATIVE * settings.pickup / 3

    def polarising(self) -> Phasors:
        """−3·V2, turned so that the earth current stands to it as I2 does to −V2."""
        turn = self._currents.values * self._i2.values.conj()
        size = np.abs(turn)
        counts = (np.abs(self._i2.values) > self._least_i2) & (size > 0)
        return np.asarray(-3 * self._v2.values * np.divide(turn, size, out=np.zeros_like(turn), where=counts))
