"""A JSON Schema (draft 7) of a settings file, for TOML editors.

It knows keys, types and choices in their usual spelling. Units, the ranges of quantities and the rules between
keys are left to `relaysim check`.

Its shape suits Taplo, the engine of Even Better TOML. Taplo checks `if` and `then`, but completes and explains
only from `properties`, and would list a key once for every branch of an `anyOf`. So a stage has every key of
any function once under `properties`, as a hint, and the rules of its own function under `then`.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from firmware_models.elements import FUNCTIONS
from firmware_models.settings.fields import Off, OneOrMany, Ratio
from firmware_models.settings.ratings import BINARY_INPUTS, TEMPERATURE_INPUTS
from relaysim.settings.channel_choice import WAVEFORM_INPUTS
from relaysim.settings.checking import MOST_STAGES
from relaysim.settings.keys import (
    GROUP_B,
    SECTION_MEANINGS,
    SECTION_TABLES,
    Key,
    Value,
    grouped,
    keys_of,
    stage_keys,
)

Schema = dict[str, Any]

_NUMBER_AND_UNIT = r"\d.*[^\d\s.,]\s*$"
_LIMITS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "multiple_of": "multipleOf"}
_PLAIN: dict[Any, Schema] = {
    bool: {"type": "boolean"},
    int: {"type": "integer"},
    float: {"type": ["number", "string"], "pattern": r"^[-+\d\s.,'eE]+$"},  # text allows a decimal comma
    str: {"type": ["string", "number"]},
    Ratio: {"type": "string", "pattern": r"\d.*[/:].*\d"},
}


def settings_schema() -> Schema:
    sections = {name: _table(keys_of(table)) for name, table in SECTION_TABLES.items()}
    channel, pairing = (sections[name] | {"type": ["string", "object"]} for name in ("channels", "recorded"))
    inputs = (*WAVEFORM_INPUTS, *BINARY_INPUTS, *TEMPERATURE_INPUTS)
    sections["channels"] = _closed({name: _reference("channel") for name in inputs})
    sections["recorded"] = {
        "type": "object",
        "additionalProperties": pairing | {"description": SECTION_MEANINGS["recorded"]},
    }
    families = stage_keys()
    sections["stages"] = {
        "type": "object",
        "minProperties": 1,
        "maxProperties": MOST_STAGES,
        "additionalProperties": _stage(families),
    }
    described = {name: {"description": text} | sections[name] for name, text in SECTION_MEANINGS.items()}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "relaysim settings",
        **_closed(described, ["relay", "stages"]),
        "definitions": {
            "channel": channel | {"description": SECTION_MEANINGS["channels"]},
            **{functions[0]: _function(functions, keys) for functions, keys in families.items()},
        },
    }


def _reference(path: str) -> Schema:
    return {"$ref": f"#/definitions/{path}"}


def _closed(properties: Schema, required: Sequence[str] = ()) -> Schema:
    table = {"type": "object", "properties": properties, "additionalProperties": False}
    return table | ({"required": list(required)} if required else {})


def _table(keys: Sequence[Key]) -> Schema:
    properties = {key.name: _annotations(key) | _value(key.value) for key in keys}
    return _closed(properties, [key.name for key in keys if key.required])


def _annotations(key: Key) -> Schema:
    return {"description": _explanation(key)} | ({} if key.default is None else {"default": key.default})


def _explanation(key: Key) -> str:
    """Editors show the description alone, so it has the default and the range too."""
    default, allowed = key.default_in_words(), "" if key.value.type is bool else key.value.allowed()
    parts = (
        key.meaning,
        "Required." * key.required,
        default and f"Default: {default}.",
        allowed and f"Takes {allowed}.",
    )
    return " ".join(filter(None, parts))


def _value(value: Value) -> Schema:
    if value.quantity and Off in value.marks:
        return {"type": ["string", "boolean"], "not": {"const": True}, "pattern": f"^off$|{_NUMBER_AND_UNIT}"}
    if value.quantity:
        examples = {"examples": list(value.choices)} if value.choices else {}
        return {"type": "string", "pattern": _NUMBER_AND_UNIT} | examples
    if value.choices:
        return {"enum": [*value.choices, *value.aliases]}
    if OneOrMany in value.marks:
        return {"type": ["array", "string", "integer"], "items": _PLAIN[str]}
    if len(items := [_value(item) for item in value.items]) > 1:
        return {"type": "array", "items": items, "minItems": len(items), "maxItems": len(items)}
    if items:
        return {"type": "array", "items": items[0]} | _limits(
            value, {"min_length": "minItems", "max_length": "maxItems"}
        )
    return _PLAIN[value.type] | _limits(value, _LIMITS | {"max_length": "maxLength"})


def _limits(value: Value, keywords: Mapping[str, str]) -> Schema:
    return {keyword: value.limit(name) for name, keyword in keywords.items() if value.limit(name) is not None}


def _spellings(functions: Iterable[str]) -> list[str | int]:
    """function = 51 is as good as function = "51"."""
    return [*functions, *(int(function) for function in functions if function.isdigit())]


def _function(functions: Sequence[str], keys: Sequence[Key]) -> Schema:
    """What a stage must be, once it is known to have one of `functions`."""
    in_group_b = {
        key.name: {"if": {"const": ""}, "else": _reference(f"{functions[0]}/properties/{key.name}")}
        for key in keys
        if key.name != "function"
    }
    table = _table(keys)
    table["properties"]["group_b"] = {"description": GROUP_B} | _closed(in_group_b)
    return table


def _stage(families: Mapping[tuple[str, ...], Sequence[Key]]) -> Schema:
    uses: dict[str, dict[str, Key]] = {}
    for functions, keys in families.items():
        for key in keys:
            uses.setdefault(key.name, {}).update(dict.fromkeys(functions, key))
    hints = {name: _hint(by_function) for name, by_function in uses.items()}
    spellings = _spellings(FUNCTIONS)
    titles = [FUNCTIONS[str(function)].functions[str(function)] for function in spellings]
    function = hints.pop("function") | {"enum": spellings, "x-taplo": {"docs": {"enumValues": titles}}}
    in_group_b = {
        name: hint | ({"enum": [*hint["enum"], ""]} if "enum" in hint else {}) for name, hint in hints.items()
    }
    rules = [
        {
            "if": {"properties": {"function": {"enum": _spellings(functions)}}},
            "then": _reference(functions[0]),
        }
        for functions in families
    ]
    return {
        "description": "A protection stage. Its `function` decides which keys it has.",
        "type": "object",
        "required": ["function"],
        "properties": {
            "function": function,
            **hints,
            "group_b": {"description": GROUP_B, "type": "object", "properties": in_group_b},
        },
        "if": {"required": ["function"]},
        "then": {"allOf": rules},
    }


def _hint(by_function: Mapping[str, Key]) -> Schema:
    """One key as all the functions that have it see it. It refuses nothing that one of them takes."""
    keys = list(by_function.values())
    texts = grouped((_explanation(key), function) for function, key in by_function.items())
    paragraphs = [f"**{', '.join(functions)}**: {text}" for text, functions in texts.items()]
    is_universal = len(texts) == 1 and len(keys) == len(FUNCTIONS)
    hint: Schema = {"description": next(iter(texts)) if is_universal else "\n\n".join(paragraphs)}
    if keys[0].default is not None and all(key.default == keys[0].default for key in keys):
        hint["default"] = keys[0].default
    choices = [(True, False) if key.value.type is bool else _value(key.value).get("enum", ()) for key in keys]
    if all(choices):
        hint["enum"] = list(dict.fromkeys(choice for some in choices for choice in some))
    return hint
