"""When a biased differential element is held back: harmonics, waveform gaps, and external faults."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from firmware_models.elements.differential.wave_shape import ONE_SIDED, distortion, gap, surge
from firmware_models.kernels.arrays import Fields, Floats, Mask, Phasors, State, Status
from firmware_models.kernels.compiler import inlined, kernel
from firmware_models.status import HELD_SHIFT, REASON_SHIFT

HIGH_SET_DROPOUT = 0.95
OVER_EXCITATION_LIMIT = 4.0
"""Over-excitation cannot draw more than this, so above it a 5th harmonic comes from a saturated CT."""
SHORTEST_GAP = 0.09
"""Of a cycle. A sine is flat for less around its crests."""
CLEAN_SINE = 0.1
"""The distortion below which an Id during an external fault is a new, internal one."""
_RELEASE_SHARE = 0.3  # of the harmonic limit, as distortion that still overrides a harmonic block
_USUAL_LIMIT = 0.15  # a harmonic limit above this does not make that override any bolder
_SURGE = 1.6  # times the high set; a sine at the high set with 30 % of 2nd harmonic grows less
_ROUGH_SINE = 0.35  # the distortion of an internal fault behind a CT that the external one left saturated
# Id / Ir during an external fault. A CT that an offset saturates gives a steep but one-sided Id.
_STIFF_SLOPE, _ONE_SIDED_SLOPE = 0.9, 1.75
# For how many cycles each sign of an evolved fault must last: the less clear, the longer.
_CLEAN_CYCLES, _STIFF_CYCLES, _ROUGH_CYCLES = 0.5, 1.5, 2.0
_SETTLING_CYCLES = 1.25  # by then the Fourier window holds the event alone
_JUST_OVER = 1.000001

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


class Measured(NamedTuple):
    """One block, as [sample, phase] in per unit."""

    operate: Floats
    restraint: Floats
    second: Phasors
    fifth: Phasors
    samples: Floats
    """Of Id, with the cycle before the block."""
    armed: Mask
    """Where the external-fault detector is; empty if there is none."""
    basis: Floats


class Decided(NamedTuple):
    multiple: Floats
    """Of the threshold."""
    held: Status
    figure: Floats
    """The value that the reason rests on."""


class Hold(NamedTuple):
    phases: int
    """A bit for each."""
    reason: int
    figure: float


@kernel
def hold_back(measured: Measured, high_set: float, settings: State, states: State, out: Decided) -> None:
    """Say which phases are held back and why, and raise the multiple where the high set operates."""
    stage, state = settings[0], states[0]
    per_cycle = len(measured.samples) - len(measured.operate)
    for n in range(len(measured.operate)):
        largest = _highest(measured.operate, n)
        if _highest(out.multiple, n) <= stage["dropout"] and largest < HIGH_SET_DROPOUT * high_set:
            _come_to_rest(state)
            continue
        unrestrained = _over_high_set(measured, n, high_set, stage, state, out.multiple)
        beyond, operating = _above(out.multiple, n, stage["dropout"]), _above(out.multiple, n, 1.0)
        is_armed = len(measured.armed) > 0 and measured.armed[n]
        misshapen = ONE_SIDED
        if stage["gaps"] or is_armed:
            misshapen = distortion(measured.samples, n + per_cycle, measured.basis, largest)

        hold = _by_inrush(measured, out.multiple, n, beyond, misshapen, stage)
        hold = Hold(hold.phases & ~unrestrained, hold.reason, hold.figure)
        if is_armed and not _has_evolved(
            state, misshapen, hold.phases != beyond, _slope(measured, n), per_cycle
        ):
            hold = Hold(beyond, EXTERNAL, misshapen)
        held = _not_sealed_in(hold.phases, beyond, operating, state) if stage["seal_in"] else hold.phases

        state["held_for"] = state["held_for"] + 1 if held else 0
        settled = SETTLED if state["held_for"] > _SETTLING_CYCLES * per_cycle else 0
        out.held[n], out.figure[n] = held << HELD_SHIFT | (hold.reason | settled) << REASON_SHIFT, hold.figure


@inlined
def size(phasor: complex) -> float:
    return math.sqrt(phasor.real**2 + phasor.imag**2)


@inlined
def _highest(values: Floats, n: int) -> float:
    return float(max(values[n, 0], values[n, 1], values[n, 2]))


@inlined
def _above(values: Floats, n: int, level: float) -> int:
    """A bit for each phase above `level`."""
    return int((values[n, 0] > level) + 2 * (values[n, 1] > level) + 4 * (values[n, 2] > level))


@inlined
def _come_to_rest(state: Fields) -> None:
    state["released"] = state["unrestrained"] = state["held_for"] = 0
    state["clean_for"] = state["rough_for"] = state["stiff_for"] = 0


@inlined
def _over_high_set(
    measured: Measured, n: int, high_set: float, stage: Fields, state: Fields, multiple: Floats
) -> int:
    """The phases that no harmonic can hold: over the high set, or rising faster than any inrush."""
    per_cycle, phases = len(measured.samples) - len(measured.operate), 0
    for phase in range(3):
        differential = measured.operate[n, phase]
        level = high_set * (HIGH_SET_DROPOUT if state["unrestrained"] >> phase & 1 else 1.0)
        if differential > level or (
            stage["gaps"] and surge(measured.samples, n + per_cycle, per_cycle, phase) > _SURGE * high_set
        ):
            phases |= 1 << phase
            multiple[n, phase] = max(multiple[n, phase], differential / high_set, _JUST_OVER)
    state["unrestrained"] = phases
    return phases


@inlined
def _by_inrush(
    measured: Measured, multiple: Floats, n: int, beyond: int, misshapen: float, stage: Fields
) -> Hold:
    """What the harmonics and the gap hold. A clean sine overrides blocking, but not restraint."""
    restrained = _harmonic_restraint(measured, multiple, n, stage)
    hold = _harmonic_blocking(measured, n, beyond, stage, restrained)
    if not stage["gaps"]:
        return hold
    if misshapen < _RELEASE_SHARE * min(stage["second"], stage["fifth"], _USUAL_LIMIT):
        return Hold(restrained.phases, hold.reason, hold.figure)
    if hold.phases != beyond:
        per_cycle = len(measured.samples) - len(measured.operate)
        flat_share = gap(measured.samples, n + per_cycle, per_cycle)
        if flat_share >= SHORTEST_GAP:
            return Hold(beyond, GAP, flat_share)
    return hold


@inlined
def _harmonic_restraint(measured: Measured, multiple: Floats, n: int, stage: Fields) -> Hold:
    """The phases with Id below threshold + I2/k2 + I5/k5, the harmonic that weighs most, and its ratio."""
    hold = Hold(0, SECOND, 0.0)
    for phase in range(3):
        second, fifth = size(measured.second[n, phase]), size(measured.fifth[n, phase])
        by_second = second / stage["second"] if stage["second_mode"] == Harmonics.RESTRAINT.value else 0.0
        by_fifth = fifth / stage["fifth"] if stage["fifth_mode"] == Harmonics.RESTRAINT.value else 0.0
        if by_second + by_fifth > 0 and multiple[n, phase] > stage["dropout"]:
            differential = measured.operate[n, phase]
            if differential < differential / multiple[n, phase] + by_second + by_fifth:
                reason, content = (SECOND, second) if by_second >= by_fifth else (FIFTH, fifth)
                hold = Hold(hold.phases | 1 << phase, reason, content / differential)
    return hold


@inlined
def _harmonic_blocking(measured: Measured, n: int, beyond: int, stage: Fields, hold: Hold) -> Hold:
    """`hold`, and the phases that the 5th or the 2nd harmonic blocks."""
    operate = measured.operate
    if stage["fifth_mode"] != Harmonics.RESTRAINT.value and _highest(operate, n) < OVER_EXCITATION_LIMIT:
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


@inlined
def _slope(measured: Measured, n: int) -> float:
    """Id / Ir in the phase with the largest Id."""
    largest, slope = _highest(measured.operate, n), 0.0
    for phase in range(3):
        if measured.operate[n, phase] == largest:
            slope = largest / measured.restraint[n, phase]
    return slope


@inlined
def _has_evolved(state: Fields, misshapen: float, unblocked: bool, slope: float, per_cycle: int) -> bool:
    """Has an external fault become an internal one?"""
    state["clean_for"] = state["clean_for"] + 1 if misshapen < CLEAN_SINE else 0
    state["rough_for"] = state["rough_for"] + 1 if unblocked and misshapen < _ROUGH_SINE else 0
    stiff = unblocked and slope > (_STIFF_SLOPE if misshapen < ONE_SIDED else _ONE_SIDED_SLOPE)
    state["stiff_for"] = max(state["stiff_for"] + (1 if stiff else -1), 0)
    return bool(
        state["clean_for"] >= _CLEAN_CYCLES * per_cycle
        or state["stiff_for"] >= _STIFF_CYCLES * per_cycle
        or state["rough_for"] >= _ROUGH_CYCLES * per_cycle
    )


@inlined
def _not_sealed_in(held: int, beyond: int, operating: int, state: Fields) -> int:
    """A phase that has operated stays free, so that the harmonics of an interrupted fault make no chatter."""
    held &= ~int(state["released"])
    state["released"] = (state["released"] & beyond) | (operating & ~held)
    return held
