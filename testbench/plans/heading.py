"""[commissioning]: who tested what, where and when."""

import datetime
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, Field

from firmware_models.settings.fields import Table, fold
from relaysim.errors import RelaysimError
from relaysim.files import toml

# TOML reads an unquoted date or time as such. It is printed as typed, so no spelling is ever guessed.
Line = Annotated[
    str,
    BeforeValidator(lambda value: str(value) if isinstance(value, datetime.date | datetime.time) else value),
    Field(max_length=200),
]


class Heading(Table):
    site: Line = ""
    """The substation or plant."""
    bay: Line = ""
    """The bay, feeder or panel."""
    relay: Line = ""
    """The relay's tag, type or serial number. Left out, the name in its settings."""
    tester: Line = ""
    """Who ran the tests."""
    witness: Line = ""
    """Who witnessed or accepts them."""
    date: Line = ""
    """The date of the tests, printed as typed. Left out, the day of the run."""
    time: Line = ""
    """Their time of day. Left out, that of the run, unless `date` is given."""


def heading_in(plan: Path) -> dict[str, str]:
    """What the user has filled in, so that a plan that is written anew keeps it."""
    try:
        tables = toml.load(plan)[0] if plan.is_file() else {}
    except RelaysimError:
        return {}
    typed: object = next((table for key, table in tables.items() if fold(key) == "commissioning"), {})
    heading = toml.validate(Heading, typed, (), [])
    return heading.model_dump() if heading else {}
