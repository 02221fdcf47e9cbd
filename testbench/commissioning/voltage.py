"""Commissioning tests of the voltage and frequency functions."""

import math
from collections.abc import Iterator

from firmware_models.elements.voltage.frequency import FrequencyRateSettings, FrequencySettings
from firmware_models.elements.voltage.levels import (
    OvervoltageSettings,
    ResidualVoltageSettings,
    UndervoltageSettings,
)
from firmware_models.elements.voltage.overfluxing import OverfluxingSettings
from firmware_models.settings.units import Kind
from testbench.commissioning.drafting import Draft, Subject, volts


def _hertz(value: float) -> str:
    return f"{value:.4f}".rstrip("0").rstrip(".") + " Hz"


def phase_voltage(subject: Subject, stage: UndervoltageSettings | OvervoltageSettings) -> Iterator[Draft]:
    to_line = math.sqrt(3) if stage.measurement == "phase-to-neutral" else 1.0
    pickup, under = stage.pickup * to_line, isinstance(stage, UndervoltageSettings)
    dead_bus = (getattr(stage, "dead_bus", None) or 0.0) * to_line
    rest = {"V": volts(pickup * stage.dropout * (1.1 if under else 0.9))}
    yield subject.ramp("V", Kind.VOLTAGE, pickup, pickup * stage.dropout, {})
    yield subject.delay(
        "V", volts(max(0.8 * pickup, (pickup + dead_bus) / 2) if under else 1.1 * pickup), stage.delay, rest
    )
    if dead_bus:
        yield subject.shot(
            "dead bus", [(stage.delay + 0.3, {"V": volts(0.9 * dead_bus)})], f"no {stage.action}"
        )


def residual_voltage(subject: Subject, stage: ResidualVoltageSettings) -> Iterator[Draft]:
    vary = "VN" if subject.ratings.inputs.measures_vn else "VA"
    yield subject.ramp(vary, Kind.VOLTAGE, stage.pickup, stage.pickup * stage.dropout, {})
    yield subject.delay(vary, volts(1.5 * stage.pickup), stage.delay, {})


def frequency(subject: Subject, stage: FrequencySettings) -> Iterator[Draft]:
    dropout, beyond = stage.dropout_frequency(subject.ratings.relay.frequency), stage.sign * 0.1
    yield subject.test(
        "pickup and dropout",
        "ramp",
        base=subject.healthy,
        vary="frequency",
        start=_hertz(dropout - beyond),
        end=_hertz(stage.pickup + beyond),
        duration=f"{20 * stage.hysteresis + 4:g} s",
        pickup=_hertz(stage.pickup),
        dropout=_hertz(dropout),
        tolerance="0.01 Hz",
    )
    yield subject.delay("frequency", _hertz(stage.pickup + 5 * beyond), stage.delay)
    low = {"V": volts(0.9 * stage.inhibit_voltage), "frequency": _hertz(stage.pickup + 5 * beyond)}
    yield subject.shot("inhibited at low voltage", [(stage.delay + 0.5, low)], "no pickup")


def frequency_rate(subject: Subject, stage: FrequencyRateSettings) -> Iterator[Draft]:
    nominal, sign, lasting = (
        subject.ratings.relay.frequency,
        1 if stage.direction == "rising" else -1,
        stage.delay + 0.4,
    )
    # The estimate lags by about 3 cycles, and df/dt spans 4 more.
    margin = max(0.03, 0.015 / stage.pickup)
    for share, expect in (
        (1 - margin, "no pickup"),
        (1 + margin, subject.operates(stage.delay + 6.7 * subject.cycle, "25 ms")),
    ):
        swing = sign * share * stage.pickup * lasting / 2
        before = subject.healthy | {"frequency": _hertz(nominal - swing)}
        ramp = before | {"to": {"frequency": _hertz(nominal + swing)}}
        yield subject.shot(f"ramp at {share:.0%} of pickup", [(1.0, before), (lasting, ramp)], expect)


def overfluxing(subject: Subject, stage: OverfluxingSettings) -> Iterator[Draft]:
    pickup = stage.pickup * stage.rating(subject.ratings)
    rest = {"V": volts(0.9 * pickup)}
    yield subject.ramp("V", Kind.VOLTAGE, pickup, pickup * stage.dropout, {})
    if stage.k:
        points = [(volts(m * pickup), 0.8 + 0.18 * stage.k / (m - 1) ** 2) for m in (1.2, 1.4)]
        yield subject.curve("V", points, rest, tolerance="2 % or 25 ms")
    else:
        yield subject.delay("V", volts(1.1 * pickup), stage.delay or 0.0, rest)
