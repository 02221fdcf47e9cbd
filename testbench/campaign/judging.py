"""Runs a campaign's events on the relay, and holds each stage to its requirement."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from firmware_models.elements.differential.transformer import TransformerDifferentialSettings
from firmware_models.ordering import reached
from relaysim.errors import SettingsError
from relaysim.records.writing import write_record
from relaysim.relay import Relay
from relaysim.settings import Settings
from testbench.campaign.description import describe
from testbench.campaign.requirement import Differential, requirement
from testbench.campaign.site import Site
from testbench.campaign.tally import WRONG
from testbench.campaign.trial import Trial, draw_trial


def judged_stages(settings: Settings) -> dict[str, Differential]:
    stages = {
        name: stage
        for name, stage in settings.stages.items()
        if stage.enabled and isinstance(stage, Differential) and stage.pickup
    }
    if not stages:
        raise SettingsError(f"{settings.source.name}: a campaign needs an 87T stage or a biased 64REF stage")
    every = settings.stages
    heeded = reached(
        stages, lambda name: (*every[name].blocked_by, *every[name].follows()) if name in every else ()
    )
    for name, stage in every.items():
        if name in heeded and stage.enabled and stage.reads_position:
            raise SettingsError(
                f'{settings.source.name}: stage "{name}" blocks by the breaker\'s position, which a campaign does '
                "not model; disable that stage for the campaign"
            )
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
        block, rows = trial.block, []
        for configuration, settings in self.configurations.items():
            relay = Relay(settings, trial.record.sample_rate or 0)
            relay.feed(block)
            results = relay.stages
            for name, stage in judged_stages(settings).items():
                time = results[name].trip_time or results[name].alarm_time
                rows.append({"configuration": configuration, "stage": name} | judge(stage, trial, time))
        wrong = [row["outcome"] in WRONG for row in rows]
        if self.save_to and any(wrong[: len(judged_stages(own))]):
            write_record(trial.record, self.save_to / f"{trial.record.name}.cfg")
        description = describe(trial) if any(wrong) else trial.kind
        return {"event": number, "kind": trial.kind, "description": description, "stages": rows}


def judge(stage: Differential, trial: Trial, trip_time: float | None) -> dict[str, Any]:
    """The outcome is "stable", "false trip", "trip", "missed trip" or "either"."""
    (verdict, multiple), fault, cycles = requirement(stage, trial), trial.internal_fault, None
    if trip_time is None:
        outcome = {"no trip": "stable", "trip": "missed trip", "either": "either"}[verdict]
    elif fault is None or verdict == "no trip" or trip_time < fault.start:
        outcome = "false trip"
    else:
        outcome, cycles = verdict, max(trip_time - trial.inception, 0.0) * trial.frequency
    return {"outcome": outcome, "multiple": multiple, "cycles": cycles, "time": trip_time}
