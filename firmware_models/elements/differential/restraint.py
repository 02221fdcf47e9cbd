"""When a biased differential element is held back: harmonics, waveform gaps, and external faults."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from firmware_models.elements.differential.wave_shape import distortion, gap, surge
from firmware_models.kernels.arrays import Floats, Mask, Phasors, State, Status
from firmware_models.kernels.compiler import kernel
from firmware_models.status import HELD_SHIFT, REASON_SHIFT

HIGH_SET_DROPOUT = 0.95
OVER_EXCITATION_LIMIT = 4.0
"""Over-excitation cannot draw more than this, so above it a 5th harmonic comes from a saturated CT."""
SHORTEST_GAP = 0.09
"""Of a cycle."""
CLEAN_SINE = 0.1
"""The distortion below which an Id during an external fault is a new, internal one."""
_RELEASE_SHARE = 0.3  # of the harmonic limit, as distortion that still overrides a harmonic block
_SURGE = 1.6  # times the high set; a sine at the high set with 30 % of 2nd harmonic grows less
_ROUGH_SINE = 0.35
# Id / Ir during an external fault. A CT that an offset saturates gives a steep but one-sided Id.
_STIFF_SLOPE, _ONE_SIDED_SLOPE = 0.9, 1.75

SECOND, FIFTH, GAP, EXTERNAL = 1, 2, 3, 4
SETTLED = 8
"""Added to a reason after a full cycle, so that its event is repeated with a settled figure."""


class Harmonics(IntEnum):
    POOLED = 0
    PER_PHASE = 1
    ACROSS_PHASES = 2
    RESTRAINT = 3


class Security(NamedTuple):
    """A harmonic limit of infinity switches that harmonic off."""

    dropout: float
    second: float = math.inf
    fifth: float = math.inf
    second_mode: Harmonics = Harmonics.POOLED
    fifth_mode: Harmonics = Harmonics.POOLED
    gaps: bool = False
    external_faults: bool = True
    seal_in: bool = True


SECURITY = np.dtype([(name, "i8" if name.endswith("mode") else "f8") for name in Security._fields])
STATE = np.dtype(
    [(name, "i8") for name in ("released", "unrestrained", "held_for", "clean_for", "rough_for", "stiff_for")]
)


@kernel
def size(phasor: complex) -> float:
    return math.sqrt(phasor.real**2 + phasor.imag**2)


@kernel
def _harmonic_block(
    operate: Floats, harmonic: Phasors, n: int, beyond: int, limit: float, mode: int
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


@kernel
def _harmonic_restraint(
    operate: Floats, multiple: Floats, second: Phasors, fifth: Phasors, n: int, settings: State
) -> tuple[int, int, float]:
    """The phases with Id below threshold + I2/k2 + I5/k5, the harmonic that weighs most, and its ratio."""
    stage, restrained, reason, ratio = settings[0], 0, SECOND, 0.0
    for phase in range(3):
        by_second = by_fifth = 0.0
        if stage["second_mode"] == Harmonics.RESTRAINT.value:
            by_second = size(second[n, phase]) / stage["second"]
        if stage["fifth_mode"] == Harmonics.RESTRAINT.value:
            by_fifth = size(fifth[n, phase]) / stage["fifth"]
        if by_second + by_fifth > 0 and multiple[n, phase] > stage["dropout"]:
            threshold = operate[n, phase] / multiple[n, phase]
            if operate[n, phase] < threshold + by_second + by_fifth:
                restrained |= 1 << phase
                reason = SECOND if by_second >= by_fifth else FIFTH
                ratio = size(second[n, phase] if reason == SECOND else fifth[n, phase]) / operate[n, phase]
    return restrained, reason, ratio


@kernel
def _has_evolved(states: State, misshapen: float, unblocked: bool, slope: float, per_cycle: int) -> bool:
    """Has an external fault become an internal one? The less clear the evidence, the longer it must last."""
    state = states[0]
    state["clean_for"] = state["clean_for"] + 1 if misshapen < CLEAN_SINE else 0
    state["rough_for"] = state["rough_for"] + 1 if unblocked and misshapen < _ROUGH_SINE else 0
    stiff = unblocked and slope > (_STIFF_SLOPE if misshapen < 1 else _ONE_SIDED_SLOPE)
    state["stiff_for"] = max(state["stiff_for"] + (1 if stiff else -1), 0)
    clean, stiff_for, rough = state["clean_for"], state["stiff_for"], state["rough_for"]
    return bool(clean >= per_cycle // 2 or stiff_for >= per_cycle * 3 // 2 or rough >= 2 * per_cycle)


@kernel
def hold_back(
    operate: Floats,
    restraint: Floats,
    second: Phasors,
    fifth: Phasors,
    samples: Floats,
    armed: Mask,
    basis: Floats,
    high_set: float,
    settings: State,
    states: State,
    multiple: Floats,
    held: Status,
    figure: Floats,
) -> None:
    """Say which phases are held back and why, and raise `multiple` where the high set operates."""
    stage, state = settings[0], states[0]
    per_cycle, dropout = len(samples) - len(operate), stage["dropout"]
    for n in range(len(operate)):
        largest = max(operate[n, 0], operate[n, 1], operate[n, 2])
        if (
            max(multiple[n, 0], multiple[n, 1], multiple[n, 2]) <= dropout
            and largest < HIGH_SET_DROPOUT * high_set
        ):
            state["released"] = state["unrestrained"] = state["held_for"] = 0
            state["clean_for"] = state["rough_for"] = state["stiff_for"] = 0
            continue
        newest, is_armed = n + per_cycle, len(armed) > 0 and armed[n]
        beyond = unrestrained = operating = 0
        slope = 0.0
        for phase in range(3):
            bit, differential = 1 << phase, operate[n, phase]
            over_high_set = differential > high_set * (
                HIGH_SET_DROPOUT if state["unrestrained"] & bit else 1.0
            )
            if over_high_set or (
                stage["gaps"] and surge(samples, newest, per_cycle, phase) > _SURGE * high_set
            ):
                unrestrained |= bit
                multiple[n, phase] = max(multiple[n, phase], differential / high_set, 1.000001)
            beyond |= bit if multiple[n, phase] > dropout else 0
            operating |= bit if multiple[n, phase] > 1 else 0
            slope = differential / restraint[n, phase] if differential == largest else slope
        state["unrestrained"] = unrestrained

        restrained, reason, figure[n] = _harmonic_restraint(operate, multiple, second, fifth, n, settings)
        blocked = restrained
        if stage["fifth_mode"] != Harmonics.RESTRAINT.value and largest < OVER_EXCITATION_LIMIT:
            phases, ratio = _harmonic_block(operate, fifth, n, beyond, stage["fifth"], stage["fifth_mode"])
            if phases:
                blocked, reason, figure[n] = blocked | phases, FIFTH, ratio
        if stage["second_mode"] != Harmonics.RESTRAINT.value:
            phases, ratio = _harmonic_block(operate, second, n, beyond, stage["second"], stage["second_mode"])
            if phases:
                blocked, reason, figure[n] = blocked | phases, SECOND, ratio
        misshapen = distortion(samples, newest, basis, largest) if stage["gaps"] or is_armed else 1.0
        if stage["gaps"] and misshapen < _RELEASE_SHARE * min(stage["second"], stage["fifth"], 0.15):
            blocked = restrained
        elif stage["gaps"] and blocked != beyond:
            flat_share = gap(samples, newest, per_cycle)
            if flat_share >= SHORTEST_GAP:
                blocked, reason, figure[n] = beyond, GAP, flat_share
        blocked &= ~unrestrained
        if is_armed and not _has_evolved(states, misshapen, blocked != beyond, slope, per_cycle):
            blocked, reason, figure[n] = beyond, EXTERNAL, misshapen

        if stage["seal_in"]:  # the harmonics of an interrupted fault must not make the trip chatter
            blocked &= ~state["released"]
            state["released"] = (state["released"] & beyond) | (operating & ~blocked)
        state["held_for"] = state["held_for"] + 1 if blocked else 0
        settled = SETTLED if state["held_for"] > per_cycle * 5 // 4 else 0
        held[n] = blocked << HELD_SHIFT | (reason | settled) << REASON_SHIFT
