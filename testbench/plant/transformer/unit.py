"""One transformer: its core, its coils and its neutrals.

Each side is in per unit of its own rating, but both ends of an auto-transformer are in that of winding 1.
Leakage is shared equally between the windings, and along a winding in proportion to turns, which is only
roughly right for winding faults.
"""

import math
from typing import NamedTuple

from firmware_models.elements.bases import transformer_of
from firmware_models.errors import BadValueError
from firmware_models.settings.ratings import Ratings, Transformer, suffix
from testbench.plant import network
from testbench.plant.circuit import EARTH, Branch, Circuit, Core
from testbench.plant.transformer.keys import Event, TransformerPlant

_LEAD_OVER_CORE = {"Y": 0, "D": -30, "Z": 30}  # degrees by which terminal A leads its own core
_MAGNETISING_REACTANCE, _LOSS_RESISTANCE = 500, 1000
_TANK_X_OVER_R, _REACTOR_X_OVER_R, _EARTHING_TRANSFORMER_X_OVER_R = 5, 20, 10
_EARTHING_TRANSFORMER_SIZE = 0.05  # of the main rating; it only scales the magnetising current


def level(plate: Transformer, winding: int) -> float:
    """A winding's rated voltage in the circuit."""
    return plate.voltages[winding - 1] / plate.voltages[0] if plate.windings[winding - 1].auto else 1.0


def base_impedance(plate: Transformer, winding: int) -> float:
    """The ohms that are 1 in the circuit on a winding's side."""
    return (plate.voltages[winding - 1] / level(plate, winding)) ** 2 / plate.power


def auto_pair(plate: Transformer) -> list[int]:
    """The windings that an auto-transformer joins, the higher voltage first. Empty for any other."""
    pair = [n for n, connection in enumerate(plate.windings, 1) if connection.auto]
    return sorted(pair, key=lambda winding: -plate.voltages[winding - 1])


def deltas_with_neutral_ct(ratings: Ratings) -> list[int]:
    windings = enumerate(transformer_of(ratings).windings, 1)
    return [n for n, connection in windings if connection.shape == "D" and ratings.inputs.earth_ct(n)]


class Coil(NamedTuple):
    turns: dict[int, float]
    """On each limb. A zigzag's outer half comes first."""
    leakage: complex

    def part(self, share: float) -> "Coil":
        return Coil({limb: turns * share for limb, turns in self.turns.items()}, self.leakage * share)

    def less(self, other: "Coil") -> "Coil":
        turns = {limb: turns - other.turns.get(limb, 0.0) for limb, turns in self.turns.items()}
        return Coil(turns, self.leakage - other.leakage)

    def faulted(self, fault: Event) -> "Coil":
        """The part that a turn fault shorts, or that lies below an earth fault."""
        if len(self.turns) == 1 or fault.zigzag_half == "both":
            return self.part(fault.fraction)
        outer, inner = (Coil({limb: turns}, self.leakage / 2) for limb, turns in self.turns.items())
        if fault.zigzag_half == "inner":
            return inner.part(fault.fraction)
        return self.less(outer.part(1 - fault.fraction)) if fault.to_earth else outer.part(fault.fraction)


class Unit:
    """Adds itself to `circuit`. The terminals of winding 2 are the bus `{name}2`."""

    def __init__(
        self, circuit: Circuit, ratings: Ratings, plant: TransformerPlant, name: str, fault: Event | None
    ) -> None:
        self.circuit, self.plant, self.name, self.fault = circuit, plant, name, fault
        self.plate = transformer_of(ratings)
        self.probes: dict[str, tuple[int, int]] = {}
        """The branch of each CT at a star point, and the winding on whose side it is."""
        self.fault_branches: list[int] = []
        self._rated_flux = math.sqrt(2) / circuit.omega
        self._leakage = network.impedance(plant.impedance / 2, plant.x_over_r)
        self._limbs = self._add_limbs(1.0)
        for winding, connection in enumerate(self.plate.windings, 1):
            if not connection.auto:
                self._wind(winding)
        if pair := auto_pair(self.plate):
            self._wind_auto(pair, star_point_cts=len(self.plate.voltages) == 2 and bool(ratings.inputs.ct3))
        self._zero_sequence_paths()

    def hold_remanence(self, switching: Event) -> None:
        mean = sum(switching.remanence) / 3  # the fluxes of three limbs add up to zero
        for limb, remanence in zip(self._limbs, switching.remanence, strict=True):
            self.circuit.remanence[limb] = (max(switching.closings), (remanence - mean) * self._rated_flux)

    def add_earthing_transformer(self, winding: int, impedance: float) -> None:
        """A zigzag on a small core of its own, with no remanence."""
        limbs, star = self._add_limbs(_EARTHING_TRANSFORMER_SIZE), f"{self.name}{winding} zigzag"
        leakage = network.impedance(impedance, _EARTHING_TRANSFORMER_X_OVER_R)
        for n, terminal in enumerate(self._terminals(winding)):
            turns = {limbs[n]: 1 / math.sqrt(3), limbs[(n + 1) % 3]: -1 / math.sqrt(3)}
            self.circuit.add(Branch(terminal, star, leakage, turns=turns))
        self._earth(star, [winding], solid=False)

    def _terminals(self, winding: int) -> list[str]:
        return network.phase_nodes(f"{self.name}{winding}")

    def _add_limbs(self, size: float) -> list[int]:
        omega, first, knee = self.circuit.omega, len(self.circuit.cores), self.plant.knee * self._rated_flux
        magnetising, saturated = _MAGNETISING_REACTANCE / omega, self.plant.saturated_reactance / omega
        self.circuit.cores += [Core(magnetising / size, _LOSS_RESISTANCE / size, knee, saturated / size)] * 3
        return [first, first + 1, first + 2]

    def _zero_sequence_paths(self) -> None:
        """Each is a loop round all three limbs, as a delta winding is."""
        plant, tank = self.plant, self.plant.tank_reactance
        paths = [self._leakage] if plant.buried_delta else []
        if plant.core == "three-limb":
            # With the losses in parallel, no flux can stay outside the iron once the current has gone.
            paths += [1j * tank, _TANK_X_OVER_R * tank]
        elif plant.core is None and not paths and all(w.shape != "D" for w in self.plate.windings):
            paths.append(network.impedance(tank, _TANK_X_OVER_R))
        for path in paths:
            self.circuit.add(Branch(EARTH, EARTH, 3 * path, turns=dict.fromkeys(self._limbs, 1.0)))

    def _turns(self, winding: int) -> float:
        return level(self.plate, winding) * (1 + self.plant.tap * (winding == 1))

    def _wind(self, winding: int) -> None:
        """Choose the limbs and the winding sense that give terminal A its clock number."""
        connection, terminals = self.plate.windings[winding - 1], self._terminals(winding)
        shape, star = connection.shape, f"{self.name}{winding} star"
        lead = _LEAD_OVER_CORE[self.plate.windings[0].shape] - 30 * connection.clock
        shift, sense = next(
            (shift, sense)
            for shift in range(3)
            for sense in (1, -1)
            if (_LEAD_OVER_CORE[shape] - 120 * shift + 90 * (1 - sense) - lead) % 360 == 0
        )
        turns, leakage = sense * self._turns(winding), self._leakage * (3 if shape == "D" else 1)
        for n, terminal in enumerate(terminals):
            limb, following = self._limbs[(n + shift) % 3], self._limbs[(n + shift + 1) % 3]
            on_limbs = {
                "Y": {limb: turns},
                "D": {limb: turns * math.sqrt(3)},
                "Z": {limb: turns / math.sqrt(3), following: -turns / math.sqrt(3)},
            }[shape]
            end = terminals[(n + 1) % 3] if shape == "D" else star
            self._add_coil(winding, n, terminal, end, Coil(on_limbs, leakage))
        if connection.earthed:
            self._earth(star, [winding], solid=winding == 1)

    def _wind_auto(self, pair: list[int], star_point_cts: bool) -> None:
        """With n the lower voltage over the higher, the impedance is Zseries + Zcommon·((1 − n)/n)²."""
        high, low, star = pair[0], pair[-1], f"{self.name} star"
        top, tapping = level(self.plate, high), level(self.plate, low)
        series_turns = self._turns(high) - self._turns(low)
        if len(pair) != 2 or top == tapping or series_turns <= 0:
            raise BadValueError("an auto-transformer needs two different voltages, at its tap too")
        series_leakage = self._leakage * top**2
        common_leakage = series_leakage * (tapping / (top - tapping)) ** 2
        for n, limb in enumerate(self._limbs):
            upper, lower, foot = self._terminals(high)[n], self._terminals(low)[n], star
            if star_point_cts:
                foot = f"{star} {n}"
                self.probes[f"I{'ABC'[n]}3"] = self.circuit.add(Branch(star, foot)), 1
            self._add_coil(high, n, upper, lower, Coil({limb: series_turns}, series_leakage))
            self._add_coil(low, n, lower, foot, Coil({limb: self._turns(low)}, common_leakage))
        if self.plate.windings[0].earthed:
            self._earth(star, pair, solid=True)

    def _add_coil(self, winding: int, phase: int, start: str, end: str, coil: Coil) -> None:
        fault, sections = self.fault, [(start, end, coil)]
        if fault and fault.winding == winding and fault.phases[0] == "ABC"[phase]:
            tapping, faulted = f"{self.name}{winding} tapping", coil.faulted(fault)
            sections = [(start, tapping, coil.less(faulted)), (tapping, end, faulted)]
            ohms = fault.resistance / base_impedance(self.plate, winding)
            path = Branch(
                tapping, EARTH if fault.to_earth else end, ohms, closes=fault.start, opens=fault.end
            )
            self.fault_branches.append(self.circuit.add(path))
        for upper, lower, section in sections:
            self.circuit.add(Branch(upper, lower, section.leakage, turns=section.turns))

    def _earth(self, star: str, windings: list[int], solid: bool) -> None:
        reactor = self.plant.earthing_reactance * complex(1 / _REACTOR_X_OVER_R, 1)
        ohms = 0j if solid else self.plant.earthing_resistance + reactor
        neutral = self.circuit.add(Branch(EARTH, star, ohms / base_impedance(self.plate, windings[0])))
        self.probes |= {f"IN{suffix(winding)}": (neutral, winding) for winding in windings}
