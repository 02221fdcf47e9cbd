"""The last resort, for a stage that none of its usual faults operates because another stage blocks it.

A detour may let that stage pick up on the way. It only has to be quiet from some time into the last state.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

from firmware_models.elements.machine.motor import StartSettings
from firmware_models.elements.thermal.hot_spot import HotSpotSettings
from firmware_models.settings.ratings import suffix
from relaysim.settings.dead_stages.races import STEP_PROOF, time_to_pick_up, timing_of
from testbench.commissioning.detours.reshaping import can_be_reshaped, reshaped
from testbench.commissioning.detours.shapes import Shape
from testbench.commissioning.drafting import LOOK, REST, Stimulus, Subject
from testbench.commissioning.prediction import heat
from testbench.commissioning.prediction.settled import ends_free, sensed, settling_time
from testbench.commissioning.values import Draft, Timed, amps, celsius
from testbench.commissioning.variants import silencing_inputs

_MOST_FOUND = 2
_MOST_TRIED = 24  # of the usual stimuli
_MOST_CANDIDATES = 500
_VOLTAGE_SHARES = (1.0, 0.0, 0.6, 1.3, 2.0)
_COLD = -55.0  # degrees Celsius: nearly the least that a sound sensor reads
_RESTS = [round(3 * 1.5**n) for n in range(28)]  # seconds, up to the two days that a state may last
_STEEP = 20.0  # times pickup: such a step passes it within a fraction of a cycle


class Detours:
    """Those of one setting group. The search is slow, so what it finds is kept."""

    def __init__(self, dead: Collection[str]) -> None:
        self._dead = dead
        self._found: dict[tuple[str, ...], list[Stimulus]] = {}

    def __call__(self, subject: Subject) -> list[Stimulus]:
        guarded = (*subject.guarded, subject.name)
        if subject.name in self._dead or any(
            subject.name in subject.stages[one].blocked_by for one in guarded
        ):
            return []
        if guarded not in self._found:
            plain = Subject(subject.name, subject.prediction, subject.writers, self, guarded)
            plain = replace(plain, seeking=subject.seeking)
            found = list(islice(_search(plain), _MOST_FOUND)) or list(islice(_races(plain), 1))
            self._found[guarded] = [replace(one, is_detour=True) for one in found]
        return self._found[guarded]


def _blockers(subject: Subject) -> list[Any]:
    sources = (source for name in subject.guarded for source in subject.stages[name].blocked_by)
    return [stage for stage in map(subject.stages.get, sources) if stage and stage.enabled]


def _search(subject: Subject) -> Iterator[Stimulus]:
    background = _background(subject)
    rest, additions = _cooling_time(subject, background), [{}, background] if background else [{}]
    if any(variant.is_through for variant in subject.variants()):
        additions += [added | {"through": True} for added in additions]
    for one in islice(_candidates(subject), _MOST_CANDIDATES):
        ways = (
            _lasting(subject, one, lead, added)
            for added in additions
            for lead in _lead_ins(subject, one, rest)
        )
        if found := next((way for way in ways if _gets_through(subject, way)), None):
            yield found


def _candidates(subject: Subject) -> Iterator[Stimulus]:
    """Each would operate the stage, were nothing to block it."""
    stage, writer = subject.stage, subject.writers[subject.stage.function]
    for share in _VOLTAGE_SHARES if subject.ratings.inputs.vt and _blockers(subject) else (1.0,):
        for source in (writer.stimuli, writer.detours):
            yield from islice(source(replace(subject, voltage_share=share), stage), _MOST_TRIED)
    for usual in islice(writer.stimuli(subject, stage), int(can_be_reshaped(stage))):
        yield from reshaped(subject, usual)


def _background(subject: Subject) -> Draft:
    """Inputs that keep blocking stages quiet: their own blocking inputs, and cold readings on their sensors."""
    needed = (subject.name, *subject.stage.follows())
    heeded = {
        one
        for name in needed
        for one in (*subject.stages[name].blocked_by, *subject.stages[name].slow_inputs())
    }
    heeded |= {one for name in subject.guarded for one in subject.stages[name].blocked_by}
    inputs: Draft = {
        one: True for name in subject.guarded for one in silencing_inputs(name, subject.prediction)
    }
    for stage in _blockers(subject):
        inputs |= dict.fromkeys(
            stage.slow_inputs() if isinstance(stage, HotSpotSettings) else (), celsius(_COLD)
        )
    return {name: value for name, value in inputs.items() if name not in heeded}


def _cooling_time(subject: Subject, background: Draft) -> float:
    """The rest after which a thermal stage that begins hot no longer blocks. Zero if none is needed, or none helps."""
    prediction, state = subject.prediction, subject.healthy | background
    for time in (0, *_RESTS):
        course = prediction.course([(time + REST, state)])
        hot = (one for one in _blockers(subject) if one.function in ("49", "49HS"))
        held = (
            any(state.get(source) for source in one.blocked_by) or not heat.may_be_tripped(one, course, time)
            for one in hot
        )
        if all(held):
            return time
    return 0.0


def _lead_ins(subject: Subject, one: Stimulus, rest: float) -> Iterator[Timed]:
    """None at all is best, for then no step overshoots."""
    may_begin_so = not (one.needs_before or one.is_pulse)
    if may_begin_so:
        yield []
    if one.before or not may_begin_so:
        yield one.before
    if rest and one.before:
        yield [(one.before[0][0] + rest, one.before[0][1]), *one.before[1:]]
    for blocker in _blockers(subject) if may_begin_so else ():
        if isinstance(blocker, StartSettings) and blocker.function == "48":
            running = 0.8 * min(blocker.running_current, blocker.pickup * blocker.dropout)
            yield [
                (
                    1.1 * blocker.settling + 2 * REST,
                    subject.healthy | {"I" + suffix(blocker.winding): amps(running)},
                )
            ]


def _can_wait(one: Stimulus) -> bool:
    return not (one.is_pulse or "to" in one.fault)


def _lasting(subject: Subject, one: Stimulus, before: Timed, added: Draft) -> Stimulus:
    """With time for the blocking stages to drop out."""
    wait = settling_time(subject.prediction, subject.guarded) * _can_wait(one)
    return replace(
        one,
        before=[(time, added | state) for time, state in before],
        fault=added | one.fault,
        after=added | one.after,
        time=one.time + wait,
        shows_in=one.shows_in + wait,
        needs_before=True,
        # A stage that stores heat, or counts, takes longer to let go after a longer fault.
        release=one.release if can_be_reshaped(subject.stage) else math.inf,
    )


def _gets_through(subject: Subject, one: Stimulus) -> bool:
    prediction = subject.prediction
    course = prediction.course(one.until(one.time if one.time < math.inf else one.shows_in))
    settling = settling_time(prediction, subject.guarded) * _can_wait(one)
    # A cause that is no detour counts on being free throughout.
    return all(ends_free(prediction, name, course, settling) for name in subject.guarded) and all(
        ends_free(prediction, name, course, settling) for name in one.causes if not one.outlasts_its_cause
    )


def _races(subject: Subject) -> Iterator[Stimulus]:
    """A stage with almost no delay operates while a blocking stage still confirms the step."""
    stage, prediction, timing = subject.stage, subject.prediction, timing_of(subject.stage)
    if len(subject.guarded) > 1 or not can_be_reshaped(stage) or time_to_pick_up(stage, 1 / subject.cycle):
        return
    takes = timing.time(_STEEP / 2) + 0.75 * subject.cycle
    for one in islice(subject.writers[stage.function].stimuli(subject, stage), _MOST_TRIED):
        shape = Shape.of(subject.ratings, one.fault)
        least = sensed(stage, shape.moment(), True).least
        if shape.currents and least > 1:
            steep = replace(
                one, fault=shape.scaled(_STEEP / least).table(), time=LOOK, is_pulse=True, needs_before=True
            )
            course = prediction.course(steep.until(LOOK))
            rivals = [subject.stages.get(name) for name in prediction.blockers(subject.name, course)]
            if (
                rivals
                and prediction.is_free(subject.name, course[:-1])
                and all(
                    rival
                    and rival.function in STEP_PROOF
                    and time_to_pick_up(rival, 1 / subject.cycle) > takes
                    for rival in rivals
                )
            ):
                yield steep
