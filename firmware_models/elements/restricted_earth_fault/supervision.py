"""When a biased REF element is held back. Its Id is real, or else the error of a saturated CT.

A CT saturates only after current has passed through it with no Id, and its error is no clean sine. So an Id that
comes at once is trusted, and after current has passed through, Id must show by its shape that it is a fault's.
The neutral's share and direction only say how much proof is needed: a strong grid leaves the neutral a small share,
and cables behind a resistor or a coil turn the residual by up to 180°.
"""

import math

from firmware_models.elements.differential.security.external_fault import (
    ARMED,
    INSIDE,
)
from firmware_models.elements.differential.security.rest import (
    Fit,
    at_rest,
)
from firmware_models.elements.restricted_earth_fault.block import (
    DIRECTION,
    EXTERNAL,
    NO_NEUTRAL,
    Currents,
    Decided,
    Measured,
    threshold,
)
from firmware_models.elements.restricted_earth_fault.fault_signs import shows_a_fault
from firmware_models.kernels.arrays import Fields, State
from firmware_models.kernels.compiler import inlined, kernel
from firmware_models.status import HELD, REASON_SHIFT

LEAST_NEUTRAL = 0.5
"""The share of the pickup that must flow in the neutral. Without it, Id is a phase CT's error or a broken wire."""
NEUTRAL_SHARE = 0.1
"""The share of Id that the neutral must carry to bear it out. A phase CT's error can far exceed a small real current."""
LEAST_RESIDUAL = 0.03
"""The share of the highest phase, or of the neutral, below which the residual has no direction."""
PASSING, WARY_CYCLES = 0.2, 50
"""Id over the neutral current, below which that current passes through; and the cycles that CTs may then stay saturated."""
TRUST_CYCLES = 0.25
"""The cycles for which nothing must hold the stage. A phasor's direction means little while the window fills."""


@kernel
def balance(measured: Measured, settings: State, states: State, out: Decided) -> None:
    """Compare Id with the characteristic, and say where and why it is held back."""
    stage, state, per_cycle = settings[0], states[0], measured.fit.per_cycle
    for n in range(len(measured.phases)):
        now = _currents(measured, n, stage["per_unit"])
        bias = now.residual if stage["by_residual"] else (now.highest_phase + now.neutral) / 2
        out.operate[n, 0], out.restraint[n, 0] = now.differential, bias
        out.multiple[n, 0] = now.differential / threshold(bias, stage)
        passing = _passes_through(now, stage)
        state["outside_for"] = WARY_CYCLES * per_cycle if passing else state["outside_for"] - 1
        state["is_inside"] |= len(measured.detector) > 0 and measured.detector[n] & INSIDE != 0
        if out.multiple[n, 0] <= stage["dropout"] or stage["by_residual"]:
            _drop_out(now, measured.fit, stage, state)
            continue
        reason = _reason_to_hold(measured, n, now, stage, state)
        state["internal_for"] = 0 if reason else state["internal_for"] + 1
        if reason:
            out.held[n] = HELD | reason << REASON_SHIFT
        elif state["internal_for"] <= TRUST_CYCLES * per_cycle:
            out.multiple[n, 0] = stage["dropout"]


@inlined
def _square(phasor: complex) -> float:
    return phasor.real**2 + phasor.imag**2


@inlined
def _currents(measured: Measured, n: int, per_unit: float) -> Currents:
    residual, highest, neutral = 0j, 0.0, measured.neutral[n, 0]
    for phase in range(3):
        other = measured.other_end[n, phase] if len(measured.other_end) else 0j
        residual += measured.phases[n, phase] + other
        highest = max(highest, _square(measured.phases[n, phase]), _square(other))
    lead = (residual + neutral) * neutral.conjugate()
    return Currents(
        math.sqrt(_square(residual + neutral)) * per_unit,
        math.sqrt(_square(residual)) * per_unit,
        math.sqrt(_square(neutral)) * per_unit,
        math.sqrt(highest) * per_unit,
        (residual * neutral.conjugate()).real < 0,
        lead * (1 / math.sqrt(_square(lead))) if lead else 0j,
    )


@inlined
def _passes_through(now: Currents, stage: Fields) -> bool:
    """Earth current that builds up slowly, as in sympathetic inrush, makes no jump to arm the detector."""
    return bool(now.neutral > LEAST_NEUTRAL * stage["pickup"] and now.differential < PASSING * now.neutral)


@inlined
def _drop_out(now: Currents, fit: Fit, stage: Fields, state: Fields) -> None:
    state["internal_for"] = state["clean_for"] = state["heavy_for"] = state["steady_for"] = state[
        "alike_for"
    ] = 0
    state["restless_for"] = state["explained_for"] = state["even_for"] = state["settled_for"] = 0
    state["is_inside"] = False
    state["was_healthy"] |= now.differential < stage["pickup"]
    at_rest(fit, state["rest"])


@inlined
def _reason_to_hold(measured: Measured, n: int, now: Currents, stage: Fields, state: Fields) -> int:
    """On an auto-transformer, a fault can leave the neutral with any current, or none."""
    is_auto = len(measured.other_end) > 0
    if not is_auto and now.neutral < LEAST_NEUTRAL * stage["pickup"]:
        return NO_NEUTRAL
    doubt = 0 if is_auto else _doubt_from_neutral(now, stage)
    if len(measured.detector) == 0:
        return doubt
    has_operated = state["internal_for"] > TRUST_CYCLES * measured.fit.per_cycle
    if shows_a_fault(measured, n, now, doubt, stage, state) or has_operated or state["is_inside"]:
        return 0
    if measured.detector[n] & ARMED or state["outside_for"] > 0:
        return doubt or EXTERNAL
    if not state["was_healthy"]:  # the record began too late to show how Id came
        return EXTERNAL if is_auto else doubt
    return DIRECTION if doubt == DIRECTION else 0


@inlined
def _doubt_from_neutral(now: Currents, stage: Fields) -> int:
    if (
        stage["directional"]
        and now.opposed
        and now.residual > LEAST_RESIDUAL * max(now.highest_phase, now.neutral)
    ):
        return DIRECTION
    return NO_NEUTRAL if now.neutral < NEUTRAL_SHARE * now.differential else 0
