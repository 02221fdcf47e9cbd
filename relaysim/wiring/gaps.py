"""Missing samples. A short gap is bridged with the sine wave around it; a long one is refused."""

import math
from typing import NamedTuple

import numpy as np

from firmware_models.errors import BadValueError
from firmware_models.kernels.arrays import Floats, Indices
from relaysim.records.record import AnalogChannel, Record

LONGEST_GAP = 0.5
"""In cycles."""
_MOST_GAPS = 5_000
_SCAN = 65_536


class Patch(NamedTuple):
    """The values that stand in for a channel's missing samples."""

    samples: Indices
    values: Floats


def bridge_gaps(channel: AnalogChannel, record: Record, frequency: float) -> Patch | None:
    """None if nothing is missing. Raises BadValueError for a gap that cannot be bridged."""
    parts = [
        np.flatnonzero(np.isnan(channel.part(start, start + _SCAN))) + start
        for start in range(0, record.samples, _SCAN)
    ]
    missing = np.concatenate(parts)
    if len(missing) == 0:
        return None
    gaps = np.split(missing, np.flatnonzero(np.diff(missing) > 1) + 1)
    if len(gaps) > _MOST_GAPS or len(missing) > record.samples / 2:
        raise BadValueError(f"lacks {len(missing):,} of its {record.samples:,} samples")
    per_cycle = (record.samples - 1) / record.duration / frequency
    filled = []
    for gap in gaps:
        start, stop = (
            max(gap[0] - math.ceil(per_cycle), 0),
            min(gap[-1] + math.ceil(per_cycle) + 1, record.samples),
        )
        turn = math.tau * frequency * np.array([record.time_of(sample) for sample in range(start, stop)])
        values = channel.part(start, stop)
        known = ~np.isnan(values)
        if len(gap) > LONGEST_GAP * per_cycle or known.sum() < 5:
            raise BadValueError(f"lacks {len(gap):,} samples from {record.time_of(gap[0]):.4f} s")
        basis = np.column_stack((np.cos(turn), np.sin(turn), np.ones_like(turn)))
        sine = basis @ np.linalg.lstsq(basis[known], values[known], rcond=None)[0]
        # Adding the misfit at the gap's edges joins the sine to the samples on both sides.
        filled.append((sine + np.interp(turn, turn[known], (values - sine)[known]))[gap - start])
    return Patch(missing, np.concatenate(filled))
