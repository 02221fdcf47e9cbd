"""Searches for a fault that picks a stage up and none of the stages that block it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from firmware_models.elements.machine.starts import StartingSettings
from relaysim.settings.dead_stages.races import timing_of
from testbench.commissioning.detours.shapes import Shape, neighbours
from testbench.commissioning.drafting import LOOK, Stimulus, Subject
from testbench.commissioning.prediction.settled import is_steady, sensed
from testbench.commissioning.prediction.steady_state import holding_multiple
from testbench.commissioning.values import ramped

_MULTIPLES = (2.0, 1.2, 1.03, 20.0)  # the least that the stage is to measure
_LOCK = 1.0  # seconds for a cold relay to lock on to a frequency far from nominal
_HOLDS_BY = 1.02  # of the dropout level


def can_be_reshaped(stage: Any) -> bool:
    """It times one quantity of the currents and voltages."""
    return is_steady(stage) and stage.function not in ("49", "49HS") and not stage.slow_inputs()


def reshaped(subject: Subject, usual: Stimulus) -> Iterator[Stimulus]:
    """Stimuli that operate the stage were nothing to block it, the nearest to `usual` first."""
    first = Shape.of(subject.ratings, usual.fault)
    near = [first, *neighbours(first)]
    for shape in near:
        yield from _beyond_pickup(subject, usual, shape)
    for shape in near:
        yield from _within_hysteresis(subject, usual, shape)
    for shape in (far for one in near[1:] for far in neighbours(one)):
        yield from _beyond_pickup(subject, usual, shape)


def _least(subject: Subject, shape: Shape) -> float:
    stage = subject.stage
    is_tracked = shape.frequency == subject.ratings.relay.frequency or stage.function in (
        "24",
        "59",
        "81U",
        "81O",
    )
    return sensed(stage, shape.moment(), True).least if shape.is_in_range and is_tracked else 0.0


def _sized(subject: Subject, shape: Shape, multiple: float) -> Shape | None:
    """With the currents, or else the voltages, scaled until the stage measures that multiple."""
    if not 1e-6 < (least := _least(subject, shape)) < 1e6:
        return None
    for factor in (multiple / least, least / multiple):
        for sized in (shape.scaled(currents=factor), shape.scaled(voltages=factor)):
            if math.isclose(_least(subject, sized), multiple, rel_tol=0.005):
                return sized
    return None


def _may_be_quiet(subject: Subject, shape: Shape) -> bool:
    """A quick first look, at those blocking stages that this state alone decides."""
    stages, now = subject.stages, shape.moment()
    blockers = (stages.get(source) for name in subject.guarded for source in stages[name].blocked_by)
    return not any(
        sensed(one, now, True).most > 1
        for one in blockers
        if one
        and one.enabled
        and can_be_reshaped(one)
        and not (one.blocked_by or isinstance(one, StartingSettings))
    )


def _beyond_pickup(subject: Subject, usual: Stimulus, shape: Shape) -> Iterator[Stimulus]:
    timing = timing_of(subject.stage)
    for sized in filter(None, (shape, *(_sized(subject, shape, multiple) for multiple in _MULTIPLES))):
        if (least := _least(subject, sized)) > 1.005 and _may_be_quiet(subject, sized):
            lock = _LOCK * (sized.frequency != subject.ratings.relay.frequency)
            time = 1.02 * timing.time(least * timing.start) + LOOK + lock
            one = replace(
                usual, fault=sized.table(), time=time, shows_in=LOOK + lock, release=usual.release + lock
            )
            yield one
            if isinstance(
                subject.stage, StartingSettings
            ):  # both time a current that flows from the first sample
                yield replace(one, before=[])


def _within_hysteresis(subject: Subject, usual: Stimulus, shape: Shape) -> Iterator[Stimulus]:
    """Both stages pick up. The fault then eases until the blocking one drops out, and this one does not."""
    stage, nominal = subject.stage, subject.ratings.relay.frequency
    timing = timing_of(stage)
    if timing.curve or shape.frequency != nominal:  # below its pickup, an inverse timer stands still
        return
    start, held = (_sized(subject, shape, m) for m in (1.2, _HOLDS_BY * holding_multiple(stage, nominal)))
    if start and held and _may_be_quiet(subject, held):
        # A current that stepped down would swing below its new value.
        before = [*usual.before, (2 * LOOK, start.table()), (5 * LOOK, ramped(start.table(), held.table()))]
        yield replace(
            usual, before=before, fault=held.table(), time=1.02 * timing.delay + LOOK, needs_before=True
        )
