"""The external-fault detector.

A CT needs a few ms to saturate, so on a through fault the restraint jumps while the differential current stays
small. On an internal fault they jump together.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from firmware_models.kernels.arrays import Floats, Mask, State
from firmware_models.kernels.compiler import kernel
from firmware_models.kernels.lanes import WIDTH, any_less, load, splat, store
from firmware_models.measurement.meter import Meter
from firmware_models.measurement.signals import Signal

EXTERNAL_FAULT_HOLD = 1.0
"""Seconds for which the detector stays armed after the last jump."""
QUIET_SHARE, QUIET_CYCLES = 0.2, 1 / 16
"""The share of a jump that may show in Id, and the part of a cycle for which that must hold, to arm the detector."""
DETECTOR = np.dtype([("seen", "i8"), ("quiet_jumps", "i8"), ("armed_for", "f8")])


class ExternalFaultDetector:
    """`ends` are each CT set's own currents, with the factor to the differential current's unit.

    `jump` is the least change of any of them, from one cycle before, that counts.
    """

    def __init__(self, meter: Meter, ends: Sequence[tuple[Signal, float]], jump: float) -> None:
        self._jump = jump
        self._ends = [(meter.samples(signal), scale) for signal, scale in ends]
        self._memory = [(np.zeros((meter.per_cycle, WIDTH)), np.zeros(1, DETECTOR)) for _ in ends]

    def run(self, differential: Floats, step: Floats) -> Mask:
        """`differential` is from `Recent.extended`."""
        armed = np.zeros(len(step), np.bool_)
        for (currents, scale), (last_cycle, state) in zip(self._ends, self._memory, strict=True):
            _watch(currents.values, scale, last_cycle, differential, step, self._jump, state, armed)
        return armed

    def resume(self, earlier: Self) -> None:
        self._memory = earlier._memory


@kernel
def _watch(
    currents: Floats,
    scale: float,
    last_cycle: Floats,
    differential: Floats,
    step: Floats,
    jump: float,
    states: State,
    armed: Mask,
) -> None:
    state, per_cycle = states[0], len(last_cycle)
    seen, quiet_jumps, armed_for = state["seen"], state["quiet_jumps"], state["armed_for"]
    slot = seen % per_cycle
    for n in range(len(step)):
        now, rise = load(currents, 3 * n, 3), 0.0
        changes = now - load(last_cycle, slot * WIDTH, WIDTH)
        if any_less(splat((jump / scale) ** 2), changes * changes):
            for phase in range(3):
                rise = max(rise, abs(currents[n, phase] - last_cycle[slot, phase]) * scale)
        store(last_cycle, slot * WIDTH, WIDTH, now)
        slot = slot + 1 if slot + 1 < per_cycle else 0
        is_quiet_jump = rise > jump and seen + n >= per_cycle
        if is_quiet_jump:
            for phase in range(differential.shape[1]):
                change = differential[n + per_cycle, phase] - differential[n, phase]
                is_quiet_jump &= abs(change) < QUIET_SHARE * rise
        quiet_jumps = quiet_jumps + 1 if is_quiet_jump else 0
        armed_for = EXTERNAL_FAULT_HOLD if quiet_jumps > QUIET_CYCLES * per_cycle else armed_for - step[n]
        armed[n] |= armed_for > 0
    state["seen"], state["quiet_jumps"], state["armed_for"] = seen + len(step), quiet_jumps, armed_for
