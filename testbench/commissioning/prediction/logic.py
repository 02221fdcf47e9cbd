"""When a logic equation may be true, and when it surely is, during a sequence of states.

It shares the grammar's tree with the firmware, and nothing of how the firmware runs it.
"""

import math
from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Any

from firmware_models.elements.control.equation import Node, Signal
from firmware_models.elements.control.logic import LogicSettings
from relaysim.injection.generator import RESET
from testbench.commissioning.prediction.spans import ALWAYS, NEVER, UNKNOWN, Belief, Spans, common, union
from testbench.commissioning.prediction.steady_state import holding_multiple, outlook

_STARTING_CYCLES = 2
_SETTLING_CYCLES = 3.5  # in which a stage has followed a step
_SLOW_SETTLING = 1.0  # seconds: the same, for a stage that waits for the tracker
_SLOW = ("81U", "81O", "24")
_FORGETFUL = (
    *("50", "51", "50N", "51N", "50G", "51G", "51V", "46", "67", "67N", "37", "32P", "32Q", "40"),
    *("27", "27D", "27R", "47", "59", "59N", "63", "26", "71", *_SLOW),
)
"""The functions that drop out with their cause. Any other may stay picked up for good."""

Promises = Mapping[tuple[str, str], Spans]
"""For a stage and "pickup" or "operate": when that is known to be on, from the stage's own stimulus."""


class Forecast:
    """Of one course. `prediction` is the `Prediction` that made it, which in turn asks here about equations."""

    def __init__(self, prediction: Any, course: list[Any], promises: Promises | None = None) -> None:
        self._prediction, self._course, self._promises = prediction, course, promises or {}
        self._cycle = 1 / prediction.ratings.relay.frequency
        self._started = _STARTING_CYCLES * self._cycle
        self._is_cut = bool(course) and course[0].start > 0
        """The states before it are not known."""
        self._known: dict[Node, Belief] = {}

    def during(self, spans: Spans) -> Spans:
        course = self._course
        return common(spans, [(course[0].start, course[-1].start + course[-1].duration)] if course else [])

    def is_stirring(self, names: Iterable[str]) -> bool:
        """Whether one of these stages may pick up."""
        return any(self._prediction.may_pick_up(name, self._course) for name in names)

    def equation(self, name: str) -> Belief:
        """Within a loop, nothing is claimed of the stage at which it closes."""
        under_way = self._prediction.under_way
        if name in under_way:
            return UNKNOWN
        under_way.add(name)
        try:
            return self.of(self._prediction.stages[name].tree)
        finally:
            under_way.remove(name)

    def of(self, node: Node) -> Belief:
        if (known := self._known.get(node)) is None:
            known = self._known[node] = self._work_out(node)
        return known

    def _work_out(self, node: Node) -> Belief:
        if isinstance(node, Signal):
            return self._input(node) if node.is_input else self._output(node)
        operands = [self.of(one) for one in node.operands]
        if node.kind in ("AND", "OR"):
            return reduce(Belief.both if node.kind == "AND" else Belief.either, operands)
        if node.kind == "NOT":
            return operands[0].negated()
        if self._is_cut:
            return UNKNOWN
        if node.kind in ("RISE", "FALL"):
            return (operands[0] if node.kind == "RISE" else operands[0].negated()).rises(self._started)
        first, *others = (one.sure_from(self._started) for one in operands)
        if node.kind == "LATCH":
            return first.latched(others[0])
        return first.on_delayed(node.time) if node.kind == "ON_DELAY" else first.off_delayed(node.time)

    def _input(self, signal: Signal) -> Belief:
        on = union(
            (start, start + duration)
            for start, duration, moments in self._course
            if bool(moments[0].inputs.get(signal.source)) != (signal.output == "closed")
        )
        return Belief(on, on)

    def _output(self, signal: Signal) -> Belief:
        name, output = signal.source, signal.output
        stage = self._prediction.stages[name]
        if not stage.enabled or (output == "trip" and stage.action != "trip"):
            return NEVER
        if output == "pickup":
            return self._pickup(name)
        if stage.function == "79" and output != "blocked":
            return Belief(self._pickup(name).may, [])
        if output == "blocked" or (output != "trip" and stage.function in ("49", "49HS", "38", "49T")):
            return UNKNOWN
        if output == "inhibit_closing":
            return Belief(self._pickup(name).may, [])
        return self._operation(name) if output == stage.action else NEVER

    def _pickup(self, name: str) -> Belief:
        prediction, stage = self._prediction, self._prediction.stages[name]
        if prediction.is_held_off(name, self._course) and not self._is_cut:
            return NEVER
        if isinstance(stage, LogicSettings):
            found = self.equation(name)
        else:
            sure = [*self._surely_picked_up(name), *self._promises.get((name, "pickup"), ())]
            found = Belief(self._may_be_picked_up(name), union(sure))
        return found if self._is_free(name) else Belief(found.may, [])

    def _is_free(self, name: str) -> bool:
        return bool(self._prediction.is_free(name, self._course))

    def _operation(self, name: str) -> Belief:
        stage, pickup = self._prediction.stages[name], self._pickup(name)
        holds = stage.latches or stage.function == "86"
        if self._is_cut:
            return UNKNOWN if holds else Belief(pickup.may, [])
        if isinstance(stage, LogicSettings):
            found = pickup.sure_from(self._started).on_delayed(stage.delay)
        else:
            earliest = max(self._prediction.earliest(name, self._course) - self._cycle, 0.0)
            sure = self._promises.get((name, "operate"), []) if self._is_free(name) else []
            found = Belief(common(pickup.may, [(earliest, math.inf)]), sure)
        if not holds:
            return found
        is_reset = any(stretch.moments[0].inputs.get(RESET) for stretch in self._course)
        return found.latched(UNKNOWN if is_reset else NEVER)

    def _settling(self, name: str) -> float:
        is_slow = self._prediction.stages[name].function in _SLOW or any(
            now.frequency * self._cycle != 1 for stretch in self._course for now in stretch.moments
        )
        return _SLOW_SETTLING if is_slow else _SETTLING_CYCLES * self._cycle

    def _may_be_picked_up(self, name: str) -> Spans:
        prediction, course, stage = self._prediction, self._course, self._prediction.stages[name]
        if stage.function not in _FORGETFUL:
            if self._is_cut:
                return ALWAYS
            firsts = (
                one.start for n, one in enumerate(course, 1) if prediction.may_pick_up(name, course[:n])
            )
            return union([(next(firsts, math.inf), math.inf)])
        spans, is_on, holding = Spans(), False, holding_multiple(stage, 1 / self._cycle)
        for stretch in course:
            stays = is_on and any(outlook(stage, now).most > holding for now in stretch.moments)
            is_on = stays or prediction.may_pick_up(name, [stretch])
            spans += [(stretch.start, stretch.start + stretch.duration + self._settling(name))] * is_on
        return union(spans)

    def _surely_picked_up(self, name: str) -> Spans:
        prediction, spans = self._prediction, Spans()
        for n, stretch in enumerate(self._course if prediction.stages[name].function in _FORGETFUL else ()):
            if prediction.surely_picks_up(name, stretch):
                goes_on = n and prediction.measures_alike(name, self._course[n - 1], stretch) and spans
                start = spans[-1][0] if goes_on else stretch.start + self._settling(name)
                spans.append((start, stretch.start + stretch.duration))
        return union(spans)
