"""50/51 phase, 50N/51N residual and 50G/51G neutral overcurrent.

With M = I / pickup, a phase picks up at M > 1 and operates when ∫ dt / t(M) = 1.
The optional inrush block holds every phase back while a picked-up phase has I(2f) / I(f) above its setting.
"""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np

from firmware_models.elements.current.inverse_time import InverseTimeSettings
from firmware_models.kernels.arrays import Floats, Status
from firmware_models.kernels.compiler import kernel
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter, Trace
from firmware_models.settings.fields import Current, Quantity, default
from firmware_models.settings.ratings import Inputs, Ratings, Winding
from firmware_models.settings.units import Bases, Kind
from firmware_models.stage import Element, Frame, OverDropout, Restraint, Threshold, winding_of
from firmware_models.status import HELD, REASON_SHIFT
from firmware_models.timing.timer import Timer

_INRUSH = HELD | 1 << REASON_SHIFT


class OvercurrentSettings(InverseTimeSettings):
    functions: ClassVar = {
        "50": "Phase overcurrent",
        "51": "Phase overcurrent",
        "50N": "Earth fault, sum of phases",
        "51N": "Earth fault, sum of phases",
        "50G": "Earth fault, neutral CT",
        "51G": "Earth fault, neutral CT",
    }

    winding: Winding = 1
    """50, 51, 50N, 51N: Which phase CTs it measures: 1 is `ct`, 2 is `ct2` and 3 is `ct3`.
    50G, 51G: Which CT it measures: 1 is `neutral_ct`, 2 is `neutral_ct2` and 3 is `neutral_ct3`.
    """
    pickup: Current
    """50, 51: The current in any phase above which it picks up. In and % are of the phase CT.
    50N, 51N: The residual current IA + IB + IC above which it picks up. In and % are of the phase CT.
    50G, 51G: The current in the neutral CT above which it picks up. In and % are of that CT.
    """
    dropout: OverDropout = default("93.5 %")
    """It drops out when the current falls below this share of the pickup level."""
    measurement: Literal["fundamental", "rms", "peak"] = "fundamental"
    """What is compared with `pickup`: the fundamental, the true RMS, or the last cycle's peak divided by √2."""
    second_harmonic: Annotated[float, Quantity(Kind.FRACTION, "5 %", "100 %")] | None = None
    """Holds the stage on inrush, while the 2nd harmonic exceeds this share of the fundamental. Left out, never.
    50, 51: Any one phase that is above pickup holds all three.
    """

    @classmethod
    def bases(cls, ratings: Ratings, table: Mapping[str, Any]) -> Bases:
        return ratings.bases(winding_of(table), neutral=table["function"].endswith("G"))

    def signal(self, inputs: Inputs) -> signals.Signal:
        if self.function.endswith("G"):
            return signals.neutral_current(inputs, self.winding)
        if self.function.endswith("N"):
            return signals.residual_current(inputs, self.winding)
        return signals.phase_currents(inputs, self.winding)

    def build(self, meter: Meter) -> Element:
        signal = self.signal(meter.ratings.inputs)
        measure = {"fundamental": meter.fundamental, "rms": meter.rms, "peak": meter.peak}[self.measurement]
        labels = signals.PHASES if len(signal.columns) == 3 else signals.NEUTRAL
        timer = Timer(self.pickup, self.dropout, self.timing())
        if self.second_harmonic is None:
            return Threshold("Current", "A", labels, measure(signal), timer)
        harmonics = [meter.magnitude(meter.harmonic(signal, order)) for order in (1, 2)]
        return InrushBlocked(labels, measure(signal), timer, harmonics, self.second_harmonic, self.dropout)


class InrushBlocked(Threshold):
    per_block = ("level", "_ratio")

    def __init__(
        self,
        labels: tuple[str, ...],
        current: Trace,
        timer: Timer,
        harmonics: list[Trace],
        limit: float,
        dropout: float,
    ) -> None:
        super().__init__("Current", "A", labels, current, timer)
        self._first, self._second = harmonics
        self._limit, self._floor = limit, timer.pickup * dropout
        self._ratio = np.empty(0)

    def held(self, frame: Frame) -> Status:
        held, self._ratio = np.empty(len(self.level), np.uint16), np.empty(len(self.level))
        _inrush(
            self.level, self._first.values, self._second.values, self._floor, self._limit, self._ratio, held
        )
        return held

    def restraint(self, code: int, sample: int) -> Restraint:
        return Restraint("2nd harmonic", self._ratio[sample], self._limit)


@kernel
def _inrush(
    current: Floats, first: Floats, second: Floats, floor: float, limit: float, ratio: Floats, held: Status
) -> None:
    for n in range(len(current)):
        ratio[n] = 0.0
        for phase in range(current.shape[1]):
            if current[n, phase] > floor:
                ratio[n] = max(ratio[n], second[n, phase] / max(first[n, phase], 1e-3 * floor))
        held[n] = _INRUSH if ratio[n] > limit else 0
