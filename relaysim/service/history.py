"""The last seconds of relay samples: the source of the meter readings and of disturbance records."""

import math
from collections.abc import Sequence

import numpy as np

from firmware_models.kernels.arrays import Floats
from firmware_models.measurement import anti_alias
from firmware_models.measurement.fourier import rotor
from firmware_models.measurement.regrid import regrid
from firmware_models.measurement.sampler import Sampled
from firmware_models.settings.ratings import Ratings

LONGEST_RECORD = 12.0
RECORD_SAMPLES_PER_CYCLE = 12


class History:
    def __init__(self, ratings: Ratings, inputs: Sequence[str]) -> None:
        self._inputs, self._per_cycle = list(inputs), ratings.relay.samples_per_cycle
        self._record_rate = RECORD_SAMPLES_PER_CYCLE * ratings.relay.frequency
        size = math.ceil(1.4 * LONGEST_RECORD * ratings.relay.frequency) * self._per_cycle
        self._samples, self._times = np.full((size, len(inputs)), 0, np.float32), np.full(size, -1.0)
        self._count = 0
        self.frequency = math.nan

    def add(self, sampled: Sampled) -> None:
        count, done = len(sampled.time), 0
        while done < count:
            start = self._count % len(self._times)
            part = min(count - done, len(self._times) - start)
            self._samples[start : start + part] = sampled.samples[done : done + part]
            self._times[start : start + part] = sampled.time[done : done + part]
            self._count, done = self._count + part, done + part
        self.frequency = sampled.frequency[-1]

    @property
    def time(self) -> float:
        """Of the latest sample."""
        return float(self._times[(self._count - 1) % len(self._times)])

    def phasors(self) -> dict[str, complex]:
        """Each input's fundamental over the latest cycle."""
        return self._cycle_before(self._count)

    def phasors_from(self, start: float, end: float) -> list[dict[str, complex]]:
        """The same for the cycle that ends at each sample from `start` to `end`, as far as they have come."""
        first = self._count
        while first > 1 and self._times[(first - 2) % len(self._times)] >= start:
            first -= 1
        ends = (
            n for n in range(first + 1, self._count + 1) if self._times[(n - 1) % len(self._times)] <= end
        )
        return [self._cycle_before(n) for n in (first, *ends)]

    def _cycle_before(self, end: int) -> dict[str, complex]:
        cycle = self._samples.take(np.arange(end - self._per_cycle, end), axis=0, mode="wrap")
        return dict(zip(self._inputs, (rotor(self._per_cycle, 1) @ cycle).tolist(), strict=True))

    def waveforms(self, start: float, end: float) -> tuple[Floats, dict[str, Floats]]:
        """The times and values of a record at a Sepam's 12 samples per cycle."""
        rows = np.arange(max(self._count - len(self._times), 0), self._count) % len(self._times)
        rows = rows[self._times[rows] >= start - 0.02]
        weights = anti_alias.design(float(self._per_cycle), RECORD_SAMPLES_PER_CYCLE).weights[0]
        times = np.convolve(self._times[rows], weights[::-1] / weights.sum(), "valid")
        grid = np.arange(max(start, times[0]), min(end, times[-1]), 1 / self._record_rate)
        values = {name: np.empty(len(grid)) for name in self._inputs}
        for column, name in enumerate(self._inputs):
            regrid(
                times, np.convolve(self._samples[rows, column], weights[::-1], "valid"), grid, values[name]
            )
        return grid, values
