"""Replay: a record, played through a relay with given settings."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from firmware_models.errors import BadValueError
from firmware_models.firmware import Firmware
from firmware_models.settings.fields import choose
from firmware_models.settings.units import Bases, Kind, to_si
from firmware_models.stage import Frame
from firmware_models.trip_logic import Change, Event
from relaysim.errors import SettingsError
from relaysim.files import toml
from relaysim.records.reading import as_record
from relaysim.relay import StageResult
from relaysim.replays.advice import advise
from relaysim.replays.held_fault import Extended
from relaysim.replays.pairing import compare
from relaysim.result import Result
from relaysim.settings import Settings
from relaysim.settings.channel_choice import ChannelChoice, input_name
from relaysim.wiring.scaling import Side
from relaysim.wiring.waveforms import Waveforms

LONGEST_EXTENSION = 86_400.0


@dataclass(frozen=True)
class Playback:
    """A record made ready for the relay. It can be played any number of times."""

    waveforms: Waveforms
    signal: Waveforms | Extended

    @property
    def settings(self) -> Settings:
        return self.waveforms.settings

    def new_firmware(self) -> Firmware:
        return Firmware(self.settings.ratings, self.settings.groups, self.waveforms.sample_rate)

    def play(self, firmware: Firmware) -> Iterator[list[Event]]:
        """Feed the whole signal in bounded blocks, which also end wherever a slow input changes."""
        end = self.signal.samples
        held_from = self.signal.cut if isinstance(self.signal, Extended) else end
        changes = [change for change in self.waveforms.input_changes() if change[0] < held_from]
        row = 0
        for until, name, value in [*changes, (end, "", 0.0)]:
            while row < until:
                stop = min(row + firmware.rows_per_pass, until)
                yield firmware.feed(self.signal.block(row, stop))
                row = stop
            if name:
                firmware.set_input(name, value)

    def run(self, observer: Callable[[Frame], None] | None = None) -> Result:
        firmware, waveforms = self.new_firmware(), self.waveforms
        if observer:
            firmware.observers.append(observer)
        events: list[Event] = []
        changes: list[Change] = []
        for new_events in self.play(firmware):
            events += new_events
            changes += firmware.changes
        stages = {name: StageResult.of(stage) for name, stage in firmware.stages.items()}
        comparisons = list(compare(self.settings.recorded, stages, waveforms.record))
        verdict = (waveforms.record.name, stages, events, waveforms.channels, waveforms.warnings, comparisons)
        return Result(*verdict, self, changes)


def replay(
    settings: Settings | str | PathLike[str],
    record: Any,
    *,
    channels: Mapping[str, str] | None = None,
    values: Side | None = None,
    extend: str | float | None = None,
) -> Result:
    """Play `record` (a Record, a path or a `comtrade.Comtrade`) through a relay, in open loop.

    `channels` helps the mapping, as in {"IA": "IL1"}. `values` overrides the file's primary/secondary flag.
    `extend` ("5 s", or seconds) holds the fault's steady cycle for that long.
    """
    return prepare(settings, record, channels=channels, values=values, extend=extend).run()


def prepare(
    settings: Settings | str | PathLike[str],
    record: Any,
    *,
    channels: Mapping[str, str] | None = None,
    values: Side | None = None,
    extend: str | float | None = None,
) -> Playback:
    settings = settings if isinstance(settings, Settings) else Settings.load(settings)
    side: Any = values and choose(values, ("primary", "secondary"), "kind of values")
    waveforms = Waveforms(settings, as_record(record), channel_choices(channels or {}), side)
    waveforms.warnings += advise(waveforms)
    plain = Playback(waveforms, waveforms)
    if not extend:
        return plain
    seconds = extension_seconds(extend, settings)
    tracked: list[np.ndarray] = []
    events = plain.run(lambda frame: tracked.append(np.column_stack((frame.time, frame.step))[::16])).events
    frequencies = np.concatenate(tracked)
    frequencies[:, 1] = 1 / (frequencies[:, 1] * settings.ratings.relay.samples_per_cycle)
    extended = Extended(waveforms, events, frequencies, seconds)
    cut = extended.cut / waveforms.sample_rate
    waveforms.warnings.append(
        f"the cycle that ends at {cut:.3f} s is held for {seconds:g} s, in place of the rest"
    )
    return Playback(waveforms, extended)


def channel_choices(channels: Mapping[str, object]) -> dict[str, ChannelChoice]:
    problems: list[toml.Problem] = []
    choices = {input_name(k): toml.validate(ChannelChoice, v, (k,), problems) for k, v in channels.items()}
    if problems:
        raise toml.Source("channels").error(problems)
    return {name: choice for name, choice in choices.items() if choice}


def extension_seconds(extend: str | float, settings: Settings) -> float:
    try:
        seconds = to_si(extend, Kind.TIME, Bases(settings.frequency)) if isinstance(extend, str) else extend
    except BadValueError as error:
        raise SettingsError(f"extend: {error}") from None
    if not 0 <= seconds <= LONGEST_EXTENSION:
        raise SettingsError(f"extend: {extend} is out of range; use 0 s to 24 h")
    return seconds
