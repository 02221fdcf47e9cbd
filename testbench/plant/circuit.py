"""A small circuit simulator: R-L branches with EMFs, capacitors, switches, and coils on saturable cores.

The unknowns are node voltages, branch currents and core fluxes: (A + B·d/dt)·x = EMF + saturation current.
Time steps use the second-order backward difference, which does not ring after a switch.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from firmware_models.errors import BadValueError
from firmware_models.kernels.arrays import Floats, Indices, Phasors
from firmware_models.kernels.compiler import kernel

EARTH = "earth"
_LEAKAGE = 1e-7  # conductance from every node to earth, so that an unearthed part has a potential
_CONTACT = 1e-7  # resistance in every branch, so that a loop of ideal branches has a solution


class Core(NamedTuple):
    """Flux is the integral of volts per turn. Above `knee`, inductance falls to `saturated`."""

    magnetising: float
    loss_resistance: float
    knee: float
    saturated: float


@dataclass
class Branch:
    """Current is positive from `start` to `end`. Impedances are complex, at the nominal frequency."""

    start: str
    end: str
    impedance: complex = 0j
    emf: complex = 0j
    turns: dict[int, float] = field(default_factory=dict)
    """Turns on each core."""
    susceptance: float = 0.0
    """Makes it a capacitor."""
    closes: float = -math.inf
    opens: float = math.inf
    """It opens at the first current zero after this time."""


class Circuit:
    def __init__(self, frequency: float, running_at: float | None = None) -> None:
        """Reactances are given at the nominal `frequency`, and the sources turn at `running_at`."""
        self.omega = math.tau * frequency
        self.running_at = running_at or frequency
        self.branches: list[Branch] = []
        self.cores: list[Core] = []
        self.remanence: dict[int, tuple[float, float]] = {}
        """For a core that is switched on: when the last pole closes, and the flux that it holds with no current."""

    def add(self, branch: Branch) -> int:
        self.branches.append(branch)
        return len(self.branches) - 1

    def settled(self) -> "Circuit":
        """The circuit as it is left when every switch has moved, with no remanence."""
        circuit = Circuit(self.omega / math.tau, self.running_at)
        circuit.cores = self.cores
        circuit.branches = [
            replace(branch, closes=-math.inf if branch.opens == math.inf else math.inf, opens=math.inf)
            for branch in self.branches
        ]
        return circuit

    def phasors(self, emf_scale: float, probes: Sequence[int]) -> tuple[np.ndarray, float]:
        """RMS branch currents in the steady state at time 0 with linear cores, and the highest flux over its knee."""
        static, dynamic, emf = self._equations([branch.closes <= 0 for branch in self.branches], self._rows())
        steady = np.linalg.solve(static + dynamic * 1j * math.tau * self.running_at, emf * emf_scale)
        fluxes = zip(steady[len(steady) - len(self.cores) :], self.cores, strict=True)
        return steady[list(probes)] / math.sqrt(2), max(abs(flux) / core.knee for flux, core in fluxes)

    def solve(
        self,
        step: float,
        emf_scale: Floats,
        probes: Sequence[int | str],
        turning: tuple[range, Phasors] | None = None,
    ) -> Floats:
        """From the steady state at time 0: [step, probe] of branch currents (by index) and node voltages.

        `turning` is some branches, and a factor for their EMFs at each step, which starts at 1.
        """
        row = self._rows()
        first_core = len(self.branches) + len(row)
        wanted = np.array([probe if isinstance(probe, int) else row[probe] for probe in probes])
        closed = [branch.closes <= 0 for branch in self.branches]
        turn = np.exp(1j * math.tau * self.running_at * step * np.arange(-2, len(emf_scale)))

        static, dynamic, emf = self._equations(closed, row)
        derivative = (3 - 4 * turn[1] + turn[0]) / (2 * step)
        steady = np.linalg.solve(static + dynamic * derivative, emf * emf_scale[0])
        history = np.ascontiguousarray([(steady * turn[1]).real, (steady * turn[0]).real])
        rotors = [turn[2:], turn[2:] * (turning[1] - 1)] if turning else [turn[2:]]
        drive = np.column_stack([part for x in rotors for part in (x.real, x.imag)]) * emf_scale[:, None]
        cores = np.array([(core.knee, core.saturated, 0.0) for core in self.cores]).reshape(-1, 3)
        for core, (_, flux) in self.remanence.items():
            # Held apart from the unknowns, which would lose it through the losses, a load or a cable.
            cores[core, 2] = flux
        output, work = np.empty((len(drive), len(wanted))), np.zeros((len(cores) + 3, len(steady)))

        # The zero from which a branch's current starts is not one at which it can open.
        opens = [max(branch.opens, branch.closes + 2 * step) for branch in self.branches]
        switchings = [*opens, *(branch.closes for branch in self.branches)]
        moments = {math.ceil(t / step) for t in switchings if 0 < t < math.inf}
        at = 0
        while at < len(drive):
            for core, (moment, flux) in self.remanence.items():
                if math.ceil(moment / step) == at:
                    history[:, first_core + core] += flux
                    cores[core, 2] = 0.0
            for n, branch in enumerate(self.branches):
                closed[n] |= branch.closes > 0 and math.ceil(branch.closes / step) == at
            opening = [n for n, moment in enumerate(opens) if closed[n] and moment / step <= at]
            static, dynamic, emf = self._equations(closed, row)
            inverse = np.linalg.inv(static + dynamic * 1.5 / step)
            states = np.flatnonzero(dynamic.any(axis=0))
            forced = [inverse @ emf, *([inverse[:, turning[0]] @ emf[turning[0]]] if turning else [])]
            until = min([len(drive), *(moment for moment in moments if moment > at)])
            at, zero = _integrate(
                np.ascontiguousarray((inverse @ dynamic[:, states]).T / (2 * step)),
                states,
                np.array([part for x in forced for part in (x.real, -x.imag)]),
                np.ascontiguousarray(inverse[:, first_core:].T),
                cores,
                drive[:until],
                at,
                np.array(opening, np.int64),
                wanted,
                history,
                work,
                output,
            )
            if zero >= 0:
                closed[zero] = False
        if not np.isfinite(output).all():  # a relay would take it for missing samples, and seem stable
            raise BadValueError("the plant's circuit has no finite solution")
        return output

    def _rows(self) -> dict[str, int]:
        nodes = sorted({name for branch in self.branches for name in (branch.start, branch.end)} - {EARTH})
        return {name: len(self.branches) + n for n, name in enumerate(nodes)}

    def _equations(self, closed: list[bool], row: dict[str, int]) -> tuple[Floats, Floats, np.ndarray]:
        first_core = len(self.branches) + len(row)
        size = first_core + len(self.cores)
        static, dynamic, emf = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size, np.complex128)
        for node in row.values():
            static[node, node] = _LEAKAGE
        for n, core in enumerate(self.cores, first_core):
            static[n, n], dynamic[n, n] = -1 / core.magnetising, -1 / core.loss_resistance
        for n, branch in enumerate(self.branches):
            if not closed[n]:
                static[n, n] = 1
                continue
            for name, sign in ((branch.start, 1), (branch.end, -1)):
                if name != EARTH:
                    static[row[name], n] += sign
                    if branch.susceptance:
                        dynamic[n, row[name]] -= sign * branch.susceptance / self.omega
                    else:
                        static[n, row[name]] -= sign
            static[n, n] = 1 if branch.susceptance else branch.impedance.real + _CONTACT
            dynamic[n, n], emf[n] = branch.impedance.imag / self.omega, math.sqrt(2) * branch.emf
            for index, turns in branch.turns.items():
                dynamic[n, first_core + index] = static[first_core + index, n] = turns
        return static, dynamic, emf


@kernel
def _integrate(
    from_history: Floats,
    states: Indices,
    from_drive: Floats,
    from_saturation: Floats,
    cores: Floats,
    drive: Floats,
    first: int,
    opening: Indices,
    wanted: Indices,
    history: Floats,
    work: Floats,
    output: Floats,
) -> tuple[int, int]:
    """Step to the end of `drive`, or to a current zero in an `opening` branch; return the step and the branch."""
    now = work[len(work) - 1]
    for at in range(first, len(drive)):
        for n in range(len(now)):
            now[n] = from_drive[0, n] * drive[at, 0] + from_drive[1, n] * drive[at, 1]
        for k in range(2, len(from_drive)):
            for n in range(len(now)):
                now[n] += from_drive[k, n] * drive[at, k]
        for k in range(len(states)):
            past = 4 * history[0, states[k]] - history[1, states[k]]
            for n in range(len(now)):
                now[n] += from_history[k, n] * past
        _saturate(from_saturation, cores, work)
        for n in range(len(now)):
            history[1, n], history[0, n] = history[0, n], now[n]
        for probe in range(len(wanted)):
            output[at, probe] = now[wanted[probe]]
        for branch in opening:
            if history[0, branch] * history[1, branch] <= 0:
                return at + 1, branch
    return len(drive), -1


@kernel
def _saturate(response: Floats, cores: Floats, work: Floats) -> None:
    """Add the effect of the cores that are past their knee: guess which, solve, and guess again until it holds.

    A row of `cores` is the knee, the saturated inductance, and the remanence that is still held apart.
    """
    count = len(cores)
    now, signs, currents = work[count + 2], work[count + 1], work[count]
    flux_row = len(now) - count
    for k in range(count):
        signs[k] = currents[k] = 0.0
    for _ in range(12):
        changed = False
        for k in range(count):
            flux = now[flux_row + k] + cores[k, 2]
            for other in range(count):
                flux += response[other, flux_row + k] * currents[other]
            sign = math.copysign(1.0, flux) if abs(flux) > cores[k, 0] else 0.0
            if sign != signs[k]:
                signs[k], changed = sign if signs[k] == 0 else 0.0, True
        if not changed:
            break
        for k in range(count):
            for other in range(count):
                work[k, other] = -response[other, flux_row + k] * abs(signs[k])
            work[k, k] += cores[k, 1]
            currents[k] = (now[flux_row + k] + cores[k, 2] - signs[k] * cores[k, 0]) * abs(signs[k])
        for pivot in range(count):
            for k in range(count):
                if k != pivot:
                    factor = work[k, pivot] / work[pivot, pivot]
                    for other in range(count):
                        work[k, other] -= factor * work[pivot, other]
                    currents[k] -= factor * currents[pivot]
        for k in range(count):
            currents[k] /= work[k, k]
    for k in range(count):
        if currents[k] != 0:
            for n in range(len(now)):
                now[n] += response[k, n] * currents[k]
