"""The disturbance recorder. A record runs from before the first pickup until after the breaker has opened."""

import math
from collections import deque
from collections.abc import Callable
from datetime import datetime
from typing import NamedTuple

import numpy as np

from firmware_models.trip_logic import Change
from relaysim.records.record import Record
from relaysim.records.writing import encode_record
from relaysim.service.history import LONGEST_RECORD, RECORD_SAMPLES_PER_CYCLE, History
from relaysim.settings import Settings
from relaysim.wiring.recording import input_channel, output_channels

_BEFORE, _AFTER = 0.3, 0.3


class StoredRecord(NamedTuple):
    date: datetime
    cfg: bytes
    dat: bytes


class Recorder:
    def __init__(self, most_records: int, largest_dat: int) -> None:
        self.records: deque[StoredRecord] = deque(maxlen=most_records)
        """The newest first."""
        self.inhibited = False
        self.due_at = math.inf
        self._largest_dat = largest_dat
        self._changes: deque[Change] = deque(maxlen=2000)
        self._trigger = self._start = 0.0

    def note(self, change: Change) -> None:
        self._changes.append(change)

    def trigger(self, time: float, since: float) -> None:
        """Record the event at `time`, whose cause began at `since`."""
        if not self.inhibited and self.due_at == math.inf:
            self._trigger, self.due_at = time, time + _AFTER
            self._start = max(since - _BEFORE, self.due_at - LONGEST_RECORD)

    def forget_changes(self) -> None:
        self._changes.clear()
        self.due_at = math.inf

    def store(self, history: History, settings: Settings, date_of: Callable[[float], datetime]) -> None:
        times, values = history.waveforms(self._start, self.due_at)
        ratios = settings.ratings.inputs.analog()
        row_size = 8 + 2 * len(ratios) + 2 * (len(settings.stages) // 8 + 1)
        kept = slice(-(self._largest_dat // row_size), None)
        times = times[kept]
        record = Record(
            [input_channel(name, values[name][kept], *ratio) for name, ratio in ratios.items()],
            output_channels(list(self._changes), settings.stages, np.asarray(times)),
            len(times),
            RECORD_SAMPLES_PER_CYCLE * settings.frequency,
            settings.frequency,
            station=settings.name,
            device="relaysim",
            start=date_of(times[0]),
            trigger_time=self._trigger - times[0],
        )
        self.records.appendleft(StoredRecord(date_of(self._trigger), *encode_record(record)))
        self.due_at = math.inf
