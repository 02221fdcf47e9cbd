"""--extend: holds the fault's steady cycle, as if the real breaker had not opened."""

import math
from collections.abc import Sequence

import numpy as np

from firmware_models.kernels.arrays import Floats
from firmware_models.trip_logic import Event
from relaysim.wiring.waveforms import Waveforms

_MOST_HARMONICS = 15
_MOST_CYCLES_SEARCHED = 500
_STEADY = 0.05  # change from one cycle to the next


class Extended:
    """The record up to the end of its fault's last steady cycle, and then that cycle for `seconds`."""

    def __init__(
        self, recorded: Waveforms, events: Sequence[Event], frequencies: Floats, seconds: float
    ) -> None:
        """`events` and `frequencies` (rows of time and tracked frequency) come from a plain replay."""
        self._recorded, rate = recorded, recorded.sample_rate
        self.cut = _steady_end(recorded, events)
        self.samples = self.cut + round(seconds * rate)
        frequency = float(np.interp(self.cut / rate, *frequencies.T))
        self._turn_per_row = math.tau * frequency / rate
        cycle = min(math.ceil(rate / frequency), self.cut)
        self._orders = np.arange(1, min(_MOST_HARMONICS, cycle // 2 - 1) + 1)
        # The constant takes up what is left of the DC offset, and is not held.
        basis = np.column_stack((self._basis(self.cut - cycle, self.cut), np.ones(cycle)))
        self._harmonics = np.linalg.lstsq(basis, recorded.block(self.cut - cycle, self.cut), rcond=None)[0][
            :-1
        ]

    def block(self, start: int, stop: int) -> Floats:
        stop = min(stop, self.samples)
        held = self._basis(max(start, self.cut), stop) @ self._harmonics
        return np.concatenate((self._recorded.block(min(start, self.cut), min(stop, self.cut)), held))

    def _basis(self, start: int, stop: int) -> Floats:
        turns = np.outer(np.arange(start, stop) - self.cut, self._orders) * self._turn_per_row
        return np.hstack((np.cos(turns), np.sin(turns)))


def _fault_span(events: Sequence[Event], cycle: float, end: float) -> tuple[float, float]:
    """The longest time for which some stage is picked up, or else the end of the record."""
    spans, since = [], 0.0
    picked_up: set[str] = set()
    for event in events:
        if event.event == "pickup":
            since = since if picked_up else event.time
            picked_up.add(event.stage)
        elif event.event == "dropout":
            picked_up.discard(event.stage)
            if not picked_up:
                spans.append((since, event.time - cycle / 2))
    if picked_up:
        spans.append((since, end))
    return max(spans, key=lambda span: span[1] - span[0], default=(end, end))


def _steady_end(recorded: Waveforms, events: Sequence[Event]) -> int:
    """The row at which the last steady cycle with at least half the fault's current ends."""
    rate, frequency = recorded.sample_rate, recorded.settings.frequency
    cycle = round(rate / frequency)
    since, until = _fault_span(events, 1 / frequency, recorded.samples / rate)
    last = min(round(until * rate), recorded.samples, round(since * rate) + _MOST_CYCLES_SEARCHED * cycle)
    ends = np.arange(last, max(min(round(since * rate), last - 1), 2 * cycle - 1), -max(cycle // 4, 1))
    if len(ends) == 0:
        return max(last, cycle)
    ratings = np.array([ratio.primary for ratio in recorded.settings.ratings.inputs.analog().values()])
    rotor = np.exp(-2j * np.pi * np.arange(cycle) / cycle) / cycle
    sizes = np.array(
        [np.abs(rotor @ recorded.block(end - 2 * cycle, end).reshape(2, cycle, -1)) for end in ends.tolist()]
    )
    before, now = sizes[:, 0] / ratings, sizes[:, 1] / ratings
    change = np.linalg.norm(now - before, axis=1) / np.maximum(np.linalg.norm(now, axis=1), 1e-9)
    current = now[:, [name.startswith("I") for name in recorded.inputs]].max(axis=1, initial=0.0)
    change[current < current.max() / 2] = np.inf
    if change.min() > _STEADY:  # a fault of two cycles or less: take it at its fullest
        return int(ends[np.argmax(current >= 0.97 * np.median(current[current >= 0.8 * current.max()]))])
    return int(ends[np.argmax(change <= max(_STEADY / 5, 1.5 * change.min()))])
