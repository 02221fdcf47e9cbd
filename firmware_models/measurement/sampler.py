"""The relay's front end: filters the inputs and resamples them to a fixed count per tracked cycle."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from firmware_models.kernels.arrays import Floats, Mask, Phasors, Scratch, State
from firmware_models.kernels.compiler import kernel
from firmware_models.kernels.lanes import WIDTH, any_less, load, splat, store, where_less
from firmware_models.measurement import anti_alias, tracking
from firmware_models.measurement.fourier import offset_lag, rotor
from firmware_models.measurement.tracking import close_quarter
from firmware_models.settings.ratings import Ratings

_LARGEST_SAMPLE = 1e15
_CLOCK = np.dtype(
    [("row", "i8"), ("fraction", "f8"), ("rows_dropped", "i8"), ("place", "i8"), ("unsettled", "i8")]
)
"""The next relay sample lies `fraction` past input row `row`, at `place` in its cycle."""


class Sampled(NamedTuple):
    """The relay samples of one block, valid until the next. Times include the filter's delay."""

    samples: Floats
    time: Floats
    step: Floats
    frequency: Floats
    """Measured on the voltages; NaN while unknown."""
    frequency_rate: Floats
    settled: Mask | None
    """False where the window holds the start or a missing sample; None when it never does."""
    place: int
    """The first sample's place in its cycle."""
    gains: tuple[float, ...]
    """The anti-alias filter's gain at each harmonic."""


class Sampler:
    """Resamples all inputs side by side. Only those in use are tracked, or missed when a sample is lost."""

    def __init__(self, ratings: Ratings, sample_rate: float) -> None:
        self.sample_rate = float(sample_rate)
        self._nominal = ratings.relay.frequency
        self._per_cycle = ratings.relay.samples_per_cycle
        self.filter = anti_alias.design(self.sample_rate / self._nominal, self._per_cycle)
        self._rotor = rotor(self._per_cycle, 1)
        self._settling = self._per_cycle + offset_lag(self._per_cycle)
        self._ratios = ratings.inputs.analog()
        self._pending = np.empty((0, len(self._ratios)))
        self._locked = False
        self._clock: State = np.zeros(1, _CLOCK)
        self._clock["row"] = self.filter.weights.shape[1] - 1
        self._tracker: State = np.zeros(1, tracking.TRACKER)
        self._tracker["nominal"] = self._tracker["tracked"] = self._nominal
        self._tracker["measured"] = self._tracker["rate"] = math.nan
        self._rows, self._samples = Scratch(len(self._ratios)), Scratch(len(self._ratios))
        self._timing, self._settled = Scratch(), Scratch(dtype=np.bool_)
        self.use(())

    def use(self, used: Sequence[str]) -> None:
        """Choose the inputs. Measurements are unsettled for a cycle afterwards."""
        width = -(-len(self._ratios) // WIDTH) * WIDTH
        self._quarters = np.zeros((tracking.QUARTERS, 2, width))
        self._weights = np.zeros((3, width))  # the row of NO_SOURCE marks the inputs in use
        for column, (name, ratio) in enumerate(self._ratios.items()):
            source, live = (
                (tracking.VOLTAGE, tracking.LIVE_VOLTAGE)
                if name[0] == "V"
                else (tracking.CURRENT, tracking.LIVE_CURRENT)
            )
            if name in used:
                self._weights[tracking.NO_SOURCE, column] = 1.0
                self._weights[source, column] = (
                    0.0 if name == "VN" and len(used) > 1 else (live * ratio.primary) ** -2
                )
        self._clock["unsettled"] = self._settling - 1
        self._tracker["clean_quarters"] = -1 if self._locked else 0

    def feed(self, block: Floats, start: int, stop: int) -> Sampled:
        """Take `block[start:stop]`. The rows before `start` must be those that were fed last."""
        if start >= len(self._pending) and block.flags.carray:
            rows = block[start - len(self._pending) : stop]
        else:
            new = block[start:stop]
            rows = np.concatenate((self._pending, new), out=self._rows(len(self._pending) + len(new)))
        self._locked = self._locked or self._lock(rows)
        fastest = tracking.HIGHEST * self._nominal * self._per_cycle
        room = int(len(rows) * fastest / self.sample_rate) + 2 if self._locked else 0
        samples, timing, settled = (
            self._samples(room),
            self._timing(4 * room).reshape(4, room),
            self._settled(room),
        )
        place = int(self._clock[0]["place"])
        count, unsettled, finished_rows = _resample(
            rows,
            self.filter.weights,
            self._rotor,
            self.sample_rate,
            self._settling,
            self._clock,
            self._quarters,
            self._weights,
            self._tracker,
            samples,
            timing,
            settled,
        )
        self._pending = rows[finished_rows:].copy()
        time, step, frequency, frequency_rate = timing[:, :count]
        return Sampled(
            samples[:count],
            time,
            step,
            frequency,
            frequency_rate,
            settled[:count] if unsettled else None,
            place,
            self.filter.gains,
        )

    def _lock(self, rows: Floats) -> bool:
        """Wait for the first cycle, in which no element runs yet, and start at its frequency."""
        needed = math.ceil(self.sample_rate / self._nominal)
        if len(rows) < needed:
            return False
        for weights in self._weights[[tracking.VOLTAGE, tracking.CURRENT]]:
            columns = np.flatnonzero(weights)
            wave = rows[:needed, columns] * np.sqrt(weights[columns])
            if np.square(np.clip(wave, -_LARGEST_SAMPLE, _LARGEST_SAMPLE)).sum() > needed:
                self._tracker["tracked"] = tracking.starting_frequency(wave, self.sample_rate, self._nominal)
                break
        return True


@kernel
def _resample(
    rows: Floats,
    weights: Floats,
    cycle_rotor: Phasors,
    sample_rate: float,
    settling: int,
    clock_state: State,
    quarters: Floats,
    input_weights: Floats,
    tracker_state: State,
    samples: Floats,
    timing: Floats,
    settled: Mask,
) -> tuple[int, int, int]:
    """Returns how many relay samples there are, how many are unsettled, and how many rows are done with."""
    clock, tracker = clock_state[0], tracker_state[0]
    steps, taps = weights.shape
    per_cycle = len(cycle_rotor)
    quarter = per_cycle // 4
    row, fraction, place = clock["row"], clock["fraction"], clock["place"]
    to_quarter = quarter - place % quarter
    step = 1 / (tracker["tracked"] * per_cycle)
    inputs, width, largest = rows.shape[1], quarters.shape[2], splat(_LARGEST_SAMPLE**2)
    count = unsettled = 0
    while count < len(samples) and row + (fraction > 0) < len(rows):
        weight_row, oldest, turn = (
            np.uint64(fraction * steps),
            (row - taps + 1) * inputs,
            cycle_rotor[np.uint64(place)],
        )
        for lane in range(0, inputs, WIDTH):
            values = splat(0.0)
            for tap in range(taps):
                values = (
                    values
                    + load(rows, oldest + tap * inputs + lane, inputs - lane)
                    * weights[weight_row, np.uint64(tap)]
                )
            lost = where_less(values * values, largest, splat(0.0), splat(1.0))
            if any_less(splat(0.0), lost):
                values = where_less(splat(0.0), lost, splat(0.0), values)
                if any_less(splat(0.0), lost * load(input_weights, lane, WIDTH)):
                    clock["unsettled"], tracker["clean_quarters"] = settling, -1
            store(samples, count * inputs + lane, inputs - lane, values)
            real = tracker["open_quarter"] * 2 * width + lane
            store(quarters, real, WIDTH, load(quarters, real, WIDTH) + values * turn.real)
            store(quarters, real + width, WIDTH, load(quarters, real + width, WIDTH) + values * turn.imag)
        now = (clock["rows_dropped"] + row + fraction) / sample_rate
        tracker["open_time"] += now
        to_quarter -= 1
        if to_quarter == 0:
            to_quarter = quarter
            close_quarter(quarters, input_weights, tracker_state, per_cycle, now)
        timing[0, count], timing[1, count] = now, step
        timing[2, count], timing[3, count] = tracker["measured"], tracker["rate"]
        settled[count] = clock["unsettled"] == 0
        if clock["unsettled"] > 0:
            clock["unsettled"] -= 1
            unsettled += 1
        count += 1
        place = place + 1 if place + 1 < per_cycle else 0
        if to_quarter == quarter:
            step = 1 / (tracker["tracked"] * per_cycle)
        fraction += step * sample_rate
        whole = int(fraction)
        row, fraction = row + whole, fraction - whole
    finished_rows = min(row - taps + 1, len(rows))
    clock["row"], clock["fraction"], clock["place"] = row - finished_rows, fraction, place
    clock["rows_dropped"] += finished_rows
    return count, unsettled, finished_rows
