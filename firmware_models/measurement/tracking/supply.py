"""Sees, within a few ms, that a supply at the nominal frequency has taken the place of what was being tracked.

When the inputs stop repeating, their latest samples are fitted with a sine at each of the two frequencies. A fault on
a machine that is running up fits the tracked one, and a distorted wave fits neither, so both leave the tracker alone.
"""

import math

from firmware_models.kernels.compiler import inlined, kernel
from firmware_models.measurement.tracking.scout import PER_CYCLE, Scout
from firmware_models.measurement.tracking.shapes import at, fit_sine
from firmware_models.measurement.tracking.state import CURRENT, SLOW, VOLTAGE, Memory, retune

_DISTURBED = 0.2**2  # the change from one cycle before, as a share of the power
_WATCHING = 2 * PER_CYCLE  # samples for which fits are made after a disturbance
_SPANS = (5, 8, 12, 16, 24, 32)  # samples fitted; a clean wave shows in the first, a distorted one later
_SHORTEST_FOR_CURRENTS = 12  # their fit allows for a decaying offset, which leaves less to tell by
_BETTER = 4.0**2  # how much smaller the misfit must be at the nominal frequency
_CLOSE = 0.15**2  # the largest misfit, as a share of the power
_LARGEST_OFFSET = (
    5.0  # times the sine's power; a full offset has 2, and a slow wave under its harmonic over 20
)
_FASTEST_DECAY = 4.0  # X/R at which the offset's slope counts as much as its size
_SAME_SIZE = 1.1**2  # of the power before; more is another supply, and the last reading is stale
_IN_A_ROW = (2, 4)  # samples at which the fit must be better, for voltages and for currents


@kernel
def watch_for_supply(scout: Scout, memory: Memory, blur: float) -> None:
    """`blur` is the width of the anti-alias filter in the scout's samples. A shorter span shows only that."""
    state, tracker = scout.state[0], memory.tracker[0]
    state["disturbed_for"] = _WATCHING if _is_disturbed(scout, memory) else max(state["disturbed_for"] - 1, 0)
    source = _source_at_nominal(scout, memory, blur) if state["disturbed_for"] else -1
    state["nominal_fits"] = state["nominal_fits"] + 1 if source >= 0 else 0
    if source >= 0 and state["nominal_fits"] >= _IN_A_ROW[source]:
        # After a mere step in frequency, a stage that is timing must not drop out while the estimates start again.
        measured = (
            tracker["measured"] if source == VOLTAGE and _has_kept_its_size(scout, memory) else math.nan
        )
        retune(memory.tracker, tracker["nominal"])
        tracker["measured"], tracker["currents_lead"], tracker["shapeless"] = (
            measured,
            source == CURRENT,
            False,
        )
        state["nominal_fits"] = state["filled"] = 0


@inlined
def _has_kept_its_size(scout: Scout, memory: Memory) -> bool:
    state, power = scout.state[0], 0.0
    for channel in range(memory.weights.shape[1]):
        fit = fit_sine(scout.history, state["taken"], channel, _SPANS[0], float(PER_CYCLE), False)
        power += memory.weights[VOLTAGE, channel] * fit.sine
    return bool(power < _SAME_SIZE * state["power"][VOLTAGE])


@inlined
def _is_disturbed(scout: Scout, memory: Memory) -> bool:
    state, tracker = scout.state[0], memory.tracker[0]
    lag = round(PER_CYCLE * tracker["nominal"] / tracker["tracked"])
    if state["filled"] <= lag:
        return bool(state["filled"] < state["taken"])  # anything may follow lost samples, but not the start
    for source in (VOLTAGE, CURRENT):
        change = 0.0
        for channel in range(memory.weights.shape[1]):
            now = at(scout.history, state["taken"], 0, channel)
            before = at(scout.history, state["taken"], lag, channel)
            change += memory.weights[source, channel] * (now - before) ** 2
        if change > max(_DISTURBED * state["power"][source], 1.0):
            return True
    return False


@inlined
def _source_at_nominal(scout: Scout, memory: Memory, blur: float) -> int:
    """VOLTAGE, CURRENT or −1. Currents overrule a live voltage only if that is running down."""
    state, tracker = scout.state[0], memory.tracker[0]
    slow = tracker["tracked"] < SLOW * tracker["nominal"]
    for span in _SPANS:
        if blur < span <= state["filled"]:
            live, at_nominal = _compare_fits(scout, memory, VOLTAGE, span)
            if at_nominal:
                return VOLTAGE
            may_tell = span >= _SHORTEST_FOR_CURRENTS and (slow or not live)
            if may_tell and _compare_fits(scout, memory, CURRENT, span)[1]:
                return CURRENT
    return -1


@kernel
def _compare_fits(scout: Scout, memory: Memory, source: int, span: int) -> tuple[bool, bool]:
    """Is the source live, and is it at the nominal frequency rather than the tracked one?"""
    tracker, taken = memory.tracker[0], scout.state[0]["taken"]
    tracked_period = PER_CYCLE * tracker["nominal"] / tracker["tracked"]
    power = sine = offset = misfit = tracked_misfit = 0.0
    for channel in range(memory.weights.shape[1]):
        weight = memory.weights[source, channel]
        if weight > 0:
            fit = fit_sine(scout.history, taken, channel, span, float(PER_CYCLE), source == CURRENT)
            other = fit_sine(scout.history, taken, channel, span, tracked_period, source == CURRENT)
            power, sine = power + weight * fit.swing, sine + weight * fit.sine
            offset += weight * (fit.offset + _FASTEST_DECAY**2 * fit.slope)
            misfit, tracked_misfit = misfit + weight * fit.misfit, tracked_misfit + weight * other.misfit
    is_a_sine = sine > 1 and misfit < _CLOSE * power and offset < _LARGEST_OFFSET * sine
    return power > 1, is_a_sine and misfit * _BETTER < tracked_misfit
