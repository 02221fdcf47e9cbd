"""A circuit breaker: it moves after its travel time, and each pole then clears at its next current zero."""

import math
from collections.abc import Sequence

import numpy as np

from firmware_models.kernels.arrays import Floats
from relaysim.settings.sections import BreakerSettings

_LONGEST_ARC = 0.02  # a current that has no zero is forced out


class Breaker:
    def __init__(self, settings: BreakerSettings, inputs: Sequence[str]) -> None:
        self.settings = settings
        self.closed = True
        self.moves_at = math.inf
        self._currents = [column for column, name in enumerate(inputs) if name.startswith("I")]
        self._arcing: list[int] = []
        self._parted_at = 0.0
        self._last = np.zeros(len(inputs))

    @property
    def will_be_closed(self) -> bool:
        return self.closed == (self.moves_at == math.inf)

    def order(self, close: bool, time: float) -> None:
        """An order to open also cancels a closing that is under way."""
        if close != self.closed:
            travel = self.settings.closing_time if close else self.settings.opening_time
            self.moves_at = min(self.moves_at, time + travel)
        elif not close:
            self.moves_at = math.inf

    def move(self, time: float) -> None:
        self.closed, self.moves_at, self._parted_at = not self.closed, math.inf, time
        self._arcing = [] if self.closed else list(self._currents)

    def interrupt(self, block: Floats, time: float) -> None:
        """Zero the currents of `block`, which starts at `time`, where the breaker has cleared them."""
        for column in () if self.closed else self._currents:
            first = 0
            if column in self._arcing and time < self._parted_at + _LONGEST_ARC:
                zeros = np.flatnonzero(block[:, column] * self._last[column] <= 0)
                if len(zeros) == 0:
                    continue
                first = zeros[0]
                self._arcing.remove(column)
            block[first:, column] = 0.0
        self._last = block[-1]
