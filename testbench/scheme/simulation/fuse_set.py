"""Three fuses in a run. Each may melt when ∫ dt / melting time reaches 1, and is open when ∫ dt / clearing time does."""

import math

import numpy as np

from testbench.scheme.description import FuseLink
from testbench.scheme.simulation.network import Solution
from testbench.scheme.simulation.outcome import Trip

_DONE = 1 - 1e-6  # so that rounding does not part phases with the same current


class FuseSet:
    def __init__(self, link: FuseLink, fails: bool) -> None:
        self.name, self._curves, self._fails = link.name, link.curves, fails
        self._done, self._rates = np.zeros((2, 3)), np.zeros((2, 3))
        """Melting and clearing, by phase."""
        self._melted_at: float | None = None
        self._cleared_at: float | None = None

    @property
    def blown(self) -> list[tuple[str, int]]:
        return [(self.name, phase) for phase in range(3) if self._done[1, phase] >= _DONE]

    def carry(self, solution: Solution, time: float) -> None:
        amps = np.abs(solution.currents[self.name])
        self._rates[0] = 1 / self._curves.melting_times(amps)
        self._rates[1] = 0 if self._fails else 1 / self._curves.clearing_times(amps)
        # The phases that are left may still feed the fault, as through a transformer.
        if self.blown and self._cleared_at is None and self.name not in solution.carrying:
            self._cleared_at = time

    def next_change(self) -> float:
        """The time until a phase melts or clears at the present currents."""
        running = (self._done < _DONE) & (self._rates > 0)
        return float(((1 - self._done[running]) / self._rates[running]).min(initial=math.inf))

    def heat(self, seconds: float, until: float) -> None:
        """For no longer than `next_change`."""
        self._done += self._rates * seconds
        if self._melted_at is None and (self._done >= _DONE).any():
            self._melted_at = until

    def trips(self, letters: str) -> list[Trip]:
        if self._melted_at is None:
            return []
        melted = sorted(letters[phase] for phase in range(3) if self._done[:, phase].max() >= _DONE)
        return [Trip(self.name, "fuse", self._melted_at, self._cleared_at, "".join(melted))]
