"""Commissioning tests of 60FL: each way to lose a voltage, and the faults that look like them."""

import math
from collections.abc import Iterator

from firmware_models.elements.supervision.fuse_failure import FuseFailureSettings
from firmware_models.settings.ratings import suffix
from testbench.commissioning.drafting import (
    LOOK,
    REST,
    Stimulus,
    Subject,
    Writer,
    check,
    either_side,
    from_cold,
    on_if,
    simple_stimulus,
    step,
)
from testbench.commissioning.values import Draft, amps, phase_currents, phase_voltages, sequences, volts


def _load(subject: Subject, stage: FuseFailureSettings) -> float:
    rating = subject.ratings.inputs.analog()[f"IA{suffix(stage.winding)}"].primary
    return max(0.5 * rating, 1.3 * stage.least_current)


def _flowing(stage: FuseFailureSettings, current: float) -> Draft:
    return {f"I{suffix(stage.winding)}": amps(current)}


def _without(subject: Subject, lost: str) -> Draft:
    healthy = sequences(subject.ratings, subject.rated_voltage / math.sqrt(3))
    return phase_voltages([0 if phase in lost else own for phase, own in zip("ABC", healthy, strict=True)])


def _stimuli(subject: Subject, stage: FuseFailureSettings) -> Iterator[Stimulus]:
    healthy = {"V": volts(subject.rated_voltage)}
    for current in (_load(subject, stage), 1.3 * stage.least_current):
        load = _flowing(stage, current)
        for lost in ("A", "AB", "BC"):
            yield simple_stimulus(healthy | load, _without(subject, lost) | load, stage.delay)
        # What little is left is the other way round, so that the lowest undervoltage stage picks up too.
        faint = phase_voltages(sequences(subject.ratings, negative=1.1 * stage.pickup / math.sqrt(3)))
        yield simple_stimulus(healthy | load, faint | load, stage.delay)
    if stage.input and stage.input not in subject.prediction.standing_inputs:
        yield simple_stimulus(healthy | {stage.input: False}, healthy | {stage.input: True}, stage.delay)


def _tests(subject: Subject, stage: FuseFailureSettings) -> Iterator[Draft]:
    ratings, rated, current = subject.ratings, subject.rated_voltage, _load(subject, stage)
    load, healthy, one_lost = _flowing(stage, current), {"V": volts(rated)}, _without(subject, "A")

    def from_load(name: str, state: Draft, picks_up: object) -> list[Draft]:
        return from_cold([(REST, healthy | load), (LOOK, state)], name, pickup=on_if(picks_up))

    def unbalanced(negative: float) -> Draft:
        return load | phase_voltages(sequences(ratings, 0.8 * rated / math.sqrt(3), negative / math.sqrt(3)))

    def uneven(negative: float) -> Draft:
        currents = sequences(ratings, max(current, 6 * stage.negative_current), negative)
        return one_lost | phase_currents(suffix(stage.winding), currents)

    yield from subject.delays(stage.delay)
    steps = [
        one
        for lost in ("A", "B", "C", "AB", "ABC")
        for one in from_load(f"{lost} lost", _without(subject, lost) | load, True)
    ]
    yield subject.steps("lost phases", "winding", steps)
    yield subject.steps("pickup", "pickup", either_side("V2", unbalanced, stage.pickup, 0.02))
    steps = either_side("I2", uneven, stage.negative_current, 0.02, under=True)
    yield subject.steps("unbalanced fault", "negative_current", steps)
    steps = either_side("load", lambda size: one_lost | _flowing(stage, size), stage.least_current, 0.02)
    yield subject.steps("least load", "least_current", steps)
    steps = [
        one
        for share in (0.95, 1.05)
        for one in from_load(
            f"voltage at {100 * share:g} %", load | {"V": volts(share * stage.dead_voltage)}, share < 1
        )
    ]
    yield subject.steps("balanced dip", "dead_voltage", steps)
    steps = [
        one
        for share in (0.93, 1.07)
        for one in from_load(
            f"change at {100 * share:g} %",
            _flowing(stage, current * (1 + share * stage.current_change)),
            share < 1,
        )
    ]
    yield subject.steps("three-phase fault", "current_change", steps)
    steps = [check("A lost", one_lost | load, True), step("no load", one_lost, pickup="on")]
    steps += [
        step(
            f"voltage at {100 * share:g} %",
            {"V": volts(share * stage.healthy_voltage)},
            pickup=on_if(share < 1),
        )
        for share in (0.98, 1.02)
    ]
    yield subject.steps("voltages return", "healthy_voltage", steps)
    if stage.input:
        steps = [check(f"{stage.input} {on_if(on)}", healthy | {stage.input: on}, on) for on in (False, True)]
        yield subject.steps("binary input", "input", steps)


FUSE_FAILURE = Writer(_tests, _stimuli)
