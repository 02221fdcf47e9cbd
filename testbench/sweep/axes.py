"""What a sweep varies: 'oc.pickup=400 A..900 A:51', or 'oc.curve=IEC-SI,IEC-VI'."""

import contextlib
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from firmware_models.errors import BadValueError
from firmware_models.settings.fields import fold
from firmware_models.settings.units import Kind, split_quantity, to_si
from relaysim.errors import SettingsError
from relaysim.settings import Settings

MOST_VARIANTS = 200_000
_DEFAULT_COUNT = 11


class Axis(NamedTuple):
    key: str
    path: list[str]
    """Where the key is in the settings document."""
    values: list[str]

    @property
    def stage(self) -> str | None:
        return self.path[1] if self.path[0] == "stages" else None


def parse_axes(settings: Settings, options: Sequence[str]) -> list[Axis]:
    axes = []
    for option in options:
        key, _, text = (part.strip() for part in option.partition("="))
        try:
            values = (
                _range(text)
                if ".." in text
                else [part.strip() for part in text.split(";" if ";" in text else ",")]
            )
            if not all(values):
                raise BadValueError(
                    'write a range such as "oc.pickup=400 A..900 A:51", or a list such as "oc.tms=0.1,0.2"'
                )
        except BadValueError as error:
            raise SettingsError(f'--vary "{option}": {error}') from None
        axes.append(Axis(key, settings.locate(key), list(dict.fromkeys(values))))
        if axes[-1].stage and len(axes[-1].path) < 3:
            raise SettingsError(f'--vary "{option}": name a key of the stage, such as oc.pickup')
    if len({(axis.stage, *map(fold, axis.path)) for axis in axes}) < len(axes) or not axes:
        raise SettingsError("give --vary at least once, and each setting once only")
    if (count := math.prod(len(axis.values) for axis in axes)) > MOST_VARIANTS:
        raise SettingsError(
            f"that is {count:,} variants, and the limit is {MOST_VARIANTS:,}; use fewer steps"
        )
    return axes


def _range(text: str) -> list[str]:
    match = re.fullmatch(r"(.+?)\.\.([^:]+)(?::\s*(\d{1,9}))?", text)
    count = int(match[3] or _DEFAULT_COUNT) if match else 0
    if match is None or not 2 <= count <= MOST_VARIANTS:
        raise BadValueError(f"a range is FIRST..LAST:COUNT, with 2 to {MOST_VARIANTS:,} values")
    (first, unit), (last, last_unit) = split_quantity(match[1]), split_quantity(match[2])
    if unit and unit.casefold() != last_unit.casefold():
        last = _converted(match[2], unit)
    return [
        f"{first + (last - first) * n / (count - 1):.8g} {unit or last_unit}".strip() for n in range(count)
    ]


def _converted(quantity: str, unit: str) -> float:
    for kind in Kind:
        with contextlib.suppress(BadValueError):
            return to_si(quantity, kind) / to_si(f"1 {unit}", kind)
    raise BadValueError("give both ends in the same unit")
