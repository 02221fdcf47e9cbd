"""The detector is armed while Id may be the error of a saturated CT.

A CT needs a few ms to saturate, so on a through fault its current jumps while Id stays quiet. That arms it.

A stage with no 2nd harmonic needs more. DC that passes through arms it too, as that saturates a CT slowly. It begins
armed, for the cycle in which it has no earlier one to compare. And it does not run out while Id is lopsided.

A CT cannot give more than it gets. So if Id has been quiet, and a current then outgrows the cycle before with no
quiet jump, the fault is inside. That disarms it. After a heavy jump the new one must be heavy too, and after DC it
must be heavy or not lopsided.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from firmware_models.elements.differential.security.rest import latest_peak
from firmware_models.elements.differential.security.wave_shape import is_lopsided
from firmware_models.kernels.arrays import Fields, Floats, State, Status
from firmware_models.kernels.compiler import inlined, kernel
from firmware_models.kernels.lanes import WIDTH, any_less, load, splat, store
from firmware_models.measurement.meter import Meter
from firmware_models.measurement.signals import Signal

EXTERNAL_FAULT_HOLD = 1.0
"""The seconds for which the detector stays armed."""
QUIET_SHARE, QUIET_CYCLES = 0.2, 1 / 16
"""The share of a current or of its jump that a quiet Id may have, and the part of a cycle that such a jump must last."""
SLOW_DC = 0.5
"""The DC that arms it, as a share of the pickup. Less cannot give an error above the pickup."""
DC_CYCLES, HEAVY_JUMP = 2, 4.0
"""What can leave a CT stuck in saturation: so many cycles of that DC, or a quiet jump of so many times the least."""
HEAVY_AFTER_DC = 16.0
"""The peak of Id, in times the least jump, that is heavy after DC. A CT that is at its knee can lose up to so much."""
STUCK_SHARE, STUCK_MARGIN = 0.5, 1.25
"""A stuck CT loses a clean sine from its current. An Id below this share of it then trips slowly, and at this multiple."""
GROWTH, GROWTH_CYCLES = 1.25, 1.0
"""How far a current must outgrow the peak of the cycle before, and the cycles that must pass with no quiet jump."""
ONSET_CYCLES = 0.25
"""The part of a cycle before a jump in which Id need not be quiet, since the fault may have begun."""

INSIDE, ARMED, AFTER_DC, AFTER_FAULT = 1, 2, 4, 8
"""The bits of what the detector says of a sample."""
_QUIET, _QUIET_JUMP, _DC, _GROWN, _GROWN_QUIETLY, _HEAVY = (
    1,
    2,
    4,
    8,
    16,
    32,
)  # what one CT set shows at a sample
_END_COUNTS = ("seen", "quiet_jumps", "last_jump", "onset", "was_quiet", "has_grown")
_END = np.dtype([(name, "i8") for name in _END_COUNTS] + [("peak_before", "f8")])
_DETECTOR = np.dtype(
    [(name, "i8") for name in ("seen", "last_quiet", "grown_at", "dc_cycles", "was_heavy")]
    + [("armed_for", "f8")]
)


class Levels(NamedTuple):
    """In the unit of Id."""

    jump: float
    """The least change of a current, from one cycle before, that counts."""
    pickup: float
    """Infinite if the stage's harmonics hold a slow saturation, so that only jumps need arm it."""


class ExternalFaultDetector:
    """`ends` are each CT set's own currents, with the factor to the differential current's unit."""

    def __init__(self, meter: Meter, ends: Sequence[tuple[Signal, float]], levels: Levels) -> None:
        self._levels = levels
        self._ends = [(meter.samples(signal), scale) for signal, scale in ends]
        self._memory = [(np.zeros((meter.per_cycle, WIDTH)), np.zeros(1, _END)) for _ in ends]
        self._state = np.zeros(1, _DETECTOR)

    def run(self, differential: Floats, step: Floats) -> Status:
        """`differential` is from `Recent.extended`."""
        signs = np.zeros(len(step), np.uint16)
        for (currents, scale), (last_cycle, state) in zip(self._ends, self._memory, strict=True):
            _watch(currents.values, scale, last_cycle, differential, self._levels, state, signs)
        _arm(signs, differential, step, self._levels, self._state)
        return signs

    def resume(self, earlier: Self) -> None:
        self._memory, self._state = earlier._memory, earlier._state


@kernel
def _watch(
    currents: Floats,
    scale: float,
    last_cycle: Floats,
    differential: Floats,
    levels: Levels,
    states: State,
    signs: Status,
) -> None:
    """Adds what one CT set shows to `signs`."""
    state, per_cycle, width = states[0], len(last_cycle), currents.shape[1]
    first = state["seen"]
    slot = first % per_cycle
    for n in range(len(signs)):
        now = load(currents, 3 * n, 3) if width == 3 else splat(currents[n, 0])
        changes = now - load(last_cycle, slot * WIDTH, WIDTH)
        if any_less(splat((levels.jump / scale) ** 2), changes * changes) and first + n >= per_cycle:
            signs[n] |= _jump(currents, n, scale, last_cycle, differential, levels, state)
        store(last_cycle, slot * WIDTH, WIDTH, now)
        slot = slot + 1 if slot + 1 < per_cycle else 0
        if slot == 0 and _has_dc(last_cycle, SLOW_DC * levels.pickup / scale):
            passing = scale * latest_peak(last_cycle, per_cycle - 1, per_cycle)
            signs[n] |= _DC * (latest_peak(differential, n + per_cycle, per_cycle) < QUIET_SHARE * passing)
    state["seen"] = first + len(signs)


@kernel
def _jump(
    currents: Floats,
    n: int,
    scale: float,
    last_cycle: Floats,
    differential: Floats,
    levels: Levels,
    state: Fields,
) -> int:
    """What a sample shows at which a current has jumped."""
    per_cycle, moment = len(last_cycle), state["seen"] + n
    rise = size = change = 0.0
    for phase in range(currents.shape[1]):
        rise = max(rise, scale * abs(currents[n, phase] - last_cycle[moment % per_cycle, phase]))
        size = max(size, scale * abs(currents[n, phase]))
    for phase in range(differential.shape[1]):
        change = max(change, abs(differential[n + per_cycle, phase] - differential[n, phase]))
    if moment - state["last_jump"] > per_cycle:
        _note_onset(n, scale, last_cycle, differential, levels, state)
    in_a_row = state["quiet_jumps"] * (state["last_jump"] == moment - 1)
    state["last_jump"], state["quiet_jumps"] = moment, (in_a_row + 1) * (change < QUIET_SHARE * rise)
    has_grown = moment - state["onset"] < per_cycle and size > GROWTH * state["peak_before"]
    state["has_grown"] |= has_grown
    heavy = _HEAVY * (rise > HEAVY_JUMP * levels.jump)
    if not state["quiet_jumps"]:
        return _GROWN * bool(has_grown and state["was_quiet"]) | heavy
    if state["quiet_jumps"] <= QUIET_CYCLES * per_cycle:
        return _QUIET
    return _QUIET | _QUIET_JUMP | _GROWN_QUIETLY * bool(state["has_grown"]) | heavy


@inlined
def _note_onset(
    n: int, scale: float, last_cycle: Floats, differential: Floats, levels: Levels, state: Fields
) -> None:
    """A CT that was saturated before it may grow by recovering."""
    per_cycle = len(last_cycle)
    peak = scale * latest_peak(last_cycle, per_cycle - 1, per_cycle)
    before = per_cycle - int(ONSET_CYCLES * per_cycle)
    quiet = max(QUIET_SHARE * peak, min(levels.jump / 2, levels.pickup))
    state["was_quiet"] = latest_peak(differential, n + before, before) < quiet
    state["onset"], state["peak_before"], state["has_grown"] = state["seen"] + n, peak, 0


@inlined
def _has_dc(last_cycle: Floats, least: float) -> bool:
    total = splat(0.0)
    for row in range(len(last_cycle)):
        total = total + load(last_cycle, row * WIDTH, WIDTH)
    return any_less(splat((least * len(last_cycle)) ** 2), total * total)


@kernel
def _arm(signs: Status, differential: Floats, step: Floats, levels: Levels, states: State) -> None:
    """Replaces each of the `signs` with what the detector says."""
    state, per_cycle, pickup = states[0], len(differential) - len(step), levels.pickup
    for n in range(len(step)):
        moment, was_armed = state["seen"] + n, state["armed_for"] > 0
        state["armed_for"] = (
            EXTERNAL_FAULT_HOLD if signs[n] & (_QUIET_JUMP | _DC) else state["armed_for"] - step[n]
        )
        runs_out = was_armed and state["armed_for"] <= 0
        if moment < per_cycle and math.isfinite(pickup):
            state["armed_for"] = max(state["armed_for"], step[n] / 2)
        elif runs_out and latest_peak(differential, n + per_cycle, per_cycle) > pickup:
            state["armed_for"] = is_lopsided(differential, n + per_cycle, per_cycle) * per_cycle * step[n]
        is_inside = _has_outgrown(signs[n], moment, per_cycle, state)
        if is_inside and state["dc_cycles"] >= DC_CYCLES:  # inrush may have met a CT at its knee
            is_heavy = latest_peak(differential, n + per_cycle, per_cycle) > HEAVY_AFTER_DC * levels.jump
            is_inside = is_heavy or not is_lopsided(differential, n + per_cycle, per_cycle)
        state["armed_for"] *= not is_inside
        signs[n] = INSIDE * is_inside | _stress(signs[n], state)
    state["seen"] += len(step)


@inlined
def _stress(signs: int, state: Fields) -> int:
    """Whether it is armed, and what the CTs have been through since then."""
    if state["armed_for"] <= 0:
        state["dc_cycles"] = state["was_heavy"] = 0
        return 0
    state["dc_cycles"] += signs & _DC > 0
    state["was_heavy"] |= signs & _HEAVY > 0 and signs & _QUIET_JUMP > 0
    return ARMED | AFTER_DC * bool(state["dc_cycles"] >= DC_CYCLES) | AFTER_FAULT * bool(state["was_heavy"])


@inlined
def _has_outgrown(signs: int, moment: int, per_cycle: int, state: Fields) -> bool:
    """Once a current has grown, only its own quiet jump speaks against it: the fault may have cut the load."""
    if signs & _QUIET:
        state["last_quiet"] = moment
        state["grown_at"] *= not signs & _GROWN_QUIETLY
    elif signs & _GROWN and not state["grown_at"] and moment - state["last_quiet"] > per_cycle:
        is_clear = (
            signs & _HEAVY or not state["was_heavy"]
        )  # a stuck CT loses load that returns after a fault
        state["grown_at"] = moment * bool(is_clear)
    if state["grown_at"] and moment - state["grown_at"] >= GROWTH_CYCLES * per_cycle:
        state["grown_at"] = 0
        return True
    return False
