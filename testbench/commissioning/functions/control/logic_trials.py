"""Sequences of states that exercise an equation, each with a forecast of what its signals then do."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate, islice, pairwise
from random import Random
from typing import NamedTuple

from firmware_models.elements.control.equation import Gate, Node, Signal, nodes_in, signals_in
from firmware_models.elements.control.logic import LogicSettings
from firmware_models.errors import BadValueError
from firmware_models.ordering import reached
from firmware_models.settings.ratings import BINARY_INPUTS, TEMPERATURE_INPUTS
from relaysim.injection.generator import State
from relaysim.injection.typed import parse_state
from testbench.commissioning.drafting import LONGEST_WAIT, LOOK, REST, Stimulus, Subject
from testbench.commissioning.prediction.course import Course
from testbench.commissioning.prediction.logic import Forecast, Promises
from testbench.commissioning.prediction.spans import SLACK, Spans, union
from testbench.commissioning.values import Draft, Timed

FINE_SHARE, FINE_TIME = 0.03, 3 * SLACK
"""A timer that is wrong by this share and this time together should fail."""
_MOST_DRAWN = 120
_MOST_STATES = 10
_SLOW_INPUTS = (*BINARY_INPUTS, *TEMPERATURE_INPUTS)
_MOST_SPOILT = 20  # sequences in a row during which the stage may be blocked
_MOST_TRIED = 8  # of a stage's stimuli

Wish = dict[str, bool]
"""The inputs and stages that are to be on or off in one state. The others stay as they were."""


class Trial(NamedTuple):
    states: Timed
    forecast: Forecast


class Trials:
    """Those of one logic stage. The draws have a fixed seed, so the same settings give the same plan."""

    def __init__(self, subject: Subject, stage: LogicSettings) -> None:
        self._subject, self._tree, self._draw = subject, stage.tree, Random(0)
        stages = subject.stages
        read = reached(stage.follows(), lambda name: stages[name].follows() if self._is_logic(name) else ())
        self.read = tuple(name for name in stages if name in read - {subject.name} and stages[name].enabled)
        """The stages in service on which it depends, through other equations too."""
        own = [one for name in (subject.name, *self.read) if isinstance(one := stages[name], LogicSettings)]
        self.nodes = [node for one in own for node in nodes_in(one.tree)]
        standing = subject.prediction.standing_inputs
        self._inputs = [
            x.source for one in own for x in signals_in(one.tree) if x.is_input and x.source not in standing
        ]
        self._ways = {name: way for name in self.read if (way := self._way(name))}
        self._own_courses = {name: subject.prediction.course(x.until(LOOK)) for name, x in self._ways.items()}
        healthy = subject.prediction.course([(REST, subject.healthy)])
        self._restless = [name for name in self._ways if subject.prediction.may_pick_up(name, healthy)]
        self._parsed_states: dict[str, State] = {}
        self._times = [node.time for node in self.nodes if isinstance(node, Gate) and node.time]
        slowest = max(
            (min(x.time, LONGEST_WAIT) for x in self._ways.values() if x.time < math.inf), default=0.0
        )
        self.longest = 1.3 * (sum(self._times) + sum(one.delay for one in own) + slowest) + 3.0
        """A state that lasts this long has done all that it will."""

    def _is_logic(self, name: str) -> bool:
        return isinstance(self._subject.stages[name], LogicSettings)

    def _way(self, name: str) -> Stimulus | None:
        """A steady fault that operates another stage. One that depends on this stage has none."""
        subject, stages = self._subject, self._subject.stages
        if self._is_logic(name) or stages[name].function == "79":
            return None
        if subject.name in reached([name], lambda one: stages[one].follows()):
            return None
        found = islice(subject.other(name).free_stimuli(), _MOST_TRIED)
        return next(
            (one for one in found if not (one.needs_before or one.is_pulse or "to" in one.fault)), None
        )

    def __iter__(self) -> Iterator[Trial]:
        """From rest, the equation is made true or false twice or three times."""
        drawn, spoilt = set[str](), 0
        for number in range(_MOST_DRAWN):
            aims = [True, False] if number % 3 < 2 else [self._draw.random() < 0.5 for _ in range(3)]
            wishes = [{} if number % 2 == 0 else self._wishes(self._tree, False)[-1]]
            wishes += [wish for aim in aims for wish in self._wishes(self._tree, aim)]
            states = self._states(wishes)[:_MOST_STATES]
            times = [self._near_a_timer() if n and number > 8 else 0.0 for n in range(len(states))]
            if (key := str((states, times))) not in drawn:
                drawn.add(key)
                if trial := self._timed(states, times):
                    yield trial
                if (spoilt := 0 if trial else spoilt + 1) == _MOST_SPOILT:
                    return

    def _near_a_timer(self) -> float:
        """Now and then, a state lasts just more or less than a timer. Otherwise zero."""
        if not self._times or self._draw.random() < 0.7:
            return 0.0
        time = self._draw.choice(self._times)
        return max(time + self._draw.choice((-1, 1)) * (FINE_SHARE * time + FINE_TIME) / 2, LOOK / 2)

    def _wishes(self, node: Node, aim: bool, within: tuple[str, ...] = ()) -> list[Wish]:
        """States that should leave `node` at `aim`. It need not work, for the forecast decides what is expected."""
        draw = self._draw
        if isinstance(node, Signal):
            other = self._subject.stages.get(node.source)
            if isinstance(other, LogicSettings) and node.source not in (self._subject.name, *within):
                return self._wishes(other.tree, aim, (*within, node.source))
            return [{node.source: aim != (node.output == "closed")}]
        first = node.operands[0]
        if node.kind in ("AND", "OR"):
            # One operand decides, and the others stand aside.
            decides, idle = draw.randrange(len(node.operands)), node.kind == "AND"
            aims = [aim if n == decides else idle for n in range(len(node.operands))]
            return _merged(
                [self._wishes(x, y, within) for x, y in zip(node.operands, aims, strict=True)], draw
            )
        if node.kind == "LATCH":
            pairs = [(True, False), *draw.choice([[], [(False, False)]])]
            pairs += [] if aim else draw.choice([[(False, True), (False, False)], [(True, True)]])
            both = (
                [self._wishes(x, y, within) for x, y in zip(node.operands, pair, strict=True)]
                for pair in pairs
            )
            return [wish for two in both for wish in _merged(two, draw)]
        levels = {
            "NOT": [not aim],
            "RISE": [False, True] if aim else [False],
            "FALL": [True, False] if aim else [True],
            "ON_DELAY": [aim],
            "OFF_DELAY": draw.choice([[aim], [True, False]]),
        }[node.kind]
        return [wish for level in levels for wish in self._wishes(first, level, within)]

    def _states(self, wishes: list[Wish]) -> list[Draft]:
        states, held = list[Draft](), dict.fromkeys(self._subject.stage.blocked_by, False)
        levels: list[Wish] = list(accumulate((wish | held for wish in wishes), lambda now, wish: now | wish))
        faulted = [[name for name in self._ways if now.get(name)] for now in levels]
        for n, now in enumerate(levels):
            state = dict(self._subject.healthy)
            # The load that one stage wants before its fault would spoil the fault of another.
            awaited = [] if faulted[n] else next(filter(None, faulted[n:]), [])
            for name, way in self._ways.items():
                is_whole = name in awaited or name in self._restless
                state |= {key: x for key, x in way.after.items() if is_whole or key in _SLOW_INPUTS}
            for name in faulted[n]:
                state |= self._ways[name].fault
            state |= {name: now.get(name, bool(state.get(name))) for name in self._inputs}
            states += [state] * (state not in states[-1:])
        return states

    def _timed(self, states: list[Draft], times: list[float]) -> Trial | None:
        """A state with no time of its own lasts until a little after the last change that it brings."""
        timed: list[tuple[float, Draft]] = []
        try:
            if not self._is_free([(self.longest, state) for state in states]):
                return None
            for state, time in zip(states, times, strict=True):
                start, forecast = sum(x for x, _ in timed), self.forecast([*timed, (self.longest, state)])
                beliefs = [forecast.of(node) for node in self.nodes]
                ends = (end - start for one in beliefs for span in one.may + one.sure for end in span)
                last = max((end for end in ends if end < self.longest - 1e-6), default=0.0)
                timed.append((float(f"{time or 1.3 * max(last, 0.0) + REST:.4g}"), state))
            is_free = self._is_free(timed)
        except BadValueError:  # two stages' faults do not go together, or a state is too long
            return None
        return Trial(timed, self.forecast(timed)) if is_free else None

    def forecast(self, states: Timed) -> Forecast:
        course = self._course(states)
        return Forecast(self._subject.prediction, course, self._promises(course))

    def _is_free(self, states: Timed) -> bool:
        return self._subject.prediction.is_free(self._subject.name, self._course(states))

    def _course(self, states: Timed) -> Course:
        return self._subject.prediction.course_of(
            [self._parsed(*one) for one in self._subject.applied(states)]
        )

    def _parsed(self, time: float, state: Draft) -> State:
        if (key := str(state)) not in self._parsed_states:
            self._parsed_states[key] = parse_state(state, self._subject.ratings, "1 s")
        return replace(self._parsed_states[key], duration=time)

    def _promises(self, course: Course) -> Promises:
        """A stage that meets its own fault, straight from its own rest, does what its stimulus says."""
        prediction, found = self._subject.prediction, dict[tuple[str, str], Spans]()
        for name, way in self._ways.items():
            names, since = (name, *way.causes), math.inf
            *before, fault = self._own_courses[name]
            if not (before and all(prediction.is_free(one, course) for one in names)):
                continue
            for earlier, stretch in pairwise(course):
                if not all(prediction.measures_alike(one, fault, stretch) for one in names):
                    since = math.inf
                elif all(prediction.measures_alike(one, before[-1], earlier) for one in names):
                    since = stretch.start if earlier.duration >= before[-1].duration else math.inf
                lags = {"pickup": way.shows_in if way.sign == "pickup" else math.inf, "operate": way.time}
                for output, lag in lags.items():
                    span = (since + lag, stretch.start + stretch.duration)
                    found[name, output] = union([*found.get((name, output), ()), span])
        return found


def _merged(sequences: list[list[Wish]], draw: Random) -> list[Wish]:
    """As a rule they end together. A shorter one is in force from the start, or only comes at the end."""
    sequences = [[*own, *[Wish()] * draw.choice((0, 0, 0, 1, 2))] for own in sequences]
    length = max(map(len, sequences))
    merged: list[Wish] = [{} for _ in range(length)]
    for own in sequences:
        padding = [draw.choice([own[0], {}])] * (length - len(own))
        merged = [one | other for one, other in zip(merged, [*padding, *own], strict=True)]
    return merged
