"""How near each function is to picking up in a steady state, and how soon it could operate, from its equations.

The writer of a plan needs this for the stages beside the one under test: those that block it, or that it follows.
Where a function has no steady answer, the bounds are wide.
"""

import cmath
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from firmware_models.elements.current.inverse_time import InverseTimeSettings
from firmware_models.elements.restricted_earth_fault.zone import zone_of
from firmware_models.elements.thermal.replica import STOPPED
from firmware_models.measurement import signals
from firmware_models.settings.ratings import Ratings, suffix
from firmware_models.stage import StageSettings
from relaysim.injection.generator import Harmonic
from relaysim.injection.phases import phase_turn
from testbench import equations
from testbench.commissioning.prediction import impedance, polarising, supervision

_ANGLE_DOUBT = 3.0  # degrees
CURRENT_DOUBT, _VOLTAGE_DOUBT = 0.08, 0.015  # a current overshoots when it steps


@dataclass(frozen=True)
class Moment:
    """One instant of an injection."""

    ratings: Ratings
    phasors: Mapping[Harmonic, complex]
    frequency: float
    inputs: Mapping[str, float]
    rate: float = 0.0
    """Of the frequency, in Hz/s."""
    is_disturbed: bool = False
    """The voltage or the frequency has just stepped, or the currents have an offset."""
    earlier: "Moment | None" = None
    """The end of the state before, or for a later instant of a ramp, its start."""
    is_ramping: bool = False

    def of(self, signal: signals.Signal, order: int = 1) -> list[complex]:
        return [
            sum(self.phasors.get((name, order), 0j) * w for name, w in column) for column in signal.columns
        ]

    def currents(self, winding: int) -> list[complex]:
        return self.of(signals.phase_currents(self.ratings.inputs, winding))

    def three(self, stage: Any) -> impedance.Three:
        to_earth = getattr(stage, "loops", "phase") != "phase"
        voltages = (signals.phase_voltages if to_earth else signals.star_voltages)(self.ratings.inputs)
        return impedance.Three(
            self.ratings, self.of(voltages), self.currents(stage.winding), self.is_disturbed
        )

    @property
    def line_voltages(self) -> list[complex]:
        return self.of(signals.line_voltages(self.ratings.inputs))

    def sequence(self, three: list[complex], sign: int) -> float:
        return abs(sum(x / phase_turn(self.ratings) ** (sign * n) for n, x in enumerate(three))) / 3

    def distortion(self, signal: signals.Signal) -> float:
        return sum(_most(self.of(signal, order)) for order in {order for _, order in self.phasors} - {1})


class Outlook(NamedTuple):
    """The least and the most that a stage may measure, as multiples of its pickup."""

    least: float
    most: float

    @classmethod
    def near(cls, multiple: float, doubt: float = CURRENT_DOUBT) -> "Outlook":
        return cls(multiple * (1 - doubt), multiple * (1 + doubt))

    def where(self, surely: bool, possibly: bool = True) -> "Outlook":
        """With a further condition."""
        return Outlook(self.least if surely else 0.0, self.most if possibly else 0.0)

    def above(self, value: float, limit: float) -> "Outlook":
        return self.where(value > limit * (1 + _VOLTAGE_DOUBT), value > limit * (1 - _VOLTAGE_DOUBT))


def _most(phasors: list[complex]) -> float:
    return max(map(abs, phasors))


def _least(phasors: list[complex]) -> float:
    return min(map(abs, phasors))


def _under(pickup: float, value: float, doubt: float = _VOLTAGE_DOUBT) -> Outlook:
    return Outlook.near(pickup / max(value, 1e-9), doubt)


def _timed(stage: Any, amperes: float) -> Outlook:
    return Outlook.near(amperes / (stage.pickup * stage.timing().start))


def _overcurrent(stage: Any, now: Moment) -> Outlook:
    signal = stage.signal(now.ratings.inputs)
    size, distortion = _most(now.of(signal)), now.distortion(signal)
    is_plain = stage.measurement == "fundamental"
    most = size if is_plain else (size + distortion) * (2 if now.is_disturbed else 1)
    return _timed(stage, most).where(not distortion and most == size)


def _restrained(stage: Any, now: Moment) -> Outlook:
    factor = equations.voltage_restraint(_least(now.line_voltages) / _rated_voltage(now))
    return _timed(stage, _most(now.currents(stage.winding)) / factor)


def _rated_voltage(now: Moment) -> float:
    return now.ratings.inputs.vt.primary if now.ratings.inputs.vt else 1.0


def _directional(stage: Any, now: Moment) -> Outlook:
    outlooks = []
    for current, voltage in polarising.pairs(stage, now):
        axis = voltage * cmath.rect(1 if stage.direction == "forward" else -1, math.radians(stage.angle))
        angle = abs(cmath.phase(current * axis.conjugate()))
        size = abs(
            current * math.cos(angle) if getattr(stage, "measurement", "") == "projection" else current
        )
        inside = stage.sector - math.degrees(angle)
        outlook = _timed(stage, size).where(inside > _ANGLE_DOUBT, inside > -_ANGLE_DOUBT)
        outlooks.append(outlook.above(abs(voltage), stage.least_voltage))
        if now.is_disturbed and stage.function == "67":  # it may remember a voltage
            outlooks.append(_timed(stage, size).where(False))
    return Outlook(*map(max, zip(*outlooks, strict=True)))


def _phase_voltage(stage: Any, now: Moment) -> Outlook:
    measured = signals.phase_voltages if stage.measurement == "phase-to-neutral" else signals.line_voltages
    three = now.of(measured(now.ratings.inputs))
    if stage.function == "59":
        return Outlook.near(
            (_most if stage.phases == "any" else _least)(three) / stage.pickup, _VOLTAGE_DOUBT
        )
    outlook = _under(stage.pickup, (_least if stage.phases == "any" else _most)(three))
    return outlook.above(_most(three), stage.dead_bus) if stage.dead_bus else outlook


def _frequency(stage: Any, now: Moment) -> Outlook:
    nominal = now.ratings.relay.frequency
    if stage.function == "81R":
        rate = {"both": abs(now.rate), "rising": now.rate, "falling": -now.rate}[stage.direction]
        outlook = Outlook(0.0, math.inf if now.is_disturbed else 1.1 * rate / stage.pickup)
    else:
        outlook = Outlook.near(max((now.frequency - nominal) / (stage.pickup - nominal), 0.0), 0.02)
    return outlook.above(_least(now.line_voltages), stage.inhibit_voltage)


def _overfluxing(stage: Any, now: Moment) -> Outlook:
    flux = _most(now.line_voltages) / stage.rating(now.ratings) * now.ratings.relay.frequency / now.frequency
    return Outlook.near(flux / stage.pickup, _VOLTAGE_DOUBT)


def _power(stage: Any, now: Moment) -> Outlook:
    pairs = zip(now.of(signals.star_voltages(now.ratings.inputs)), now.currents(stage.winding), strict=True)
    power = sum(voltage * current.conjugate() for voltage, current in pairs) / stage.pickup
    along, doubt = (power * complex(stage.axis).conjugate()).real, 0.02 * abs(power)
    return Outlook(0.95 * along - doubt, 1.05 * along + doubt)


def _undercurrent(stage: Any, now: Moment) -> Outlook:
    highest = _most(now.currents(stage.winding))
    least, most = _under(stage.pickup, highest, CURRENT_DOUBT)
    # A current that rises from nothing picks it up on the way, and must pass the dropout.
    return Outlook(least, most * stage.dropout).above(highest, STOPPED * stage.base_current)


def heating_current(stage: Any, now: Moment) -> float:
    signal = signals.phase_currents(now.ratings.inputs, stage.winding)
    negative = getattr(stage, "negative_sequence_factor", 0.0) * now.sequence(now.of(signal), -1) ** 2
    return math.sqrt((_most(now.of(signal)) + now.distortion(signal)) ** 2 + negative)


def _replica(stage: Any, now: Moment) -> Outlook:
    outlook = Outlook.near(heating_current(stage, now) / (stage.base_current * math.sqrt(stage.trip)))
    # While a step passes through the window, it looks unbalanced.
    most = outlook.most * math.sqrt(1 + stage.negative_sequence_factor / 10)
    return Outlook(outlook.least, math.inf if stage.initial >= 0.98 * stage.trip else most)


def _hot_spot(stage: Any, now: Moment) -> Outlook:
    model, level = equations.HotSpotModel.of(stage, now.ratings), stage.trip or stage.alarm
    if model.temperature(0.0, 0.0) >= level - 1 or now.inputs.keys() & set(stage.slow_inputs()):
        return Outlook(0.0, math.inf)
    return Outlook.near(heating_current(stage, now) / model.rated_current / model.steady_load(level))


def _biased(stage: Any, now: Moment) -> Outlook:
    """A steady sine operates unless harmonics hold it."""
    ratings = now.ratings
    if stage.function == "87T":
        multiple = equations.transformer_multiple(stage, ratings, now.currents)
    elif stage.function == "64REF":
        zone, base = zone_of(ratings, stage.winding), ratings.bases(stage.winding).rated_current or 1.0
        if stage.principle == "three-end":
            ends = zip(*map(now.currents, (1, 2, 3)), strict=True)
            multiple = max(equations.three_end_multiple(stage, base, three) for three in ends)
        else:
            phases = [current / base for end in zone.ends for current in now.currents(end)]
            neutral = now.phasors.get((f"IN{suffix(zone.neutral)}", 1), 0j) / base
            multiple = abs(sum(phases) + neutral) / equations.ref_threshold(stage, base, phases, neutral)
            needs_neutral = stage.principle == "highest-phase" and len(zone.ends) == 1
            return Outlook.near(multiple).where(not any(phases), not needs_neutral or neutral != 0)
    else:
        multiple = max(
            equations.machine_multiple(stage, ends) for ends in zip(*map(now.currents, (1, 2)), strict=True)
        )
    return Outlook.near(multiple).where(all(order == 1 for _, order in now.phasors))


def _high_impedance(stage: Any, now: Moment) -> Outlook:
    name = f"IN{suffix(stage.winding)}"
    secondary = abs(now.phasors.get((name, 1), 0j)) / now.ratings.inputs.analog()[name].turns
    return Outlook.near(secondary * stage.resistor / stage.voltage)


def _slow_input(stage: Any, now: Moment) -> Outlook:
    """A temperature stage with only an alarm level never picks up."""
    level = getattr(stage, "trip", 0.5) or math.inf
    return Outlook.near(2.0 * (now.inputs.get(stage.input, -math.inf) >= level))


_OUTLOOKS: dict[str, Callable[[Any, Moment], Outlook]] = {
    **dict.fromkeys(("50", "51", "50N", "51N", "50G", "51G"), _overcurrent),
    "51V": _restrained,
    **dict.fromkeys(("67", "67N"), _directional),
    "67NI": lambda stage, now: Outlook(*polarising.pulses(stage, now)),
    "46": lambda stage, now: _timed(stage, now.sequence(now.currents(stage.winding), -1)),
    **dict.fromkeys(("27", "59"), _phase_voltage),
    "59N": lambda stage, now: Outlook.near(
        _most(now.of(signals.residual_voltage(now.ratings.inputs))) / stage.pickup, _VOLTAGE_DOUBT
    ),
    "27D": lambda stage, now: _under(stage.pickup, now.sequence(now.line_voltages, 1)),
    "27R": lambda stage, now: _under(stage.pickup, abs(now.line_voltages[0])),
    "47": lambda stage, now: _under(stage.pickup, now.sequence(now.line_voltages, 1)).above(
        _least(now.line_voltages), stage.inhibit_voltage
    ),
    "78": lambda stage, now: Outlook(0.0, 2.0 * now.is_disturbed).above(
        _least(now.line_voltages), stage.inhibit_voltage
    ),
    **dict.fromkeys(("81U", "81O", "81R"), _frequency),
    "24": _overfluxing,
    **dict.fromkeys(("32P", "32Q"), _power),
    "40": lambda stage, now: (
        _power(stage, now) if stage.pickup else Outlook(*impedance.field_loss(stage, now.three(stage)))
    ),
    "21": lambda stage, now: Outlook(*impedance.zone(stage, now.three(stage))),
    "21B": lambda stage, now: Outlook(*impedance.under_impedance(stage, now.three(stage))),
    "21PSB": lambda stage, now: Outlook(*impedance.swing_block(stage, now.three(stage), now.is_ramping)),
    "78PS": lambda stage, now: Outlook(*impedance.pole_slip(stage, now.three(stage))),
    "37": _undercurrent,
    **dict.fromkeys(
        ("48", "51LR"),
        lambda stage, now: Outlook.near(_most(now.currents(stage.winding)) / stage.pickup).where(False),
    ),
    "60": lambda stage, now: Outlook(0.0, 2.0 * supervision.may_lose_a_current(stage, now)),
    "60FL": lambda stage, now: Outlook(2.0, 2.0).where(*supervision.lost_voltage(stage, now)),
    "49": _replica,
    "49HS": _hot_spot,
    **dict.fromkeys(("87T", "87M", "87G"), _biased),
    "64REF": lambda stage, now: (_high_impedance if stage.resistor else _biased)(stage, now),
    "87B": _high_impedance,
    **dict.fromkeys(("38", "49T", "63", "26", "71"), _slow_input),
}


def outlook(stage: StageSettings, now: Moment) -> Outlook:
    """For a function that measures. Those that count or follow depend on what went before."""
    return _OUTLOOKS[stage.function](stage, now)


def holding_multiple(stage: Any, nominal: float) -> float:
    """The multiple of its pickup, as an outlook has it, down to which a stage stays picked up."""
    if stage.function in ("81U", "81O"):
        return float((stage.dropout_frequency(nominal) - nominal) / (stage.pickup - nominal))
    dropout = float(getattr(stage, "dropout", 0.8))
    return 1.0 if stage.function == "37" else min(dropout, 1 / dropout)  # the outlook of 37 allows for it


def soonest(stage: Any, now: Moment) -> float:
    """The least time in which a cold stage could operate, were this moment to last."""
    most = outlook(stage, now).most
    if most <= 1 or getattr(stage, "trip", True) is None:
        return math.inf
    if most == math.inf and stage.function in ("49", "49HS"):
        return 0.0
    if isinstance(stage, InverseTimeSettings) or stage.function == "24":
        timing = stage.timing()
        return float(timing.time(most * timing.start))
    if stage.function == "49":
        return equations.replica_time(stage, most**2 * stage.trip, stage.initial, stage.trip)
    if stage.function == "49HS":
        model = equations.HotSpotModel.of(stage, now.ratings)
        return model.time_to(stage.trip, most * model.steady_load(stage.trip))
    return 0.0 if stage.function == "48" else float(getattr(stage, "delay", 0.0))
