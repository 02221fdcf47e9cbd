"""67 and 67N directional overcurrent. A current is forward when it leads its polarising voltage by `angle`,
within ±`sector`.

67 polarises each phase with the voltage between the other two, which lags it by 90°. When that collapses, the
voltage from before the fault is used, and after 10 cycles the direction stays as it is while the current lasts.
67N polarises with the residual voltage, reversed: 0° suits resistance and Petersen earthing, 90° an isolated
network, and −45° solid earthing.
"""

import cmath
import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np

from firmware_models.elements.current.inverse_time import InverseTimeSettings
from firmware_models.kernels.arrays import Floats, Phasors, State, Status
from firmware_models.kernels.compiler import kernel
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Current, Quantity, default, fold
from firmware_models.settings.ratings import Ratings, Winding
from firmware_models.settings.units import Bases, Kind
from firmware_models.stage import Element, Frame, OverDropout, Reading, Restraint, Threshold, winding_of
from firmware_models.status import HELD_SHIFT, REASON_SHIFT
from firmware_models.timing.timer import Timer

_MEMORY_CYCLES = 10
_DIRECTION, _NO_VOLTAGE = 1, 2
_SETTING = np.dtype(
    [
        ("turn", "c16"),
        ("cosine", "f8"),
        ("least_voltage", "f8"),
        ("floor", "f8"),
        ("per_cycle", "i8"),
        ("remembers", "?"),
        ("projects", "?"),
    ]
)
_PHASE = np.dtype(
    [("recent", "c16"), ("memory", "c16"), ("place", "i8"), ("dead_for", "i8"), ("forward_for", "i8")]
)

Sector = Annotated[float, Quantity(Kind.ANGLE, "20 deg", "90 deg")]
Polarising = Annotated[float, Quantity(Kind.VOLTAGE, "0.5 %", "80 %")]


class DirectionalSettings(InverseTimeSettings):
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
    """The residual voltage below which the stage is held. % is of Un, the phase-to-phase rating."""

    @classmethod
    def bases(cls, ratings: Ratings, table: Mapping[str, Any]) -> Bases:
        return ratings.bases(winding_of(table), neutral=fold(table.get("current")) == "neutral")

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
            settings.least_voltage,
            timer.pickup * settings.dropout,
        )
        self._setting = np.array([(turn, *limits, meter.per_cycle, is_phase, projects)], _SETTING)
        self._sector = settings.sector
        self._phases: State = np.zeros(3, _PHASE)
        self._held: Status = np.empty(0, np.uint16)
        self._cosines: Floats = np.empty((0, len(self.labels)))

    def measure(self, frame: Frame) -> Floats:
        level, self._cosines = np.empty(self._currents.values.shape), np.empty(self._currents.values.shape)
        self._held = np.zeros(len(level), np.uint16)
        _direction(
            self._currents.values,
            self._voltages.values,
            self._setting,
            self._phases,
            level,
            self._cosines,
            self._held,
        )
        return level

    def held(self, frame: Frame) -> Status:
        return self._held

    def restraint(self, code: int, sample: int) -> Restraint:
        return Restraint("direction" if code == _DIRECTION else "no polarising voltage")

    def resume(self, earlier: Self) -> None:
        super().resume(earlier)
        self._phases = earlier._phases

    def readings(self) -> list[Reading]:
        angles = np.degrees(np.arccos(np.clip(self._cosines, -1, 1)))
        return [
            *super().readings(),
            Reading("Angle from the set direction", "deg", angles, self.labels, self._sector),
        ]


@kernel
def _direction(
    currents: Phasors,
    voltages: Phasors,
    settings: State,
    phases: State,
    level: Floats,
    cosines: Floats,
    held: Status,
) -> None:
    stage = settings[0]
    per_cycle, least = stage["per_cycle"], stage["least_voltage"]
    for phase in range(currents.shape[1]):
        state = phases[phase]
        for n in range(len(currents)):
            current, polarising = currents[n, phase], voltages[n, phase]
            size, volts = (
                math.sqrt(current.real**2 + current.imag**2),
                math.sqrt(polarising.real**2 + polarising.imag**2),
            )
            state["dead_for"] = 0 if volts > least else state["dead_for"] + 1
            if stage["remembers"]:
                # A phasor becomes the memory only if the voltage is still there a cycle later.
                if state["place"] == 0 and volts > least:
                    state["memory"], state["recent"] = state["recent"], polarising
                state["place"] = (state["place"] + 1) % per_cycle
                if state["dead_for"] > _MEMORY_CYCLES * per_cycle:
                    state["memory"] = state["recent"] = 0j
                remembered = math.sqrt(state["memory"].real ** 2 + state["memory"].imag ** 2)
                if volts < max(least, remembered / 2):
                    polarising, volts = state["memory"], remembered
            level[n, phase], cosines[n, phase] = size, math.nan
            if size <= stage["floor"] / 2:
                state["forward_for"] = 0
            elif volts > least:
                cosines[n, phase] = cosine = (current * (polarising * stage["turn"]).conjugate()).real / (
                    size * volts
                )
                state["forward_for"] = state["forward_for"] + 1 if cosine > stage["cosine"] else 0
                level[n, phase] = size * abs(cosine) if stage["projects"] else size
            elif not stage["remembers"]:
                state["forward_for"] = 0
            if (
                state["forward_for"] < per_cycle // 2
            ):  # while the window fills, the angle may swing either way
                if state["forward_for"] == 0:
                    reason = _DIRECTION if volts > least else _NO_VOLTAGE
                    held[n] = held[n] & 0xFF | 1 << (HELD_SHIFT + phase) | reason << REASON_SHIFT
                else:
                    level[n, phase] = min(level[n, phase], stage["floor"])
