"""From the estimates to the measured frequency, df/dt, and the frequency that is sampled for.

The measured frequency is the median of the last 15. Sampling follows it, ahead by what a ramp has added since, and
holds its course while the size of the signal changes or the estimates disagree.
"""

import math

from firmware_models.kernels.arrays import Fields
from firmware_models.kernels.compiler import inlined
from firmware_models.measurement.tracking.ranking import rank
from firmware_models.measurement.tracking.state import (
    CURRENT,
    ESTIMATES,
    IN_STEP,
    QUARTERS,
    RATE_SPAN,
    SLOW,
    VOLTAGE,
    Memory,
    Trouble,
    in_range,
    note,
    within_range,
)

LOCKED = 0.03
"""The slip within which the tracker needs no help. A ramp of 10 Hz/s gives 1 %."""
_IN_STEP_WITH_OFFSET = 0.02  # of the frequency, at which an offset fault reads up to 4 % high
_FEWEST = 7  # estimates: as many as one step in the signal disturbs
_RECENT = 5  # estimates, one cycle of them, by which a run-up is followed
_AGREEMENT = 0.2  # Hz between the highest and the lowest estimate
_SMOOTH = 0.006  # of the frequency, by which three estimates may bend; 5 Hz/s setting in at 10 Hz gives 0.004
_CALM = 0.002  # the same for a first reading, which is then within 0.1 %
_STILL = 0.0001  # the same for df/dt, which magnifies an error of 5 mHz to 0.06 Hz/s
_PATIENCE = 100  # estimates, or 25 cycles, after which what has not calmed down is noise, and is measured
_LONGEST_COAST = 24  # estimates for which a ramp is taken to go on through a disturbance
_ESTIMATE_AGE = (
    3.5  # quarter cycles from the middle of an estimate's samples to the middle of the next quarter
)
_NOT_LOCKED = int(Trouble.NOT_LOCKED)


@inlined
def add_estimate(memory: Memory, estimate: float, slip: float, steady: bool, now: float) -> None:
    tracker = memory.tracker[0]
    _count_runs(tracker, estimate, slip, steady)
    _add_change(tracker, estimate)
    count = rank(tracker["estimates"], tracker["ranked"], tracker["estimate_count"], estimate)
    tracker["estimate_count"] += 1
    median = tracker["ranked"][count // 2]
    agreed = tracker["ranked"][count - 1] - tracker["ranked"][0] < _AGREEMENT
    if tracker["source"] == VOLTAGE and _is_measurable(tracker, count, agreed):
        tracker["measured"] = median
        _measure_rate(tracker, count, agreed, now)
    if tracker["shapeless"]:
        return
    frequency = within_range(tracker, _next_frequency(tracker, count, agreed))
    if _has_slipped(tracker, median) or abs(frequency / tracker["tracked"] - 1) > IN_STEP:
        since = now - (max(tracker["slipping_estimates"], _FEWEST) + QUARTERS / 2) / (4 * tracker["tracked"])
        note(memory, _NOT_LOCKED, tracker["source"], since, now, estimate)
    if _locks_late(tracker, frequency):
        since = now - (tracker["estimate_count"] + QUARTERS) / (4 * tracker["tracked"])
        note(memory, _NOT_LOCKED, CURRENT, since, now, frequency)
    tracker["tracked"] = frequency


@inlined
def coast(tracker: Fields) -> None:
    """A quarter cycle without an estimate."""
    if tracker["drift_age"] < _LONGEST_COAST:
        tracker["tracked"] = within_range(tracker, _coasted(tracker))
        tracker["drift_age"] += 1


@inlined
def _earlier(tracker: Fields, age: int) -> float:
    """The estimate `age` before the latest."""
    return float(tracker["estimates"][(tracker["estimate_count"] - 1 - age) % ESTIMATES])


@inlined
def _count_runs(tracker: Fields, estimate: float, slip: float, steady: bool) -> None:
    bend = 0.0
    if tracker["estimate_count"] >= 2:
        bend = abs(estimate - 2 * _earlier(tracker, 0) + _earlier(tracker, 1)) / tracker["tracked"]
    tracker["steady_estimates"] = (tracker["steady_estimates"] + 1) * steady
    tracker["smooth_estimates"] = (tracker["smooth_estimates"] + 1) * (bend < _SMOOTH)
    tracker["calm_estimates"] = (tracker["calm_estimates"] + 1) * (bend < _CALM)
    tracker["still_estimates"] = (tracker["still_estimates"] + 1) * (bend < _STILL)
    tracker["locked_estimates"] = (tracker["locked_estimates"] + 1) * (steady and abs(slip) < LOCKED)
    tracker["slipping_estimates"] = (tracker["slipping_estimates"] + 1) * (steady and abs(slip) > IN_STEP)


@inlined
def _is_measurable(tracker: Fields, count: int, agreed: bool) -> bool:
    """A voltage that has just come may ring or carry an offset, so its first reading waits for calm."""
    if count < _FEWEST or not (agreed or count == ESTIMATES):
        return False
    if not math.isnan(tracker["measured"]) or tracker["estimate_count"] >= _PATIENCE:
        return True
    return bool(tracker["calm_estimates"] >= _FEWEST or (agreed and not tracker["energised"]))


@inlined
def _is_rate_ready(tracker: Fields, count: int) -> bool:
    """The first df/dt waits until the median has stopped settling, which would read as a ramp."""
    smooth = tracker["still_estimates"] if tracker["energised"] else tracker["calm_estimates"]
    return bool(min(smooth, tracker["locked_estimates"]) >= count or tracker["estimate_count"] >= _PATIENCE)


@inlined
def _measure_rate(tracker: Fields, count: int, agreed: bool, now: float) -> None:
    tracker["rate_ready"] = tracker["rate_ready"] or _is_rate_ready(tracker, count)
    # During a dip the median may be some tens of mHz out, which df/dt would magnify.
    usable = tracker["rate_ready"] and (agreed or tracker["steady_estimates"] >= ESTIMATES)
    slot = tracker["estimate_count"] % RATE_SPAN
    change = tracker["measured"] - tracker["past_frequency"][slot]
    if usable and not math.isnan(change):
        seconds = now - tracker["past_time"][slot]
        by_medians, by_changes = change / seconds, _median_change(tracker) / seconds
        # A jump and its return upset most of the changes, which then lie far out, and on a ramp the medians too.
        upset = abs(by_changes - by_medians) > abs(by_medians) + abs(tracker["rate"])
        if not upset:  # it moves only as far as both ask
            tracker["rate"] = _nearest(tracker["rate"], by_medians, by_changes)
    tracker["past_frequency"][slot] = tracker["measured"] if usable else math.nan
    tracker["past_time"][slot] = now


@inlined
def _add_change(tracker: Fields, estimate: float) -> None:
    seen = tracker["estimate_count"]
    if seen >= RATE_SPAN:
        change = estimate - tracker["past_estimates"][seen % RATE_SPAN]
        rank(tracker["changes"], tracker["ranked_changes"], seen - RATE_SPAN, change)
    tracker["past_estimates"][seen % RATE_SPAN] = estimate


@inlined
def _median_change(tracker: Fields) -> float:
    """On a ramp, a phase jump moves the median of the estimates by up to 7 places, but not that of their changes."""
    return float(tracker["ranked_changes"][min(tracker["estimate_count"] - RATE_SPAN, ESTIMATES) // 2])


@inlined
def _nearest(present: float, one: float, other: float) -> float:
    """The value between `one` and `other` that is nearest to `present`, or to 0 if that is unknown."""
    return min(max(0.0 if math.isnan(present) else present, min(one, other)), max(one, other))


@inlined
def _locks_late(tracker: Fields, frequency: float) -> bool:
    """A current that comes from nothing may have an offset, which out of step reads up to twice the slip too high."""
    is_new = tracker["source"] == CURRENT and tracker["energised"] and tracker["estimate_count"] < _PATIENCE
    return bool(is_new and abs(frequency / tracker["tracked"] - 1) > _IN_STEP_WITH_OFFSET)


@inlined
def _has_slipped(tracker: Fields, median: float) -> bool:
    """For longer than a phase jump can make it seem so."""
    away = abs(median / tracker["tracked"] - 1) > IN_STEP or tracker["drift"] != 0
    return bool(tracker["slipping_estimates"] > _FEWEST and away and in_range(tracker, _earlier(tracker, 0)))


@inlined
def _next_frequency(tracker: Fields, count: int, agreed: bool) -> float:
    if _is_running_up(tracker, count):
        tracker["drift"], tracker["drift_age"] = _least_slope(tracker, min(count, _RECENT)), 0
        return _by_latest(tracker)
    _update_drift(tracker, count)
    return _target(tracker, count) if _may_follow(tracker, count, agreed) else _coasted(tracker)


@inlined
def _is_running_up(tracker: Fields, count: int) -> bool:
    """Or down. A slow machine moves on by several % in a cycle, so a smooth run cannot wait for the median."""
    needed = _RECENT if tracker["energised"] else min(count, _RECENT)
    smooth = min(tracker["steady_estimates"], tracker["smooth_estimates"]) >= needed
    return bool(smooth and tracker["tracked"] < SLOW * tracker["nominal"])


@inlined
def _least_slope(tracker: Fields, count: int) -> float:
    """The slope that all estimates share, or 0. It spans whole or half cycles, over which their ripple cancels."""
    span = 4 if count >= _FEWEST else 2 if count > 2 else 1
    least = _earlier(tracker, 0) - _earlier(tracker, span) if count > span else 0.0
    for age in range(1, count - span):
        change = _earlier(tracker, age) - _earlier(tracker, age + span)
        if change * least <= 0:
            return 0.0
        least = change if abs(change) < abs(least) else least
    return least / span


@inlined
def _update_drift(tracker: Fields, count: int) -> None:
    """Only a steady signal shows a ramp. Through a disturbance, the last slope is kept for a while."""
    if tracker["steady_estimates"] >= max(count, _FEWEST):
        slope = _least_slope(tracker, count)
        if slope != 0 or tracker["calm_estimates"] >= count:
            tracker["drift"], tracker["drift_age"] = slope, 0
            return
    tracker["drift_age"] += 1
    if tracker["drift_age"] > _LONGEST_COAST or _has_levelled_off(tracker, count):
        tracker["drift"] = 0.0


@inlined
def _has_levelled_off(tracker: Fields, count: int) -> bool:
    if count < _FEWEST or tracker["steady_estimates"] < _FEWEST:
        return False
    return bool(abs(_earlier(tracker, 0) - _earlier(tracker, 2)) < abs(tracker["drift"]))


@inlined
def _may_follow(tracker: Fields, count: int, agreed: bool) -> bool:
    all_on_one_side = not tracker["ranked"][0] <= tracker["tracked"] <= tracker["ranked"][count - 1]
    return bool(tracker["steady_estimates"] >= _FEWEST and (agreed or all_on_one_side))


@inlined
def _coasted(tracker: Fields) -> float:
    return float(tracker["tracked"] + tracker["drift"])


@inlined
def _by_latest(tracker: Fields) -> float:
    return float(_earlier(tracker, 0) + tracker["drift"] * _ESTIMATE_AGE)


@inlined
def _target(tracker: Fields, count: int) -> float:
    """Move only as far as both the median and the latest estimate, brought up to date, ask."""
    by_median = tracker["ranked"][count // 2] + tracker["drift"] * (_ESTIMATE_AGE + (count - 1) / 2)
    return _nearest(_coasted(tracker), by_median, _by_latest(tracker))
