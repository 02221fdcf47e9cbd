"""The differential set. Currents are in per unit; injections follow from the ratings and the vector group."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Literal

from pydantic import Field

from firmware_models.elements.bases import transformer_of
from firmware_models.elements.restricted_earth_fault.zone import zone_of
from firmware_models.errors import BadValueError
from firmware_models.settings.fields import Quantity, Table, default
from firmware_models.settings.ratings import Ratings, Winding, suffix
from firmware_models.settings.units import Kind
from relaysim.injection.generator import Harmonic, State
from relaysim.injection.phases import phase_turn, referred
from testbench.kinds.base import SETTLING, Bench, StageTest, ramp_value, waiting_time
from testbench.results import Limit, Measurement
from testbench.sources.spelling import currents_table
from testbench.sources.states import in_words

PerUnit = Annotated[float, Quantity(Kind.FRACTION, "0 pu", "100 pu")]
Phasors = dict[Harmonic, complex]
_STEADY_START = 1.2  # until an external-fault detector has let go
_RAMP_TIME = 3.0
_SEARCH = (0.8, 1.2)


def rated_current(ratings: Ratings, winding: int) -> float:
    """The transformer's reference current, or for a machine the CT's rating."""
    ct = ratings.inputs.phase_ct(winding)
    if ct is None:
        raise BadValueError(f"the settings have no CT on winding {winding}")
    return transformer_of(ratings, winding).rated_current(winding) if ratings.transformer else ct.primary


def neutral_input(ratings: Ratings, winding: int) -> str:
    return f"IN{suffix(zone_of(ratings, winding).neutral if ratings.transformer else winding)}"


def on_winding(ratings: Ratings, winding: int, currents: list[complex], order: int = 1) -> Phasors:
    """The injection that appears as `currents` (per unit, as seen from winding 1) after matching."""
    base = rated_current(ratings, winding)
    clock = ratings.transformer.windings[winding - 1].clock if ratings.transformer else 0
    actual = zip("ABC", referred(currents, -clock), strict=True)
    return {(f"I{phase}{suffix(winding)}", order): current * base for phase, current in actual}


def balanced(ratings: Ratings, size: complex, order: int = 1) -> list[complex]:
    return [size * phase_turn(ratings) ** (n * order) for n in range(3)]


def currents_in_words(ratings: Ratings, phasors: Phasors) -> str:
    return in_words(currents_table(ratings, phasors), ratings)


def search(
    bench: Bench, stage: str, rest: State, first: Phasors, last: Phasors, ends: list[float]
) -> float | str | None:
    """Ramp from `first` to `last`, and return the value, between `ends`, at which the stage picks up."""
    steady = replace(rest, phasors={**rest.phasors, **first}, duration=_STEADY_START)
    ramp = replace(steady, ramp_to=last, duration=_RAMP_TIME)
    time = bench.inject(steady, ramp, until=(stage, "pickup")).first(stage, "pickup")
    return ramp_value(time, _STEADY_START, _RAMP_TIME, ends)


class TwoWindingTest(StageTest):
    """Current enters by winding 1 and leaves by `winding`."""

    winding: Annotated[int, Field(ge=2, le=3)] = 2
    """The winding by which the through current leaves. It enters by winding 1."""

    matched: bool = True
    """False for a machine, whose two ends carry the same amperes. 1 pu is then the rating of `ct`."""

    def flow(self, ratings: Ratings, entering: list[complex], leaving: list[complex]) -> Phasors:
        if not self.matched:
            base, sets = rated_current(replace(ratings, transformer=None), 1), {"": entering, "2": leaving}
            return {
                (f"I{phase}{end}", 1): current * (-base if end else base)
                for end, currents in sets.items()
                for phase, current in zip("ABC", currents, strict=True)
            }
        return on_winding(ratings, 1, entering) | on_winding(
            ratings, self.winding, [-current for current in leaving]
        )


class Stability(TwoWindingTest):
    """Three-phase and phase-to-phase through faults, which must not pick the stage up."""

    currents: Annotated[tuple[PerUnit, ...], Field(min_length=1, max_length=20)] = default(["1 pu", "8 pu"])
    """The through currents. Each is applied for 1.5 s as a three-phase, and as a phase-to-phase fault."""

    def run(self, bench: Bench) -> Iterator[Measurement]:
        stage, ratings, rest = bench.stage(self.stage), bench.ratings, bench.state(self.base, SETTLING)
        for size in self.currents:
            three, two = balanced(ratings, size), [0j, complex(size), complex(-size)]
            faults = {
                "three-phase": self.flow(ratings, three, three),
                "phase-to-phase": self.flow(ratings, two, two),
            }
            for name, phasors in faults.items():
                time = bench.time_to(
                    stage, "pickup", rest, replace(rest, phasors={**rest.phasors, **phasors}, duration=1.5)
                )
                seen, injected = (
                    "stable" if time is None else "picked up",
                    currents_in_words(ratings, phasors),
                )
                yield Measurement(f"{name}, {size:g} pu", "stable", seen, injected=injected)


class BiasPoint(Table):
    through: PerUnit
    """The current that passes through the zone, in per unit."""
    pickup: str
    """The differential current at which the stage should pick up, such as "0.35 pu"."""


class Characteristic(TwoWindingTest):
    """At each through current, the differential current at which the stage picks up."""

    points: Annotated[list[BiasPoint], Field(min_length=1, max_length=200)]
    """The points to measure. At each, winding 1 carries the through current and a rising differential current."""
    tolerance: str = "1 %"
    """How far each pickup may be off: in % of the expected value, or in pu. The search spans ±20 %."""

    def injection(self, ratings: Ratings, through: float, differential: float) -> Phasors:
        return self.flow(ratings, balanced(ratings, through + differential), balanced(ratings, through))

    def run(self, bench: Bench) -> Iterator[Measurement]:
        stage, rest = bench.stage(self.stage), bench.state(self.base, SETTLING)
        for point in self.points:
            limit = Limit.parse(point.pickup, self.tolerance, Kind.FRACTION)
            ends = [share * limit.expected for share in _SEARCH]
            first, last = (self.injection(bench.ratings, point.through, end) for end in ends)
            measured = search(bench, stage, rest, first, last, ends)
            injected = currents_in_words(
                bench.ratings, self.injection(bench.ratings, point.through, limit.expected)
            )
            yield Measurement(
                f"pickup at {point.through:g} pu through", limit, measured, point.through, injected
            )


class RestrictedEarth(Characteristic):
    """Neutral current against a bias: balanced load, or with `bias = "residual"` an external earth fault."""

    points: Annotated[list[BiasPoint], Field(min_length=1, max_length=200)]
    """The points to measure. At each, the differential current rises in the neutral input."""
    winding: Winding = 1
    """The winding whose phase and neutral inputs are injected."""
    bias: Literal["load", "residual", "ends"] = "load"
    """Whether the through current is balanced load, or an external earth fault on phase A (residual).
    For the three-end principle (ends), it passes from `ct` to `ct2`, and the differential current rises in `ct3`.
    """

    def injection(self, ratings: Ratings, through: float, differential: float) -> Phasors:
        base, end = rated_current(ratings, self.winding), suffix(self.winding)
        if self.bias == "ends":
            sets = {"": through, "2": -through, "3": differential}
            return {
                (f"I{phase}{ct}", 1): current * base
                for ct, size in sets.items()
                for phase, current in zip("ABC", balanced(ratings, size), strict=True)
            }
        phases = balanced(ratings, through) if self.bias == "load" else [-through, 0, 0]
        names = [*(f"I{phase}{end}" for phase in "ABC"), neutral_input(ratings, self.winding)]
        currents = zip(names, [*phases, differential - sum(phases)], strict=True)
        return {(name, 1): current * base for name, current in currents}


class TripPoint(Table):
    differential: PerUnit
    """The three-phase current injected into winding 1, in per unit."""
    time: str
    """The expected time from the start of the fault, such as "20 ms" or "at most 40 ms"."""


class DifferentialTime(StageTest):
    """The trip time for a fault that is fed from winding 1 alone."""

    points: Annotated[list[TripPoint], Field(min_length=1, max_length=200)]
    """The faults to time."""
    output: Literal["trip", "alarm"] = "trip"
    """The output that stops the clock."""
    tolerance: str = "10 ms"
    """How far each time may be off."""

    def run(self, bench: Bench) -> Iterator[Measurement]:
        stage, rest = bench.stage(self.stage), bench.state(self.base, SETTLING)
        for point in self.points:
            limit = bench.time_limit(point.time, self.tolerance)
            phasors = on_winding(bench.ratings, 1, balanced(bench.ratings, point.differential))
            fault = replace(rest, phasors={**rest.phasors, **phasors}, duration=waiting_time(limit))
            time = bench.time_to(stage, self.output, rest, fault)
            injected = currents_in_words(bench.ratings, phasors)
            yield Measurement(
                f"{self.output} time at {point.differential:g} pu", limit, time, injected=injected
            )


class HarmonicThreshold(StageTest):
    """The harmonic's share of `differential` falls until the stage picks up."""

    order: Literal[2, 5]
    """The harmonic to inject."""
    differential: PerUnit
    """The fundamental current injected into winding 1, in per unit. It must be above the stage's pickup."""
    threshold: str
    """The share of harmonic at which the stage should be released, such as "15 %"."""
    tolerance: str = "2 %"
    """How far the threshold may be off, in % of the expected value. The search spans ±20 %."""

    def run(self, bench: Bench) -> Iterator[Measurement]:
        stage, ratings = bench.stage(self.stage), bench.ratings
        limit = Limit.parse(self.threshold, self.tolerance, Kind.FRACTION)
        ends = [share * limit.expected for share in reversed(_SEARCH)]
        # In this phase the harmonic leaves no flat stretch that could pass for an inrush gap.
        skew = cmath.rect(self.differential, math.pi / 2)
        fundamental = on_winding(ratings, 1, balanced(ratings, self.differential))
        first, last, expected = (
            fundamental | on_winding(ratings, 1, balanced(ratings, skew * share, self.order), self.order)
            for share in (*ends, limit.expected)
        )
        measured = search(bench, stage, bench.state(self.base, SETTLING), first, last, ends)
        injected = currents_in_words(ratings, expected)
        yield Measurement(f"harmonic {self.order} threshold", limit, measured, injected=injected)
