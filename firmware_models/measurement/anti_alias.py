"""The filter that both removes aliases and interpolates between input samples.

It is a cubic convolution kernel, four samples wide at the slower of the input and relay rates. Its zeros lie
on the multiples of that rate, which are the frequencies that would alias onto the fundamental. It is flat in
the pass band and delays everything by half its width: 1.25 ms at 32 samples per 50 Hz cycle.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from firmware_models.kernels.arrays import Floats

HIGHEST_HARMONIC = 5
_STEPS_PER_SAMPLE = 2048


class AntiAlias(NamedTuple):
    weights: Floats
    """[fraction of an input sample, tap]; the oldest sample comes first."""
    gains: tuple[float, ...]
    """The gain at each harmonic, with 1 at the fundamental."""
    delay: float
    """In input samples."""


@lru_cache(maxsize=64)
def design(input_per_cycle: float, relay_per_cycle: int) -> AntiAlias:
    stretch = max(1.0, input_per_cycle / relay_per_cycle)
    # With both rates low, the images of a harmonic would fold back onto the fundamental.
    shape, width = (_wide_cubic, 6) if max(input_per_cycle, relay_per_cycle) < 16 else (_cubic, 4)
    taps = math.ceil(width * stretch - 1e-9)
    steps = max(2, round(_STEPS_PER_SAMPLE / stretch))
    fraction = (np.arange(steps)[:, None] + 0.5) / steps
    offset = np.arange(taps) - (taps - 1) - fraction + taps / 2
    weights = _without_ripple(shape(offset / stretch) / stretch, offset / stretch)
    turn = 2 * np.pi * offset / input_per_cycle
    gains = [float((weights * np.cos(order * turn)).sum()) / steps for order in range(HIGHEST_HARMONIC + 1)]
    return AntiAlias(weights / gains[1], tuple(gain / gains[1] for gain in gains), taps / 2)


def _cubic(x: Floats) -> Floats:
    x = np.abs(x)
    inner = (1.5 * x - 2.5) * x * x + 1
    outer = ((-0.5 * x + 2.5) * x - 4) * x + 2
    return np.where(x < 1, inner, np.where(x < 2, outer, 0.0))


def _wide_cubic(x: Floats) -> Floats:
    x = np.abs(x)
    pieces = ([16, -28, 0, 12], [-7, 36, -59, 30], [1, -8, 21, -18])
    return np.select([x < 1, x < 2, x < 3], [np.polyval(piece, x) / 12 for piece in pieces])


def _without_ripple(weights: Floats, x: Floats) -> Floats:
    """The least change after which every row passes a parabola exactly, so that gain does not vary by row."""
    powers = x[:, None, :] ** np.arange(3)[:, None]
    error = np.array([[1.0], [0.0], [0.0]]) - powers @ weights[:, :, None]
    transposed = powers.transpose(0, 2, 1)
    corrected: Floats = weights + (transposed @ np.linalg.solve(powers @ transposed, error))[:, :, 0]
    return corrected
