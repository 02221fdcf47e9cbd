"""The signs by which a held REF element knows that its Id is a fault's. The less clear one is, the longer it must last."""

import cmath
import math

from firmware_models.elements.differential.security.external_fault import (
    AFTER_DC,
    AFTER_FAULT,
    ARMED,
    STUCK_MARGIN,
    STUCK_SHARE,
)
from firmware_models.elements.differential.security.rest import (
    clean_cycles,
    has_fallen,
    restless,
)
from firmware_models.elements.differential.security.wave_shape import distortion, is_lopsided, lobes
from firmware_models.elements.restricted_earth_fault.block import (
    DIRECTION,
    Currents,
    Measured,
    threshold,
)
from firmware_models.kernels.arrays import Fields
from firmware_models.kernels.compiler import inlined

CLEAN_SINE = 0.1
"""The distortion below which Id is a clean sine. A CT's error gets under it only while the CT is stuck in saturation."""
HEAVY_FAULT, HEAVY_LOBE, HEAVY_CYCLES = 8.0, 0.3, 1.5
"""A fault that saturates its own CT: its Id in pu, its smaller swing over its larger, and the cycles that it must last."""
IN_PHASE = 0.87
"""Id over the sum of the residual and the neutral, above which the neutral bears Id out: the two are within about 60°."""
STEEP = 1.5
"""Id over the bias, above which it is steep. A CT's error reaches that only when the CT gives almost nothing."""
EVEN_SLOPE, EVEN_CYCLES = 1.15, 6.0
"""An Id above this multiple of the bias, and of 1 pu, shows a fault if it is not lopsided for so many cycles."""
EVEN_SHARE, SETTLED_CYCLES = 0.8, 8.0
"""The same for an Id above this share of both the residual and the neutral, if that exceeds the pickup; and the cycles."""
STANDING_PICKUP, STANDING_THROUGH = 0.7, 0.3
"""The peak of a standing Id that is no sign of a fault: a share of the pickup, plus a share of the highest phase."""
EXPLAINED_SHARE, EXPLAINED_MISFIT, EXPLAINED_CYCLES = 0.9, 0.25, 2.0
"""An Id that follows the neutral's wave shows a fault: the least multiple of it, the misfit allowed, and the cycles."""
ROUGH_SINE = 0.35
"""The distortion that such an Id may have. Of inrush, a saturated CT can give nothing at all."""
BORNE_OUT_CYCLES, STEEP_RESTLESS_CYCLES, RESTLESS_CYCLES = 1.0, 2.0, 6.0
"""The further cycles that an Id with no rest must last: if the neutral bears it out, if it is steep, and otherwise."""
STEADY_SINE = 0.25
"""The distortion below which a neutral current that is not lopsided is steady. An over-fluxed limb gives more."""
STEADY_RESTLESS_CYCLES, STEADY_SETTLED_CYCLES = 7.0, 10.0
"""Beside a steady neutral current, the cycles with no rest, or settled, that show a fault even if a CT may be stuck."""
ALIKE_COSINE, ALIKE_NEUTRAL, ALIKE_CYCLES = 0.35, 0.2, 16.0
"""So does an Id at this cosine to a steady neutral current, which is this share of the highest phase, for so many cycles."""
LOSS_LEAD, LOSS_SECTOR = 115.0, 55.0
"""What a saturated neutral CT loses leads what it gives by this many degrees, give or take this many."""
_LOSS_TURNED_BACK = cmath.rect(1, -math.radians(LOSS_LEAD))
KEPT_SHARE, KEPT_CYCLES = 0.93, 1.5
"""A CT that recovers loses a shrinking sine. After a heavy jump or DC, a clean sine must keep this share for so long."""


@inlined
def shows_a_fault(
    measured: Measured, n: int, now: Currents, doubt: int, stage: Fields, state: Fields
) -> bool:
    """Each sign is counted at every sample, so none may be skipped."""
    is_auto, newest, detector = len(measured.other_end) > 0, n + measured.fit.per_cycle, measured.detector[n]
    is_steep = now.differential > STEEP * (now.highest_phase + now.neutral) / 2
    is_steep &= now.neutral > stage["pickup"]
    borne_out = doubt == 0 and not is_auto and now.differential > IN_PHASE * (now.residual + now.neutral)
    restless_cycles = STEEP_RESTLESS_CYCLES if is_steep else RESTLESS_CYCLES
    restless_for = _cycles_without_rest(measured, n, now, doubt != DIRECTION, stage, state)
    is_restless = restless_for > (BORNE_OUT_CYCLES if borne_out else restless_cycles)
    is_heavy = _is_heavy(measured, n, now, borne_out or (is_steep and not detector & AFTER_FAULT), state)
    misshapen = distortion(measured.samples, newest, measured.basis, now.differential / stage["per_unit"])
    may_be_stuck = _phase_may_be_stuck(detector, now, state) or _neutral_may_be_stuck(measured, n, now, state)
    is_settled = _has_settled(measured, n, now, stage, state)
    is_clean = _is_clean(measured, n, now, misshapen, may_be_stuck, stage, state)
    is_explained = not is_auto and _is_explained(measured, n, misshapen, state)
    has_persisted = not is_auto and _has_persisted(measured, n, now, stage, state)
    is_plain = not may_be_stuck and (is_settled or is_restless)
    return bool(is_heavy or is_clean or is_explained or has_persisted or is_plain)


@inlined
def _has_persisted(measured: Measured, n: int, now: Currents, stage: Fields, state: Fields) -> bool:
    """A neutral current with no offset is no inrush, and an earth fault outside gives no Id for so long."""
    per_cycle = measured.fit.per_cycle
    newest, amperes = n + per_cycle, now.neutral / stage["per_unit"]
    is_steady = now.neutral > stage["pickup"] and not is_lopsided(measured.neutral_samples, newest, per_cycle)
    is_steady = (
        is_steady and distortion(measured.neutral_samples, newest, measured.basis, amperes) < STEADY_SINE
    )
    is_alike = now.lead.real > ALIKE_COSINE and now.differential > EVEN_SHARE * now.neutral
    is_alike &= now.neutral > ALIKE_NEUTRAL * now.highest_phase
    state["steady_for"] = state["steady_for"] + 1 if is_steady else 0
    state["alike_for"] = state["alike_for"] + 1 if is_steady and is_alike else 0
    return bool(
        min(state["steady_for"], state["rest"]["faint_for"][0]) >= STEADY_RESTLESS_CYCLES * per_cycle
        or min(state["steady_for"], state["settled_for"]) >= STEADY_SETTLED_CYCLES * per_cycle
        or state["alike_for"] >= ALIKE_CYCLES * per_cycle
    )


@inlined
def _is_clean(
    measured: Measured,
    n: int,
    now: Currents,
    misshapen: float,
    may_be_stuck: bool,
    stage: Fields,
    state: Fields,
) -> bool:
    is_stressed = measured.detector[n] & (AFTER_DC | AFTER_FAULT) != 0
    has_shrunk = is_stressed and now.differential < KEPT_SHARE * state["clean_size"]
    least = STUCK_MARGIN * threshold((now.highest_phase + now.neutral) / 2, stage) * may_be_stuck
    counts = misshapen < CLEAN_SINE and now.differential >= least and not has_shrunk
    state["clean_for"] = state["clean_for"] + 1 if counts else 0
    state["clean_size"] = (
        max(state["clean_size"], now.differential) if state["clean_for"] > 1 else now.differential
    )
    cycles = clean_cycles(math.sqrt(2) * now.differential / stage["per_unit"], may_be_stuck, state["rest"])
    return bool(state["clean_for"] >= max(cycles, KEPT_CYCLES * is_stressed) * measured.fit.per_cycle)


@inlined
def _is_explained(measured: Measured, n: int, misshapen: float, state: Fields) -> bool:
    is_explained = misshapen < ROUGH_SINE and _follows_the_neutral(measured, n)
    state["explained_for"] = state["explained_for"] + 1 if is_explained else 0
    return bool(state["explained_for"] >= EXPLAINED_CYCLES * measured.fit.per_cycle)


@inlined
def _cycles_without_rest(
    measured: Measured, n: int, now: Currents, counts: bool, stage: Fields, state: Fields
) -> float:
    """Since Id was first found restless."""
    standing = (STANDING_PICKUP * stage["pickup"] + STANDING_THROUGH * now.highest_phase) / stage["per_unit"]
    found = restless(measured.samples, n + measured.fit.per_cycle, measured.fit, standing, state["rest"])
    state["restless_for"] = state["restless_for"] + 1 if found and counts else 0
    return float(state["restless_for"] / measured.fit.per_cycle)


@inlined
def _is_heavy(measured: Measured, n: int, now: Currents, counts: bool, state: Fields) -> bool:
    """Id has been large, and has swung both ways, for long."""
    per_cycle = measured.fit.per_cycle
    larger, smaller = lobes(measured.samples, n + per_cycle, per_cycle, 0)
    is_heavy = counts and now.differential > HEAVY_FAULT and smaller > HEAVY_LOBE * larger
    state["heavy_for"] = max(state["heavy_for"] + (1 if is_heavy else -1), 0)
    return bool(state["heavy_for"] >= HEAVY_CYCLES * per_cycle)


@inlined
def _phase_may_be_stuck(detector: int, now: Currents, state: Fields) -> bool:
    is_stressed = detector & AFTER_DC or (detector & AFTER_FAULT and has_fallen(state["rest"]))
    return bool(is_stressed and now.differential < STUCK_SHARE * now.highest_phase)


@inlined
def _neutral_may_be_stuck(measured: Measured, n: int, now: Currents, state: Fields) -> bool:
    """The neutral takes the offsets of three phases, and then its CT can lose most of a sine."""
    per_cycle = measured.fit.per_cycle
    has_passed = measured.detector[n] & ARMED != 0 or state["outside_for"] > 0
    is_its_loss = (now.lead * _LOSS_TURNED_BACK).real > math.cos(math.radians(LOSS_SECTOR))
    return has_passed and is_its_loss and is_lopsided(measured.neutral_samples, n + per_cycle, per_cycle)


@inlined
def _has_settled(measured: Measured, n: int, now: Currents, stage: Fields, state: Fields) -> bool:
    """Once the offset has gone, only a CT far too small has an error as large as its current."""
    per_cycle = measured.fit.per_cycle
    is_even = not is_lopsided(measured.samples, n + per_cycle, per_cycle)
    is_large = now.differential > EVEN_SHARE * max(now.neutral, now.residual)
    counts = is_even and is_large and now.neutral > stage["pickup"] and len(measured.other_end) == 0
    is_steep = now.differential > EVEN_SLOPE * max((now.highest_phase + now.neutral) / 2, 1.0)
    state["even_for"] = state["even_for"] + 1 if is_even and is_steep else 0
    state["settled_for"] = max(state["settled_for"] + (1 if counts else -1), 0)
    return bool(
        state["even_for"] >= EVEN_CYCLES * per_cycle or state["settled_for"] >= SETTLED_CYCLES * per_cycle
    )


@inlined
def _follows_the_neutral(measured: Measured, n: int) -> bool:
    """Over the last cycle, is Id the neutral's wave or a multiple of it, however distorted that is?"""
    differential = neutral = product = 0.0
    for row in range(n + 1, n + 1 + measured.fit.per_cycle):
        differential += measured.samples[row, 0] ** 2
        neutral += measured.neutral_samples[row, 0] ** 2
        product += measured.samples[row, 0] * measured.neutral_samples[row, 0]
    return (
        product > EXPLAINED_SHARE * neutral
        and product**2 > (1 - EXPLAINED_MISFIT**2) * differential * neutral
    )
