"""A disturbance record in memory. Samples stay as the file stores them, and are scaled when asked for."""

from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from firmware_models.kernels.arrays import Floats, Mask

MOST_ANALOG = 2_000
MOST_DIGITAL = 16_000
MOST_SAMPLES = 100_000_000
LARGEST_CFG = 8_000_000
LARGEST_DAT = 4_000_000_000


@dataclass(frozen=True, eq=False)
class AnalogChannel:
    name: str
    unit: str
    raw: NDArray[Any] = field(repr=False)
    scale: float = 1.0
    offset: float = 0.0
    missing: float | None = None
    """The raw value that marks a missing sample."""
    phase: str = ""
    circuit: str = ""
    skew: float = 0.0
    """Seconds by which this channel is sampled after the time stamp."""
    primary: float = 1.0
    secondary: float = 1.0
    side: Literal["primary", "secondary"] | None = "primary"
    """Which side of the CT or VT the values are on; None if the file does not say."""
    limits: tuple[float, float] | None = None
    """The lowest and the highest raw value that the file declares."""

    @property
    def values(self) -> Floats:
        """a·x + b in the channel's own unit, NaN where a sample is missing."""
        return self.part(0, len(self.raw))

    def part(self, start: int, stop: int) -> Floats:
        raw = self.raw[start:stop]
        with np.errstate(all="ignore"):
            values = raw.astype(np.float64)
            if self.missing is not None:
                values[values == self.missing] = np.nan
            values *= self.scale
            if self.offset:
                values += self.offset
        if raw.dtype.kind == "f":
            values[np.isinf(values)] = np.nan
        return values


@dataclass(frozen=True, eq=False)
class DigitalChannel:
    name: str
    raw: NDArray[Any] = field(repr=False)
    bit: int = 0
    """Which bit of `raw` is this channel."""

    @property
    def values(self) -> Mask:
        return np.asarray(self.raw & (1 << self.bit) if self.raw.dtype != np.bool_ else self.raw, np.bool_)

    @property
    def edges(self) -> NDArray[np.intp]:
        """The samples at which it takes a new state."""
        values = self.values
        return np.flatnonzero(values[1:] != values[:-1]) + 1


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """Evenly sampled at `sample_rate`, or else at `uneven_time`."""

    analog: list[AnalogChannel]
    digital: list[DigitalChannel]
    samples: int
    sample_rate: float | None
    frequency: float | None = None
    uneven_time: Floats | None = None
    name: str = "record"
    station: str = ""
    device: str = ""
    revision: int = 1999
    start: datetime | None = None
    trigger_time: float | None = None
    warnings: list[str] = field(default_factory=list)
    files: tuple[Path, ...] = ()

    @property
    def time(self) -> Floats:
        """Seconds from the first sample."""
        if self.uneven_time is not None:
            return self.uneven_time
        return np.arange(self.samples) / (self.sample_rate or 1.0)

    def time_of(self, sample: int) -> float:
        if self.uneven_time is not None:
            return float(self.uneven_time[sample])
        return sample / (self.sample_rate or 1.0)

    @property
    def duration(self) -> float:
        return self.time_of(self.samples - 1)

    def __repr__(self) -> str:
        channels = f"{len(self.analog)} analog and {len(self.digital)} digital channels"
        return f"<Record {self.name!r}: {self.duration:.3f} s, {channels}>"
