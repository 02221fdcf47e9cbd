"""When each sample was taken: from the rates if the file gives them, else from the time stamps."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from firmware_models.kernels.arrays import Floats
from relaysim.errors import RecordError
from relaysim.records.cfg import Cfg

_BLANK_STAMP = 0xFFFFFFFF


def sample_times(cfg: Cfg, stamps: NDArray[Any], name: str) -> tuple[float | None, Floats | None]:
    """The one sample rate, or else the time of every sample."""
    count = len(stamps)
    if count != cfg.declared_samples and cfg.declared_samples:
        cfg.warnings.append(f"the data has {count:,} samples, but the .cfg declares {cfg.declared_samples:,}")
    if not cfg.rates:
        return _from_stamps(cfg, stamps, name)
    rates, ends = (np.array(column) for column in zip(*cfg.rates, strict=True))
    time = None
    if np.ptp(rates) > 0:
        segment = np.minimum(np.searchsorted(ends, np.arange(2, count + 1)), len(rates) - 1)
        time = np.concatenate(([0.0], np.cumsum(1 / rates[segment])))
    _compare_with_stamps(cfg, stamps, (count - 1) / rates[0] if time is None else time[-1])
    return (float(rates[0]), None) if time is None else (None, time)


def _compare_with_stamps(cfg: Cfg, stamps: NDArray[Any], duration: float) -> None:
    span = (float(stamps[-1]) - float(stamps[0])) * cfg.tick
    if abs(span - duration) <= 0.01 * duration + 2 * abs(cfg.tick):
        return
    steps = np.diff(stamps.astype(np.float64)) * cfg.tick
    jumps = np.flatnonzero(steps > 10 / min(rate for rate, _ in cfg.rates))
    if 0 < len(jumps) < len(steps) / 10:
        cfg.warnings.append(
            f"the time stamps jump {len(jumps)} times, first after sample {jumps[0] + 1}: if the record is "
            "spliced from parts, times and trips after that are not to be trusted; the sample rate is used"
        )
    else:
        cfg.warnings.append("the time stamps are blank or disagree with the sample rate; the rate is used")


def _from_stamps(cfg: Cfg, stamps: NDArray[Any], name: str) -> tuple[float | None, Floats | None]:
    ticks = stamps.astype(np.float64)
    known = np.flatnonzero(np.isfinite(ticks) & (ticks != _BLANK_STAMP))
    cure = "with no sample rate in the .cfg, the timing is unknown; put the rate there"
    if len(known) < 2 or cfg.tick < 1e-30:
        raise RecordError(f"{name}: the time stamps are blank; {cure}")
    steps = np.diff(ticks[known])
    usual = float(np.median(steps))
    for wrap in (2.0**32, 2.0**31, 2.0**16, *(10.0**digits for digits in range(6, 11))):
        steps[(steps < 0) & (np.abs(steps + wrap - usual) < usual)] += wrap
    if (steps <= 0).any():
        sample = known[np.argmax(steps <= 0)] + 2
        raise RecordError(f"{name}: the time stamps stop rising at sample {sample}; {cure}")
    elapsed = np.concatenate(([0.0], np.cumsum(steps)))
    per_sample = elapsed[-1] / (known[-1] - known[0])
    if np.abs(elapsed - (known - known[0]) * per_sample).max() <= 1:  # even, but for rounding
        return float(1 / (per_sample * cfg.tick)), None
    if known[0] > 0 or known[-1] < len(ticks) - 1:
        raise RecordError(f"{name}: the first or last time stamp is blank; {cure}")
    return None, np.interp(np.arange(len(ticks)), known, elapsed) * cfg.tick
