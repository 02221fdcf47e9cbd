"""Commissioning tests of 81U, 81O, 81R and 78."""

import math
from collections.abc import Iterator
from dataclasses import replace

from firmware_models.elements.voltage.frequency import FrequencyRateSettings, FrequencySettings
from firmware_models.elements.voltage.vector_shift import VectorShiftSettings
from firmware_models.measurement.tracking.state import HIGHEST
from testbench.commissioning.drafting import (
    LOOK,
    Stimulus,
    Subject,
    Writer,
    either_side,
    from_cold,
    on_if,
    step,
)
from testbench.commissioning.values import Draft, Timed, hertz, seconds, turned, volts

_LOCK = 0.5  # seconds for a cold relay to lock on to a frequency
_RATE_SHOWS = 0.3  # seconds: the frequency lags by about 3 cycles, and df/dt spans 4 more
_LOWEST = 0.4  # of the nominal frequency


def _live(subject: Subject, inhibit_voltage: float) -> Draft:
    return {"V": volts(subject.voltage_above(inhibit_voltage))}


def _frequency_stimuli(subject: Subject, stage: FrequencySettings) -> Iterator[Stimulus]:
    live = _live(subject, stage.inhibit_voltage)
    for beyond in (0.5, 0.05):
        fault = live | {"frequency": hertz(stage.pickup + stage.sign * beyond)}
        yield Stimulus([(0.2, live)], fault, 1.02 * stage.delay + _LOCK, live, _LOCK, _LOCK)


def _frequency_tests(subject: Subject, stage: FrequencySettings) -> Iterator[Draft]:
    dropout, beyond = stage.dropout_frequency(subject.ratings.relay.frequency), stage.sign * 0.05
    ramp = {
        "base": _live(subject, stage.inhibit_voltage),
        "vary": "frequency",
        "start": hertz(dropout - beyond),
        "end": hertz(stage.pickup + beyond),
        "duration": seconds(round(20 * abs(stage.pickup - dropout) + 2, 1)),
        "pickup": hertz(stage.pickup),
        "dropout": hertz(dropout),
    }
    yield subject.test("pickup and dropout", "ramp", "pickup hysteresis", **ramp, tolerance="0.01 Hz")
    yield from subject.delays(stage.delay)
    steps = either_side(
        "voltage", lambda size: {"V": volts(size)}, stage.inhibit_voltage, 0.02, duration=_LOCK
    )
    yield subject.steps(
        "inhibited at low voltage", "inhibit_voltage", steps, {"frequency": hertz(stage.pickup + beyond)}
    )


def _sweep(subject: Subject, live: Draft, rates: list[tuple[float, float]]) -> Timed:
    """A steady state, and then each rate for its duration: about nominal, as far as tracking allows. Else empty."""
    nominal, swing = subject.ratings.relay.frequency, sum(rate * duration for duration, rate in rates)
    top = min(nominal + abs(swing) / 2, 0.95 * HIGHEST * nominal)
    frequency = top - max(swing, 0.0)
    states = [(1.0, live | {"frequency": hertz(frequency)})]
    for duration, rate in rates:
        start, frequency = frequency, frequency + rate * duration
        states.append((duration, live | {"frequency": hertz(start), "to": {"frequency": hertz(frequency)}}))
    return states if top - abs(swing) >= _LOWEST * nominal else []


def _rate_stimuli(subject: Subject, stage: FrequencyRateSettings) -> Iterator[Stimulus]:
    live, time = _live(subject, stage.inhibit_voltage), round(1.02 * stage.delay + _RATE_SHOWS + LOOK, 3)
    rate = (1.1 if stage.direction == "rising" else -1.1) * stage.pickup
    for lasts, operates_in in ((time, time), (_RATE_SHOWS + LOOK, math.inf)):
        if states := _sweep(subject, live, [(lasts, rate)]):
            fault = states[-1][1]
            yield Stimulus(
                states[:1], fault, operates_in, live | fault["to"], _LOCK, lasts, needs_before=True
            )
            return


def _rate_tests(subject: Subject, stage: FrequencyRateSettings) -> Iterator[Draft]:
    live, pickup = _live(subject, stage.inhibit_voltage), stage.pickup
    ripple = 0.005 if subject.ratings.relay.samples_per_cycle >= 16 else 0.012  # Hz/s
    sign, margin = 1 if stage.direction == "rising" else -1, max(0.03, ripple / pickup)

    def ramp(name: str, rate: float, picks_up: bool, voltage: Draft = live) -> list[Draft]:
        return from_cold(_sweep(subject, voltage, [(_RATE_SHOWS + LOOK, rate)]), name, pickup=on_if(picks_up))

    steps = []
    for way, name in ((1, "rising"), (-1, "falling")):
        counts = stage.direction in ("both", name)
        for share in (1 - margin, 1 + margin) if counts else (2,):
            steps += ramp(f"{name} at {100 * share:.4g} %", way * share * pickup, counts and share > 1)
    yield subject.steps("pickup and direction", "pickup direction", steps)
    if next(_rate_stimuli(subject, stage)).time < math.inf:
        yield from subject.delays(stage.delay)
    shares = (1.2, stage.dropout * (1 + 1.5 * margin), stage.dropout * (1 - 1.5 * margin))
    first, *ramps = _sweep(subject, live, [(_RATE_SHOWS, sign * share * pickup) for share in shares])
    named = zip(
        ("beyond pickup", "just short of dropout", "just past dropout"),
        ramps,
        ("on", "on", "off"),
        strict=True,
    )
    steps = [step(name, state, duration, pickup=reading) for name, (duration, state), reading in named]
    yield subject.steps("dropout", "dropout", [step("", first[1], first[0]), *steps])
    steps = []
    for share in (0.98, 1.02):
        voltage = {"V": volts(share * stage.inhibit_voltage)}
        steps += ramp(f"voltage at {100 * share:g} %", 1.2 * sign * pickup, share > 1, voltage)
    yield subject.steps("inhibited at low voltage", "inhibit_voltage", steps)


def _jump(voltage: float, degrees: float) -> Timed:
    return [(0.3, {"V": volts(voltage)}), (0.2, {"V": volts(voltage * turned(degrees))})]


def _shift_stimuli(subject: Subject, stage: VectorShiftSettings) -> Iterator[Stimulus]:
    before, (time, fault) = _jump(subject.voltage_above(stage.inhibit_voltage), 1.3 * stage.pickup)
    yield Stimulus([before], fault, time, fault, shows_in=time, needs_before=True, is_pulse=True)


def _shift_detours(subject: Subject, stage: VectorShiftSettings) -> Iterator[Stimulus]:
    """At a higher frequency, which lowers the flux."""
    fast = {"frequency": hertz(1.3 * subject.ratings.relay.frequency)}
    for one in _shift_stimuli(subject, stage):
        fault = one.fault | fast
        yield replace(one, before=[(2 * _LOCK, one.before[0][1] | fast)], fault=fault, after=fault)


def _shift_tests(subject: Subject, stage: VectorShiftSettings) -> Iterator[Draft]:
    def jump(name: str, voltage: float, degrees: float, operates: bool) -> list[Draft]:
        return from_cold(_jump(voltage, degrees), name, pickup="seen" if operates else "never")

    live, steps = subject.voltage_above(stage.inhibit_voltage), []
    for share in (0.97, 1.03, -0.97, -1.03):
        steps += jump(f"jump of {share * stage.pickup:.3g} deg", live, share * stage.pickup, abs(share) > 1)
    yield subject.steps("pickup", "pickup", steps)
    # While a jump passes through the window, the voltage reads lower by up to this share.
    dip, steps = 1.1 * math.radians(stage.pickup) / math.tau + 0.02, []
    for share in (0.98, 1 + dip):
        name = f"voltage at {100 * share:.3g} %"
        steps += jump(name, share * stage.inhibit_voltage, 1.1 * stage.pickup, share > 1)
    yield subject.steps("inhibited at low voltage", "inhibit_voltage", steps)


FREQUENCY = Writer(_frequency_tests, _frequency_stimuli)
FREQUENCY_RATE = Writer(_rate_tests, _rate_stimuli)
VECTOR_SHIFT = Writer(_shift_tests, _shift_stimuli, _shift_detours)
