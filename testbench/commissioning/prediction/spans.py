"""What is known of a logic signal over time, and what each gate makes of that. Every doubt is kept."""

import math
from collections.abc import Iterable
from typing import NamedTuple

Spans = list[tuple[float, float]]
"""From and to, in seconds: in order, and apart."""

ALWAYS: Spans = [(0.0, math.inf)]
SLACK = 0.004
"""Seconds by which a relay's timer may differ from the test set's, for both count samples."""


def union(spans: Iterable[tuple[float, float]]) -> Spans:
    joined: Spans = []
    for start, end in sorted(span for span in spans if span[0] < span[1]):
        if joined and start <= joined[-1][1] + 1e-9:
            joined[-1] = (joined[-1][0], max(joined[-1][1], end))
        else:
            joined.append((start, end))
    return joined


def outside(spans: Spans) -> Spans:
    ends = [0.0, *(time for span in spans for time in span), math.inf]
    return [(start, end) for start, end in zip(ends[::2], ends[1::2], strict=True) if start + 1e-9 < end]


def common(one: Spans, other: Spans) -> Spans:
    overlaps = ((max(a, c), min(b, d)) for a, b in one for c, d in other)
    return [(start, end) for start, end in overlaps if start + 1e-9 < end]


class Belief(NamedTuple):
    may: Spans
    """Outside these, the signal is surely off."""
    sure: Spans
    pulses: tuple[tuple[float, float], ...] = ()
    """In each of these it is surely on at some moment."""

    def negated(self) -> "Belief":
        return Belief(outside(self.sure), outside(self.may))

    def both(self, other: "Belief") -> "Belief":
        pairs = ((self, other), (other, self))
        pulses = (span for one, gate in pairs for span in one.pulses if common([span], gate.sure) == [span])
        return Belief(common(self.may, other.may), common(self.sure, other.sure), tuple(pulses))

    def either(self, other: "Belief") -> "Belief":
        return Belief(union(self.may + other.may), union(self.sure + other.sure), self.pulses + other.pulses)

    def sure_from(self, time: float) -> "Belief":
        return self._replace(sure=common(self.sure, [(time, math.inf)]))

    def on_delayed(self, time: float) -> "Belief":
        if not time:
            return self
        may = union((start + max(time - SLACK, 0.0), end) for start, end in self.may)
        return Belief(may, union((start + time + SLACK, end) for start, end in self.sure))

    def off_delayed(self, time: float) -> "Belief":
        sure = [(start, end + max(time - SLACK, 0.0)) for start, end in self.sure]
        sure += [(end, start + time - SLACK) for start, end in self.pulses]
        return Belief(union((start, end + time + SLACK) for start, end in self.may), union(sure), self.pulses)

    def rises(self, started: float) -> "Belief":
        """`started` is the time by which the stages run."""
        doubtful = [
            *common(self.may, outside(self.sure)),
            *((start, start) for start, _ in self.sure if start),
        ]
        pulses = []
        for on_by in (*(start for start, _ in self.sure), *(end for _, end in self.pulses)):
            off_until = max((end for _, end in outside(self.may) if end <= on_by + 1e-9), default=0.0)
            pulses += [(off_until, on_by + SLACK)] * (off_until > started)
        return Belief(union((start, end + SLACK) for start, end in doubtful), [], tuple(pulses))

    def latched(self, reset: "Belief") -> "Belief":
        def lone_pulses(one: "Belief", other: "Belief") -> Spans:
            return [
                (end, end + 1e-6)
                for start, end in one.pulses
                if not common([(start, end + SLACK)], other.may)
            ]

        may = _held(self.may, union(reset.sure + lone_pulses(reset, self)))
        return Belief(may, _held(union(self.sure + lone_pulses(self, reset)), reset.may))


NEVER, UNKNOWN = Belief([], []), Belief(ALWAYS, [])


def _held(sets: Spans, resets: Spans) -> Spans:
    return union((found[0][0], free[1]) for free in outside(resets) if (found := common(sets, [free])))
