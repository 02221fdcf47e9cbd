"""A fault on a feeder, with solid, resistance, isolated or Petersen earthing. The relay is at the source bus."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from firmware_models.errors import BadValueError
from firmware_models.kernels.arrays import Floats
from firmware_models.settings.fields import Quantity, Table, default
from firmware_models.settings.ratings import Ratings
from firmware_models.settings.units import Kind
from relaysim.injection.phases import phase_turn
from testbench.plant import network
from testbench.plant.circuit import EARTH, Branch, Circuit
from testbench.plant.current_transformer import Ohms
from testbench.plant.network import Angle, FaultPhases, Moment

Amperes = Annotated[float, Quantity(Kind.CURRENT, "0 A", "100 kA")]
_DAMPING = 0.05  # the share of the earth-fault current that is resistive, on an unearthed network


class FeederFault(Table):
    """[feeder]"""

    voltage: Annotated[float, Quantity(Kind.VOLTAGE, "100 V", "1200 kV")] = default("1 Un")
    """The phase-to-phase voltage of the source."""
    source: tuple[Ohms, Ohms] = default(["0.05 ohm", "0.6 ohm"])
    """The resistance and the reactance of the source, for each phase."""
    line: tuple[Ohms, Ohms] = default(["0.6 ohm", "1.2 ohm"])
    """The resistance and the reactance of the line from the relay to its end, where the fault and the load are."""
    zero_sequence_factor: Annotated[float, Quantity(Kind.FRACTION, "100 %", "1000 %")] = default("300 %")
    """Z0 / Z1 of the line."""
    load: Amperes = default("0.5 In")
    """The load current at the source's voltage, with a power factor of 0.9."""
    earthing: Literal["solid", "resistance", "isolated", "petersen"] = "solid"
    """How the source's neutral is earthed."""
    earthing_resistance: Ohms | None = None
    """The neutral resistor. For resistance earthing only, which requires it."""
    network_charging: Amperes = default("40 A")
    """The earth-fault current that the capacitance of the other feeders gives, if not solidly earthed."""
    feeder_charging: Amperes = default("5 A")
    """The earth-fault current that this feeder's own capacitance gives, if not solidly earthed."""
    tuning: Annotated[float, Quantity(Kind.FRACTION, "50 %", "150 %")] = default("105 %")
    """The Petersen coil's current as a share of the two charging currents together."""
    fault: FaultPhases | Literal["none"] = "ABC"
    """The faulted phases; G is earth."""
    place: Literal["feeder", "bus"] = "feeder"
    """Whether the fault is at the end of the line, or on the bus behind the relay's CTs."""
    resistance: Ohms = default("0 ohm")
    """The fault's resistance: between the two phases, or in each phase of a three-phase or earth fault."""
    start: Annotated[float, Quantity(Kind.TIME, "20 ms", "600 s")] = default("100 ms")
    """When the fault begins."""
    angle: Angle = default("0 deg")
    """How far the source's phase A is past its rising zero when the fault begins."""
    cleared_after: Moment | None = None
    """How long the fault lasts; each phase then clears at its next current zero. Left out, it is never cleared."""

    @model_validator(mode="after")
    def _physical(self) -> Self:
        if not any(self.source):
            raise BadValueError("a source cannot have zero impedance", "source")
        if (self.earthing == "resistance") != bool(self.earthing_resistance):
            raise BadValueError(
                'earthing = "resistance" and an earthing_resistance above zero go together', "earthing"
            )
        if self.earthing == "petersen" and not self.network_charging + self.feeder_charging:
            raise BadValueError("a Petersen coil needs capacitance to be tuned to", "network_charging")
        return self

    def simulate(self, ratings: Ratings, step: float, count: int) -> dict[str, Floats]:
        frequency, volts = ratings.relay.frequency, self.voltage / math.sqrt(3)
        circuit, line = Circuit(frequency), complex(*self.line)
        emf = volts * network.source_angle(self.angle, self.start, frequency)
        network.add_source(circuit, "bus", "star", emf, phase_turn(ratings), complex(*self.source))
        self._earth(circuit, volts)
        buses, heads, ends = (network.phase_nodes(name) for name in ("bus", "head", "end"))
        cts = [circuit.add(Branch(bus, head)) for bus, head in zip(buses, heads, strict=True)]
        for head, end in zip(heads, ends, strict=True):
            circuit.add(Branch(head, end, line))
        if self.load:
            network.add_load(circuit, "end", volts / self.load)
        if self.fault != "none":
            at, earth_path = (
                ("end", line * (self.zero_sequence_factor - 1) / 3) if self.place == "feeder" else ("bus", 0j)
            )
            end_time = network.fault_end(self.start, self.cleared_after)
            network.add_fault(circuit, at, self.fault, self.resistance, self.start, end_time, earth_path)
        ia, ib, ic, va, vb, vc = circuit.solve(step, np.ones(count), [*cts, *buses]).T
        return {"IA": ia, "IB": ib, "IC": ic, "IN": ia + ib + ic, "VA": va, "VB": vb, "VC": vc}

    def _earth(self, circuit: Circuit, volts: float) -> None:
        if self.earthing in ("solid", "resistance"):
            circuit.add(Branch(EARTH, "star", self.earthing_resistance or 0.0))
        if self.earthing == "solid":
            return
        for bus, charging in (("bus", self.network_charging), ("head", self.feeder_charging)):
            network.add_cable(circuit, bus, volts, charging)
        if self.earthing == "petersen":
            coil = volts / (self.tuning * (self.network_charging + self.feeder_charging))
            circuit.add(Branch(EARTH, "star", network.impedance(coil, 1 / _DAMPING)))
