"""A relay's settings: read from TOML, checked as a whole, and converted to primary values."""

import copy
import re
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import fold, suggestion
from firmware_models.settings.ratings import Ratings
from firmware_models.stage import StageSettings
from relaysim.errors import SettingsError
from relaysim.files import toml
from relaysim.files.toml import Source
from relaysim.settings.changing import Edit, as_typed, edited, with_value
from relaysim.settings.channel_choice import ChannelChoice
from relaysim.settings.checking import SECTIONS, check
from relaysim.settings.sections import BreakerSettings, ModbusSettings, Pairing


@dataclass(frozen=True, repr=False)
class Settings:
    """Checked settings. Make them with `load`, `parse` or `from_dict`; they never change."""

    ratings: Ratings
    groups: Mapping[str, Mapping[str, StageSettings]]
    channels: Mapping[str, ChannelChoice]
    recorded: Mapping[str, Pairing]
    breaker: BreakerSettings
    modbus: ModbusSettings
    document: Mapping[str, Any]
    """As typed."""
    source: Source
    path: Path | None = None

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Settings":
        return Settings(*check(*toml.load(Path(path))), Path(path))

    @classmethod
    def parse(cls, text: str) -> "Settings":
        return Settings(*check(*toml.parse(text, "settings")))

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> "Settings":
        return Settings(*check(copy.deepcopy(dict(document)), Source("settings")))

    @property
    def name(self) -> str:
        return self.ratings.relay.name

    @property
    def frequency(self) -> float:
        return self.ratings.relay.frequency

    @property
    def stages(self) -> Mapping[str, StageSettings]:
        """The stages of the setting group that is in force at the start."""
        return self.groups[self.ratings.relay.group]

    def with_values(self, values: Mapping[str, object]) -> "Settings":
        """A copy with some keys changed, such as {"oc.pickup": "650 A"}. None or "" removes a key.

        A stage's key is the value in force. "oc.group_a.pickup" and "oc.group_b.pickup" name one group.
        """
        return self._with(edited(self.document, self.edits(values)), values) if values else self

    def with_file_values(self, values: Mapping[str, object]) -> "Settings":
        """As if those keys were edited in the file, whichever group is in force. Stored settings are kept so."""
        document = self.document
        for edit in self.edits(values):
            document = with_value(document, edit.path, edit.value)
        return self._with(document, values) if values else self

    def _with(self, document: Mapping[str, Any], values: Mapping[str, object]) -> "Settings":
        changed = Source(f"{self.source.name} with {', '.join(f'{k}={v}' for k, v in values.items())}")
        return Settings(*check(document, changed)._replace(source=self.source), self.path)

    def edits(self, values: Mapping[str, object]) -> list[Edit]:
        return [Edit(key, self.locate(key), as_typed(value)) for key, value in values.items()]

    def locate(self, key: str) -> list[str]:
        """The path in the document of a key such as "oc.pickup" or "inputs.ct"."""
        text = re.sub(r"(?i)^stages\.", "", key.strip())
        for spelling in (str, str.casefold):
            for name in sorted(self.stages, key=len, reverse=True):
                if spelling(text).startswith(spelling(f"{name}.")):
                    return ["stages", name, *text[len(name) + 1 :].split(".")]
        head, _, rest = text.partition(".")
        if fold(head) in SECTIONS and rest:
            return [fold(head), *rest.split(".")]
        hint = suggestion(head, [*self.stages, *SECTIONS]) if rest else "write STAGE.KEY, such as oc.pickup"
        raise SettingsError(f'"{key}" names no setting in {self.source.name}; {hint}')

    def enabled_stages(self) -> list[tuple[str, StageSettings]]:
        """Every enabled stage of either group."""
        both = {id(stage): (name, stage) for stages in self.groups.values() for name, stage in stages.items()}
        return [(name, stage) for name, stage in both.values() if stage.enabled]

    def position_reader(self) -> str | None:
        """The first enabled stage that must know whether the breaker is open."""
        return next((name for name, stage in self.enabled_stages() if stage.reads_position), None)

    def inputs_in_use(self) -> dict[str, str]:
        """Each waveform, binary and temperature input that is read, with the first stage that reads it."""
        meter = Meter(self.ratings)
        users: dict[str, str] = {}
        for name, stage in self.enabled_stages():
            stage.build(meter)
            blocking = (source for source in stage.blocked_by if source not in self.stages)
            for used in (*meter.inputs, *stage.slow_inputs(), *blocking):
                users.setdefault(used, name)
        differing = (name for name, stage in self.groups["A"].items() if stage != self.groups["B"][name])
        if (chooser := self.ratings.relay.group_b_input) and (first := next(differing, None)):
            users.setdefault(chooser, first)
        return users

    def __repr__(self) -> str:
        return f"<Settings {self.name!r}: {', '.join(self.stages)}>"
