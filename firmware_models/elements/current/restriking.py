"""67NI: directional earth fault for restriking faults, which in a compensated network are pulses too short for 67N.

A pulse is a crest of the earth current i above √2 × pickup. Each charges the network's capacitance, so a healthy
feeder carries i = +C·dv/dt, with v the residual voltage, and the faulted one the opposite. A pulse is forward if

    Σ i·Δv < −CORRELATION · √(Σ i² · Σ Δv²)

Each term is weighted by |i|, so that the steady current around a strike does not dilute it.

The stage picks up on a forward pulse, and holds for `hold` after each. It operates on one, once it has counted
`pulses` and `delay` has passed.
"""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field

from firmware_models.elements.current.direction import DIRECTION, NO_VOLTAGE
from firmware_models.elements.current.directional import Polarising, earth_bases
from firmware_models.kernels.arrays import Fields, Floats, Mask, State, Status
from firmware_models.kernels.compiler import inlined, kernel
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Current, Delay, Quantity, default
from firmware_models.settings.ratings import Ratings, Winding
from firmware_models.settings.units import Bases, Kind
from firmware_models.stage import Element, Frame, Reading, Restraint, StageSettings
from firmware_models.status import HELD_SHIFT, OPERATE, REASON_SHIFT

TAIL_CYCLES = 0.125
"""A pulse ends this long after its highest crest."""
CORRELATION = 0.5
"""A pulse whose current is less like ±dv/dt than this has no direction."""
APART_CYCLES = 0.4
"""An arc strikes at most once in each half cycle. Anything sooner is the same pulse, ringing."""
CANCELS = 0.5
"""Of the last forward pulse. A larger one the other way takes one off the count; a smaller is the network ringing down."""

_SETTING = np.dtype(
    [(name, "f8") for name in ("crest", "sign", "least_voltage", "hold", "delay", "tail", "apart")]
    + [("pulses", "i8")]
)
_SUMS = ("product", "current_squares", "step_squares")
_STATE = np.dtype(
    [(name, "f8") for name in ("current", "voltage", "crest", "counted_crest", "highest", "furthest", *_SUMS)]
    + [(name, "f8") for name in ("since_first", "left", "held_left")]
    + [(name, "i8") for name in ("since_crest", "since_counted", "count", "reason")]
    + [("operates", "?"), ("has_begun", "?")]
)


class RestrikingSettings(StageSettings):
    functions: ClassVar = {"67NI": "Directional restriking earth fault"}
    needs_voltage: ClassVar = True

    winding: Winding = 1
    """Which winding's CTs it measures: 1 is `ct` or `neutral_ct`, 2 is `ct2` or `neutral_ct2`, and so on."""
    current: Literal["sum", "neutral"] = "sum"
    """Whether the earth current is IA + IB + IC, or that of the neutral CT."""
    pickup: Current
    """A crest of the earth current above √2 times this is a pulse. In and % are of the CT in use."""
    direction: Literal["forward", "reverse"] = "forward"
    """Forward counts the pulses of a fault in the protected feeder; reverse those of a fault behind the relay."""
    least_voltage: Polarising = default("10 %")
    """A pulse counts only if the residual voltage has had a crest above √2 times this in the last cycle. % is of Un."""
    pulses: Annotated[int, Field(ge=2, le=20)] = 3
    """How many pulses it needs to operate."""
    hold: Annotated[float, Quantity(Kind.TIME, "100 ms", "10 s")] = default("500 ms")
    """How long it stays picked up, and keeps its count, after a pulse. Set it above the time between two strikes."""
    delay: Delay = default("0 ms")
    """The least time from pickup to operation. It operates on the next pulse, so a fault that has ended never trips."""

    @classmethod
    def bases(cls, ratings: Ratings, table: Mapping[str, Any]) -> Bases:
        return earth_bases(ratings, table)

    def signal(self, ratings: Ratings) -> signals.Signal:
        earth = signals.neutral_current if self.current == "neutral" else signals.residual_current
        return earth(ratings.inputs, self.winding)

    def build(self, meter: Meter) -> Element:
        return Restriking(self, meter)


class _Block(NamedTuple):
    current: Floats
    voltage: Floats
    voltage_peak: Floats
    step: Floats
    blocked: Mask
    counts: Floats
    status: Status


class Restriking(Element):
    labels = signals.NEUTRAL
    per_block = ("_counts",)

    def __init__(self, settings: RestrikingSettings, meter: Meter) -> None:
        voltage = signals.residual_voltage(meter.ratings.inputs)
        self._traces = (
            meter.samples(settings.signal(meter.ratings)),
            meter.samples(voltage),
            meter.peak(voltage),
        )
        levels = (
            math.sqrt(2) * settings.pickup,
            1 if settings.direction == "forward" else -1,
            settings.least_voltage,
        )
        times = (settings.hold, settings.delay, TAIL_CYCLES * meter.per_cycle, APART_CYCLES * meter.per_cycle)
        self._setting = np.array([(*levels, *times, settings.pulses)], _SETTING)
        self._state: State = np.zeros(1, _STATE)
        self._counts: Floats = np.empty((0, 1))

    def run(self, frame: Frame, blocked: Mask | None) -> Status:
        count = len(frame.time)
        self._counts, status = np.zeros((count, 1)), np.zeros(count, np.uint16)
        current, voltage, peak = (trace.values for trace in self._traces)
        blocked = np.zeros(count, np.bool_) if blocked is None else blocked
        _count_strikes(
            _Block(current, voltage, peak, frame.step, blocked, self._counts, status),
            self._setting,
            self._state,
        )
        return status

    @property
    def peak_multiple(self) -> float:
        return float(self._state["highest"][0] / self._setting["crest"][0])

    @property
    def progress(self) -> float:
        return float(self._state["furthest"][0])

    def resume(self, earlier: Self) -> None:
        self._state = earlier._state

    def restraint(self, code: int, sample: int) -> Restraint:
        return Restraint("direction" if code == DIRECTION else "no polarising voltage")

    def readings(self) -> list[Reading]:
        return [Reading("Pulses counted", "", self._counts, self.labels, float(self._setting["pulses"][0]))]


@kernel
def _count_strikes(block: _Block, settings: State, states: State) -> None:
    stage, state = settings[0], states[0]
    for n in range(len(block.step)):
        state["since_first"] += block.step[n]
        state["left"] -= block.step[n]
        state["held_left"] -= block.step[n]
        state["since_counted"] += 1
        if _pulse_ends(stage, state, block.current[n, 0], block.voltage[n, 0]):
            _judge_pulse(stage, state, block.voltage_peak[n, 0] > stage["least_voltage"])
            state["crest"] = 0.0
        if block.blocked[n] and state["count"] > 0:
            state["reason"], state["held_left"], state["count"] = 0, state["left"], 0
        if state["left"] <= 0 or state["count"] == 0:
            state["count"], state["operates"] = 0, False
        if state["count"] > 0:
            state["held_left"] = 0.0
            block.status[n] = 1 | OPERATE if state["operates"] else 1
        elif state["held_left"] > 0:
            block.status[n] = 1 << HELD_SHIFT | state["reason"] << REASON_SHIFT
        block.counts[n, 0] = state["count"]


@inlined
def _pulse_ends(stage: Fields, state: Fields, current: float, voltage: float) -> bool:
    """Sums over a pulse, from the sample before it passes the threshold. `crest` is 0 between pulses."""
    size, mean, step = abs(current), (current + state["current"]) / 2, voltage - state["voltage"]
    begins = state["has_begun"] and state["crest"] == 0 and size > max(stage["crest"], abs(state["current"]))
    state["current"], state["voltage"], state["has_begun"] = current, voltage, True
    state["highest"] = max(state["highest"], size)
    if begins:
        state["product"] = state["current_squares"] = state["step_squares"] = 0.0
    elif state["crest"] == 0:
        return False
    state["product"] += abs(mean) * mean * step
    state["current_squares"] += abs(mean) * mean**2
    state["step_squares"] += abs(mean) * step**2
    state["since_crest"] = 0 if size > state["crest"] else state["since_crest"] + 1
    state["crest"] = max(state["crest"], size)
    return bool(state["since_crest"] >= stage["tail"])


@inlined
def _judge_pulse(stage: Fields, state: Fields, has_voltage: bool) -> None:
    along = -stage["sign"] * state["product"]
    least = CORRELATION * math.sqrt(state["current_squares"] * state["step_squares"])
    if not (has_voltage and along > least):
        state["reason"], state["held_left"] = DIRECTION if has_voltage else NO_VOLTAGE, stage["hold"]
        if has_voltage and along < -least and state["crest"] > CANCELS * state["counted_crest"]:
            state["count"] = max(state["count"] - 1, 0)
    elif state["count"] == 0 or state["since_counted"] >= stage["apart"]:
        if state["count"] == 0:
            state["since_first"] = 0.0
        state["count"] += 1
        state["left"], state["since_counted"], state["counted_crest"] = stage["hold"], 0, state["crest"]
        timed = state["since_first"] / stage["delay"] if stage["delay"] > 0 else 1.0
        progress = min(state["count"] / stage["pulses"], timed, 1.0)
        state["furthest"], state["operates"] = (
            max(state["furthest"], progress),
            state["operates"] or progress >= 1,
        )
