"""Tests of the keys that every stage has: `action` and `latch`."""

import math
from collections.abc import Iterator
from itertools import islice

from firmware_models.errors import BadValueError
from testbench.commissioning.drafting import LONGEST_WAIT, REST, Stimulus, Subject, from_cold, on_if, step
from testbench.commissioning.values import Draft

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


def stays_idle(subject: Subject) -> Draft:
    """For a stage with nothing to do in this group: what would operate it, or the stages that it follows, does not."""
    standing, stage = subject.prediction.standing_inputs, subject.stage
    states = [(REST, subject.healthy)]
    for one in (subject, *map(subject.other, stage.follows())):
        own = islice(subject.writers[one.stage.function].stimuli(one, one.stage), _MOST_TRIED)
        usable = (one for one in own if not one.fault.keys() & standing.keys() and _is_wired(subject, one))
        if stimulus := next(usable, None):
            states += stimulus.until(stimulus.time if stimulus.time < _LONGEST_IDLE else stimulus.shows_in)
    expected = dict.fromkeys(("pickup", "trip", "close"), "never")
    if not getattr(stage, "alarm", None):  # nothing blocks an alarm level
        expected["alarm"] = "never"
    return subject.steps("stays idle", "", (step("", state, time, **expected) for time, state in states))


def _is_wired(subject: Subject, stimulus: Stimulus) -> bool:
    """A stage that is off may lack its CT or VT."""
    try:
        subject.prediction.course(stimulus.until(stimulus.shows_in))
    except BadValueError:
        return False
    return True
