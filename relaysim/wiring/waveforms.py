"""A record as the relay takes it: its inputs' columns, in primary values, evenly sampled, block by block."""

import math
from collections.abc import Mapping

import numpy as np

from firmware_models.errors import BadValueError
from firmware_models.kernels.arrays import Floats
from firmware_models.measurement.regrid import regrid
from firmware_models.settings.ratings import BINARY_INPUTS, BREAKER_OPEN, TEMPERATURE_INPUTS
from relaysim.errors import RecordError
from relaysim.records.record import MOST_SAMPLES, Record
from relaysim.relay import FEWEST_SAMPLES_PER_CYCLE, FULL_ACCURACY_RATE, HIGHEST_SAMPLE_RATE, low_rate_warning
from relaysim.settings import Settings
from relaysim.settings.channel_choice import ChannelChoice
from relaysim.wiring.clipping import LEAST_CLIPPED, Clipping, survey
from relaysim.wiring.gaps import Patch, bridge_gaps
from relaysim.wiring.mapping import describe, map_channels
from relaysim.wiring.scaling import Side, primary_factors

_SHORTEST = 1.25  # cycles: the relay's first measurement takes nearly that long
_OTHER_FREQUENCY = (
    2.0  # Hz between the header and the settings; some devices write the frequency that they measured
)
_LARGEST_SKEW = 2  # samples; beyond that it is not a skew, but a misused field
_TEMPERATURE_PERIOD = 0.1  # seconds between two readings of a sensor
_LARGEST_VALUE = 1e12
_CORRUPT = {
    "wrapped": "wraps round at the end of its range {}: it reads far too low there",
    "stuck": "is stuck at one value {}: the relay sees no wave there",
}


class Waveforms:
    def __init__(
        self,
        settings: Settings,
        record: Record,
        choices: Mapping[str, ChannelChoice],
        values: Side | None = None,
    ) -> None:
        self.record = record
        self.warnings = list(record.warnings)
        self._frequency = settings.frequency
        self._choose_grid()
        self._map = map_channels(settings, record, {**settings.channels, **choices})
        self.settings = self._map.settings
        self.inputs = tuple(self.settings.ratings.inputs.analog())
        self._factors = primary_factors(self._map, record, values, self.warnings)
        self._patches: dict[str, Patch] = {}
        self._clipped: dict[str, Clipping] = {}
        self._corrupt: dict[str, dict[str, tuple[float, float]]] = {}
        for name in list(self._factors):
            self._survey(name)
        self._warn()

    @property
    def channels(self) -> dict[str, str]:
        """The channel behind each input, as --map would give it."""
        described = {}
        for name, (index, factor, _) in self._map.feeds.items():
            if name in self._factors or name not in self.inputs:
                prefix = ("-" if factor < 0 else "") + ("" if abs(factor) == 1 else f"{abs(factor):g}*")
                is_binary = name in BINARY_INPUTS
                described[name] = prefix + (
                    self.record.digital[index].name if is_binary else describe(index, self.record)
                )
        return described

    def title(self, name: str) -> str:
        """An input as a warning names it."""
        if name not in self._factors:
            return name
        channel = describe(self._map.feeds[name].channel, self.record)
        return f'channel "{channel}"' + ("" if channel == name else f" ({name})")

    def clipping(self, name: str) -> str | None:
        """A warning, if the input's channel is clipped."""
        if name not in self._clipped or name not in self._factors:
            return None
        found = self._clipped[name]
        level = f"{found.level * abs(self._factors[name]):,.0f} {'A' if name[0] == 'I' else 'V'}"
        return (
            f"{self.title(name)} is clipped at {level}{', the end of its range,' if found.at_limit else ''} between "
            f"{found.start:.3f} and {found.end:.3f} s: it reads too low there, and shows harmonics that were not there"
        )

    def corruption(self, name: str) -> list[str]:
        """Warnings, if the input's channel has samples that no CT or VT gave."""
        return [
            f"{self.title(name)} {_CORRUPT[kind].format(f'between {start:.3f} and {end:.3f} s')}"
            for kind, (start, end) in self._corrupt.get(name, {}).items()
            if name in self._factors
        ]

    def is_spoilt(self, name: str, start: float, end: float) -> bool:
        """Is the input's channel clipped, wrapped or stuck anywhere between two times?"""
        spans = list(self._corrupt.get(name, {}).values())
        spans += [(self._clipped[name].start, self._clipped[name].end)] if name in self._clipped else []
        return any(first <= end and start <= last for first, last in spans)

    def block(self, start: int, stop: int) -> Floats:
        """Rows `start` to `stop` of the even grid. An input that has no channel is zero."""
        stop = min(stop, self.samples)
        block = np.zeros((stop - start, len(self.inputs)))
        for column, name in enumerate(self.inputs):
            if name in self._factors and stop > start:
                np.multiply(self._even_values(name, start, stop), self._factors[name], out=block[:, column])
        if not max(block.max(initial=0), -block.min(initial=0)) < _LARGEST_VALUE:
            raise RecordError(f"{self.record.name}: it has values above 1e12; check the .cfg's multipliers")
        return block

    def input_changes(self) -> list[tuple[int, str, float]]:
        """The row at which each binary or temperature input takes a new value, in order."""
        record, changes = self.record, []
        for name, (index, factor, _) in self._map.feeds.items():
            if name in BINARY_INPUTS:
                samples = np.concatenate(([0], record.digital[index].edges))
                values = (record.digital[index].values[samples] != (factor < 0)).astype(np.float64)
            elif name in TEMPERATURE_INPUTS:
                samples = np.arange(0, record.samples, max(1, round(_TEMPERATURE_PERIOD * self.sample_rate)))
                values = record.analog[index].values[samples] * factor
            else:
                continue
            rows = [round(record.time_of(sample) * self.sample_rate) for sample in samples]
            changes += [(row, name, float(value)) for row, value in zip(rows, values, strict=True)]
        return sorted(changes)

    def _choose_grid(self) -> None:
        record, lowest = self.record, FEWEST_SAMPLES_PER_CYCLE * self._frequency
        self._usable, rate = record.samples, record.sample_rate or 0.0
        if record.uneven_time is not None and record.samples > 1:
            steps = np.diff(record.uneven_time)
            if len(slow := np.flatnonzero(steps * lowest > 1.001)):
                self._usable = int(slow[0]) + 1
                self.warnings.append(
                    f"only the first {record.time_of(slow[0]):.3f} s are replayed: after that, samples are too far apart"
                )
            rate = max(1 / float(np.quantile(steps[: max(self._usable - 1, 1)], 0.02)), lowest)
        if not lowest <= rate <= HIGHEST_SAMPLE_RATE:
            raise RecordError(
                f"{record.name}: {rate:g} samples/s cannot be replayed; export the raw waveforms, "
                f"at {lowest:g} to {HIGHEST_SAMPLE_RATE:,.0f} samples/s"
            )
        duration = record.time_of(self._usable - 1)
        self.sample_rate, self.samples = rate, math.floor(duration * rate + 1e-6) + 1
        if duration * self._frequency < _SHORTEST + 4 * self._frequency / rate or self.samples > MOST_SAMPLES:
            raise RecordError(
                f"{record.name}: {duration * 1e3:.1f} ms of waveform cannot be replayed; "
                f"a relay needs about two cycles, and the limit is {MOST_SAMPLES:,} samples"
            )

    def _survey(self, name: str) -> None:
        channel = self.record.analog[self._map.feeds[name].channel]
        rating = self.settings.ratings.inputs.analog()[name].primary / (abs(self._factors[name]) or 1.0)
        clipping, complete, self._corrupt[name] = survey(channel, self.record, rating)
        if clipping and clipping.level >= LEAST_CLIPPED * rating:
            self._clipped[name] = clipping
        if not complete:
            self._bridge(name)

    def _bridge(self, name: str) -> None:
        channel = self.record.analog[self._map.feeds[name].channel]
        try:
            patch = bridge_gaps(channel, self.record, self._frequency)
        except BadValueError as error:
            if name in self._map.required:
                raise RecordError(
                    f'{self.record.name}: channel "{channel.name}" ({name}) {error}, too many missing samples to '
                    f'bridge; map another channel, or disable stage "{self._map.required[name]}"'
                ) from None
            del self._factors[name]
            return
        if patch:
            self._patches[name] = patch
            self.warnings.append(
                f'channel "{channel.name}": {len(patch.samples)} missing samples are bridged'
            )

    def _warn(self) -> None:
        recorded = self.record.frequency
        if recorded and abs(recorded - self._frequency) > _OTHER_FREQUENCY:
            self.warnings.append(
                f"the record's frequency is {recorded:g} Hz but the settings' is {self._frequency:g} Hz"
            )
        self.warnings += low_rate_warning(self.sample_rate) or self._slow_part()
        users: dict[int, list[str]] = {}
        for name in self._factors:
            users.setdefault(self._map.feeds[name].channel, []).append(name)
        self.warnings += [
            f"one channel feeds both {' and '.join(names)}" for names in users.values() if len(names) > 1
        ]
        for name, stage in self._map.required.items():
            # A replay refuses to guess the position, and a served relay has a breaker of its own.
            if name not in self._map.feeds and not (name == BREAKER_OPEN and self.settings.position_reader()):
                self.warnings.append(
                    f'stage "{stage}" reads input {name}, which has no channel and stays off'
                )

    def _slow_part(self) -> list[str]:
        """A record with several rates is replayed at its highest, which does not make the others any better."""
        if self.record.uneven_time is None:
            return []
        times = self.record.uneven_time[: self._usable]
        slow = np.flatnonzero(np.diff(times) * FULL_ACCURACY_RATE > 1.01)
        if len(slow) == 0:
            return []
        return [
            f"between {times[slow[0]]:.3f} and {times[slow[-1] + 1]:.3f} s all channels have as few as "
            f"{1 / (times[slow + 1] - times[slow]).max():.0f} samples/s, so accuracy is less than stated"
        ]

    def _values(self, name: str, start: int, stop: int) -> Floats:
        values = self.record.analog[self._map.feeds[name].channel].part(start, stop)
        if patch := self._patches.get(name):
            first, last = np.searchsorted(patch.samples, (start, stop))
            values[patch.samples[first:last] - start] = patch.values[first:last]
        return values

    def _even_values(self, name: str, start: int, stop: int) -> Floats:
        record = self.record
        skew = record.analog[self._map.feeds[name].channel].skew
        if abs(skew) * self.sample_rate > _LARGEST_SKEW:
            skew = 0.0
        if record.uneven_time is None and skew == 0:
            return self._values(name, start, stop)
        grid = np.arange(start, stop) / self.sample_rate - skew
        if record.uneven_time is None:
            first, last = max(start - 5, 0), min(stop + 5, self._usable)
            times = np.arange(first, last) / self.sample_rate
        else:
            first, last = np.searchsorted(record.uneven_time, (grid[0], grid[-1]))
            first, last = max(first - 4, 0), min(last + 4, self._usable)
            times = record.uneven_time[first:last]
        even = np.empty(len(grid))
        regrid(times, self._values(name, first, last), grid, even)
        return even
