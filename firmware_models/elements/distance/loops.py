"""The six loops of a line, and which of them a fault is in.

    Z = (Vy − Vz)/(Iy − Iz)   or   Vx/(Ix + k0·3I0)

Only the faulted loop measures the distance; the others can read less. The angle between I0 and I2 names the odd phase x:
it is the faulted one of an earth fault, or the healthy one of a fault from the other two to earth.
"""

import cmath
import math
from typing import NamedTuple

from firmware_models.kernels.compiler import inlined
from firmware_models.settings.ratings import Ratings

EARTH_SHARE = 0.1
"""Of the highest phase current: the least residual current of an earth fault. Less may be the CTs' error."""
UNBALANCE = 0.1
"""I2 over I1, below which a fault is on all three phases; and I2 over I0, below which their angle tells nothing."""
ZERO_SEQUENCE_LEAD = 30.0
"""Degrees: the middle of each phase's sector. I0 is in step with I2, but resistance to earth can turn it by 90°."""
CLEARLY_NEARER = 3.0
"""An earth loop that is so many times nearer than every pair is taken at any angle. A load or a resistor can turn that."""
_LEAD_TURNED_BACK = cmath.rect(1, -math.radians(ZERO_SEQUENCE_LEAD))
ALL_PHASES = 0b111

Three = tuple[complex, complex, complex]


class Phasors(NamedTuple):
    """One sample."""

    voltages: Three
    currents: Three
    compensation: complex
    """k0·3I0."""


class Loop(NamedTuple):
    odd_phase: int
    is_earth: bool
    is_balanced: bool


def phase_turn(ratings: Ratings) -> complex:
    """From one phase to the next, in the positive sequence."""
    return cmath.rect(1, math.tau / 3 * (-1 if ratings.relay.rotation == "ABC" else 1))


def replica_gain(impedance: complex, per_cycle: int) -> complex:
    """g in I + g·ΔI: the current that gives R·i + L·di/dt across this impedance, whatever its offset."""
    return impedance.imag / impedance * per_cycle / math.tau - 0.5 if impedance else 0j


@inlined
def size(phasor: complex) -> float:
    return math.sqrt(phasor.real**2 + phasor.imag**2)


@inlined
def along(phasor: complex, reference: complex) -> float:
    return (phasor * reference.conjugate()).real


@inlined
def ratio(phasor: complex, divisor: complex) -> complex:
    """Zero for a divisor of zero."""
    return phasor * divisor.conjugate() * (1 / (divisor.real**2 + divisor.imag**2)) if divisor else 0j


@inlined
def sequence(three: Three, turn: complex) -> complex:
    """Phase A of the set that turns by `turn` from one phase to the next."""
    return (three[0] + three[1] * turn.conjugate() + three[2] * turn) * (1 / 3)


@inlined
def set_of(first: complex, turn: complex) -> Three:
    return first, first * turn, first * turn.conjugate()


@inlined
def across(three: Three, loop: Loop) -> complex:
    odd = loop.odd_phase
    return three[odd] if loop.is_earth else three[(odd + 1) % 3] - three[(odd + 2) % 3]


@inlined
def loop_current(now: Phasors, loop: Loop) -> complex:
    return across(now.currents, loop) + (now.compensation if loop.is_earth else 0j)


@inlined
def phase_bits(loop: Loop) -> int:
    if loop.is_earth:
        return 1 << loop.odd_phase
    return ALL_PHASES if loop.is_balanced else ALL_PHASES - (1 << loop.odd_phase)


@inlined
def least_phase_current(now: Phasors, loop: Loop) -> float:
    if loop.is_earth:
        return size(now.currents[loop.odd_phase])
    return min(size(now.currents[(loop.odd_phase + 1) % 3]), size(now.currents[(loop.odd_phase + 2) % 3]))


@inlined
def faulted_loop(now: Phasors, turn: complex, least_earth_current: float) -> Loop:
    a, b, c = now.currents
    residual, negative = a + b + c, sequence(now.currents, turn.conjugate())
    if size(residual) <= max(least_earth_current, EARTH_SHARE * max(size(a), size(b), size(c))):
        return _nearest_of_three(now, False, size(negative) < UNBALANCE * size(sequence(now.currents, turn)))
    earth, pair = _nearest_of_three(now, True, False), _nearest_of_three(now, False, False)
    is_star_fed = size(negative) < UNBALANCE * size(residual) / 3
    if is_star_fed or _is_nearer(now, earth, pair, CLEARLY_NEARER):
        return earth
    odd, each, zero = 0, set_of(negative, turn.conjugate()), residual * _LEAD_TURNED_BACK
    for phase in (1, 2):
        odd = phase if along(each[phase], zero) > along(each[odd], zero) else odd
    return _nearer(now, Loop(odd, False, False), Loop(odd, True, False))


@inlined
def _nearest_of_three(now: Phasors, is_earth: bool, is_balanced: bool) -> Loop:
    nearest = Loop(0, is_earth, is_balanced)
    for phase in (1, 2):
        nearest = _nearer(now, nearest, Loop(phase, is_earth, is_balanced))
    return nearest


@inlined
def _nearer(now: Phasors, one: Loop, other: Loop) -> Loop:
    return one if _is_nearer(now, one, other, 1.0) else other


@inlined
def _is_nearer(now: Phasors, one: Loop, other: Loop, times: float) -> bool:
    own = size(across(now.voltages, one)) * size(loop_current(now, other))
    return times * own < size(across(now.voltages, other)) * size(loop_current(now, one))
