"""After an external fault, Id is taken for a CT's error until it shows that the fault has moved into the zone.

The less clear the sign, the longer it must last. A slope is Id over half the sum of the currents.
"""

import math

from firmware_models.elements.differential.security.block import (
    EXTERNAL,
    ODD,
    Hold,
    Measured,
    Shape,
    Tables,
    highest_phase,
    is_leading,
    other_windings,
    slope,
    through_current,
)
from firmware_models.elements.differential.security.external_fault import AFTER_DC, AFTER_FAULT, STUCK_SHARE
from firmware_models.elements.differential.security.rest import (
    STILL_WINDOW,
    clean_cycles,
    has_fallen,
    latest_peak,
)
from firmware_models.elements.differential.security.wave_shape import is_lopsided, lobes
from firmware_models.kernels.arrays import Fields
from firmware_models.kernels.compiler import inlined

CLEAN_SINE = 0.1
"""The distortion below which Id is a clean sine. A CT's error gets under it only while the CT is stuck in saturation."""
STEEP, STEEP_CYCLES = 1.2, 0.25
"""A slope that shows a fault if Id has no rest, and the cycles that it must last. Only a CT far too small gives it."""
STIFF, STIFF_CYCLES = 1.0, 0.5
"""A lower slope that does the same, and the cycles that it must last."""
RESTLESS_CYCLES = 4.0
"""The cycles that Id must last with no rest at any slope, while a fault's current passes through."""
ROUGH_SINE, ROUGH_CYCLES = 0.2, 3.0
"""The distortion of a small fault behind a CT that is still saturated, and the cycles that it must last with no rest."""
LOAD_CYCLES = 2.0
"""The cycles that Id must last with no rest, where only load passes through and the harmonics have let it go."""
EVEN_CYCLES = 4.0
"""The cycles for which an Id above the lower of those slopes must not be lopsided, whatever its rests."""
LOST_LOAD, LOST_SHARE = 1.0, 4.0
"""After a heavy jump, an Id that has fallen below so many pu, and so many times the other windings' current, is held."""
SWINGING_SLOPE, SWINGING_CYCLES = 1.4, 0.75
"""The slope of an Id that swings both ways, and the cycles that it must last. An offset saturates a CT one way only."""
SWINGING_LOBE = 0.2
"""The least share of the larger swing that the smaller must have."""
SWINGING_CURRENT = 2.0
"""The least Id, in pu, for such a swing. The tails of two CTs can add up to a smaller one."""
PASSING_ID, PASSING_CURRENT = 0.1, 0.6
"""No swing counts for a cycle after Id has rested below this share of its peak, with this share of it in a winding.
The errors of two CTs can swing both ways, but the fault outside passes through between them.
"""


@inlined
def after_external_fault(
    measured: Measured,
    tables: Tables,
    n: int,
    beyond: int,
    shape: Shape,
    hold: Hold,
    stage: Fields,
    state: Fields,
) -> Hold:
    """`hold` is what inrush and over-excitation hold of the phases `beyond` the threshold."""
    has_evolved = _has_evolved(measured, n, shape, beyond & ~hold.phases, stage["gaps"] != 0, state)
    has_evolved &= shape.through_fault or not _may_be_lost_load(measured, n, state)
    has_passed = _has_passed_through(measured, tables, n, state)
    swings = _swings_both_ways(measured, n, beyond, state) and not has_passed
    if swings and shape.through_fault and hold.reason != ODD:
        return Hold(0, hold.reason, hold.figure)
    return hold if has_evolved or swings else Hold(beyond, EXTERNAL, shape.distortion)


@inlined
def _has_evolved(
    measured: Measured, n: int, shape: Shape, free: int, has_harmonics: bool, state: Fields
) -> bool:
    """`free` are the phases that nothing else holds."""
    steepest, is_stiff, per_cycle = 0.0, False, measured.per_cycle
    for phase in range(3):
        is_stiff |= (
            bool(free >> phase & 1) and is_leading(measured, n, phase) and slope(measured, n, phase) > STIFF
        )
        if (shape.restless & free) >> phase & 1:
            steepest = max(steepest, slope(measured, n, phase))
    is_rough = steepest > 0 and (shape.distortion < ROUGH_SINE or not shape.through_fault)
    rough_cycles = ROUGH_CYCLES if shape.through_fault or not has_harmonics else LOAD_CYCLES
    state["clean_for"] = state["clean_for"] + 1 if shape.distortion < CLEAN_SINE else 0
    state["steep_for"] = state["steep_for"] + 1 if steepest > STEEP else 0
    state["stiff_for"] = state["stiff_for"] + 1 if steepest > STIFF else 0
    state["rough_for"] = state["rough_for"] + 1 if is_rough else 0
    state["restless_for"] = state["restless_for"] + 1 if steepest > 0 and shape.through_fault else 0
    is_even = is_stiff and not is_lopsided(measured.samples, n + per_cycle, per_cycle)
    state["even_for"] = state["even_for"] + 1 if is_even else 0
    may_be_stuck = _may_be_stuck(measured, n)
    peak = math.sqrt(2) * highest_phase(measured.operate, n)
    return bool(
        state["clean_for"] >= clean_cycles(peak, may_be_stuck, state["phases"]) * per_cycle
        or state["steep_for"] >= STEEP_CYCLES * per_cycle
        or state["stiff_for"] >= STIFF_CYCLES * per_cycle
        or state["rough_for"] >= rough_cycles * per_cycle
        or state["restless_for"] >= RESTLESS_CYCLES * per_cycle
        or state["even_for"] >= EVEN_CYCLES * per_cycle
        or shape.sine_in_gaps
    )


@inlined
def _may_be_lost_load(measured: Measured, n: int, state: Fields) -> bool:
    """A CT that a fault has left in saturation can give almost nothing of the load, in any shape."""
    largest = highest_phase(measured.operate, n)
    is_load = largest < min(LOST_LOAD, LOST_SHARE * other_windings(measured, n))
    return bool(measured.detector[n] & AFTER_FAULT and is_load and has_fallen(state["phases"]))


@inlined
def _may_be_stuck(measured: Measured, n: int) -> bool:
    is_small = highest_phase(measured.operate, n) < STUCK_SHARE * through_current(measured, n)
    return bool(measured.detector[n] & AFTER_DC and is_small)


@inlined
def _swings_both_ways(measured: Measured, n: int, beyond: int, state: Fields) -> bool:
    swings = False
    for phase in range(3):
        is_large = beyond >> phase & 1 and measured.operate[n, phase] > SWINGING_CURRENT
        if is_large and is_leading(measured, n, phase) and slope(measured, n, phase) > SWINGING_SLOPE:
            larger, smaller = lobes(measured.samples, n + measured.per_cycle, measured.per_cycle, phase)
            swings |= smaller > SWINGING_LOBE * larger
    state["swinging_for"] = state["swinging_for"] + 1 if swings else 0
    return bool(state["swinging_for"] >= SWINGING_CYCLES * measured.per_cycle)


@inlined
def _has_passed_through(measured: Measured, tables: Tables, n: int, state: Fields) -> bool:
    newest, peak, passing = n + measured.per_cycle, state["phases"]["latest_peak"], 0.0
    if (
        latest_peak(measured.samples, newest, math.ceil(STILL_WINDOW * measured.per_cycle))
        < PASSING_ID * peak
    ):
        for winding, per_unit in enumerate(tables.windings.per_unit):
            if len(measured.own[winding]):
                passing = max(passing, per_unit * latest_peak(measured.own[winding], newest, 1))
    is_passing = passing > PASSING_CURRENT * peak
    state["passing_for"] = measured.per_cycle if is_passing else max(state["passing_for"] - 1, 0)
    return bool(state["passing_for"] > 0)
