"""Commissioning tests of 27, 59, 59N, 27D, 27R, 47 and 24."""

import math
from collections.abc import Iterator

from firmware_models.elements.voltage.levels import (
    OvervoltageSettings,
    ResidualVoltageSettings,
    UndervoltageSettings,
)
from firmware_models.elements.voltage.overfluxing import OverfluxingSettings
from firmware_models.elements.voltage.supply import RotationSettings, SupplyUndervoltageSettings
from firmware_models.measurement.signals import PHASE_PAIRS, PHASES
from testbench.commissioning.drafting import (
    LOOK,
    REST,
    Stimulus,
    Subject,
    Writer,
    check,
    either_side,
    hysteresis,
    simple_stimulus,
)
from testbench.commissioning.values import (
    Draft,
    hertz,
    one_line_voltage,
    phase_voltages,
    ramped,
    sequences,
    volts,
)

PhaseVoltage = UndervoltageSettings | OvervoltageSettings
ROOT_3 = math.sqrt(3)


def _balanced(line_voltage: float) -> Draft:
    return {"V": volts(line_voltage)}


def _to_line(stage: PhaseVoltage) -> float:
    return ROOT_3 if stage.measurement == "phase-to-neutral" else 1.0


def _one_beyond(subject: Subject, stage: PhaseVoltage, phase: int, odd: float, others: float) -> Draft:
    if stage.measurement == "phase-to-phase":
        return one_line_voltage(subject.ratings, phase, odd, others)
    unit = sequences(subject.ratings, 1)
    return phase_voltages([(odd if n == phase else others) * unit[n] for n in range(3)])


def _phase_stimuli(subject: Subject, stage: PhaseVoltage) -> Iterator[Stimulus]:
    under, dead_bus = stage.function == "27", getattr(stage, "dead_bus", None) or 0.0
    calm = stage.pickup * stage.dropout * (1.04 if under else 0.96)
    rest = _balanced(calm * _to_line(stage))
    for share in (0.8, 0.96, 0.3) if under else (1.1, 1.04, 1.5):
        if share * stage.pickup > 1.03 * dead_bus:
            yield simple_stimulus(rest, _balanced(share * stage.pickup * _to_line(stage)), stage.delay)
    if under and stage.phases == "any":
        calm = max(calm, 1.04 * dead_bus)
        fault = _one_beyond(subject, stage, 0, 0.8 * stage.pickup, calm)
        yield simple_stimulus(_balanced(calm * _to_line(stage)), fault, stage.delay)


def _phase_detours(subject: Subject, stage: PhaseVoltage) -> Iterator[Stimulus]:
    """Just above a dead bus. A voltage that rises from there keeps 27 picked up as far as its dropout."""
    dead_bus, dropout = getattr(stage, "dead_bus", None) or math.inf, stage.pickup * stage.dropout
    if dropout > 1.004 * dead_bus:
        sizes = (0.9 * min(dead_bus, stage.pickup), math.sqrt(dead_bus * dropout), 1.04 * dropout)
        low, fault, rest = (_balanced(size * _to_line(stage)) for size in sizes)
        yield Stimulus(
            [(REST, low), (REST, ramped(low, fault))],
            fault,
            1.02 * stage.delay + LOOK,
            rest,
            needs_before=True,
        )


def _phase_tests(subject: Subject, stage: PhaseVoltage) -> Iterator[Draft]:
    under, to_line, dead_bus = (
        stage.function == "27",
        _to_line(stage),
        getattr(stage, "dead_bus", None) or 0.0,
    )
    pickup, toward = stage.pickup * to_line, -1 if under else 1
    yield from subject.delays(stage.delay)
    if dead_bus > 0.95 * stage.pickup:
        return
    yield from subject.ramps("V", pickup, pickup * stage.dropout, {}, under=under)
    beyond, calm = stage.pickup * (1 + 0.02 * toward), stage.pickup * (1 - 0.02 * toward)
    names = PHASES if stage.measurement == "phase-to-neutral" else PHASE_PAIRS
    steps = [
        check(
            f"{name} alone beyond pickup", _one_beyond(subject, stage, n, beyond, calm), stage.phases == "any"
        )
        for n, name in enumerate(names)
    ]
    yield subject.steps("each phase", "phases", steps)
    # A shift of the neutral raises all three phases, and leaves the voltages between them as they are.
    shifted = phase_voltages(sequences(subject.ratings, 0.97 * pickup / ROOT_3, zero=2.2 * pickup / ROOT_3))
    picks_up = (stage.measurement == "phase-to-phase") == under
    yield subject.steps("quantity measured", "measurement", [check("neutral shifted", shifted, picks_up)])
    if dead_bus:
        yield subject.steps(
            "dead bus", "dead_bus", either_side("voltage", _balanced, dead_bus * to_line, 0.02)
        )
    elif under:
        yield subject.steps("dead bus", "dead_bus", [check("no voltage", _balanced(0), True)])


def displaced(subject: Subject, residual: complex) -> Draft:
    """A residual voltage, with healthy voltages between the phases."""
    if subject.ratings.inputs.measures_vn:
        return subject.healthy | {"VN": volts(residual)}
    return phase_voltages(sequences(subject.ratings, subject.voltage_above(0) / ROOT_3, zero=residual / 3))


def _residual_stimuli(subject: Subject, stage: ResidualVoltageSettings) -> Iterator[Stimulus]:
    for share in (1.5, 1.05):
        yield simple_stimulus(subject.healthy, displaced(subject, share * stage.pickup), stage.delay)


def _residual_tests(subject: Subject, stage: ResidualVoltageSettings) -> Iterator[Draft]:
    vary, base = ("VN", subject.healthy) if subject.ratings.inputs.measures_vn else ("VA", {})
    yield from subject.ramps(vary, stage.pickup, stage.pickup * stage.dropout, base)
    yield from subject.delays(stage.delay)
    steps = either_side("residual", lambda size: displaced(subject, size), stage.pickup, 0.02)
    yield subject.steps("neutral shifted", "pickup", steps)
    if subject.ratings.inputs.vt and subject.ratings.inputs.vt_connection != "phase-to-phase":
        is_summed = not subject.ratings.inputs.measures_vn
        state = {"VB": volts(1.05 * stage.pickup)} | ({} if is_summed else {"VN": volts(0)})
        yield subject.steps("quantity measured", "", [check("phase B alone", state, is_summed)])


def _supply_stimuli(subject: Subject, stage: SupplyUndervoltageSettings) -> Iterator[Stimulus]:
    for share in (0.7, 0.96):
        rest = _balanced(1.04 * stage.pickup * stage.dropout)
        yield simple_stimulus(rest, _balanced(share * stage.pickup), stage.delay)


def _supply_tests(subject: Subject, stage: SupplyUndervoltageSettings) -> Iterator[Draft]:
    ratings, pickup, is_remanent = subject.ratings, stage.pickup, stage.function == "27R"
    yield from subject.ramps("V", pickup, pickup * stage.dropout, {}, under=True)
    yield from subject.delays(stage.delay)
    steps = [
        check(
            f"{name} alone low",
            one_line_voltage(ratings, n, 0.95 * pickup, 1.2 * pickup),
            is_remanent and n == 0,
        )
        for n, name in enumerate(PHASE_PAIRS)
    ]
    steps.append(check("reversed rotation", _rotating(subject, 0, 1.2 * pickup), not is_remanent))
    yield subject.steps("quantity measured", "", [*steps, check("no voltage", _balanced(0), True)])


def _rotating(subject: Subject, positive: float, negative: float) -> Draft:
    return phase_voltages(sequences(subject.ratings, positive / ROOT_3, negative / ROOT_3))


def _rotation_stimuli(subject: Subject, stage: RotationSettings) -> Iterator[Stimulus]:
    voltage = subject.voltage_above(stage.inhibit_voltage)
    rest = _balanced(max(voltage, 1.1 * stage.pickup * stage.dropout))
    yield simple_stimulus(rest, _rotating(subject, 0, voltage), stage.delay)


def _rotation_tests(subject: Subject, stage: RotationSettings) -> Iterator[Draft]:
    dropout = stage.pickup * stage.dropout

    def mixed(positive: float) -> Draft:
        return _rotating(subject, positive, 1.1 * (stage.inhibit_voltage + dropout))

    yield subject.steps(
        "pickup", "pickup", either_side("positive sequence", mixed, stage.pickup, 0.02, under=True)
    )
    yield subject.steps(
        "dropout", "dropout", hysteresis(mixed, 0.9 * stage.pickup, 0.98 * dropout, 1.02 * dropout)
    )
    yield from subject.delays(stage.delay)
    steps = either_side("voltage", lambda size: _rotating(subject, 0, size), stage.inhibit_voltage, 0.02)
    yield subject.steps("inhibited at low voltage", "inhibit_voltage", steps)


def _overfluxing_stimuli(subject: Subject, stage: OverfluxingSettings) -> Iterator[Stimulus]:
    pickup = stage.pickup * stage.rating(subject.ratings)
    for multiple in (1.4, 1.1, 1.04):
        rest = _balanced(0.95 * pickup * stage.dropout)
        yield simple_stimulus(rest, _balanced(multiple * pickup), stage.timing().time(multiple))


def _overfluxing_tests(subject: Subject, stage: OverfluxingSettings) -> Iterator[Draft]:
    pickup, nominal = stage.pickup * stage.rating(subject.ratings), subject.ratings.relay.frequency
    yield from subject.ramps("V", pickup, pickup * stage.dropout, {}, keys="pickup dropout rated_voltage")
    if stage.k:
        points = [(volts(m * pickup), 0.8 + 0.18 * stage.k / (m - 1) ** 2) for m in (1.2, 1.4)]
        yield subject.curve("time curve", "k", "V", points, _balanced(0.9 * pickup), tolerance="2 % or 25 ms")
    else:
        yield from subject.delays(stage.delay or 0.0)

    def slow(size: float) -> Draft:
        return _balanced(size) | {"frequency": hertz(0.95 * nominal)}

    steps = [
        check("95 % of the frequency", slow(0.93 * pickup), False, 0.5),
        check("the same, at more voltage", slow(0.97 * pickup), True, 0.5),
        check(
            "BC alone beyond pickup", one_line_voltage(subject.ratings, 1, 1.02 * pickup, 0.9 * pickup), True
        ),
    ]
    yield subject.steps("quantity measured", "", steps)


PHASE_VOLTAGE = Writer(_phase_tests, _phase_stimuli, _phase_detours)
RESIDUAL_VOLTAGE = Writer(_residual_tests, _residual_stimuli)
SUPPLY = Writer(_supply_tests, _supply_stimuli)
ROTATION = Writer(_rotation_tests, _rotation_stimuli)
OVERFLUXING = Writer(_overfluxing_tests, _overfluxing_stimuli)
