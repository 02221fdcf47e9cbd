"""Tests that suit a stage of any function: its `action` and `latch`, and that one which cannot operate does not."""

import math
from collections.abc import Iterator
from itertools import islice

from firmware_models.errors import BadValueError
from firmware_models.measurement.meter import Meter
from relaysim.settings.dead_stages.races import timing_of
from testbench.commissioning.detours.reshaping import can_be_reshaped
from testbench.commissioning.drafting import (
    DEFINITE_TOLERANCE,
    LONGEST_WAIT,
    REST,
    Stimulus,
    Subject,
    from_cold,
    on_if,
    step,
)
from testbench.commissioning.values import Draft, Timed

_MOST_TRIED = 12  # stimuli
_LONGEST_IDLE = 60.0  # seconds


def outputs(subject: Subject, stimulus: Stimulus) -> Iterator[Draft]:
    """It operates the right contact, which stays on or not, and which a reset releases."""
    stage = subject.stage
    if stimulus.time == math.inf:
        return
    expected = {stage.action: "seen"}
    if stage.action == "alarm":
        expected["trip"] = "never"
    elif not getattr(stage, "alarm", None):
        expected["alarm"] = "never"
    steps = from_cold(stimulus.until(stimulus.time), "fault", **expected)
    if stimulus.release > LONGEST_WAIT:
        yield subject.steps("outputs", "action", steps)
        return
    is_lockout = stage.function == "86"
    steps += [
        step(
            "fault gone",
            stimulus.after,
            stimulus.release,
            **{stage.action: on_if(stage.latches or is_lockout)},
        ),
        step("reset", stimulus.after, reset=True, **{stage.action: "off"}),
    ]
    yield subject.steps("outputs and latch", "action" if is_lockout else "action latch", steps)


def by_detour(subject: Subject, stimulus: Stimulus) -> Iterator[Draft]:
    """What one stimulus can show, where it is the only way to operate the stage."""
    stage, timing = subject.stage, timing_of(subject.stage)
    if stimulus.sign:
        steps = from_cold(stimulus.until(stimulus.shows_in), "fault", **{stimulus.sign: "seen"})
        if stimulus.time == math.inf or not stimulus.before:
            yield subject.steps("responds", "", steps)
    yield from outputs(subject, stimulus)
    is_timed = can_be_reshaped(stage) and not (
        timing.curve or stimulus.before or "frequency" in stimulus.fault
    )
    if is_timed and stimulus.time < math.inf:
        edges = ([f"{subject.name} pickup"], stage.action)
        yield subject.interval(
            "delay", "delay", stimulus.until(stimulus.time), edges, timing.delay, DEFINITE_TOLERANCE
        )


def stays_idle(subject: Subject) -> Draft:
    """For a stage with nothing to do in this group: what would operate it, or the stages that it follows, does not."""
    stage = subject.stage
    states = [(REST, subject.healthy), *(state for attempt in _attempts(subject) for state in attempt)]
    expected = dict.fromkeys(("pickup", "trip", "close"), "never")
    if not getattr(stage, "alarm", None):  # nothing blocks an alarm level
        expected["alarm"] = "never"
    return subject.steps("stays idle", "", (step("", state, time, **expected) for time, state in states))


def never_operates(subject: Subject) -> Draft:
    """For a stage that its settings defeat. It may pick up for a moment, while a stage that blocks it confirms a step."""
    stage = subject.stage
    expected = {"pickup": "off", "close": "never", "inhibit_closing": "never"}
    if not (stage.action == "alarm" and getattr(stage, "alarm", None)):
        expected[stage.action] = "never"
    attempts = list(_attempts(subject)) or [[(REST, subject.healthy)]]
    steps = (
        step for n, states in enumerate(attempts, 1) for step in from_cold(states, f"fault {n}", **expected)
    )
    return subject.steps("never operates", "", steps)


def _attempts(subject: Subject) -> Iterator[Timed]:
    """What would operate the stage were nothing in the way, and the same for each stage that it follows."""
    standing = subject.prediction.standing_inputs
    for one in filter(_is_wired, (subject, *map(subject.other, subject.stage.follows()))):
        own = islice(subject.writers[one.stage.function].stimuli(one, one.stage), _MOST_TRIED)
        usable = (one for one in own if not one.fault.keys() & standing.keys())
        if stimulus := next(usable, None):
            yield stimulus.until(stimulus.time if stimulus.time < _LONGEST_IDLE else stimulus.shows_in)


def _is_wired(subject: Subject) -> bool:
    """A stage that is off may lack its CT or VT."""
    try:
        subject.stage.build(Meter(subject.ratings))
    except BadValueError:
        return False
    return True
