"""Some functions confirm a step before they pick up. A quick stage that they block may have operated by then."""

from typing import Any

from firmware_models.elements.thermal.hot_spot import UPDATE_PERIOD
from firmware_models.timing.confirmation import STEP_CYCLES
from firmware_models.timing.timer import Timing

STEP_PROOF = ("46", "51V", "37", "32P", "32Q", "40", "21B")
_JUDGING = ("67", "67N", "87M", "87G")  # each takes its time, but no longer than a stricter one of its kind


def timing_of(stage: Any) -> Timing:
    timing: Timing = stage.timing() if hasattr(stage, "timing") else Timing(getattr(stage, "delay", 0.0))
    return timing


def time_to_pick_up(stage: Any, frequency: float) -> float:
    """The most seconds from passing its threshold to pickup."""
    timing = timing_of(stage)
    if stage.function in STEP_PROOF:
        return 0.0 if timing.curve else max(STEP_CYCLES / frequency - timing.delay, 0.0)
    if stage.function == "49HS":
        return 2 * UPDATE_PERIOD
    return STEP_CYCLES / frequency if stage.function in _JUDGING else 0.0


def time_to_operate(stage: Any, frequency: float) -> float:
    """The least seconds from passing its threshold to operation."""
    timing = timing_of(stage)
    if stage.function == "48":  # its time is that of the start, which may have run already
        return 0.0
    if timing.curve:
        return timing.time(timing.curve.flat_above)
    return max(timing.delay, STEP_CYCLES / frequency) if stage.function in STEP_PROOF else timing.delay


def may_outrun(stage: Any, blocker: Any, frequency: float) -> bool:
    if type(stage) is type(blocker) and stage.function in _JUDGING:
        return False
    return time_to_operate(stage, frequency) < time_to_pick_up(blocker, frequency)
