"""27 undervoltage, 59 overvoltage and 59N residual overvoltage, all on the fundamental and definite time."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal

import numpy as np

from firmware_models.kernels.arrays import Floats, Status
from firmware_models.kernels.compiler import kernel
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter, Trace
from firmware_models.settings.fields import Delay, Quantity, default, fold
from firmware_models.settings.ratings import Ratings
from firmware_models.settings.units import Bases, Kind, Ratio
from firmware_models.stage import (
    Element,
    Frame,
    OverDropout,
    Restraint,
    StageSettings,
    Threshold,
    UnderDropout,
)
from firmware_models.status import HELD, REASON_SHIFT
from firmware_models.timing.timer import Timer, Timing

_LOW_VOLTAGE = HELD | 1 << REASON_SHIFT


class PhaseVoltageSettings(StageSettings):
    """Measured phase to neutral, % and Un refer to the VT's rating divided by √3."""

    delay: Delay = default("0 ms")
    """The time from pickup to operation."""
    measurement: Literal["phase-to-phase", "phase-to-neutral"] = "phase-to-phase"
    """Which three voltages it measures. With phase-to-neutral, Un and % mean the VT's rating divided by √3."""
    phases: Literal["any", "all"] = "any"
    """Whether any one of the three voltages beyond `pickup` is enough, or all three must be."""

    @classmethod
    def bases(cls, ratings: Ratings, table: Mapping[str, Any]) -> Bases:
        bases = ratings.bases()
        if bases.vt and fold(table.get("measurement")) == fold("phase-to-neutral"):
            return replace(
                bases, vt=Ratio(bases.vt.primary / math.sqrt(3), bases.vt.secondary / math.sqrt(3))
            )
        return bases

    def _element(self, meter: Meter, timer: Timer, under: bool, dead_bus: float | None = None) -> Element:
        to_neutral = self.measurement == "phase-to-neutral"
        signal = (signals.phase_voltages if to_neutral else signals.line_voltages)(meter.ratings.inputs)
        voltages = meter.fundamental(signal)
        labels: tuple[str, ...] = signals.PHASES if to_neutral else signals.PHASE_PAIRS

        def last_to_cross(_: Frame) -> Floats:
            return np.asarray((np.max if under else np.min)(voltages.values, axis=1, keepdims=True))

        level, labels = (voltages, labels) if self.phases == "any" else (last_to_cross, ("ABC",))
        if dead_bus is None:
            return Threshold("Voltage", "V", labels, level, timer)
        return VoltageSupervised("Voltage", "V", labels, level, timer, supervision=(voltages, dead_bus, True))


class UndervoltageSettings(PhaseVoltageSettings):
    functions: ClassVar = {"27": "Undervoltage"}
    needs_voltage: ClassVar = True

    pickup: Annotated[float, Quantity(Kind.VOLTAGE, "5 %", "120 %")]
    """The voltage below which it picks up. % is of Un."""
    dropout: UnderDropout = default("103 %")
    """It drops out when the voltage rises above this share of `pickup`."""
    dead_bus: Annotated[float, Quantity(Kind.VOLTAGE, "1 %", "80 %")] | None = None
    """The stage is held while all three voltages are below this. Left out, it operates on a dead bus too."""

    def build(self, meter: Meter) -> Element:
        timer = Timer(self.pickup, self.dropout, Timing(self.delay), under=True)
        return self._element(meter, timer, under=True, dead_bus=self.dead_bus)


class OvervoltageSettings(PhaseVoltageSettings):
    functions: ClassVar = {"59": "Overvoltage"}

    pickup: Annotated[float, Quantity(Kind.VOLTAGE, "50 %", "150 %")]
    """The voltage above which it picks up. % is of Un."""
    dropout: OverDropout = default("97 %")
    """It drops out when the voltage falls below this share of `pickup`."""

    def build(self, meter: Meter) -> Element:
        return self._element(meter, Timer(self.pickup, self.dropout, Timing(self.delay)), under=False)


class ResidualVoltageSettings(StageSettings):
    """Operates on VA + VB + VC or on VN; % is of the phase-to-phase rating, as in a Sepam."""

    functions: ClassVar = {"59N": "Residual overvoltage"}
    needs_voltage: ClassVar = True

    pickup: Annotated[float, Quantity(Kind.VOLTAGE, "2 %", "80 %")]
    """The residual voltage, VA + VB + VC or VN, above which it picks up. % is of Un, the phase-to-phase rating."""
    dropout: OverDropout = default("97 %")
    """It drops out when the voltage falls below this share of `pickup`."""
    delay: Delay = default("0 ms")
    """The time from pickup to operation."""

    @classmethod
    def bases(cls, ratings: Ratings, table: Mapping[str, Any]) -> Bases:
        vt, neutral_vt = ratings.inputs.vt, ratings.inputs.neutral_vt
        if neutral_vt is None or not ratings.inputs.measures_vn:
            return ratings.bases()
        rating = (vt or neutral_vt).primary
        return replace(ratings.bases(), vt=Ratio(rating, rating / neutral_vt.turns))

    def build(self, meter: Meter) -> Element:
        residual = meter.fundamental(signals.residual_voltage(meter.ratings.inputs))
        timer = Timer(self.pickup, self.dropout, Timing(self.delay))
        return Threshold("Residual voltage", "V", signals.NEUTRAL, residual, timer)


class VoltageSupervised(Threshold):
    """Held back below a voltage. `supervision` is the voltages, that limit, and whether all must be low."""

    def __init__(self, *threshold: Any, supervision: tuple[Trace, float, bool]) -> None:
        super().__init__(*threshold)
        self._voltages, self._limit, self._all_phases = supervision

    def held(self, frame: Frame) -> Status:
        held = np.empty(len(frame.time), np.uint16)
        _low_voltage(self._voltages.values, self._limit, self._all_phases, held)
        return held

    def restraint(self, code: int, sample: int) -> Restraint:
        voltages = self._voltages.values[sample]
        if self._all_phases:
            return Restraint("dead bus", voltages.max(), self._limit)
        return Restraint("low voltage", voltages.min(), self._limit)


@kernel
def _low_voltage(voltages: Floats, limit: float, all_phases: bool, held: Status) -> None:
    for n in range(len(voltages)):
        a, b, c = voltages[n, 0], voltages[n, 1], voltages[n, 2]
        held[n] = _LOW_VOLTAGE if (max(a, b, c) if all_phases else min(a, b, c)) < limit else 0
