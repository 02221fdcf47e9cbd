"""Estimates of the frequency from the phasors' own turning.

Every quarter cycle, the phase that the full-cycle phasors have gained in half a cycle gives one estimate. It comes
from the voltages, or from the currents when there is no voltage. With neither, the tracker lets go.
"""

import math

from firmware_models.kernels.arrays import Fields, Floats, State
from firmware_models.kernels.compiler import inlined, kernel
from firmware_models.kernels.lanes import WIDTH, load, splat, store, total
from firmware_models.measurement.tracking.estimates import LOCKED, add_estimate, coast
from firmware_models.measurement.tracking.state import (
    CURRENT,
    DOUBTING,
    NO_SOURCE,
    QUARTERS,
    VOLTAGE,
    Memory,
    forget_estimates,
    retune,
)

_STEADY_POWER_RATIO = 1.15  # over half a cycle; a faster change of size turns the phasors by itself
_CHECK_EVERY = 7  # quarter cycles between two looks at the currents while the voltages are followed
_WORTH_CHECKING = (
    4.0  # times the least power: what the phasors still show of 10 % of the CT's rating at 10 Hz
)

Windows = tuple[complex, float, float]
"""Over one source's inputs: Σ X·conj(X half a cycle ago), Σ |X|², and that sum half a cycle ago."""


@inlined
def accumulate(memory: Memory, lane: int, values: Floats, turn: complex) -> None:
    """Add one sample of the inputs from `lane` on to the open quarter's Fourier sums."""
    quarters, width = memory.quarters, memory.quarters.shape[2]
    real = memory.tracker[0]["open_quarter"] * 2 * width + lane
    store(quarters, real, WIDTH, load(quarters, real, WIDTH) + values * turn.real)
    store(quarters, real + width, WIDTH, load(quarters, real + width, WIDTH) + values * turn.imag)


@kernel
def interrupt(trackers: State, per_cycle: int) -> None:
    """A sample is missing: no estimate is made until it has left the ring. A cycle of them is like a dead bus."""
    tracker = trackers[0]
    tracker["lost_samples"] = tracker["lost_samples"] + 1 if tracker["clean_quarters"] < QUARTERS else 1
    tracker["clean_quarters"] = -1
    if tracker["lost_samples"] >= per_cycle:
        retune(trackers, tracker["nominal"])


@kernel
def close_quarter(memory: Memory, per_cycle: int, now: float) -> None:
    """Take in a finished quarter cycle; update the measured frequency, df/dt and the tracked frequency."""
    tracker = memory.tracker[0]
    tracker["clean_quarters"] += 1
    source, windows = _choose_source(memory)
    tracker["doubt"] = DOUBTING if _disagree(memory, source) else max(tracker["doubt"] - 1, 0)
    _open_next_quarter(tracker, memory.quarters)
    if tracker["clean_quarters"] < QUARTERS:
        coast(tracker)
        return
    if source != tracker["source"]:
        tracker["source"] = source
        forget_estimates(memory.tracker)
    if source == NO_SOURCE:
        tracker["energised"], tracker["drift"] = True, 0.0
        _let_go_if_dead(memory.tracker, windows)
        return
    times, slip = tracker["quarter_times"], _slip(windows)
    sampled_for = per_cycle / (2 * ((times[0] - times[4]) + (times[1] - times[5])))
    add_estimate(memory, sampled_for * (1 + slip), slip, _is_steady(windows), now)


@inlined
def heed_unseen(memory: Memory, samples: Floats, latest: int) -> None:
    """The phasors are blind to very slow waves and to harmonics, so with no source any sample wakes the scout."""
    tracker, inputs, power = memory.tracker[0], samples.shape[1], 0.0
    if tracker["source"] == NO_SOURCE:
        for channel in range(inputs):
            weight = memory.weights[VOLTAGE, channel] + memory.weights[CURRENT, channel]
            power += weight * samples[latest, channel] ** 2
        tracker["doubt"] = DOUBTING if power > 1 else tracker["doubt"]


@inlined
def _choose_source(memory: Memory) -> tuple[int, Windows]:
    """Without a source, the windows are those of the voltages and the currents together."""
    tracker = memory.tracker[0]
    voltages = _compare_windows(memory.quarters, memory.weights, VOLTAGE, tracker["open_quarter"])
    if _is_live(voltages) and not tracker["currents_lead"]:
        return VOLTAGE, voltages
    currents = _compare_windows(memory.quarters, memory.weights, CURRENT, tracker["open_quarter"])
    if tracker["currents_lead"] and tracker["clean_quarters"] >= QUARTERS:
        tracker["currents_lead"] = _is_live(currents) and not _is_in_step(voltages)
    if _is_live(currents):
        return CURRENT, currents
    return NO_SOURCE, (0j, max(voltages[1], currents[1]), max(voltages[2], currents[2]))


@inlined
def _disagree(memory: Memory, source: int) -> bool:
    """Might the currents be at another frequency than the voltages, as when the VT is beyond an open breaker?"""
    tracker = memory.tracker[0]
    if source != VOLTAGE or tracker["clean_quarters"] % _CHECK_EVERY:
        return bool(tracker["currents_lead"])
    currents = _compare_windows(memory.quarters, memory.weights, CURRENT, tracker["open_quarter"])
    return max(currents[1], currents[2]) > _WORTH_CHECKING and not _is_in_step(currents)


@inlined
def _let_go_if_dead(trackers: State, windows: Windows) -> None:
    """Both windows must be empty, because a reversal of phase empties one for a moment."""
    tracker = trackers[0]
    if max(windows[1], windows[2]) <= 1 and tracker["tracked"] != tracker["nominal"]:
        retune(trackers, tracker["nominal"])


@inlined
def _is_live(windows: Windows) -> bool:
    return min(windows[1], windows[2]) > 1


@inlined
def _is_steady(windows: Windows) -> bool:
    return 1 / _STEADY_POWER_RATIO < windows[1] / windows[2] < _STEADY_POWER_RATIO


@inlined
def _is_in_step(windows: Windows) -> bool:
    return _is_live(windows) and _is_steady(windows) and abs(_slip(windows)) < LOCKED


@inlined
def _slip(windows: Windows) -> float:
    """By what share the frequency is above the one that was sampled for."""
    return math.atan2(windows[0].imag, windows[0].real) / math.pi


@inlined
def _open_next_quarter(tracker: Fields, quarters: Floats) -> None:
    tracker["open_quarter"] = (tracker["open_quarter"] + 1) % QUARTERS
    for start in range(0, 2 * quarters.shape[2], WIDTH):
        store(quarters, tracker["open_quarter"] * 2 * quarters.shape[2] + start, WIDTH, splat(0.0))
    times = tracker["quarter_times"]
    for age in range(QUARTERS - 1, 0, -1):
        times[age] = times[age - 1]
    times[0] = tracker["open_time"]
    tracker["open_time"] = 0.0


@kernel
def _compare_windows(quarters: Floats, weights: Floats, source: int, newest: int) -> Windows:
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
        weight = load(weights, source * width + lane, WIDTH)
        turn_real = turn_real + weight * (new_real * old_real + new_imaginary * old_imaginary)
        turn_imaginary = turn_imaginary + weight * (new_imaginary * old_real - new_real * old_imaginary)
        power_now = power_now + weight * (new_real * new_real + new_imaginary * new_imaginary)
        power_before = power_before + weight * (old_real * old_real + old_imaginary * old_imaginary)
    return complex(total(turn_real), total(turn_imaginary)), total(power_now), total(power_before)
