"""Three-phase sets, worked out apart from the firmware that they test."""

import cmath
import math
from collections.abc import Sequence

from firmware_models.settings.ratings import Ratings

_A = cmath.rect(1, math.tau / 3)


def phase_turn(ratings: Ratings) -> complex:
    """From one phase to the next."""
    return cmath.rect(1, math.radians(-120 if ratings.relay.rotation == "ABC" else 120))


def referred(currents: Sequence[complex], clock: int) -> list[complex]:
    """Phase currents turned forward by a clock number, by symmetrical components, without zero sequence."""
    a, b, c = currents
    turn = cmath.rect(1, math.radians(30 * clock))
    positive, negative = (a + _A * b + _A**2 * c) / 3 * turn, (a + _A**2 * b + _A * c) / 3 / turn
    return [positive / _A**n + negative * _A**n for n in range(3)]
