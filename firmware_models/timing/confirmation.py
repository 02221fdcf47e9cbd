"""A timer for quantities that are wrong while the measuring window holds a step.

A balanced step shows as negative sequence, a change of reactive power as active power, and a stopping motor as a
lightly loaded one. Any usual delay outlasts that. A stage with a shorter one waits for the rest before it picks up.
"""

from dataclasses import replace

import numpy as np

from firmware_models.kernels.arrays import Floats, Status
from firmware_models.status import OPERATE, PICKUP
from firmware_models.timing.timer import Timer, Timing

STEP_CYCLES = 1.5
"""One cycle for the window, and half for the input filter and the worst of a current's offset."""


def step_proof_timer(
    setting: float, dropout: float, timing: Timing, frequency: float, under: bool = False
) -> Timer:
    wait = STEP_CYCLES / frequency - timing.delay
    if timing.curve or wait <= 0:
        return Timer(setting, dropout, timing, under)
    return _Confirming(setting, dropout, replace(timing, bridge=0.0), under, wait)


class _Confirming(Timer):
    def __init__(self, setting: float, dropout: float, timing: Timing, under: bool, wait: float) -> None:
        super().__init__(setting, dropout, timing, under)
        self._gate = Timer(setting, dropout, Timing(wait), under)

    def run(self, level: Floats, held: Status, step: Floats) -> Status:
        gate = self._gate.run(level, held, step)
        waiting = (gate & PICKUP != 0) & (gate & OPERATE == 0)
        return super().run(np.where(waiting[:, None], np.nan, level), held, step)

    def resume(self, earlier: Timer) -> None:
        super().resume(earlier)
        if isinstance(earlier, _Confirming):
            self._gate.resume(earlier._gate)
