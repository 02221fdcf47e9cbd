"""The settings classes whose bare % is of the plant's own rating, not of the CT's."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pydantic import ValidationInfo, field_validator

from firmware_models.errors import BadValueError, NotConfiguredError
from firmware_models.settings.fields import Current, default, fold
from firmware_models.settings.ratings import Ratings, Transformer, Winding
from firmware_models.settings.units import Bases, Kind, to_si
from firmware_models.stage import StageSettings, winding_of


def transformer_of(ratings: Ratings, winding: int = 1) -> Transformer:
    if ratings.transformer is None:
        raise NotConfiguredError("this stage needs a [transformer] section: power, voltages and vector_group")
    if winding > len(ratings.transformer.voltages):
        raise BadValueError(f"a {ratings.transformer.vector_group} transformer has no winding {winding}")
    return ratings.transformer


class PerUnitSettings(StageSettings):
    """A stage whose bare % is of the winding's rated current."""

    @classmethod
    def bases(cls, ratings: Ratings, table: Mapping[str, Any]) -> Bases:
        transformer_of(ratings, winding_of(table))
        return replace(ratings.bases(winding_of(table)), percent_of="pu")


class MachineCurrentSettings(StageSettings):
    """A stage whose bare % is of the base current: its own, else the machine's or the transformer's."""

    winding: Winding = 1
    """Which phase CTs it measures: 1 is `ct`, 2 is `ct2` and 3 is `ct3`."""
    base_current: Current = default("1 Ib")
    """The motor's rated current, which Ib and % mean in this stage. By default, that of [machine] or the winding."""

    @field_validator("base_current")
    @classmethod
    def _as_in_the_bases(cls, current: float | None, info: ValidationInfo) -> float | None:
        """Ib already means this key, so "0.8 Ib" has just been taken of itself."""
        return info.context.base_current if current and info.context else current

    @classmethod
    def bases(cls, ratings: Ratings, table: Mapping[str, Any]) -> Bases:
        bases = replace(ratings.bases(winding_of(table)), percent_of="ib")
        own = next((value for key, value in table.items() if fold(key) == "basecurrent"), None)
        if own is None:
            return bases
        try:
            return replace(
                bases, base_current=own if isinstance(own, float) else to_si(own, Kind.CURRENT, bases)
            )
        except BadValueError as error:
            raise BadValueError(str(error), "base_current") from None
