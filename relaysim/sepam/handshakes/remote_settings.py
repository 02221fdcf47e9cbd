"""Reading and writing a stage's settings. The layout of 46 is Schneider's; the others are ours, on its pattern."""

import json
import struct
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from firmware_models.elements.current.inverse_time import DEFINITE, InverseTimeSettings
from firmware_models.settings.fields import fold
from relaysim.errors import RelaysimError, SettingsError
from relaysim.sepam.words import (
    ILLEGAL_ADDRESS,
    ILLEGAL_DATA,
    NOT_READY,
    ModbusError,
    Zone,
    long_words,
    to_bytes,
    zone_at,
)
from relaysim.service.unit import Unit
from relaysim.settings import Settings

REPLY, REQUEST, WRITE = 0x2000, 0x2080, 0x2100
OUT_OF_RANGE = 0x7FFFFFFF
CURVE_CODES = (
    *(DEFINITE, "SIT", "LTI", "VIT", "EIT", "UIT", "RI", "IEC-SI", "IEC-LTI", "IEC-VI", "IEC-EI"),
    *("IEEE-MI", "IEEE-VI", "IEEE-EI", "IAC-I", "IAC-VI", "IAC-EI"),
)


class Value(NamedTuple):
    key: str
    step: float = 1
    unit: str = ""


class Layout(NamedTuple):
    functions: tuple[str, ...]
    values: tuple[Value, ...]


_ENABLED, _CURVE, _DELAY = Value("enabled"), Value("curve"), Value("delay", 10, "ms")
_OVERCURRENT = (_ENABLED, _CURVE, Value("pickup", 0.1, "A"), _DELAY)
_VOLTAGE = (_ENABLED, Value("pickup", 1, "%"), _DELAY)
_FREQUENCY = (_ENABLED, Value("pickup", 0.01, "Hz"), _DELAY)
_THERMAL = (
    _ENABLED,
    Value("alarm", 1, "%"),
    Value("trip", 1, "%"),
    Value("heating", 10, "ms"),
    Value("cooling", 10, "ms"),
)

LAYOUTS = {
    0x01: Layout(("50", "51"), _OVERCURRENT),
    0x02: Layout(("50N", "51N", "50G", "51G"), _OVERCURRENT),
    0x03: Layout(("46",), (_ENABLED, _CURVE, Value("pickup", 1, "% Ib"), _DELAY)),
    0x04: Layout(("49",), _THERMAL),
    0x05: Layout(("37",), (_ENABLED, Value("pickup", 1, "% Ib"), _DELAY)),
    0x10: Layout(("27",), _VOLTAGE),
    0x11: Layout(("59",), _VOLTAGE),
    0x12: Layout(("59N",), _VOLTAGE),
    0x13: Layout(("81O",), _FREQUENCY),
    0x14: Layout(("81U",), _FREQUENCY),
}


class RemoteSettings:
    def __init__(self, unit: Unit) -> None:
        self._unit = unit
        self._request = 0

    def zones(self) -> list[Zone]:
        return [
            Zone(zone_at(REPLY, 125), self._reply, from_start_only=True),
            Zone(zone_at(REQUEST, 1), lambda: [self._request], self._ask, changes_the_relay=False),
            Zone(zone_at(WRITE, 123), lambda: [0] * 123, self._write),
        ]

    def _ask(self, _: int, values: Sequence[int]) -> None:
        self._request = values[0]

    def _find(self, identifier: int) -> tuple[str, Layout] | None:
        """Units count a function's stages from 1, in the order of the settings file."""
        layout, number = LAYOUTS.get(identifier >> 8), identifier & 0xFF
        names = [
            n
            for n, stage in self._unit.settings.stages.items()
            if layout and stage.function in layout.functions
        ]
        return (names[number - 1], layout) if layout and 0 < number <= len(names) else None

    def _reply(self) -> list[int]:
        words = [self._request | 0xFF if self._request else 0]
        if found := self._find(self._request):
            words = [
                self._request,
                *(word for number in self._numbers(*found) for word in long_words(number)),
            ]
        return words + [0] * (125 - len(words))

    def _numbers(self, name: str, layout: Layout) -> list[int]:
        settings = self._unit.settings
        stage: Any = settings.groups[self._unit.relay.group][name]
        bases = stage.bases(settings.ratings, vars(stage))
        numbers = []
        for key, step, unit in layout.values:
            value = getattr(stage, key) or 0
            if key == "curve":
                value = CURVE_CODES.index(value) if value in CURVE_CODES else OUT_OF_RANGE
            elif key == "delay" and isinstance(stage, InverseTimeSettings):
                value = stage.timing().time(10)
            elif key == "pickup" and unit.startswith("%"):
                value /= bases.base_current if unit == "% Ib" else bases.vt.primary
            scale = {"ms": 1000, "%": 100, "% Ib": 100}.get(unit, 1)
            numbers.append(min(round(value * scale / step), OUT_OF_RANGE))
        return numbers

    def _write(self, offset: int, words: Sequence[int]) -> None:
        if offset:
            raise ModbusError(ILLEGAL_ADDRESS)
        found = self._find(words[0])
        if found is None or len(words) != 1 + 2 * len(found[1].values):
            raise ModbusError(ILLEGAL_DATA)
        (name, layout), settings = found, self._unit.settings
        numbers = struct.unpack(f">{len(layout.values)}i", to_bytes(words[1:]))
        # A value that is written back as it was read keeps its finer setting from the file.
        changed = {
            value.key
            for value, new, old in zip(layout.values, numbers, self._numbers(*found), strict=True)
            if new != old
        }
        changed |= {"delay"} if "curve" in changed else set()
        values = {
            value.key: _typed(value, n)
            for value, n in zip(layout.values, numbers, strict=True)
            if value.key in changed
        }
        if "delay" in changed and _CURVE in layout.values:
            values |= dict.fromkeys(["tms", "points"] if "curve" in changed else ["tms"])
        in_group_b = (
            self._unit.relay.group == "B" and settings.groups["B"][name] is not settings.groups["A"][name]
        )
        prefix = f"stages.{name}.group_b." if in_group_b else f"stages.{name}."
        _write(self._unit, {prefix + key: value for key, value in values.items()})
        self._request = words[0]


def change_settings(unit: Unit, text: bytes) -> None:
    """From a JSON object with keys as for --set."""
    try:
        values = json.loads(text)
        if not isinstance(values, dict):
            raise ModbusError(ILLEGAL_DATA)
        _write(unit, in_the_file(unit.settings, unit.relay.group, values))
    except (ValueError, RecursionError, RelaysimError):
        raise ModbusError(ILLEGAL_DATA) from None


def in_the_file(settings: Settings, group: str, values: Mapping[str, object]) -> dict[str, object]:
    """What changes in the settings file, if `values` are set while `group` is in force."""
    for edit in settings.edits(values):
        if edit.stage not in settings.stages or fold(edit.setting[0]) == "function":
            raise SettingsError(
                f'"{edit.key}" cannot change in service; edit the file, and start the relay again'
            )
    in_force = (
        settings
        if settings.ratings.relay.group_b_input
        else settings.with_file_values({"relay.group": group})
    )
    before, after = (
        _flat(one.document["stages"], "stages") for one in (settings, in_force.with_values(values))
    )
    return {key: after.get(key) for key in (*before, *after) if after.get(key) != before.get(key)}


def _flat(table: Mapping[str, Any], prefix: str) -> dict[str, object]:
    flat: dict[str, object] = {}
    for key, value in table.items():
        flat |= _flat(value, f"{prefix}.{key}") if isinstance(value, dict) else {f"{prefix}.{key}": value}
    return flat


def _write(unit: Unit, values: Mapping[str, object]) -> None:
    try:
        unit.write_settings(values)
    except RelaysimError as error:
        raise ModbusError(ILLEGAL_DATA if isinstance(error, SettingsError) else NOT_READY) from None


def _typed(value: Value, number: int) -> object:
    choices: Sequence[object] | None = {"enabled": (False, True), "curve": CURVE_CODES}.get(value.key)
    if number == OUT_OF_RANGE or (choices and not 0 <= number < len(choices)):
        raise ModbusError(ILLEGAL_DATA)
    if number == 0 and value.key in ("alarm", "cooling"):
        return None
    return choices[number] if choices else f"{number * value.step:.10g} {value.unit}"
