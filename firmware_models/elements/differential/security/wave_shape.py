"""Waveform checks that keep a differential element secure, on the last cycle of differential samples.

Gap: a core saturates for part of each cycle, so inrush is one-sided, and flat in between.

Clean sine: the current of an internal fault is a sine plus an offset, and swings both ways. Neither inrush
nor the error of a saturated CT does both.

Corners: saturation sets in and ends abruptly, which leaves harmonics above the 5th. A test set's sum of a few
harmonics has none.

Lopsided: an offset saturates a core on one side only. The half cycles of a settled fault are each other's opposite,
even through an arc or a saturated CT.

Surge: a heavy internal fault may saturate its CT before the phasor reaches the high set, but by then the
current has risen faster than any inrush can.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from firmware_models.kernels.arrays import Floats, Phasors
from firmware_models.kernels.compiler import kernel

ONE_SIDED = 1.0
"""The distortion of a wave that does not swing both ways."""
SINE_WINDOW = 11 / 16
"""The share of a cycle that is fitted with a sine and an offset, to find the distortion."""
SMALLER_LOBE = 0.15
"""The least share of the larger lobe that the smaller must have, in a wave that swings both ways."""
LEADING_SWING = 0.7
"""The least share of the widest swing that such a phase must have. A small phase says nothing of a large one."""
FULL_SWING = 1.8
"""How many times the RMS value it must span. Two thirds of a sine span at least 2.1 times."""
ONE_SIDED_LOBE = 0.5
"""The share of the larger lobe below which a wave is searched for a gap. Inrush gains a second lobe as it decays."""
LOPSIDED = 0.25
"""The share of a wave's RMS value that repeats in each half cycle, above which it is lopsided."""
FLAT_SHARE = 0.12
"""The share of a sine's steepest slope below which the wave is flat."""
_HIGHEST_ORDER = 13


class Spectrum(NamedTuple):
    """Harmonics over the fundamental, of all phases together."""

    second: float
    third: float
    fifth: float
    other_odd: float
    """The 3rd, 7th, 9th, 11th and 13th."""
    high: float
    """The 6th, 7th and 8th."""


class Recent:
    """Puts the last cycle before each block, so that a kernel can look back from any sample."""

    def __init__(self, per_cycle: int, width: int) -> None:
        self._last_cycle = np.zeros((per_cycle, width))

    def extended(self, samples: Floats) -> Floats:
        rows = np.concatenate((self._last_cycle, samples))
        self._last_cycle[:] = rows[len(samples) :]
        return rows


@cache
def sine_basis(per_cycle: int) -> Floats:
    """Orthonormal offset, cosine and sine over about two thirds of a cycle: [sample, 3]."""
    turn = math.tau * np.arange(math.ceil(per_cycle * SINE_WINDOW)) / per_cycle
    return np.ascontiguousarray(
        np.linalg.qr(np.column_stack((np.ones_like(turn), np.cos(turn), np.sin(turn))))[0]
    )


@kernel
def distortion(differential: Floats, newest: int, basis: Floats, rms: float) -> float:
    """The share of the recent wave that is not a sine plus an offset.

    It is 1 unless the wave swings both ways, and widely enough to account for the measured `rms`.
    """
    first = newest - len(basis) + 1
    misfit = swing = widest = two_sided = 0.0
    for phase in range(differential.shape[1]):
        offset = cosine = sine = energy = highest = lowest = 0.0
        for k in range(len(basis)):
            value = differential[first + k, phase]
            offset += value * basis[k, 0]
            cosine += value * basis[k, 1]
            sine += value * basis[k, 2]
            energy += value * value
            highest, lowest = max(highest, value), max(lowest, -value)
        misfit += energy - offset**2 - cosine**2 - sine**2
        swing += cosine**2 + sine**2
        widest = max(widest, highest + lowest)
        if min(highest, lowest) > SMALLER_LOBE * max(highest, lowest):
            two_sided = max(two_sided, highest + lowest)
    if not two_sided > max(LEADING_SWING * widest, FULL_SWING * rms):
        return ONE_SIDED
    return min(math.sqrt(max(misfit, 0.0) / swing), 1.0)


@kernel
def lobes(differential: Floats, newest: int, per_cycle: int, phase: int) -> tuple[float, float]:
    """How far one phase has swung in the last cycle: the larger way, and the other."""
    highest = lowest = 0.0
    for row in range(newest - per_cycle + 1, newest + 1):
        highest, lowest = max(highest, differential[row, phase]), max(lowest, -differential[row, phase])
    return max(highest, lowest), min(highest, lowest)


@kernel
def is_lopsided(differential: Floats, newest: int, per_cycle: int) -> bool:
    half, repeating, whole = per_cycle // 2, 0.0, 0.0
    for row in range(newest - half + 1, newest + 1):
        for phase in range(differential.shape[1]):
            now, before = differential[row, phase], differential[row - half, phase]
            repeating += (now + before) ** 2 / 2
            whole += now**2 + before**2
    return repeating > LOPSIDED**2 * whole


@kernel
def gap(differential: Floats, newest: int, per_cycle: int) -> float:
    """The longest share of the last cycle for which the largest phase is flat, if that phase is one-sided."""
    largest, peak, opposite = 0, 0.0, 0.0
    for phase in range(differential.shape[1]):
        larger, smaller = lobes(differential, newest, per_cycle, phase)
        if larger > peak:
            largest, peak, opposite = phase, larger, smaller
    if opposite > ONE_SIDED_LOBE * peak:
        return 0.0
    flat = FLAT_SHARE * (peak + opposite) / 2 * math.tau / per_cycle
    longest = run = leading = 0
    for k in range(per_cycle):
        row = newest - per_cycle + 1 + k
        run = run + 1 if abs(differential[row, largest] - differential[row - 1, largest]) < flat else 0
        leading = run if run == k + 1 else leading
        longest = max(longest, run)
    return min(max(longest, run + leading) / per_cycle, 1.0)  # the window's edge may cut the gap in two


@kernel
def surge(differential: Floats, newest: int, per_cycle: int, phase: int) -> float:
    """How far the current has grown in an eighth of a cycle, judged by its least step so that a jump counts little."""
    span, least = max(per_cycle // 8, 2), math.inf
    for row in range(newest - span + 1, newest + 1):
        least = min(least, abs(differential[row, phase]) - abs(differential[row - 1, phase]))
    return least * per_cycle / 8


@cache
def harmonic_turns(per_cycle: int) -> Phasors:
    """[order, sample]; zero for an order that so few samples cannot show."""
    orders = np.arange(_HIGHEST_ORDER + 1)[:, None]
    return np.asarray(
        np.exp(-2j * np.pi * orders * np.arange(per_cycle) / per_cycle) * (2 * orders < per_cycle)
    )


@kernel
def spectrum(differential: Floats, newest: int, turns: Phasors) -> Spectrum:
    other_odd = high = 0.0
    for order in (3, 6, 7, 8, 9, 11, 13):
        power = _power(differential, newest, turns, order)
        other_odd += power * (order % 2)
        high += power * (6 <= order <= 8)
    first = _power(differential, newest, turns, 1)
    second, fifth = _power(differential, newest, turns, 2), _power(differential, newest, turns, 5)
    return Spectrum(
        math.sqrt(second / first),
        math.sqrt(_power(differential, newest, turns, 3) / first),
        math.sqrt(fifth / first),
        math.sqrt(other_odd / first),
        math.sqrt(high / first),
    )


@kernel
def _power(differential: Floats, newest: int, turns: Phasors, order: int) -> float:
    """One harmonic's square. The drift over the cycle is taken out, or a decaying offset would show in every order."""
    per_cycle, total = turns.shape[1], 0.0
    for phase in range(differential.shape[1]):
        first, phasor = newest - per_cycle + 1, 0j
        drift = (differential[newest, phase] - differential[first - 1, phase]) / per_cycle
        for k in range(per_cycle):
            phasor += (differential[first + k, phase] - drift * k) * turns[order, k]
        total += phasor.real**2 + phasor.imag**2
    return total
