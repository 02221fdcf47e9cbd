"""60FL VT supervision. A voltage is lost, and there is no fault, if the relay carries load and

- V2 is above `pickup`, while I2 and I0 are below `negative_current`; or
- all three voltages fall below `dead_voltage`, and the currents have held still since they were healthy.

After a step in the voltages alone, both are judged on half a cycle. A binary input also counts. The stage stays
picked up until the voltages return. All voltages are phase-to-phase, so that an earth fault in an isolated network,
which takes one phase to earth and changes no current, is no lost phase.
"""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Self

import numpy as np

from firmware_models.elements.supervision.half_cycle import (
    DECIDE_CYCLES,
    LEAST_CHANGE,
    Past,
    begin,
    change,
    component,
    forward_turn,
    jump,
    keep,
    newest,
    sequence_of,
    squared,
)
from firmware_models.elements.supervision.supervisor import Change, Load, Supervisor, SupervisorSettings
from firmware_models.kernels.arrays import Fields, Floats, Mask, Phasors, State
from firmware_models.kernels.compiler import inlined, kernel
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Quantity, default
from firmware_models.settings.ratings import BinaryInput, Winding
from firmware_models.settings.units import Kind
from firmware_models.stage import Element, Frame, StageSettings
from firmware_models.timing.confirmation import STEP_CYCLES

STEP = 0.1
"""Of the rated crest: a sample that differs this much from the cycle before begins a step."""
SOONEST = 0.45
"""Cycles into a step, from which it is judged."""
UNBALANCE_SHARE = 0.5
"""I2/I1 must be below this share of V2/V1. However light, a load follows a real unbalance in full."""
EARLY_SHARE = 0.5
"""Of the limits on I2 and I0, in a step: so early, the window holds only part of their change."""
UNEVEN = 0.35
"""ΔV2/ΔV1 is 1 for one lost phase and ½ for two. For a balanced step it falls below this within half a cycle."""
DROPOUT = 0.9
"""Of `pickup`."""

_LEVELS = ("pickup", "negative_current", "dead", "healthy", "least", "change", "noise", "step")
_SETTING = np.dtype([("turn", "c16"), *((name, "f8") for name in _LEVELS), ("per_cycle", "i8")])
_STATE = np.dtype(
    [("has_begun", "?"), ("is_lost", "?"), ("is_still", "?"), ("load", "f8")]
    + [(name, "i8") for name in ("place", "age", "calm_for", "healthy_for", "unbalanced_for")]
)
_CURRENTS = 3  # their first column, after the voltages


class FuseFailureSettings(SupervisorSettings):
    functions: ClassVar = {"60FL": "VT supervision"}

    winding: Winding = 1
    """Which phase CTs it measures: 1 is `ct`, 2 is `ct2` and 3 is `ct3`. Take those on the VT's side."""
    pickup: Annotated[float, Quantity(Kind.VOLTAGE, "5 %", "30 %")] = default("10 %")
    """The negative-sequence voltage, as a phase-to-phase value, above which a phase may be lost. % is of Un."""
    negative_current: Annotated[float, Quantity(Kind.CURRENT, "0.01 In", "0.5 In")] = default("5 %")
    """With more negative- or zero-sequence current than this, an unbalance is real. % is of the phase CT."""
    dead_voltage: Annotated[float, Quantity(Kind.VOLTAGE, "2 %", "40 %")] = default("15 %")
    """With all three phase-to-phase voltages below this, all may be lost. % is of Un."""
    current_change: Change = default("10 %")
    """A current that changes by this share of the load, in size or in angle, shows that a step in voltage is real."""
    least_current: Load = default("5 %")
    """The least load, as positive-sequence current, at which a lost voltage can be told from a fault."""
    healthy_voltage: Annotated[float, Quantity(Kind.VOLTAGE, "50 %", "90 %")] = default("70 %")
    """The voltages are healthy, or have returned, when they are balanced and above this. % is of Un."""
    input: BinaryInput | None = None
    """A binary input that is on while the VT's circuit breaker is open. It needs no load."""

    def guards_by_default(self, stage: StageSettings) -> bool:
        return stage.needs_voltage

    def slow_inputs(self) -> Sequence[str]:
        return (self.input,) if self.input else ()

    def build(self, meter: Meter) -> Element:
        return FuseFailure(self, meter)


class FuseFailure(Supervisor):
    def __init__(self, settings: FuseFailureSettings, meter: Meter) -> None:
        super().__init__("Voltage lost", ("",), settings.delay)
        inputs = meter.ratings.inputs
        voltages, currents = signals.line_voltages(inputs), signals.phase_currents(inputs, settings.winding)
        self._traces = meter.harmonic(voltages), meter.harmonic(currents)
        self._samples, self._input = meter.samples(voltages), settings.input
        ct, vt = inputs.phase_ct(settings.winding), inputs.vt
        levels = (
            settings.pickup,
            settings.negative_current,
            settings.dead_voltage,
            settings.healthy_voltage,
            settings.least_current,
            settings.current_change,
            LEAST_CHANGE * (ct.primary if ct else 0.0),
            STEP * (vt.primary if vt else 0.0),
        )
        self._setting = np.array([(forward_turn(meter), *levels, meter.per_cycle)], _SETTING)
        self._state: State = np.zeros(1, _STATE)
        self._past = Past.of(meter.per_cycle, 6)

    def measure(self, frame: Frame) -> Floats:
        lost, is_open = self.cleared(frame), bool(self._input and frame.inputs[self._input] > 0)
        phasors = np.hstack([trace.values for trace in self._traces])
        _watch_voltages(
            phasors,
            self._samples.values,
            is_open,
            self._setting,
            self._state,
            self._past,
            lost,
            self.deciding,
        )
        return lost

    def resume(self, earlier: Self) -> None:
        super().resume(earlier)
        self._state, self._past = earlier._state, earlier._past


@kernel
def _watch_voltages(
    phasors: Phasors,
    samples: Floats,
    is_open: bool,
    settings: State,
    states: State,
    past: Past,
    lost: Floats,
    deciding: Mask,
) -> None:
    stage, state, half = settings[0], states[0], len(past.turns)
    if not state["has_begun"]:
        begin(past, phasors)
        state["has_begun"], state["calm_for"] = True, half
    for n in range(len(phasors)):
        place = state["place"]
        for column in range(3):
            past.samples[place, column] = samples[n, column]
        positive = sequence_of(phasors, n, 0, stage["turn"])
        negative = sequence_of(phasors, n, 0, stage["turn"].conjugate())
        load = sequence_of(phasors, n, _CURRENTS, stage["turn"])
        is_healthy = positive > stage["healthy"] and negative < DROPOUT * stage["pickup"]
        state["healthy_for"] = state["healthy_for"] + 1 if is_healthy else 0
        _time_the_step(stage, state, past, phasors, n)
        _follow_the_load(stage, state, past, phasors, n, load)
        stands = negative > stage["pickup"] and _is_even(
            stage, phasors, n, load, negative / max(positive, 1e-9)
        )
        state["unbalanced_for"] = state["unbalanced_for"] + 1 if stands else 0
        is_found = is_open or state["unbalanced_for"] > STEP_CYCLES * stage["per_cycle"]
        is_unexplained = state["is_still"] and state["load"] > stage["least"]
        if is_unexplained and not (is_found or state["is_lost"]):
            is_found = _are_dead(stage, phasors[n, 0], phasors[n, 1], phasors[n, 2]) or (
                state["age"] > SOONEST * stage["per_cycle"]
                and _step_is_a_loss(stage, state, past, phasors, n)
            )
        if is_found:
            # A phase that is lost in part may look healthy until the full cycle has it.
            state["is_lost"], state["healthy_for"] = True, state["healthy_for"] if is_open else 0
        elif state["healthy_for"] > STEP_CYCLES * stage["per_cycle"]:
            state["is_lost"] = False
        lost[n, 0] = 1.0 if state["is_lost"] else 0.0
        deciding[n] = stands or (is_unexplained and state["age"] > 0)
        keep(past, place, phasors, n)
        state["place"] = place + 1 if place + 1 < half else 0


@inlined
def _time_the_step(stage: Fields, state: Fields, past: Past, phasors: Phasors, n: int) -> None:
    """`age` counts the samples of a step in the voltages, and is 0 between steps."""
    if 0 < state["age"] < DECIDE_CYCLES * stage["per_cycle"]:
        state["age"] += 1
        return
    largest = 0.0
    for column in range(3):
        largest = max(largest, jump(past, state["place"], phasors, n, column))
    state["age"] = 1 if largest > stage["step"] ** 2 else 0


@inlined
def _follow_the_load(stage: Fields, state: Fields, past: Past, phasors: Phasors, n: int, load: float) -> None:
    """`is_still` while no current has changed since the voltages were last healthy, when the load was `load`."""
    limit, largest = max(stage["change"] * state["load"], stage["noise"]), 0.0
    for column in range(_CURRENTS, _CURRENTS + 3):
        largest = max(largest, squared(change(past, state["place"], phasors, n, column)))
    state["calm_for"] = 0 if largest > limit**2 else state["calm_for"] + 1
    if state["healthy_for"] > 0 and state["age"] == 0:
        state["is_still"], state["load"] = state["calm_for"] >= len(past.turns), load
    elif state["calm_for"] == 0 or abs(load - state["load"]) > limit:
        state["is_still"] = False


@inlined
def _is_even(stage: Fields, phasors: Phasors, n: int, load: float, unbalance: float) -> bool:
    """Whether there is load, and it does not share the voltages' `unbalance`."""
    negative = sequence_of(phasors, n, _CURRENTS, stage["turn"].conjugate())
    uneven = max(negative, sequence_of(phasors, n, _CURRENTS, 1 + 0j))
    limit = min(stage["negative_current"], UNBALANCE_SHARE * unbalance * load)
    return bool(load > stage["least"] and uneven < limit)


@inlined
def _are_dead(stage: Fields, a: complex, b: complex, c: complex) -> bool:
    return bool(max(squared(a), squared(b), squared(c)) < stage["dead"] ** 2)


@inlined
def _step_is_a_loss(stage: Fields, state: Fields, past: Past, phasors: Phasors, n: int) -> bool:
    """By the last half cycle. Only the change in the currents counts, so a load that was uneven before is no bar."""
    place, forward, backward = state["place"], stage["turn"], stage["turn"].conjugate()
    a, b, c = newest(past, place, 0), newest(past, place, 1), newest(past, place, 2)
    if _are_dead(stage, a, b, c):
        return True
    negative, positive = component(a, b, c, backward), component(a, b, c, forward)
    step = _changed(past, place, phasors, n, 0, forward)
    is_uneven = _changed(past, place, phasors, n, 0, backward) > UNEVEN * step
    limit = min(stage["negative_current"], UNBALANCE_SHARE * state["load"] * negative / max(positive, 1e-9))
    zero = _changed(past, place, phasors, n, _CURRENTS, 1 + 0j)
    is_followed = max(zero, _changed(past, place, phasors, n, _CURRENTS, backward)) >= EARLY_SHARE * limit
    return bool(negative > stage["pickup"] and is_uneven and not is_followed)


@inlined
def _changed(past: Past, place: int, phasors: Phasors, n: int, first: int, turn: complex) -> float:
    """The change in one sequence component."""
    a, b = change(past, place, phasors, n, first), change(past, place, phasors, n, first + 1)
    return component(a, b, change(past, place, phasors, n, first + 2), turn)
