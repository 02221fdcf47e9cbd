"""When a distance zone picks up, sample by sample.

The currents pass through a replica of the line, which takes a fault's offset out of the impedance. A test set's step
has no offset, and makes the replica overshoot. So to pick up, the plain phasors must be inside the zone too.
"""

import math
from typing import NamedTuple

import numpy as np

from firmware_models.elements.distance import loops, reach
from firmware_models.elements.distance.loops import Loop, ratio, sequence, size
from firmware_models.kernels.arrays import Fields, Floats, Phasors, State, Status
from firmware_models.kernels.compiler import inlined, kernel
from firmware_models.status import HELD, REASON_SHIFT

CONFIRM_CYCLES = 0.25
"""For so long one loop must stay inside the zone."""
RIDE_CYCLES, HELD_RIDE_CYCLES = 1.0, 2.5
"""While current flows, a zone stays picked up for so long outside, or inside but held. While a fault spreads, or poles
open at the far end, no loop is right.
"""
MEMORY_CYCLES = 3.0
"""The time constant with which the polarising voltage follows the positive sequence."""
COLLAPSED, KEPT_CYCLES = 0.25, 60
"""While current flows and the voltage is below this share of that memory, the memory is kept, for so many cycles."""
LEAST_VOLTAGE = 0.01
"""Of the rated voltage. With less to polarise it, a zone keeps its state for as long as the current flows."""
FALLING, CALM_CYCLES = 0.9, 0.5
"""Currents that fall to this share in half a cycle are being interrupted. No zone picks up until so long after."""
NEAR_MULTIPLE, LEFT_CYCLES = 0.5, 1.75
"""If a fault has stood beyond the zone at this multiple, another loop must wait for so long."""
NEAR = 2.0
"""Within so many reaches, and between the blinders, a quadrilateral keeps the load that it measured before."""

_SETTLING_CYCLES = 0.75  # until then a loop that has not picked up says nothing of how near the zone came
_JUST_INSIDE = 1.000001

DIRECTION, LOAD, NO_VOLTAGE = 1, 2, 3
STATE = np.dtype(
    [("past", "c16", 3), *((name, "c16") for name in ("memory", "recent_load", "load"))]
    + [
        (name, "i8")
        for name in (
            "seen",
            "loop_for",
            "inside_for",
            "outside_for",
            "falling_for",
            "left_for",
            "collapsed_for",
            "phases",
        )
    ]
    + [("is_picked_up", "?"), ("was_near", "?")]
)


class Found(NamedTuple):
    level: Floats
    held: Status
    phases: Status
    impedance: Phasors
    """Of the faulted loop; NaN with too little current."""


@kernel
def measure_zone(
    voltages: Phasors, currents: Phasors, settings: State, states: State, sizes: Floats, found: Found
) -> None:
    """`sizes` holds the size of the currents over the last half cycle."""
    stage, state = settings[0], states[0]
    for n in range(len(voltages)):
        plain, now = _phasors(voltages, currents, n, stage, state)
        loop = loops.faulted_loop(now, stage["turn"], stage["least_earth_current"])
        impedance = ratio(loops.across(now.voltages, loop), loops.loop_current(now, loop))
        has_current = loops.least_phase_current(now, loop) > stage["least_current"] * (
            stage["dropout"] if state["is_picked_up"] else 1.0
        )
        _remember(now, impedance if has_current else complex(math.inf), stage, state)
        is_falling = _is_falling(now, sizes, stage, state)
        level, reason = 0.0, 0
        if has_current and (stage["on_earth_loops"] if loop.is_earth else stage["on_phase_loops"]):
            level, reason = _level(now, loop, impedance, stage, state)
        is_falling |= _has_left_a_fault(loop, level, stage, state)
        is_outside = reason != 0 or level <= stage["dropout"]
        state["outside_for"] = state["outside_for"] + 1 if is_outside else 0
        if is_outside:
            cycles = RIDE_CYCLES if level <= stage["dropout"] else HELD_RIDE_CYCLES
            state["is_picked_up"] &= has_current and state["outside_for"] < cycles * stage["per_cycle"]
            state["inside_for"] = 0
        elif not state["is_picked_up"]:
            is_inside = level > 1 and not is_falling and _level(plain, loop, impedance, stage, state)[0] > 1
            state["inside_for"] = min(state["inside_for"], state["loop_for"]) + 1 if is_inside else 0
            state["is_picked_up"] = state["inside_for"] > CONFIRM_CYCLES * stage["per_cycle"]
        if state["is_picked_up"]:
            level, reason = max(level, _JUST_INSIDE), 0
        elif is_falling or state["loop_for"] < _SETTLING_CYCLES * stage["per_cycle"]:
            level = 0.0
        elif not reason:
            level = min(level, 1.0)
        if not (is_falling and state["is_picked_up"]):
            state["phases"] = loops.phase_bits(loop)
        found.level[n, 0], found.phases[n] = level, state["phases"]
        found.held[n] = (HELD | reason << REASON_SHIFT) if reason else 0
        found.impedance[n] = impedance * stage["sign"] if has_current else complex(math.nan, math.nan)
        state["seen"] += 1


@inlined
def _phasors(
    voltages: Phasors, currents: Phasors, n: int, stage: Fields, state: Fields
) -> tuple[loops.Phasors, loops.Phasors]:
    """Plain, and through the replica. The currents are turned to the zone's direction."""
    sign, gain, past = stage["sign"], stage["gain"], state["past"]
    a, b, c = sign * currents[n, 0], sign * currents[n, 1], sign * currents[n, 2]
    changes = (a - past[0], b - past[1], c - past[2]) if state["seen"] else (0j, 0j, 0j)
    past[0], past[1], past[2] = a, b, c
    three = (voltages[n, 0], voltages[n, 1], voltages[n, 2])
    filtered = (a + gain * changes[0], b + gain * changes[1], c + gain * changes[2])
    residual = a + b + c + stage["earth_gain"] * (changes[0] + changes[1] + changes[2])
    return (
        loops.Phasors(three, (a, b, c), stage["earth_factor"] * (a + b + c)),
        loops.Phasors(three, filtered, stage["earth_factor"] * residual),
    )


@inlined
def _remember(now: loops.Phasors, impedance: complex, stage: Fields, state: Fields) -> None:
    """The polarising voltage, and a load current that is at least a cycle older than the fault."""
    share = 1 / (MEMORY_CYCLES * stage["per_cycle"]) if state["seen"] else 1.0
    voltage = sequence(now.voltages, stage["turn"])
    has_collapsed = size(voltage) < COLLAPSED * size(state["memory"]) and math.isfinite(impedance.real)
    state["collapsed_for"] = state["collapsed_for"] + 1 if has_collapsed else 0
    if not 0 < state["collapsed_for"] < KEPT_CYCLES * stage["per_cycle"]:
        state["memory"] += (voltage - state["memory"]) * share
    is_near = abs(reach.resistance(impedance, stage["axis"])) < stage["resistance"]
    is_near &= abs(impedance.imag) < NEAR * stage["reach"]
    if state["seen"] % stage["per_cycle"] == 0 and not is_near:
        state["load"], state["recent_load"] = state["recent_load"], sequence(now.currents, stage["turn"])


@inlined
def _is_falling(now: loops.Phasors, sizes: Floats, stage: Fields, state: Fields) -> bool:
    """While poles open, the window holds part of a fault, and any loop can seem to be anywhere."""
    a, b, c = now.currents
    total, slot = math.sqrt(size(a) ** 2 + size(b) ** 2 + size(c) ** 2), state["seen"] % len(sizes)
    has_fallen, sizes[slot] = total < FALLING * sizes[slot], total
    wait = int(CALM_CYCLES * stage["per_cycle"])
    state["falling_for"] = wait if has_fallen else max(state["falling_for"] - 1, 0)
    return bool(state["falling_for"] > 0)


@inlined
def _has_left_a_fault(loop: Loop, level: float, stage: Fields, state: Fields) -> bool:
    """When one pole opens first, at either end, the other phases can keep the currents up, but the loop changes."""
    per_cycle, has_changed = stage["per_cycle"], state["phases"] != loops.phase_bits(loop)
    has_left = has_changed and state["was_near"] and state["loop_for"] >= per_cycle
    state["left_for"] = int(LEFT_CYCLES * per_cycle) if has_left else max(state["left_for"] - 1, 0)
    state["loop_for"] = 0 if has_changed else state["loop_for"] + 1
    state["was_near"] = level > NEAR_MULTIPLE
    return bool(state["left_for"] > 0 and not state["is_picked_up"])


@kernel
def _level(
    now: loops.Phasors, loop: Loop, impedance: complex, stage: Fields, state: Fields
) -> tuple[float, int]:
    """The multiple, and why the zone is held; 0 if it is not."""
    if size(state["memory"]) < stage["least_voltage"]:
        return reach.over(stage["reach"], size(impedance)), 0 if state["is_picked_up"] else NO_VOLTAGE
    level = reach.multiple(now, loop, stage, state)
    if reach.is_behind(now, loop, stage):
        return level, DIRECTION
    return level, LOAD if reach.is_load(impedance, loop, stage) else 0
