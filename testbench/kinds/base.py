"""What every kind of test is built from."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from firmware_models.errors import BadValueError
from firmware_models.settings.fields import Names, Table, choose, fold
from firmware_models.settings.ratings import Ratings
from firmware_models.settings.units import Bases, Kind
from relaysim.injection.generator import State
from relaysim.injection.typed import bases_of, parse_state, signal_keys
from testbench.devices.driver import Device, Timeline
from testbench.results import Limit, Measurement
from testbench.sources.states import in_words, through_ratios

TIME_TOLERANCE = "1 % or 25 ms"
SETTLING = "200 ms"
"""The default time for which the state before a test is applied."""
StateTable = dict[str, Any]
Output = Literal["pickup", "trip", "alarm", "close", "inhibit_closing"]


@dataclass
class Bench:
    """A device, and what is needed to work out injections for it."""

    device: Device
    ratings: Ratings
    folder: Path = field(default_factory=Path)
    group: str | None = None
    timeline: Timeline | None = None
    """Of the latest injection."""
    is_secondary: bool = False
    """Whether `ratings` has the real CTs and VTs, so that the relay gets their secondary values."""
    group_input: str | None = None
    """The binary input by which `group` is selected, in place of an order."""
    operated: set[str] = field(default_factory=set)
    """Every stage that has operated so far."""
    lead_in: State | None = None
    """Applied before each injection, and at times below zero in its timeline."""

    def stage(self, name: str) -> str:
        return choose(name, self.device.stages, "stage")

    def state(self, table: Mapping[str, Any], duration: str | float | None = None) -> State:
        return parse_state(table, self.ratings, f"{duration} s" if isinstance(duration, float) else duration)

    def inject(self, *states: State, until: tuple[str, str] | None = None) -> Timeline:
        group, applied = self.group, [self.as_applied(state) for state in (self.lead_in, *states) if state]
        if group and self.group_input:
            inputs = {self.group_input: float(group == "B"), **applied[0].inputs}
            group, applied[0] = None, replace(applied[0], inputs=inputs)
        self.timeline = self.device.inject(applied, group, until)
        if self.lead_in:
            self.timeline = self.timeline.since(self.lead_in.duration)
        self.operated |= {
            edge.stage for edge in self.timeline.edges if edge.output not in ("pickup", "blocked")
        }
        return self.timeline

    def as_applied(self, state: State) -> State:
        if not self.is_secondary:
            return state
        return through_ratios(
            state, self.ratings.inputs.analog(), self.device.settings.ratings.inputs.analog()
        )

    def in_words(self, table: Mapping[str, Any]) -> str:
        return in_words(table, self.ratings)

    def time_to(self, stage: str, output: str, *states: State, since: str | None = None) -> float | None:
        """Seconds to the output, from the start of the last state or from the output `since`."""
        timeline = self.inject(*states, until=(stage, output))
        time = timeline.first(stage, output)
        start = timeline.first(stage, since) if since else sum(state.duration for state in states[:-1])
        return None if time is None or start is None else time - start

    def quantity_of(self, key: str) -> tuple[str, Kind, Bases]:
        """The spelling, the kind and the units of a key that a test varies."""
        key = choose(key, [*signal_keys(self.ratings), "frequency"], "input to vary")
        kind = Kind.FREQUENCY if key == "frequency" else Kind.VOLTAGE if key[0] == "V" else Kind.CURRENT
        return key, kind, bases_of(key, self.ratings)

    def time_limit(self, expected: str, tolerance: str) -> Limit:
        return Limit.parse(expected, tolerance, Kind.TIME, self.ratings.bases())


class Test(Table):
    """[[test]]: the keys that every kind has."""

    __test__ = False

    name: str = ""
    """The test's name in reports, and for `-k`. Left out, its number, or the folder of a case."""
    kind: str
    """The kind of test. It decides which other keys the test has."""
    tags: Names = ()
    """Words by which `--tag` selects the test."""
    group: Literal["A", "B"] | None = None
    """The setting group to test. Left out, the one that the relay is in. A replay does not take it."""
    origin: str = ""
    """Where the expected values come from."""

    keys: Names = ()
    """The keys of the stage that this test would show to be wrong. A run lists the keys that no test names."""
    untried: str = ""
    """What this test could not try, in words. A run that does not compare the settings repeats it."""

    @abstractmethod
    def run(self, bench: Bench) -> Iterator[Measurement]: ...

    def measure(self, bench: Bench) -> Iterator[Measurement]:
        return self.run(bench)

    def stages(self) -> Sequence[str]:
        """The stages that it tests."""
        return ()


class StageTest(Test):
    stage: str
    """The name of the stage under test."""
    base: StateTable = Field(default_factory=dict)
    """A state that is applied before and throughout the test, except for the keys that the test itself sets."""
    lead_in: StateTable | None = None
    """A state, with its `duration`, that comes before each injection of the test: a motor's run-up, say."""

    def measure(self, bench: Bench) -> Iterator[Measurement]:
        bench.lead_in = None if self.lead_in is None else bench.state(self.over_base(self.lead_in), SETTLING)
        return self.run(bench)

    def stages(self) -> Sequence[str]:
        return [self.stage]

    def over_base(self, table: Mapping[str, Any]) -> StateTable:
        replaced = {fold(key) for key in (*table, "duration")}
        return {key: value for key, value in self.base.items() if fold(key) not in replaced} | dict(table)


def waiting_time(limit: Limit) -> float:
    """Long enough to measure a late operation too, and not only to miss it."""
    return 1.5 * (limit.expected + limit.tolerance) + 0.2


def bisect(operates: Callable[[float], bool], low: float, high: float, steps: int) -> float | None:
    """The least value that operates, or None if the boundary is not between `low` and `high`."""
    if operates(low) or not operates(high):
        return None
    for _ in range(steps):
        middle = (low + high) / 2
        low, high = (low, middle) if operates(middle) else (middle, high)
    return (low + high) / 2


def ramp_value(
    time: float | None, start: float, duration: float, ends: Sequence[float]
) -> float | str | None:
    """Where a ramp stood at `time`."""
    if time is not None and time < start:
        return "on before the ramp"
    return None if time is None else ends[0] + (ends[1] - ends[0]) * min((time - start) / duration, 1.0)


def require_something(*expectations: object) -> None:
    if not any(expectations):
        raise BadValueError("this test expects nothing, so it cannot fail; add an expected value")
