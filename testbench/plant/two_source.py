"""A line between two sources, with a fault on it or a swing across it. The relay is at the near end."""

import cmath
import math
from typing import Annotated, Literal

import numpy as np

from firmware_models.elements.distance.settings import line_of
from firmware_models.errors import BadValueError
from firmware_models.kernels.arrays import Floats
from firmware_models.settings.fields import Quantity, Table, default
from firmware_models.settings.ratings import LineOhms, Ratings
from firmware_models.settings.units import Kind
from relaysim.injection.phases import phase_turn
from testbench.plant import network
from testbench.plant.circuit import EARTH, Branch, Circuit
from testbench.plant.network import Angle, FaultPhases, Moment

Impedance = tuple[LineOhms, LineOhms]


class TwoSourceLine(Table):
    """[two_source]. The line itself is that of [line]. It is transposed, and has no capacitance."""

    voltage: Annotated[float, Quantity(Kind.VOLTAGE, "100 V", "1200 kV")] = default("1 Un")
    """The phase-to-phase voltage of both sources."""
    source: Impedance = default(["4 %", "40 %"])
    """The resistance and the reactance of the source behind the relay. % is of the line's impedance."""
    source_zero_sequence: Impedance | None = None
    """The same in the zero sequence. Left out, it is that of `source`."""
    remote_source: Impedance = default(["6 %", "60 %"])
    """The resistance and the reactance of the source at the far end."""
    remote_zero_sequence: Impedance | None = None
    """The same in the zero sequence. Left out, it is that of `remote_source`."""
    load_angle: Annotated[float, Quantity(Kind.ANGLE, "-90 deg", "90 deg")] = default("10 deg")
    """How far the near source leads the far one. A positive angle exports load into the line."""
    fault: FaultPhases | Literal["none"] = "none"
    """The faulted phases; G is earth."""
    place: Literal["line", "bus"] = "line"
    """Whether the fault is on the line, or on the bus behind the relay."""
    at: Annotated[float, Quantity(Kind.FRACTION, "0 %", "100 %")] = default("50 %")
    """How far along the line the fault is."""
    resistance: LineOhms = default("0 ohm")
    """The fault's resistance: between the two phases, or in each phase of a three-phase or earth fault."""
    start: Annotated[float, Quantity(Kind.TIME, "20 ms", "600 s")] = default("100 ms")
    """When the fault begins."""
    angle: Angle = default("0 deg")
    """How far the near source's phase A is past its rising zero when the fault begins."""
    cleared_after: Moment | None = None
    """How long after that the breakers at both ends open, or a bus fault ends; each pole at its next current zero."""
    vt_side: Literal["bus", "line"] = "bus"
    """On which side of the relay's breaker the VTs are."""
    swing_period: Annotated[float, Quantity(Kind.TIME, "50 ms", "60 s")] | None = None
    """The time in which the far source falls back by a whole turn, or swings out and back. Left out, there is no swing."""
    swing_start: Moment = default("100 ms")
    """When the swing begins."""
    swing_to: Annotated[float, Quantity(Kind.ANGLE, "-180 deg", "180 deg")] | None = None
    """The angle at which a stable swing turns back. Left out, the poles slip for as long as the record lasts."""

    def simulate(self, ratings: Ratings, step: float, count: int) -> dict[str, Floats]:
        line, frequency, turn = line_of(ratings), ratings.relay.frequency, phase_turn(ratings)
        if not (any(self.source) and any(self.remote_source)):
            raise BadValueError("a source cannot have zero impedance", "two_source")
        if line.earth_factor is None and self.fault.endswith("G"):
            raise BadValueError("an earth fault needs zero_sequence_impedance", "line")
        circuit = Circuit(frequency)
        emf = self.voltage / math.sqrt(3) * network.source_angle(self.angle, self.start, frequency)
        _add_source(circuit, "bus", EARTH, emf, turn, self.source, self.source_zero_sequence)
        behind = emf * cmath.rect(1, -math.radians(self.load_angle))
        far = _add_source(
            circuit, "far bus", "far earth", behind, turn, self.remote_source, self.remote_zero_sequence
        )
        end = network.fault_end(self.start, self.cleared_after)
        opens = end if self.place == "line" else math.inf
        cts, _ = (_add_breaker(circuit, *sides, opens) for sides in (("bus", "head"), ("far bus", "tail")))
        sections = (("head", EARTH, self.at), ("tail", "far earth", 1 - self.at))
        for node, earth, share in sections:
            for one, other in zip(network.phase_nodes(node), network.phase_nodes("point"), strict=True):
                circuit.add(Branch(one, other, share * line.positive))
            circuit.add(Branch(earth, "point earth", share * line.positive * (line.earth_factor or 0)))
        if self.fault != "none":
            at, earth, until = (
                ("point", "point earth", math.inf) if self.place == "line" else ("bus", EARTH, end)
            )
            network.add_fault(circuit, at, self.fault, self.resistance, self.start, until, earth=earth)
        vts = network.phase_nodes("bus" if self.vt_side == "bus" else "head")
        turning = (far, np.exp(-1j * self._swing(step * np.arange(count, dtype=np.float64))))
        ia, ib, ic, va, vb, vc = circuit.solve(step, np.ones(count), [*cts, *vts], turning).T
        return {"IA": ia, "IB": ib, "IC": ic, "IN": ia + ib + ic, "VA": va, "VB": vb, "VC": vc}

    def _swing(self, time: Floats) -> Floats:
        """Radians by which the far source has fallen back."""
        turns = math.tau * np.maximum(time - self.swing_start, 0) / (self.swing_period or math.inf)
        if self.swing_to is None:
            return turns
        return np.asarray(math.radians(self.swing_to - self.load_angle) * (1 - np.cos(turns)) / 2)


def _add_source(
    circuit: Circuit,
    bus: str,
    earth: str,
    emf: complex,
    turn: complex,
    positive: Impedance,
    zero: Impedance | None,
) -> range:
    """Returns its three branches."""
    first = (
        circuit.add(Branch(earth, f"{bus} star", (complex(*(zero or positive)) - complex(*positive)) / 3)) + 1
    )
    network.add_source(circuit, bus, f"{bus} star", emf, turn, complex(*positive))
    return range(first, first + 3)


def _add_breaker(circuit: Circuit, bus: str, side: str, opens: float) -> list[int]:
    poles = zip(network.phase_nodes(bus), network.phase_nodes(side), strict=True)
    return [circuit.add(Branch(one, other, opens=opens)) for one, other in poles]
