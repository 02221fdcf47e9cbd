"""Replay: a record, played through a relay with given settings."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

from relaysim.replays.preparing import prepare
from relaysim.result import Result
from relaysim.settings import Settings
from relaysim.wiring.scaling import Side


def replay(
    settings: Settings | str | PathLike[str],
    record: Any,
    *,
    channels: Mapping[str, str] | None = None,
    values: Side | None = None,
    extend: str | float | None = None,
    extend_at: str | float | None = None,
) -> Result:
    """Play `record` (a Record, a path or a `comtrade.Comtrade`) through a relay, in open loop.

    `channels` helps the mapping, as in {"IA": "IL1"}. `values` overrides the file's primary/secondary flag.
    `extend` ("5 s", or seconds) holds the fault's steady cycle for that long. `extend_at` is the time at
    which the held cycle ends; left out, the fault is found in the waveforms.
    """
    return Result.of(
        prepare(settings, record, channels=channels, values=values, extend=extend, extend_at=extend_at)
    )
