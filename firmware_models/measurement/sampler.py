"""The relay's front end: filters the inputs and resamples them to a fixed count per tracked cycle."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from firmware_models.kernels.arrays import Fields, Floats, Mask, Phasors, Scratch, State
from firmware_models.kernels.compiler import inlined, kernel
from firmware_models.kernels.lanes import WIDTH, any_less, load, splat, store, where_less
from firmware_models.measurement import anti_alias
from firmware_models.measurement.fourier import offset_lag, rotor
from firmware_models.measurement.tracking import phase, scout, state
from firmware_models.measurement.tracking.scout import Scout
from firmware_models.measurement.tracking.start import starting_frequency
from firmware_models.measurement.tracking.state import Memory
from firmware_models.measurement.tracking.supply import watch_for_supply
from firmware_models.settings.ratings import Ratings

_LARGEST_SAMPLE = 1e15  # anything larger, like NaN, marks a missing sample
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


class _FrontEnd(NamedTuple):
    filter: Floats
    """The anti-alias weights."""
    rotor: Phasors
    in_use: Floats
    """1 for each input that a stage reads."""
    sample_rate: float
    scout_spacing: float
    """Input rows between the scout's samples."""
    settling: int
    """Relay samples for which a missing one stays in the measurements."""
    clock: State


class _Output(NamedTuple):
    """Room for the arrays of `Sampled`."""

    samples: Floats
    time: Floats
    step: Floats
    frequency: Floats
    frequency_rate: Floats
    settled: Mask


class Sampler:
    """Resamples all inputs side by side. Only those in use are missed when a sample is lost."""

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
        self._quarters_awaited = 4
        self._tracker = state.new_tracker(self._nominal)
        self.notes = state.new_notes()
        """Where the frequency was out of reach: a `state.NOTE` for each [Trouble, VOLTAGE or CURRENT]."""
        self._scout = scout.new_scout(list(self._ratios))
        self._rows = Scratch(len(self._ratios))
        self._output = (Scratch(len(self._ratios)), *(Scratch() for _ in range(4)), Scratch(dtype=np.bool_))
        self.use(())

    def use(self, used: Sequence[str]) -> None:
        """Choose the inputs. Measurements are unsettled for a cycle afterwards."""
        # A neutral may carry nothing but a harmonic, or too little to follow, so its winding's phases are followed too.
        phases = [f"I{phase}{name[2:]}" for name in used if name.startswith("IN") for phase in "ABC"]
        self._memory = state.new_memory(self._tracker, self.notes, self._ratios, [*used, *phases])
        in_use = np.zeros(self._memory.weights.shape[1])
        in_use[: len(self._ratios)] = [name in used for name in self._ratios]
        spacing = self.sample_rate / (self._nominal * scout.PER_CYCLE)
        self._front = _FrontEnd(
            self.filter.weights, self._rotor, in_use, self.sample_rate, spacing, self._settling, self._clock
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
        fastest = state.HIGHEST * self._nominal * self._per_cycle
        room = int(len(rows) * fastest / self.sample_rate) + 2 if self._locked else 0
        out = _Output(*(scratch(room) for scratch in self._output))
        place = int(self._clock[0]["place"])
        count, unsettled, finished_rows = _resample(rows, self._front, self._memory, self._scout, out)
        self._pending = rows[finished_rows:].copy()
        timing = (out.time[:count], out.step[:count], out.frequency[:count], out.frequency_rate[:count])
        settled = out.settled[:count] if unsettled else None
        return Sampled(out.samples[:count], *timing, settled, place, self.filter.gains)

    def _lock(self, rows: Floats) -> bool:
        """Wait for the first cycle, in which no element runs yet, and start at its frequency."""
        while (needed := math.ceil(self._quarters_awaited * self.sample_rate / (4 * self._nominal))) <= len(
            rows
        ):
            frequency = starting_frequency(
                rows[:needed], self._memory.weights, self.sample_rate, self._nominal
            )
            if frequency is not None:
                self._tracker["tracked"] = frequency
                if self._quarters_awaited > 4:  # no element may run on samples from before this decision
                    waited = (needed - self.filter.weights.shape[1]) / self.sample_rate * frequency
                    self._clock["unsettled"] = max(self._settling - 1, math.ceil(waited * self._per_cycle))
                return True
            self._quarters_awaited += 1
        return False


@kernel
def _resample(
    rows: Floats, front: _FrontEnd, memory: Memory, search: Scout, out: _Output
) -> tuple[int, int, int]:
    """Returns how many relay samples there are, how many are unsettled, and how many rows are done with."""
    clock, tracker, per_cycle = front.clock[0], memory.tracker[0], len(front.rotor)
    scouting = search.state[0]
    row, fraction, place = clock["row"], clock["fraction"], clock["place"]
    quarter = per_cycle // 4
    to_quarter = quarter - place % quarter
    step = 1 / (tracker["tracked"] * per_cycle)
    count = unsettled = 0
    while count < len(out.time) and row + (fraction > 0) < len(rows):
        if _take_sample(rows, row, fraction, place, front, memory, out.samples, count):
            clock["unsettled"] = front.settling
            phase.interrupt(memory.tracker, per_cycle)
        now = (clock["rows_dropped"] + row + fraction) / front.sample_rate
        tracker["open_time"] += now
        out.time[count], out.step[count] = now, step
        to_quarter -= 1
        if to_quarter == 0:
            phase.close_quarter(memory, per_cycle, now)
            phase.heed_unseen(memory, out.samples, count)
            scout.wake_or_rest(scouting, tracker, now)
            to_quarter, step = quarter, 1 / (tracker["tracked"] * per_cycle)
        if scouting["active"]:
            _scout(rows, row, fraction, front, memory, search, now)
            step = 1 / (tracker["tracked"] * per_cycle)
            scouting["lead"] -= step * front.sample_rate
        out.frequency[count], out.frequency_rate[count] = tracker["measured"], tracker["rate"]
        out.settled[count] = settled = _count_down(clock)
        count, unsettled = count + 1, unsettled + (not settled)
        place = place + 1 if place + 1 < per_cycle else 0
        fraction += step * front.sample_rate
        row, fraction = row + int(fraction), fraction - int(fraction)
    finished_rows = min(
        row + math.floor(fraction + min(scouting["lead"], 0.0)) - front.filter.shape[1] + 1, len(rows)
    )
    clock["row"], clock["fraction"], clock["place"] = row - finished_rows, fraction, place
    clock["rows_dropped"] += finished_rows
    return count, unsettled, finished_rows


@inlined
def _take_sample(
    rows: Floats,
    row: int,
    fraction: float,
    place: int,
    front: _FrontEnd,
    memory: Memory,
    samples: Floats,
    count: int,
) -> bool:
    """Store relay sample `count` of every input, with zero for a lost one. Is an input in use lost?"""
    inputs, misses = rows.shape[1], False
    for lane in range(0, inputs, WIDTH):
        values, missed = _without_lost(_filtered(rows, row, fraction, lane, front.filter), front.in_use, lane)
        misses |= missed
        store(samples, count * inputs + lane, inputs - lane, values)
        phase.accumulate(memory, lane, values, front.rotor[np.uint64(place)])
    return misses


@kernel
def _scout(
    rows: Floats, row: int, fraction: float, front: _FrontEnd, memory: Memory, search: Scout, now: float
) -> None:
    """Take the scout's samples up to the relay sample at `row` and `fraction`, and let it look at them."""
    scouting, width = search.state[0], search.history.shape[1]
    while scouting["lead"] <= 0:
        position, misses = fraction + scouting["lead"], False
        back = math.floor(position)
        for lane in range(0, rows.shape[1], WIDTH):
            filtered = _filtered(rows, row + back, min(position - back, 1 - 1e-12), lane, front.filter)
            values, missed = _without_lost(filtered, front.in_use, lane)
            store(search.history, scouting["taken"] % state.HISTORY * width + lane, WIDTH, values)
            misses |= missed
        scouting["lead"] += front.scout_spacing
        scouting["taken"] += 1
        scouting["filled"] = 0 if misses else min(scouting["filled"] + 1, state.HISTORY)
        if scout.is_off_nominal(memory.tracker[0]):
            watch_for_supply(search, memory, front.filter.shape[1] / front.scout_spacing)
        if scout.is_time_to_look(scouting):
            scout.look(search, memory, now)


@inlined
def _without_lost(values: Floats, in_use: Floats, lane: int) -> tuple[Floats, bool]:
    """The values with zero for a lost one, and whether an input in use is lost."""
    lost = where_less(values * values, splat(_LARGEST_SAMPLE**2), splat(0.0), splat(1.0))
    if not any_less(splat(0.0), lost):
        return values, False
    return where_less(splat(0.0), lost, splat(0.0), values), any_less(
        splat(0.0), lost * load(in_use, lane, WIDTH)
    )


@inlined
def _filtered(rows: Floats, row: int, fraction: float, lane: int, weights: Floats) -> Floats:
    """The inputs from `lane` on, through the anti-alias filter that ends `fraction` past `row`."""
    (steps, taps), inputs = weights.shape, rows.shape[1]
    weight_row, oldest = np.uint64(fraction * steps), (row - taps + 1) * inputs + lane
    values = splat(0.0)
    for tap in range(taps):
        values = (
            values + load(rows, oldest + tap * inputs, inputs - lane) * weights[weight_row, np.uint64(tap)]
        )
    return values


@inlined
def _count_down(clock: Fields) -> bool:
    """Has the start, or the last missing sample, left the measuring window?"""
    if clock["unsettled"] == 0:
        return True
    clock["unsettled"] -= 1
    return False
