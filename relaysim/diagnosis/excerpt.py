"""A few seconds of a record at a modest rate, so that neither its length nor its rate costs memory."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from firmware_models.kernels.arrays import Floats, Indices, Phasors
from relaysim.held_fault.cycles import HOPS, Cycles, fitting_weights, rated, survey
from relaysim.wiring.waveforms import Waveforms

CYCLES, OVERLAP = 500, 30
"""The length of an excerpt, and how much of it the next one repeats."""
_ENOUGH_PER_CYCLE = 64
_TIMED_CYCLES = 8  # later, an opened line may ring at a frequency of its own
_ROWS_AT_ONCE = 1 << 16
_FASTEST_DECAY = 0.15  # cycles: the time constant of an offset at an X/R of 1


class Excerpt:
    def __init__(self, recorded: Waveforms, start: int = 0) -> None:
        self.recorded, self.settings, self.inputs = recorded, recorded.settings, recorded.inputs
        self.channels, self.rated = recorded.channels, rated(recorded)
        self.phase_currents = [n for n, name in enumerate(self.inputs) if name[:2] in ("IA", "IB", "IC")]
        per_cycle = recorded.sample_rate / self.settings.frequency
        self._start, self._merged = start, max(int(per_cycle / _ENOUGH_PER_CYCLE), 1)
        stop = min(start + round(CYCLES * per_cycle), recorded.samples)
        self.sample_rate, self.samples = recorded.sample_rate / self._merged, (stop - start) // self._merged
        self.is_first, self.is_last = start == 0, stop == recorded.samples
        self._next = stop - round(OVERLAP * per_cycle)
        self.values = np.empty((self.samples, len(self.inputs)))
        for row in range(0, self.samples, step := max(_ROWS_AT_ONCE // self._merged, 1)):
            part = self.values[row : row + step]
            block = recorded.block(start + row * self._merged, start + (row + len(part)) * self._merged)
            part[:] = block.reshape(len(part), self._merged, -1).mean(axis=1) if self._merged > 1 else block

    def block(self, start: int, stop: int) -> Floats:
        return self.values[start:stop]

    def onwards(self) -> Iterator["Excerpt"]:
        """This one, and those that follow it."""
        excerpt = self
        yield excerpt
        while not excerpt.is_last:
            excerpt = Excerpt(self.recorded, excerpt._next)
            yield excerpt

    def time(self, row: float) -> float:
        """Seconds from the record's first sample."""
        return float(self._start + (row + 0.5) * self._merged - 0.5) / self.recorded.sample_rate

    def row(self, time: float) -> int:
        return round((time - self.time(0)) * self.sample_rate)

    def columns(self, *names: str) -> list[int]:
        """Of those inputs that have a channel."""
        return [self.inputs.index(name) for name in names if name in self.inputs and name in self.channels]

    @cached_property
    def cycles(self) -> Cycles:
        return survey(self, _TIMED_CYCLES)

    @cached_property
    def period(self) -> float:
        """In rows."""
        return self.sample_rate / self.cycles.frequency

    def window_from(self, row: float) -> int:
        """The first of `cycles` that begins at this row or later."""
        return int(np.searchsorted(self.cycles.ends, row + math.ceil(self.period - 1e-6)))

    def starts(self, first: float, stop: float) -> Indices:
        """Of the windows that `phasors` can take between two rows."""
        last = min(stop, self.samples) - self.period * (1 + 1 / 8) - 2
        return np.arange(math.ceil(max(first, 0)), last, self.period / HOPS).astype(np.int64)

    def phasors(self, starts: Indices, frequency: float) -> tuple[Phasors, Floats]:
        """[window, input]: the fundamental and the size of the 2nd harmonic, both free of a decaying offset.

        A cycle's mean is the offset alone. How it falls in an eighth of a cycle gives the time constant.
        """
        period = self.sample_rate / frequency
        rows, shift = np.arange(math.ceil(period - 1e-6)), max(round(period / 8), 1)
        weights = fitting_weights(len(rows), period)
        taken = np.minimum(starts[:, None] + rows, self.samples - 1 - shift)
        fitted = self.values[taken].transpose(0, 2, 1) @ weights
        mean, later = fitted[..., 4], self.values[taken + shift].transpose(0, 2, 1) @ weights[:, 4]
        ratio = np.clip(later / np.where(mean == 0, 1, mean), math.exp(-shift / period / _FASTEST_DECAY), 1)
        leak = np.exp(np.log(ratio)[..., None] * (rows / shift)) @ weights
        fitted = fitted - leak * (mean / leak[..., 4])[..., None]
        turned = np.exp(-1j * math.tau / period * starts)[:, None]
        return (fitted[..., 0] - 1j * fitted[..., 2]) * turned, np.hypot(fitted[..., 1], fitted[..., 3])
