"""A transformer as three saturable cores, wired coil by coil for its vector group, and solved in time.

Each side is in per unit of its own rating. Leakage is shared equally between the windings, and along a
winding in proportion to turns, which is only roughly right for winding faults.
"""

import cmath
import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from firmware_models.elements.bases import transformer_of
from firmware_models.errors import BadValueError
from firmware_models.kernels.arrays import Floats
from firmware_models.settings.fields import Quantity, Table, default
from firmware_models.settings.ratings import Connection, Ratings, Winding, suffix
from firmware_models.settings.units import Kind
from testbench.plant import network
from testbench.plant.circuit import EARTH, Branch, Circuit, Core
from testbench.plant.current_transformer import Ohms
from testbench.plant.network import Angle, FaultPhases, Moment, XOverR

_LEAD_OVER_CORE = {"Y": 0, "D": -30, "Z": 30}  # degrees by which terminal A leads its own core
_TANK_REACTANCE = 1.0  # a three-limb core's zero-sequence path, as if it were a delta winding
_VOLTAGE_RISE_TIME = 0.06


def share(low: str, high: str) -> Quantity:
    return Quantity(Kind.FRACTION, low, high)


class TransformerPlant(Table):
    """[plant]: what the name plate in [transformer] does not say."""

    impedance: Annotated[float, share("2 %", "30 %")] = default("10 %")
    """The short-circuit impedance between any two windings, on the transformer's rating."""
    x_over_r: XOverR = 25.0
    """The X/R of that impedance."""
    source_impedance: Annotated[float, share("0.2 %", "100 %")] = default("3 %")
    """The impedance of the source on winding 1, on the transformer's rating."""
    source_x_over_r: XOverR = 15.0
    """The X/R of each source."""
    second_source_impedance: Annotated[float, share("0.2 %", "1000 %")] | None = None
    """The impedance of an infeed on winding 2. Left out, and in an energisation, there is none."""
    load: Annotated[float, share("0 %", "200 %")] = default("80 %")
    """The load as a share of the rating, divided evenly among the other windings. An energisation has none."""
    tap: Annotated[float, share("-20 %", "20 %")] = default("0 %")
    """How far the turns of winding 1, and with them the source's voltage, are from nominal."""
    knee: Annotated[float, share("105 %", "150 %")] = default("120 %")
    """The flux at which the core saturates, as a share of rated flux."""
    saturated_reactance: Annotated[float, share("1 %", "100 %")] = default("15 %")
    """The reactance of the saturated core alone. The air-core reactance is this plus the winding's leakage."""
    earthing_resistance: Ohms = default("0 ohm")
    """The resistor in the neutral of each earthed winding but the first."""


class Event(Table):
    """[[event]]"""

    type: Literal[
        "energisation",
        "sympathetic inrush",
        "over-excitation",
        "external fault",
        "terminal fault",
        "turn fault",
        "winding earth fault",
    ]
    """What happens. An external fault is outside the CTs, and a terminal fault inside them. In sympathetic
    inrush, a second transformer is energised from the same bus.
    """
    start: Annotated[float, Quantity(Kind.TIME, "20 ms", "600 s")] = default("100 ms")
    """When the event begins."""
    winding: Winding = 2
    """The winding that a fault is on, or in."""
    phases: FaultPhases = "ABC"
    """The faulted phases; G is earth. A fault inside a winding is in the coil of the first phase named."""
    fraction: Annotated[float, share("0.1 %", "99 %")] = default("10 %")
    """The share of the coil that a turn fault shorts, or that lies between the neutral and a winding earth fault."""
    resistance: Ohms = default("0 ohm")
    """The fault's resistance, in ohms on the faulted winding's side."""
    cleared_after: Moment | None = None
    """How long a fault lasts. Left out, to the end of the record."""
    remanence: Annotated[
        tuple[Annotated[float, share("-90 %", "90 %")], ...], Field(min_length=3, max_length=3)
    ] = default(["0 %"] * 3)
    """The flux left in each limb of the transformer being energised, as a share of rated flux. Their mean is removed."""
    voltage: Annotated[float, share("100 %", "160 %")] = default("135 %")
    """The level to which the source's voltage rises in an over-excitation."""


class TransformerCase(Table):
    plant: TransformerPlant = Field(default_factory=lambda: TransformerPlant.model_validate({}))
    """The transformer and its surroundings, beyond the name plate."""
    event: Annotated[tuple[Event, ...], Field(max_length=8)] = ()
    """What happens to the transformer, each under [[event]]. Only one may be a fault inside a winding."""
    angle: Angle = default("0 deg")
    """For a transformer: how far the source's phase A is past its rising zero when the first event begins."""

    @model_validator(mode="after")
    def _one_winding_fault(self) -> Self:
        if sum(event.type in ("turn fault", "winding earth fault") for event in self.event) > 1:
            raise BadValueError("only one fault inside a winding can be modelled at a time", "event")
        return self

    def simulate(self, ratings: Ratings, step: float, count: int) -> dict[str, Floats]:
        return _Model(self, ratings).solve(step, count)


class _Model:
    def __init__(self, case: TransformerCase, ratings: Ratings) -> None:
        self.case, self.plant, self.ratings = case, case.plant, ratings
        self.plate = transformer_of(ratings, max((event.winding for event in case.event), default=1))
        self.circuit = Circuit(ratings.relay.frequency)
        self.probes: dict[str, int] = {}
        by_type = {event.type: event for event in case.event}
        self._supply(dead="energisation" in by_type)
        self._unit(
            "own",
            by_type.get("energisation"),
            by_type.get("turn fault") or by_type.get("winding earth fault"),
        )
        if "sympathetic inrush" in by_type:
            self._unit("other", by_type["sympathetic inrush"], None)
        for event in case.event:
            if event.type in ("external fault", "terminal fault"):
                bus = f"{'bus' if event.type == 'external fault' else 'own'}{event.winding}"
                ohms = event.resistance / self._base_impedance(event.winding)
                network.add_fault(self.circuit, bus, event.phases, ohms, event.start, _end(event))

    def solve(self, step: float, count: int) -> dict[str, Floats]:
        scale, time = np.ones(count), np.arange(count) * step
        for event in self.case.event:
            if event.type == "over-excitation":
                scale += (event.voltage - 1) * np.clip((time - event.start) / _VOLTAGE_RISE_TIME, 0, 1)
        vt = self.ratings.inputs.vt
        side = min(
            range(len(self.plate.voltages)),
            key=lambda n: abs(self.plate.voltages[n] - vt.primary) if vt else n,
        )
        columns = self.circuit.solve(
            step, scale, [*self.probes.values(), *network.phase_nodes(f"bus{side + 1}")]
        ).T
        bases = [self.plate.rated_current(int(name[2:] or 1)) for name in self.probes]
        bases += [self.plate.voltages[side] / math.sqrt(3)] * 3
        names = [*self.probes, "VA", "VB", "VC"]
        return {name: column * base for name, column, base in zip(names, columns, bases, strict=True)}

    def _base_impedance(self, winding: int) -> float:
        return self.plate.voltages[winding - 1] ** 2 / self.plate.power

    def _supply(self, dead: bool) -> None:
        plant, circuit, turn = self.plant, self.circuit, network.phase_turn(self.ratings)
        first = min((event.start for event in self.case.event), default=0.0)
        # The tap changer stands where it does because the voltage is that far from nominal.
        emf = network.source_angle(self.case.angle, first, self.ratings.relay.frequency)
        behind = network.impedance(plant.source_impedance, plant.source_x_over_r)
        network.add_source(circuit, "bus1", EARTH, emf * (1 + plant.tap), turn, behind)
        others = range(2, len(self.plate.voltages) + 1)
        for winding in others if plant.load and not dead else ():
            network.add_load(circuit, f"bus{winding}", len(others) / plant.load)
        if plant.second_source_impedance and not dead:
            lag = math.copysign(math.radians(30 * self.plate.windings[1].clock), turn.imag)
            behind = network.impedance(plant.second_source_impedance, plant.source_x_over_r)
            network.add_source(circuit, "bus2", "second source", emf * cmath.rect(1, lag), turn, behind)

    def _unit(self, name: str, switching: Event | None, fault: Event | None) -> None:
        circuit, omega, windings = self.circuit, self.circuit.omega, self.plate.windings
        first_core, rated_flux = len(circuit.cores), math.sqrt(2) / omega
        core = Core(500 / omega, 1000, self.plant.knee * rated_flux, self.plant.saturated_reactance / omega)
        circuit.cores += [core] * 3
        if switching:
            mean = sum(switching.remanence) / 3  # the fluxes of three limbs add up to zero
            for n, remanence in enumerate(switching.remanence):
                circuit.remanence[first_core + n] = (switching.start, (remanence - mean) * rated_flux)
        for winding, connection in enumerate(windings, 1):
            terminals = network.phase_nodes(f"{name}{winding}")
            closes = switching.start if switching and winding == 1 else -math.inf
            for phase, bus, terminal in zip(
                "ABC", network.phase_nodes(f"bus{winding}"), terminals, strict=True
            ):
                if name == "own":
                    self.probes[f"I{phase}{suffix(winding)}"] = circuit.add(
                        Branch(bus, terminal, closes=closes)
                    )
                elif winding == 1:
                    circuit.add(Branch(bus, terminal, closes=closes))
            lead = _LEAD_OVER_CORE[windings[0].shape] - 30 * connection.clock
            faulted = fault if fault and fault.winding == winding else None
            self._wind(f"{name}{winding}", winding, connection, first_core, lead, faulted)
        if all(connection.shape != "D" for connection in windings):
            tank = network.impedance(3 * _TANK_REACTANCE, 5)
            circuit.add(
                Branch(EARTH, EARTH, tank, turns=dict.fromkeys(range(first_core, first_core + 3), 1.0))
            )

    def _wind(
        self, name: str, winding: int, connection: Connection, first_core: int, lead: int, fault: Event | None
    ) -> None:
        """Choose the limbs and the winding sense that put terminal A `lead` degrees ahead of limb 0."""
        shape, terminals, star = connection.shape, network.phase_nodes(name), f"{name} star"
        shift, sense = next(
            (shift, sense)
            for shift in range(3)
            for sense in (1, -1)
            if (_LEAD_OVER_CORE[shape] - 120 * shift + 90 * (1 - sense) - lead) % 360 == 0
        )
        turns = sense * (1 + self.plant.tap * (winding == 1))
        leakage = network.impedance(self.plant.impedance / 2, self.plant.x_over_r) * (
            3 if shape == "D" else 1
        )
        for n, terminal in enumerate(terminals):
            limb, following = first_core + (n + shift) % 3, first_core + (n + shift + 1) % 3
            coil = {
                "Y": {limb: turns},
                "D": {limb: turns * math.sqrt(3)},
                "Z": {limb: turns / math.sqrt(3), following: -turns / math.sqrt(3)},
            }[shape]
            end = terminals[(n + 1) % 3] if shape == "D" else star
            sections = [(terminal, end, 1.0)]
            if fault and fault.phases[0] == "ABC"[n]:
                tapping, ohms = f"{name} tapping", fault.resistance / self._base_impedance(winding)
                sections = [(terminal, tapping, 1 - fault.fraction), (tapping, end, fault.fraction)]
                to = end if fault.type == "turn fault" else EARTH
                self.circuit.add(Branch(tapping, to, ohms, closes=fault.start, opens=_end(fault)))
            for start, stop, part in sections:
                self.circuit.add(
                    Branch(start, stop, leakage * part, turns={k: t * part for k, t in coil.items()})
                )
        if connection.earthed:
            ohms = self.plant.earthing_resistance / self._base_impedance(winding) if winding > 1 else 0.0
            neutral = self.circuit.add(Branch(EARTH, star, ohms))
            if name.startswith("own"):
                self.probes[f"IN{suffix(winding)}"] = neutral


def _end(event: Event) -> float:
    return event.start + event.cleared_after if event.cleared_after else math.inf
