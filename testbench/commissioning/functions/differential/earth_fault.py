"""Commissioning tests of 64REF, and of the high-impedance stages. Currents are in per unit, unless in amperes."""

from collections.abc import Iterator
from typing import Any

from firmware_models.elements.bases import transformer_of
from firmware_models.elements.restricted_earth_fault.settings import RestrictedEarthFaultSettings
from firmware_models.elements.restricted_earth_fault.supervision import NEUTRAL_SHARE
from firmware_models.elements.restricted_earth_fault.zone import zone_of
from firmware_models.settings.ratings import suffix
from testbench import equations
from testbench.commissioning.drafting import (
    REST,
    Stimulus,
    Subject,
    Writer,
    either_side,
    from_cold,
    simple_stimulus,
    step,
)
from testbench.commissioning.functions.differential import biased
from testbench.commissioning.functions.differential.biased import LOOK, NEVER, Zone
from testbench.commissioning.values import Draft, amps
from testbench.kinds.differential import neutral_input

_DIRECTION_CYCLES = 6  # after 7, an Id with no rest beside a steady neutral current operates it in any case


def _resistor_current(subject: Subject, stage: Any) -> tuple[str, float]:
    """The input, and the primary amperes on it at which the stage picks up."""
    name = "IN" + suffix(stage.winding)
    return name, stage.voltage / stage.resistor * subject.ratings.inputs.analog()[name].turns


def _resistor_stimuli(subject: Subject, stage: Any) -> Iterator[Stimulus]:
    name, pickup = _resistor_current(subject, stage)
    for multiple in (3, 1.2):
        yield simple_stimulus(subject.healthy, subject.healthy | {name: amps(multiple * pickup)}, stage.delay)


def _resistor_tests(subject: Subject, stage: Any) -> Iterator[Draft]:
    name, pickup = _resistor_current(subject, stage)
    yield from subject.ramps(
        name, pickup, pickup * stage.dropout, keys="voltage resistor dropout winding principle"
    )
    yield from subject.delays(stage.delay)


class _Star:
    """A stage biased by the highest phase or by the residual."""

    def __init__(self, subject: Subject, stage: RestrictedEarthFaultSettings) -> None:
        self.subject, self.stage = subject, stage
        self.base = transformer_of(subject.ratings).rated_current(stage.winding)
        self.neutral = neutral_input(subject.ratings, stage.winding)

    def multiple(self, phases: list[complex], neutral: complex) -> float:
        return abs(sum(phases) + neutral) / equations.ref_threshold(self.stage, self.base, phases, neutral)

    def differential_at(self, multiple: float, through: float = 0.0) -> float:
        by_residual = self.stage.principle == "residual"
        phases = [complex(-through)] if by_residual else [through * equations.A**n for n in range(3)]
        return equations.crossing(
            lambda i_d: self.multiple(phases, i_d - sum(phases)) - multiple, 1e-4, 2 * NEVER
        )

    def state(self, neutral: float, phase: float = 0.0, third: float = 0.0, line: str = "") -> Draft:
        """`third` is the share of 3rd harmonic in both currents, which flattens their crests."""
        currents = {self.neutral: neutral, line or f"IA{suffix(self.stage.winding)}": phase}
        return self.subject.healthy | {
            name: amps(size * self.base) + f" + {amps(-third * size * self.base, 3)}" * bool(third)
            for name, size in currents.items()
            if size
        }


def _three_ends(subject: Subject, stage: RestrictedEarthFaultSettings) -> Zone:
    base = transformer_of(subject.ratings).rated_current(stage.winding)
    return biased.plain_zone(
        subject,
        base,
        lambda first, second: equations.three_end_multiple(stage, base, [first * base, -second * base]),
    )


def _stimuli(subject: Subject, stage: RestrictedEarthFaultSettings) -> Iterator[Stimulus]:
    if stage.resistor:
        yield from _resistor_stimuli(subject, stage)
    elif stage.principle == "three-end":
        yield from biased.stimuli(_three_ends(subject, stage), stage.delay)
    else:
        star = _Star(subject, stage)
        for multiple in (3, 1.3) if star.differential_at(1) < NEVER else ():
            yield simple_stimulus(
                subject.healthy, star.state(multiple * star.differential_at(1)), stage.delay
            )


def _tests(subject: Subject, stage: RestrictedEarthFaultSettings) -> Iterator[Draft]:
    if stage.resistor:
        yield from _resistor_tests(subject, stage)
        return
    star, zone = _Star(subject, stage), _three_ends(subject, stage)
    bias, knee = (
        {"residual": "residual", "three-end": "ends"}.get(stage.principle, "load"),
        stage.knee / star.base,
    )

    def pickup_at(through: float) -> float:
        return (zone if bias == "ends" else star).differential_at(1, through)

    shares = (0, 0.8, 1.05, 1.6) if bias == "ends" else (0, 1.6, 2.1, 3)
    for count in (4, 1):
        points = biased.bias_points(pickup_at, [share * knee for share in shares[:count]])
        keys = "pickup winding principle" + " slope knee slope2" * (count > 1)
        fields = {"base": subject.healthy, "winding": stage.winding, "bias": bias, "points": points}
        yield subject.test("characteristic", "ref", keys, **fields, tolerance="1 %")
    if pickup_at(0) < NEVER:
        yield from biased.common_tests(zone, stage) if bias == "ends" else _star_tests(star)


def _star_tests(star: _Star) -> Iterator[Draft]:
    subject, stage, alone = star.subject, star.stage, star.differential_at(1)
    ends, steps = zone_of(subject.ratings, stage.winding).ends, []
    yield from subject.delays(stage.delay)
    yield biased.dropout_test(subject, star.state, star.differential_at, stage.dropout)
    for line in (f"I{phase}{suffix(end)}" for end in ends for phase in "ABC"):
        states = [(REST, subject.healthy), (0.2, star.state(5, -5, line=line))]
        steps += from_cold(states, f"out by {line}", pickup="never")
    yield subject.steps("external earth faults", "", steps)
    if stage.principle == "residual":
        return
    if len(ends) == 1:
        pickup = (stage.pickup or 0) / star.base
        # The neutral must also carry its share of Id.
        phase = min(3 * alone, 0.9 * (1 / NEUTRAL_SHARE - 1) * pickup / 2)
        if star.multiple([phase], pickup / 2) > 1.1:
            steps = either_side(
                "neutral current", lambda size: star.state(size, phase), pickup / 2, 0.03, duration=LOOK
            )
            yield subject.steps("least neutral current", "", steps)
        yield from _direction(star, alone)
    through = max(3 * alone, 1.0)
    if star.multiple([0j], through) > 1.1:
        # The wave is no sine, so that only the detector can tell this from a fault in the zone.
        states = [
            (REST, subject.healthy),
            (0.1, star.state(through, -through, 0.6)),
            (2 * subject.cycle, star.state(through, 0, 0.6)),
        ]
        steps = from_cold(
            states, "the phase CT saturates", pickup="never" if stage.external_fault_detector else "seen"
        )
        yield subject.steps("external fault", "external_fault_detector", steps)


def _direction(star: _Star, alone: float) -> Iterator[Draft]:
    """Part of the neutral current leaves by a phase, in a wave that does not show itself to be a fault's."""
    for neutral in (3 * alone, 2 * alone):
        if star.multiple([-0.25 * neutral], neutral) > 1.1 and 0.75 * neutral < 1.1:
            state = star.state(neutral, -0.25 * neutral, 0.6)
            steps = [
                step(
                    "residual against the neutral",
                    state,
                    _DIRECTION_CYCLES * star.subject.cycle,
                    pickup="never" if star.stage.directional else "seen",
                )
            ]
            yield star.subject.steps("direction", "directional", steps)


RESTRICTED_EARTH_FAULT = Writer(_tests, _stimuli)
HIGH_IMPEDANCE = Writer(_resistor_tests, _resistor_stimuli)
