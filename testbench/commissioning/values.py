"""Quantities and states as a plan spells them."""

import cmath
import math
import re
from collections.abc import Sequence
from typing import Any

from firmware_models.settings.ratings import Ratings
from firmware_models.settings.units import Kind, show
from relaysim.injection.phases import phase_turn
from testbench.sources.spelling import phasor_text

Draft = dict[str, Any]
"""A table of a plan: a test, a step or a state."""
Timed = Sequence[tuple[float, Draft]]
"""States, each after its duration."""


def amps(value: complex, order: int = 1) -> str:
    return phasor_text(value, Kind.CURRENT, order)


def volts(value: complex, order: int = 1) -> str:
    return phasor_text(value, Kind.VOLTAGE, order)


def seconds(value: float) -> str:
    return f"{value:.3f} s" if value >= 100 else show(value, Kind.TIME)


def hertz(value: float) -> str:
    return f"{value:.5f}".rstrip("0").rstrip(".") + " Hz"


def celsius(value: float) -> str:
    return show(value, Kind.TEMPERATURE)


def percent(value: float) -> str:
    return show(value, Kind.FRACTION)


def per_unit(value: float) -> str:
    return f"{value:.4g} pu"


def turned(degrees: float) -> complex:
    return cmath.rect(1, math.radians(degrees))


def timed_tables(states: Timed) -> list[Draft]:
    return [{"duration": seconds(duration), **state} for duration, state in states]


def ramped(start: Draft, end: Draft) -> Draft:
    """A state that goes from one to the other. What only `start` has falls to zero."""
    zeros = {key: "0 V" if key[0] == "V" else "0 A" for key in start if re.fullmatch("[IV][ABCN]?[23]?", key)}
    return start | {"to": {key: value for key, value in (zeros | end).items() if value != start.get(key)}}


def sequences(
    ratings: Ratings, positive: complex = 0, negative: complex = 0, zero: complex = 0
) -> list[complex]:
    """Phases A, B and C from their symmetrical components."""
    turn = phase_turn(ratings)
    return [positive * turn**n + negative / turn**n + zero for n in range(3)]


def phase_currents(end: str, currents: Sequence[complex]) -> Draft:
    return {
        f"I{phase}{end}": amps(current) for phase, current in zip("ABC", currents, strict=True) if current
    }


def _fine_volts(value: complex) -> str:
    return f"{abs(value):.7g} V @ {math.degrees(cmath.phase(value)):.4f} deg"


def phase_voltages(voltages: Sequence[complex]) -> Draft:
    """A small residual is a difference of large numbers, which then need more digits."""
    is_fine = 1e-4 < abs(sum(voltages)) / (max(map(abs, voltages)) or 1.0) < 0.2
    spelt = _fine_volts if is_fine else volts
    return {f"V{phase}": spelt(voltage) for phase, voltage in zip("ABC", voltages, strict=True)}


def one_line_voltage(ratings: Ratings, first_phase: int, odd: float, others: float) -> Draft:
    """The voltage from `first_phase` to the next is `odd`, and the other two phase-to-phase voltages are `others`."""
    height = 1j * math.sqrt(others**2 - odd**2 / 4) * (1 if ratings.relay.rotation == "ABC" else -1)
    corners = [odd / 2 - height / 3, -odd / 2 - height / 3, 2 * height / 3]
    return phase_voltages([corners[(n - first_phase) % 3] for n in range(3)])
