"""Relay tests in Python, for pytest or any other runner."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

from relaysim.records.reading import as_record
from relaysim.settings import Settings
from testbench.devices.driver import SimulatedDevice, Timeline
from testbench.kinds.base import TIME_TOLERANCE, Bench
from testbench.kinds.shots import Expectation


@dataclass(frozen=True)
class Observation:
    """What the relay's outputs did. A failed assertion shows the timeline."""

    timeline: Timeline
    _start: float
    _bench: Bench

    def assert_trip(self, stage: str, after: str | None = None, tolerance: str = TIME_TOLERANCE) -> None:
        """`after` is a time such as "428 ms" or "at most 40 ms", from the last state or the first sample."""
        self._check(stage, Expectation(trip=after or True, tolerance=tolerance))

    def assert_no_trip(self, stage: str | None = None) -> None:
        """Without a stage, no stage may trip."""
        for name in [stage] if stage else self._bench.device.stages:
            self._check(name, Expectation(trip=False))

    def assert_outcome(self, stage: str, expect: str | Mapping[str, Any]) -> None:
        """`expect` is written as in a plan: "no pickup", or {"alarm": "2 s"}."""
        self._check(stage, Expectation.model_validate(expect))

    def _check(self, stage: str, expectation: Expectation) -> None:
        __tracebackhide__ = True
        for measurement in expectation.check(
            self._bench.stage(stage), self.timeline, self._start, self._bench
        ):
            if not measurement.passed:
                raise AssertionError(f"{measurement}\nTimeline:\n{self.timeline}")


class RelayBench:
    """A relay with given settings on the bench. Each shot or replay starts from cold."""

    def __init__(self, settings: Settings | str | PathLike[str]) -> None:
        settings = settings if isinstance(settings, Settings) else Settings.load(settings)
        self._bench = Bench(SimulatedDevice(settings), settings.ratings)

    def shot(self, *states: Mapping[str, Any]) -> Observation:
        """Apply states written as in a plan: {"duration": "2 s", "I": "900 A"}."""
        parsed = [self._bench.state(state) for state in states]
        return Observation(
            self._bench.inject(*parsed), sum(state.duration for state in parsed[:-1]), self._bench
        )

    def replay(self, record: Any, **options: Any) -> Observation:
        """Play a record, with the options of `relaysim.replay`."""
        return Observation(self._bench.device.play(as_record(record), options), 0.0, self._bench)
