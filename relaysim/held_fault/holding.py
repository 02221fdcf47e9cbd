"""Carries one cycle of a record on, without a step, a phase jump or a frequency of its own."""

import math

import numpy as np

from firmware_models.kernels.arrays import Floats
from relaysim.errors import RecordError
from relaysim.held_fault.choosing import choose_cycle
from relaysim.held_fault.cycles import (
    Cycles,
    frequencies,
    harmonics,
    measure,
    rated,
    rough_frequency,
    survey,
)
from relaysim.held_fault.signs import ABRUPT, INRUSH, read_signs
from relaysim.wiring.waveforms import Waveforms

UNSTEADY = 0.05
"""The held wave misses the last cycle and a half of the record by more than this share: the user is told."""
_MOST_HARMONICS = 15
_FITTED_CYCLES = 1.5  # the half cycle that repeats shows how the DC offset decays
_TIMED_CYCLES = 4  # more would lag behind a frequency that is changing
_OFFSET_DECAY = (0.005, 0.2)  # the time constants of real networks, in seconds
_LEAST_SIGNAL = 0.1  # pu: the misfit of a smaller one is noise
_MOST_GAIN = 1.2  # a decaying offset hides no more than this of the wave
_OPTION = "name the instant with --extend-at"


class Extended:
    """The record up to row `cut`, and then the cycle that ends there for `seconds`."""

    def __init__(self, recorded: Waveforms, seconds: float, at: float | None = None) -> None:
        """`at` is when the held cycle ends. Left out, it is the fault's last steady cycle."""
        self._recorded, rate = recorded, recorded.sample_rate
        if not recorded.inputs:  # only contacts and sensors, which stay as they are
            cycles = Cycles(
                recorded.settings.frequency, np.array([recorded.samples]), *np.zeros((2, 1, 0), complex)
            )
        else:
            cycles = survey(recorded)
        signs, doubts = read_signs(recorded, cycles), list[str]()
        if at is None:
            windows, doubts = choose_cycle(signs, cycles.ends / rate - 0.5 / cycles.frequency)
            cuts = cycles.ends[windows].tolist()
        else:
            cuts = [_named_row(recorded, at, cycles.frequency)]
        self.frequency = _frequency_at(recorded, cycles, signs.change, cuts[0])
        if rate / self.frequency > recorded.samples:
            self.frequency = recorded.settings.frequency
        cuts = [max(cut, math.floor(rate / self.frequency)) for cut in cuts]  # less than a cycle has no shape
        self.cut = min(cuts, key=lambda cut: self._fit(cut, _FITTED_CYCLES))
        self.samples = self.cut + round(seconds * rate)
        if self._fit(self.cut, _FITTED_CYCLES) > UNSTEADY:
            self._fit(self.cut, 1)
            doubts.append("that cycle is not steady, so what is held is only roughly the fault")
        held = (
            f"the cycle that ends at {self.cut / rate:.3f} s is held for {seconds:g} s, in place of the rest"
        )
        self.warnings = [held, *(f"{doubt}; {_OPTION}" for doubt in doubts)]

    def block(self, start: int, stop: int) -> Floats:
        stop = min(stop, self.samples)
        rows = np.arange(max(start, self.cut), stop) - self.cut
        held = harmonics(rows, self._turn, len(self._waves) // 2) @ self._waves
        held += self._offset * np.exp(-np.minimum(np.outer(rows, self._decay), 100))
        return np.concatenate((self._recorded.block(min(start, self.cut), min(stop, self.cut)), held))

    def _fit(self, cut: int, cycles: float) -> float:
        """Part the `cycles` before `cut` into harmonics and a DC offset. Returns the share left unexplained."""
        recorded, period = self._recorded, self._recorded.sample_rate / self.frequency
        length = min(math.ceil(cycles * period - 1e-6), cut)
        rows, count = np.arange(-length, 0), max(min(_MOST_HARMONICS, (int(min(period, length)) - 1) // 2), 1)
        self._turn, powers = math.tau / period, 3 if length > 1.3 * period else 1
        basis = np.hstack((harmonics(rows, self._turn, count), np.vander(rows / period, powers, True)))
        block = recorded.block(cut - length, cut)
        fitted = np.linalg.lstsq(basis, block, rcond=None)[0]
        self._waves, self._offset = fitted[: 2 * count], fitted[2 * count]
        # The offset goes on decaying, since a step would upset the relay's filters. In inrush it is part of the shape.
        slope = fitted[2 * count + 1] / period if powers > 1 else -self._offset / period
        fastest, slowest = (1 / (seconds * recorded.sample_rate) for seconds in _OFFSET_DECAY)
        decay = np.clip(-slope / np.where(self._offset == 0, 1, self._offset), slowest, fastest)
        sizes = np.hypot(self._waves[:count], self._waves[count:])
        self._decay = decay * (sizes[1:2].sum(axis=0) <= INRUSH * sizes[0]) if powers > 1 else decay
        missed, size = ((x / rated(recorded)).std(axis=0) for x in (block - basis @ fitted, block))
        # A slow swing can be fitted as a steep offset against harmonics that the record never had.
        missed = np.maximum(
            missed, np.linalg.norm(sizes, axis=0) / math.sqrt(2) / rated(recorded) - _MOST_GAIN * size
        )
        # A neutral is judged by itself, or the load would hide a small earth fault.
        sets = np.array([name if name[1] == "N" else name[0] for name in recorded.inputs])
        shares = (missed[sets == one].max() / max(size[sets == one].max(), _LEAST_SIGNAL) for one in sets)
        return float(max(shares, default=0.0))


def _named_row(recorded: Waveforms, at: float, frequency: float) -> int:
    rate = recorded.sample_rate
    earliest = math.floor(rate / frequency)
    if not earliest <= round(at * rate) <= recorded.samples:
        raise RecordError(
            f"{recorded.record.name}: no whole cycle of it ends at {at:g} s; "
            f"give --extend-at from {math.ceil(earliest / rate * 1e3) / 1e3:g} s to {(recorded.samples - 1) / rate:.3f} s"
        )
    return round(at * rate)


def _frequency_at(recorded: Waveforms, cycles: Cycles, change: Floats, cut: int) -> float:
    """The frequency just before `cut`.

    A short fault, a DC offset or a saturated CT makes it uncertain. Then the frequency before the fault is
    kept, or else the nominal one, unless the fault's own is clearly another.
    """
    calm = (change < ABRUPT) & (cycles.ends <= cut)
    edges = np.flatnonzero(np.diff(calm, prepend=False, append=False)).reshape(-1, 2)
    period, frequency = round(recorded.sample_rate / cycles.frequency), recorded.settings.frequency
    spans = [(max(int(cycles.ends[first]) - period, 0), int(cycles.ends[stop - 1])) for first, stop in edges]
    spans = [(start, stop) for start, stop in spans if stop - start >= 2.5 * period]
    if not spans or spans[-1][1] < cut - _TIMED_CYCLES * period:  # it has long been changing
        spans.append((spans[-1][1] if spans else 0, cut))
    for start, stop in spans[-4:]:  # a few of the states before, and then the one that is held
        own, spread = _timed(recorded, start, stop if stop > cut - period // 2 else stop - period // 2)
        frequency = own if abs(own - frequency) > spread else frequency
    return frequency


def _timed(recorded: Waveforms, start: int, stop: int) -> tuple[float, float]:
    """The frequency over the last cycles between two rows, and by how much it may be out."""
    rate = recorded.sample_rate
    if not recorded.inputs:
        return math.nan, math.inf
    frequency, spread = rough_frequency(recorded, max(start, stop - round(rate / 2)), stop), math.inf
    for _ in range(3):
        first = max(start, stop - math.ceil(_TIMED_CYCLES * rate / frequency))
        estimates = frequencies(recorded, measure(recorded, frequency, first, stop))
        if len(estimates) < 2 or np.isnan(estimates).any():
            return math.nan, math.inf
        frequency, spread = float(estimates.real.mean()), float(np.ptp(estimates.real))
    # A wave that swells or fades, as when a CT comes out of saturation, may turn by as much without a change of frequency.
    return frequency, spread + 2 * float(np.abs(estimates.imag).mean())
