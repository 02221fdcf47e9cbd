"""Tests that measure a time: points on a curve, thermal curves, reset and overshoot."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from firmware_models.settings.fields import Table
from relaysim.service.injection import State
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
from testbench.sources.states import fundamental_size


class Point(Table):
    at: str
    time: str


class Curve(StageTest):
    """For each point, `vary` steps to `at`, and the time to `output` is measured."""

    vary: str = "I"
    points: Annotated[list[Point], Field(min_length=1, max_length=200)]
    output: Literal["trip", "alarm", "pickup"] = "trip"
    timed_from: Literal["inception", "pickup"] = "inception"
    tolerance: str = TIME_TOLERANCE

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
            yield Measurement(f"{self.output} time at {point.at}", limit, time, size)


class Thermal(Curve):
    """The cold curve, or with `preload` (a state that heats the relay first) the hot curve."""

    preload: StateTable | None = None
    tolerance: str = "0.5 % or 50 ms"

    def before(self, bench: Bench) -> list[State]:
        return super().before(bench) + ([bench.state(self.preload)] if self.preload else [])


class Reset(StageTest):
    """The time from the end of `fault` until `output` goes off."""

    fault: StateTable
    output: Output = "pickup"
    time: str
    tolerance: str = "10 ms"

    def run(self, bench: Bench) -> Iterator[Measurement]:
        stage, limit = bench.stage(self.stage), bench.time_limit(self.time, self.tolerance)
        before, fault = bench.state(self.base, SETTLING), bench.state(self.over_base(self.fault), SETTLING)
        timeline = bench.inject(before, fault, bench.state(self.over_base({}), waiting_time(limit)))
        cleared = before.duration + fault.duration
        dropout = timeline.first(stage, self.output, on=False, after=cleared)
        yield Measurement("reset time", limit, None if dropout is None else dropout - cleared)


class Overshoot(StageTest):
    """The operate time, less the shortest `fault` that still trips. The fault's duration must allow a trip."""

    fault: StateTable
    time: str
    tolerance: str = "10 ms"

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
        yield Measurement(
            "overshoot time", limit, max(operate - shortest, 0.0) if operate and shortest else None
        )
