"""Counts a campaign's outcomes and operate times, in all and by kind of event."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from testbench.campaign.events import KINDS

WRONG = ("false trip", "missed trip")
PROMPT_CYCLES = 3
FIGURES = ("False trips", "Missed trips", "Cycles: median", "95 %", "worst", f"Within {PROMPT_CYCLES}")
HEADINGS = ("Stage", "Configuration", *FIGURES)
KIND_HEADINGS = ("Kind of event", *FIGURES)


@dataclass
class Counts:
    outcomes: Counter[str] = field(default_factory=Counter)
    operate_times: list[tuple[str, float, float]] = field(default_factory=list)
    """Of each required trip: the kind of event, its multiple of the characteristic, and cycles."""

    def count(self, kind: str, row: Mapping[str, Any]) -> None:
        self.outcomes[row["outcome"]] += 1
        if row["outcome"] == "trip":
            self.operate_times.append((kind, row["multiple"], row["cycles"]))

    def figures(self) -> dict[str, Any]:
        cycles, count = [time for _, _, time in self.operate_times], self.outcomes
        spread = np.percentile(cycles, [50, 95, 100]).round(3).tolist() if cycles else [None] * 3
        required = count["trip"] + count["missed trip"]
        return {
            "must_not_trip": count["stable"] + count["false trip"],
            "false_trips": count["false trip"],
            "must_trip": required,
            "missed_trips": count["missed trip"],
            "either": count["either"],
            "cycles": dict(zip(("median", "p95", "worst"), spread, strict=True)),
            "within_3_cycles": sum(time <= PROMPT_CYCLES for time in cycles) / required if required else None,
        }

    def cells(self) -> tuple[str, ...]:
        """Under FIGURES. The share is rounded down, so that 100 % means all."""
        row = self.figures()
        prompt = row["within_3_cycles"]
        return (
            f"{row['false_trips']:,} of {row['must_not_trip']:,}",
            f"{row['missed_trips']:,} of {row['must_trip']:,}",
            *("-" if time is None else f"{time:.2f}" for time in row["cycles"].values()),
            "-" if prompt is None else f"{int(1000 * prompt + 1e-9) / 10:.1f} %",
        )


@dataclass
class Tally(Counts):
    """One stage in one configuration."""

    kinds: dict[str, Counts] = field(default_factory=lambda: {kind: Counts() for kind in KINDS})
    wrong: list[str] = field(default_factory=list)

    def add(self, event: Mapping[str, Any], row: Mapping[str, Any]) -> None:
        self.count(event["kind"], row)
        self.kinds[event["kind"]].count(event["kind"], row)
        if row["outcome"] in WRONG:
            detail = (
                f"at {1000 * row['time']:.0f} ms"
                if row["outcome"] == "false trip"
                else f"at {row['multiple']:.3g} × the characteristic"
            )
            self.wrong.append(f"event {event['event']}: {row['outcome']} {detail} on {event['description']}")

    def as_dict(self) -> dict[str, Any]:
        kinds = [{"kind": kind, **counts.figures()} for kind, counts in self.kinds.items()]
        return self.figures() | {"kinds": kinds, "wrong": self.wrong}

    def kind_rows(self) -> list[tuple[str, ...]]:
        return [(kind, *counts.cells()) for kind, counts in self.kinds.items() if counts.outcomes]


def tally(events: Iterable[dict[str, Any]]) -> dict[tuple[str, str], Tally]:
    """By configuration and stage."""
    tallies: dict[tuple[str, str], Tally] = {}
    for event in events:
        for row in event["stages"]:
            key = row["configuration"], row["stage"]
            if key not in tallies:
                tallies[key] = Tally()
            tallies[key].add(event, row)
    return tallies


def table_rows(tallies: Mapping[tuple[str, str], Tally]) -> Iterator[tuple[str, ...]]:
    for (configuration, stage), counts in tallies.items():
        yield stage, configuration, *counts.cells()
