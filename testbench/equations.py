"""The published equations from which the test set takes its expected values. No kernel runs here."""

import cmath
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from firmware_models.elements.bases import transformer_of
from firmware_models.elements.differential.machine import MachineDifferentialSettings
from firmware_models.elements.differential.transformer import TransformerDifferentialSettings
from firmware_models.elements.restricted_earth_fault.settings import RestrictedEarthFaultSettings
from firmware_models.elements.thermal.hot_spot import HotSpotSettings
from firmware_models.elements.thermal.replica import ThermalSettings
from firmware_models.settings.ratings import Ratings
from relaysim.injection.phases import referred

A = cmath.rect(1, math.tau / 3)


def crossing(rising: Callable[[float], float], low: float, high: float) -> float:
    """Where a function passes upwards through zero, by bisection, which a jump or an infinity does not upset."""
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (low, middle) if rising(middle) > 0 else (middle, high)
    return high


def differential_restraint(stage: TransformerDifferentialSettings, windings: Sequence[complex]) -> float:
    """Ir of one phase, from its matched currents in per unit."""
    total, largest = sum(map(abs, windings)), max(windings, key=abs)
    if stage.style == "micom" and len(windings) == 2:
        return abs(windings[0] - windings[1]) / 2
    if stage.style == "ziv":
        return (total - abs(sum(windings))) / 2
    if stage.style == "abb":
        return math.sqrt(max(-(largest * (sum(windings) - largest).conjugate()).real, 0))
    return abs(largest) if stage.style == "sepam" else total / 2


def differential_threshold(
    stage: TransformerDifferentialSettings, base: float, windings: Sequence[complex]
) -> float:
    """The Id, in per unit, above which 87T operates. `base` is winding 1's reference current."""
    restraint, pickup, slope = differential_restraint(stage, windings), stage.pickup / base, stage.slope
    knee = (stage.knee or math.inf) / base
    if stage.style in ("abb", "sepam"):
        rest = abs(sum(windings) - max(windings, key=abs))
        threshold = math.inf if min(restraint, rest) > knee else max(pickup, slope * restraint)
    else:
        flat_up_to = 0.5 if stage.style == "ziv" else pickup / 2
        threshold = pickup + slope * max(restraint - flat_up_to, 0)
        threshold += ((stage.slope2 or 0) - slope) * max(restraint - knee, 0)
    return min(threshold, (stage.high_set or math.inf) / base)


def differential_pickup(
    stage: TransformerDifferentialSettings, base: float, through: float, windings: int = 2
) -> float:
    """The Id at which 87T picks up, with `through` leaving by one winding and the rest entering by winding 1."""

    def margin(i_d: float) -> float:
        return i_d - differential_threshold(stage, base, [through + i_d, -through, 0][:windings])

    return crossing(margin, 1e-4, 200)


def ref_threshold(
    stage: RestrictedEarthFaultSettings, base: float, phases: Sequence[complex], neutral: complex
) -> float:
    """The Id, in per unit, above which a biased 64REF operates. Currents are in per unit of `base`."""
    pickup = (stage.pickup or 0) / base
    if stage.principle == "residual":
        return pickup + 1.005 * abs(sum(phases))
    return ref_line(stage, base, (max(map(abs, phases)) + abs(neutral)) / 2)


def ref_line(stage: RestrictedEarthFaultSettings, base: float, restraint: float) -> float:
    """The threshold of the highest-phase and three-end principles, at a bias in per unit of `base`."""
    pickup = (stage.pickup or 0) / base
    return max(pickup, stage.slope * restraint) + (stage.slope2 - stage.slope) * max(
        restraint - stage.knee / base, 0
    )


def transformer_multiple(
    stage: TransformerDifferentialSettings, ratings: Ratings, currents: Callable[[int], Sequence[complex]]
) -> float:
    """Id over the threshold, in the highest phase. `currents` gives a winding's phases, in amperes."""
    plate, windings = transformer_of(ratings), []
    for n, connection in enumerate(plate.windings, 1):
        phases = [current / plate.rated_current(n) for current in currents(n)]
        reversed_coils = -1 if connection.clock % 4 else 1
        zero_sequence = reversed_coils * sum(phases) / 3 if n in stage.keep_zero_sequence else 0
        windings.append([phase + zero_sequence for phase in referred(phases, connection.clock)])
    return max(
        abs(sum(ends)) / differential_threshold(stage, plate.rated_current(1), ends)
        for ends in zip(*windings, strict=True)
    )


def three_end_multiple(stage: RestrictedEarthFaultSettings, base: float, ends: Sequence[complex]) -> float:
    """Of one phase, from its amperes at the three ends."""
    return abs(sum(ends)) / base / ref_line(stage, base, sum(map(abs, ends)) / 2 / base)


def machine_multiple(stage: MachineDifferentialSettings, ends: Sequence[complex]) -> float:
    """Of one phase of 87M or 87G, from its amperes at both ends."""
    return abs(sum(ends)) / max(stage.pickup, stage.slope * sum(map(abs, ends)) / 2)


def voltage_restraint(voltage: float) -> float:
    """The factor on the pickup of 51V, at a voltage in per unit."""
    return min(max((4 * voltage - 0.2) / 3, 0.2), 1.0)


def replica_time(stage: ThermalSettings, load: float, start: float, level: float) -> float:
    """The time in which 49 heats from `start` to `level`. `load` is the heat at which it would settle."""
    return stage.heating * math.log((load - start) / (load - level))


@dataclass(frozen=True)
class HotSpotModel:
    """The temperature that 49HS watches, by IEEE C57.91. Loads are in per unit."""

    stage: HotSpotSettings
    rated_current: float

    @classmethod
    def of(cls, stage: HotSpotSettings, ratings: Ratings) -> "HotSpotModel":
        return cls(stage, transformer_of(ratings).rated_current(stage.winding))

    def rises(self, load: float) -> tuple[float, float]:
        """The steady rises of the oil, and of the hot spot over it."""
        stage = self.stage
        losses = (load**2 * stage.loss_ratio + 1) / (stage.loss_ratio + 1)
        winding = stage.hot_spot_rise * load ** (2 * stage.winding_exponent)
        return stage.top_oil_rise * losses**stage.oil_exponent, winding * (stage.on == "hot-spot")

    def rises_after(self, load: float, time: float, start: Sequence[float] | None = None) -> list[float]:
        """From `start`, or else from the initial load."""
        stage = self.stage
        start = start or self.rises((stage.initial_load or 0.0) / self.rated_current)
        parts = zip(
            start, self.rises(load), (stage.oil_time_constant, stage.winding_time_constant), strict=True
        )
        return [final + (first - final) * math.exp(-time / tau) for first, final, tau in parts]

    def temperature(self, load: float, time: float, start: Sequence[float] | None = None) -> float:
        return self.stage.ambient + sum(self.rises_after(load, time, start))

    def time_to(self, level: float, load: float, start: Sequence[float] | None = None) -> float:
        return crossing(lambda time: self.temperature(load, time, start) - level, 0.0, 1e7)

    def steady_load(self, level: float) -> float:
        return crossing(lambda load: self.temperature(load, math.inf) - level, 1e-6, 1e3)
