"""What a stage must do in a trial. It follows from the true currents and the set characteristic alone."""

from typing import Literal, NamedTuple

from firmware_models.elements.bases import transformer_of
from firmware_models.elements.differential.transformer import TransformerDifferentialSettings
from firmware_models.elements.restricted_earth_fault.settings import RestrictedEarthFaultSettings
from firmware_models.settings.ratings import suffix
from testbench import equations
from testbench.campaign.trial import Trial
from testbench.plant.transformer import Event
from testbench.plant.transformer.unit import auto_pair

MUST_TRIP_ABOVE = 1.3
"""Times the characteristic, judged on the fault's true steady currents."""

Differential = TransformerDifferentialSettings | RestrictedEarthFaultSettings


class Requirement(NamedTuple):
    verdict: Literal["trip", "no trip", "either"]
    multiple: float | None
    """The fault's size over the characteristic. None if there is no fault that the stage can measure."""


def requirement(stage: Differential, trial: Trial) -> Requirement:
    """Whatever it says, no stage may trip before the internal fault starts."""
    fault = trial.internal_fault
    if fault is None:
        return Requirement("no trip", None)
    if isinstance(stage, TransformerDifferentialSettings):
        multiple = _differential_multiple(stage, trial)
    elif not _leaves_the_zone(stage, trial, fault):
        between_its_phases = fault.type == "terminal fault" and fault.winding in _zone(stage, trial)
        return Requirement("either" if between_its_phases else "no trip", None)
    else:
        multiple = _three_end_multiple(stage, trial) if _is_three_end(stage) else _ref_multiple(stage, trial)
    return Requirement("trip" if multiple > MUST_TRIP_ABOVE else "either", multiple)


def _currents(trial: Trial, letters: str, winding: int, base: float) -> list[complex]:
    return [trial.steady.get(f"I{letter}{suffix(winding)}", 0j) / base for letter in letters]


def _differential_multiple(stage: TransformerDifferentialSettings, trial: Trial) -> float:
    return equations.transformer_multiple(stage, trial.ratings, lambda n: _currents(trial, "ABC", n, 1.0))


def _is_three_end(stage: RestrictedEarthFaultSettings) -> bool:
    return stage.principle == "three-end"


def _zone(stage: RestrictedEarthFaultSettings, trial: Trial) -> list[int]:
    pair = auto_pair(transformer_of(trial.ratings))
    return pair if stage.winding in pair else [stage.winding]


def _leaves_the_zone(stage: RestrictedEarthFaultSettings, trial: Trial, fault: Event) -> bool:
    """Whether the fault takes current past the CTs. If not, Kirchhoff's law makes the true Id zero at all times."""
    between_phases = fault.type == "terminal fault" and _is_three_end(stage)
    return fault.winding in _zone(stage, trial) and (fault.to_earth or between_phases)


def _ref_multiple(stage: RestrictedEarthFaultSettings, trial: Trial) -> float:
    base, zone = transformer_of(trial.ratings).rated_current(stage.winding), _zone(stage, trial)
    phases = [current for winding in zone for current in _currents(trial, "ABC", winding, base)]
    (neutral,) = _currents(trial, "N", stage.winding, base)
    multiple = abs(sum(phases) + neutral) / equations.ref_threshold(stage, base, phases, neutral)
    if stage.principle == "residual" or len(zone) > 1:
        return multiple
    return min(multiple, abs(neutral) * base / (stage.pickup or 1))


def _three_end_multiple(stage: RestrictedEarthFaultSettings, trial: Trial) -> float:
    base = transformer_of(trial.ratings).rated_current(stage.winding)
    ends = [_currents(trial, "ABC", winding, 1.0) for winding in (1, 2, 3)]
    return max(equations.three_end_multiple(stage, base, three) for three in zip(*ends, strict=True))
