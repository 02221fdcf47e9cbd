"""How hot 49 and 49HS can get in a sequence of states, with their sensors. Every doubt counts as more heat."""

import math
from typing import Any

from firmware_models.elements.thermal import hot_spot
from firmware_models.elements.thermal.replica import STOPPED
from testbench.commissioning.prediction.course import Course
from testbench.commissioning.prediction.steady_state import Moment, heating_current
from testbench.equations import HotSpotModel, crossing

_MARGIN = 1.02


def multiple(stage: Any, now: Moment) -> float:
    """The current, over that which would just take the stage to its level."""
    current = heating_current(stage, now)
    if stage.function == "49":
        return float(current / (stage.base_current * math.sqrt(stage.trip)))
    model, level = HotSpotModel.of(stage, now.ratings), (stage.trip or stage.alarm) - hot_spot.HYSTERESIS - 1
    limit = crossing(lambda load: _temperature(stage, now, model.rises(load)) - level, 0.0, 1e3)
    return math.inf if limit < 1e-6 else current / model.rated_current / limit


def _temperature(stage: Any, now: Moment, rises: Any) -> float:
    oil = now.inputs.get(stage.top_oil_input, now.inputs.get(stage.ambient_input, stage.ambient) + rises[0])
    return float(oil + rises[1])


def may_be_tripped(stage: Any, course: Course, settling: float) -> bool:
    """At any time from `settling` seconds into the last state."""
    spans = [(one.duration, max(one.moments, key=lambda now: heating_current(stage, now))) for one in course]
    duration, last = spans.pop()
    spans += [(min(settling, duration), last), (max(duration - settling, 0.0), last)]
    return any(_replica(stage, spans)[-2:]) if stage.function == "49" else _hot_spot(stage, spans)[-1]


def _replica(stage: Any, spans: list[tuple[float, Moment]]) -> list[bool]:
    """At the end of each span."""
    heat, tripped = stage.initial, [stage.initial * _MARGIN >= stage.trip]
    for duration, now in spans:
        current = heating_current(stage, now) / stage.base_current
        load = _MARGIN * current**2
        constant = (stage.cooling or stage.heating) if current < STOPPED else stage.heating
        # While a step passes through the window, it looks unbalanced.
        step = load * stage.negative_sequence_factor * 0.1 / now.frequency / stage.heating
        heat = load + (heat - load) * math.exp(-duration / constant) + step
        tripped.append(heat * _MARGIN >= (stage.restart_level if tripped[-1] else stage.trip))
    return tripped


def _hot_spot(stage: Any, spans: list[tuple[float, Moment]]) -> list[bool]:
    """During each span."""
    model, tripped = HotSpotModel.of(stage, spans[0][1].ratings), []
    loads = [_MARGIN * heating_current(stage, now) / model.rated_current for _, now in spans]
    first = min(loads[0], 1.0) if stage.initial_load is None else stage.initial_load / model.rated_current
    rises = list(model.rises(first))
    for load, (duration, now) in zip(loads, spans, strict=True):
        # The oil may still warm while the winding cools, so each rise counts at the higher of its ends.
        earlier, rises = rises, model.rises_after(load, duration, rises)
        highest = _temperature(stage, now, list(map(max, earlier, rises)))
        tripped.append(highest >= (stage.trip or math.inf) - hot_spot.HYSTERESIS - 1)
    return tripped
