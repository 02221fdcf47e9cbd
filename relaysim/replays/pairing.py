"""Emulated against recorded: a stage's time beside that of the real relay's digital channel."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from firmware_models.errors import BadValueError
from relaysim.errors import MappingError
from relaysim.records.record import Record
from relaysim.relay import StageResult
from relaysim.settings.channel_choice import ChannelChoice
from relaysim.settings.sections import Pairing

_EVENTS = ("pickup", "trip", "alarm")


@dataclass(frozen=True)
class Comparison:
    stage: str
    event: str
    channel: str
    emulated: float | None
    recorded: float | None
    difference: float | None
    """Emulated less recorded."""
    agree: bool


def compare(
    pairings: Mapping[str, Pairing], stages: Mapping[str, StageResult], record: Record
) -> Iterator[Comparison]:
    names = [channel.name for channel in record.digital]
    for stage, pairing in pairings.items():
        for event in _EVENTS:
            if (text := getattr(pairing, event)) is None:
                continue
            try:
                index, sign = ChannelChoice(channel=text).resolve(names)
            except BadValueError as error:
                raise MappingError(
                    f"{record.name}: the digital channel paired with {stage}: {error}"
                ) from None
            on = np.flatnonzero(record.digital[index].values != (sign < 0))
            recorded, emulated = (
                record.time_of(int(on[0])) if len(on) else None,
                getattr(stages[stage], f"{event}_time"),
            )
            difference = None if recorded is None or emulated is None else emulated - recorded
            agree = recorded is emulated if difference is None else abs(difference) <= pairing.tolerance
            yield Comparison(stage, event, names[index], emulated, recorded, difference, agree)
