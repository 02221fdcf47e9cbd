"""The scout keeps the inputs at a fixed rate, to find a frequency that the phasors cannot see.

It works only while the tracker is not locked, is off nominal, or has voltages and currents that disagree. Twice in a
nominal cycle it asks after what time the strongest voltage and the strongest current repeat. It retunes the tracker,
and notes what cannot be followed.
"""

import math
from typing import NamedTuple

import numpy as np

from firmware_models.kernels.arrays import Fields, Floats, Mask, State
from firmware_models.kernels.compiler import inlined, kernel
from firmware_models.kernels.lanes import WIDTH
from firmware_models.measurement.tracking.shapes import at, explained, find_period, fit_sine, likeness
from firmware_models.measurement.tracking.state import (
    CURRENT,
    HISTORY,
    IN_STEP,
    LOWEST,
    NO_SOURCE,
    SLOW,
    VOLTAGE,
    Memory,
    Trouble,
    in_range,
    note,
    retune,
    within_range,
)

PER_CYCLE = 32
"""The scout's samples in a nominal cycle."""
OFF_NOMINAL = 0.02
"""Nearer than this, a sudden return to nominal makes the phasors ripple by at most 1 %, and needs no haste."""
STATED_RANGE = 5.5
"""Hz from nominal: accuracy is stated within 5, and the two power frequencies are 10 apart."""
_WELL_LOCKED = 8  # estimates in a row
_SIZE_CYCLES = 5  # nominal cycles over which the inputs' sizes are compared: one cycle of 10 Hz
_CLEARLY_LIVE = 1.5  # times the least power, so that what the scout finds is not let go again as dead
_SIZEABLE_CURRENT = 100.0  # times the least power, which is 10 % of the CT's rating
_IN_STEP_SHARE = 0.975  # of the power of two cycles; a sine that is 5 % out of step has 0.967
_WAVE_SHARE = 0.5  # with this share at the tracked frequency, that is the input's frequency
_SHAPELESS_SHARE, _SHAPELESS_LIKENESS = 0.2, 0.8  # noise has less of both; inrush repeats
_SAME_PERIOD = 0.03  # between one look and the next
_FAR = 0.1  # a phase jump seems to be such a change of period for a quarter cycle at most
_CONFIRMING_FAR, _CONFIRMING_NEAR = 0.5, 2.0  # cycles for which a new period must hold
_STEEPEST_RAMP = 10.0  # Hz/s; more than this between two looks is a step
_LETTING_GO = 4  # cycles without a wave, after which the tracker returns to nominal
_RINGING = 1.5  # nominal cycles for which a frequency that is not followed must hold to be noted
_REPORTING = 0.25  # the same in seconds for a small current, and for a signal without a wave
_OUT_OF_RANGE, _NOT_LOCKED, _NO_FREQUENCY, _FAR_FROM_NOMINAL = map(int, Trouble)

SCOUT = np.dtype(
    [
        ("active", "?"),
        ("lead", "f8"),  # input rows from the next relay sample to the scout's next
        ("taken", "i8"),
        ("filled", "i8"),  # samples since it woke, or since one was lost
        ("disturbed_for", "i8"),
        ("nominal_fits", "i8"),
        ("last_wave", "f8"),  # when the leading input last had a wave
        ("last_small", "f8"),  # when it last had that, or was too small to matter
        # For the voltages, and for the currents:
        ("power", "f8", (2,)),
        ("found", "f8", (2,)),
        ("first_found", "f8", (2,)),
        ("found_since", "f8", (2,)),
    ]
)


class Scout(NamedTuple):
    state: State
    history: Floats
    """A ring: [sample, input]."""
    neutral: Mask
    """The inputs that may carry nothing but a harmonic."""


@inlined
def is_off_nominal(tracker: Fields) -> bool:
    return bool(abs(tracker["tracked"] - tracker["nominal"]) > OFF_NOMINAL * tracker["nominal"])


@inlined
def wake_or_rest(state: Fields, tracker: Fields, now: float) -> None:
    unlocked = tracker["source"] != NO_SOURCE and tracker["locked_estimates"] < _WELL_LOCKED
    needed = unlocked or is_off_nominal(tracker) or tracker["doubt"] > 0
    if needed != state["active"]:
        state["active"], state["lead"], state["filled"] = needed, 0.0, 0
        state["last_wave"] = state["last_small"] = now
        tracker["shapeless"] = False


@inlined
def is_time_to_look(state: Fields) -> bool:
    return bool(state["filled"] >= PER_CYCLE and state["taken"] % (PER_CYCLE // 2) == 0)


@kernel
def look(scout: Scout, memory: Memory, now: float) -> None:
    state, tracker = scout.state[0], memory.tracker[0]
    for source in (VOLTAGE, CURRENT):
        _find_strongest(scout, memory, source)
    leader = _leader(state, tracker)
    for source in (VOLTAGE, CURRENT):
        if state["power"][source] > 1:
            _examine(scout, memory, source, source == leader, now)
        else:
            state["found"][source] = 0.0
    if leader == NO_SOURCE:
        state["last_wave"] = state["last_small"] = now
        tracker["shapeless"] = False


@inlined
def _leader(state: Fields, tracker: Fields) -> int:
    if state["power"][VOLTAGE] > 1 and not tracker["currents_lead"]:
        return VOLTAGE
    return CURRENT if state["power"][CURRENT] > 1 else NO_SOURCE


@kernel
def _find_strongest(scout: Scout, memory: Memory, source: int) -> None:
    """The source's power without its DC, and the input that has the most of it."""
    state, weights = scout.state[0], memory.weights
    stride = min(state["filled"] // PER_CYCLE, _SIZE_CYCLES)
    state["power"][source] = most = 0.0
    for channel in range(weights.shape[1]):
        if weights[source, channel] > 0:
            values = squares = 0.0
            for n in range(PER_CYCLE):
                value = at(scout.history, state["taken"], n * stride, channel)
                values, squares = values + value, squares + value * value
            power = weights[source, channel] * (squares / PER_CYCLE - (values / PER_CYCLE) ** 2)
            state["power"][source] += power
            if power > most:
                most, memory.tracker[0]["strongest"][source] = power, channel


@kernel
def _examine(scout: Scout, memory: Memory, source: int, leads: bool, now: float) -> None:
    state, tracker = scout.state[0], memory.tracker[0]
    channel, period = tracker["strongest"][source], PER_CYCLE * tracker["nominal"] / tracker["tracked"]
    if state["filled"] < period:
        return
    fit = fit_sine(
        scout.history, state["taken"], channel, min(int(2 * period), state["filled"]), period, True
    )
    share, found = explained(fit), 0.0
    if share < _IN_STEP_SHARE or _is_at_a_limit(tracker):
        found = _search(scout, memory, source)
    if _is_confirmed(state, tracker, source, found, now):
        _act_on(scout, memory, source, leads, now)
    elif leads and _is_far_from_nominal(tracker, share):
        note(memory, _FAR_FROM_NOMINAL, source, now - 1 / tracker["tracked"], now, tracker["tracked"])
    if leads:
        tracker["shapeless"] = share < _SHAPELESS_SHARE and not _repeats(scout, channel, period)
        sizeable = not scout.neutral[channel] and _is_sizeable(
            source, fit.swing * memory.weights[source, channel]
        )
        _mind_the_wave(scout, memory, source, sizeable and found == 0, now)


@inlined
def _is_at_a_limit(tracker: Fields) -> bool:
    return bool(tracker["tracked"] <= LOWEST or not in_range(tracker, tracker["tracked"] * (1 + 1e-9)))


@inlined
def _is_far_from_nominal(tracker: Fields, share: float) -> bool:
    followed = share > _WAVE_SHARE or tracker["locked_estimates"] >= _WELL_LOCKED
    return bool(followed and abs(tracker["tracked"] - tracker["nominal"]) > STATED_RANGE)


@inlined
def _is_sizeable(source: int, power: float) -> bool:
    return power > (_SIZEABLE_CURRENT if source == CURRENT else 1.0)


@inlined
def _repeats(scout: Scout, channel: int, period: float) -> bool:
    """A decaying DC is like itself after any time, and so does not count."""
    state, lag = scout.state[0], round(period)
    if state["filled"] < 2 * lag:
        return True
    whole = likeness(scout.history, state["taken"], channel, lag, lag)
    half = likeness(scout.history, state["taken"], channel, lag // 2, lag)
    third = likeness(scout.history, state["taken"], channel, lag // 3, lag)
    return whole > _SHAPELESS_LIKENESS > min(half, third)


@inlined
def _search(scout: Scout, memory: Memory, source: int) -> float:
    """The frequency at which the source's strongest input repeats, or 0."""
    state, tracker = scout.state[0], memory.tracker[0]
    period = find_period(scout.history, state["taken"], tracker["strongest"][source], state["filled"])
    if period == 0:
        return 0.0
    power = 0.0
    for channel in range(memory.weights.shape[1]):
        if memory.weights[source, channel] > 0:
            fit = fit_sine(scout.history, state["taken"], channel, int(2 * period), period, True)
            power += fit.sine * memory.weights[source, channel]
    return float(PER_CYCLE * tracker["nominal"] / period) if power > _CLEARLY_LIVE else 0.0


@inlined
def _is_confirmed(state: Fields, tracker: Fields, source: int, found: float, now: float) -> bool:
    """Has the input been at another frequency for longer than a phase jump can make it seem so?"""
    ramped = 4 * tracker["drift"]  # since the middle of the two cycles that were compared
    away = abs((found + ramped) / tracker["tracked"] - 1)
    if found == 0 or (away < IN_STEP and in_range(tracker, found)):
        state["found"][source] = 0.0
        return False
    if abs(found - state["found"][source]) > _SAME_PERIOD * found:
        state["found_since"][source], state["first_found"][source] = now, found
    state["found"][source] = found
    cycles = (now - state["found_since"][source]) * found
    return bool(cycles >= (_CONFIRMING_FAR if away > _FAR else _CONFIRMING_NEAR))


@inlined
def _act_on(scout: Scout, memory: Memory, source: int, leads: bool, now: float) -> None:
    state, tracker = scout.state[0], memory.tracker[0]
    found, channel = state["found"][source], tracker["strongest"][source]
    since = state["found_since"][source] - 2 / found
    if leads and in_range(tracker, found):
        note(memory, _NOT_LOCKED, source, since, now, found)
        _adopt(state, memory.tracker, source, now)
        return
    harmless = _is_harmonic(tracker, found) and (scout.neutral[channel] or not leads)
    if harmless or not _has_lasted(state, tracker, source, now):
        return
    if leads:
        note(memory, _OUT_OF_RANGE, source, since, now, found)
    elif _is_sizeable(source, state["power"][source]):
        note(memory, _NOT_LOCKED, source, since, now, found)


@inlined
def _has_lasted(state: Fields, tracker: Fields, source: int, now: float) -> bool:
    """Longer than a line rings when it is switched."""
    least = _RINGING / tracker["nominal"] if _is_sizeable(source, state["power"][source]) else _REPORTING
    return bool(now - state["found_since"][source] >= least)


@inlined
def _adopt(state: Fields, trackers: State, source: int, now: float) -> None:
    """What was found is a cycle old, which on a run-up is several %."""
    tracker, found = trackers[0], state["found"][source]
    ramp = (found - state["first_found"][source]) / (now - state["found_since"][source])
    if found >= SLOW * tracker["nominal"] or abs(ramp) > _STEEPEST_RAMP:
        ramp = 0.0
    was_measured = source == VOLTAGE and not math.isnan(tracker["measured"])
    retune(trackers, within_range(tracker, found + ramp / found))
    tracker["drift"], tracker["shapeless"], state["last_wave"] = ramp / (4 * found), False, now
    if was_measured:  # a stage that is timing must not drop out while the estimates start again
        tracker["measured"] = found


@inlined
def _is_harmonic(tracker: Fields, frequency: float) -> bool:
    order = frequency / tracker["tracked"]
    return bool(not in_range(tracker, frequency) and abs(order - round(order)) < IN_STEP * round(order))


@inlined
def _mind_the_wave(scout: Scout, memory: Memory, source: int, matters: bool, now: float) -> None:
    """Let go of a frequency that nothing has any more, and note a large signal that has none."""
    state, tracker = scout.state[0], memory.tracker[0]
    if not tracker["shapeless"]:
        state["last_wave"] = now
    if not (tracker["shapeless"] and matters):
        state["last_small"] = now
    if (now - state["last_wave"]) * tracker["tracked"] > _LETTING_GO and tracker["tracked"] != tracker[
        "nominal"
    ]:
        retune(memory.tracker, tracker["nominal"])
    if now - state["last_small"] > _REPORTING:
        note(memory, _NO_FREQUENCY, source, state["last_small"], now, 0.0)


def new_scout(names: list[str]) -> Scout:
    state, width = np.zeros(1, SCOUT), -(-len(names) // WIDTH) * WIDTH
    state["active"] = True
    return Scout(state, np.zeros((HISTORY, width)), np.array([name[1] == "N" for name in names], np.bool_))
