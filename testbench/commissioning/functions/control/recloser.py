"""Commissioning tests of 79. The test set cannot see the trip, so each fault lasts a little longer than that takes."""

import math
from collections.abc import Iterator
from dataclasses import replace

from firmware_models.elements.control.recloser import RecloserSettings
from firmware_models.elements.current.inverse_time import InverseTimeSettings
from firmware_models.elements.machine.start_limit import StartLimitSettings
from firmware_models.settings.ratings import suffix
from testbench.commissioning.drafting import (
    LONGEST_WAIT,
    LOOK,
    REST,
    Stimulus,
    Subject,
    Writer,
    from_cold,
    step,
)
from testbench.commissioning.functions.control.followers import (
    afterwards,
    causes,
    in_service,
    may_operate,
    membership,
    through_all,
)
from testbench.commissioning.values import Draft, Timed, amps

_CLOSED_BY = 0.06  # seconds beyond a dead time, by which the stage has dropped out and the order has come
_HOLDS_ON = ("49", "49HS", "50BF", "86")


def _can_reclose(subject: Subject, stage: RecloserSettings, states: Timed) -> bool:
    """No stage locks it out, or inhibits closing when the order is due. The last state is without a fault."""
    prediction = subject.prediction
    course = prediction.course(states)
    for name, other in subject.stages.items():
        holds_on = other.latches or other.function in _HOLDS_ON or prediction.may_pick_up(name, course[-1:])
        matters = (other.action == "trip" and holds_on) or other.function in ("66", "86", "50BF")
        if matters and prediction.earliest(name, course) < math.inf:
            return False
    return True


def _is_direct(subject: Subject, one: Stimulus) -> bool:
    """The fault works on the stage itself, or on those that its equation reads."""
    return len(one.causes) == 1 or subject.stages[one.causes[0]].function == "logic"


def _through(subject: Subject, stage: RecloserSettings, name: str) -> Iterator[Stimulus]:
    if subject.prediction.standing_inputs.get(stage.manual_close_input or ""):
        return  # the input that selects this group also bars every shot
    # To 66, current that comes from nothing is a start, and it may then inhibit closing.
    limits = [one for one in subject.stages.values() if isinstance(one, StartLimitSettings) and one.enabled]
    loads = [
        {"I" + suffix(one.winding): amps(share * one.base_current) for one in limits} for share in (0.1, 0.8)
    ]
    for one in causes(subject, name) if subject.stages[name].action == "trip" else ():
        if one.needs_before or one.release > LOOK or not _is_direct(subject, one):
            continue
        lasts = (
            one.time - LOOK + 2.5 * subject.cycle
            if isinstance(subject.stages[name], InverseTimeSettings)
            else one.time
        )
        for rest in (one.after, *(load | one.after for load in loads if load)):
            states = [(REST, rest), (lasts, one.fault), (stage.dead_times[0] + LOOK, rest)]
            if _can_reclose(subject, stage, states) and subject.prediction.is_free(
                name, subject.prediction.course(states)
            ):
                yield replace(one, before=[(REST, rest)], time=math.inf, after=rest, shows_in=lasts)


def _locking(subject: Subject) -> list[str]:
    return [
        name
        for name, other in subject.stages.items()
        if (other.action == "trip" and other.latches) or other.function in ("86", "50BF")
    ]


def _lockouts(subject: Subject, stage: RecloserSettings) -> Iterator[Stimulus]:
    """Faults that surely operate both a stage that it follows and one that locks it out."""
    followed = in_service(subject, stage, tripping=True)
    locking = [
        name
        for name in _locking(subject)
        if subject.name not in (*subject.stages[name].follows(), *subject.stages[name].blocked_by)
    ]
    for names, others in ((locking, followed), (followed, locking)):
        for one in through_all(names, lambda name: causes(subject, name)):
            last = subject.prediction.course(one.until(one.time))[-1]
            time = max(
                one.time, min((subject.prediction.latest(name, last) for name in others), default=math.inf)
            )
            if time < math.inf and "to" not in one.fault:
                yield replace(one, time=math.inf, shows_in=time, sign="alarm", is_pulse=True)


def _stimuli(subject: Subject, stage: RecloserSettings) -> list[Stimulus]:
    followed = in_service(subject, stage, tripping=True)
    return through_all(followed, lambda name: _through(subject, stage, name)) or list(
        _lockouts(subject, stage)
    )


def _detours(subject: Subject, stage: RecloserSettings) -> Iterator[Stimulus]:
    """Any trip of a stage that it follows begins a cycle, unless a lockout stands. Then it gives the alarm."""
    prediction, locking = subject.prediction, _locking(subject)
    is_barred = prediction.standing_inputs.get(stage.manual_close_input or "")
    for name in in_service(subject, stage, tripping=True):
        for one in causes(subject, name):
            tripping = replace(one, time=math.inf, shows_in=one.time, sign="alarm")
            course = prediction.course(one.until(one.time + 1))
            if name in locking or is_barred:
                yield tripping
            elif all(prediction.earliest(other, course) == math.inf for other in locking):
                yield replace(tripping, sign="pickup")
            if (by_hand := stage.manual_close_input) and by_hand not in prediction.standing_inputs:
                before = [(time, state | {by_hand: True}) for time, state in one.before]
                yield replace(tripping, before=before, fault=one.fault | {by_hand: True})
            if subject.stages[name].function == "86":  # its trip outlasts the fault
                yield from (replace(later, time=math.inf, sign="alarm") for later in afterwards(subject, one))
            for first in () if one.needs_before and not one.before else _standing_lockouts(subject, name):
                yield replace(tripping, before=[*first.until(first.time), *one.before], needs_before=True)


def _standing_lockouts(subject: Subject, followed: str) -> Iterator[Stimulus]:
    """Faults that leave a latched trip, and nothing that the stage `followed` would remember."""
    if subject.stages[followed].function not in ("48", "51LR", "49", "49HS"):
        latching = (
            name
            for name in _locking(subject)
            if subject.stages[name].latches and subject.stages[name].action == "trip"
        )
        yield from through_all(latching, lambda name: causes(subject, name))[:2]


def _first_shot(subject: Subject, stage: RecloserSettings, followed: list[str]) -> Iterator[Draft]:
    """After a stage that takes its time to let go, or whose fault cannot simply be repeated."""
    edges, dead_time = ([f"{name} trip off" for name in followed], "close"), stage.dead_times[0]
    for one in through_all(followed, lambda name: causes(subject, name)):
        pause = (one.release + 1.2 * dead_time + LOOK, one.after)
        states = (
            [*one.before, (one.time + pause[0], one.fault)] if one.is_pulse else [*one.until(one.time), pause]
        )
        is_plain = not one.is_detour and _is_direct(subject, one) and one.release < LONGEST_WAIT
        if is_plain and not subject.prediction.standing_inputs.get(stage.manual_close_input or ""):
            course = subject.prediction.course(states)
            others = (
                name
                for name, other in subject.stages.items()
                if other.action == "trip" and name != one.causes[0]
            )
            is_alone = all(subject.prediction.earliest(name, course) == math.inf for name in others)
            if is_alone and _can_reclose(subject, stage, [*states, (LOOK, one.after)]):
                keys = "action" + " dead_times" * (len(stage.dead_times) == 1)
                yield subject.interval("dead time 1", keys, states, edges, dead_time, "1 % or 2 ms")


def _shots(one: Stimulus, dead_times: tuple[float, ...]) -> Timed:
    pairs = (((one.shows_in, one.fault), (dead_time + _CLOSED_BY, one.after)) for dead_time in dead_times)
    return [*one.before, *(state for pair in pairs for state in pair)]


def _tests(subject: Subject, stage: RecloserSettings) -> Iterator[Draft]:
    followed = in_service(subject, stage, tripping=True)
    for one in through_all(followed, lambda name: _through(subject, stage, name)):
        yield from _cycle(subject, stage, one, followed)
        yield from _manual_close(subject, stage, one)
    yield from _first_shot(subject, stage, followed)
    yield membership(subject, followed, lambda name: _through(subject, stage, name), may_operate(subject))
    for one in _lockouts(subject, stage):
        steps = from_cold(one.until(one.shows_in), f"{one.causes[0]} operates", alarm="on")
        steps.append(step("no shot follows", one.after, stage.dead_times[0] + LOOK, close="never"))
        yield subject.steps("locks out", "action", steps)


def _cycle(subject: Subject, stage: RecloserSettings, one: Stimulus, followed: list[str]) -> Iterator[Draft]:
    edges, shots = ([f"{name} trip off" for name in followed], "close"), len(stage.dead_times)
    is_quick = one.shows_in + _CLOSED_BY < stage.reclaim
    for shot in range(1, shots + 1 if is_quick else 2):
        *states, (pause, rest) = _shots(one, stage.dead_times[:shot])
        if not _can_reclose(subject, stage, [*states, (1.2 * pause, rest)]):
            return
        keys, states = "action" + " dead_times" * (shot == shots), [*states, (1.2 * pause, rest)]
        yield subject.interval(
            f"dead time {shot}", keys, states, edges, stage.dead_times[shot - 1], "1 % or 2 ms"
        )
    whole, fault = _shots(one, stage.dead_times), (one.shows_in, one.fault)
    if not (is_quick and _can_reclose(subject, stage, [*whole, fault, (LOOK, one.after)])):
        return
    steps = from_cold([*whole, fault], "trip after the last shot", alarm="on")
    steps.append(step("no shot follows", one.after, max(stage.dead_times) + LOOK, close="never", alarm="on"))
    yield subject.steps("final trip", "", [*steps, step("reset", one.after, reset=True, alarm="off")])
    # The cycle is over when its pickup ends.
    states = [*whole, (1.2 * stage.reclaim, one.after)]
    if _can_reclose(subject, stage, states):
        yield subject.interval(
            "reclaim time",
            "reclaim",
            states,
            ([f"{subject.name} close"], "pickup off"),
            stage.reclaim,
            "1 % or 2 ms",
        )


def _manual_close(subject: Subject, stage: RecloserSettings, one: Stimulus) -> Iterator[Draft]:
    if stage.manual_close_input:
        states = [(REST, one.after | {stage.manual_close_input: True}), (one.shows_in, one.fault)]
        steps = from_cold(states, f"trip while {stage.manual_close_input} is on", alarm="on")
        steps.append(step("no shot follows", one.after, stage.dead_times[0] + LOOK, close="never"))
        yield subject.steps("closed by hand onto a fault", "manual_close_input", steps)


RECLOSER = Writer(_tests, _stimuli, _detours)
