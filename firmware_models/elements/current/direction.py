"""How 67 and 67N decide that a current flows their way: the voltage memory, and how long a direction must last."""

import math
from typing import NamedTuple

import numpy as np

from firmware_models.kernels.arrays import Fields, Floats, Phasors, State, Status
from firmware_models.kernels.compiler import inlined, kernel
from firmware_models.status import HELD, HELD_SHIFT, REASON_SHIFT
from firmware_models.timing.confirmation import STEP_CYCLES

MEMORY_CYCLES = 10
"""A remembered voltage drifts if the frequency changes: by 36° in this time at 1 % off."""
COLLAPSE = 0.5
"""Of the remembered voltage. While one falls further than this, the window gives it a false angle."""
CONFIRM_CYCLES = 0.5
"""The direction must be right for this long, because the angle swings either way while the window fills."""
EDGE_CYCLES, INNER_SECTOR = 1.0, 2 / 3
"""Outside that share of `sector`, a swing can last nearly as long as the window, and so must the direction."""
LEAST_CURRENT = 0.5
"""Of the dropout level. The direction is judged from here on, so that it is confirmed by the time of pickup."""

DIRECTION, NO_VOLTAGE = 1, 2
SETTING = np.dtype(
    [
        ("turn", "c16"),
        ("cosine", "f8"),
        ("inner_cosine", "f8"),
        ("least_voltage", "f8"),
        ("pickup", "f8"),
        ("floor", "f8"),
        ("per_cycle", "i8"),
        ("remembers", "?"),
        ("projects", "?"),
    ]
)
PHASE = np.dtype(
    [("recent", "c16"), ("memory", "c16"), ("is_fault", "?")]
    + [(name, "i8") for name in ("place", "dead_for", "forward_for", "load_for", "opposed_for")]
)


class Found(NamedTuple):
    level: Floats
    cosines: Floats
    held: Status


@kernel
def judge(currents: Phasors, voltages: Phasors, settings: State, phases: State, found: Found) -> None:
    stage = settings[0]
    for phase in range(currents.shape[1]):
        state = phases[phase]
        for n in range(len(currents)):
            current, polarising = currents[n, phase], voltages[n, phase]
            if stage["remembers"]:
                _remember(stage, state, polarising)
                polarising = _live_or_remembered(stage, state, polarising)
            size, has_voltage = _size(current), _size(polarising) > stage["least_voltage"]
            cosine = math.nan
            if has_voltage and size > LEAST_CURRENT * stage["floor"]:
                along = (current * (polarising * stage["turn"]).conjugate()).real
                cosine = along / (size * _size(polarising))
                state["forward_for"] = state["forward_for"] + 1 if cosine > stage["cosine"] else 0
                size *= abs(cosine) if stage["projects"] else 1.0
            elif not _keeps_its_direction(stage, size):
                state["forward_for"] = 0
            _tell_load_from_fault(stage, state, size, has_voltage)
            if state["forward_for"] == 0:
                reason = DIRECTION if has_voltage else NO_VOLTAGE
                found.held[n] = found.held[n] & HELD | 1 << (HELD_SHIFT + phase) | reason << REASON_SHIFT
            elif not _is_confirmed(stage, state, cosine):
                size = min(size, stage["floor"])
            found.level[n, phase], found.cosines[n, phase] = size, cosine


@inlined
def _size(phasor: complex) -> float:
    return math.sqrt(phasor.real**2 + phasor.imag**2)


@inlined
def _remember(stage: Fields, state: Fields, voltage: complex) -> None:
    """A phasor becomes the memory only if the voltage has not collapsed a cycle later."""
    is_live = _size(voltage) > stage["least_voltage"]
    if state["place"] == 0 and is_live:
        if _size(voltage) >= COLLAPSE * _size(state["recent"]):
            state["memory"] = state["recent"]
        state["recent"] = voltage
    state["place"] = (state["place"] + 1) % stage["per_cycle"]
    state["dead_for"] = 0 if is_live else state["dead_for"] + 1
    if state["dead_for"] > MEMORY_CYCLES * stage["per_cycle"]:
        state["memory"] = state["recent"] = 0j


@inlined
def _live_or_remembered(stage: Fields, state: Fields, voltage: complex) -> complex:
    has_collapsed = _size(voltage) < max(stage["least_voltage"], COLLAPSE * _size(state["memory"]))
    return complex(state["memory"]) if has_collapsed else voltage


@inlined
def _tell_load_from_fault(stage: Fields, state: Fields, size: float, has_voltage: bool) -> None:
    """The direction of a load confirms nothing: a fault the other way passes pickup before its angle has swung."""
    state["is_fault"] = size > (stage["floor"] if state["is_fault"] else stage["pickup"])
    is_idle = size <= LEAST_CURRENT * stage["floor"]
    state["load_for"] = 0 if state["is_fault"] or is_idle else state["load_for"] + 1
    is_load = state["load_for"] > stage["per_cycle"]
    if is_load:
        state["forward_for"] = min(state["forward_for"], 1)
    if is_load or is_idle or state["forward_for"] >= STEP_CYCLES * stage["per_cycle"]:
        state["opposed_for"] = 0
    elif state["is_fault"] and has_voltage and state["forward_for"] == 0:
        state["opposed_for"] += 1


@inlined
def _is_confirmed(stage: Fields, state: Fields, cosine: float) -> bool:
    """As a fault the other way is cleared, the angle turns to the load's while the size is still the fault's."""
    cycles = EDGE_CYCLES if cosine < stage["inner_cosine"] else CONFIRM_CYCLES
    was_opposed = state["opposed_for"] > stage["per_cycle"]
    return bool(state["forward_for"] >= (STEP_CYCLES if was_opposed else cycles) * stage["per_cycle"])


@inlined
def _keeps_its_direction(stage: Fields, size: float) -> bool:
    """With the memory gone, a fault keeps the direction that it had. Load must not lend its own to a later fault."""
    return bool(stage["remembers"] and size > stage["floor"])
