"""What a run found: the trips, the blocking signals that held a stage, and the currents on the way."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field

from testbench.scheme.simulation.network import Solution


@dataclass(frozen=True)
class Trip:
    breaker: str
    stage: str
    time: float
    """From the fault's inception. For a fuse, its minimum melting time."""
    opened_at: float | None
    """None if the breaker failed, or the fuses did not stop the current. For a fuse, its total clearing time."""
    melted: str = ""
    """For a fuse, the phases that may have melted."""

    @property
    def cause(self) -> str:
        return f"{self.stage} {self.melted}" if self.melted else self.stage

    @property
    def graded_from(self) -> float:
        """When the margin to its backup starts."""
        return self.opened_at if self.melted and self.opened_at is not None else self.time


@dataclass
class Run:
    stage_trips: list[Trip] = field(default_factory=list)
    """Of every stage and fuse, in order."""
    holds: dict[tuple[str, str, str], list[tuple[float, float]]] = field(default_factory=dict)
    """For a sending breaker, a receiving one and its stage: from when to when the signal held that stage."""
    solutions: list[tuple[float, Solution]] = field(default_factory=list)
    """Each state of the network, with the time at which it began."""

    @property
    def trips(self) -> list[Trip]:
        """The first of each relay and of each set of fuses, in order."""
        first: dict[tuple[str, bool], Trip] = {}
        for trip in self.stage_trips:
            first.setdefault((trip.breaker, bool(trip.melted)), trip)
        return list(first.values())

    def trip_of(self, device: str) -> Trip | None:
        """Of a contactor's relay and its fuses, the one that stops the current."""
        own = (trip for trip in self.trips if trip.breaker == device)
        return min(own, key=lambda trip: math.inf if trip.opened_at is None else trip.opened_at, default=None)

    def was_held(self, trip: Trip, senders: Collection[str], at: float) -> bool:
        spans = (
            span for sender in senders for span in self.holds.get((sender, trip.breaker, trip.stage), ())
        )
        return trip.time > at and any(since <= at < until for since, until in spans)

    def just_before(self, time: float) -> Solution:
        return next((one for since, one in reversed(self.solutions) if since < time), self.solutions[0][1])
