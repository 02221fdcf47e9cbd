"""The user's own choice of channel for an input, from [channels] or --map."""

import re
from collections.abc import Sequence
from typing import Any

from pydantic import field_validator, model_validator

from firmware_models.errors import BadValueError
from firmware_models.settings.fields import Number, Table, choose, suggestion
from firmware_models.settings.ratings import BINARY_INPUTS, TEMPERATURE_INPUTS
from firmware_models.settings.units import parse_number
from relaysim.records.recognition import plain_name

WAVEFORM_INPUTS = (
    *(f"I{phase}{end}" for end in ("", "2", "3") for phase in "ABCN"),
    *("VA", "VB", "VC", "VAB", "VBC", "VN"),
)


def input_name(text: str) -> str:
    return choose(text, (*WAVEFORM_INPUTS, *BINARY_INPUTS, *TEMPERATURE_INPUTS), "input")


class ChannelChoice(Table):
    """ "IL1", "#3", "-IL1", "1.414*IA", or { channel = "IL1", scale = 1.414, unit = "kA" }."""

    channel: str
    """The record's channel, by name or by position ("#3"). "-IL1" reverses it, and "1.414*IL1" scales it."""
    scale: Number = 1.0
    """A factor on the channel's values, other than zero. A negative one reverses the polarity."""
    unit: str | None = None
    """The unit of a current or voltage channel, such as kA, in place of the one that the record states."""

    @model_validator(mode="before")
    @classmethod
    def _just_a_name(cls, value: Any) -> Any:
        return {"channel": value} if isinstance(value, str) else value

    @field_validator("scale")
    @classmethod
    def _not_zero(cls, scale: float) -> float:
        if scale == 0:
            raise BadValueError("must not be zero")
        return scale

    def resolve(self, names: Sequence[str]) -> tuple[int, float]:
        """The channel's index in `names`, and the factor to apply."""
        text = self.channel.strip()
        prefix = None if text in names else re.fullmatch(r"(-?)\s*(?:([\d.,]+)\s*\*)?\s*(.+)", text)
        if prefix is None:
            return find_channel(text, names), self.scale
        factor = (-1 if prefix[1] else 1) * parse_number(prefix[2] or "1")
        return find_channel(prefix[3], names), self.scale * factor


def find_channel(text: str, names: Sequence[str]) -> int:
    """The index of the one channel that has this name, or this position such as "#3"."""
    if text not in names and (position := re.fullmatch(r"#\s*(\d{1,6})", text)):
        if not 1 <= int(position[1]) <= len(names):
            raise BadValueError(f"there is no channel {text}; the record has {len(names)}")
        return int(position[1]) - 1
    matches = [index for index, name in enumerate(names) if name == text] or [
        index for index, name in enumerate(names) if plain_name(name) == plain_name(text)
    ]
    if len(matches) > 1:
        positions = " or ".join(f'"#{index + 1}"' for index in matches[:8])
        raise BadValueError(f'{len(matches)} channels are called "{text}"; give a position: {positions}')
    if not matches:
        hint = suggestion(text, names) if len(names) <= 30 else "relaysim info lists them"
        raise BadValueError(f'there is no channel "{text}"; {hint}')
    return matches[0]
