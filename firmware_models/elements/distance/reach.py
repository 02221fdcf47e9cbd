"""How far inside a distance zone the faulted loop is, as a multiple: 1 is on the boundary.

    mho:            Re[(Zreach·I − V)·conj(Vpol)] > 0
    quadrilateral:  below a reactance line through Zreach, between two blinders, and in the direction of Vpol/I

Vpol is the positive-sequence voltage, with a memory. The reactance line follows the current that the fault adds, so
load and fault resistance together do not pull a fault beyond the reach into the zone.
"""

import cmath
import math

import numpy as np

from firmware_models.elements.distance.loops import (
    Loop,
    Phasors,
    across,
    along,
    loop_current,
    ratio,
    sequence,
    set_of,
    size,
)
from firmware_models.kernels.arrays import Fields
from firmware_models.kernels.compiler import inlined

FORWARD_MIDDLE, FORWARD_SECTOR = 50.0, 70.0
"""Degrees: a quadrilateral's current must lag Vpol by the first, give or take the second."""
ADDED_SHARE = 0.3
"""Of the loop's current. If a three-phase fault adds less, the reactance line follows the whole current."""
STEEPEST_TILT = 60.0
"""Degrees. The same holds if the added current is further than this from the loop's."""
REVERSE_SHARE = 0.5
"""Of the line. V2/I2 is minus the source for a fault in front, and more than the line for one behind."""
LARGEST_MULTIPLE = 100.0
_MIDDLE = cmath.rect(1, math.radians(FORWARD_MIDDLE))

SETTING = np.dtype(
    [(name, "c16") for name in ("turn", "axis", "tilt", "earth_factor", "gain", "earth_gain")]
    + [(name, "f8") for name in ("sign", "line", "reach", "resistance", "dropout")]
    + [(name, "f8") for name in ("load_impedance", "load_cosine", "least_current", "least_earth_current")]
    + [("least_voltage", "f8"), ("per_cycle", "i8")]
    + [(name, "?") for name in ("is_mho", "on_phase_loops", "on_earth_loops")]
)


@inlined
def multiple(now: Phasors, loop: Loop, stage: Fields, state: Fields) -> float:
    """`now` has its currents turned to the zone's direction."""
    voltage, current = across(now.voltages, loop), loop_current(now, loop)
    polarising = across(set_of(state["memory"], stage["turn"]), loop)
    if stage["is_mho"]:
        return over(stage["reach"] * along(stage["axis"] * current, polarising), along(voltage, polarising))
    if along(current * _MIDDLE, polarising) < math.cos(math.radians(FORWARD_SECTOR)) * size(
        current * polarising
    ):
        return 0.0
    impedance, top = ratio(voltage, current), _added_current(now, loop, stage, state) * stage["tilt"]
    by_reactance = over(stage["reach"] * along(stage["axis"], 1j * top), along(impedance, 1j * top))
    return min(by_reactance, over(stage["resistance"], abs(resistance(impedance, stage["axis"]))))


@inlined
def resistance(impedance: complex, axis: complex) -> float:
    """How far to the right of the line it is, along the R axis."""
    return impedance.real - impedance.imag * axis.real / axis.imag


@inlined
def over(limit: float, value: float) -> float:
    return limit / max(value, limit / LARGEST_MULTIPLE) if limit > 0 else 0.0


@inlined
def _added_current(now: Phasors, loop: Loop, stage: Fields, state: Fields) -> complex:
    """Over the loop's current."""
    turn, current = stage["turn"], loop_current(now, loop)
    if loop.is_balanced:
        added = ratio(current - across(set_of(state["load"], turn), loop), current)
    else:
        added = ratio(
            across(set_of(sequence(now.currents, turn.conjugate()), turn.conjugate()), loop), current
        )
    is_small = loop.is_balanced and size(added) < ADDED_SHARE
    return 1 + 0j if is_small or added.real <= math.cos(math.radians(STEEPEST_TILT)) * size(added) else added


@inlined
def is_behind(now: Phasors, loop: Loop, stage: Fields) -> bool:
    """Whether the negative sequence puts an unbalanced fault on the other side of the relay."""
    backwards = stage["turn"].conjugate()
    source = ratio(sequence(now.voltages, backwards), sequence(now.currents, backwards))
    limit = REVERSE_SHARE * stage["line"] if stage["sign"] > 0 else 0.0
    return bool(not loop.is_balanced and along(source, stage["axis"]) > limit)


@inlined
def is_load(impedance: complex, loop: Loop, stage: Fields) -> bool:
    ohms = size(impedance)
    in_wedge = ohms > stage["load_impedance"] and abs(impedance.real) > stage["load_cosine"] * ohms
    return bool(loop.is_balanced and in_wedge)
