"""Commissioning tests of the motor and generator functions."""

import cmath
import math
from collections.abc import Iterator

from firmware_models.elements.current.unbalance import UnbalanceSettings
from firmware_models.elements.current.voltage_restrained import VoltageRestrainedSettings
from firmware_models.elements.differential.machine import MachineDifferentialSettings
from firmware_models.elements.machine.motor import StartSettings, UndercurrentSettings
from firmware_models.elements.machine.power import PowerSettings
from firmware_models.elements.machine.start_limit import HOUR, StartLimitSettings
from firmware_models.elements.voltage.supply import (
    RotationSettings,
    SupplyUndervoltageSettings,
)
from firmware_models.elements.voltage.vector_shift import VectorShiftSettings
from firmware_models.settings.ratings import suffix
from firmware_models.settings.units import Kind
from testbench.commissioning.differential import bias_points
from testbench.commissioning.drafting import Draft, Subject, amps, per_unit, seconds, volts
from testbench.commissioning.overcurrent import timed_tests
from testbench.plant.network import phase_turn


def unbalance(subject: Subject, stage: UnbalanceSettings) -> Iterator[Draft]:
    """Current in one phase alone has a third of itself in negative sequence; with two CTs, 1/√3."""
    vary = "IA" + suffix(stage.winding)
    injected = stage.pickup * (math.sqrt(3) if subject.ratings.inputs.ct_phases == "AC" else 3)
    start = injected * stage.timing().start
    yield subject.ramp(vary, Kind.CURRENT, start, start * stage.dropout)
    yield from timed_tests(subject, stage, vary, injected)


def undercurrent(subject: Subject, stage: UndercurrentSettings) -> Iterator[Draft]:
    vary = "I" + suffix(stage.winding)
    running = subject.healthy | {vary: amps(1.3 * stage.pickup * stage.dropout)}
    yield subject.ramp(vary, Kind.CURRENT, stage.pickup, stage.pickup * stage.dropout)
    yield subject.delay(vary, amps(0.6 * stage.pickup), stage.delay, running)
    yield subject.shot("motor stopped", [(stage.delay + 0.3, subject.healthy)], f"no {stage.action}")


def start_supervision(subject: Subject, stage: StartSettings) -> Iterator[Draft]:
    vary, healthy = "I" + suffix(stage.winding), subject.healthy
    running = healthy | {vary: amps(min(stage.base_current, 0.5 * stage.pickup))}
    own, other = (healthy, running) if stage.function == "48" else (running, healthy)
    yield subject.delay(vary, amps(1.5 * stage.pickup), stage.delay, own)
    for title, before, share, expect in (
        ("99 % of pickup", own, 0.99, "no pickup"),
        ("101 % of pickup", own, 1.01, "pickup"),
        ("while running" if stage.function == "48" else "during a start", other, 1.5, "no pickup"),
    ):
        yield subject.shot(
            title,
            [(stage.settling + 0.2, before), (0.5, healthy | {vary: amps(share * stage.pickup)})],
            expect,
        )
    yield from _two_step_start(subject, stage, vary)


def _two_step_start(subject: Subject, stage: StartSettings, vary: str) -> Iterator[Draft]:
    """A step below pickup, an open transition, and a step above it."""
    reduced, gap = 0.95 * stage.pickup * stage.dropout, stage.transition / 2
    step = min(stage.delay, stage.longest_step) / 2
    if reduced < 1.05 * stage.running_current or not 0.04 < gap < step / 2:
        return
    steps = [(0.2, 0.0), (step, reduced), (gap, 0.0), (stage.delay + 0.1, 1.5 * stage.pickup)]
    states = [(duration, subject.healthy | {vary: amps(size)}) for duration, size in steps]
    whole = subject.operates(stage.delay - step - gap + subject.cycle, "1 % or 25 ms")
    yield subject.shot("star-delta start", states, whole if stage.function == "48" else "no pickup")


def start_limit(subject: Subject, stage: StartLimitSettings) -> Iterator[Draft]:
    allowed = min(stage.cold_starts or stage.starts_per_hour, stage.starts_per_hour)
    light = min(0.5 * stage.base_current, 0.8 * stage.running_current)  # so that no stop is a transition
    start = (0.3, subject.healthy | {"I" + suffix(stage.winding): amps(light)})
    stop = (0.3, subject.healthy)
    if stage.wait:
        yield subject.shot(
            "the first start begins the wait", [stop, start], {"inhibit_closing": "at most 30 ms"}
        )
        if allowed > 1:
            keys = {
                "base": subject.healthy,
                "fault": start[1],
                "output": "inhibit_closing",
                "tolerance": "0.5 % or 25 ms",
            }
            yield subject.test(
                "wait between starts", "reset", time=seconds(max(stage.wait - 0.2, 0.0)), **keys
            )
    elif allowed * 0.6 < HOUR / stage.starts_per_hour:
        yield subject.shot(
            f"start {allowed} is the last", [stop, start] * allowed, {"inhibit_closing": "at most 30 ms"}
        )


def voltage_restrained(subject: Subject, stage: VoltageRestrainedSettings) -> Iterator[Draft]:
    vary, rated = "I" + suffix(stage.winding), subject.rated_voltage
    for voltage, factor in ((1.0, 1.0), (0.5, 0.6), (0.1, 0.2)):
        pickup = stage.pickup * stage.timing().start * factor
        ramp = subject.ramp(vary, Kind.CURRENT, pickup, pickup * stage.dropout, {"V": volts(voltage * rated)})
        yield ramp | {"name": f"{subject.name}: pickup at {voltage:.0%} voltage"}
    yield from timed_tests(subject, stage, vary, stage.pickup)


def power(subject: Subject, stage: PowerSettings) -> Iterator[Draft]:
    vary, pickup = "I" + suffix(stage.winding), stage.pickup / (math.sqrt(3) * subject.rated_voltage)
    turn = complex(stage.axis).conjugate()
    yield subject.ramp(
        vary,
        Kind.CURRENT,
        pickup,
        pickup * stage.dropout,
        angle=f" @ {math.degrees(cmath.phase(turn)):g} deg",
    )
    yield subject.delay(vary, amps(2 * pickup * turn), stage.delay)
    yield subject.shot(
        "the other way",
        [(stage.delay + 0.3, subject.healthy | {vary: amps(-5 * pickup * turn)})],
        "no pickup",
    )


def supply_undervoltage(subject: Subject, stage: SupplyUndervoltageSettings) -> Iterator[Draft]:
    yield subject.ramp("V", Kind.VOLTAGE, stage.pickup, stage.pickup * stage.dropout, {})
    yield subject.delay(
        "V", volts(0.7 * stage.pickup), stage.delay, {"V": volts(1.3 * stage.pickup * stage.dropout)}
    )


def rotation(subject: Subject, stage: RotationSettings) -> Iterator[Draft]:
    turn = phase_turn(subject.ratings)

    def reversed_set(positive: float, negative: float) -> Draft:
        return {
            f"V{p}": volts((positive * turn**n + negative / turn**n) / math.sqrt(3))
            for n, p in enumerate("ABC")
        }

    healthy = 1.1 * stage.inhibit_voltage + stage.pickup
    for share, expect in (
        (1.02, "no pickup"),
        (0.98, subject.operates(stage.delay + 1.1 * subject.cycle, "8 ms")),
    ):
        states = [(stage.delay + 0.2, reversed_set(share * stage.pickup, healthy))]
        yield subject.shot(f"positive sequence at {share:.0%} of pickup", states, expect)
    yield subject.shot(
        "low voltage", [(stage.delay + 0.2, reversed_set(0, 0.98 * stage.inhibit_voltage))], "no pickup"
    )


def vector_shift(subject: Subject, stage: VectorShiftSettings) -> Iterator[Draft]:
    for share, expect in ((0.97, "no pickup"), (1.03, stage.action), (-1.03, stage.action)):
        turned = {"V": volts(cmath.rect(subject.rated_voltage, math.radians(share * stage.pickup)))}
        yield subject.shot(
            f"jump of {share * stage.pickup:.3g} deg", [(0.3, subject.healthy), (0.2, turned)], expect
        )


def differential(subject: Subject, stage: MachineDifferentialSettings) -> Iterator[Draft]:
    base = subject.ratings.inputs.ct.primary if subject.ratings.inputs.ct else 1.0
    points = bias_points(
        lambda through, i_d: max(stage.pickup / base, stage.slope * (through + i_d / 2)), (0, 3, 6)
    )
    yield subject.test("through currents", "stability", base=subject.healthy, currents=["1 pu", "8 pu"])
    yield subject.test(
        "characteristic", "characteristic", base=subject.healthy, points=points, tolerance="1 %"
    )
    point = {
        "differential": per_unit(3 * stage.pickup / base),
        "time": seconds(stage.delay + 0.45 * subject.cycle),
    }
    keys = {"points": [point], "output": stage.action, "tolerance": seconds(0.4 * subject.cycle)}
    yield subject.test("operate time", "differential-time", base=subject.healthy, **keys)
