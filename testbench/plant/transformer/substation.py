"""A transformer between its sources, loads and cables, with the breakers and faults of its events."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from firmware_models.elements.bases import transformer_of
from firmware_models.errors import BadValueError
from firmware_models.kernels.arrays import Floats
from firmware_models.settings.ratings import Ratings, suffix
from relaysim.injection.phases import phase_turn
from testbench.plant import network
from testbench.plant.circuit import EARTH, Branch, Circuit
from testbench.plant.instruments import STEPS_PER_CYCLE
from testbench.plant.transformer.keys import Event, TransformerPlant
from testbench.plant.transformer.unit import Unit, base_impedance, deltas_with_neutral_ct, level

FAULT_CURRENT = "fault"
"""Among the waveforms: the largest current in any path of an internal fault, in the circuit's per unit."""
_VOLTAGE_RISE_TIME = 0.06
_RISING_CYCLES, _SETTLING_CYCLES = 10, 5


class Substation:
    def __init__(
        self, ratings: Ratings, plant: TransformerPlant, events: Sequence[Event], angle: float
    ) -> None:
        self.ratings, self.plant, self.events = ratings, plant, events
        by_type = {event.type: event for event in events}
        switching = by_type.get("energisation")
        self._fed = switching.from_winding if switching else 1
        self.plate = transformer_of(ratings, max([self._fed, *(e.winding for e in events if e.is_fault)]))
        self.circuit = Circuit(ratings.relay.frequency, plant.frequency)
        self._probes: dict[str, tuple[int, int]] = {}
        first = min((event.start for event in events), default=0.0)
        self._supply(network.source_angle(angle, first, self.circuit.running_at), switching)
        self._fault_branches = self._own_unit(switching)
        if neighbour := by_type.get("sympathetic inrush"):
            Unit(self.circuit, ratings, plant, "other", None).hold_remanence(neighbour)
            self._breaker("other", self._fed, neighbour)
        for event in events:
            if event.is_fault and not event.in_winding:
                bus = f"{'own' if event.is_internal else 'bus'}{event.winding}"
                ohms = event.resistance / base_impedance(self.plate, event.winding)
                paths = network.add_fault(self.circuit, bus, event.phases, ohms, event.start, event.end)
                self._fault_branches += paths if event.is_internal else []

    def waveforms(self, step: float, count: int) -> dict[str, Floats]:
        """The true primary currents and voltages, by the name of the relay's input."""
        scale, time = np.full(count, self.plant.voltage), np.arange(count) * step
        for event in self.events:
            if event.type == "over-excitation":
                rise = np.clip((time - event.start) / _VOLTAGE_RISE_TIME, 0, 1)
                scale += (event.voltage - self.plant.voltage) * rise
        vt, voltages = self.ratings.inputs.vt, self.plate.voltages
        side = 1 + min(range(len(voltages)), key=lambda n: abs(voltages[n] - vt.primary) if vt else n)
        branches, amperes = self._cts()
        probes: list[int | str] = [*branches, *network.phase_nodes(f"bus{side}"), *self._fault_branches]
        columns = self.circuit.solve(step, scale, probes).T
        bases = [*amperes, *[voltages[side - 1] / level(self.plate, side) / math.sqrt(3)] * 3]
        names = [*self._probes, "VA", "VB", "VC"]
        values = {name: column * base for name, column, base in zip(names, columns, bases, strict=False)}
        return values | {FAULT_CURRENT: np.abs(columns[len(names) :]).max(axis=0, initial=0.0)}

    def steady_currents(self) -> tuple[dict[str, complex], bool]:
        """The phasors that are left when the events' offsets and inrush have died, and whether the core saturates.

        A fault that itself drives a limb past its knee draws more than linear cores say. Then the voltage is raised
        slowly on the faulted circuit, which leaves no offset in the flux, and the fundamental is taken.
        """
        circuit, (branches, amperes), voltage = self.circuit.settled(), self._cts(), self.plant.voltage
        phasors, flux = circuit.phasors(voltage, branches)
        if flux > 1:
            cycles = np.arange((_RISING_CYCLES + _SETTLING_CYCLES) * STEPS_PER_CYCLE) / STEPS_PER_CYCLE
            scale = np.interp(cycles, [0, _RISING_CYCLES], [voltage / flux, voltage])
            last = circuit.solve(1 / (circuit.running_at * STEPS_PER_CYCLE), scale, branches)[
                -STEPS_PER_CYCLE:
            ]
            phasors = np.fft.rfft(last, axis=0)[1] * math.sqrt(2) / STEPS_PER_CYCLE
        return dict(zip(self._probes, (phasors * amperes).tolist(), strict=True)), bool(flux > 1)

    def _cts(self) -> tuple[list[int], list[float]]:
        """Each CT's branch, and the amperes that are 1 there."""
        sides = range(1, len(self.plate.voltages) + 1)
        amperes = {side: self.plate.rated_current(side) * level(self.plate, side) for side in sides}
        probes = self._probes.values()
        return [branch for branch, _ in probes], [amperes[side] for _, side in probes]

    def _supply(self, emf: complex, switching: Event | None) -> None:
        plant, connected = self.plant, switching is None or switching.loaded
        self._source(self._fed, emf)
        if plant.second_source_impedance and not switching:
            self._source(2, emf)
        others = [n for n in range(1, len(self.plate.voltages) + 1) if n != self._fed]
        for winding in others if plant.load and connected else ():
            ohms = len(others) / plant.load * level(self.plate, winding) ** 2
            network.add_load(self.circuit, f"bus{winding}", ohms)
        if connected or self._fed == 2:
            volts = level(self.plate, 2)
            network.add_cable(self.circuit, "bus2", volts, plant.charging / volts)

    def _source(self, winding: int, emf: complex) -> None:
        plant, turn, volts = self.plant, phase_turn(self.ratings), level(self.plate, winding)
        zero_sequence: float | None
        if winding == 1:
            # The tap changer stands where it does because the voltage is that far from nominal.
            emf, size = emf * (1 + plant.tap), plant.source_impedance
            zero_sequence, resistor = plant.source_zero_sequence, plant.source_earthing_resistance
        else:
            lag = math.copysign(math.radians(30 * self.plate.windings[winding - 1].clock), turn.imag)
            emf, size = emf * cmath.rect(volts, lag), plant.second_source_impedance or plant.source_impedance
            zero_sequence, resistor = (
                plant.second_source_zero_sequence,
                plant.second_source_earthing_resistance,
            )
        behind, star = network.impedance(size * volts**2, plant.source_x_over_r), f"source{winding}"
        if zero_sequence == 1 and not resistor:
            star = EARTH
        elif zero_sequence:
            neutral = behind * (zero_sequence - 1) / 3 + resistor / base_impedance(self.plate, winding)
            self.circuit.add(Branch(EARTH, star, neutral))
        network.add_source(self.circuit, f"bus{winding}", star, emf, turn, behind)

    def _own_unit(self, switching: Event | None) -> list[int]:
        """Returns the branches of a fault inside it."""
        fault = next((event for event in self.events if event.in_winding), None)
        unit = Unit(self.circuit, self.ratings, self.plant, "own", fault)
        if switching:
            unit.hold_remanence(switching)
        if impedance := self.plant.earthing_transformer:
            if not (deltas := deltas_with_neutral_ct(self.ratings)):
                raise BadValueError("plant.earthing_transformer needs a delta winding with a neutral CT")
            for winding in deltas:
                unit.add_earthing_transformer(winding, impedance)
        for winding in range(1, len(self.plate.voltages) + 1):
            poles = self._breaker("own", winding, switching if winding == self._fed else None)
            for phase, pole in zip("ABC", poles, strict=True):
                self._probes[f"I{phase}{suffix(winding)}"] = pole, winding
        self._probes |= unit.probes
        return unit.fault_branches

    def _breaker(self, unit: str, winding: int, switching: Event | None) -> list[int]:
        closings = switching.closings if switching else [-math.inf] * 3
        return [
            self.circuit.add(Branch(f"bus{winding} {phase}", f"{unit}{winding} {phase}", closes=closes))
            for phase, closes in zip("ABC", closings, strict=True)
        ]
