"""What a bound on one measured quantity says of the others, whatever the currents and voltages are."""

import math
from collections.abc import Hashable, Iterable, Iterator

from firmware_models.settings.ratings import Ratings
from relaysim.settings.dead_stages.bounds import Bound

HIGHEST_VOLTAGE = 2.0
"""Of the VT's rating. A power proves a current only if the voltage has a limit."""
_LONGEST_CHAIN = 3

_Quantity = tuple[Hashable, ...]


def _at_least(ratings: Ratings) -> Iterator[tuple[_Quantity, float, _Quantity]]:
    """The first quantity is never less than the factor times the second."""
    inputs = ratings.inputs
    for winding in (1, 2, 3):
        phases = ("fundamental", "phases", winding)
        for place in ("phases", "sum", "neutral"):
            yield ("rms", place, winding), 1.0, ("fundamental", place, winding)
            yield ("peak", place, winding), math.pi / 4, ("fundamental", place, winding)  # a square wave
            yield ("peak", place, winding), math.sqrt(0.5), ("rms", place, winding)
        for measurement in ("fundamental", "rms"):
            yield (measurement, "phases", winding), 1 / 3, (measurement, "sum", winding)
        yield phases, 1.0, ("negative", "phases", winding)
        yield phases, 0.2, ("restrained", "phases", winding)
        yield ("restrained", "phases", winding), 1.0, phases
        for axis in (1, -1, 1j, -1j) if inputs.vt else ():
            volts = HIGHEST_VOLTAGE * inputs.vt.primary if inputs.vt else math.inf
            yield phases, 1 / (math.sqrt(3) * volts), ("power", axis, winding)
    line, star = "phase-to-phase", "phase-to-neutral"
    yield ("highest", star), 1.0, ("lowest", star)
    yield ("highest", line), 1.0, ("AB",)
    yield ("AB",), 1.0, ("lowest", line)
    yield ("highest", line), 1.0, ("positive",)
    yield ("highest", star), 1 / 2, ("highest", line)
    yield ("highest", star), 1 / math.sqrt(3), ("lowest", line)
    yield ("highest", star), 1 / math.sqrt(3), ("positive",)
    if not inputs.measures_vn:
        yield ("highest", star), 1 / 3, ("residual",)
    for direction in ("rising", "falling"):
        yield ("rate", "both"), 1.0, ("rate", direction)


def consequences(bounds: Iterable[Bound], ratings: Ratings) -> set[Bound]:
    """The bounds, and those that follow from them."""
    known = set(bounds)
    inequalities = list(_at_least(ratings))
    for _ in range(_LONGEST_CHAIN):
        for bound in list(known):
            for larger, factor, smaller in inequalities:
                if bound.quantity == (smaller if bound.sign > 0 else larger):
                    quantity, scale = (larger, factor) if bound.sign > 0 else (smaller, 1 / factor)
                    known.add(Bound(quantity, scale * bound.start, scale * bound.hold, bound.sign))
    return known
