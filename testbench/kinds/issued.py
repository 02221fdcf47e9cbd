"""The test that compares a relay's settings with those that were issued. Values count, not how they are typed."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple
from unicodedata import normalize

from firmware_models.elements.control.logic import LogicSettings
from firmware_models.errors import BadValueError
from firmware_models.settings.fields import Table
from firmware_models.settings.ratings import parse_vector_group
from firmware_models.stage import StageSettings
from relaysim.errors import SettingsError
from relaysim.report.wording import value_in_words
from relaysim.settings import Settings
from testbench.kinds.base import Bench, Test
from testbench.results import Measurement

_IN_ANY_ORDER = ("blocked_by", "blocks", "stages", "keep_zero_sequence")
_ABSENT = "not set"


class Difference(NamedTuple):
    place: str
    issued: str
    found: str


class AsIssued(Test):
    """Reads the relay's settings, and names each one that differs from those issued."""

    issued: dict[str, Any]
    """The settings as issued: the tables of a settings file."""

    def settings(self) -> Settings:
        try:
            return Settings.from_dict(self.issued)
        except SettingsError as error:
            raise BadValueError(str(error), "issued") from None

    def run(self, bench: Bench) -> Iterator[Measurement]:
        found = list(differences(self.settings(), bench.device.settings))
        yield from (Measurement(*difference) for difference in found)
        if not found:
            yield Measurement("settings that differ", "none", "none")


def differences(issued: Settings, found: Settings) -> Iterator[Difference]:
    for section, (ours, theirs) in _paired(_sections(issued), _sections(found)).items():
        yield from _table_differences(section, ours, theirs)
    for name, (ours, theirs) in _paired(issued.groups["A"], found.groups["A"]).items():
        if ours is None or theirs is None:
            yield Difference(f"stage {name}", _title(ours), _title(theirs))
            continue
        in_a = list(_table_differences(name, ours, theirs))
        in_b = _table_differences(name, issued.groups["B"][name], found.groups["B"][name])
        yield from in_a
        for one in in_b:
            if one not in in_a:
                yield one._replace(place=f"{name}.group_b{one.place.removeprefix(name)}")
    ours, theirs = (
        [name for name in a.stages if name in b.stages] for a, b in ((issued, found), (found, issued))
    )
    if ours != theirs:  # it decides their bits on Modbus
        yield Difference("order of the stages", ", ".join(ours), ", ".join(theirs))


def _title(stage: StageSettings | None) -> str:
    return f"{stage.function} {stage.title}" if stage else "no such stage"


def _paired(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> dict[str, tuple[Any, Any]]:
    return {key: (ours.get(key), theirs.get(key)) for key in (*ours, *theirs)}


def _sections(settings: Settings) -> dict[str, Table | None]:
    return {
        **vars(settings.ratings),
        "breaker": settings.breaker,
        "modbus": settings.modbus,
        **{f"channels.{name}": choice for name, choice in settings.channels.items()},
        **{f"recorded.{name}": pairing for name, pairing in settings.recorded.items()},
    }


def _table_differences(place: str, issued: Table | None, found: Table | None) -> Iterator[Difference]:
    for key, values in _paired(_values(issued), _values(found)).items():
        if not _is_same(*values):
            ours, theirs = _in_words(issued, key), _in_words(found, key)
            if ours == theirs:  # they differ beyond the digits shown
                ours, theirs = (f"{ours} ({value})" for value in values)
            yield Difference(f"{place}.{key}", ours, theirs)


def _values(table: Table | None) -> dict[str, Any]:
    values = {key: getattr(table, key) for key in type(table).model_fields} if table else {}
    values |= {key: tuple(sorted(set(values[key]))) for key in _IN_ANY_ORDER if key in values}
    if "vector_group" in values:
        values["vector_group"] = parse_vector_group(values["vector_group"])
    if isinstance(table, StageSettings):
        values["latch"] = table.latches
    if isinstance(table, LogicSettings):
        values["equation"] = str(table.tree)
    return values


def _is_same(ours: Any, theirs: Any) -> bool:
    if isinstance(ours, tuple) and isinstance(theirs, tuple):
        return len(ours) == len(theirs) and all(map(_is_same, ours, theirs))
    if isinstance(ours, float) and isinstance(theirs, float):
        return math.isclose(ours, theirs, rel_tol=1e-9)
    if isinstance(ours, str) and isinstance(theirs, str):  # an accent can be stored in two ways
        return normalize("NFC", ours) == normalize("NFC", theirs)
    return bool(ours == theirs)


def _in_words(table: Table | None, key: str) -> str:
    if isinstance(table, StageSettings) and key == "latch":
        return str(table.latches).lower()
    is_set = table is not None and getattr(table, key, None) not in (None, (), "")
    return value_in_words(table, key) if table and is_set else _ABSENT
