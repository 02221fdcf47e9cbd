"""Commissioning tests of 87T's matching and characteristic. Currents are in per unit."""

import math
from collections.abc import Iterator

from firmware_models.elements.bases import transformer_of
from firmware_models.elements.differential.transformer import TransformerDifferentialSettings
from firmware_models.settings.ratings import suffix
from testbench import equations
from testbench.commissioning.drafting import Subject, Writer, check, either_side
from testbench.commissioning.functions.differential import biased, harmonics
from testbench.commissioning.functions.differential.biased import LOOK, NEVER, Zone
from testbench.commissioning.values import Draft, turned
from testbench.kinds.differential import Phasors, balanced, on_winding


def _zone(subject: Subject, stage: TransformerDifferentialSettings) -> Zone:
    ratings, plate = subject.ratings, transformer_of(subject.ratings)

    def phasors(entering: list[complex], leaving: list[complex], order: int) -> Phasors:
        return on_winding(ratings, 1, entering, order) | on_winding(ratings, 2, [-x for x in leaving], order)

    def multiple(entering: complex, leaving: complex) -> float:
        windings = [entering, -leaving, 0][: len(plate.voltages)]
        return abs(entering - leaving) / equations.differential_threshold(
            stage, plate.rated_current(1), windings
        )

    return Zone(subject, phasors, multiple)


def _tests(subject: Subject, stage: TransformerDifferentialSettings) -> Iterator[Draft]:
    zone, plate, healthy = _zone(subject, stage), transformer_of(subject.ratings), subject.healthy
    base, alone = plate.rated_current(1), zone.differential_at(1)
    knee = (stage.knee or 3 * base) / base
    for winding in range(2, len(plate.voltages) + 1):
        title = f"through faults, windings 1 and {winding}"
        yield subject.test(title, "stability", "", base=healthy, winding=winding, currents=["1 pu", "8 pu"])
    # A ramp has a trace of 2nd harmonic. In restraint that adds to the threshold, and a steep slope multiplies it.
    is_steep = max(stage.slope, stage.slope2 or 0) > 1.4 and stage.second_harmonic_mode == "restraint"
    tolerance = "3 %" if is_steep else "1 %"
    shares = (0, 0.25, 0.6) + (() if stage.style == "abb" else (1.3, 2))
    for count in range(len(shares), 0, -1):
        points = biased.bias_points(
            lambda through: zone.differential_at(1, through), [knee * s for s in shares[:count]]
        )
        keys = "pickup" + " slope" * (count > 2) + " knee slope2" * (count > 4)
        yield subject.test(
            "characteristic", "characteristic", keys, base=healthy, points=points, tolerance=tolerance
        )
    if alone >= NEVER:
        return
    yield from biased.common_tests(zone, stage)
    yield biased.operate_time(subject, 3 * alone, stage.delay)
    if len(plate.voltages) == 3:

        def third(size: float) -> Draft:
            return zone.table(on_winding(subject.ratings, 3, balanced(subject.ratings, size)))

        yield subject.steps("fed from winding 3", "", either_side("Id", third, alone, 0.01, duration=LOOK))
    yield from _restraint(zone, stage, knee)
    yield from _zero_sequence(zone, stage, alone)
    yield from _high_set(zone, stage, base)
    yield from harmonics.tests(zone, stage, base)


def _restraint(zone: Zone, stage: TransformerDifferentialSettings, knee: float) -> Iterator[Draft]:
    """The styles differ most where the two currents are equal, and only their angle makes Id."""
    for through in (0.8 * knee,) if stage.style == "abb" else (2 * knee, 1.3 * knee, 0.8 * knee):

        def at(degrees: float, through: float = through) -> Draft:
            return zone.table(zone.three_phase(through, through * turned(degrees)))

        def edge(multiple: float, through: float = through) -> float:
            return equations.crossing(
                lambda angle: zone.multiple(through, through * turned(angle)) - multiple, 0, 180
            )

        if edge(1.1) < 170:
            steps = [
                check(f"Id at {100 * share:g} % of the threshold", at(edge(share)), share > 1, LOOK)
                for share in (0.995, 1.005)
            ]
            yield zone.subject.steps("restraint of currents out of phase", "style", steps)
    for ratio in (2.0, 6.0) if stage.style == "abb" else ():

        def crossed(lesser: float, ratio: float = ratio) -> Draft:
            return zone.table(zone.three_phase(ratio * lesser, lesser))

        below, beyond = (zone.multiple(ratio * share * knee, share * knee) for share in (0.97, 1.03))
        if below > 1.05 and beyond < 0.95:
            steps = either_side("lesser current", crossed, knee, 0.03, under=True, duration=LOOK)
            yield zone.subject.steps("knee", "knee", steps)


def _zero_sequence(zone: Zone, stage: TransformerDifferentialSettings, alone: float) -> Iterator[Draft]:
    ratings, plate, steps = zone.subject.ratings, transformer_of(zone.subject.ratings), []
    for winding in range(1, len(plate.voltages) + 1) if ratings.inputs.ct_phases != "AC" else ():
        current = 1.2 * alone * plate.rated_current(winding)
        state = zone.table({(f"I{phase}{suffix(winding)}", 1): current for phase in "ABC"})
        steps.append(check(f"on winding {winding}", state, winding in stage.keep_zero_sequence, LOOK))
    yield zone.subject.steps("zero sequence", "keep_zero_sequence", steps)


def _high_set(zone: Zone, stage: TransformerDifferentialSettings, base: float) -> Iterator[Draft]:
    """Against a bias that alone would hold the stage, or else against a harmonic that would."""
    high_set = (stage.high_set or math.inf) / base
    for through in (2 * high_set, 10 * high_set) if stage.high_set else ():
        if (
            zone.multiple(through + 0.97 * high_set, through) < 0.98
            and zone.differential_at(1, through) > 0.999 * high_set
        ):

            def biased_fault(size: float, through: float = through) -> Draft:
                return zone.table(zone.three_phase(through + size, through))

            yield zone.subject.steps(
                "high set against the bias",
                "high_set",
                either_side("Id", biased_fault, high_set, 0.02, duration=LOOK),
            )
    if stage.high_set and stage.second_harmonic and stage.second_harmonic < 0.2:

        def inrush(size: float) -> Draft:
            return zone.table(
                zone.three_phase(size), zone.three_phase(1.3 * size * (stage.second_harmonic or 0), order=2)
            )

        yield zone.subject.steps(
            "high set against the 2nd harmonic",
            "high_set",
            either_side("Id", inrush, high_set, 0.02, duration=LOOK),
        )
    if not stage.high_set and zone.multiple(NEVER + 55, NEVER) < 0.9:
        steps = [check("55 pu of Id", zone.table(zone.three_phase(NEVER + 55, NEVER)), False, LOOK)]
        yield zone.subject.steps("no high set", "high_set", steps)


TRANSFORMER = Writer(_tests, lambda subject, stage: biased.stimuli(_zone(subject, stage), stage.delay))
