"""What the 2nd and 5th harmonics hold back, as in any transformer differential relay."""

import math

from firmware_models.elements.differential.security.block import (
    FIFTH,
    SECOND,
    Harmonics,
    Hold,
    Measured,
    highest_phase,
    size,
)
from firmware_models.kernels.arrays import Fields, Floats, Phasors
from firmware_models.kernels.compiler import inlined, kernel

OVER_EXCITATION_LIMIT = 4.0
"""The Id, in pu, above which odd harmonics block nothing. Over-excitation cannot draw it, but a saturated CT can."""


@inlined
def restrained(measured: Measured, multiple: Floats, n: int, stage: Fields, state: Fields) -> Hold:
    """The phases with Id below threshold + I2/k2 + I5/k5, the harmonic that weighs most, and its ratio.

    For a phase that has just passed this, the threshold is the one for dropping out.
    """
    hold, passed = Hold(0, SECOND, 0.0), 0
    for phase in range(3):
        second, fifth = size(measured.second[n, phase]), size(measured.fifth[n, phase])
        by_second = second / stage["second"] if stage["second_mode"] == Harmonics.RESTRAINT.value else 0.0
        by_fifth = fifth / stage["fifth"] if stage["fifth_mode"] == Harmonics.RESTRAINT.value else 0.0
        if by_second + by_fifth > 0 and multiple[n, phase] > stage["dropout"]:
            differential = measured.operate[n, phase]
            share = stage["dropout"] if state["passed_restraint"] >> phase & 1 else 1.0
            if differential < share * differential / multiple[n, phase] + by_second + by_fifth:
                reason, content = (SECOND, second) if by_second >= by_fifth else (FIFTH, fifth)
                hold = Hold(hold.phases | 1 << phase, reason, content / differential)
            else:
                passed |= 1 << phase
    state["passed_restraint"] = passed
    return hold


@inlined
def blocked(measured: Measured, n: int, beyond: int, stage: Fields, hold: Hold) -> Hold:
    """`hold`, and the phases that the 5th or the 2nd harmonic blocks."""
    operate = measured.operate
    if stage["fifth_mode"] != Harmonics.RESTRAINT.value and highest_phase(operate, n) < OVER_EXCITATION_LIMIT:
        phases, ratio = _blocked_by(measured.fifth, operate, n, beyond, stage["fifth"], stage["fifth_mode"])
        hold = Hold(hold.phases | phases, FIFTH, ratio) if phases else hold
    if stage["second_mode"] != Harmonics.RESTRAINT.value:
        phases, ratio = _blocked_by(
            measured.second, operate, n, beyond, stage["second"], stage["second_mode"]
        )
        hold = Hold(hold.phases | phases, SECOND, ratio) if phases else hold
    return hold


@kernel
def _blocked_by(
    harmonic: Phasors, operate: Floats, n: int, beyond: int, limit: float, mode: int
) -> tuple[int, float]:
    """The phases, among those `beyond` the threshold, that one harmonic blocks, and the ratio that does it."""
    blocked, highest, pooled_harmonic, pooled_fundamental = 0, 0.0, 0.0, 0.0
    for phase in range(3):
        content = size(harmonic[n, phase])
        pooled_harmonic += content**2
        pooled_fundamental += operate[n, phase] ** 2
        if beyond >> phase & 1 and content > limit * operate[n, phase]:
            blocked |= 1 << phase
            highest = max(highest, content / operate[n, phase])
    pooled = math.sqrt(pooled_harmonic / pooled_fundamental)
    if mode == Harmonics.POOLED.value and pooled > limit:
        return beyond, pooled
    if mode == Harmonics.ACROSS_PHASES.value and blocked:
        return beyond, highest
    return blocked, highest
