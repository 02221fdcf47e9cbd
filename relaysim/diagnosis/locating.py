"""The distance to a fault, from one end of its line.

In the faulted loop V = m·Z1·I + Rf·If. A polarising current P is in phase with the fault's own current If, so
m = Im(V·conj P) / Im(Z1·I·conj P), whatever Rf and the load. P is the negative sequence, or else the change in I.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from firmware_models.kernels.arrays import Floats, Mask, Phasors
from firmware_models.settings.ratings import Ratings
from relaysim.diagnosis.naming import is_displaced
from relaysim.diagnosis.terminal import Quantity, Terminal, lines, middle
from relaysim.held_fault.cycles import HOPS, LIVE_CURRENT, LIVE_VOLTAGE
from relaysim.held_fault.signs import INRUSH

TILT = math.radians(5)
"""How far P may be from If, where the sources have other angles than the line."""
VOLTAGE_ERROR = 0.003
"""Of the rated voltage."""
PURE, SATURATION = 0.01, 2.0
"""Cycles with less 2nd harmonic are preferred. A saturating CT is out by this many times what it has."""
WIDEST_SPREAD, NEAREST, FARTHEST = 0.25, -0.02, 1.1
"""Of the line. Beyond these no distance is given."""
LEAST_EARTH_FAULT = 0.5
"""Of the CT's rating: with less, and a displaced neutral, the current is the network's capacitance's."""
PHASE_SPEED, EARTH_SPEED = 2.8e8, 2.0e8
"""Metres a second: the slowest that waves travel on an overhead line, between phases and to earth."""
SECTOR = math.radians(75)
"""How far from the line's angle a source's impedance may be, and still show the direction."""
LEAST_SHARE = 0.1
"""Of 3·I0: a smaller polarising current may be no more than the CTs' errors."""
MOVED = 0.1
"""Of the loop's impedance in the first cycle: a larger change is a change in the network or the fault."""
_A = cmath.rect(1, math.tau / 3)
_LEFT_OUT = {"BC": 0, "CA": 1, "AB": 2}


class Location(NamedTuple):
    """In shares of the line."""

    fraction: float
    spread: float


class UnknownError(Exception):
    """Why there is no distance."""


def _turns_backwards(phases: Phasors) -> bool:
    return bool(abs(phases @ [1, _A**2, _A]) > abs(phases @ [1, _A, _A**2]))


def _negative(phases: Phasors, phase: int, backwards: bool) -> Phasors:
    """The negative sequence, as it is in one phase."""
    turn = _A if backwards else _A**2
    return np.asarray(np.roll(phases, -phase, axis=-1) @ np.array([1, turn, turn**2]) / 3)


def locate(terminal: Terminal, kind: str, ratings: Ratings, is_alone: Mask) -> Location:
    """`terminal` has only windows of that type. In those that are `is_alone`, there has been no other step."""
    line, amps, volts = ratings.line, terminal.amps, terminal.volts
    assert line
    if amps is None or volts is None:
        lacking = (
            "no voltages; give `vt` in [inputs], and name their channels with --map if there is a choice"
        )
        raise UnknownError(terminal.voltage_doubt or f"there are {lacking if amps else 'no phase currents'}")
    if not terminal.three_cts and "G" in kind:
        raise UnknownError("an earth fault needs three sound phase currents")
    if not terminal.three_cts and np.ptp(np.abs(amps.before)) > 0.3 * np.abs(amps.before).max() + 1:
        raise UnknownError("the currents were out of balance before the fault")
    if not (is_clean := terminal.distortion < INRUSH / 2).any():
        raise UnknownError("the currents are distorted, as by a saturated CT")
    # The change in I is the fault's own only until something else changes, as when the far end opens.
    is_mixed = len(kind) == 3 and not is_alone.all()
    if is_mixed and (is_clean & is_alone).sum() >= HOPS:
        is_clean, is_mixed = is_clean & is_alone, False
    if (is_pure := is_clean & (terminal.distortion < PURE)).sum() > 1:
        is_clean = is_pure
    amps, volts = amps.at(is_clean), volts.at(is_clean)
    was_live = bool(np.abs(volts.before).max() > LIVE_VOLTAGE * volts.rated)
    backwards = _turns_backwards(volts.before) if was_live else ratings.relay.rotation == "ACB"
    is_loaded = np.abs(amps.before).min() > 0.1 * amps.rated
    if is_loaded and (not was_live or _turns_backwards(amps.before) != backwards):
        raise UnknownError(
            "the voltages and the currents did not match before the fault; check their channels"
        )
    positive = _at_frequency(line.positive, ratio := terminal.frequency / ratings.relay.frequency)
    residual = amps.during.sum(axis=1)
    least = LEAST_SHARE * middle(np.abs(residual))
    if is_earth_loop := len(kind) == 2 and kind[1] == "G":
        phase = "ABC".index(kind[0])
        if middle(terminal.size) < LEAST_EARTH_FAULT and is_displaced(terminal):
            raise UnknownError(
                "an earth fault in an isolated or compensated network draws too little current"
            )
        if not terminal.to_earth:
            raise UnknownError("an earth fault needs the voltages to earth")
        if line.zero_sequence_impedance is None:
            raise UnknownError("an earth fault needs `zero_sequence_impedance` in [line]")
        earth_factor = (_at_frequency(complex(*line.zero_sequence_impedance), ratio) / positive - 1) / 3
        loop = volts.during[:, phase], amps.during[:, phase] + earth_factor * residual
        behind, polarising = (_negative(x.change, phase, backwards) for x in (volts, amps))
        if middle(np.abs(polarising)) < least:  # only an earthed transformer feeds it
            behind, polarising = volts.change.sum(axis=1) / 3, residual / 3
    else:
        phase = _LEFT_OUT[kind[:2]]
        loop = lines(volts.during)[:, phase], lines(amps.during)[:, phase]
        behind, polarising = lines(volts.change)[:, phase], lines(amps.change)[:, phase]
        if len(kind) == 2 or (kind != "ABC" and not was_live):
            behind, polarising = (_negative_between(x, phase, backwards) for x in (volts, amps))
    if was_live or kind != "ABC":
        _require_ahead(behind, polarising, positive, max(least, LIVE_CURRENT / 4 * amps.rated))
    # In a two-phase fault to earth, only the change in the loop's current is in phase with the fault's.
    is_rough = not was_live and len(kind) == 3
    found = _solve(
        *loop, loop[1] if is_rough else polarising, positive, volts.rated, TILT * (1 + 3 * is_rough)
    )
    if len(kind) == 3 and not is_rough and (is_mixed or _has_moved(*loop)):
        # With the far end open, the loop's whole current is the fault's.
        found = _spanning(found, _solve(*loop, loop[1], positive, volts.rated, TILT))
    speed = EARTH_SPEED if is_earth_loop else PHASE_SPEED
    found = _checked(found, math.tau * terminal.frequency * (line.length or 0) / speed)
    if not was_live and kind == "ABC" and found.fraction < found.spread:
        raise UnknownError("the fault is too near to tell on which side of the relay it is")
    return found._replace(
        spread=found.spread + found.fraction * SATURATION * middle(terminal.distortion[is_clean])
    )


def _at_frequency(ohms: complex, ratio: float) -> complex:
    """[line] gives the reactance at the nominal frequency."""
    return complex(ohms.real, ohms.imag * ratio)


def _negative_between(quantity: Quantity, phase: int, backwards: bool) -> Phasors:
    """The negative sequence between the two other phases."""
    return _negative(quantity.change, phase, backwards) * (-1j if backwards else 1j) * math.sqrt(3)


def _require_ahead(volts: Phasors, amps: Phasors, line: complex, least: float) -> None:
    """A fault ahead shows minus the source's impedance. One behind shows the line's, and what is beyond it."""
    if middle(np.abs(amps)) < least:
        raise UnknownError("the fault's direction cannot be told from so little current in its loop")
    seen = complex((volts * amps.conj()).sum() / max(np.square(np.abs(amps)).sum(), 1e-12)) / line
    if abs(seen) < 0.5 or abs(cmath.phase(-seen)) < SECTOR:
        return
    if abs(cmath.phase(seen)) < SECTOR:
        raise UnknownError("the fault is behind the relay")
    raise UnknownError("the fault's direction cannot be told, since what feeds it is not inductive")


def _solve(
    volts: Phasors, amps: Phasors, polarising: Phasors, line: complex, rated: float, tilt: float
) -> Location:
    def solved(turn: float) -> tuple[Floats, Floats]:
        reference = np.exp(-1j * (np.angle(polarising) + turn))
        drop = (line * amps * reference).imag
        drop = np.where(np.abs(drop) < 1e-9, 1e-9, drop)
        return (volts * reference).imag / drop, drop

    fractions, drop = solved(0.0)
    fraction = middle(fractions)
    scatter = float(np.sort(np.abs(fractions - fraction))[int(0.8 * len(fractions))])
    tilted = max(abs(middle(solved(turn)[0]) - fraction) for turn in (-tilt, tilt))
    spread = scatter + tilted + VOLTAGE_ERROR * rated / middle(np.abs(drop))
    return Location(fraction, spread)


def _has_moved(volts: Phasors, amps: Phasors) -> bool:
    """A step that comes soon after the inception is lost in it, but the loop's impedance still shows it."""
    first = volts[0] * amps
    return middle(np.abs(volts * amps[0] - first) - MOVED * np.abs(first)) > 0


def _spanning(*answers: Location) -> Location:
    nearest = min(one.fraction - one.spread for one in answers)
    farthest = max(one.fraction + one.spread for one in answers)
    return Location((nearest + farthest) / 2, (farthest - nearest) / 2)


def _checked(found: Location, radians: float) -> Location:
    """On a line that is `radians` long, capacitance makes a fault at an angle θ look as far as tan θ."""
    fraction, spread = found
    charging = max(fraction - math.atan(fraction * radians) / radians, 0.0) if radians else 0.0
    if spread > WIDEST_SPREAD:
        raise UnknownError("the fault's resistance is too high, or its current too small or unsteady")
    if fraction - charging > FARTHEST:
        raise UnknownError("the fault is beyond the end of the line")
    if fraction < NEAREST - spread:
        raise UnknownError("the fault's loop is not inductive, as with reversed CTs or a series capacitor")
    return Location(max(fraction, 0.0), spread + charging)
