"""What the functions that measure impedance share."""

from typing import Annotated, ClassVar

from firmware_models.errors import NotConfiguredError
from firmware_models.kernels.arrays import Phasors
from firmware_models.settings.fields import Current, Quantity, default
from firmware_models.settings.ratings import Line, Ratings, Winding
from firmware_models.settings.units import Kind
from firmware_models.stage import Reading, StageSettings

Ohms = Annotated[float, Quantity(Kind.IMPEDANCE, "0.001 ohm", "10000 ohm")]


class ImpedanceSettings(StageSettings):
    needs_voltage: ClassVar = True

    winding: Winding = 1
    """Which phase CTs it measures: 1 is `ct`, 2 is `ct2` and 3 is `ct3`."""
    least_current: Current = default("0.1 In")
    """The current below which no impedance is measured."""


def line_of(ratings: Ratings) -> Line:
    if ratings.line is None:
        raise NotConfiguredError('this stage needs a [line] section, with impedance = ["6 ohm", "40 ohm"]')
    return ratings.line


def axis_of(ratings: Ratings) -> complex:
    """The direction of the line in the R-X plane. With no [line], as at a generator, it is the X axis."""
    return ratings.line.positive / abs(ratings.line.positive) if ratings.line else 1j


def impedance_readings(impedances: Phasors) -> list[Reading]:
    column = impedances.reshape(-1, 1)
    return [Reading("Resistance", "ohm", column.real), Reading("Reactance", "ohm", column.imag)]
