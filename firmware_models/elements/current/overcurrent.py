"""50/51 phase, 50N/51N residual and 50G/51G neutral overcurrent.

With M = I / pickup, a phase picks up at M > 1 and operates when ∫ dt / t(M) = 1.
The optional inrush block holds every phase back while a picked-up phase has I(2f) / I(f) above its setting.
It lets go of a phase that is plainly faulted, and does not take the step of a growing fault for inrush.
"""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from firmware_models.elements.current.inverse_time import InverseTimeSettings
from firmware_models.errors import BadValueError
from firmware_models.kernels.arrays import Fields, Floats, Mask, State, Status
from firmware_models.kernels.compiler import inlined, kernel
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter, Trace
from firmware_models.settings.fields import Current, Quantity, default
from firmware_models.settings.ratings import Inputs, Ratings, Winding
from firmware_models.settings.units import Bases, Kind
from firmware_models.stage import Element, Frame, OverDropout, Restraint, Threshold, winding_of
from firmware_models.status import HELD_SHIFT, OPERATE, REASON_SHIFT
from firmware_models.timing.confirmation import STEP_CYCLES
from firmware_models.timing.timer import Timer

CLEAN = 0.05
"""Less 2nd harmonic than any inrush has, even the 8 % of a core that is saturated for 270°."""
DOMINANT = 2
"""A phase with little 2nd harmonic can be the difference of two inrush currents, but is then at most √3 times them."""

_SETTING = np.dtype([(name, "f8") for name in ("floor", "limit", "ceiling", "step_time")])
_STATE = np.dtype([("free_for", "f8"), ("distorted_for", "f8"), ("operates", "?")])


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
    50, 51: Any one phase that is above pickup holds all three, but for one that is clean and twice as large.
    """
    inrush_limit: Current | None = None
    """The fundamental above which the 2nd harmonic holds nothing, as it comes from a saturated CT. Left out, none."""

    @model_validator(mode="after")
    def _limit_needs_a_block(self) -> Self:
        if self.inrush_limit and not self.second_harmonic:
            raise BadValueError("has no effect without second_harmonic", "inrush_limit")
        return self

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
        levels = (timer.pickup * self.dropout, self.second_harmonic, self.inrush_limit or np.inf)
        setting = np.array([(*levels, STEP_CYCLES / meter.ratings.relay.frequency)], _SETTING)
        return InrushBlocked(labels, measure(signal), timer, harmonics, setting)


class _Measured(NamedTuple):
    current: Floats
    first: Floats
    second: Floats


class _Found(NamedTuple):
    ratio: Floats
    held: Status
    in_doubt: Mask
    """The 2nd harmonic may be only that of a step."""


class InrushBlocked(Threshold):
    per_block = ("level", "_ratio", "_in_doubt")

    def __init__(
        self, labels: tuple[str, ...], current: Trace, timer: Timer, harmonics: list[Trace], setting: State
    ) -> None:
        super().__init__("Current", "A", labels, current, timer)
        self._first, self._second = harmonics
        self._setting, self._state = setting, np.zeros(1, _STATE)
        self._ratio, self._in_doubt = np.empty(0), np.empty(0, np.bool_)

    def run(self, frame: Frame, blocked: Mask | None) -> Status:
        status = super().run(frame, blocked)
        _wait_while_in_doubt(self._in_doubt, self._state, status)
        return status

    def held(self, frame: Frame) -> Status:
        held, self._ratio = np.zeros(len(self.level), np.uint16), np.empty(len(self.level))
        self._in_doubt = np.zeros(len(held), np.bool_)
        measured = _Measured(self.level, self._first.values, self._second.values)
        _inrush(measured, frame.step, self._setting, self._state, _Found(self._ratio, held, self._in_doubt))
        return held

    def restraint(self, code: int, sample: int) -> Restraint:
        return Restraint("2nd harmonic", self._ratio[sample], self._setting["limit"][0])

    def resume(self, earlier: Self) -> None:
        super().resume(earlier)
        self._state = earlier._state


@kernel
def _wait_while_in_doubt(in_doubt: Mask, states: State, status: Status) -> None:
    """The timer runs on, but must not run out: the step may be the inrush that follows a fault's clearing."""
    state = states[0]
    for n in range(len(status)):
        if in_doubt[n] and not state["operates"]:
            status[n] &= 0xFFFF ^ OPERATE
        state["operates"] = status[n] & OPERATE != 0


@kernel
def _inrush(measured: _Measured, step: Floats, settings: State, states: State, found: _Found) -> None:
    stage, state, ratio = settings[0], states[0], found.ratio
    for n in range(len(step)):
        ratio[n], inrush = _distortion(measured, n, stage)
        beyond, holds = _beyond(measured, n, stage), 0
        for phase in range(measured.current.shape[1] if ratio[n] > stage["limit"] else 0):
            holds |= 0 if _is_faulted(measured, n, phase, inrush, stage) else 1 << phase
        if not beyond:
            state["free_for"] = state["distorted_for"] = 0.0
        elif _may_be_a_step(state, stage, beyond & ~holds == 0, step[n]):
            found.in_doubt[n] = True
        elif holds:
            found.held[n] = holds << HELD_SHIFT | 1 << REASON_SHIFT


@inlined
def _beyond(measured: _Measured, n: int, stage: Fields) -> int:
    phases = 0
    for phase in range(measured.current.shape[1]):
        phases |= 1 << phase if measured.current[n, phase] > stage["floor"] else 0
    return phases


@inlined
def _distortion(measured: _Measured, n: int, stage: Fields) -> tuple[float, float]:
    """Among the phases that are past the threshold: the highest ratio, and the largest current that is inrush."""
    highest = inrush = 0.0
    for phase in range(measured.current.shape[1]):
        if measured.current[n, phase] > stage["floor"]:
            ratio = measured.second[n, phase] / max(measured.first[n, phase], 1e-3 * stage["floor"])
            highest = max(highest, ratio)
            inrush = max(inrush, measured.first[n, phase] if ratio > stage["limit"] else 0.0)
    return highest, inrush


@inlined
def _is_faulted(measured: _Measured, n: int, phase: int, inrush: float, stage: Fields) -> bool:
    first = measured.first[n, phase]
    stands_out = measured.second[n, phase] < CLEAN * first and first > DOMINANT * inrush
    return bool(stands_out or first > stage["ceiling"])


@inlined
def _may_be_a_step(state: Fields, stage: Fields, all_held: bool, step: float) -> bool:
    """Any step has a 2nd harmonic while it is in the window. That must not clear a timer that is well under way."""
    state["distorted_for"] = state["distorted_for"] + step if all_held else 0.0
    is_step = state["free_for"] >= stage["step_time"] and state["distorted_for"] < stage["step_time"]
    if not all_held:
        state["free_for"] += step
    elif not is_step:
        state["free_for"] = 0.0
    return bool(all_held and is_step)
