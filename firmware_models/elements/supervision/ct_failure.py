"""60 CT supervision. A phase current is lost if, on load,

- it falls below `pickup` times what it was, while the other phases and the reference hold still; or
- it stays below `pickup` times the other two, which look like two phases of a load, while the reference is balanced.

The reference is the other windings' currents, or the voltages. The stage stays picked up until that current returns.
"""

import math
from typing import Annotated, ClassVar, Literal, Self

import numpy as np

from firmware_models.elements.supervision.half_cycle import (
    DECIDE_CYCLES,
    LEAST_CHANGE,
    Past,
    begin,
    change,
    forward_turn,
    jump,
    keep,
    newest,
    sequence_of,
    squared,
)
from firmware_models.elements.supervision.supervisor import Change, Load, Supervisor, SupervisorSettings
from firmware_models.errors import BadValueError, NotConfiguredError
from firmware_models.kernels.arrays import Fields, Floats, Mask, Phasors, State
from firmware_models.kernels.compiler import inlined, kernel
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Quantity, default
from firmware_models.settings.ratings import Inputs, Winding
from firmware_models.settings.units import Kind
from firmware_models.stage import Element, Frame
from firmware_models.timing.confirmation import STEP_CYCLES

SUDDEN = 3.0
"""Times the change that counts: one sample that differs so much from the cycle before counts at once."""
LARGEST_LOSS = 1.5
"""Times a phase's current. It cannot lose more than it had, so a change beyond this is a fault."""
ALIVE = 0.02
"""Of its rating. A reference below this shows nothing."""
LIKE_A_LOAD = 0.3
"""Of their size: how far the two phases that are left may be from equal, and 120° apart. Also the most
I2/I1 before a step.
"""
HEAVIEST_LOAD = 1.5
"""Times In."""
OUTLASTS_A_FAULT = 10.0
"""Seconds. A remote fault from two phases to earth leaves the voltages balanced, and the third phase empty."""
EARLY_LOSS = 0.5
"""Of `pickup`, in the first cycle of a step, while the input filter rings."""
RETURNED = 0.5
"""Of the highest phase, and of `least_current`."""

_SETTING = np.dtype(
    [("turn", "c16"), ("has_b", "?"), ("per_cycle", "i8")]
    + [(name, "f8") for name in ("pickup", "change", "least", "wait")]
)
_STATE = np.dtype(
    [("has_begun", "?"), ("before", "f8")]
    + [(name, "i8") for name in ("place", "calm_for", "suspect", "age")]
)
_PHASE = np.dtype([("is_lost", "?"), ("size", "f8"), ("missing_for", "i8"), ("back_for", "i8")])
_REFERENCE = 0b1000  # beside a bit for each phase


class CtFailureSettings(SupervisorSettings):
    functions: ClassVar = {"60": "CT supervision"}

    winding: Winding = 1
    """Which phase CTs it watches: 1 is `ct`, 2 is `ct2` and 3 is `ct3`."""
    reference: Literal["windings", "voltage"] | None = None
    """What must hold still: the other windings' currents, or the voltages. Left out, the former if there are any."""
    pickup: Annotated[float, Quantity(Kind.FRACTION, "3 %", "30 %")] = default("10 %")
    """A phase current is lost below this share of what it was, or of the other phases."""
    current_change: Change = default("10 %")
    """A change of this share in another phase, or in the reference, shows that the event is real."""
    least_current: Load = default("10 %")
    """The least load at which a lost current is looked for. % is of the phase CT."""

    def other_windings(self, inputs: Inputs) -> list[int]:
        """Those that are its reference; none if the voltages are."""
        others = [other for other in (1, 2, 3) if other != self.winding and inputs.phase_ct(other)]
        return [] if self.reference == "voltage" else others

    def build(self, meter: Meter) -> Element:
        inputs = meter.ratings.inputs
        if not self.other_windings(inputs):
            if self.reference == "windings":
                raise BadValueError(
                    'there is no other winding; add ct2 to [inputs], or use "voltage"', "reference"
                )
            if not inputs.vt:
                raise NotConfiguredError(
                    'this stage needs vt or ct2 in [inputs] as a reference; add one, such as vt = "11000/110"'
                )
        return CtFailure(self, meter)


class CtFailure(Supervisor):
    def __init__(self, settings: CtFailureSettings, meter: Meter) -> None:
        super().__init__("Current lost", signals.PHASES, settings.delay)
        inputs, others = meter.ratings.inputs, settings.other_windings(meter.ratings.inputs)
        sets = [signals.phase_currents(inputs, winding) for winding in (settings.winding, *others)]
        sets += [] if others else [signals.line_voltages(inputs)]
        self._traces, self._samples = [meter.harmonic(one) for one in sets], meter.samples(sets[0])
        self._ratings = np.array([inputs.analog()[min(one.inputs)].primary for one in sets])
        wait = STEP_CYCLES if others else OUTLASTS_A_FAULT * meter.ratings.relay.frequency
        wiring = (forward_turn(meter), inputs.ct_phases != "AC", meter.per_cycle)
        levels = (settings.pickup, settings.current_change, settings.least_current, wait * meter.per_cycle)
        self._setting = np.array([(*wiring, *levels)], _SETTING)
        self._state: State = np.zeros(1, _STATE)
        self._phases: State = np.zeros(3, _PHASE)
        self._past = Past.of(meter.per_cycle, 3 * len(sets))

    def measure(self, frame: Frame) -> Floats:
        lost, phasors = self.cleared(frame), np.hstack([trace.values for trace in self._traces])
        memory = self._state, self._phases, self._past
        _watch_phases(
            phasors, self._samples.values, self._ratings, self._setting, memory, lost, self.deciding
        )
        return lost

    def resume(self, earlier: Self) -> None:
        super().resume(earlier)
        self._phases = earlier._phases
        if self._traces == earlier._traces:
            self._state, self._past = earlier._state, earlier._past


@kernel
def _watch_phases(
    phasors: Phasors,
    samples: Floats,
    ratings: Floats,
    settings: State,
    memory: tuple[State, State, Past],
    lost: Floats,
    deciding: Mask,
) -> None:
    """`phasors` has three columns for each of `ratings`: its own currents, and then the reference."""
    stage, state, phases, past = settings[0], memory[0][0], memory[1], memory[2]
    half = len(past.turns)
    if not state["has_begun"]:
        begin(past, phasors)
        state["has_begun"], state["calm_for"] = True, half
    for n in range(len(phasors)):
        place = state["place"]
        for p in range(3):
            past.samples[place, p], phases[p]["size"] = samples[n, p], math.sqrt(squared(phasors[n, p]))
        _follow_the_step(stage, state, past, phasors, n, ratings)
        deciding[n] = state["age"] > 0
        highest = max(phases[0]["size"], phases[1]["size"], phases[2]["size"])
        for p in range(3):
            phase = phases[p]
            is_missing = phase["size"] < stage["pickup"] * highest and _stands(stage, phasors, n, p, ratings)
            phase["missing_for"] = phase["missing_for"] + 1 if is_missing else 0
            deciding[n] |= is_missing and stage["wait"] <= STEP_CYCLES * stage["per_cycle"]
            is_back = phase["size"] > RETURNED * max(highest, stage["least"])
            phase["back_for"] = phase["back_for"] + 1 if is_back else 0
            is_due = state["age"] > half and state["suspect"] == p
            share = stage["pickup"] * (1.0 if state["age"] > stage["per_cycle"] else EARLY_LOSS)
            if phase["missing_for"] > stage["wait"] or (
                is_due and squared(newest(past, place, p)) < (share * state["before"]) ** 2
            ):
                phase["is_lost"], phase["back_for"] = True, 0
            elif phase["back_for"] > STEP_CYCLES * stage["per_cycle"]:
                phase["is_lost"] = False
            lost[n, p] = 1.0 if phase["is_lost"] else 0.0
        keep(past, place, phasors, n)
        state["place"] = place + 1 if place + 1 < half else 0


@inlined
def _follow_the_step(
    stage: Fields, state: Fields, past: Past, phasors: Phasors, n: int, ratings: Floats
) -> None:
    """`age` counts the samples of a step in the phase `suspect` alone, and is 0 otherwise."""
    place, moved = state["place"], _moved(stage, past, state["place"], phasors, n, ratings)
    if state["age"] > 0:
        suspect = state["suspect"]
        is_fault = squared(change(past, place, phasors, n, suspect)) > (LARGEST_LOSS * state["before"]) ** 2
        is_over = (
            is_fault or moved & ~(1 << suspect) != 0 or state["age"] >= DECIDE_CYCLES * stage["per_cycle"]
        )
        state["age"] = 0 if is_over else state["age"] + 1
    elif state["calm_for"] >= len(past.turns) and (moved == 1 or moved == 2 or moved == 4):
        was = past.phasors[place]
        is_loaded = min(squared(was[0]), squared(was[1]), squared(was[2])) > stage["least"] ** 2
        # The phases of an inrush die away one by one, and are far from balanced.
        negative = sequence_of(past.phasors, place, 0, stage["turn"].conjugate())
        is_even = negative < LIKE_A_LOAD * sequence_of(past.phasors, place, 0, stage["turn"])
        if is_loaded and is_even and _has_reference(phasors, n, ratings):
            state["age"], state["suspect"], state["before"] = (
                1,
                moved >> 1,
                math.sqrt(squared(was[moved >> 1])),
            )
    state["calm_for"] = 0 if moved else state["calm_for"] + 1


@inlined
def _moved(stage: Fields, past: Past, place: int, phasors: Phasors, n: int, ratings: Floats) -> int:
    """A bit for each phase that has changed, and one for the reference. A phase with no CT follows the others."""
    moved = 0
    for group in range(len(ratings)):
        size = 0.0
        for column in range(3 * group, 3 * group + 3):
            size = max(size, squared(past.phasors[place, column]))
        limit = max(stage["change"] ** 2 * size, (LEAST_CHANGE * ratings[group]) ** 2)
        for column in range(3 * group, 3 * group + 3):
            is_sudden = jump(past, place, phasors, n, column) > SUDDEN**2 * limit
            if is_sudden or squared(change(past, place, phasors, n, column)) > limit:
                moved |= _REFERENCE if group else 1 << column
    return moved if stage["has_b"] else moved & ~0b010


@inlined
def _has_reference(phasors: Phasors, n: int, ratings: Floats) -> bool:
    is_alive = False
    for column in range(3, phasors.shape[1]):
        is_alive |= squared(phasors[n, column]) > (ALIVE * ratings[column // 3]) ** 2
    return is_alive


@inlined
def _stands(stage: Fields, phasors: Phasors, n: int, missing: int, ratings: Floats) -> bool:
    """Whether the other two phases carry a load, and the reference is balanced."""
    leading, lagging = phasors[n, (missing + 1) % 3], phasors[n, (missing + 2) % 3]
    size = math.sqrt(squared(leading))
    # With two CTs, the third phase is only their sum, and one that is empty looks like a fault between the others.
    is_load = stage["has_b"] and stage["least"] < size < HEAVIEST_LOAD * ratings[0]
    stands = is_load and squared(leading - stage["turn"] * lagging) < (LIKE_A_LOAD * size) ** 2
    for group in range(1, len(ratings)):
        limit = max(
            stage["change"] * sequence_of(phasors, n, 3 * group, stage["turn"]), LEAST_CHANGE * ratings[group]
        )
        stands = stands and sequence_of(phasors, n, 3 * group, stage["turn"].conjugate()) < limit
    return bool(stands and _has_reference(phasors, n, ratings))
