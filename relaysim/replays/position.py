"""The breaker's position in a replay: the record must give it, and its currents must bear it out."""

import math
from collections.abc import Iterator

import numpy as np

from firmware_models.settings.ratings import BREAKER_CLOSED, BREAKER_OPEN
from relaysim.errors import MappingError
from relaysim.wiring.waveforms import Waveforms

_GRACE_CYCLES = 3  # by which an auxiliary contact may lead or trail the poles
_FLOWING = 0.05  # of the CT's rating
_CYCLES_PER_READ = 512


def check_position(waveforms: Waveforms) -> list[str]:
    """Warnings. Raises MappingError if a stage reads the position, and the record has no channel for it."""
    reader, channels = waveforms.settings.position_reader(), waveforms.channels
    if reader is None:
        return []
    if BREAKER_OPEN not in channels:
        names = [channel.name for channel in waveforms.record.digital]
        listed = ", ".join(names[:24]) + ", ..." * (len(names) > 24)
        raise MappingError(
            f'{waveforms.record.name}: stage "{reader}" reads the breaker\'s position, and no channel gives it; '
            f"name the contact that is on while it is closed with --map {BREAKER_CLOSED}=CHANNEL, or the one that is "
            f"on while it is open with --map {BREAKER_OPEN}=CHANNEL, or disable the stage. "
            f"The record's digital channels: {listed or 'none'}"
        )
    cycle = math.ceil(waveforms.sample_rate / waveforms.settings.frequency)
    grace, warnings = _GRACE_CYCLES * cycle, []
    for start, stop, is_open, is_closed in _positions(waveforms):
        if BREAKER_CLOSED in channels and is_open == is_closed and stop - start > 2 * grace:
            state = "on" if is_open else "off"
            warnings.append(
                f"{BREAKER_OPEN} and {BREAKER_CLOSED} are both {state} from {start / waveforms.sample_rate:.3f} s, so "
                f'the breaker\'s position is in doubt; stage "{reader}" takes it as {"open" if is_open else "closed"}'
            )
        first, last = start + grace * (start > 0), stop - grace * (stop < waveforms.samples)
        if is_open and (row := _first_current(waveforms, first, last, cycle)) is not None:
            warnings.append(
                f"current flows at {row / waveforms.sample_rate:.3f} s, while {BREAKER_OPEN} ({channels[BREAKER_OPEN]}) "
                f'tells stage "{reader}" that the breaker is open; if the contact is the other one, reverse it with "-"'
            )
    return warnings[:2]


def _positions(waveforms: Waveforms) -> Iterator[tuple[int, int, bool, bool]]:
    """The first row and the end of each stretch, with the two contacts."""
    contacts, start = {BREAKER_OPEN: False, BREAKER_CLOSED: False}, 0
    changes = [change for change in waveforms.input_changes() if change[1] in contacts]
    for row, name, value in [*changes, (waveforms.samples, "", 0.0)]:
        if row > start:
            yield start, min(row, waveforms.samples), contacts[BREAKER_OPEN], contacts[BREAKER_CLOSED]
        contacts[name], start = bool(value), row


def _first_current(waveforms: Waveforms, start: int, stop: int, cycle: int) -> int | None:
    """The row of the first whole cycle with alternating current in a phase of the first CT."""
    ct = waveforms.settings.ratings.inputs.ct
    columns = [column for column, name in enumerate(waveforms.inputs) if name in ("IA", "IB", "IC")]
    for first in range(start, stop - cycle + 1, _CYCLES_PER_READ * cycle) if ct and columns else ():
        count = min((stop - first) // cycle, _CYCLES_PER_READ)
        cycles = waveforms.block(first, first + count * cycle)[:, columns].reshape(count, cycle, -1)
        if ct and len(flowing := np.flatnonzero(cycles.std(axis=1).max(axis=1) > _FLOWING * ct.primary)):
            return first + int(flowing[0]) * cycle
    return None
