"""The test of `blocked_by`: what holds a stage back, and what must not."""

import math
from collections.abc import Iterator
from itertools import islice, product

from firmware_models.elements.machine.starts import StartingSettings
from firmware_models.settings.ratings import BINARY_INPUTS
from testbench.commissioning.drafting import (
    Stimulus,
    Subject,
    any_of,
    from_cold,
)
from testbench.commissioning.prediction.course import Course, Stretch
from testbench.commissioning.values import Draft, Timed

_MOST_TRIED = 12  # stimuli of each of two stages
_MOST_PAIRED = 3  # the same, for a stage that must not block it

_Tried = tuple[list[str], list[Draft]]
"""Inputs or stages, and the steps which show that they do not block."""


def blocking(subject: Subject, stimuli: list[Stimulus]) -> Iterator[Draft]:
    """Each source in `blocked_by` holds the stage back, and nothing else does."""
    signed = [one for one in stimuli if one.sign][:_MOST_TRIED]
    if not stimuli:
        return
    usual = list(islice(subject.writers[subject.stage.function].stimuli(subject, subject.stage), _MOST_TRIED))
    # What had to be added or changed to get past a blocking stage is of no use in showing that it blocks.
    usual = [one for one in usual if one.sign]
    by_source = [
        _blocked_by(subject, source, signed) or _blocked_by(subject, source, usual)
        for source in subject.stage.blocked_by
    ]
    tried = (
        []
        if not signed or signed[0].is_detour
        else [*_other_inputs(subject, signed), *_other_stages(subject, signed)]
    )
    shown = {name for names, _ in tried for name in names}
    heeded = (*subject.stage.slow_inputs(), *subject.stage.blocked_by, *subject.prediction.standing_inputs)
    untried = [name for name in (*_bystanders(subject), *BINARY_INPUTS) if name not in (*shown, *heeded)]
    if steps := [one for steps in (*by_source, *(steps for _, steps in tried)) for one in steps]:
        doubt = f"whether {any_of(untried)} blocks it" * bool(untried)
        yield subject.steps("blocking", "blocked_by" * all(by_source), steps, untried=doubt)


def _bystanders(subject: Subject) -> list[str]:
    """The stages in service that it has nothing to do with."""
    related = (subject.name, *subject.stage.blocked_by, *subject.stage.follows())
    return [
        name
        for name, stage in subject.stages.items()
        if stage.enabled and name not in related and subject.name not in (*stage.follows(), *stage.blocked_by)
    ]


def _with_inputs(states: Timed, inputs: list[str]) -> Timed:
    """They go on in the first state, and no later one turns them off."""
    return [
        (time, state | {name: True for name in inputs if number == 0 or name in state})
        for number, (time, state) in enumerate(states)
    ]


def _blocked_by(subject: Subject, source: str, stimuli: list[Stimulus]) -> list[Draft]:
    if not stimuli:
        return []
    own = stimuli[0]
    if source not in subject.stages:
        is_usable = source not in subject.prediction.standing_inputs
        states = _with_inputs(own.until(own.shows_in), [source])
        return from_cold(states, f"{source} on", **{own.sign: "never"}) if is_usable else []
    theirs = list(islice(subject.other(source).stimuli(), _MOST_TRIED))
    for own, other in product(stimuli[:_MOST_TRIED], theirs):
        inside = {key: value for key, value in own.fault.items() if key != "through"}
        for fault in (inside | other.fault, other.fault | inside):
            if both := _together(subject, own, source, other, fault):
                return from_cold(
                    both, f"{source} picked up", **{own.sign: "never" if own.is_pulse else "off"}
                )
    return []


def _together(subject: Subject, own: Stimulus, source: str, other: Stimulus, fault: Draft) -> Timed | None:
    """States that end in `fault`, if that surely holds both stages picked up."""
    if other.is_pulse or not other.sign or (own.needs_before and other.needs_before) or other.is_detour:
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
    if isinstance(stage := subject.stage, StartingSettings) and stage.function != "66":
        own, now = (max(map(abs, one.moments[-1].currents(stage.winding))) for one in (alone, stretch))
        # A current that reverses passes through zero, and so begins a new start.
        pairs = zip(*(one.moments[-1].currents(stage.winding) for one in (alone, stretch)), strict=True)
        if stage.function == "51LR" and not any(y and (x * y.conjugate()).real >= 0 for x, y in pairs):
            return False
        return now >= own  # the states before decide whether it is a start
    is_alike = all(
        prediction.measures_alike(name, alone, stretch) for name in (subject.name, *stimulus.causes)
    )
    return is_alike and all(prediction.is_free(name, [stretch]) for name in stimulus.causes)


def _other_inputs(subject: Subject, stimuli: list[Stimulus]) -> Iterator[_Tried]:
    """An input that blocks or starts the cause of one stimulus may leave another alone."""
    waiting = list(BINARY_INPUTS)
    for own in stimuli:
        harmless: list[str] = []
        for name in waiting:  # an equation may block on two inputs that are each harmless
            harmless += [name] * _is_harmless(subject, own, name, harmless)
        if harmless:
            title = "other inputs" if len(waiting) == len(BINARY_INPUTS) else ", ".join(harmless)
            states = _with_inputs(own.until(own.shows_in), harmless)
            yield harmless, from_cold(states, f"{title} on", **{own.sign: "seen"})
        waiting = [name for name in waiting if name not in (*harmless, *subject.stage.blocked_by)]


def _is_harmless(subject: Subject, own: Stimulus, name: str, along_with: list[str]) -> bool:
    prediction, stage = subject.prediction, subject.stage
    # Any trip may lock a recloser out.
    followed = (name for one in (subject.name, *own.causes) for name in subject.stages[one].follows())
    heeded = subject.stages if stage.function == "79" else (subject.name, *own.causes, *followed)
    if any(name in subject.stages[one].slow_inputs() for one in heeded):
        return False
    course = prediction.course(_with_inputs(own.until(own.shows_in), [*along_with, name]))
    return all(prediction.is_free(one, course) for one in (subject.name, *own.causes))


def _other_stages(subject: Subject, stimuli: list[Stimulus]) -> Iterator[_Tried]:
    """As many of them at once as one state can pick up; then the rest, one by one."""
    waiting = {
        name: list(islice(subject.other(name).stimuli(), _MOST_PAIRED)) for name in _bystanders(subject)
    }
    while found := _most_at_once(subject, stimuli[0], waiting):
        names, states = found
        waiting = {name: theirs for name, theirs in waiting.items() if name not in names}
        yield names, from_cold(states, f"{', '.join(names)} picked up", **{stimuli[0].sign: "on"})
    for name, theirs in waiting.items():
        pairs = product(stimuli[:_MOST_PAIRED], theirs)
        if steps := next(
            filter(None, (_in_spite_of(subject, own, name, other) for own, other in pairs)), None
        ):
            yield [name], steps


def _most_at_once(
    subject: Subject, own: Stimulus, waiting: dict[str, list[Stimulus]]
) -> tuple[list[str], Timed] | None:
    if own.is_pulse or "to" in own.fault:
        return None
    prediction = subject.prediction

    def suits(fault: Draft, names: list[str]) -> bool:
        course = prediction.course([*own.before, (own.shows_in, fault)])
        if not all(prediction.surely_picks_up(name, course[-1]) for name in names):
            return False
        return _is_undisturbed(subject, own, course) and _still_works(subject, own, course[-1])

    fault, names, lasts = own.fault, list[str](), own.shows_in
    for name, theirs in waiting.items():
        steady = (one for one in theirs if "to" not in one.fault)
        tries = ((merged, one) for one in steady for merged in (fault, fault | one.fault, one.fault | fault))
        if found := next((pair for pair in tries if suits(pair[0], [*names, name])), None):
            fault, names, lasts = found[0], [*names, name], max(lasts, found[1].shows_in)
    before = own.before if own.needs_before or subject.has_blocking_stage else []
    return (names, [*before, (lasts, fault)]) if names else None


def _is_undisturbed(subject: Subject, own: Stimulus, course: Course) -> bool:
    """Nothing blocks the stage, and no further trip locks a recloser out."""
    prediction, alone = subject.prediction, subject.prediction.course(own.until(own.shows_in))
    for name in subject.stages if subject.stage.function == "79" else ():
        if prediction.earliest(name, course) < math.inf == prediction.earliest(name, alone):
            return False
    return prediction.is_free(subject.name, course)


def _in_spite_of(subject: Subject, own: Stimulus, name: str, other: Stimulus) -> list[Draft]:
    """For a stage that needs states before its fault, or that must be picked up before a pulse."""
    prediction = subject.prediction
    for fault in (own.fault | other.fault, other.fault | own.fault):
        states = _together(subject, own, name, other, fault)
        if not states or name in own.causes or subject.name in other.causes:
            continue
        course, alone = prediction.course(states), prediction.course(own.until(own.shows_in))
        heeded = (subject.name, *own.causes, *subject.stage.follows())
        starts_as_usual = not (own.is_pulse or own.needs_before or own.causes) or (
            len(course) == len(alone)
            and all(
                prediction.measures_alike(one, *pair)
                for one in heeded
                for pair in zip(course, alone, strict=True)
            )
        )
        if starts_as_usual and _is_undisturbed(subject, own, course):
            return from_cold(states, f"{name} picked up", **{own.sign: "seen" if own.is_pulse else "on"})
    return []
