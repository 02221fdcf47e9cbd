"""Tells a crest that is cut flat from one that is round. Values are raw, and `sign` picks the polarity."""

import math
from typing import NamedTuple

from firmware_models.kernels.arrays import Floats
from firmware_models.kernels.compiler import inlined, kernel

NOISY_BAND = 0.02
"""Of the height: the most noise, from peak to peak, on a clipped stretch."""
_STEEP = 16.0  # times what the flat hides; a round crest falls by 4 to 9 times that in half its width more
_LOPSIDED = 0.02  # of the height; two equal samples on a round crest have equal neighbours
_FINE_STEP = 0.0005  # of the height; with coarser steps, two samples are equal by chance
_SHORTEST_NOISY = 12  # samples, from which noise can be told from a shape
_NOISY_FLANK = 0.25  # of the height, by which the wave must have fallen half the flat's width from it
_CORNER = 0.2  # of that fall, in the first quarter of the way; harmonics flatten a crest more gently
_SHORTEST_QUIET = 7  # samples, from which a flat can be told from a crest that harmonics have flattened
_QUIET = 40.0  # times its spread, by which the wave falls in two samples; such a crest makes under 30
_QUIET_FLANK = 0.15  # of the height, the least for that fall


class _Rules(NamedTuple):
    level: float
    """The highest value."""
    height: float
    """The same, from the channel's true zero."""
    step: float
    """The least difference between two values."""
    at_limit: bool
    longest: int
    """Samples in a flat."""


@kernel
def flat_tops(values: Floats, sign: float, plain: tuple[float, float, float, bool, int]) -> tuple[int, int]:
    """The first and the last sample that is clipped, or −1. `plain` is `_Rules`, which is slower to pass."""
    rules = _Rules(*plain)
    first = last = -1
    evidence = 0  # one flat of only two samples may be chance
    floor, n = rules.level - NOISY_BAND * rules.height, 0
    while n < len(values):
        if not sign * values[n] >= floor:
            n += 2  # a flat has at least two samples
            continue
        start, stop = _stretch(values, sign, n, floor)
        flat_start, flat_stop = _at_the_level(values, sign, start, stop, rules.level)
        if _is_exact_flat(values, sign, flat_start, flat_stop, rules):
            first, last = flat_start if first < 0 else first, flat_stop - 1
            evidence += flat_stop - flat_start - 1
        elif _is_noisy_flat(values, sign, start, stop, rules) or _is_quiet_flat(
            values, sign, start, stop, rules
        ):
            first, last = start if first < 0 else first, stop - 1
            evidence += stop - start - 1
        n = stop + 1
    return (first, last) if evidence > 1 else (-1, -1)


@inlined
def _stretch(values: Floats, sign: float, inside: int, floor: float) -> tuple[int, int]:
    """The samples around `inside` that are at or above `floor`."""
    start, stop = inside, inside + 1
    while start > 0 and sign * values[start - 1] >= floor:
        start -= 1
    while stop < len(values) and sign * values[stop] >= floor:
        stop += 1
    return start, stop


@inlined
def _at_the_level(values: Floats, sign: float, start: int, stop: int, level: float) -> tuple[int, int]:
    for n in range(start, stop):
        if sign * values[n] >= level:
            return _stretch(values, sign, n, level)
    return start, start


@inlined
def _fall(values: Floats, sign: float, start: int, stop: int, distance: int, level: float) -> float:
    """How far the higher flank lies below `level`, `distance` samples out. A flank beyond the end does not count."""
    before = level - sign * values[start - distance] if start >= distance else math.inf
    after = level - sign * values[stop - 1 + distance] if stop + distance <= len(values) else math.inf
    return min(before, after) if min(before, after) < math.inf else 0.0


@inlined
def _is_exact_flat(values: Floats, sign: float, start: int, stop: int, rules: _Rules) -> bool:
    width = stop - start
    if not 2 <= width <= rules.longest or _is_a_stair(values, start, stop):
        return False
    hidden = _STEEP * rules.step
    if width > 2:
        return _deepest_fall(values, sign, start, stop, rules.level) > hidden
    if not rules.at_limit or rules.step > _FINE_STEP * rules.height or start == 0 or stop == len(values):
        return False
    return bool(abs(values[start - 1] - values[stop]) > max(hidden, _LOPSIDED * rules.height))


@inlined
def _deepest_fall(values: Floats, sign: float, start: int, stop: int, level: float) -> float:
    """Within half the flat's width; further out, the wave may have come back."""
    deepest = 0.0
    for distance in range(1, (stop - start) // 2 + 1):
        deepest = max(deepest, _fall(values, sign, start, stop, distance, level))
    return deepest


@inlined
def _is_a_stair(values: Floats, start: int, stop: int) -> bool:
    """A record that repeats each sample has flats everywhere, and two of them may meet on a crest."""
    half = max((stop - start + 1) // 2, 2)
    before = start < half or _is_a_tread(values, start - 1, start - half, values[start])
    after = stop + half > len(values) or _is_a_tread(values, stop, stop + half - 1, values[start])
    return before and after


@inlined
def _is_a_tread(values: Floats, near: int, far: int, top: float) -> bool:
    """At a low rate, a clipped wave may go from one flat straight to the opposite one, which is no stair."""
    return bool(values[near] == values[far] and abs(values[near] + top) > NOISY_BAND * abs(top))


@inlined
def _is_noisy_flat(values: Floats, sign: float, start: int, stop: int, rules: _Rules) -> bool:
    """Clipped before the converter: only noise between sharp corners."""
    width = stop - start
    if not _SHORTEST_NOISY <= width <= rules.longest or start < width // 2 or stop + width // 2 > len(values):
        return False
    fall = _fall(values, sign, start, stop, width // 2, rules.level)
    if not fall > _NOISY_FLANK * rules.height:
        return False
    near = _fall(values, sign, start, stop, width // 8 + 1, rules.level)
    return near > _CORNER * fall and _is_noise(values, start + 1 + width // 16, stop - 1 - width // 16)


@inlined
def _is_quiet_flat(values: Floats, sign: float, start: int, stop: int, rules: _Rules) -> bool:
    """The same at a low rate: too short to show that it is noise, but far flatter than its flanks allow."""
    if not _SHORTEST_QUIET <= stop - start < _SHORTEST_NOISY or start < 2 or stop + 2 > len(values):
        return False
    lowest = highest = values[start + 1]
    for n in range(start + 2, stop - 1):
        lowest, highest = min(lowest, values[n]), max(highest, values[n])
    least = max(_QUIET * max(highest - lowest, rules.step), _QUIET_FLANK * rules.height)
    return highest > lowest and _fall(values, sign, start, stop, 2, rules.level) > least


@inlined
def _is_noise(values: Floats, start: int, stop: int) -> bool:
    """Noise changes from one sample to the next by more than its spread, and a shape by less."""
    total = squares = changes = 0.0
    for n in range(start, stop):
        value = values[n] - values[start]
        total, squares = total + value, squares + value * value
        changes += (values[n] - values[max(n - 1, start)]) ** 2
    return changes > squares - total * total / (stop - start)
