"""The least and the most that the impedance functions may measure, as multiples of their boundaries."""

import math
from typing import Any, NamedTuple

from firmware_models.elements.distance.settings import axis_of
from firmware_models.elements.distance.swing import BALANCED
from firmware_models.elements.machine.field_loss import LEAST_CURRENT
from firmware_models.settings.ratings import Ratings
from relaysim.injection.phases import phase_turn

_DOUBT = 0.1  # a current overshoots when it steps
_NEVER, _PERHAPS = (0.0, 0.0), (0.0, math.inf)

Bounds = tuple[float, float]


class Three(NamedTuple):
    ratings: Ratings
    voltages: list[complex]
    """To earth if the VTs give that."""
    currents: list[complex]
    is_disturbed: bool

    def sequence(self, three: list[complex], sign: int) -> complex:
        return sum((x / phase_turn(self.ratings) ** (sign * n) for n, x in enumerate(three)), 0j) / 3

    @property
    def impedance(self) -> complex:
        return self.sequence(self.voltages, 1) / (self.sequence(self.currents, 1) or 1e-30)


def _pairs(three: list[complex]) -> list[complex]:
    return [three[n] - three[n - 2] for n in range(3)]


def zone(stage: Any, now: Three) -> Bounds:
    """Whichever loop it takes, and whatever it remembers, the drop along the reach must exceed what is left of V."""
    if max(map(abs, now.currents)) < (1 - _DOUBT) * stage.least_current:
        return _NEVER
    earth = ((now.ratings.line and now.ratings.line.earth_factor) or 0) * sum(now.currents)
    healthy = [now.sequence(now.voltages, 1) * phase_turn(now.ratings) ** n for n in range(3)]
    loops = list(zip(_pairs(now.voltages), _pairs(now.currents), _pairs(healthy), strict=True))
    if stage.loops != "phase":
        loops += zip(now.voltages, (x + earth for x in now.currents), healthy, strict=True)
    extent, most = stage.reach + 2 * (stage.resistance or 0) / axis_of(now.ratings).imag, 0.0
    for voltage, current, polarising in loops:
        left = (
            (voltage * polarising.conjugate()).real
            / (abs(polarising) or 1)
            * (0.5 if now.is_disturbed else 1)
        )
        most = max(most, extent * abs(current) / max(left, 1e-9))
    return 0.0, most * (1 + _DOUBT)


def _circle(multiple: float, amperes: float, least: float, doubt: float) -> Bounds:
    surely, possibly = amperes > (1 + _DOUBT) * least, amperes > (1 - _DOUBT) * least
    return multiple / (1 + doubt) * surely, multiple * (1 + doubt) * possibly


def under_impedance(stage: Any, now: Three) -> Bounds:
    each = [
        _circle(stage.reach * abs(i) / max(abs(v), 1e-9), abs(i) / math.sqrt(3), stage.least_current, _DOUBT)
        for v, i in zip(_pairs(now.voltages), _pairs(now.currents), strict=True)
    ]
    return max(least for least, _ in each), max(most for _, most in each)


def field_loss(stage: Any, now: Three) -> Bounds:
    (centre, radius), ct = stage.circle, now.ratings.inputs.phase_ct(stage.winding)
    away, doubt = abs(now.impedance - centre), _DOUBT * abs(now.impedance)
    amperes, least = abs(now.sequence(now.currents, 1)), LEAST_CURRENT * ct.primary if ct else 0.0
    return (
        _circle(radius / (away + doubt), amperes, least, 0.0)[0],
        _circle(radius / max(away - doubt, 1e-9), amperes, least, 0.0)[1],
    )


def _place(stage: Any, now: Three) -> tuple[float, float] | None:
    """Ohms to the side of the line and along it; None if the currents are surely no swing's."""
    positive, axis = abs(now.sequence(now.currents, 1)), axis_of(now.ratings)
    others = abs(now.sequence(now.currents, -1)) + abs(now.sequence(now.currents, 0))
    if positive < (1 - _DOUBT) * stage.least_current or others > 1.5 * BALANCED * positive:
        return None
    return abs(now.impedance.real - now.impedance.imag * axis.real / axis.imag), abs(
        now.impedance.imag / axis.imag
    )


def swing_block(stage: Any, now: Three, is_moving: bool) -> Bounds:
    """A step to the inside of the inner boundary is a fault."""
    if not (place := _place(stage, now)):
        return _NEVER
    (side, length), reach = place, stage.reach + stage.outer - stage.inner
    is_outside = side > (1 + _DOUBT) * stage.outer or length > (1 + _DOUBT) * reach
    is_inside = side < 0.98 * stage.inner and length < 0.98 * stage.reach
    return _NEVER if is_outside or (is_inside and not is_moving) else _PERHAPS


def pole_slip(stage: Any, now: Three) -> Bounds:
    place = _place(stage, now)
    return _PERHAPS if place and place[0] < (1 + _DOUBT) * stage.resistance else _NEVER
