"""Does the differential current ever rest? That sign parts a fault from inrush, and from a CT's error.

A core, of a transformer or of a CT, draws current only while it is saturated, and it leaves saturation once in
every cycle. Then the current rests: it is zero, or the decaying tail that a saturated CT adds. A fault's current
flows on through that time. So each short stretch of it is fitted with an offset and a sine:

    unrest = max(the sine's peak − the offset, the slope away from zero) + weight · misfit

At rest there is no sine. A tail falls and flattens out, so its offset always exceeds its sine. The misfit counts so
that the corner where a pulse of inrush meets a fault's current is not taken for a rest.

A large tail hides a small fault from that test. But a tail never curves towards zero, so a smooth
stretch between the pulses that does, cycle after cycle, is a fault's sine too.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from firmware_models.kernels.arrays import Fields, Floats
from firmware_models.kernels.compiler import inlined, kernel

FEWEST_SAMPLES = 20
"""The samples per cycle that the relay needs for these tests. A record with fewer blurs a heavy inrush's short rest."""
REST_WINDOW, GAP_WINDOW, OWN_WINDOW = 3 / 16, 1 / 4, 7 / 32
"""The share of a cycle that is fitted to find a rest, a sine between the pulses of Id, and one in a CT's own current."""
MISFIT_WEIGHT = 10.0
"""How many times the misfit counts in the unrest."""
CLEAR_CYCLES, FAINT_CYCLES = 1.25, 2.0
"""The cycles that a clear and a faint unrest must last. The first rest of an inrush is the shortest."""
CLEAR_SHARE = 0.06
"""The share of the highest peak by which a clear unrest exceeds a faint one."""
PEAK_CYCLES = 20
"""The time constant, in cycles, with which the highest peak is forgotten: as slowly as tails shrink."""
RIPPLE, COARSE_RIPPLE = 0.015, 0.25
"""The share of the last cycle's peak that filters may leave in a rest, and the same in a record with too few samples."""
STILL_WINDOW, STILL_SHARE = 3 / 32, 1 / 3
"""The short rest of a heavy inrush: the part of a cycle for which all phases stay below this share of the standing peak."""
LARGEST_TAIL = 0.35
"""The largest tail, as a share of the highest peak. A larger offset is a fault's own."""
FALLEN = 0.75
"""The share of the highest peak below which Id has fallen."""
GAP_SIZE, GAP_LATEST = 0.2, 0.6
"""The largest sine between the pulses, as a share of the highest peak and of the last cycle's. A pulse's is larger."""
GAP_MISFIT = 0.035
"""The misfit that this sine may have, as a share of its peak. The foot of a pulse fits worse."""
GAP_SHOWS = 1 / 16
"""The share of each cycle in which that sine must show."""
QUICK_CLEAN_CYCLES, SLOW_CLEAN_CYCLES = 0.5, 10.0
"""The cycles for which Id must be a clean sine after an external fault: if it is larger than any tail, and if not."""

STATE = np.dtype(
    [(name, "i8", 3) for name in ("faint_for", "clear_for")]
    + [(name, "i8") for name in ("sine_for", "since_sine", "every_cycle_for")]
    + [("peak", "f8"), ("latest_peak", "f8")]
)


class Fit(NamedTuple):
    rest: Floats
    """[sample, 6]: an offset, a cosine and a sine, and then the weights that fit them. Empty if too coarse."""
    gap: Floats
    own: Floats
    per_cycle: int
    ripple: float


class Arc(NamedTuple):
    """A stretch of one wave, as an offset and a sine."""

    offset: float
    curve: float
    """Its curvature towards zero, as the peak of a sine that would give it."""
    growth: float
    """Its slope away from zero, likewise."""
    misfit: float
    side: float
    """1 above zero, and -1 below."""


@cache
def short_fits(per_cycle: int, input_per_cycle: float) -> Fit:
    def table(cycles: float, is_possible: bool) -> Floats:
        count = math.ceil(per_cycle * cycles) * is_possible
        turn = math.tau * (np.arange(count) - (count - 1) / 2) / per_cycle
        shapes = np.column_stack((np.ones_like(turn), np.cos(turn), np.sin(turn)))
        return np.hstack((shapes, np.linalg.pinv(shapes).T))

    can_fit, is_sharp = per_cycle >= FEWEST_SAMPLES, round(input_per_cycle) >= FEWEST_SAMPLES
    gap, own = (table(cycles, can_fit and is_sharp) for cycles in (GAP_WINDOW, OWN_WINDOW))
    return Fit(table(REST_WINDOW, can_fit), gap, own, per_cycle, RIPPLE if is_sharp else COARSE_RIPPLE)


@kernel
def restless(samples: Floats, newest: int, fit: Fit, standing: float, state: Fields) -> int:
    """A bit for each column that has had no rest. `standing` is the peak of a sine that healthy plant may leave."""
    peak, columns = latest_peak(samples, newest, fit.per_cycle), 0
    state["peak"], state["latest_peak"] = max(state["peak"] * _forgetting(fit), peak), peak
    faint = standing + fit.ripple * peak
    is_still = latest_peak(samples, newest, math.ceil(STILL_WINDOW * fit.per_cycle)) < STILL_SHARE * standing
    for column in range(samples.shape[1] if len(fit.rest) else 0):
        size = (
            0.0 if is_still else _unrest(arc(samples, newest, column, fit.rest), LARGEST_TAIL * state["peak"])
        )
        faint_for = state["faint_for"][column] + 1 if size > faint else 0
        clear_for = state["clear_for"][column] + 1 if size > faint + CLEAR_SHARE * state["peak"] else 0
        state["faint_for"][column], state["clear_for"][column] = faint_for, clear_for
        if faint_for >= FAINT_CYCLES * fit.per_cycle or clear_for >= CLEAR_CYCLES * fit.per_cycle:
            columns |= 1 << column
    return columns


@kernel
def sine_in_gaps(samples: Floats, newest: int, fit: Fit, standing: float, state: Fields) -> float:
    """The cycles for which a small, smooth sine has shown between the pulses in each. Call it after `restless`."""
    if len(fit.gap) == 0:
        return 0.0
    most = min(GAP_SIZE * state["peak"], GAP_LATEST * state["latest_peak"])
    is_sine = _is_small_sine(samples, newest, fit.gap, standing, most)
    state["sine_for"] = state["sine_for"] + 1 if is_sine else 0
    state["since_sine"] = 0 if state["sine_for"] >= GAP_SHOWS * fit.per_cycle else state["since_sine"] + 1
    in_last_cycle = state["since_sine"] <= fit.per_cycle + len(fit.gap) // 2
    state["every_cycle_for"] = state["every_cycle_for"] + 1 if in_last_cycle else 0
    return float(state["every_cycle_for"] / fit.per_cycle)


@inlined
def _is_small_sine(samples: Floats, newest: int, table: Floats, least: float, most: float) -> bool:
    sine = misfit = 0.0
    for column in range(samples.shape[1]):
        stretch = arc(samples, newest, column, table)
        if math.hypot(stretch.curve, stretch.growth) > most:
            return False
        sine, misfit = max(sine, stretch.curve), max(misfit, stretch.misfit)
    return sine > least and misfit < GAP_MISFIT * sine


@inlined
def has_fallen(state: Fields) -> bool:
    """Was Id larger before, as when a CT has saturated? Call it after `restless`."""
    return bool(state["latest_peak"] < FALLEN * state["peak"])


@inlined
def clean_cycles(peak: float, may_be_stuck: bool, state: Fields) -> float:
    """How long a clean sine of this `peak` must last, to be a fault's.

    A CT that is left deep in saturation draws a small sine from the load for some cycles.
    """
    return (
        QUICK_CLEAN_CYCLES if peak > LARGEST_TAIL * state["peak"] and not may_be_stuck else SLOW_CLEAN_CYCLES
    )


@inlined
def at_rest(fit: Fit, state: Fields) -> None:
    """In place of the two tests, for a sample at which Id is below the threshold."""
    state["peak"] *= _forgetting(fit)
    state["sine_for"], state["since_sine"], state["every_cycle_for"] = 0, 2 * fit.per_cycle, 0
    for column in range(3):
        state["faint_for"][column] = state["clear_for"][column] = 0


@inlined
def _forgetting(fit: Fit) -> float:
    return 1 - 1 / (PEAK_CYCLES * fit.per_cycle)


@inlined
def _unrest(stretch: Arc, largest_tail: float) -> float:
    """In the unit of the samples. For a sine with no offset it is the peak."""
    crossing = math.hypot(stretch.curve, stretch.growth) - min(abs(stretch.offset), largest_tail)
    return max(crossing, stretch.growth, 0.0) + MISFIT_WEIGHT * stretch.misfit


@kernel
def arc(samples: Floats, newest: int, column: int, table: Floats) -> Arc:
    first = newest - len(table) + 1
    offset = cosine = sine = misfit = 0.0
    for k in range(len(table)):
        value = samples[first + k, column]
        offset += table[k, 3] * value
        cosine += table[k, 4] * value
        sine += table[k, 5] * value
    for k in range(len(table)):
        misfit += (samples[first + k, column] - offset - cosine * table[k, 1] - sine * table[k, 2]) ** 2
    side = 1.0 if offset + cosine > 0 else -1.0
    return Arc(offset, side * cosine, side * sine, math.sqrt(misfit / len(table)), side)


@inlined
def latest_peak(samples: Floats, newest: int, count: int) -> float:
    peak = 0.0
    for row in range(newest - count + 1, newest + 1):
        for column in range(samples.shape[1]):
            peak = max(peak, abs(samples[row, column]))
    return peak
