"""TOML files that users type: every problem is reported at once, with its line."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from firmware_models.errors import BadValueError, NotConfiguredError
from firmware_models.settings.fields import fold, suggestion
from firmware_models.settings.units import Bases
from relaysim.errors import SettingsError
from relaysim.files.text import decode, read_bytes

LARGEST_FILE = 2_000_000
_MOST_PROBLEMS = 50

Place = tuple[str | int, ...]
Model = TypeVar("Model", bound=BaseModel)


class Problem(NamedTuple):
    place: Place
    message: str
    lacks_rating: bool = False


class Source(NamedTuple):
    """Where a document came from, to name the place of a problem."""

    name: str
    text: str = ""

    def error(self, problems: Iterable[Problem]) -> SettingsError:
        return SettingsError("\n".join(self.located(problems)))

    def located(self, problems: Iterable[Problem]) -> list[str]:
        """A line for each problem, in the order of the file."""
        lines = _key_lines(self.text)
        located = sorted({(_line_of(problem.place, lines), self._describe(problem)) for problem in problems})
        messages = [f"{self.name}{f':{line}' if line else ''}: {text}" for line, text in located]
        if len(messages) > _MOST_PROBLEMS:
            messages[_MOST_PROBLEMS:] = [f"and {len(messages) - _MOST_PROBLEMS} more"]
        return messages

    @staticmethod
    def _describe(problem: Problem) -> str:
        path = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in problem.place)
        return f"{path.removeprefix('.')}: {problem.message}" if path else problem.message


def load(path: Path) -> tuple[dict[str, Any], Source]:
    return parse(decode(read_bytes(path, LARGEST_FILE, SettingsError)).text, str(path))


def parse(text: str, name: str) -> tuple[dict[str, Any], Source]:
    try:
        try:
            return tomllib.loads(text), Source(name, text)
        except tomllib.TOMLDecodeError:
            # Word processors and e-mail curl the quotes and harden the spaces.
            return tomllib.loads(re.sub("[“”„]", '"', text).replace("\u00a0", " ")), Source(name, text)
    except (RecursionError, ValueError) as error:
        found = re.search(r"\(at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip()[:80] if found else ""
        hint = '; text and quantities go in quotes, as in pickup = "600 A"' if "=" in line else ""
        place = f"{name}:{found[1]}" if found else name
        raise SettingsError(f"{place}: not valid TOML: {error}{f': {line}' if line else ''}{hint}") from None


def sections(document: Mapping[str, Any], known: Iterable[str], problems: list[Problem]) -> dict[str, Any]:
    """The document's top level, with its keys respelt as in `known`."""
    names = {fold(name): name for name in known}
    found: dict[str, Any] = {}
    for key, value in document.items():
        name = names.get(fold(key))
        if name is None:
            problems.append(Problem((key,), f"unknown key; {suggestion(key, names.values())}"))
        elif name not in found:
            found[name] = value
        elif isinstance(value, dict) and isinstance(found[name], dict) and not value.keys() & found[name]:
            found[name] = found[name] | value
        else:
            problems.append(Problem((key,), "is given twice, in different letter case; use one spelling"))
    return found


def validate(
    model: type[Model], table: object, place: Place, problems: list[Problem], bases: Bases | None = None
) -> Model | None:
    """The checked table, or None after adding what is wrong with it to `problems`."""
    try:
        return model.model_validate(table, context=bases)
    except ValidationError as error:
        problems += [_problem(model, place, details) for details in error.errors()]
        return None


def problem_from(error: BadValueError, place: Place) -> Problem:
    return Problem(
        (*place, error.key, *error.inner) if error.key else place,
        str(error),
        isinstance(error, NotConfiguredError),
    )


def _problem(model: type[BaseModel], place: Place, details: ErrorDetails) -> Problem:
    inner = tuple(part for part in details["loc"] if part != "[key]")
    cause = details.get("ctx", {}).get("error")
    if isinstance(cause, BadValueError):
        return problem_from(cause, place + inner)
    if details["type"] == "extra_forbidden":
        message = f"unknown key; {suggestion(inner[-1], _keys_at(model, inner[:-1]))}"
    elif details["type"] == "missing":
        message = "is required; add it"
    elif details["type"] in ("model_type", "dict_type"):
        message = "must be a table of keys and values"
    else:
        expected = (
            details["msg"].replace("Input should", "should").replace("tuple", "list").replace("Tuple", "list")
        )
        message = f"{expected.replace(' after validation', '')} (got {str(details['input'])[:60]})"
    return Problem(place + inner, message)


def _keys_at(model: Any, place: Place) -> list[str]:
    """The keys of the table that `place` names inside `model`."""

    def table_in(annotation: Any) -> Any:
        if isinstance(annotation, type) and issubclass(annotation, BaseModel):
            return annotation
        return next(filter(None, map(table_in, getattr(annotation, "__args__", ()))), None)

    for part in place:
        if part in model.model_fields:
            model = table_in(model.model_fields[part].annotation) or model
    return list(model.model_fields)


def _key_lines(text: str) -> dict[Place, int]:
    """The line of each table header and key. tomllib does not keep them."""
    lines: dict[Place, int] = {}
    counts: dict[Place, int] = {}
    table: Place = ()
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*(\[\[?)([^\[\]]+)\]\]?\s*(#.*)?$", line):
            table = ()
            keys = _dotted(header[2])
            for depth, key in enumerate(keys, 1):
                table += (key,)
                if header[1] == "[[" and depth == len(keys):
                    counts[table] = counts.get(table, -1) + 1
                if table in counts:
                    table += (counts[table],)
            lines.setdefault(table, number)
        elif (key_text := line.partition("=")[0].strip()) and "=" in line and key_text[0] not in "#{[":
            lines.setdefault(table + _dotted(key_text), number)
    return lines


def _dotted(text: str) -> tuple[str, ...]:
    return tuple(fold(part.strip("\"'")) for part in re.findall(r"\"[^\"]*\"|'[^']*'|[^.\s]+", text))


def _line_of(place: Place, lines: Mapping[Place, int]) -> int:
    folded = tuple(part if isinstance(part, int) else fold(part) for part in place)
    return next((lines[folded[:end]] for end in range(len(folded), 0, -1) if folded[:end] in lines), 0)
