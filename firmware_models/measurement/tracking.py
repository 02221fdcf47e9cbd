"""Frequency measurement and tracking.

Every quarter cycle, the phase that the full-cycle phasors have gained in half a cycle gives one estimate.
The frequency is the median of the last 15. A phase jump or a dip disturbs at most 7, so it changes nothing.
The sampling rate follows the voltages, or the currents when there is no voltage, and freezes while their
magnitude changes or the estimates disagree.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from firmware_models.kernels.arrays import Fields, Floats, State
from firmware_models.kernels.compiler import inlined, kernel
from firmware_models.kernels.lanes import WIDTH, load, splat, store, total
from firmware_models.settings.units import Ratio

NO_SOURCE, VOLTAGE, CURRENT = 0, 1, 2
LOWEST, HIGHEST = 0.6, 1.4
"""The tracking range, as multiples of the nominal frequency."""
LIVE_VOLTAGE, LIVE_CURRENT = 0.08, 0.01
"""The least signal that is followed, as a multiple of the VT or CT rating."""

_ESTIMATES = 15
_FEWEST_ESTIMATES = 7
_AGREEMENT = 0.2  # Hz
_STEADY_POWER_RATIO = 1.15
_RATE_SPAN = 16  # quarter cycles between the two frequencies that give df/dt
QUARTERS = 6  # one cycle, and the half cycle before it


TRACKER = np.dtype(
    [
        ("nominal", "f8"),
        ("tracked", "f8"),
        ("measured", "f8"),
        ("rate", "f8"),
        ("source", "i8"),
        ("clean_quarters", "i8"),
        ("steady_estimates", "i8"),
        ("estimate_count", "i8"),
        ("open_quarter", "i8"),
        ("open_time", "f8"),
        ("quarter_times", "f8", (QUARTERS,)),
        ("estimates", "f8", (_ESTIMATES,)),
        ("ranked", "f8", (_ESTIMATES,)),
        ("past_frequency", "f8", (_RATE_SPAN,)),
        ("past_time", "f8", (_RATE_SPAN,)),
    ]
)


class Memory(NamedTuple):
    tracker: State
    quarters: Floats
    """A ring of Fourier sums: [quarter cycle, real or imaginary, input]."""
    voltage_weights: Floats
    """Scale each input's squared phasor so that 1 is the least that is live; 0 for an input not followed."""
    current_weights: Floats


def new_memory(tracker: State, ratios: Mapping[str, Ratio], used: Sequence[str]) -> Memory:
    width = -(-len(ratios) // WIDTH) * WIDTH
    voltages, currents = np.zeros(width), np.zeros(width)
    for column, (name, ratio) in enumerate(ratios.items()):
        if name in used and (name != "VN" or len(used) == 1):
            weights, live = (voltages, LIVE_VOLTAGE) if name[0] == "V" else (currents, LIVE_CURRENT)
            weights[column] = (live * ratio.primary) ** -2
    return Memory(tracker, np.zeros((QUARTERS, 2, width)), voltages, currents)


@inlined
def accumulate(memory: Memory, lane: int, values: Floats, turn: complex) -> None:
    """Add one sample of the inputs from `lane` on to the open quarter's Fourier sums."""
    quarters, width = memory.quarters, memory.quarters.shape[2]
    real = memory.tracker[0]["open_quarter"] * 2 * width + lane
    store(quarters, real, WIDTH, load(quarters, real, WIDTH) + values * turn.real)
    store(quarters, real + width, WIDTH, load(quarters, real + width, WIDTH) + values * turn.imag)


@inlined
def interrupt(tracker: Fields) -> None:
    """A sample is missing: no estimate is made until it has left the ring."""
    tracker["clean_quarters"] = -1


@kernel
def _compare_windows(quarters: Floats, weights: Floats, newest: int) -> tuple[complex, float, float]:
    """Over one source's inputs: Σ X·conj(X half a cycle ago), Σ |X|², and that sum half a cycle ago."""
    width = quarters.shape[2]
    turn_real = turn_imaginary = power_now = power_before = splat(0.0)
    for lane in range(0, width, WIDTH):
        new_real = new_imaginary = old_real = old_imaginary = splat(0.0)
        for age in range(QUARTERS):
            start = (newest - age + QUARTERS * (age > newest)) * 2 * width + lane
            real, imaginary = load(quarters, start, WIDTH), load(quarters, start + width, WIDTH)
            if age < 4:
                new_real, new_imaginary = new_real + real, new_imaginary + imaginary
            if age >= 2:
                old_real, old_imaginary = old_real + real, old_imaginary + imaginary
        weight = load(weights, lane, WIDTH)
        turn_real = turn_real + weight * (new_real * old_real + new_imaginary * old_imaginary)
        turn_imaginary = turn_imaginary + weight * (new_imaginary * old_real - new_real * old_imaginary)
        power_now = power_now + weight * (new_real * new_real + new_imaginary * new_imaginary)
        power_before = power_before + weight * (old_real * old_real + old_imaginary * old_imaginary)
    return complex(total(turn_real), total(turn_imaginary)), total(power_now), total(power_before)


@kernel
def close_quarter(memory: Memory, per_cycle: int, now: float) -> None:
    """Take in a finished quarter cycle; update the measured frequency, df/dt and the tracked frequency."""
    tracker_state, quarters = memory.tracker, memory.quarters
    tracker = tracker_state[0]
    source, newest = VOLTAGE, tracker["open_quarter"]
    turn, power_now, power_before = _compare_windows(quarters, memory.voltage_weights, newest)
    if min(power_now, power_before) <= 1:
        turn, power_now, power_before = _compare_windows(quarters, memory.current_weights, newest)
        source = CURRENT if min(power_now, power_before) > 1 else NO_SOURCE
    tracker["open_quarter"] = (newest + 1) % QUARTERS
    for start in range(0, 2 * quarters.shape[2], WIDTH):
        store(quarters, tracker["open_quarter"] * 2 * quarters.shape[2] + start, WIDTH, splat(0.0))
    times = tracker["quarter_times"]
    for age in range(QUARTERS - 1, 0, -1):
        times[age] = times[age - 1]
    times[0] = tracker["open_time"]
    tracker["open_time"] = 0.0
    tracker["clean_quarters"] += 1
    if tracker["clean_quarters"] < QUARTERS:
        return

    if source != tracker["source"]:
        tracker["source"] = source
        tracker["estimate_count"] = 0
        tracker["measured"] = tracker["rate"] = math.nan
        for slot in range(_RATE_SPAN):
            tracker["past_frequency"][slot] = math.nan
    if source != NO_SOURCE:
        steady = 1 / _STEADY_POWER_RATIO < power_now / power_before < _STEADY_POWER_RATIO
        tracker["steady_estimates"] = tracker["steady_estimates"] + 1 if steady else 0
        half_cycle = ((times[0] - times[4]) + (times[1] - times[5])) / per_cycle
        _add_estimate(tracker_state, (0.5 + math.atan2(turn.imag, turn.real) / math.tau) / half_cycle, now)


@kernel
def _add_estimate(tracker_state: State, estimate: float, now: float) -> None:
    tracker = tracker_state[0]
    seen = tracker["estimate_count"]
    tracker["estimate_count"] = seen + 1
    count = min(seen + 1, _ESTIMATES)
    ranked = tracker["ranked"]
    place = count - 1
    if seen >= _ESTIMATES:
        oldest = tracker["estimates"][seen % _ESTIMATES]
        place = 0
        while place < count - 1 and ranked[place] != oldest:
            place += 1
    tracker["estimates"][seen % _ESTIMATES] = estimate
    while place > 0 and ranked[place - 1] > estimate:
        ranked[place] = ranked[place - 1]
        place -= 1
    while place < count - 1 and ranked[place + 1] < estimate:
        ranked[place] = ranked[place + 1]
        place += 1
    ranked[place] = estimate
    if count < _FEWEST_ESTIMATES:
        return

    median = ranked[count // 2]
    agreed = ranked[count - 1] - ranked[0] < _AGREEMENT
    if tracker["source"] == VOLTAGE and (agreed or count == _ESTIMATES):
        slot = seen % _RATE_SPAN
        tracker["measured"] = median
        rate = (median - tracker["past_frequency"][slot]) / (now - tracker["past_time"][slot])
        # During a dip the median may be some tens of mHz out, which df/dt would magnify.
        in_dip = not agreed and tracker["steady_estimates"] < _ESTIMATES
        if not in_dip and not math.isnan(rate):
            tracker["rate"] = rate
        tracker["past_frequency"][slot] = math.nan if in_dip else median
        tracker["past_time"][slot] = now
    all_on_one_side = not ranked[0] <= tracker["tracked"] <= ranked[count - 1]
    if tracker["steady_estimates"] >= _FEWEST_ESTIMATES and (agreed or all_on_one_side):
        tracker["tracked"] = min(max(median, LOWEST * tracker["nominal"]), HIGHEST * tracker["nominal"])


def starting_frequency(first_cycle: Floats, sample_rate: float, nominal: float) -> float:
    """The frequency at which the first cycle's halves mirror each other, or `nominal` if they do not.

    Starting locked keeps an off-nominal record from rippling over a threshold in its first cycles.
    """
    stride = max(1, len(first_cycle) // 128)
    wave, rate = first_cycle[::stride], sample_rate / stride
    overlap = int(len(wave) - 1 - rate / (2 * 0.85 * nominal))
    if overlap < 3 or not np.isfinite(wave).all():
        return nominal
    half_period = rate / (2 * nominal)
    mismatch = wave
    for _ in range(4):
        whole = int(half_period)
        if whole < 1 or whole + overlap >= len(wave):
            return nominal
        later = wave[whole : whole + overlap]
        slope = wave[whole + 1 : whole + 1 + overlap] - later
        mismatch = wave[:overlap] + later + (half_period - whole) * slope
        half_period -= float((mismatch * slope).sum() / ((slope * slope).sum() or 1.0))
    frequency = rate / (2 * half_period)
    mirrored = np.square(mismatch).mean() < 0.05**2 * np.square(wave).mean()
    return frequency if mirrored and 0.8 < frequency / nominal < 1.25 else nominal
