"""Tests that measure a time: points on a curve, thermal curves, reset and overshoot."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from firmware_models.settings.fields import Table
from relaysim.injection.generator import State
from relaysim.injection.typed import fundamental_size
from testbench.kinds.base import (
    SETTLING,
    TIME_TOLERANCE,
    Bench,
    Output,
    StageTest,
    StateTable,
    bisect,
    waiting_time,
)
from testbench.results import Measurement


class Point(Table):
    at: str
    """The value to which `vary` steps, such as "1200 A"."""
    time: str
    """The expected time, such as "428 ms" or "at most 40 ms"."""


class Curve(StageTest):
    """For each point, `vary` steps to `at`, and the time to `output` is measured."""

    vary: str = "I"
    """What is stepped: a set such as I or V, one input such as IA, or frequency."""
    points: Annotated[list[Point], Field(min_length=1, max_length=200)]
    """The values to inject, each with its expected time."""
    output: Literal["trip", "alarm", "pickup"] = "trip"
    """The output that stops the clock."""
    timed_from: Literal["inception", "pickup"] = "inception"
    """Whether the clock starts at the step (inception), or when the stage picks up."""
    tolerance: str = TIME_TOLERANCE
    """How far each time may be off. Of two joined by "or", the larger counts."""

    def before(self, bench: Bench) -> list[State]:
        return [bench.state(self.base, SETTLING)]

    def run(self, bench: Bench) -> Iterator[Measurement]:
        stage, (key, kind, bases) = bench.stage(self.stage), bench.quantity_of(self.vary)
        since = "pickup" if self.timed_from == "pickup" else None
        for point in self.points:
            limit = bench.time_limit(point.time, self.tolerance)
            fault = bench.state(self.over_base({key: point.at}), waiting_time(limit))
            time = bench.time_to(stage, self.output, *self.before(bench), fault, since=since)
            size = fundamental_size(point.at, kind, bases)
            yield Measurement(
                f"{self.output} time at {point.at}", limit, time, size, bench.in_words({key: point.at})
            )


class Thermal(Curve):
    """The cold curve, or with `preload` (a state that heats the relay first) the hot curve."""

    preload: StateTable | None = None
    """A state, with its `duration`, that heats the relay before each point. Left out, there is none."""
    tolerance: str = "0.5 % or 50 ms"
    """How far each time may be off. Of two joined by "or", the larger counts."""

    def before(self, bench: Bench) -> list[State]:
        return super().before(bench) + ([bench.state(self.preload)] if self.preload else [])


class Reset(StageTest):
    """The time from the end of `fault` until `output` goes off."""

    fault: StateTable
    """The state that turns `output` on. It lasts 200 ms unless it has a `duration`."""
    output: Output = "pickup"
    """The output whose going off stops the clock."""
    time: str
    """The expected time from the end of the fault, such as "at most 40 ms"."""
    tolerance: str = "10 ms"
    """How far the time may be off."""

    def run(self, bench: Bench) -> Iterator[Measurement]:
        stage, limit = bench.stage(self.stage), bench.time_limit(self.time, self.tolerance)
        before, fault = bench.state(self.base, SETTLING), bench.state(self.over_base(self.fault), SETTLING)
        timeline = bench.inject(before, fault, bench.state(self.over_base({}), waiting_time(limit)))
        cleared = before.duration + fault.duration
        dropout = timeline.first(stage, self.output, on=False, after=cleared)
        time = None if dropout is None else dropout - cleared
        yield Measurement("reset time", limit, time, injected=bench.in_words(self.fault))


class Overshoot(StageTest):
    """The operate time, less the shortest `fault` that still trips. The fault's duration must allow a trip."""

    fault: StateTable
    """The state that trips the stage. It must do so within its `duration`, which is 10 s if left out."""
    time: str
    """The expected overshoot time, such as "at most 30 ms"."""
    tolerance: str = "10 ms"
    """How far the time may be off."""

    def run(self, bench: Bench) -> Iterator[Measurement]:
        stage, limit = bench.stage(self.stage), bench.time_limit(self.time, self.tolerance)
        before, after = bench.state(self.base, SETTLING), bench.state(self.over_base({}), SETTLING)

        def trips(seconds: float) -> bool:
            fault = bench.state(self.over_base(self.fault | {"duration": f"{seconds} s"}))
            return bench.time_to(stage, "trip", before, fault, after) is not None

        operate = bench.time_to(stage, "trip", before, bench.state(self.over_base(self.fault), "10 s"))
        shortest = (
            operate and operate > 0 and bisect(trips, max(operate - 0.128, 0.001), operate + 0.002, steps=7)
        )
        time = max(operate - shortest, 0.0) if operate and shortest else None
        yield Measurement("overshoot time", limit, time, injected=bench.in_words(self.fault))
