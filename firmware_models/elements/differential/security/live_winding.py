"""A small fault under an inrush that has saturated the CTs of the live winding.

Id mixes the tails of three CTs, which can then look like any small sine. Turned back into that winding's own phases,
it is e, which between the pulses is one CT's error alone. That error follows the CT's flux, the integral of its output
i, so its slope is a multiple of i, and

    A² = e′·i′ − e″·i

is zero or less. With no load e is i, and A is zero for a decaying exponential and the peak for a sine. So a smooth
stretch between the pulses with A above the standing peak, in every cycle, is a fault's.
"""

import math
from typing import NamedTuple

import numpy as np

from firmware_models.elements.differential.security.rest import Arc, Fit, arc, latest_peak
from firmware_models.elements.differential.security.wave_shape import is_lopsided, lobes
from firmware_models.kernels.arrays import Fields, Floats, Mask
from firmware_models.kernels.compiler import inlined, kernel

OWN_SIZE, TWO_SIDED_SIZE, TWO_SIDED = 0.48, 0.6, 0.5
"""The largest sine in such a stretch, as a share of the last cycle's peak: a pulse's is at least half of it. Then the
same if that phase swings both ways, and the least share of the larger swing that the smaller must have for that.
"""
OWN_MISFIT = 0.012
"""The misfit that the stretch may have, as a share of A."""
OWN_CYCLES, SURE_CYCLES = 10.0, 14.0
"""The cycles for which it must show in every cycle; and the same to overrule over-excitation, or a large 2nd harmonic."""
STANDING_WEIGHT, LOAD_WEIGHT = 1.4, 0.4
"""A must exceed so many times the standing peak, plus this share of the other windings' current."""
COMMON_SHARE = 0.6
"""The share of A that may be common to the three phases. An earth fault outside gives 1, and a fault on one limb 1/3."""

STATE = np.dtype([("since_sine", "i8"), ("every_cycle_for", "i8")])


class Windings(NamedTuple):
    per_unit: Floats
    """For an ampere of each."""
    matching: Floats
    """[winding, matched phase, own phase]."""
    floats: Mask
    """Whether it is a star with no earth, whose zero sequence can only be a fault's."""
    error: Floats
    """Room for a cycle of e."""


@kernel
def sine_in_live_winding(
    differential: Floats,
    currents: tuple[Floats, Floats, Floats],
    newest: int,
    windings: Windings,
    fit: Fit,
    least: float,
    state: Fields,
) -> float:
    """The cycles for which it has shown. `currents` are each winding's, in amperes. `least` is a peak."""
    if len(fit.own) == 0 or len(currents[0]) == 0:
        return 0.0
    live = _live_winding(currents, newest, windings, fit.per_cycle, least)
    if live >= 0:
        _turn_back(differential, currents[live], newest, windings, live)
    is_sine = live >= 0 and _is_small_sine(windings, live, currents[live], newest, fit, least)
    state["since_sine"] = 0 if is_sine else state["since_sine"] + 1
    in_last_cycle = state["since_sine"] <= fit.per_cycle + len(fit.own) // 2
    state["every_cycle_for"] = state["every_cycle_for"] + 1 if in_last_cycle else 0
    return float(state["every_cycle_for"] / fit.per_cycle)


@inlined
def _live_winding(
    currents: tuple[Floats, Floats, Floats], newest: int, windings: Windings, per_cycle: int, least: float
) -> int:
    """The one with the highest peak; or -1 if another is lopsided, so that its CTs may be saturated too."""
    live, most, lopsided = 0, 0.0, 0
    for winding in range(len(windings.per_unit)):
        peak = windings.per_unit[winding] * latest_peak(currents[winding], newest, per_cycle)
        live, most = (winding, peak) if peak > most else (live, most)
        lopsided |= (peak > least and is_lopsided(currents[winding], newest, per_cycle)) << winding
    return -1 if lopsided & ~(1 << live) else live


@inlined
def _turn_back(differential: Floats, own: Floats, newest: int, windings: Windings, live: int) -> None:
    """Undoes the matching, and restores the winding's zero sequence."""
    for k in range(len(windings.error)):
        row = newest - len(windings.error) + 1 + k
        for phase in range(3):
            value = windings.per_unit[live] * (own[row, 0] + own[row, 1] + own[row, 2]) / 3
            for matched in range(3):
                value += differential[row, matched] * windings.matching[live, matched, phase]
            windings.error[k, phase] = value


@inlined
def _is_small_sine(windings: Windings, live: int, own: Floats, newest: int, fit: Fit, least: float) -> bool:
    sine = largest = misfit = 0.0
    common, leading, error, last = 0j, 0, windings.error, fit.per_cycle - 1
    for phase in range(3):
        stretch = arc(error, last, phase, fit.own)
        phasor = complex(stretch.curve, stretch.growth)
        sine = max(sine, _unexplained(stretch, arc(own, newest, phase, fit.own), windings.per_unit[live]))
        leading = phase if abs(phasor) > largest else leading
        largest, misfit = max(largest, abs(phasor)), max(misfit, stretch.misfit)
        common += stretch.side * phasor / 3
    may_be_outside = abs(common) > COMMON_SHARE * sine and not windings.floats[live]
    if sine <= least or misfit > OWN_MISFIT * sine or may_be_outside:
        return False
    larger, smaller = lobes(error, last, fit.per_cycle, leading)
    share = TWO_SIDED_SIZE if smaller > TWO_SIDED * larger else OWN_SIZE
    return largest < share * latest_peak(error, last, fit.per_cycle)


@inlined
def _unexplained(error: Arc, output: Arc, per_unit: float) -> float:
    """A, scaled to the size of e where i is the larger."""
    same_side = error.side * output.side
    if error.growth > 0 and same_side < 0:  # the load is driving the CT deeper into saturation
        return 0.0
    own_value, value = output.side * output.offset + output.curve, error.side * error.offset + error.curve
    square = same_side * per_unit * (error.growth * output.growth + error.curve * own_value)
    size, own_size = math.hypot(value, error.growth), per_unit * math.hypot(own_value, output.growth)
    return math.sqrt(max(square, 0.0) * (size / own_size if own_size > size else 1.0))
