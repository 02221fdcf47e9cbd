"""Tells a fault from what has some of its signs: load, a motor's start, inrush, a swing, an open circuit."""

import math

import numpy as np

from firmware_models.settings.ratings import Ratings
from relaysim.diagnosis.edges import Ending
from relaysim.diagnosis.naming import EARTHED, is_balanced, is_displaced
from relaysim.diagnosis.terminal import Quantity, Terminal, middle
from relaysim.held_fault.cycles import HOPS, LIVE_CURRENT
from relaysim.held_fault.signs import (
    DIP,
    DISPLACEMENT,
    INRUSH,
    LEAST_EARTH_CURRENT,
    OPEN_PHASE,
    SHORT_CIRCUIT,
    UNBALANCE,
    unbalance_of,
)

COLLAPSED = 0.5
"""Of the rated voltage: no motor starts on less."""
DEEP_DIP = 0.7
"""Of the voltage before: neither load nor inrush leaves less."""
MOST_STARTING = 10.0
"""Of the CT's rating: no motor draws more."""
SHORTEST_START = 0.5
"""Seconds."""
LOAD_ANGLE = math.radians(40)
"""A balanced current that lags by less is load, unless the voltage dips."""
LINE_REACH = 1.5
"""Of the line's impedance: neither load nor a motor has less."""
LARGE_UNBALANCE = 0.5
"""√3·I2, of the highest phase and of the CT's rating. Less, with no earth current and no dip, is load."""
RECOVERY = 1.1
"""A distorted current that grows by this much is from a saturated CT."""
SETTLED = 0.6
"""A three-phase fault stays above this share of its largest change. A swing starts from nothing."""


def _voltage_left(volts: Quantity | None, is_even: bool) -> float:
    """The lowest phase against what it was; 1 if there are none. An even current must lower all three."""
    if volts is None:
        return 1.0
    normal, sizes = float(np.abs(volts.before).max()), np.abs(volts.during)
    left = middle(sizes.max(axis=1) if is_even else sizes.min(axis=1))
    return left / (normal if normal > COLLAPSED * volts.rated else volts.rated)


def _highest(amps: Quantity) -> float:
    return middle(np.abs(amps.during).max(axis=1)) / amps.rated


def _impedance(terminal: Terminal) -> complex | None:
    """Of a balanced state."""
    amps, volts = terminal.amps, terminal.volts
    if amps is None or volts is None:
        return None
    return complex(
        (volts.during * amps.during.conj()).sum() / max(np.square(np.abs(amps.during)).sum(), 1e-12)
    )


def is_on_line(terminal: Terminal, ratings: Ratings) -> bool:
    seen = _impedance(terminal)
    if seen is None or ratings.line is None:
        return False
    return abs(seen) < LINE_REACH * abs(ratings.line.positive) and abs(seen.imag) > 0.3 * abs(seen.real)


def may_be_fault(terminal: Terminal, ratings: Ratings, is_sudden: bool) -> bool:
    """By its first cycles. `is_sudden` is false if it creeps in, or is there from the first sample."""
    amps, earth = terminal.amps, terminal.earth
    if is_displaced(terminal):
        return True
    if amps is None:
        return earth is not None and terminal.has_before and _has_grown(earth)
    highest, load = _highest(amps), float(np.abs(amps.before).max()) / amps.rated
    lowest = _voltage_left(terminal.volts, is_even := is_balanced(terminal))
    if is_even:
        size = terminal.size
        if (terminal.has_before and not is_sudden) or size[: HOPS + 1].min() < SETTLED * middle(size):
            return False
        if (not is_sudden and np.ptp(size) > (1 - SETTLED) / 2 * size.max()) or highest < load + LIVE_CURRENT:
            return False
        if lowest < COLLAPSED or is_on_line(terminal, ratings):
            return highest > 5 * LIVE_CURRENT and (highest > 1.2 * load or lowest < COLLAPSED < middle(size))
        seen = _impedance(terminal)
        is_load = seen is not None and abs(seen.imag) < math.tan(LOAD_ANGLE) * abs(seen.real)
        return not (is_load and lowest > 1 - DIP) and (highest > SHORT_CIRCUIT or lowest < DEEP_DIP)
    if highest > SHORT_CIRCUIT and highest > 1.2 * load:
        return True
    sizes = np.sort(np.abs(amps.during), axis=0)[len(amps.during) // 2] / amps.rated
    has_risen = (sizes - np.abs(amps.before) / amps.rated).max() > 0.2 * load + LIVE_CURRENT
    if not (terminal.has_before and has_risen) and lowest > 1 - DIP:
        # A fault that draws against an imported load lowers its phase's current too, but it moves the voltage.
        is_lost = (sizes < 0.5 * np.abs(amps.before) / amps.rated).any() and lowest > 1 - DISPLACEMENT
        is_lost |= sizes.min() < OPEN_PHASE * highest
        if (is_lost and highest > LIVE_CURRENT) or not terminal.has_before:
            return False
    if terminal.has_before and not has_risen and (sizes < OPEN_PHASE * load).any():
        return False
    unbalance = math.sqrt(3) * middle(unbalance_of(amps.change)) / amps.rated
    if not terminal.has_before:
        return unbalance > LARGE_UNBALANCE * highest + 5 * LIVE_CURRENT
    if earth and _has_grown(earth) and middle(np.abs(earth.change[:, 0])) > EARTHED * unbalance * amps.rated:
        return True
    is_large = unbalance > LARGE_UNBALANCE * max(highest, 1)
    return unbalance > UNBALANCE * highest + LIVE_CURRENT and (is_large or lowest < 1 - DIP)


def _has_grown(earth: Quantity) -> bool:
    least = 1.5 * float(abs(earth.before[0])) + LEAST_EARTH_CURRENT * earth.rated
    return middle(np.abs(earth.during[:, 0])) > least


def is_fault(terminal: Terminal, ratings: Ratings, began: float, ending: Ending | None) -> bool:
    """By how it goes on, once `may_be_fault` has passed it."""
    amps = terminal.amps
    if is_displaced(terminal):
        return True
    is_cut = ending is not None and ending.is_sudden
    load = float(np.abs(amps.before).max()) / amps.rated if amps else 0.0
    is_even = amps is not None and is_balanced(terminal)
    lowest = _voltage_left(terminal.volts, is_even)
    if middle(terminal.distortion[-HOPS:]) > INRUSH and lowest >= DEEP_DIP:
        is_on_feeder = ratings.transformer is None and load > LIVE_CURRENT
        if not (is_on_feeder and _is_saturation(terminal, is_cut)):
            return False
    if amps is None or not is_even:
        return True
    if lowest < COLLAPSED or _highest(amps) > MOST_STARTING or is_on_line(terminal, ratings):
        return terminal.has_before or is_cut or lowest < COLLAPSED
    is_brief = ending is not None and ending.time - began < SHORTEST_START
    if ending and not (is_cut and (is_brief or ending.current < 1.1 * load + LIVE_CURRENT)):
        return False  # it has run up, and carries its load
    is_machine = ratings.machine.base_current is not None and ratings.transformer is None
    return load > LIVE_CURRENT or (is_brief and not is_machine)


def _is_saturation(terminal: Terminal, is_cut: bool) -> bool:
    """Inrush shrinks from cycle to cycle, and the current from a saturated CT grows as the CT recovers."""
    size = terminal.size
    if terminal.distortion.min() < INRUSH / 2:  # inrush has no clean cycle
        return True
    if len(size) < 2 * HOPS:  # too short to tell by that
        return is_cut and terminal.amps is not None and _highest(terminal.amps) > SHORT_CIRCUIT
    return middle(size[-HOPS:]) > RECOVERY * float(size[: -HOPS + 1].min())
