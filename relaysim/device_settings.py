"""The sections of a settings file that matter only in closed loop: [breaker] and [modbus]."""

from typing import Annotated

from pydantic import Field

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
