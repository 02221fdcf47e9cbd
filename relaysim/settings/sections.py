"""The sections of a settings file that the firmware does not read: [breaker], [modbus] and [recorded]."""

from typing import Annotated, Any

from pydantic import Field, model_validator

from firmware_models.settings.fields import Quantity, Table, default
from firmware_models.settings.units import Kind

Travel = Annotated[float, Quantity(Kind.TIME, "10 ms", "1 s")]
Identity = Annotated[str, Field(max_length=64)]


class BreakerSettings(Table):
    opening_time: Travel = default("50 ms")
    closing_time: Travel = default("60 ms")


class ModbusSettings(Table):
    """The identification strings are for drivers that check them."""

    select_before_operate: bool = False
    vendor: Identity = "relaysim"
    product_code: Identity = "relaysim"
    version: Identity | None = None
    url: Identity = ""
    product_name: Identity = "relaysim, not a real Sepam"
    model: Identity | None = None
    label: Identity | None = None


class Pairing(Table):
    """One entry of [recorded]: a channel's name for the trip, or a table."""

    pickup: str | None = None
    trip: str | None = None
    alarm: str | None = None
    tolerance: Annotated[float, Quantity(Kind.TIME, "0 ms", "1 h")] = default("40 ms")

    @model_validator(mode="before")
    @classmethod
    def _just_a_name(cls, value: Any) -> Any:
        return {"trip": value} if isinstance(value, str) else value
