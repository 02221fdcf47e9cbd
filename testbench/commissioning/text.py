"""Plans as TOML text that is easy to read and to edit."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any


def plan_text(head: Mapping[str, Any], tests: Sequence[Mapping[str, Any]], comment: str = "") -> str:
    lines = [*(f"# {line}" for line in comment.splitlines()), *_tables("", head)]
    for test in tests:
        lines += ["", "[[test]]"]
        for key, value in test.items():
            if key == "expect":
                lines += [f"expect.{_key(stage)} = {_value(outcome)}" for stage, outcome in value.items()]
            elif key == "issued":
                lines += _tables("test.issued", value)
            elif isinstance(value, list) and value and isinstance(value[0], dict):
                lines += [f"{key} = [", *(f"  {_value(row)}," for row in value), "]"]
            elif value not in ({}, [], None):
                lines.append(f"{key} = {_value(value)}")
    return "\n".join(lines) + "\n"


def _tables(path: str, table: Mapping[str, Any]) -> Iterator[str]:
    """Its plain values, and then each of its tables under a heading."""
    inner = {key: value for key, value in table.items() if isinstance(value, Mapping)}
    if path and (len(inner) < len(table) or not table):
        yield from ("", f"[{path}]")
    yield from (
        f"{_key(key)} = {_value(value)}"
        for key, value in table.items()
        if key not in inner and value is not None
    )
    for key, value in inner.items():
        yield from _tables(f"{path}.{_key(key)}".removeprefix("."), value)


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: object) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{_key(key)} = {_value(inner)}" for key, inner in value.items() if inner is not None)
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")  # JSON's scalars are also TOML's
