"""Tests that follow one stage through a sequence of states: its outputs at each step, and the time between two edges."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from firmware_models.errors import BadValueError
from firmware_models.settings.fields import Names, Table, choose
from firmware_models.trip_logic import Outputs
from relaysim.injection.generator import RESET, State
from testbench.devices.driver import Timeline
from testbench.kinds.base import TIME_TOLERANCE, Bench, StageTest, StateTable, require_something
from testbench.results import Measurement

Reading = Literal["on", "off", "seen", "never"]
_STEP_TIME = "100 ms"
_GUARD = 0.002  # seconds: what the next state does may be stamped this much before it


class Step(Table):
    """An output is "on" or "off" at the end of the step; or it is "seen", or "never" on, during it."""

    name: str = ""
    """The step's name in reports. Left out, its number."""
    inject: StateTable = Field(default_factory=dict)
    """The state, which lasts 100 ms unless it has a `duration`."""
    cold: bool = False
    """Starts again from a cold relay, as the first step does."""
    reset: bool = False
    """Presses the relay's reset as the step starts."""
    pickup: Reading | None = None
    """What the stage's pickup must do."""
    trip: Reading | None = None
    """What its trip must do, with the latch."""
    alarm: Reading | None = None
    """What its alarm must do."""
    blocked: Reading | None = None
    """Whether it must be held back."""
    close: Reading | None = None
    """What a recloser's order to close must do."""
    inhibit_closing: Reading | None = None
    """Whether it must inhibit closing."""

    def expected(self) -> dict[str, Reading]:
        return {output: reading for output in Outputs._fields if (reading := getattr(self, output))}


class Steps(StageTest):
    """States follow each other, and the stage's outputs are read at each."""

    steps: Annotated[list[Step], Field(min_length=1, max_length=1000)]
    """The steps, in order. At least one must expect something."""

    @model_validator(mode="after")
    def _expects_something(self) -> Self:
        require_something(*(step.expected() for step in self.steps))
        return self

    def run(self, bench: Bench) -> Iterator[Measurement]:
        stage = bench.stage(self.stage)
        firsts = [n for n, step in enumerate(self.steps) if step.cold or n == 0]
        for first, after in zip(firsts, [*firsts[1:], len(self.steps)], strict=True):
            steps = self.steps[first:after]
            states = [self._state(bench, step) for step in steps]
            timeline, ends = bench.inject(*states), accumulate(state.duration for state in states)
            for number, (step, state, end) in enumerate(zip(steps, states, ends, strict=True), first + 1):
                for output, expected in step.expected().items():
                    if end * bench.ratings.relay.frequency < 2:
                        raise BadValueError(
                            f"a relay needs two cycles to measure; lengthen step {number}", "steps"
                        )
                    if expected in ("on", "off"):
                        found = "on" if timeline.is_on(stage, output, end - _GUARD) else "off"
                    else:
                        span = (min(end - state.duration + _GUARD, end - _GUARD), end - _GUARD)
                        found = "seen" if timeline.comes_on(stage, output, *span) else "never"
                    name = f"{step.name or f'step {number}'}: {output.replace('_', ' ')}"
                    yield Measurement(name, expected, found, injected=bench.in_words(step.inject))

    def _state(self, bench: Bench, step: Step) -> State:
        state = bench.state(self.over_base(step.inject), _STEP_TIME)
        return replace(state, inputs={**state.inputs, RESET: 1.0}) if step.reset else state


class _Contact(NamedTuple):
    stage: str
    output: str
    on: bool

    @classmethod
    def parse(cls, text: str, bench: Bench) -> "_Contact":
        words = text.strip()
        on = not words.casefold().endswith(" off")
        stage, _, output = (words if on else words[: -len(" off")]).rstrip().rpartition(" ")
        if not stage:
            raise BadValueError(f'"{text}" is not a stage and its output, such as "oc trip" or "oc trip off"')
        return cls(bench.stage(stage.rstrip()), choose(output, Outputs._fields, "output"), on)


class Interval(StageTest):
    """The time from one contact's edge to another's, as a test set's timer takes it."""

    states: Annotated[list[StateTable], Field(min_length=1, max_length=1000)]
    """The states to inject, one after the other, each with its `duration`."""
    start: Names = ()
    """What starts the timer: "oc trip", or "oc trip off". Several are contacts in parallel, whose latest edge counts.
    Left out, the last state starts it.
    """
    stop: str
    """The output of the stage whose first edge in the last state stops the timer: "trip", or "pickup off"."""
    time: str
    """The expected time."""
    tolerance: str = TIME_TOLERANCE
    """How far the time may be off. Of two joined by "or", the larger counts."""

    def run(self, bench: Bench) -> Iterator[Measurement]:
        stop = _Contact.parse(f"{self.stage} {self.stop}", bench)
        starts, limit = (
            [_Contact.parse(text, bench) for text in self.start],
            bench.time_limit(self.time, self.tolerance),
        )
        if len({contact.on for contact in starts}) > 1:
            raise BadValueError('contacts in parallel have one edge; write "off" after all or none', "start")
        states = [bench.state(self.over_base(table)) for table in self.states]
        timeline, last = bench.inject(*states), sum(state.duration for state in states[:-1])
        stopped = timeline.first(*stop, after=last - _GUARD)
        started = _latest_edge(timeline, starts, stopped) if starts and stopped is not None else last
        time = None if stopped is None or started is None else stopped - started
        name = f"time to {self.stop}" + f" from {' or '.join(self.start)}" * bool(starts)
        yield Measurement(name, limit, time, injected=bench.in_words(self.states[-1]))


def _latest_edge(timeline: Timeline, contacts: Sequence[_Contact], until: float) -> float | None:
    closed, latest, wired = set[tuple[str, str]](), None, {contact[:2] for contact in contacts}
    for edge in timeline.edges:
        if edge[1:3] in wired and edge.time <= until:
            was_closed = bool(closed)
            (closed.add if edge.on else closed.discard)(edge[1:3])
            latest = edge.time if was_closed != bool(closed) == contacts[0].on else latest
    return latest
