"""What a replay found, as plain data that every output format reads."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import Any, Self

import numpy as np

from firmware_models.stage import Element, Frame
from firmware_models.trip_logic import Change, Event
from relaysim.diagnosis.fault import Fault
from relaysim.diagnosis.searching import find_fault
from relaysim.records.record import Record
from relaysim.records.writing import write_record
from relaysim.relay import StageResult
from relaysim.replays.limits import all_warnings
from relaysim.replays.pairing import Comparison, compare
from relaysim.replays.player import Playback
from relaysim.replays.traces import Traces, trace
from relaysim.wiring.recording import input_channel, output_channels


@dataclass(frozen=True)
class Findings:
    """What the relay did. Times are seconds from the first sample; None if it did not happen."""

    record: str
    stages: Mapping[str, StageResult]
    events: list[Event] = field(repr=False)
    channels: Mapping[str, str] = field(repr=False)
    warnings: list[str] = field(repr=False)
    comparisons: list[Comparison] = field(repr=False)
    """For each pairing in [recorded]."""

    @property
    def trip_time(self) -> float | None:
        return min(
            (stage.trip_time for stage in self.stages.values() if stage.trip_time is not None), default=None
        )

    @property
    def tripped(self) -> bool:
        return self.trip_time is not None

    @property
    def tripped_by(self) -> list[str]:
        """Every stage that tripped, the first one first."""
        times = {name: stage.trip_time for name, stage in self.stages.items() if stage.trip_time is not None}
        return sorted(times, key=times.__getitem__)

    @property
    def fault(self) -> Fault | None:
        """The fault in the record's waveforms, whatever the stages did; None if there is none."""
        return None

    def restraints(self, stage: str) -> list[Event]:
        """Why a stage was held back: the last `blocked` event of each reason, the longest in force first."""
        own = [event for event in self.events if event.stage == stage]
        lasted: dict[str | None, float] = {}
        for event, following in zip(own, [*own[1:], None], strict=True) if own else ():
            if event.event == "blocked":
                lasted[event.reason] = lasted.get(event.reason, 0) + (
                    following.time - event.time if following else 0.1
                )
        latest = {event.reason: event for event in own if event.event == "blocked"}
        return sorted(latest.values(), key=lambda event: -lasted[event.reason])

    def as_dict(self) -> dict[str, Any]:
        """What --json prints."""
        return self.without_fault() | {"fault": self.fault.as_dict() if self.fault else None}

    def without_fault(self) -> dict[str, Any]:
        """`as_dict`, for callers that need not wait for the fault to be named."""
        return {
            "record": self.record,
            "tripped": self.tripped,
            "trip_time": _rounded(self.trip_time),
            "tripped_by": self.tripped_by,
            "stages": {
                name: {key: _rounded(value) for key, value in vars(stage).items()}
                for name, stage in self.stages.items()
            },
            "events": [event.as_dict() for event in self.events],
            "channels": dict(self.channels),
            "warnings": self.warnings,
            "comparisons": [{key: _rounded(x) for key, x in vars(one).items()} for one in self.comparisons],
        }


def _rounded(value: object) -> object:
    return round(value, 6) if isinstance(value, float) else value


@dataclass(frozen=True)
class Replay(Findings):
    """Findings, with the waveforms that led to them. `playback`, `changes` and `elements` are internal."""

    playback: Playback = field(repr=False, compare=False)
    changes: list[Change] = field(repr=False, compare=False)

    @classmethod
    def of(cls, playback: Playback, observer: Callable[[Frame], None] | None = None) -> Self:
        firmware, waveforms = playback.new_firmware(), playback.waveforms
        if observer:
            firmware.observers.append(observer)
        events: list[Event] = []
        changes: list[Change] = []
        for new_events in playback.play(firmware):
            events += new_events
            changes += firmware.changes
        stages = {name: StageResult.of(stage) for name, stage in firmware.stages.items()}
        comparisons = list(compare(playback.settings.recorded, stages, waveforms.record))
        warnings = all_warnings(waveforms, firmware)
        found = (waveforms.record.name, stages, events, waveforms.channels, warnings, comparisons)
        return cls(*found, playback, changes)

    @cached_property
    def _fault(self) -> Fault | None:
        return find_fault(self.playback.waveforms)

    @property
    def fault(self) -> Fault | None:
        """The fault as it was recorded, even under `extend`. It is sought when first asked for."""
        return self._fault

    @cached_property
    def _traced(self) -> tuple[Traces, dict[str, Element]]:
        return trace(self.playback)

    @property
    def traces(self) -> Traces:
        """What the relay measured, as arrays."""
        return self._traced[0]

    @property
    def elements(self) -> dict[str, Element]:
        return self._traced[1]

    def to_record(self) -> Record:
        """The relay's inputs in primary values, with each stage's pickup and trip as digital channels."""
        playback = self.playback
        source, rate = playback.waveforms.record, playback.waveforms.sample_rate
        block = playback.signal.block(0, playback.signal.samples)
        analog = [
            input_channel(name, block[:, column], ratio.primary, ratio.secondary)
            for column, (name, ratio) in enumerate(playback.settings.ratings.inputs.analog().items())
            if name in self.channels
        ]
        digital = output_channels(self.changes, playback.settings.stages, np.arange(len(block)) / rate)
        return Record(
            analog,
            digital,
            len(block),
            rate,
            playback.settings.frequency,
            station=source.station,
            device=f"relaysim {playback.settings.name}",
            start=source.start,
            trigger_time=source.trigger_time,
            files=source.files,
        )

    def write(self, path: str | PathLike[str]) -> None:
        """Write `to_record()` as COMTRADE."""
        write_record(self.to_record(), path)
