"""What the tests of the following functions share, and those of 86 and 68."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import islice, product

from firmware_models.elements.control.followers import FollowerSettings, LogicSelectivitySettings
from firmware_models.settings.ratings import BINARY_INPUTS
from relaysim.settings.dead_stages.rules import needs_a_trip
from testbench.commissioning.drafting import LOOK, Stimulus, Subject, Writer, any_of, from_cold, step
from testbench.commissioning.prediction.course import Course
from testbench.commissioning.values import Draft

_LONGEST_CAUSE = 120.0  # seconds
_MOST_TRIED = 8
_SLOW_TO_RELEASE = ("49", "49HS", "66", "86")

Through = Callable[[str], Iterable[Stimulus]]
"""The stimuli of a follower that work through one other stage, were it to follow that."""


def causes(subject: Subject, name: str) -> list[Stimulus]:
    """Ways to operate another stage, the quick ones first."""
    return [one for one in _ways_to_pick_up(subject, name) if one.time < math.inf]


def _ways_to_pick_up(subject: Subject, name: str) -> list[Stimulus]:
    other = subject.other(name)
    found = list(islice(other.stimuli(), _MOST_TRIED))
    if (
        subject.guarded and other.stage.enabled
    ):  # also ways that keep the follower's own blocking stages quiet
        found += other.detours(other)
    return sorted(
        (replace(one, causes=(name, *one.causes)) for one in found), key=lambda one: max(one.time, 1.0)
    )


def through_all(names: Iterable[str], through: Through) -> list[Stimulus]:
    return sorted((one for name in names for one in through(name)), key=lambda one: max(one.shows_in, 1.0))


def membership(
    subject: Subject, followed: list[str], through: Through, may_start: Callable[[str, Course], bool]
) -> Draft:
    """Each stage that it follows starts it alone, and no other does."""
    steps, shown = [], set[str]()
    for name, stage in subject.stages.items():
        if name == subject.name or subject.name in stage.follows():
            continue
        for one in through(name):
            states = one.until(one.shows_in)
            course = subject.prediction.course(states)
            is_alone = not any(may_start(other, course) for other in followed if other != name)
            if is_alone and one.shows_in < _LONGEST_CAUSE and subject.is_free(states):
                if name not in followed and "to" not in one.fault:
                    # A step may pick up a stage that it follows, until the window has filled.
                    settling = 2 * subject.cycle
                    states = [
                        *one.before,
                        (settling, one.fault),
                        (max(one.shows_in - settling, LOOK / 2), one.fault),
                    ]
                steps += from_cold(
                    states, f"by {name}", **{one.sign: "seen" if name in followed else "never"}
                )
                shown.add(name)
                break
    untried = [
        name
        for name, stage in subject.stages.items()
        if stage.enabled and (stage.action == "trip" or not needs_a_trip(subject.stage))
        if name not in (subject.name, *shown, *followed) and subject.name not in stage.follows()
    ]
    doubt = f"whether it follows {any_of(untried)}" * bool(untried)
    return subject.steps(
        "stages that it follows", "stages" * shown.issuperset(followed), steps, untried=doubt
    )


def may_operate(subject: Subject) -> Callable[[str, Course], bool]:
    return lambda name, course: subject.prediction.earliest(name, course) < math.inf


def in_service(subject: Subject, stage: FollowerSettings, tripping: bool = False) -> list[str]:
    stages = subject.stages
    return [
        name
        for name in stage.stages
        if stages[name].enabled and (stages[name].action == "trip" or not tripping)
    ]


def _lockout_through(subject: Subject, stage: FollowerSettings, name: str) -> Iterator[Stimulus]:
    prediction = subject.prediction
    for one in causes(subject, name):
        course = prediction.course([*one.until(one.time), (min(one.release, 1e5) + LOOK, one.after)])
        if any(
            prediction.earliest(other, course[:-2]) < math.inf
            for other in stage.stages
            if other not in one.causes
        ):
            continue
        # A reset releases it only when nothing that it follows still operates.
        lingers = any(
            prediction.may_pick_up(
                other, course if subject.stages[other].function in _SLOW_TO_RELEASE else course[-1:]
            )
            for other in stage.stages
            if other != name
        )
        release = math.inf if lingers else one.release
        yield replace(one, release=release, shows_in=one.time, sign="inhibit_closing", is_pulse=False)


def _lockout_stimuli(subject: Subject, stage: FollowerSettings) -> list[Stimulus]:
    found = through_all(in_service(subject, stage), lambda name: _lockout_through(subject, stage, name))
    return sorted(found, key=lambda one: one.release > 10)


def _lockout_detours(subject: Subject, stage: FollowerSettings) -> Iterator[Stimulus]:
    """Any operation of a stage that it follows; or the latch that this leaves, when the fault has gone."""
    for name in in_service(subject, stage):
        other = subject.stages[name]
        for one in causes(subject, name):
            yield replace(one, shows_in=one.time, sign="inhibit_closing")
            if other.action == "trip" and other.latches:
                yield from (replace(later, sign="inhibit_closing") for later in afterwards(subject, one))


def afterwards(subject: Subject, one: Stimulus) -> Iterator[Stimulus]:
    """The fault has come and gone: at once, and then once the stage has let go."""
    for rest in (
        one.after,
        subject.healthy | {key: x for key, x in one.after.items() if key in BINARY_INPUTS},
    ):
        for wait in (0.0, one.release) if LOOK < one.release < math.inf else (0.0,):
            before = [*one.until(one.time), *[(wait, rest)] * bool(wait)]
            yield Stimulus(
                before, rest, LOOK, rest, needs_before=True, causes=one.causes, outlasts_its_cause=True
            )


def _lockout_tests(subject: Subject, stage: FollowerSettings) -> Iterator[Draft]:
    followed = in_service(subject, stage)
    for one in _lockout_stimuli(subject, stage):
        steps = from_cold(one.until(one.time), "fault", inhibit_closing="on")
        yield subject.steps(
            "locks out", "", [*steps, step("fault gone", one.after, 1.0, inhibit_closing="on")]
        )
    yield membership(
        subject, followed, lambda name: _lockout_through(subject, stage, name), may_operate(subject)
    )


def _block_through(subject: Subject, stage: LogicSelectivitySettings, name: str) -> Iterator[Stimulus]:
    for one in _ways_to_pick_up(subject, name):
        if _is_sent(subject, stage, one):
            yield replace(one, time=math.inf, is_pulse=not one.is_detour or one.is_pulse)


def _is_sent(subject: Subject, stage: LogicSelectivitySettings, one: Stimulus) -> bool:
    """Whether the signal has not lapsed by the time that the stimulus shows."""
    prediction = subject.prediction
    course = prediction.course(one.until(one.shows_in))
    free = (name for name in stage.stages if not prediction.is_held_off(name, course))
    first_trip = min((prediction.earliest(name, course) for name in free), default=math.inf)
    needed = one.shows_in + LOOK if one.is_detour else 0.005
    return one.sign == "pickup" and first_trip - course[-1].start + stage.hold > needed


def _block_detours(subject: Subject, stage: LogicSelectivitySettings) -> Iterator[Stimulus]:
    """A fault from the first sample, before any trip; or one on a stage that is blocked, and passes the signal on."""
    for name in in_service(subject, stage):
        other = subject.other(name)
        heeded = (*subject.stages, *stage.blocked_by, *subject.prediction.standing_inputs)
        inputs = dict.fromkeys((one for one in other.stage.blocked_by if one not in heeded), True)
        for one in islice(other.writers[other.stage.function].stimuli(other, other.stage), _MOST_TRIED):
            leads = [one.before] if one.needs_before or one.causes else [one.before, []]
            for added, lead in product(({}, inputs), leads):
                before = [(time, added | state) for time, state in lead]
                way = replace(one, before=before, fault=added | one.fault, time=math.inf, is_pulse=True)
                if _is_sent(subject, stage, way):
                    yield way


def _block_stimuli(subject: Subject, stage: LogicSelectivitySettings) -> list[Stimulus]:
    return through_all(in_service(subject, stage), lambda name: _block_through(subject, stage, name))


def _block_tests(subject: Subject, stage: LogicSelectivitySettings) -> Iterator[Draft]:
    followed = in_service(subject, stage)
    yield membership(
        subject, followed, lambda name: _block_through(subject, stage, name), subject.prediction.may_pick_up
    )
    # An alarm level would start the timer before the stage operates.
    if any(
        subject.stages[name].action == "alarm" and getattr(subject.stages[name], "alarm", None)
        for name in followed
    ):
        return
    edges = ([f"{name} {subject.stages[name].action}" for name in followed], "pickup off")
    for one in through_all(followed, lambda name: causes(subject, name)):
        lead = subject.prediction.course(one.before)
        if any(subject.prediction.earliest(name, lead) < math.inf for name in followed):
            continue
        if (
            one.sign == "pickup"
            and not (one.is_pulse or one.is_detour)
            and "to" not in one.fault
            and stage.hold
        ):
            # The timer watches the last state only. A step may pick another stage up for a moment.
            onset = [(2 * subject.cycle, one.fault)] * (stage.hold > 2 * subject.cycle)
            states = [*one.before, *onset, (one.time + 1.25 * stage.hold, one.fault)]
            yield subject.interval(
                "the signal lapses", "hold action", states, edges, stage.hold, "1 % or 2 ms"
            )


LOCKOUT = Writer(_lockout_tests, _lockout_stimuli, _lockout_detours)
LOGIC_SELECTIVITY = Writer(_block_tests, _block_stimuli, _block_detours)
