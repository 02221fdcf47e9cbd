"""67 and 67N directional overcurrent. A current is forward when it leads its polarising voltage by `angle`,
within ±`sector`.

67 polarises each phase with the voltage between the other two, which lags it by 90°. When that collapses, the
voltage from before the fault is used, and after 10 cycles the direction stays as it is while the stage stays picked up.
67N polarises with the residual voltage, reversed: 0° suits resistance and Petersen earthing, 90° an isolated
network, and −45° solid earthing.
"""

import cmath
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np

from firmware_models.elements.current.direction import DIRECTION, INNER_SECTOR, PHASE, SETTING, Found, judge
from firmware_models.elements.current.inverse_time import InverseTimeSettings
from firmware_models.kernels.arrays import Floats, State, Status
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Current, Quantity, default, fold
from firmware_models.settings.ratings import Ratings, Winding
from firmware_models.settings.units import Bases, Kind, Ratio
from firmware_models.stage import Element, Frame, OverDropout, Reading, Restraint, Threshold, winding_of
from firmware_models.timing.timer import Timer

Sector = Annotated[float, Quantity(Kind.ANGLE, "20 deg", "90 deg")]
Polarising = Annotated[float, Quantity(Kind.VOLTAGE, "0.5 %", "80 %")]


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
    angle: Annotated[float, Quantity(Kind.ANGLE, "-90 deg", "90 deg")]
    """How far a forward current leads the reversed residual voltage: 0° for resistance or Petersen earthing,
    90° for an isolated network, and −45° for solid earthing.
    """
    sector: Sector = default("85 deg")
    """How far the current may lie to either side of the set direction."""
    least_voltage: Polarising = default("2 %")
    """The residual voltage below which the stage is held. % is of Un, or with no `vt`, of `neutral_vt`."""

    @classmethod
    def bases(cls, ratings: Ratings, table: Mapping[str, Any]) -> Bases:
        bases = ratings.bases(winding_of(table), neutral=fold(table.get("current")) == "neutral")
        vt, neutral_vt = ratings.inputs.vt, ratings.inputs.neutral_vt
        if neutral_vt is None or not ratings.inputs.measures_vn:
            return bases
        rating = (vt or neutral_vt).primary
        return replace(bases, vt=Ratio(rating, rating / neutral_vt.turns))

    def build(self, meter: Meter) -> Element:
        inputs = meter.ratings.inputs
        current = (signals.neutral_current if self.current == "neutral" else signals.residual_current)(
            inputs, self.winding
        )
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
        judge(self._currents.values, self._voltages.values, self._setting, self._phases, found)
        return level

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
