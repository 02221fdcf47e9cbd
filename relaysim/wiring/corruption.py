"""Finds samples that no CT or VT gave: a wave that wraps round at the end of its range, and a value that is stuck."""

from typing import NamedTuple

import numpy as np

from firmware_models.kernels.arrays import Floats
from firmware_models.kernels.compiler import inlined, kernel

STUCK_FOR = 0.035
"""Seconds: longer than a cycle, and so than the gaps of inrush or of a saturated CT."""
LEAST_STUCK = 0.1
"""Of the input's rating: more than a dead channel's offset."""
_WRAP = 0.7  # of the range, in one step; a sine with 8 samples in a cycle makes 0.38
_SMOOTH = 0.1  # of the range: how far the unwrapped step may be from its neighbours' mean
_ROUGH, _AROUND = (
    0.15,
    16,
)  # the RMS bend as a share of the range, of which noise has 0.27; and samples each way


class Span(NamedTuple):
    """The first and the last sample, or −1."""

    first: int
    last: int


class Corruption(NamedTuple):
    wrapped: Span
    stuck: Span


def find_corruption(values: Floats, swing: float, zero: float, least: float, samples: int) -> Corruption:
    """`values` are raw, and span `swing`. A stuck one is over `least` from `zero`, for `samples` in a row."""
    if not swing > least:
        return Corruption(Span(-1, -1), Span(-1, -1))
    return Corruption(Span(*_wraps(values, swing)), Span(*_stuck(values, zero, least, samples)))


@kernel
def _wraps(values: Floats, swing: float) -> tuple[int, int]:
    """A wave that has wrapped round must come back, so one such step is not enough."""
    first = last = -1
    for n in range(2, len(values) - 1):
        is_a_step = abs(values[n] - values[n - 1]) > _WRAP * swing
        if is_a_step and _carries_on(values, n, swing) and _is_a_wave(values, n, swing):
            first, last = n if first < 0 else first, n
    return (first, last) if last > first else (-1, -1)


@inlined
def _carries_on(values: Floats, n: int, swing: float) -> bool:
    """Does the wave run against the step on both sides, and join up when the range is added?"""
    sign = np.sign(values[n - 1] - values[n])
    before, after = sign * (values[n - 1] - values[n - 2]), sign * (values[n + 1] - values[n])
    unwrapped = swing + sign * (values[n] - values[n - 1])
    return bool(min(before, after) > 0 and abs(unwrapped - (before + after) / 2) < _SMOOTH * swing)


@inlined
def _is_a_wave(values: Floats, n: int, swing: float) -> bool:
    """Noise makes such a step by chance, but is rough all round it, even when unwrapped."""
    start, stop, squares = max(n - _AROUND, 1), min(n + _AROUND, len(values) - 1), 0.0
    for k in range(start, stop):
        bend = (values[k - 1] - 2 * values[k] + values[k + 1]) / swing
        squares += (bend - np.rint(bend)) ** 2
    return squares < _ROUGH**2 * (stop - start)


@kernel
def _stuck(values: Floats, zero: float, least: float, samples: int) -> tuple[int, int]:
    first = last = -1
    n = 0
    while n < len(values):
        start, stop = n, n + 1
        while start > 0 and values[start - 1] == values[n]:
            start -= 1
        while stop < len(values) and values[stop] == values[n]:
            stop += 1
        if stop - start > samples and abs(values[n] - zero) > least:
            first, last = start if first < 0 else first, stop - 1
        n = stop - 1 + samples
    return first, last
