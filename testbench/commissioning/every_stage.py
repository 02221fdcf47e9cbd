"""Tests of the keys that every stage has: `action`, `latch` and `blocked_by`."""

import math
from collections.abc import Iterator
from itertools import islice, product

from firmware_models.settings.ratings import BINARY_INPUTS
from testbench.commissioning.drafting import LONGEST_WAIT, REST, Stimulus, Subject, from_cold, on_if, step
from testbench.commissioning.prediction import Stretch
from testbench.commissioning.values import Draft, Timed

_MOST_TRIED = 12  # stimuli of each of two stages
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
        usable = (stimulus for stimulus in own if not stimulus.fault.keys() & standing.keys())
        if stimulus := next(usable, None):
            states += stimulus.until(stimulus.time if stimulus.time < _LONGEST_IDLE else stimulus.shows_in)
    expected = dict.fromkeys(("pickup", "trip", "alarm", "close"), "never")
    return subject.steps("stays idle", "", (step("", state, time, **expected) for time, state in states))


def blocking(subject: Subject, stimuli: list[Stimulus]) -> Iterator[Draft]:
    """Each source in `blocked_by` holds the stage back, and nothing else does."""
    own = next((one for one in stimuli if one.sign), None)
    if own is None:
        return
    by_source = [_blocked_by(subject, source, stimuli) for source in subject.stage.blocked_by]
    steps = [one for steps in by_source for one in steps]
    if steps := [*steps, *_other_inputs(subject, own), *_other_stages(subject, own)]:
        yield subject.steps("blocking", "blocked_by" * all(by_source), steps)


def _with_inputs(states: Timed, inputs: list[str]) -> Timed:
    return [(states[0][0], states[0][1] | dict.fromkeys(inputs, True)), *states[1:]]


def _blocked_by(subject: Subject, source: str, stimuli: list[Stimulus]) -> list[Draft]:
    own = stimuli[0]
    if source not in subject.stages:
        is_usable = source not in subject.prediction.standing_inputs
        states = _with_inputs(own.until(own.shows_in), [source])
        return from_cold(states, f"{source} on", **{own.sign: "never"}) if is_usable else []
    theirs = list(islice(subject.other(source).stimuli(), _MOST_TRIED))
    for own, other in product(stimuli[:_MOST_TRIED], theirs):
        for fault in (own.fault | other.fault, other.fault | own.fault):
            if both := _together(subject, own, source, other, fault):
                return from_cold(
                    both, f"{source} picked up", **{own.sign: "never" if own.is_pulse else "off"}
                )
    return []


def _together(subject: Subject, own: Stimulus, source: str, other: Stimulus, fault: Draft) -> Timed | None:
    """States that end in `fault`, if that surely holds both stages picked up."""
    if other.is_pulse or not other.sign or (own.needs_before and other.needs_before):
        return None
    if other.needs_before or other.causes or own.causes:
        if own.needs_before or "to" in fault:
            return None
        lead = other.until(other.shows_in)
    else:
        lead = [(time, state | other.fault if own.is_pulse else state) for time, state in own.before]
    states, prediction = [*lead, (max(own.shows_in, other.shows_in), fault)], subject.prediction
    course = prediction.course(states)
    if subject.stage.function == "86" and prediction.may_pick_up(subject.name, course[:-1]):
        return None
    if own.is_pulse and not all(_still_works(subject.other(source), other, one) for one in course):
        return None
    lasts = prediction.is_free(source, course) and _still_works(subject.other(source), other, course[-1])
    return states if lasts and _still_works(subject, own, course[-1]) else None


def _still_works(subject: Subject, stimulus: Stimulus, stretch: Stretch) -> bool:
    """Whether the stage, unless it is blocked, does in this state what it does in the stimulus's own fault."""
    prediction = subject.prediction
    if prediction.surely_picks_up(subject.name, stretch):
        return True
    (alone,) = prediction.course([(stretch.duration, stimulus.fault)])
    is_alike = all(
        prediction.measures_alike(name, alone, stretch) for name in (subject.name, *stimulus.causes)
    )
    return is_alike and all(prediction.is_free(name, [stretch]) for name in stimulus.causes)


def _other_inputs(subject: Subject, own: Stimulus) -> list[Draft]:
    states, prediction, harmless = own.until(own.shows_in), subject.prediction, []
    for name in BINARY_INPUTS:
        course = prediction.course(_with_inputs(states, [name]))
        is_read = any(name in subject.stages[one].slow_inputs() for one in (subject.name, *own.causes))
        trips_another = bool(own.causes) and any(name in one.slow_inputs() for one in subject.stages.values())
        if not (is_read or trips_another) and all(
            prediction.is_free(one, course) for one in (subject.name, *own.causes)
        ):
            harmless.append(name)
    return from_cold(_with_inputs(states, harmless), "other inputs on", **{own.sign: "seen"})


def _other_stages(subject: Subject, own: Stimulus) -> Iterator[Draft]:
    """As many of them at once as one state can pick up."""
    if own.is_pulse or "to" in own.fault:
        return
    prediction = subject.prediction
    waiting = {
        name: [one for one in islice(subject.other(name).stimuli(), 3) if "to" not in one.fault]
        for name, stage in subject.stages.items()
        if name not in (subject.name, *subject.stage.blocked_by, *own.causes) and not stage.follows()
    }

    def suits(fault: Draft, names: list[str]) -> bool:
        course = prediction.course([*own.before, (own.shows_in, fault)])
        are_up = all(prediction.surely_picks_up(name, course[-1]) for name in names)
        if subject.stage.function == "79" and any(
            prediction.earliest(name, course) < math.inf for name in names
        ):
            return False  # a trip may lock it out
        return are_up and _still_works(subject, own, course[-1]) and prediction.is_free(subject.name, course)

    while waiting:
        fault, names, lasts = own.fault, list[str](), own.shows_in
        for name, stimuli in waiting.items():
            tries = (
                (merged, one) for one in stimuli for merged in (fault, fault | one.fault, one.fault | fault)
            )
            if found := next((pair for pair in tries if suits(pair[0], [*names, name])), None):
                fault, names, lasts = found[0], [*names, name], max(lasts, found[1].shows_in)
        if not names:
            return
        waiting = {name: stimuli for name, stimuli in waiting.items() if name not in names}
        before = own.before if own.needs_before or subject.has_blocking_stage else []
        yield from from_cold([*before, (lasts, fault)], f"{', '.join(names)} picked up", **{own.sign: "on"})
