"""The currents and voltages of a network, phase by phase, so that one pole can be open.

The unknowns are the voltages of the buses, and the currents in all links but the transformers. Loads are added to
the fault currents and do not alter them, except behind a blown fuse, where only the load sets the voltage.
"""

import cmath
import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from firmware_models.kernels.arrays import Phasors
from testbench.plant.network import impedance
from testbench.scheme.description import TransformerLink
from testbench.scheme.simulation import impedances
from testbench.scheme.simulation.impedances import BASE_POWER, POSITIVE, base_current, in_phases, lag
from testbench.scheme.topology import Scheme

LOAD_TURN = cmath.rect(1, -math.acos(0.9))
NO_CURRENT = 0.5
"""Amperes, which the table shows as 0 A."""
_LEAKAGE = 1e-8  # gives a dead or unearthed bus a voltage
_MOTOR_X_OVER_R = 15
_LOOPS = {"ABC": [[1, -1, 0], [0, 1, -1]], "BC": [[0, 1, -1]], "AG": [[1, 0, 0]]}


class Fault(NamedTuple):
    bus: str
    phases: str


class Solution(NamedTuple):
    currents: dict[str, Phasors]
    """Phase currents through each device, from its start to its end."""
    voltages: dict[str, Phasors]
    fault_current: float
    x_over_r: float
    carrying: set[str]
    """The devices that would carry a current even if there were no load."""

    def through(self, device: str) -> float:
        return float(np.abs(self.currents[device]).max())


def solve(
    scheme: Scheme,
    fault: Fault | None,
    opened: Collection[str],
    motors_feed: bool,
    extra: Mapping[str, complex] | None = None,
    blown: Collection[tuple[str, int]] = (),
) -> Solution:
    """`extra` is more balanced current drawn at a bus, such as a motor's start. `blown` has single open poles."""
    network = _Network(scheme, opened, blown)
    loads = [
        (one.bus, one.current * LOAD_TURN) for one in (*scheme.description.load, *scheme.description.motor)
    ]
    loads = [(bus, amps / base_current(scheme, bus)) for bus, amps in (*loads, *(extra or {}).items())]
    matrix, driving = network.with_motors() if motors_feed else (network.matrix, network.driving)
    unloaded, drawn, x_over_r = network.faulted(matrix, driving, fault)
    if any(name not in opened for name, _ in blown):
        matrix = matrix.copy()
        for bus, admittance in loads:
            matrix[network.buses[bus], network.buses[bus]] += in_phases(0, admittance)
        flows, drawn, x_over_r = network.faulted(matrix, driving, fault)
        levels = flows
        if motors_feed:  # a motor is a load, through which the phases that are left reach the fault
            unloaded = network.faulted(network.matrix, network.driving, fault)[0]
    else:
        taken = np.zeros_like(driving)
        for bus, admittance in loads:
            taken[network.buses[bus]] -= in_phases(0, admittance, 0) @ unloaded[network.buses[bus]]
        levels, flows = unloaded, unloaded + np.linalg.solve(network.matrix, taken)

    def amperes(unknowns: Phasors) -> dict[str, Phasors]:
        return {
            name: unknowns[network.links[name]] * base_current(scheme, link.start)
            for name, link in scheme.devices.items()
        }

    return Solution(
        amperes(flows),
        {bus: levels[at] * scheme.voltages[bus] / math.sqrt(3) for bus, at in network.buses.items()},
        drawn * base_current(scheme, fault.bus) if fault else 0.0,
        x_over_r,
        {name for name, amps in amperes(unloaded).items() if np.abs(amps).max() > NO_CURRENT},
    )


class _Network:
    """`matrix` × unknowns = `driving`, with no fault, load or motor."""

    def __init__(self, scheme: Scheme, opened: Collection[str], blown: Collection[tuple[str, int]]) -> None:
        self._scheme, self._live = scheme, scheme.reach(scheme.sources, opened)
        series = [link for link in scheme.links if not isinstance(link, TransformerLink)]
        places = [slice(3 * n, 3 * n + 3) for n in range(len(scheme.voltages) + len(series))]
        self.buses = dict(zip(scheme.voltages, places, strict=False))
        self.links = {link.name: at for link, at in zip(series, places[len(self.buses) :], strict=True)}
        self.matrix = matrix = np.eye(3 * len(places), dtype=np.complex128) * _LEAKAGE
        self.driving = np.zeros(len(matrix), np.complex128)
        for source in scheme.description.source:
            at, admittance = self.buses[source.bus], impedances.source_admittance(scheme, source)
            matrix[at, at] += admittance
            self.driving[at] += (
                admittance @ self._emf(source.bus) * source.voltage / scheme.voltages[source.bus]
            )
        for unit in scheme.description.transformer:
            if unit.name not in opened:
                ends = np.r_[self.buses[unit.start], self.buses[unit.end]]
                matrix[np.ix_(ends, ends)] += impedances.transformer_admittance(scheme, unit)
        for link in series:
            at, start, end = self.links[link.name], self.buses[link.start], self.buses[link.end]
            closed = np.diag(
                [float(link.name not in opened and (link.name, p) not in blown) for p in range(3)]
            )
            matrix[at, start] = matrix[start, at] = closed
            matrix[at, end] = matrix[end, at] = -closed
            matrix[at, at] = -impedances.series_impedance(scheme, link)

    def _emf(self, bus: str) -> Phasors:
        return np.asarray(POSITIVE * lag(self._scheme.clocks[bus]))

    def with_motors(self) -> tuple[Phasors, Phasors]:
        matrix, driving = self.matrix.copy(), self.driving.copy()
        for motor in self._scheme.description.motor:
            if motor.reactance and motor.bus in self._live:
                at = self.buses[motor.bus]
                admittance = 1 / impedance(motor.reactance * BASE_POWER / motor.base, _MOTOR_X_OVER_R)
                matrix[at, at] += in_phases(0, admittance)
                driving[at] += admittance * self._emf(motor.bus)
        return matrix, driving

    def faulted(self, matrix: Phasors, driving: Phasors, fault: Fault | None) -> tuple[Phasors, float, float]:
        """The unknowns, the greatest phase current into the fault, and its X/R."""
        if fault is None or fault.bus not in self._live:
            return np.asarray(np.linalg.solve(matrix, driving), np.complex128), 0.0, 10.0
        loops = np.zeros((len(matrix), len(_LOOPS[fault.phases])))
        loops[self.buses[fault.bus]] = np.transpose(_LOOPS[fault.phases])
        solved = np.linalg.solve(matrix, np.column_stack([driving, loops]))
        before, transfer = solved[:, 0], solved[:, 1:]
        thevenin = loops.T @ transfer
        drawn = np.linalg.solve(thevenin, loops.T @ before)
        x_over_r = min(max(abs(thevenin[0, 0].imag) / max(thevenin[0, 0].real, 1e-12), 0.05), 100)
        return before - transfer @ drawn, float(np.abs(loops @ drawn).max()), float(x_over_r)
