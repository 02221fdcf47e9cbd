"""Runs a campaign's events, and judges each stage by the true currents."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from firmware_models.elements.bases import transformer_of
from firmware_models.elements.differential.transformer import TransformerDifferentialSettings
from firmware_models.elements.restricted_earth_fault.settings import RestrictedEarthFaultSettings
from firmware_models.settings.ratings import Ratings, suffix
from relaysim.errors import SettingsError
from relaysim.files import toml
from relaysim.records.writing import write_record
from relaysim.relay import Relay
from relaysim.settings import Settings
from testbench import equations
from testbench.campaign.events import Site, Trial, draw_trial

MUST_TRIP_ABOVE = 1.3
"""Times the characteristic, judged on the true currents."""

Differential = TransformerDifferentialSettings | RestrictedEarthFaultSettings


def load_site(path: Path | None) -> Site:
    document, source = toml.load(path) if path else ({}, toml.Source("plant"))
    problems: list[toml.Problem] = []
    if site := toml.validate(Site, document, (), problems):
        return site
    raise source.error(problems)


def judged_stages(settings: Settings) -> dict[str, Differential]:
    stages = {
        name: stage
        for name, stage in settings.stages.items()
        if stage.enabled and isinstance(stage, Differential) and stage.pickup
    }
    if not stages:
        raise SettingsError(f"{settings.source.name}: a campaign needs an 87T stage or a biased 64REF stage")
    return stages


def textbook(settings: Settings) -> Settings:
    """The same stages with per-phase harmonic blocking and no detectors."""
    changes: dict[str, object] = {}
    for name, stage in judged_stages(settings).items():
        if isinstance(stage, TransformerDifferentialSettings):
            changes |= {f"{name}.{order}_harmonic_mode": "blocking" for order in ("second", "fifth")}
            changes |= {f"{name}.gap_detection": False, f"{name}.external_fault_detector": False}
        elif stage.principle == "highest-phase":
            changes[f"{name}.external_fault_detector"] = False
    return settings.with_values(changes)


@dataclass(frozen=True)
class Campaign:
    """Called with an event's number, it runs that event on each configuration."""

    configurations: dict[str, Settings]
    site: Site
    seed: int
    save_to: Path | None = None
    """Where the first configuration's wrong cases go."""

    def __call__(self, number: int) -> dict[str, Any]:
        own = next(iter(self.configurations.values()))
        trial = draw_trial(own.ratings, self.site, self.seed, number)
        block = np.column_stack([channel.raw for channel in trial.record.analog])
        rows = []
        for configuration, settings in self.configurations.items():
            relay = Relay(settings, trial.record.sample_rate or 0)
            relay.feed(block)
            for name, stage in judged_stages(settings).items():
                result = relay.stages[name]
                rows.append(
                    {"configuration": configuration, "stage": name}
                    | _judge(stage, trial, own.ratings, result.trip_time or result.alarm_time)
                )
        wrong = any(
            row["outcome"] in ("false trip", "missed trip") for row in rows[: len(judged_stages(own))]
        )
        if wrong and self.save_to:
            write_record(trial.record, self.save_to / f"{trial.record.name}.cfg")
        return {"event": number, "kind": trial.kind, "description": trial.describe(), "stages": rows}


def _judge(stage: Differential, trial: Trial, ratings: Ratings, trip_time: float | None) -> dict[str, Any]:
    fault = trial.internal_fault
    if fault is None or (trip_time is not None and trip_time < fault.start):
        return {"outcome": "stable" if trip_time is None else "false trip", "multiple": None, "cycles": None}
    multiple = _true_multiple(stage, trial, ratings)
    cycles = None if trip_time is None else (trip_time - fault.start) * ratings.relay.frequency
    outcome = "either" if multiple <= MUST_TRIP_ABOVE else "missed trip" if cycles is None else "trip"
    return {"outcome": outcome, "multiple": multiple, "cycles": cycles}


def _true_multiple(stage: Differential, trial: Trial, ratings: Ratings) -> float:
    transformer = transformer_of(ratings)

    def per_unit(letters: str, winding: int) -> list[complex]:
        base = transformer.rated_current(winding)
        return [trial.final_phasor(f"I{letter}{suffix(winding)}") / base for letter in letters]

    if isinstance(stage, RestrictedEarthFaultSettings):
        *phases, neutral = per_unit("ABCN", stage.winding)
        base = transformer.rated_current(stage.winding)
        multiple = abs(sum(phases) + neutral) / equations.ref_threshold(stage, base, phases, neutral)
        if stage.principle == "residual":
            return multiple
        # The neutral supervision and the direction check are part of this characteristic.
        supervised = min(
            multiple, abs(neutral) * base / (stage.pickup or 1), 5 * abs(neutral / (sum(phases) + neutral))
        )
        opposed = stage.directional and (sum(phases) * neutral.conjugate()).real < -0.01 * abs(neutral) ** 2
        return 0.0 if opposed else supervised
    windings = [
        equations.referred(per_unit("ABC", n), w.clock) for n, w in enumerate(transformer.windings, 1)
    ]
    base = transformer.rated_current(1)
    return max(
        abs(sum(ends)) / equations.differential_threshold(stage, base, ends)
        for ends in zip(*windings, strict=True)
    )


@dataclass
class Tally:
    """One stage in one configuration."""

    outcomes: dict[str, int] = field(default_factory=dict)
    operate_times: list[tuple[str, float, float]] = field(default_factory=list)
    """Of each required trip: the kind of event, its multiple of the characteristic, and cycles."""
    wrong: list[str] = field(default_factory=list)

    def as_dict(self) -> dict[str, Any]:
        cycles = [time for _, _, time in self.operate_times]
        spread = np.percentile(cycles, [50, 95, 100]).round(3).tolist() if cycles else [None] * 3
        count = self.outcomes.get
        return {
            "must_not_trip": count("stable", 0) + count("false trip", 0),
            "false_trips": count("false trip", 0),
            "must_trip": count("trip", 0) + count("missed trip", 0),
            "missed_trips": count("missed trip", 0),
            "either": count("either", 0),
            "cycles": dict(zip(("median", "p95", "worst"), spread, strict=True)),
            "wrong": self.wrong,
        }


def tally(events: Iterable[dict[str, Any]]) -> dict[tuple[str, str], Tally]:
    """By configuration and stage."""
    tallies: dict[tuple[str, str], Tally] = {}
    for event in events:
        for row in event["stages"]:
            own, outcome = tallies.setdefault((row["configuration"], row["stage"]), Tally()), row["outcome"]
            own.outcomes[outcome] = own.outcomes.get(outcome, 0) + 1
            if outcome == "trip":
                own.operate_times.append((event["kind"], row["multiple"], row["cycles"]))
            elif outcome in ("false trip", "missed trip"):
                own.wrong.append(f"event {event['event']}: {outcome} on {event['description']}")
    return tallies


HEADINGS = ("Stage", "Configuration", "False trips", "Missed trips", "Cycles: median", "95 %", "worst")


def table_rows(tallies: Mapping[tuple[str, str], Tally]) -> Iterator[tuple[str, ...]]:
    for (configuration, stage), counts in tallies.items():
        row = counts.as_dict()
        errors = (
            f"{row['false_trips']} of {row['must_not_trip']}",
            f"{row['missed_trips']} of {row['must_trip']}",
        )
        yield (
            stage,
            configuration,
            *errors,
            *("-" if time is None else f"{time:.2f}" for time in row["cycles"].values()),
        )
