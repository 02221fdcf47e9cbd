"""Phasors as a state spells them."""

import cmath
import math
import re
from collections.abc import Mapping

from firmware_models.settings.ratings import Ratings
from firmware_models.settings.units import Kind, show
from relaysim.injection.generator import Harmonic
from relaysim.injection.phases import phase_turn


def phasor_text(value: complex, kind: Kind, order: int) -> str:
    angle = round(math.degrees(cmath.phase(value)), 2)
    return (
        show(abs(value), kind)
        + {0: " dc", 1: ""}.get(order, f" h{order}")
        + f" @ {angle:g} deg" * bool(angle)
    )


def currents_table(ratings: Ratings, phasors: Mapping[Harmonic, complex]) -> dict[str, str]:
    """A balanced set is written as one key."""
    least = 1e-9 * max(map(abs, phasors.values()), default=0.0)
    orders, turn = sorted({order for _, order in phasors}), phase_turn(ratings)
    waves = {name: [phasors.get((name, order), 0j) for order in orders] for name, _ in phasors}
    for end in ("", "2", "3"):
        three = [waves.get(f"I{phase}{end}", [0j] * len(orders)) for phase in "ABC"]
        terms = zip(orders, *three, strict=True)
        if all(abs(b - a * turn**h) + abs(c - a / turn**h) <= least for h, a, b, c in terms):
            waves = {name: wave for name, wave in waves.items() if not re.fullmatch(f"I[ABC]{end}", name)}
            waves[f"I{end}"] = three[0]
    texts = {
        name: " + ".join(
            phasor_text(x, Kind.CURRENT, order)
            for order, x in zip(orders, wave, strict=True)
            if abs(x) > least
        )
        for name, wave in waves.items()
    }
    return {name: text for name, text in texts.items() if text}
