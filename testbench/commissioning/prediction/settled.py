"""Which stages are picked up once a state has settled, whatever they did on the way there.

`course.py` asks that nothing can block a stage at any time. This asks less, and so can see a way past more blockers.
"""

import math
from dataclasses import replace
from typing import Any

from firmware_models.elements.control.followers import FollowerSettings
from firmware_models.elements.current.overcurrent import OvercurrentSettings
from firmware_models.elements.machine.motor import StartSettings
from firmware_models.elements.thermal import sensors
from testbench.commissioning.prediction import heat
from testbench.commissioning.prediction.course import Course, Prediction
from testbench.commissioning.prediction.steady_state import (
    CURRENT_DOUBT,
    Moment,
    Outlook,
    holding_multiple,
    outlook,
)

_EXACT = 0.01  # the doubt in a current that has flowed from the first sample
_HARMONIC_DOUBT = 0.15  # the input filter takes some of a harmonic
_STEPPED = ("51V", "46", "67", "67N", "37", "87T", "87M", "87G", "87B", "64REF")
_REMEMBERING = ("66", "60", "60FL", "67NI", "logic")
_SLOW_TO_SETTLE = ("81U", "81O", "81R", "78", "24")


def sensed(stage: Any, now: Moment, is_exact: bool) -> Outlook:
    """The outlook long after a step. `is_exact` if there was none. 48 and 51LR show only their current."""
    doubt = _EXACT if is_exact else CURRENT_DOUBT
    if isinstance(stage, OvercurrentSettings):
        return _overcurrent(stage, now, doubt)
    if isinstance(stage, StartSettings):
        return Outlook.near(max(map(abs, now.currents(stage.winding))) / stage.pickup, doubt)
    if stage.function in ("49", "49HS"):
        return Outlook.near(heat.multiple(stage, now), doubt)
    least, most = outlook(stage, now)
    if stage.function not in _STEPPED:
        return Outlook(least, most)
    return Outlook(least * (1 - doubt) / (1 - CURRENT_DOUBT), most * (1 + doubt) / (1 + CURRENT_DOUBT))


def _overcurrent(stage: OvercurrentSettings, now: Moment, doubt: float) -> Outlook:
    signal, pickup = stage.signal(now.ratings.inputs), stage.pickup * stage.timing().start
    phases = [[abs(x) for x in three] for three in zip(*(now.of(signal, n) for n in (1, 2, 3)), strict=True)]
    first, second, third = max(phases)
    if not (second or third) or stage.measurement == "fundamental":
        sizes = Outlook.near(first / pickup, doubt)
    elif stage.measurement == "rms":
        sizes = Outlook.near(math.hypot(first, second, third) / pickup, _HARMONIC_DOUBT)
    else:  # the harmonics are written with their crests on that of the fundamental
        sizes = Outlook.near((first + second + third) / pickup, _HARMONIC_DOUBT)
    if not (stage.second_harmonic and second):
        return sizes
    is_held = second > 1.05 * stage.second_harmonic * first and 1.1 * first < (stage.inrush_limit or math.inf)
    return sizes.where(False, not is_held)


def settling_time(prediction: Prediction, names: tuple[str, ...]) -> float:
    """The seconds in which the stages that block these have dropped out."""
    stages = prediction.stages
    blockers = [stages[one] for name in names for one in stages[name].blocked_by if one in stages]
    blockers += [stages[one] for stage in blockers for one in stage.follows()]
    return 0.6 if any(stage.function in _SLOW_TO_SETTLE for stage in blockers) else 0.1


def ends_free(prediction: Prediction, name: str, course: Course, settling: float) -> bool:
    """Whether nothing blocks the stage from `settling` seconds into the last state. With none, its step counts."""
    inputs = course[-1].moments[0].inputs
    return prediction.keeps_the_group(course) and not any(
        _may_end_on(prediction, source, course, settling)
        if source in prediction.stages
        else inputs.get(source)
        for source in prediction.stages[name].blocked_by
    )


def _may_end_on(prediction: Prediction, name: str, course: Course, settling: float) -> bool:
    stage: Any = prediction.stages[name]
    if not prediction.may_pick_up(name, course) or prediction.is_held_off(name, course):
        return False
    if settling and stage.function != "86" and _ends_blocked(prediction, name, course, settling):
        return False
    if stage.function == "68":
        return any(_may_sense(prediction, one, course, settling) for one in stage.stages)
    return _may_sense(prediction, name, course, settling)


def _ends_blocked(prediction: Prediction, name: str, course: Course, settling: float) -> bool:
    """By a stage that is surely picked up itself."""
    now = replace(course[-1].moments[-1], is_disturbed=False)
    for source in prediction.stages[name].blocked_by:
        stage = prediction.stages.get(source)
        is_on = stage and stage.enabled and is_steady(stage) and outlook(stage, now).least > 1
        if is_on and len(course[-1].moments) == 1 and ends_free(prediction, source, course, settling):
            return True
    return False


def is_steady(stage: Any) -> bool:
    """Whether the present state alone decides its pickup."""
    return not (isinstance(stage, FollowerSettings) or stage.function in (*_REMEMBERING, "78", "81R"))


def _may_sense(prediction: Prediction, name: str, course: Course, settling: float) -> bool:
    stage: Any = prediction.stages[name]
    nominal, moments = prediction.ratings.relay.frequency, course[-1].moments
    if not prediction.may_pick_up(name, course):
        return False
    if stage.function == "50BF":
        currents = (abs(x) for now in moments for (key, _), x in now.phasors.items() if key[0] == "I")
        return not settling or any(currents)
    if stage.function in _REMEMBERING or isinstance(stage, FollowerSettings):
        return True
    if stage.function in ("49", "49HS") and heat.may_be_tripped(stage, course, settling):
        return True
    if not settling and len(course) > 1 and _may_sense(prediction, name, course[:-1], course[-2].duration):
        return True
    if isinstance(stage, sensors.TemperatureSettings):
        return moments[0].inputs.get(stage.input, -math.inf) >= (stage.trip or math.inf) - sensors.HYSTERESIS
    is_exact = len(course) == len(moments) == 1 and moments[0].frequency == nominal
    limit = 1.0 if is_exact else holding_multiple(stage, nominal)
    settled = (replace(now, is_disturbed=False) if settling else now for now in moments)
    # Long after its step, a current no longer overshoots.
    return any(sensed(stage, now, bool(settling)).most > limit for now in settled)
