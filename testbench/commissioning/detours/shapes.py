"""Other faults that a fault can be turned into: other phases, ends, angles, harmonics, voltages and frequencies."""

import cmath
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from firmware_models.settings.ratings import Ratings, suffix
from relaysim.injection.generator import Harmonic, with_wired_voltages
from relaysim.injection.typed import parse_state
from testbench.commissioning.prediction.steady_state import Moment
from testbench.commissioning.values import Draft, hertz, phase_voltages, sequences, turned, volts
from testbench.sources.spelling import currents_table

_HIGHEST_VOLTAGE = 3.0  # of the VT's rating
_INRUSH = 1.1  # the share of 2nd harmonic, beyond any setting
_VOLTAGE_SHARES = (0.0, 0.1, 0.3, 0.6, 0.85, 1.2, 1.6, 2.0, 2.9)
_FREQUENCY_SHARES = (0.75, 0.45, 1.3)

Currents = Mapping[Harmonic, complex]


class Shape(NamedTuple):
    """One steady state."""

    ratings: Ratings
    currents: Currents
    voltages: list[complex]
    """Of the phases."""
    residual: complex | None
    """On the VN input, if that is driven by itself."""
    frequency: float
    slow_inputs: Draft

    @classmethod
    def of(cls, ratings: Ratings, table: Draft) -> "Shape":
        state = parse_state(table, ratings, "1 s")
        currents = {key: x for key, x in state.phasors.items() if key[0][0] == "I" and x}
        voltages = [state.phasors.get((f"V{phase}", 1), 0j) for phase in "ABC"]
        residual = state.phasors["VN", 1] if "VN" in table else None
        return cls(
            ratings, currents, voltages, residual, state.frequency, {k: table[k] for k in state.inputs}
        )

    def table(self) -> Draft:
        table: Draft = {}
        if any(self.voltages):
            first = self.voltages[0]
            strays = (abs(x - y) for x, y in zip(self.voltages, sequences(self.ratings, first), strict=True))
            is_balanced = max(strays) < 1e-6 * abs(first)
            table |= {"V": volts(math.sqrt(3) * first)} if is_balanced else phase_voltages(self.voltages)
        table |= {} if self.residual is None else {"VN": volts(self.residual)}
        table |= (
            {} if self.frequency == self.ratings.relay.frequency else {"frequency": hertz(self.frequency)}
        )
        return table | currents_table(self.ratings, self.currents) | self.slow_inputs

    def moment(self) -> Moment:
        """Without the slow inputs."""
        phasors = {(f"V{phase}", 1): x for phase, x in zip("ABC", self.voltages, strict=True)}
        wired = with_wired_voltages({**self.currents, **phasors}, self.ratings)
        residual = {} if self.residual is None else {("VN", 1): self.residual}
        return Moment(self.ratings, wired | residual, self.frequency, {})

    def scaled(self, currents: complex = 1, voltages: float = 1) -> "Shape":
        """A complex factor moves the whole wave, with its harmonics."""
        turn = cmath.rect(1, cmath.phase(currents))
        return self._replace(
            currents={key: x * abs(currents) * turn ** key[1] for key, x in self.currents.items()},
            voltages=[x * voltages for x in self.voltages],
            residual=self.residual and self.residual * voltages,
        )

    @property
    def is_in_range(self) -> bool:
        vt, (a, b, c) = self.ratings.inputs.vt, self.voltages
        return not vt or max(map(abs, (a - b, b - c, c - a, a, b, c))) <= _HIGHEST_VOLTAGE * vt.primary


def neighbours(shape: Shape) -> Iterator[Shape]:
    """Each differs in one respect. The more usual come first."""
    if shape.currents:
        for currents in (*_other_phases(shape), *_other_ends(shape), *_other_waves(shape.currents)):
            yield shape._replace(currents=currents)
        yield from (
            shape.scaled(turned(degrees)) for degrees in (180, 90, -90, 45, -45) if any(shape.voltages)
        )
    if vt := shape.ratings.inputs.vt:
        for voltages in _other_voltages(shape, vt.primary / math.sqrt(3)):
            yield shape._replace(voltages=voltages)
    if any(shape.voltages):
        nominal = shape.ratings.relay.frequency
        yield from (shape._replace(frequency=share * nominal) for share in _FREQUENCY_SHARES)


def _phases(currents: Currents) -> dict[Harmonic, complex]:
    return {key: x for key, x in currents.items() if key[0][1] in "ABC"}


def _other_phases(shape: Shape) -> Iterator[Currents]:
    phases = _phases(shape.currents)
    if len({(name[2:], order) for name, order in phases}) != 1:
        return
    (name, order), size = next(iter(phases.items()))
    rest = {key: x for key, x in shape.currents.items() if key not in phases}
    patterns: list[list[complex]] = [
        sequences(shape.ratings, 1),
        sequences(shape.ratings, 0, 1),
        [1, 0, 0],
        [1, 0, -1],
        [1, 1, 1],
    ]
    for pattern in patterns:
        yield rest | {(f"I{p}{name[2:]}", order): size * x for p, x in zip("ABC", pattern, strict=True) if x}


def _other_ends(shape: Shape) -> Iterator[Currents]:
    """The current leaves the zone of a differential stage, or enters it from the other side."""
    currents, phases, inputs = shape.currents, _phases(shape.currents), shape.ratings.inputs
    ends = {name[2:] for name, _ in currents}
    if len(ends) != 1:
        return
    (end,) = ends
    for other in (suffix(n) for n in (1, 2, 3) if inputs.phase_ct(n) and suffix(n) != end and phases):
        moved = {(name[:2] + other, order): x for (name, order), x in phases.items()}
        yield {**currents, **{key: -x for key, x in moved.items()}}
        yield moved
        yield {**currents, **moved}
    if phases and inputs.ct2:
        yield Shape.of(shape.ratings, shape.table() | {"through": True}).currents
    orders = {order for _, order in currents}
    earth = {order: -sum(x for (_, own), x in currents.items() if own == order) for order in orders}
    for name in inputs.analog():
        if name.startswith("IN" if phases else "IA") and (name, 1) not in currents:
            yield {**currents, **{(name, order): x for order, x in earth.items()}}


def _other_waves(currents: Currents) -> Iterator[Currents]:
    """Inrush; a pointed wave; and a 3rd harmonic alone. Each harmonic has a crest on that of the fundamental."""
    if any(order != 1 for _, order in currents):
        return

    def harmonic(order: int, share: float) -> dict[Harmonic, complex]:
        return {
            (name, order): cmath.rect(share * abs(x), order * cmath.phase(x))
            for (name, _), x in currents.items()
        }

    yield {**currents, **harmonic(2, _INRUSH)}
    yield {**currents, **harmonic(3, 1.0)}
    yield harmonic(3, 1.0)


def _other_voltages(shape: Shape, rated: float) -> Iterator[list[complex]]:
    """`rated` is that of a phase."""
    ratings, (a, b, c) = shape.ratings, shape.voltages

    def plus(more: list[complex]) -> list[complex]:
        return [x + y for x, y in zip(shape.voltages, more, strict=True)]

    shift = (a + b + c) / 3
    yield from (sequences(ratings, share * rated, zero=shift) for share in _VOLTAGE_SHARES)
    yield [a, c, b]
    yield from (plus(sequences(ratings, share * rated)) for share in (0.15, 0.3, 0.6, 1.0))
    yield from (plus(sequences(ratings, negative=share * rated)) for share in (0.5, 1.0, 2.0))
    yield from (plus(sequences(ratings, zero=share * rated)) for share in (1.0, 2.5))
    yield from (plus([0j, 0j, share * sequences(ratings, rated)[2]]) for share in (1.0, 2.5, 4.0))
    yield [a, 0j, 0j]
    yield [0j, b, c]
    yield [a - c, a - c, 0j]
