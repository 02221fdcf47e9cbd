"""A phasor generator: states that follow each other without a jump in phase, streamed in blocks."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from firmware_models.kernels.arrays import Floats, Phasors
from firmware_models.settings.ratings import Ratings

Harmonic = tuple[str, int]
"""An input and a harmonic order; order 0 is a steady DC value."""
RESET = "reset"
"""Among a state's inputs: the operator's reset, which is pressed as the state starts."""


@dataclass(frozen=True)
class State:
    """What is injected for `duration` seconds. Phasors are primary RMS; what is not named is zero."""

    duration: float
    phasors: Mapping[Harmonic, complex]
    frequency: float
    ramp_to: Mapping[Harmonic, complex] = field(default_factory=dict)
    """Where phasors end; magnitude and angle each change evenly, the angle by the shorter way."""
    end_frequency: float | None = None
    x_over_r: float | None = None
    """Adds the decaying offset that keeps the currents continuous."""
    noise: Mapping[str, float] = field(default_factory=dict)
    """RMS white noise on each input."""
    inputs: Mapping[str, float] = field(default_factory=dict)
    """Binary inputs and temperatures that are set when the state starts."""


def with_wired_voltages(
    phasors: Mapping[Harmonic, complex], ratings: Ratings, keep: Iterable[str] = ()
) -> dict[Harmonic, complex]:
    """Add what phase-to-phase and residual VTs would make of the phase voltages."""
    wired = dict(phasors)
    for order in {order for name, order in phasors if name in ("VA", "VB", "VC")}:
        a, b, c = (phasors.get((name, order), 0j) for name in ("VA", "VB", "VC"))
        for name, value in (("VAB", a - b), ("VBC", b - c), ("VN", a + b + c)):
            if name in ratings.inputs.analog() and name not in keep:
                wired[name, order] = value
    return wired


class Generator:
    def __init__(self, inputs: Sequence[str], sample_rate: float, first: State, seed: int = 0) -> None:
        self._inputs, self._rate = list(inputs), sample_rate
        self._currents = np.array([name.startswith("I") for name in inputs])
        self._random = np.random.default_rng(seed)
        self._start_angle = 0.0
        self._load(first)
        self._set_offset(np.zeros(len(inputs)))

    def start(self, state: State) -> None:
        """Change to `state` from the next sample on."""
        now = np.array([self._row / self._rate])
        before = self._wave(now)[0] if state.x_over_r else np.zeros(len(self._inputs))
        self._start_angle = float(self._angle(now)[0] % math.tau)
        self._load(state)
        self._set_offset(before)

    @property
    def remaining(self) -> int:
        """Samples until the state's time is up. It goes on being generated after that."""
        return round(min(self.state.duration * self._rate, 1e18)) - self._row

    def read(self, count: int) -> Floats:
        block = self._rows(count)
        self._row += count
        if self.state.noise:
            block += self._random.normal(size=block.shape) * [
                self.state.noise.get(n, 0.0) for n in self._inputs
            ]
        return block

    def _rows(self, count: int) -> Floats:
        """A steady state repeats, so one cycle of it is enough to work out."""
        period = self._rate / self.state.frequency
        is_steady = self._last is None and self._offset is None and self.state.end_frequency is None
        if not (is_steady and period.is_integer() and count > period):
            return self._wave(np.arange(self._row, self._row + count) / self._rate)
        cycle = self._wave((self._row % period + np.arange(period)) / self._rate)
        return np.tile(cycle, (math.ceil(count / period), 1))[:count]

    def _load(self, state: State) -> None:
        self.state, self._row = state, 0
        self._offset: Floats | None = None
        self._orders = np.array(sorted({order for _, order in (*state.phasors, *state.ramp_to)}))
        self._first = self._table(state.phasors)
        self._last = self._table({**state.phasors, **state.ramp_to}) if state.ramp_to else None

    def _set_offset(self, before: Floats) -> None:
        if self.state.x_over_r:
            self._offset = (before - self._wave(np.zeros(1))[0]) * self._currents

    def _table(self, phasors: Mapping[Harmonic, complex]) -> Phasors:
        """Peak values as [order, input]."""
        table = np.zeros((len(self._orders), len(self._inputs)), np.complex128)
        rows = self._orders.tolist()
        for (name, order), phasor in phasors.items():
            if name in self._inputs:
                table[rows.index(order), self._inputs.index(name)] = phasor * (math.sqrt(2) if order else 1)
        return table

    def _angle(self, time: Floats) -> Floats:
        state = self.state
        turns = state.frequency * time
        if state.end_frequency is not None:
            ramping = np.minimum(time, state.duration)
            turns += (state.end_frequency - state.frequency) * (
                ramping**2 / 2 / state.duration + time - ramping
            )
        return self._start_angle + math.tau * turns

    def _wave(self, time: Floats) -> Floats:
        turning = np.exp(1j * self._angle(time)[:, None] * self._orders)
        if self._last is None:
            wave = np.einsum("no,oi->ni", turning, self._first).real
        else:
            wave = self._ramped(self._last, turning, np.minimum(time / self.state.duration, 1.0)[:, None])
        if self._offset is not None and self.state.x_over_r:
            wave = (
                wave
                + self._offset
                * np.exp(-time * math.tau * self.state.frequency / self.state.x_over_r)[:, None]
            )
        return np.ascontiguousarray(wave)

    def _ramped(self, last: Phasors, turning: Phasors, share: Floats) -> Floats:
        first = self._first
        turn = np.angle(np.where(first * last == 0, 1, last * first.conj()))
        if np.abs(turn).max(initial=0) < 1e-12:  # then the wave itself changes evenly, which is quicker
            begins, ends = (np.einsum("no,oi->ni", turning, table).real for table in (first, last))
            return np.asarray(begins + share * (ends - begins))
        size = np.abs(first) + share[:, :, None] * (np.abs(last) - np.abs(first))
        angle = np.angle(np.where(first == 0, last, first)) + share[:, :, None] * turn
        return np.asarray((size * np.exp(1j * angle) * turning[:, :, None]).real.sum(axis=1))
