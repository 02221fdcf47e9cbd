"""Building blocks of every typed-in table: quantities with units, choices, and unknown-key checks."""

import difflib
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, model_validator
from pydantic_core import core_schema

from firmware_models.errors import BadValueError
from firmware_models.settings.units import Bases, Kind, parse_number, parse_ratio, to_si
from firmware_models.settings.units import Ratio as Ratio


@dataclass(frozen=True)
class Quantity:
    """Annotation for a value typed with its unit. The validation context holds the `Bases`."""

    kind: Kind
    low: str | None = None
    high: str | None = None

    def convert(self, value: object, bases: Bases | None) -> float:
        return _convert(str(value), self.kind, self.low, self.high, bases)

    def __get_pydantic_core_schema__(self, _source: Any, _handler: Any) -> core_schema.CoreSchema:
        def validate(value: object, info: ValidationInfo) -> float | None:
            return None if value is None else self.convert(value, info.context)

        return core_schema.with_info_plain_validator_function(validate)


@dataclass(frozen=True)
class Choices:
    """Annotation that shows the reference and the schema what a key's own validator accepts. It checks nothing."""

    names: tuple[str, ...]
    aliases: tuple[str, ...] = ()


@lru_cache(maxsize=4096)
def _convert(text: str, kind: Kind, lowest: str | None, highest: str | None, bases: Bases | None) -> float:
    number = to_si(text, kind, bases)
    if lowest is None or highest is None:
        return number
    low, high = to_si(lowest, kind, bases), to_si(highest, kind, bases)
    if not low - abs(low) * 1e-9 <= number <= high + abs(high) * 1e-9:
        raise BadValueError(f'"{text}" is out of range; use {lowest} to {highest}')
    return number


def _number(value: object) -> object:
    if isinstance(value, bool):
        raise BadValueError("expected a number, not true or false")
    return parse_number(value) if isinstance(value, str) else value


def _listed(value: object) -> object:
    return [value] if isinstance(value, str | int) else value


Number = Annotated[float, BeforeValidator(_number), Field(allow_inf_nan=False)]
OneOrMany = BeforeValidator(_listed)
Off = BeforeValidator(lambda value: None if value is False or fold(value) == "off" else value)
Names = Annotated[tuple[str, ...], OneOrMany]
Current = Annotated[float, Quantity(Kind.CURRENT, "1 mA", "1000 kA")]
Delay = Annotated[float, Quantity(Kind.TIME, "0 ms", "655 s")]
CtRatio = Annotated[Ratio, BeforeValidator(lambda value: parse_ratio(value, Kind.CURRENT))]
VtRatio = Annotated[Ratio, BeforeValidator(lambda value: parse_ratio(value, Kind.VOLTAGE))]


def default(text: object) -> Any:
    """A default written as the user would type it, and converted in the same way."""
    return Field(default=text, validate_default=True)


def fold(word: object) -> str:
    """A key or choice without its letter case and separators."""
    return "".join(
        letter for letter in unicodedata.normalize("NFKC", str(word)).casefold() if letter not in " -_"
    )


def suggestion(word: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown `word`: the nearest known one, or all of them."""
    names = {fold(name): name for name in known}
    nearest = difflib.get_close_matches(fold(word)[:80], names, n=1, cutoff=0.7)
    return f'did you mean "{names[nearest[0]]}"?' if nearest else f"choose from {', '.join(names.values())}"


def choose(word: object, known: Iterable[str], what: str) -> str:
    """The spelling in `known` of `word`, whatever its letter case."""
    names = list(known)
    matches = [name for name in names if name == word] or [name for name in names if fold(name) == fold(word)]
    if len(matches) != 1:
        raise BadValueError(f'unknown {what} "{word}"; {suggestion(word, names)}')
    return matches[0]


class Table(BaseModel):
    """One table of a typed-in file. Keys and choices may be in any letter case.

    The docstring under a field is the key's meaning in the reference and the schema. A line of it that begins
    with ANSI numbers, as in "50G, 51G: ", holds for those functions only.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, coerce_numbers_to_str=True)

    @classmethod
    def varying_defaults(cls, key: str) -> Mapping[str, str]:
        """If the default of `key` depends on a choice made by another key: the default for each choice."""
        return {}

    @model_validator(mode="before")
    @classmethod
    def _respell(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        names, choices = _spellings(cls)
        respelt: dict[str, Any] = {}
        for key, value in table.items():
            name = names.get(key) or names.get(fold(key)) or str(key)
            if name in respelt:
                raise BadValueError("is set twice, in different letter case; keep one", key)
            respelt[name] = (
                choices[name].get(fold(value), value) if name in choices and isinstance(value, str) else value
            )
        return respelt


@cache
def _spellings(model: type[BaseModel]) -> tuple[dict[str, str], dict[str, dict[str, Any]]]:
    """Each key by its own and by its folded spelling, and for each key with choices, those by theirs."""
    fields = model.model_fields
    choices = {
        name: {fold(choice): choice for choice in _choices(field.annotation)}
        for name, field in fields.items()
    }
    return {spelling: name for name in fields for spelling in (fold(name), name)}, {
        k: v for k, v in choices.items() if v
    }


def _choices(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for member in get_args(annotation) for choice in _choices(member)]
