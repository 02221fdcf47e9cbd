"""Finds where a channel is clipped: flat at its highest or lowest value, with steep flanks on either side.

A crest that only touches full scale is round, and the gaps of inrush or of a saturated CT are flat near zero.
"""

import math
from typing import NamedTuple

import numpy as np

from firmware_models.kernels.arrays import Floats
from relaysim.records.record import AnalogChannel, Record
from relaysim.wiring.corruption import LEAST_STUCK, STUCK_FOR, find_corruption
from relaysim.wiring.flats import NOISY_BAND, flat_tops

LEAST_CLIPPED = 0.02
"""Of the input's rating. Below it a channel is dead, and its noise of a count or two is flat anywhere."""
_SCAN = 65_536
_MOST_PER_SECOND = 25_600  # samples; a faster record is thinned out to between this and twice as many
_LONGEST_CREST = 0.1  # seconds, a cycle of 10 Hz; a longer flat is a step of DC unless the channel alternates
_LEAST_HEIGHT = 0.8  # of the other polarity's peak; the gaps of inrush lie lower
_LEAST_HEIGHT_AT_LIMIT = 0.5  # many files declare their own extremes as their limits
_FLOAT_STEP = 1e-7  # of the height: the resolution of FLOAT32
_UNKNOWN_STEP = 0.001  # of the height: the most that is allowed for where the values show no steps
_FEW_STEPS, _ENOUGH_GAPS = 5, 8  # so many neighbouring values, so few steps apart, show a converter's steps
_LATTICE_ERROR = 0.2  # of a step, that rounding may leave when those steps are scaled


class Clipping(NamedTuple):
    start: float
    end: float
    level: float
    """In the channel's own unit."""
    at_limit: bool
    """At the declared minimum or maximum, or at the format's full scale."""


class Survey(NamedTuple):
    clipping: Clipping | None
    complete: bool
    """No sample is missing. This is a by-product, which saves reading the channel twice."""
    corrupt: dict[str, tuple[float, float]]
    """Another: the first and the last time of each kind of `Corruption` that it has."""


class _Crest(NamedTuple):
    """The highest value of one polarity in a part of a channel, and the samples between which it is clipped."""

    level: float
    first: int
    last: int


def survey(channel: AnalogChannel, record: Record, rating: float) -> Survey:
    """`rating` is the input's, in the channel's own unit."""
    rate = (record.samples - 1) / record.duration
    stride = max(1, int(rate / _MOST_PER_SECOND))
    margin, raw, complete = math.ceil(_LONGEST_CREST * rate / stride), channel.raw[::stride], stride == 1
    crests: dict[float, list[_Crest]] = {1.0: [], -1.0: []}
    corrupt: dict[str, tuple[float, float]] = {}
    scale, stuck_for = channel.scale or 1.0, math.ceil(STUCK_FOR * rate / stride)
    zero, least = -channel.offset / scale, LEAST_STUCK * rating / abs(scale)
    for start in range(0, len(raw), _SCAN):
        first = max(start - margin, 0)
        values = raw[first : start + _SCAN + margin].astype(np.float64)
        lowest, highest = float(values.min()), float(values.max())
        if not math.isfinite(highest - lowest) or _may_hold(channel.missing, lowest, highest):
            values[~np.isfinite(values) | (values == channel.missing)] = np.nan
            lowest, highest, complete = float(np.fmin.reduce(values)), float(np.fmax.reduce(values)), False
        for sign, level, other in ((1.0, highest, -lowest), (-1.0, -lowest, highest)):
            found = _clipped_span(values, sign, level, other, channel, margin)
            crests[sign].append(_Crest(level, *((first + n) * stride if n >= 0 else -1 for n in found)))
        for kind, span in find_corruption(values, highest - lowest, zero, least, stuck_for)._asdict().items():
            if span.first >= 0:
                since, until = (record.time_of((first + n) * stride) for n in span)
                corrupt[kind] = corrupt.get(kind, (since, until))[0], until
    return Survey(_at_the_extremes(crests, channel, record), complete, corrupt)


def _may_hold(marker: float | None, lowest: float, highest: float) -> bool:
    return marker is not None and lowest <= marker <= highest


def _height(level: float, sign: float, channel: AnalogChannel) -> float:
    """How far a raw peak lies from the channel's true zero."""
    return level + sign * channel.offset / channel.scale if channel.scale else 0.0


def _is_at_limit(raw: float, channel: AnalogChannel) -> bool:
    kind = channel.raw.dtype
    if kind.kind == "i" and abs(raw) >= 2 ** (8 * kind.itemsize - 1) - 1:
        return True
    return any(math.isclose(raw, limit, rel_tol=10 * _FLOAT_STEP) for limit in channel.limits or ())


def _clipped_span(
    values: Floats, sign: float, level: float, other: float, channel: AnalogChannel, margin: int
) -> tuple[int, int]:
    height = _height(level, sign, channel)
    if not height > 0:
        return -1, -1
    alternates = _height(other, -sign, channel) > NOISY_BAND * height
    at_limit, longest = _is_at_limit(sign * level, channel), len(values) if alternates else margin
    step = 1.0 if channel.raw.dtype.kind == "i" else _FLOAT_STEP * height
    if flat_tops(values, sign, (level, height, step, at_limit, longest))[0] < 0:
        return -1, -1
    step = max(step, _converter_step(values, height))
    return flat_tops(values, sign, (level, height, step, at_limit, longest))


def _converter_step(values: Floats, height: float) -> float:
    """A coarse converter flattens a crest too, and its steps may have been scaled to many of the file's."""
    gaps = np.diff(np.unique(values[np.isfinite(values)]))
    least = float(gaps.min(initial=height))
    steps = gaps[gaps < _FEW_STEPS * least] / least
    on_a_lattice = len(steps) >= _ENOUGH_GAPS and np.abs(steps - np.round(steps)).max() < _LATTICE_ERROR
    return least if on_a_lattice or least == 1 < height else min(least, _UNKNOWN_STEP * height)


def _at_the_extremes(
    crests: dict[float, list[_Crest]], channel: AnalogChannel, record: Record
) -> Clipping | None:
    """A recorder clips at one level, so only flats at the whole channel's extremes count."""
    if all(crest.first < 0 for parts in crests.values() for crest in parts):
        return None
    tops = {sign: float(np.fmax.reduce([crest.level for crest in parts])) for sign, parts in crests.items()}
    found = []
    for sign, parts in crests.items():
        height, at_limit = _height(tops[sign], sign, channel), _is_at_limit(sign * tops[sign], channel)
        if height >= (_LEAST_HEIGHT_AT_LIMIT if at_limit else _LEAST_HEIGHT) * _height(
            tops[-sign], -sign, channel
        ):
            found += [
                Clipping(record.time_of(first), record.time_of(last), abs(height * channel.scale), at_limit)
                for level, first, last in parts
                if first >= 0 and level >= tops[sign] - NOISY_BAND * height
            ]
    return min(found)._replace(end=max(one.end for one in found)) if found else None
