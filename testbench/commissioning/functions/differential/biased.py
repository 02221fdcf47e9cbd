"""What the tests of every biased differential share, and those of 87M and 87G. Currents are in per unit."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from firmware_models.elements.differential.machine import MachineDifferentialSettings
from testbench import equations
from testbench.commissioning.drafting import (
    REST,
    Stimulus,
    Subject,
    Writer,
    either_side,
    from_cold,
    hysteresis,
    simple_stimulus,
)
from testbench.commissioning.values import Draft, per_unit, seconds
from testbench.kinds.differential import Phasors, balanced
from testbench.sources.spelling import currents_table

NEVER = 100.0
"""An Id at which the search for a pickup gives up."""
_TRACE = 0.2  # the most of a harmonic that a ramp shows, over its change in one cycle
LOOK = 0.15
"""Seconds: a cold stage first makes sure that Id is a fault's."""


class Zone(NamedTuple):
    subject: Subject
    phasors: Callable[[list[complex], list[complex], int], Phasors]
    """For the three phases that enter and that leave, of one harmonic order."""
    multiple: Callable[[complex, complex], float]
    """Id over the threshold, for a phase's current that enters and that leaves."""

    def table(self, *parts: Phasors) -> Draft:
        together = {key: x for part in parts for key, x in part.items()}
        return self.subject.healthy | currents_table(self.subject.ratings, together)

    def three_phase(self, entering: complex, leaving: complex = 0, order: int = 1) -> Phasors:
        ratings = self.subject.ratings
        return self.phasors(balanced(ratings, entering, order), balanced(ratings, leaving, order), order)

    def fault(self, differential: float) -> Draft:
        """Fed from one end."""
        return self.table(self.three_phase(differential))

    def differential_at(self, multiple: float, through: float = 0.0) -> float:
        return equations.crossing(
            lambda i_d: self.multiple(through + i_d, through) - multiple, 1e-4, 2 * NEVER
        )


def bias_points(pickup_at: Callable[[float], float], throughs: Sequence[float]) -> list[Draft]:
    pairs = ((through, pickup_at(float(f"{through:.4g}"))) for through in throughs if through <= NEVER)
    return [
        {"through": per_unit(through), "pickup": per_unit(pickup)}
        for through, pickup in pairs
        if pickup < NEVER
    ]


def stimuli(zone: Zone, delay: float) -> Iterator[Stimulus]:
    alone = zone.differential_at(1)
    for multiple in (3, 1.3) if alone < NEVER else ():
        yield simple_stimulus(zone.subject.healthy, zone.fault(multiple * alone), delay)


def common_tests(zone: Zone, stage: Any) -> Iterator[Draft]:
    subject, alone = zone.subject, zone.differential_at(1)
    yield from subject.delays(stage.delay)
    steps = []
    for first, name in enumerate(("AB", "BC", "CA")):

        def between(size: float, first: int = first) -> Draft:
            return zone.table(
                zone.phasors([size * (1, -1, 0)[(n - first) % 3] for n in range(3)], [0j] * 3, 1)
            )

        steps += either_side(f"fault {name}", between, alone, 0.01, duration=LOOK)
    steps += either_side(
        "fed from the other end",
        lambda size: zone.table(zone.three_phase(0, size)),
        alone,
        0.01,
        duration=LOOK,
    )
    yield subject.steps("each phase and end", "pickup", steps)
    if 1.2 * alone < (getattr(stage, "high_set", None) or math.inf) / (
        subject.ratings.bases().rated_current or 1
    ):
        yield dropout_test(subject, zone.fault, zone.differential_at, stage.dropout)
    yield from _saturation(zone, stage)


def dropout_test(
    subject: Subject, fault: Callable[[float], Draft], at: Callable[[float], float], dropout: float
) -> Draft:
    """`at` gives the Id for a multiple of the threshold."""
    start, holds = 1.1 * at(1), at(1.02 * dropout)
    # A ramp has a trace of harmonics. In restraint they add to the threshold, which must stay within the margin.
    stage = subject.stage
    keys = (
        key
        for key in ("second_harmonic", "fifth_harmonic")
        if getattr(stage, f"{key}_mode", "") == "restraint"
    )
    weight = sum(1 / (getattr(stage, key) or math.inf) for key in keys)
    ramp = max(round(_TRACE * subject.cycle * (start / holds - 1) * weight / 0.01, 1), 0.5)
    return subject.steps("dropout", "dropout", hysteresis(fault, start, holds, at(0.98 * dropout), ramp))


def _saturation(zone: Zone, stage: Any) -> Iterator[Draft]:
    """A through fault, from which one end's current then falls away in a wave that is no sine.

    Its 4th harmonic blocks nothing, so only the external-fault detector can hold the stage.
    """
    subject = zone.subject
    for through in (3.0, 1.4, 6.0, 12.0):
        lost = 0.6 * through
        if zone.multiple(through, through - lost) > 1.1:
            saturated = zone.table(
                zone.three_phase(through, through - lost), zone.three_phase(0, 0.3j * lost, 4)
            )
            fault = zone.table(zone.three_phase(through, through))
            states = [(REST, subject.healthy), (0.1, fault), (2.75 * subject.cycle, saturated)]
            steps = from_cold(
                states, "a CT saturates", pickup="never" if stage.external_fault_detector else "seen"
            )
            yield subject.steps("external fault", "external_fault_detector", steps)


def plain_zone(subject: Subject, base: float, multiple: Callable[[complex, complex], float]) -> Zone:
    """Its two ends carry the same amperes, of which `base` is 1 pu."""

    def phasors(entering: list[complex], leaving: list[complex], order: int) -> Phasors:
        ends = {"": entering, "2": [-current for current in leaving]}
        return {
            (f"I{p}{end}", order): x * base
            for end, three in ends.items()
            for p, x in zip("ABC", three, strict=True)
        }

    return Zone(subject, phasors, multiple)


def operate_time(subject: Subject, differential: float, delay: float) -> Draft:
    """A differential element decides in about a cycle."""
    point = {"differential": per_unit(differential), "time": seconds(delay + 0.75 * subject.cycle)}
    fields = {"points": [point], "output": subject.stage.action, "tolerance": seconds(0.6 * subject.cycle)}
    return subject.test("operate time", "differential-time", "", base=subject.healthy, **fields)


def _machine_zone(subject: Subject, stage: MachineDifferentialSettings) -> Zone:
    base = subject.ratings.inputs.analog()["IA"].primary
    return plain_zone(
        subject, base, lambda first, second: equations.machine_multiple(stage, [first * base, -second * base])
    )


def _machine_tests(subject: Subject, stage: MachineDifferentialSettings) -> Iterator[Draft]:
    zone, fields = _machine_zone(subject, stage), {"base": subject.healthy, "matched": False}
    yield subject.test("through currents", "stability", "", **fields, currents=["1 pu", "8 pu"])
    points = bias_points(lambda through: zone.differential_at(1, through), (0, 3, 6))
    yield subject.test(
        "characteristic", "characteristic", "pickup slope", **fields, points=points, tolerance="1 %"
    )
    yield from common_tests(zone, stage)
    if subject.ratings.transformer is None:
        yield operate_time(subject, 3 * zone.differential_at(1), stage.delay)


MACHINE = Writer(_machine_tests, lambda subject, stage: stimuli(_machine_zone(subject, stage), stage.delay))
