"""Is Id the current of the transformer's own saturated core? The harmonics say so first, and the wave's shape last.

Harmonics alone hold a fault for as long as a core or a CT is saturated beside it, and miss the inrush and the
over-excitation that have few of them. The shape overrides harmonic blocking either way, but not harmonic restraint.
"""

import math

from firmware_models.elements.differential.security.block import (
    FILLING,
    GAP,
    ODD,
    REST,
    Harmonics,
    Hold,
    Measured,
    Shape,
    Tables,
    highest_phase,
    is_leading,
)
from firmware_models.elements.differential.security.harmonics import (
    OVER_EXCITATION_LIMIT,
    blocked,
    restrained,
)
from firmware_models.elements.differential.security.rest import latest_peak
from firmware_models.elements.differential.security.wave_shape import (
    Spectrum,
    gap,
    is_lopsided,
    lobes,
    spectrum,
)
from firmware_models.kernels.arrays import Fields, Floats
from firmware_models.kernels.compiler import inlined

SHORTEST_GAP = 0.09
"""The share of a cycle for which a one-sided wave must be flat, to be held as inrush. A sine's crests are shorter."""
RELEASE_SHARE = 0.3
"""A wave whose distortion is below this share of the lower harmonic setting trips without waiting for the harmonics."""
USUAL_LIMIT = 0.15
"""A harmonic setting above this counts as this much in that rule."""
EMPTY_SHARE = 0.05
"""In its first cycle, Id has not filled the window while the sample before it is below this share of its peak."""
CORNERS, CORNERS_CYCLES = 0.05, 1.1
"""The 6th to 8th harmonics over the 2nd, and the cycles that they must last, before the shape may release a
phase. Saturation gives them in every cycle, and a test set only in the cycle after a step.
"""
FIFTH_LEAKAGE = 0.2
"""The share of the 5th that they must exceed too. So much of it reads as 6th while the frequency is 3 % off."""
MOST_SECOND, MOST_SECOND_CYCLES = 0.6, 0.25
"""The 2nd harmonic that a fault's sine leaves of inrush's at most, and the cycles that it must stay below that."""
BIPOLAR = 0.75
"""A phase that peaks above this share of the high set in both directions is released. Inrush cannot."""
BALANCED, ONE_PHASE = 0.75, 0.55
"""The smallest Id over the largest: above the first it is balanced, and below the second it is a fault's."""
OTHER_ODD_WEIGHT = 2.0
"""How many times the other odd harmonics count beside the 5th, in a balanced Id. A three-phase fault has none."""
OFFSET_FIFTH, OFFSET_THIRD = 0.5, 0.4
"""A sudden rise of voltage also offsets the flux. Under a larger 2nd, a balanced Id is held by this share of the 5th's
setting, if its 3rd is below this share of its 5th.
"""
ONE_LIMB_ODD = 2.0
"""Odd harmonics above so many times the 5th's setting hold an Id with no rest, if single limbs can be over-fluxed."""
ONE_LIMB_CURRENT, ONE_LIMB_CYCLES = 1.0, 6.0
"""An Id of so many pu on one limb, not lopsided for so many cycles, is released. Only a fault over-fluxes one so far."""
LASTING_CYCLES = 2.0
"""The cycles of holding after which only the shape releases Id. A saturated CT thins inrush's harmonics."""
SMOOTH_SINE, SMOOTH_CYCLES = 0.1, 2.0
"""An Id that is not lopsided ends that hold, once its distortion has been below this for so many cycles."""


@inlined
def by_saturation(
    measured: Measured,
    tables: Tables,
    multiple: Floats,
    n: int,
    beyond: int,
    shape: Shape,
    stage: Fields,
    state: Fields,
) -> Hold:
    """Which of the phases `beyond` the threshold inrush or over-excitation holds."""
    by_restraint = restrained(measured, multiple, n, stage, state)
    hold = blocked(measured, n, beyond, stage, by_restraint)
    if hold.phases != beyond and _is_filling(measured, n, stage, state):
        hold = Hold(beyond, hold.reason if hold.phases else state["reason"] or FILLING, hold.figure)
    if not stage["gaps"]:
        return hold
    state["smooth_for"] = state["smooth_for"] + 1 if shape.distortion < SMOOTH_SINE else 0
    released = Hold(by_restraint.phases, hold.reason, hold.figure)
    if shape.distortion < RELEASE_SHARE * min(stage["second"], stage["fifth"], USUAL_LIMIT):
        return released
    content = spectrum(measured.samples, n + measured.per_cycle, tables.turns)
    is_real = _has_corners(content, measured.per_cycle, state) or shape.through_fault
    if _is_one_limb(measured, n, state) and is_real:
        return released
    if shape.sine_in_winding and state["had_corners"]:
        return released  # even if the fault over-fluxes the core, or the pulses dwarf it
    if _is_over_excited(measured, n, content, stage["fifth"], shape.restless != 0):
        by_phase = stage["fifth_mode"] == Harmonics.PER_PHASE.value and content.fifth > stage["fifth"]
        is_held = hold.phases == beyond or by_phase
        return hold if is_held else Hold(beyond, ODD, math.hypot(content.fifth, content.other_odd))
    if is_real and (shape.restless or shape.sine_in_gaps or _is_bipolar(measured, n, stage["high_set"])):
        return released
    if hold.phases != beyond and not shape.restless:
        flat_share = gap(measured.samples, n + measured.per_cycle, measured.per_cycle)
        if len(measured.limbs):  # the pulses of three limbs can add up to a sine
            flat_share = max(flat_share, gap(measured.limbs, n + measured.per_cycle, measured.per_cycle))
        if flat_share >= SHORTEST_GAP:
            return Hold(beyond, GAP, flat_share)
        has_lasted = state["held_for"] > LASTING_CYCLES * measured.per_cycle and len(tables.fit.gap) > 0
        if has_lasted and not _is_smooth_and_even(measured, n, state):
            return Hold(beyond, REST, math.nan)
    return hold


@inlined
def _is_filling(measured: Measured, n: int, stage: Fields, state: Fields) -> bool:
    """Until Id fills the Fourier window, its harmonics can read lower than they are."""
    per_cycle, oldest = measured.per_cycle, max(measured.per_cycle // 32, 1)
    if state["beyond_for"] > per_cycle or math.isinf(min(stage["second"], stage["fifth"])):
        return False
    peak = latest_peak(measured.samples, n + per_cycle, per_cycle)
    return latest_peak(measured.samples, n + oldest - 1, oldest) < EMPTY_SHARE * peak


@inlined
def _is_over_excited(measured: Measured, n: int, content: Spectrum, limit: float, is_restless: bool) -> bool:
    """A core that saturates in both half cycles has no rest, and without a delta it has little 5th harmonic."""
    operate, odd = measured.operate, math.hypot(content.fifth, content.other_odd)
    largest, smallest = highest_phase(operate, n), min(operate[n, 0], operate[n, 1], operate[n, 2])
    if largest >= OVER_EXCITATION_LIMIT:
        return False
    if smallest > BALANCED * largest:
        if odd < content.second:
            return content.fifth > OFFSET_FIFTH * limit and content.third < OFFSET_THIRD * content.fifth
        return math.hypot(content.fifth, OTHER_ODD_WEIGHT * content.other_odd) > limit
    if odd < content.second:
        return False
    if not is_restless:
        return odd > limit
    if len(measured.limbs) == 0 and smallest < ONE_PHASE * largest:
        return False  # only through an earthed star with no delta can the system over-flux single limbs
    return content.fifth > limit or odd > ONE_LIMB_ODD * limit


@inlined
def _is_one_limb(measured: Measured, n: int, state: Fields) -> bool:
    """Unless the star is earthed and there is no delta: then an earth fault outside can do it too."""
    operate, per_cycle = measured.operate, measured.per_cycle
    largest, smallest = highest_phase(operate, n), min(operate[n, 0], operate[n, 1], operate[n, 2])
    is_large = len(measured.limbs) == 0 and largest > ONE_LIMB_CURRENT and smallest < ONE_PHASE * largest
    is_even = is_large and not is_lopsided(measured.samples, n + per_cycle, per_cycle)
    state["one_limb_for"] = state["one_limb_for"] + 1 if is_even else 0
    return bool(state["one_limb_for"] >= ONE_LIMB_CYCLES * per_cycle)


@inlined
def _has_corners(content: Spectrum, per_cycle: int, state: Fields) -> bool:
    """A sum of a few harmonics has no rest either, yet must be blocked at the set share."""
    has_them = content.high > max(CORNERS * content.second, FIFTH_LEAKAGE * content.fifth)
    state["corners_for"] = state["corners_for"] + 1 if has_them else 0
    state["diluted_for"] = state["diluted_for"] + 1 if content.second < MOST_SECOND else 0
    have_lasted = state["corners_for"] > CORNERS_CYCLES * per_cycle
    state["had_corners"] |= have_lasted
    return bool(have_lasted and state["diluted_for"] > MOST_SECOND_CYCLES * per_cycle)


@inlined
def _is_smooth_and_even(measured: Measured, n: int, state: Fields) -> bool:
    """A small fault with the system's odd harmonics may seem to rest. Saturation is rougher, or lopsided."""
    per_cycle = measured.per_cycle
    return bool(
        state["smooth_for"] > SMOOTH_CYCLES * per_cycle
        and not is_lopsided(measured.samples, n + per_cycle, per_cycle)
    )


@inlined
def _is_bipolar(measured: Measured, n: int, high_set: float) -> bool:
    for phase in range(3):
        _, smaller = lobes(measured.samples, n + measured.per_cycle, measured.per_cycle, phase)
        if is_leading(measured, n, phase) and smaller > BIPOLAR * high_set:
            return True
    return False
