"""Waveform checks that keep a differential element secure, on the last cycle of differential samples.

Gap: a core saturates for part of each cycle, so inrush is one-sided, and flat in between.

Clean sine: the current of an internal fault is a sine plus an offset, and swings both ways. Neither inrush
nor the error of a saturated CT does both.

Surge: a heavy internal fault may saturate its CT before the phasor reaches the high set, but by then the
current has risen faster than any inrush can.
"""

import math
from functools import cache

import numpy as np

from firmware_models.kernels.arrays import Floats
from firmware_models.kernels.compiler import kernel

ONE_SIDED = 1.0
"""The distortion of a wave that does not swing both ways."""
_FLAT_SHARE = 0.12  # of the steepest slope
_SMALLER_LOBE = 0.15  # of the larger lobe, for a wave that swings both ways
_ONE_SIDED_LOBE = 0.5  # of the larger lobe; a wave with a smaller one may be inrush with its offset decayed
_LEADING_SWING = 0.7  # of the widest swing: a small two-sided phase says nothing of a large one-sided one
_FULL_SWING = 1.8  # times the RMS value; two thirds of a sine span at least 2.1 times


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
    turn = math.tau * np.arange(math.ceil(per_cycle * 11 / 16)) / per_cycle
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
        if min(highest, lowest) > _SMALLER_LOBE * max(highest, lowest):
            two_sided = max(two_sided, highest + lowest)
    if not two_sided > max(_LEADING_SWING * widest, _FULL_SWING * rms):
        return ONE_SIDED
    return min(math.sqrt(max(misfit, 0.0) / swing), 1.0)


@kernel
def gap(differential: Floats, newest: int, per_cycle: int) -> float:
    """The longest share of the last cycle for which the largest phase is flat, if that phase is one-sided."""
    largest, peak, opposite = 0, 0.0, 0.0
    for phase in range(differential.shape[1]):
        highest = lowest = 0.0
        for row in range(newest - per_cycle + 1, newest + 1):
            highest, lowest = max(highest, differential[row, phase]), max(lowest, -differential[row, phase])
        if max(highest, lowest) > peak:
            largest, peak, opposite = phase, max(highest, lowest), min(highest, lowest)
    if opposite > _ONE_SIDED_LOBE * peak:
        return 0.0
    flat = _FLAT_SHARE * (peak + opposite) / 2 * math.tau / per_cycle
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
