"""The sections of a settings file that the firmware does not read: [breaker], [modbus] and [recorded]."""

from typing import Annotated, Any

from pydantic import Field, model_validator

from firmware_models.settings.fields import Quantity, Table, default
from firmware_models.settings.units import Kind

Travel = Annotated[float, Quantity(Kind.TIME, "10 ms", "1 s")]
Identity = Annotated[str, Field(max_length=64)]


class BreakerSettings(Table):
    opening_time: Travel = default("50 ms")
    """The time from an order to open until the contacts part. Each pole then clears at its next current zero."""
    closing_time: Travel = default("60 ms")
    """The time from an order to close until the contacts meet."""


class ModbusSettings(Table):
    """The identification strings are for drivers that check them."""

    select_before_operate: bool = False
    """Refuses a remote order unless the same bits were first written to the selection word."""
    vendor: Identity = "relaysim"
    """The vendor's name in the reply to Read Device Identification (function 43)."""
    product_code: Identity = "relaysim"
    """The product code in that reply."""
    version: Identity | None = None
    """The version in that reply. Left out, relaysim's own."""
    url: Identity = ""
    """The vendor's web address in that reply."""
    product_name: Identity = "relaysim, not a real Sepam"
    """The product name in that reply."""
    model: Identity | None = None
    """The model name in that reply. Left out, that of the register map in use."""
    label: Identity | None = None
    """The user's application name in that reply. Left out, the relay's `name`."""


class Pairing(Table):
    """One entry of [recorded]: a channel's name for the trip, or a table."""

    pickup: str | None = None
    """The digital channel that shows the real relay's pickup: its name, or "#3". A leading minus inverts it."""
    trip: str | None = None
    """The digital channel that shows the real relay's trip."""
    alarm: str | None = None
    """The digital channel that shows the real relay's alarm."""
    tolerance: Annotated[float, Quantity(Kind.TIME, "0 ms", "1 h")] = default("40 ms")
    """How far the emulated and the recorded time may differ and still agree."""

    @model_validator(mode="before")
    @classmethod
    def _just_a_name(cls, value: Any) -> Any:
        return {"trip": value} if isinstance(value, str) else value
