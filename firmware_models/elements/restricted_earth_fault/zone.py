"""The CTs that bound a REF zone. Their currents, in primary amperes, sum to zero while the zone is healthy."""

from typing import NamedTuple

from firmware_models.elements.bases import transformer_of
from firmware_models.measurement import signals
from firmware_models.settings.ratings import Inputs, Ratings


class Zone(NamedTuple):
    ends: tuple[int, ...]
    """The windings whose phase CTs it takes: the stage's own, and on an auto-transformer the other end."""
    neutral: int
    """The winding whose neutral input it takes. An auto-transformer has one neutral, on either end's input."""
    open_end: int | None = None
    """An end of an auto-transformer for which the settings have no CT."""

    def residual(self, inputs: Inputs) -> signals.Signal:
        first, *others = (signals.residual_current(inputs, end) for end in self.ends)
        return sum(others, first)


def zone_of(ratings: Ratings, winding: int) -> Zone:
    windings, inputs = transformer_of(ratings, winding).windings, ratings.inputs
    if not windings[winding - 1].auto:
        return Zone((winding,), winding)
    other = next(n for n, connection in enumerate(windings, 1) if connection.auto and n != winding)
    neutral = other if inputs.earth_ct(other) and not inputs.earth_ct(winding) else winding
    return Zone((winding, other), neutral) if inputs.phase_ct(other) else Zone((winding,), neutral, other)
