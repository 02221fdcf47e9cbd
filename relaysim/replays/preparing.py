"""From what the user names to a record that is ready to play."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np

from firmware_models.errors import BadValueError
from firmware_models.settings.fields import choose
from firmware_models.settings.units import Bases, Kind, to_si
from relaysim.errors import SettingsError
from relaysim.files import toml
from relaysim.records.reading import as_record
from relaysim.replays.advice import advise
from relaysim.replays.findings import Replay
from relaysim.replays.held_fault import Extended
from relaysim.replays.player import Playback
from relaysim.settings import Settings
from relaysim.settings.channel_choice import ChannelChoice, input_name
from relaysim.wiring.scaling import Side
from relaysim.wiring.waveforms import Waveforms

LONGEST_EXTENSION = 86_400.0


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
    events = Replay.of(
        plain, lambda frame: tracked.append(np.column_stack((frame.time, frame.step))[::16])
    ).events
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
