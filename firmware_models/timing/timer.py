"""The comparator and timer that most elements end in: pickup, dropout, definite or inverse time, and reset.

Inverse time operates when ∫ dt / t(M) reaches 1. Each phase has its own timer.
"""

import math
from dataclasses import dataclass

import numpy as np

from firmware_models.kernels.arrays import Floats, Mask, State, Status
from firmware_models.kernels.compiler import kernel
from firmware_models.kernels.lanes import WIDTH, any_less, load, splat, where_less
from firmware_models.status import HELD_SHIFT, OPERATE, REASON
from firmware_models.timing.curves import RATE_POINTS, Curve, rate_table

_SETTING = np.dtype(
    [
        ("sign", "f8"),
        ("setting", "f8"),
        ("pickup", "f8"),
        ("dropout", "f8"),
        ("target", "f8"),
        ("points_per_multiple", "f8"),
        ("reset_hold", "f8"),
        ("reset_constant", "f8"),
        ("bridge", "f8"),
        ("resets_linearly", "?"),
    ]
)
_PHASE = np.dtype(
    [
        ("beyond", "?"),
        ("timing", "?"),
        ("elapsed", "f8"),
        ("idle", "f8"),
        ("extreme", "f8"),
        ("furthest", "f8"),
    ]
)
_STRETCH = 128
_NO_RATES = np.empty(0)
NOTHING_HELD: Status = np.empty(0, np.uint16)
LARGEST_MULTIPLE = 999.0
"""Reported for an under-stage that saw nothing at all."""
START_ALLOWANCE = 0.9995
"""Of the multiple at which a Sepam curve starts: a published point at that very multiple must operate."""
DIP = 0.004
"""Seconds. When a large current steps down, its phasor swings below the new value for up to 3 ms."""


@dataclass(frozen=True)
class Timing:
    """How long a stage waits, and how it forgets."""

    delay: float
    """Seconds for definite time; with a curve, its dial."""
    curve: Curve | None = None
    reset_hold: float = 0.0
    reset_constant: float = 0.0
    """tr for an inverse reset; 0 for none."""
    bridge: float = 0.0
    """A dropout shorter than this does not clear a timer that is still running."""

    def time(self, multiple: float) -> float:
        """The operate time at a steady `multiple` of the setting."""
        return self.curve.time(multiple, self.delay) if self.curve else self.delay

    @property
    def start(self) -> float:
        """The multiple of the setting at which the stage picks up."""
        return self.curve.start if self.curve else 1.0


class Timer:
    """Picks up beyond `setting` (below it, if `under`) and drops out at `dropout` times that."""

    def __init__(self, setting: float, dropout: float, timing: Timing, under: bool = False) -> None:
        sign, curve = -1.0 if under else 1.0, timing.curve
        self.pickup = setting * max(1.0, timing.start * START_ALLOWANCE)
        self._under, self._delay = under, timing.delay
        self._rates = rate_table(curve) if curve else _NO_RATES
        density = (RATE_POINTS - 1) / (curve.flat_above - 1) if curve else 0.0
        levels = (setting, sign * self.pickup, sign * self.pickup * dropout)
        times = (timing.delay * (1 - 1e-9), density, timing.reset_hold, timing.reset_constant, timing.bridge)
        self._setting = np.array([(sign, *levels, *times, bool(curve and curve.resets_linearly))], _SETTING)
        self._phases: State = np.zeros(3, _PHASE)
        self._phases["extreme"] = -math.inf

    def run(self, level: Floats, held: Status, step: Floats) -> Status:
        """`level` is [sample, phase], NaN where unknown. `held` has HELD and REASON bits, or is empty."""
        status = np.zeros(len(level), np.uint16)
        _run(level, held, step, self._setting, self._rates, self._phases, status)
        return status

    def is_past_dropout(self, level: Floats) -> Mask:
        """Where a phase that had picked up would stay so."""
        return np.asarray(self._setting["sign"][0] * level > self._setting["dropout"][0])

    def resume(self, earlier: "Timer") -> None:
        """Carry on from the timer that this one replaces, as far towards a trip as it was."""
        self._phases[:] = earlier._phases
        self._phases["elapsed"] *= self._delay / earlier._delay if earlier._delay else 0.0

    @property
    def peak_multiple(self) -> float:
        extreme = max(self._phases["extreme"].tolist())
        if extreme == -math.inf:
            return 0.0
        if self._under:
            return (
                LARGEST_MULTIPLE
                if -extreme * LARGEST_MULTIPLE <= self.pickup
                else float(self.pickup / -extreme)
            )
        return float(max(extreme, 0.0) / self.pickup)

    @property
    def progress(self) -> float:
        return float(max(self._phases["furthest"].tolist()))


@kernel
def _run(
    level: Floats, held: Status, step: Floats, settings: State, rates: Floats, phases: State, status: Status
) -> None:
    """Nearly always the stage is at rest and stays so, which a look at many samples at once can tell."""
    sign, width = settings[0]["sign"], level.shape[1]
    for first in range(0, len(level), _STRETCH):
        last, at_rest, extreme = min(first + _STRETCH, len(level)), True, -math.inf
        for phase in range(width):
            at_rest &= not (
                phases[phase]["beyond"] or phases[phase]["timing"] or phases[phase]["elapsed"] > 0
            )
            extreme = max(extreme, phases[phase]["extreme"])
        # Lanes past the end read 0, which at worst sends an under-stage the slow way.
        highest = splat(-math.inf)
        for start in range(first * width, last * width if at_rest else 0, WIDTH):
            values = load(level, start, last * width - start) * sign
            highest = where_less(highest, values, values, highest)
        if not at_rest or any_less(splat(min(extreme, settings[0]["pickup"])), highest):
            _compare_and_time(level, held, step, settings, rates, phases, status, first, last)


@kernel
def _compare_and_time(
    level: Floats,
    held: Status,
    step: Floats,
    settings: State,
    rates: Floats,
    phases: State,
    status: Status,
    first: int,
    last: int,
) -> None:
    stage = settings[0]
    sign, pickup, dropout, target = stage["sign"], stage["pickup"], stage["dropout"], stage["target"]
    for phase in range(level.shape[1]):
        state = phases[phase]
        beyond, timing, elapsed, extreme = (
            state["beyond"],
            state["timing"],
            state["elapsed"],
            state["extreme"],
        )
        for n in range(first, last):
            value = sign * level[n, phase]
            if value > extreme:
                extreme = value
            beyond = value > (dropout if beyond else pickup)
            if not (beyond or timing or elapsed > 0):
                continue
            multiple = level[n, phase] / stage["setting"]
            held_bit = 1 << (HELD_SHIFT + phase)
            if beyond and not (len(held) and held[n] & held_bit):
                if len(rates):
                    elapsed += step[n] * _rate(rates, (multiple - 1) * stage["points_per_multiple"])
                elif timing:
                    elapsed += step[n]
                timing, state["idle"] = True, 0.0
                status[n] |= 1 << phase
                if elapsed >= target:
                    elapsed, state["furthest"] = target, 1.0
                    status[n] |= OPERATE
                else:
                    state["furthest"] = max(state["furthest"], elapsed / target)
                continue
            timing = False
            if beyond:
                status[n] |= held[n] & (held_bit | REASON)
            state["idle"] += step[n]
            if stage["reset_constant"] > 0:
                torque = multiple if stage["resets_linearly"] else multiple**2
                spring = 1.0 if beyond else max(1 - torque, 0.0)
                elapsed = max(elapsed - step[n] * spring / stage["reset_constant"], 0.0)
            elif state["idle"] >= max(stage["reset_hold"], stage["bridge"] if elapsed < target else 0.0):
                elapsed = 0.0
        state["beyond"], state["timing"], state["elapsed"], state["extreme"] = (
            beyond,
            timing,
            elapsed,
            extreme,
        )


@kernel
def _rate(rates: Floats, position: float) -> float:
    if position <= 0:
        return 0.0
    if position >= len(rates) - 1:
        return float(rates[len(rates) - 1])
    below = int(position)
    return float(rates[below] + (position - below) * (rates[below + 1] - rates[below]))
