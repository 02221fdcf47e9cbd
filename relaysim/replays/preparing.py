"""From what the user names to a record that is ready to play."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

from firmware_models.errors import BadValueError
from firmware_models.settings.fields import choose
from firmware_models.settings.units import Bases, Kind, to_si
from relaysim.errors import SettingsError
from relaysim.files import toml
from relaysim.held_fault.holding import Extended
from relaysim.records.reading import as_record
from relaysim.replays.advice import advise
from relaysim.replays.player import Playback
from relaysim.replays.position import check_position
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
    extend_at: str | float | None = None,
    has_breaker: bool = False,
) -> Playback:
    """A relay that `has_breaker` is in service, and needs no position from the record."""
    settings = settings if isinstance(settings, Settings) else Settings.load(settings)
    side: Any = values and choose(values, ("primary", "secondary"), "kind of values")
    waveforms = Waveforms(settings, as_record(record), channel_choices(channels or {}), side)
    waveforms.warnings += advise(waveforms)
    waveforms.warnings += [] if has_breaker else check_position(waveforms)
    seconds, at = extension(extend, extend_at, settings)
    if not seconds:
        return Playback(waveforms, waveforms)
    extended = Extended(waveforms, seconds, at)
    waveforms.warnings += extended.warnings
    return Playback(waveforms, extended)


def channel_choices(channels: Mapping[str, object]) -> dict[str, ChannelChoice]:
    problems: list[toml.Problem] = []
    choices = {input_name(k): toml.validate(ChannelChoice, v, (k,), problems) for k, v in channels.items()}
    if problems:
        raise toml.Source("channels").error(problems)
    return {name: choice for name, choice in choices.items() if choice}


def extension(
    extend: str | float | None, extend_at: str | float | None, settings: Settings
) -> tuple[float | None, float | None]:
    """For how many seconds a cycle is held, and when it ends; None for what is not given."""
    seconds = _seconds("extend", extend, settings) if extend else None
    at = None if extend_at is None else _seconds("extend_at", extend_at, settings)
    if at is not None and not seconds:
        raise SettingsError("--extend-at names the cycle to hold; say for how long too, as in --extend 5s")
    return seconds, at


def _seconds(key: str, time: str | float, settings: Settings) -> float:
    try:
        seconds = to_si(time, Kind.TIME, Bases(settings.frequency)) if isinstance(time, str) else time
    except BadValueError as error:
        raise SettingsError(f"{key}: {error}") from None
    if not 0 <= seconds <= LONGEST_EXTENSION:
        raise SettingsError(f"{key}: {time} is out of range; use 0 s to 24 h")
    return seconds
