"""Emulated against recorded: a stage's time beside that of the real relay's digital channel."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import model_validator

from firmware_models.errors import BadValueError
from firmware_models.settings.fields import Quantity, Table, default
from firmware_models.settings.units import Kind
from relaysim.errors import MappingError
from relaysim.records.channel_choice import ChannelChoice
from relaysim.records.record import Record

if TYPE_CHECKING:
    from relaysim.relay import StageResult

_EVENTS = ("pickup", "trip", "alarm")


class Pairing(Table):
    """One entry of [recorded]: a channel's name for the trip, or a table."""

    pickup: str | None = None
    trip: str | None = None
    alarm: str | None = None
    tolerance: Annotated[float, Quantity(Kind.TIME, "0 ms", "1 h")] = default("40 ms")

    @model_validator(mode="before")
    @classmethod
    def _just_a_name(cls, value: Any) -> Any:
        return {"trip": value} if isinstance(value, str) else value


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
    pairings: Mapping[str, Pairing], stages: Mapping[str, "StageResult"], record: Record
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
