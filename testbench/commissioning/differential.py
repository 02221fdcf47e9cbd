"""Commissioning tests of the differential functions."""

import math
from collections.abc import Callable, Iterator, Sequence

from firmware_models.elements.bases import transformer_of
from firmware_models.elements.differential.high_impedance import BusbarDifferentialSettings
from firmware_models.elements.differential.transformer import TransformerDifferentialSettings
from firmware_models.elements.restricted_earth_fault.settings import RestrictedEarthFaultSettings
from firmware_models.elements.restricted_earth_fault.zone import zone_of
from firmware_models.settings.ratings import suffix
from firmware_models.settings.units import Kind
from testbench import equations
from testbench.commissioning.drafting import Draft, Subject, amps, per_unit, percent, seconds
from testbench.kinds.differential import neutral_input


def bias_points(threshold: Callable[[float, float], float], throughs: Sequence[float]) -> list[Draft]:
    """For each through current, the Id at which Id = threshold(through, Id)."""
    points = []
    for through in throughs:
        pickup = equations.crossing(lambda i_d, through=through: i_d - threshold(through, i_d), 1e-4, 200)  # type: ignore[misc]
        if pickup < 100:
            points.append({"through": per_unit(through), "pickup": per_unit(pickup)})
    return points


def trip_time(subject: Subject, differential: float, delay: float) -> Draft:
    """A differential element decides in about a cycle."""
    point = {"differential": per_unit(differential), "time": seconds(delay + 0.75 * subject.cycle)}
    keys = {"points": [point], "output": subject.action, "tolerance": seconds(0.6 * subject.cycle)}
    return subject.test("operate time", "differential-time", base=subject.healthy, **keys)


def transformer(subject: Subject, stage: TransformerDifferentialSettings) -> Iterator[Draft]:
    plate = transformer_of(subject.ratings)
    base, count, healthy = plate.rated_current(1), len(plate.voltages), subject.healthy
    knee, high_set = (stage.knee or 3 * base) / base, (stage.high_set or math.inf) / base

    def threshold(through: float, differential: float) -> float:
        return equations.differential_threshold(stage, base, [through + differential, -through, 0][:count])

    for winding in range(2, count + 1):
        title = f"through faults, windings 1 and {winding}"
        yield subject.test(title, "stability", base=healthy, winding=winding, currents=["1 pu", "8 pu"])
    throughs = (0, 0.25 * knee, 0.6 * knee) + (() if stage.style == "abb" else (1.3 * knee, 2 * knee))
    yield subject.test(
        "characteristic",
        "characteristic",
        base=healthy,
        points=bias_points(threshold, throughs),
        tolerance="1 %",
    )
    alone = equations.differential_pickup(stage, base, 0)
    fault = min(3 * alone, 0.8 * high_set)
    yield trip_time(subject, fault, stage.delay)
    harmonics = (
        (2, stage.second_harmonic, stage.second_harmonic_mode),
        (5, stage.fifth_harmonic, stage.fifth_harmonic_mode),
    )
    for order, limit, mode in harmonics:
        if limit and (order == 2 or fault < 3.9):
            share = limit * (1 - threshold(0, fault) / fault if mode == "restraint" else 1)
            keys = {
                "order": order,
                "differential": per_unit(fault),
                "threshold": percent(share),
                "tolerance": "2 %",
            }
            yield subject.test(f"harmonic {order}", "harmonic", base=healthy, **keys)
    if stage.high_set and stage.second_harmonic and stage.second_harmonic < 0.2:
        for share, outcome in ((0.98, f"no {stage.action}"), (1.02, stage.action)):
            size = share * stage.high_set
            inrush = healthy | {"I": f"{amps(size)} + {amps(1.3 * stage.second_harmonic * size)} h2"}
            rising = healthy | {"I": "0 A", "to": {"I": inrush["I"]}}
            states = [(1.0, rising), (stage.delay + 0.2, inrush)][share > 1 :]
            yield subject.shot(f"{share:.0%} of the high set, with 2nd harmonic", states, outcome)


def high_impedance(
    subject: Subject, stage: BusbarDifferentialSettings | RestrictedEarthFaultSettings
) -> Iterator[Draft]:
    vary = "IN" + suffix(stage.winding)
    pickup = (stage.voltage or 0) / (stage.resistor or 1) * subject.ratings.inputs.analog()[vary].turns
    yield subject.ramp(vary, Kind.CURRENT, pickup, pickup * stage.dropout)
    yield subject.delay(vary, amps(3 * pickup), stage.delay)


def restricted_earth_fault(subject: Subject, stage: RestrictedEarthFaultSettings) -> Iterator[Draft]:
    if stage.pickup is None:
        yield from high_impedance(subject, stage)
        return
    base = transformer_of(subject.ratings).rated_current(stage.winding)
    bias, knee = {"residual": "residual", "three-end": "ends"}.get(stage.principle, "load"), stage.knee / base

    def threshold(through: float, differential: float) -> float:
        if bias == "ends":
            return equations.ref_line(stage, base, through + differential / 2)
        phases: list[complex] = (
            [-through, 0, 0] if bias == "residual" else [through * equations.A**n for n in range(3)]
        )
        return equations.ref_threshold(stage, base, phases, differential - sum(phases))

    points = bias_points(threshold, (0, 1.6 * knee, 3 * knee))
    keys = {
        "base": subject.healthy,
        "winding": stage.winding,
        "bias": bias,
        "points": points,
        "tolerance": "1 %",
    }
    yield subject.test("characteristic", "ref", **keys)
    star = "IA3" if bias == "ends" else neutral_input(subject.ratings, stage.winding)
    yield subject.delay(star, amps(3 * stage.pickup), stage.delay)
    for end in zone_of(subject.ratings, stage.winding).ends:
        external = subject.healthy | {f"IA{suffix(end)}": amps(-5 * base), star: amps(5 * base)}
        title = "external earth fault" + f" on winding {end}" * (end != stage.winding)
        yield subject.shot(title, [(0.2, subject.healthy), (stage.delay + 0.3, external)], "no pickup")
