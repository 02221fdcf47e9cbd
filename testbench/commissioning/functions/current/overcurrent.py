"""Commissioning tests of 50/51 and their earth-fault forms, 51V and 46."""

import math
from collections.abc import Iterator

from firmware_models.elements.current.overcurrent import OvercurrentSettings
from firmware_models.elements.current.unbalance import UnbalanceSettings
from firmware_models.elements.current.voltage_restrained import VoltageRestrainedSettings
from firmware_models.settings.ratings import suffix
from testbench import equations
from testbench.commissioning.drafting import Stimulus, Subject, Writer, check, either_side, simple_stimulus
from testbench.commissioning.functions.current import timing
from testbench.commissioning.functions.current.timing import Drive
from testbench.commissioning.values import (
    Draft,
    amps,
    one_line_voltage,
    phase_currents,
    seconds,
    sequences,
    turned,
    volts,
)


def _drives(subject: Subject, stage: OvercurrentSettings) -> list[Drive]:
    keys = {"G": ["IN"], "N": ["IA"]}.get(stage.function[-1], ["I", "IA"])
    return [
        Drive(key + suffix(stage.winding), stage.pickup, subject.healthy, angle)
        for key in keys
        for angle in (0, 180)
    ]


def _stimuli(subject: Subject, stage: OvercurrentSettings) -> Iterator[Stimulus]:
    yield from timing.stimuli(stage, _drives(subject, stage))
    for multiple in (2 * stage.timing().start, 1.2 * stage.timing().start) * stage.function.endswith("N"):
        shared = phase_currents(suffix(stage.winding), [multiple * stage.pickup / 3] * 3)
        yield simple_stimulus(subject.healthy, subject.healthy | shared, stage.timing().time(multiple))


def _tests(subject: Subject, stage: OvercurrentSettings) -> Iterator[Draft]:
    drives = _drives(subject, stage)
    for drive in drives if subject.has_blocking_stage else drives[:1]:
        yield from timing.pickup_tests(subject, stage, drive)
        if not stage.function.endswith("G"):
            yield from timing.each_phase(subject, stage, drive._replace(vary="I" + suffix(stage.winding)))
        yield from timing.timed_tests(subject, stage, drive)
        yield from _wave_shapes(subject, stage, drive)
        yield from _inrush(subject, stage, drive)
        yield from _transients(subject, stage, drive)
    yield from _quantity(subject, stage)


def _quantity(subject: Subject, stage: OvercurrentSettings) -> Iterator[Draft]:
    """What parts it from the other functions that time a current."""
    pickup, end, healthy = stage.pickup * stage.timing().start, suffix(stage.winding), subject.healthy
    margin = 0.1 if stage.measurement == "peak" else 0.02  # a step rings in the relay's input filter
    if stage.function.endswith("N"):
        steps = [
            check("three-phase current", healthy | {f"I{end}": amps(2 * pickup)}, False),
            *either_side(
                "sum of three", lambda size: healthy | phase_currents(end, [size / 3] * 3), pickup, margin
            ),
        ]
        yield subject.steps("sums the phases", "", steps)
    elif not stage.function.endswith("G") and subject.ratings.inputs.vt:
        steps = [
            check(f"{angle} deg", healthy | {f"I{end}": amps(1.02 * pickup * turned(angle))}, True)
            for angle in (90, 180, -90)
        ]
        steps += either_side("no voltage, current", lambda size: {f"I{end}": amps(size)}, pickup, margin)
        yield subject.steps("ignores the voltage", "", steps)


def _wave_shapes(subject: Subject, stage: OvercurrentSettings, drive: Drive) -> Iterator[Draft]:
    """A 3rd harmonic in phase with the crest adds most to the peak, less to the RMS, and nothing to the fundamental."""
    pickup, steps = stage.pickup * stage.timing().start * turned(drive.angle), []
    for name, first, third in (("pointed wave", 0.85, 0.3), ("wave with a large 3rd harmonic", 0.9, 0.65)):
        size = {"fundamental": first, "rms": math.hypot(first, third), "peak": first + third}[
            stage.measurement
        ]
        wave = f"{amps(first * pickup)} + {amps(third * pickup, 3)}"
        steps.append(check(name, {_one_input(drive): wave}, size > 1))
    yield subject.steps("quantity measured", "measurement", steps, drive.base)


def _one_input(drive: Drive) -> str:
    return f"IA{drive.vary[1:]}" if drive.vary.rstrip("23") == "I" else drive.vary


def _inrush(subject: Subject, stage: OvercurrentSettings, drive: Drive) -> Iterator[Draft]:
    pickup, limit = stage.pickup * stage.timing().start, stage.second_harmonic

    def inrush(size: float, share: float) -> Draft:
        return {drive.vary: f"{amps(size * turned(drive.angle))} + {amps(size * share, 2)}"}

    if limit is None:
        steps = [check("110 % of 2nd harmonic", inrush(1.05 * pickup, 1.1), True)]
        yield subject.steps("no inrush block", "second_harmonic", steps, drive.base)
    elif (stage.inrush_limit or math.inf) > 1.1 * pickup:
        steps = either_side(
            "2nd harmonic", lambda share: inrush(1.05 * pickup, share), limit, 0.02, under=True
        )
        yield subject.steps("inrush block", "second_harmonic", steps, drive.base)
        steps = [check("heavy inrush", inrush(40 * pickup, 1.2 * limit), False)]
        if stage.inrush_limit:
            steps = either_side("inrush", lambda size: inrush(size, 1.2 * limit), stage.inrush_limit, 0.02)
        yield subject.steps("limit of the inrush block", "inrush_limit", steps, drive.base)


def _transients(subject: Subject, stage: OvercurrentSettings, drive: Drive) -> Iterator[Draft]:
    curve, base = stage.timing(), drive.base
    fault, operate = {drive.vary: drive.value(2 * curve.start)}, curve.time(2 * curve.start)
    yield subject.test(
        "reset time", "reset", "", base=base, fault=fault, time=f"at most {seconds(1.5 * subject.cycle)}"
    )
    if stage.action == "trip" and 0.04 < operate < 30:
        lasting = fault | {"duration": seconds(1.2 * operate + 0.1)}
        yield subject.test("overshoot time", "overshoot", "", base=base, fault=lasting, time="at most 40 ms")
    if (
        not (curve.curve or stage.second_harmonic or subject.has_blocking_stage)
        and stage.measurement == "fundamental"
    ):
        fields = {
            "base": base,
            "vary": _one_input(drive),
            "near": amps(stage.pickup),
            "overreach": "at most 3 %",
        }
        yield subject.test("transient overreach", "overreach", "", **fields)


def _restrained_drive(subject: Subject, stage: VoltageRestrainedSettings, voltage: float) -> Drive:
    amperes = stage.pickup * equations.voltage_restraint(voltage)
    return Drive("I" + suffix(stage.winding), amperes, {"V": volts(voltage * subject.rated_voltage)})


def _restrained_tests(subject: Subject, stage: VoltageRestrainedSettings) -> Iterator[Draft]:
    drive = _restrained_drive(subject, stage, subject.voltage_share)
    yield from timing.pickup_tests(subject, stage, drive)
    yield from timing.each_phase(subject, stage, drive)
    yield from timing.timed_tests(subject, stage, drive)
    start, rated = stage.timing().start, subject.rated_voltage
    for voltage in (0.5, 0.1):
        low, title = _restrained_drive(subject, stage, voltage), f"pickup at {100 * voltage:g} % voltage"
        yield from subject.ramps(low.vary, low.amperes * start, None, low.base, title=title, keys="pickup")
    pickup, dipped = (
        start * stage.pickup * equations.voltage_restraint(0.5),
        one_line_voltage(subject.ratings, 1, rated / 2, rated),
    )
    steps = either_side("current", lambda size: {drive.vary: amps(size)}, pickup, 0.02)
    yield subject.steps("one voltage at 50 %", "", steps, dipped)


def _unbalance_drive(subject: Subject, stage: UnbalanceSettings) -> Drive:
    """Current in one phase alone has a third of itself in negative sequence; with two CTs, 1/√3."""
    amperes = stage.pickup * (math.sqrt(3) if subject.ratings.inputs.ct_phases == "AC" else 3)
    return Drive("IA" + suffix(stage.winding), amperes, subject.healthy)


def _unbalance_stimuli(subject: Subject, stage: UnbalanceSettings) -> Iterator[Stimulus]:
    yield from timing.stimuli(stage, [_unbalance_drive(subject, stage)])
    for multiple in (2 * stage.timing().start, 1.2 * stage.timing().start):
        reversed_set = phase_currents(
            suffix(stage.winding), sequences(subject.ratings, negative=multiple * stage.pickup)
        )
        yield simple_stimulus(subject.healthy, subject.healthy | reversed_set, stage.timing().time(multiple))


def _unbalance_tests(subject: Subject, stage: UnbalanceSettings) -> Iterator[Draft]:
    drive, end, pickup = (
        _unbalance_drive(subject, stage),
        suffix(stage.winding),
        stage.pickup * stage.timing().start,
    )
    yield from timing.pickup_tests(subject, stage, drive)
    yield from timing.timed_tests(subject, stage, drive)
    steps = [
        check("positive sequence", {f"I{end}": amps(3 * pickup)}, False),
        *either_side(
            "negative sequence",
            lambda size: phase_currents(end, sequences(subject.ratings, negative=size)),
            pickup,
            0.02,
        ),
    ]
    yield subject.steps("quantity measured", "pickup", steps, subject.healthy)


OVERCURRENT = Writer(_tests, _stimuli)
VOLTAGE_RESTRAINED = Writer(
    _restrained_tests,
    lambda subject, stage: timing.stimuli(stage, [_restrained_drive(subject, stage, subject.voltage_share)]),
)
UNBALANCE = Writer(_unbalance_tests, _unbalance_stimuli)
