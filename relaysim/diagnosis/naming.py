"""Which phases a fault joins, from the changes in the three differences between phases.

Those have no load and no zero sequence, and do not depend on the rotation. A fault from A to earth leaves B − C as
it was. One between B and C changes B − C most, and the other two equally. A three-phase fault changes all alike.
"""

import math
from typing import NamedTuple

import numpy as np

from firmware_models.kernels.arrays import Floats, Indices, Phasors
from relaysim.diagnosis.terminal import Quantity, Terminal, lines, middle
from relaysim.held_fault.choosing import REMNANT, runs
from relaysim.held_fault.cycles import HOPS, LIVE_CURRENT, LIVE_VOLTAGE
from relaysim.held_fault.signs import DISPLACEMENT, INRUSH, unbalance_of

ONE_PHASE, TWO_PHASES, THREE_PHASES = 0.25, 0.33, 0.8
"""The least of the three changes against the largest: below the first, above the second, above the third."""
EARTHED = 0.06
"""3·I0 against the largest change of a phase current, or 3·V0 against that of a voltage."""
FALSE_RESIDUAL = 5.0
"""A saturating CT gives a residual current of up to this many times its 2nd harmonic."""
CLEAR_DIP = 0.05
"""Of the rated voltage: a smaller change does not show the phases."""
FULL_SHIFT = 0.6
"""Of the rated voltage. With less V0 in an isolated network, the lowest phase need not be the faulted one."""
TYPES = ("", "AG", "BG", "CG", "BC", "CA", "AB", "BCG", "CAG", "ABG", "ABC")
_ONE, _TWO, _TWO_EARTHED, _THREE = 1, 4, 7, 10


class State(NamedTuple):
    type: str
    windows: Indices


def _pattern(changes: Phasors) -> Indices:
    """For each window, a place in TYPES, as if no two-phase fault had earth."""
    sizes = np.abs(lines(changes))
    least, between, most = np.sort(sizes, axis=1).T
    is_two = (least > TWO_PHASES * most) & (between - least < most - between)
    two = np.where(is_two, _TWO + sizes.argmax(axis=1), 0)
    found = np.where(least < ONE_PHASE * most, _ONE + sizes.argmin(axis=1), two)
    return np.where(least > THREE_PHASES * most, _THREE, found)


def is_balanced(terminal: Terminal) -> bool:
    """By the voltages where they dip, since those do not saturate."""
    amps, volts = terminal.amps, terminal.volts
    if volts and terminal.has_before and middle(_line_change(volts)) > CLEAR_DIP:
        by_volts = (_pattern(volts.change) == _THREE).mean() > 0.5
        if by_volts and np.abs(volts.before).max() > LIVE_VOLTAGE * volts.rated:
            return True
    return amps is not None and bool((_pattern(amps.change) == _THREE).mean() > 0.5)


def is_displaced(terminal: Terminal) -> bool:
    """An earth fault in an isolated or compensated network moves the neutral, and leaves the rest."""
    shift, volts = terminal.shift, terminal.volts
    if shift is None:
        return False
    level = np.abs(shift.during[:, 0]) / shift.rated
    if volts is None:  # a lost primary fuse gives an open delta a third
        return middle(level) > 0.5
    moved = middle(level) - abs(shift.before[0]) / shift.rated
    return bool(moved > 3 * DISPLACEMENT and middle(unbalance_of(volts.during)) / volts.rated < 0.1 * moved)


def _line_change(volts: Quantity) -> Floats:
    return np.asarray(np.abs(lines(volts.change)).max(axis=1) / math.sqrt(3) / volts.rated)


def _without_load(amps: Quantity) -> Indices:
    """With no cycle before the fault, the currents still tell if a healthy phase shows the load to be small."""
    found, sizes = _pattern(amps.during), np.abs(amps.during)
    return np.where((found == _THREE) | (sizes.min(axis=1) < 0.3 * sizes.max(axis=1)), found, 0)


def window_types(terminal: Terminal) -> Indices:
    """For each window, a place in TYPES; 0 where the evidence is lacking, or disagrees."""
    amps, volts, earth, shift = terminal.amps, terminal.volts, terminal.earth, terminal.shift
    none: Indices = np.zeros(len(terminal.distortion), np.int64)
    by_amps, by_volts, displaced = none, none, none
    is_clean, has_earth, knows_earth = terminal.distortion < INRUSH, none > 0, none > 0
    if amps and terminal.three_cts:
        by_amps = _pattern(amps.change) if terminal.has_before else _without_load(amps)
        # Zero sequence alone, from an earthed transformer with no source behind it, shows no phase.
        by_amps = by_amps * (np.abs(lines(amps.change)).max(axis=1) > 0.3 * np.abs(amps.change).max(axis=1))
        by_amps = by_amps * (is_clean | (by_amps < _TWO))
    elif amps:
        # With two CTs, earth current in A or C looks like a fault to B. Only a measured earth current can say.
        by_amps = _pattern(amps.change) * is_clean * terminal.has_before * _is_even(amps)
    if earth:
        reference = np.abs((amps or earth).change).max(axis=1)
        has_earth = np.abs(earth.change[:, 0]) > EARTHED * reference
        knows_earth = ~has_earth | (
            FALSE_RESIDUAL * terminal.distortion * reference < np.abs(earth.change[:, 0])
        )
        by_amps = by_amps * (np.abs(earth.change[:, 0]) < 4 * reference)  # or else it passes these CTs by
        has_earth &= knows_earth
    if volts and terminal.has_before and np.abs(volts.before).max() > LIVE_VOLTAGE * volts.rated:
        dip = _line_change(volts)
        by_volts = _pattern(volts.change) * (dip > CLEAR_DIP)
        if shift:
            moved = np.abs(shift.change[:, 0]) / shift.rated
            is_moved = moved > np.maximum(EARTHED * dip, DISPLACEMENT / 3)
            has_earth, knows_earth = has_earth | is_moved, knows_earth | is_moved | (dip > CLEAR_DIP)
    if volts and shift and terminal.to_earth:
        sizes, level = np.abs(volts.during) / volts.rated, np.abs(shift.during[:, 0]) / shift.rated
        is_full = (level > FULL_SHIFT) & (unbalance_of(volts.during) < 0.1 * level * volts.rated)
        displaced = (_ONE + sizes.argmin(axis=1)) * (is_full & (np.sort(sizes)[:, 1] > 1))
    if amps and not terminal.three_cts:
        returns = np.abs(amps.change[:, 1]) < EARTHED * np.abs(amps.change).max(axis=1)  # from A through C
        by_amps = by_amps * ((knows_earth & ~has_earth) | returns)
        knows_earth = knows_earth | (returns & (by_amps > 0))
    if amps and terminal.has_before:
        # A load that only answers a dip has other impedances to I1 and to I2, so its currents show no phases.
        rises = np.abs(amps.during).max(axis=1) > 1.5 * np.abs(amps.before).max() + LIVE_CURRENT * amps.rated
        by_amps = by_amps * (rises | (by_volts == 0))
    found = np.where(by_amps == 0, by_volts, by_amps * ((by_volts == 0) | (by_volts == by_amps)))
    is_one, is_two = (found > 0) & (found < _TWO), (found >= _TWO) & (found < _THREE)
    found = np.where(is_two, (found + (_TWO_EARTHED - _TWO) * has_earth) * knows_earth, found)
    # One phase with no earth is a fault between phases, seen through a star-delta transformer.
    found = found * ~(is_one & ~has_earth)
    if earth and amps:
        found = found * ~((found == _THREE) & (np.abs(earth.change[:, 0]) > 0.5 * reference) & is_clean)
    return np.where(displaced > 0, displaced, found)


def _is_even(amps: Quantity) -> bool:
    return bool(
        unbalance_of(amps.before[None])[0] <= 0.3 * np.abs(amps.before).max() + LIVE_CURRENT * amps.rated
    )


def _draws_more(amps: Quantity | None, types: Indices, first: range, later: range) -> bool:
    """Do the phases that join the fault carry it? When the far end opens, their load goes, which is a change too."""
    was, now = TYPES[types[first.start]], TYPES[types[later.start]]
    joined = [n for n, phase in enumerate("ABC") if phase in now and phase not in was]
    if amps is None or not joined:
        return True
    earlier, latest = (middle(np.abs(amps.during[run][:, joined]).max(axis=1)) for run in (first, later))
    return latest > earlier and latest > 1.2 * float(np.abs(amps.before).max())


def states_of(terminal: Terminal) -> list[State]:
    """The types that last, in order. A change from one to another upsets a cycle of windows."""
    types, size = window_types(terminal), terminal.size
    found = [run for run in runs(types) if len(run) > HOPS]
    if not found:
        common = np.bincount(types, minlength=2)[1:].argmax() + 1
        windows = np.flatnonzero(types == common)
        rivals = np.count_nonzero(types) - len(windows)
        is_clear = len(windows) > 2 * rivals and 3 * len(windows) >= min(len(types), 3 * HOPS)
        return [State(TYPES[common], np.flatnonzero((types == common) | (types == 0)))] if is_clear else []
    states: dict[int, list[int]] = {}
    for run in found:
        is_full = middle(size[run]) >= REMNANT * middle(size[found[0]])
        if is_full and _draws_more(terminal.amps, types, found[0], run):
            states.setdefault(int(types[run.start]), []).extend(run)
    return [State(TYPES[kind], np.array(windows)) for kind, windows in states.items()]
