"""A small fault under an inrush that has saturated the CTs, on a transformer with no load.

Id mixes the tails of three CTs, which can then look like any small sine. But with the other windings open, each
CT of the live winding shows its own tail alone, and a tail neither grows nor curves towards zero. So a small, smooth
sine in one CT's own current, between the pulses and in every cycle, is a fault's.
"""

import numpy as np

from firmware_models.elements.differential.security.rest import Fit, arc, latest_peak
from firmware_models.kernels.arrays import Fields, Floats
from firmware_models.kernels.compiler import inlined, kernel

OWN_SIZE = 0.48
"""The largest such sine, as a share of the last cycle's peak. A pulse is part of a sine of at least half its peak."""
OWN_MISFIT = 0.02
"""The misfit that it may have, as a share of its peak."""
OWN_CYCLES = 10.0
"""The cycles for which it must show in every cycle."""
LOAD_WEIGHT = 4.0
"""How many times the current of the other windings it must exceed, beyond the standing peak. Load gives up to 2.8."""
COMMON_SHARE = 0.6
"""The share of it that may be common to the three phases. An earth fault outside gives 1, and a fault on one limb 1/3."""

STATE = np.dtype([("since_sine", "i8"), ("every_cycle_for", "i8")])


@kernel
def sine_in_own_currents(currents: Floats, newest: int, fit: Fit, least: float, state: Fields) -> bool:
    """`currents` are those of all CT sets, summed with no matching. `least` is a peak."""
    if len(fit.own) == 0:
        return False
    is_sine = _is_small_sine(currents, newest, fit, least)
    state["since_sine"] = 0 if is_sine else state["since_sine"] + 1
    in_last_cycle = state["since_sine"] <= fit.per_cycle + len(fit.own) // 2
    state["every_cycle_for"] = state["every_cycle_for"] + 1 if in_last_cycle else 0
    return bool(state["every_cycle_for"] >= OWN_CYCLES * fit.per_cycle)


@inlined
def _is_small_sine(currents: Floats, newest: int, fit: Fit, least: float) -> bool:
    sine = largest = misfit = 0.0
    common = 0j
    for phase in range(3):
        stretch = arc(currents, newest, phase, fit.own)
        phasor = complex(stretch.curve, stretch.growth)
        if stretch.curve > -stretch.growth:  # the foot of a pulse grows too, but curves away from zero
            sine = max(sine, stretch.curve, stretch.growth)
        largest, misfit = max(largest, abs(phasor)), max(misfit, stretch.misfit)
        common += stretch.side * phasor / 3
    if sine <= least or misfit > OWN_MISFIT * sine or abs(common) > COMMON_SHARE * sine:
        return False
    return largest < OWN_SIZE * latest_peak(currents, newest, fit.per_cycle)
