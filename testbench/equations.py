"""The published equations from which the test set takes its expected values. No kernel runs here."""

import cmath
import math
from collections.abc import Callable, Sequence

from firmware_models.elements.differential.transformer import TransformerDifferentialSettings
from firmware_models.elements.restricted_earth_fault.settings import RestrictedEarthFaultSettings

A = cmath.rect(1, math.tau / 3)


def crossing(rising: Callable[[float], float], low: float, high: float) -> float:
    """Where a function passes upwards through zero, by bisection, which a jump or an infinity does not upset."""
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (low, middle) if rising(middle) > 0 else (middle, high)
    return high


def referred(currents: Sequence[complex], clock: int) -> list[complex]:
    """Phase currents turned forward by a clock number, by symmetrical components, without zero sequence."""
    a, b, c = currents
    turn = cmath.rect(1, math.radians(30 * clock))
    positive, negative = (a + A * b + A**2 * c) / 3 * turn, (a + A**2 * b + A * c) / 3 / turn
    return [positive / A**n + negative * A**n for n in range(3)]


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
        threshold = pickup + slope * max(min(restraint, knee) - flat_up_to, 0)
        threshold += (stage.slope2 or 0) * max(restraint - knee, 0)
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
