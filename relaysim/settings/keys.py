"""The keys of a typed-in table as the reference and the schema show them: meaning, default and range.

Meanings are the docstrings under the fields. They are read from the source here, on demand: pydantic's
`use_attribute_docstrings` would read them at every start, and make `relaysim check` a quarter slower.
"""

import ast
import inspect
import json
import re
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from firmware_models.elements import FUNCTIONS
from firmware_models.settings.fields import Choices, Off, Quantity, Ratio, Table
from firmware_models.settings.ratings import General, Inputs, Line, Machine, Transformer
from relaysim.settings.channel_choice import ChannelChoice
from relaysim.settings.sections import BreakerSettings, ModbusSettings, Pairing

SECTION_MEANINGS = {
    "relay": "The relay as a whole, and the system that it is on.",
    "inputs": "The CTs and VTs, each as primary/secondary. Give those that the stages need.",
    "transformer": "The name plate of the protected transformer. 87T, 64REF, 49HS and the unit pu need it.",
    "machine": "The motor, generator or capacitor bank that the units Ib and Sn refer to.",
    "line": "The protected line or cable. Distance zones need it, and so does the distance to a fault.",
    "stages": "The protection stages, each under [stages.NAME] with a name of your choice.",
    "channels": 'Which channel of a record feeds an input, where that is not recognised: IA = "IL1", or a table.',
    "recorded": "For a stage, the real relay's digital channels to compare it with: the name of the trip, or a table.",
    "breaker": "The breaker that the relay operates in `relaysim serve` and in a scheme.",
    "modbus": "How `relaysim serve` takes orders, and how it identifies itself to a master.",
}
SECTION_TABLES: dict[str, type[Table]] = {
    "relay": General,
    "inputs": Inputs,
    "transformer": Transformer,
    "machine": Machine,
    "line": Line,
    "channels": ChannelChoice,
    "recorded": Pairing,
    "breaker": BreakerSettings,
    "modbus": ModbusSettings,
}
"""Those of [channels] and [recorded] are of one entry."""
GROUP_B = 'The keys that differ in setting group B; any but `function`. A value of "" removes the key there.'
_FOR_FUNCTIONS = re.compile(r"(\d\w*(?:, \d\w*)*): (.*)")


@dataclass(frozen=True)
class Value:
    """What a key takes: a plain type, and the annotations that narrow it."""

    type: Any
    marks: tuple[Any, ...]

    @classmethod
    def of(cls, annotation: Any, marks: Iterable[Any] = ()) -> "Value":
        origin, members = get_origin(annotation), get_args(annotation)
        if origin is Annotated:
            return cls.of(members[0], (*members[1:], *marks))
        if origin in (Union, UnionType) and len(given := [m for m in members if m is not NoneType]) == 1:
            return cls.of(given[0], marks)
        opened = (mark.metadata if isinstance(mark, FieldInfo) else [mark] for mark in marks)
        return cls(annotation, tuple(mark for some in opened for mark in some))

    @property
    def quantity(self) -> Quantity | None:
        return next((mark for mark in self.marks if isinstance(mark, Quantity)), None)

    @property
    def choices(self) -> tuple[Any, ...]:
        if get_origin(self.type) is Literal:
            return get_args(self.type)
        if get_origin(self.type) in (Union, UnionType):
            return tuple(choice for member in get_args(self.type) for choice in Value.of(member).choices)
        return next((mark.names for mark in self.marks if isinstance(mark, Choices)), ())

    @property
    def aliases(self) -> tuple[str, ...]:
        return next((mark.aliases for mark in self.marks if isinstance(mark, Choices)), ())

    @property
    def items(self) -> list["Value"]:
        """Of a list: one value for all its items, or one for each place in a pair."""
        members = get_args(self.type) if get_origin(self.type) in (tuple, list) else ()
        return [Value.of(member) for member in members if member is not ...]

    def limit(self, name: str) -> Any:
        """A constraint by pydantic's name for it, such as "ge" or "max_length"; None if there is none."""
        return next((getattr(mark, name) for mark in self.marks if hasattr(mark, name)), None)

    def allowed(self) -> str:
        """The range or the choices, in words. Empty for free text."""
        if self.choices:
            return ", ".join(map(typed, self.choices))
        if quantity := self.quantity:
            span = f"{quantity.low} to {quantity.high}" if quantity.low else f"such as {quantity.kind.value}"
            return span + ', or "off"' * (Off in self.marks)
        if self.items:
            return self._allowed_list()
        if self.type in (int, float):
            return self._allowed_number()
        if self.type is str and self.limit("max_length"):
            return f"up to {self.limit('max_length')} characters"
        return {bool: "true, false", Ratio: '"primary/secondary"'}.get(self.type, "")

    def _allowed_list(self) -> str:
        each = [item.allowed() for item in self.items]
        if len(each) > 1:
            return f"[{', '.join(each)}]"
        least, most = self.limit("min_length"), self.limit("max_length")
        if least and most:
            count = f" of {least}" if least == most else f" of {least} to {most}"
        else:
            count = f" of up to {most}" if most else f" of {least} or more" if least else ""
        return f"a list{count}" + (
            f", each {'one of ' * bool(self.items[0].choices)}{each[0]}" if each[0] else ""
        )

    def _allowed_number(self) -> str:
        least, above, most, step = map(self.limit, ("ge", "gt", "le", "multiple_of"))
        if least is not None and most is not None:
            return f"{least:g} to {most:g}" + (f", in steps of {step}" if step else "")
        limits = (("from", least), ("above", above), ("up to", most))
        return ", ".join(f"{word} {limit:g}" for word, limit in limits if limit is not None) or "a number"


@dataclass(frozen=True)
class Key:
    name: str
    meaning: str
    value: Value
    required: bool
    default: Any
    """As it would be typed; None if there is no one value."""
    varying_defaults: Mapping[str, str]

    def default_in_words(self) -> str:
        if self.varying_defaults:
            cases = grouped((typed(value), case) for case, value in self.varying_defaults.items())
            return "; ".join(f"{value} ({', '.join(names)})" for value, names in cases.items())
        return "" if self.default is None else typed(self.default)

    def row(self) -> tuple[str, str, str, str]:
        """Key, meaning, default, and range or choices."""
        default = "required" if self.required else self.default_in_words()
        return self.name, self.meaning, default, self.value.allowed()


def typed(value: object) -> str:
    """A value as TOML has it."""
    return json.dumps(value, ensure_ascii=False)


def keys_of(table: type[Table], function: str | None = None) -> list[Key]:
    """Every key of `table`, with the meaning that it has for `function` if that is a stage's."""
    keys = []
    for name, field in table.model_fields.items():
        varying = table.varying_defaults(name)
        has_default = not (
            field.is_required() or field.default_factory or varying or field.default in ("", ())
        )
        default = list(field.default) if isinstance(field.default, tuple) else field.default
        value, meaning = Value.of(field.annotation, field.metadata), _meaning(table, name, function)
        keys.append(Key(name, meaning, value, field.is_required(), default if has_default else None, varying))
    return keys


def stage_keys() -> dict[tuple[str, ...], list[Key]]:
    """The keys of every function. Functions whose keys read alike, such as 50 and 51, share an entry."""
    keys = {function: keys_of(family, function) for function, family in FUNCTIONS.items()}
    alike = grouped((tuple(key.row() for key in own), function) for function, own in keys.items())
    return {tuple(functions): keys[functions[0]] for functions in alike.values()}


def grouped(pairs: Iterable[tuple[Any, str]]) -> dict[Any, list[str]]:
    """The names that go with each shared thing, in their first order."""
    groups: dict[Any, list[str]] = {}
    for shared, name in pairs:
        groups.setdefault(shared, []).append(name)
    return groups


def _meaning(table: type[Table], key: str, function: str | None) -> str:
    """A class that declares a key again must explain it again: the inherited line may no longer be true."""
    owner = next(base for base in table.__mro__ if key in inspect.get_annotations(base))
    lines = []
    for line in _docstrings(owner).get(key, "").splitlines():
        only = _FOR_FUNCTIONS.fullmatch(line)
        if only is None or function in only[1].split(", "):
            lines.append(only[2] if only else line)
    return " ".join(lines)


@cache
def _docstrings(table: type) -> dict[str, str]:
    docstrings, source = {}, textwrap.dedent(inspect.getsource(table))
    (definition,) = (node for node in ast.parse(source).body if isinstance(node, ast.ClassDef))
    for pair in pairwise(definition.body):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=key)), ast.Expr(value=ast.Constant(value=str(text))):
                docstrings[key] = inspect.cleandoc(text)
    return docstrings
