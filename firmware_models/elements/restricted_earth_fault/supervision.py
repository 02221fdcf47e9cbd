"""When a biased REF element is held back. Its Id is real, or else the error of a saturated CT.

A CT saturates only after current has passed through it with no Id, and its error is no clean sine. So an Id that
comes at once is trusted, and after current has passed through, Id must show by its shape that it is a fault's.
The neutral's share and direction only say how much proof is needed: a strong grid leaves the neutral a small share,
and cables behind a resistor or a coil turn the residual by up to 180°.
"""

import math
from typing import NamedTuple

import numpy as np

from firmware_models.elements.differential.security import rest
from firmware_models.elements.differential.security.external_fault import ARMED, INSIDE
from firmware_models.elements.differential.security.rest import Fit, at_rest, clean_cycles, restless
from firmware_models.elements.differential.security.wave_shape import distortion, is_lopsided, lobes
from firmware_models.kernels.arrays import Fields, Floats, Phasors, State, Status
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
CLEAN_SINE = 0.1
"""The distortion below which Id is a clean sine. No saturated CT's error gets under it."""
HEAVY_FAULT, HEAVY_LOBE, HEAVY_CYCLES = 8.0, 0.3, 1.5
"""A fault that saturates its own CT: its Id in pu, its smaller swing over its larger, and the cycles that it must last."""
IN_PHASE = 0.87
"""Id over the sum of the residual and the neutral, above which the neutral bears Id out: the two are within about 60°."""
STEEP = 1.5
"""Id over the bias, above which it is steep. A CT's error reaches that only when the CT gives almost nothing."""
EVEN_CYCLES = 4.0
"""The cycles for which a steep Id must not be lopsided, whatever its rests."""
EVEN_SHARE, SETTLED_CYCLES = 0.8, 8.0
"""The same for an Id above this share of both the residual and the neutral, if that exceeds the pickup; and the cycles."""
STANDING_PICKUP, STANDING_THROUGH = 0.7, 0.3
"""The peak of a standing Id that is no sign of a fault: a share of the pickup, plus a share of the highest phase."""
EXPLAINED_SHARE, EXPLAINED_MISFIT, EXPLAINED_CYCLES = 0.9, 0.25, 2.0
"""An Id that follows the neutral's wave shows a fault: the least multiple of it, the misfit allowed, and the cycles."""
ROUGH_SINE = 0.35
"""The distortion that such an Id may have. Of inrush, a saturated CT can give nothing at all."""
BORNE_OUT_CYCLES, STEEP_RESTLESS_CYCLES, RESTLESS_CYCLES = 1.0, 2.0, 6.0
"""The further cycles that an Id with no rest must last: if the neutral bears it out, if it is steep, and otherwise."""

NO_NEUTRAL, DIRECTION, EXTERNAL = 1, 2, 3

SETTING = np.dtype(
    [(name, "f8") for name in ("per_unit", "pickup", "offset", "slope", "knee", "slope2", "dropout")]
    + [("by_residual", "?"), ("directional", "?")]
)
STATE = np.dtype(
    [(f"{sign}_for", "i8") for sign in ("clean", "heavy", "restless", "explained", "even", "settled")]
    + [
        ("internal_for", "i8"),
        ("outside_for", "i8"),
        ("was_healthy", "?"),
        ("is_inside", "?"),
        ("rest", rest.STATE),
    ]
)


class Measured(NamedTuple):
    """One block, in amperes."""

    phases: Phasors
    other_end: Phasors
    """Of an auto-transformer; else empty."""
    neutral: Phasors
    samples: Floats
    """Of Id, with the cycle before the block."""
    neutral_samples: Floats
    detector: Status
    """What the external-fault detector says; empty if there is none."""
    basis: Floats
    fit: Fit


class Decided(NamedTuple):
    operate: Floats
    restraint: Floats
    multiple: Floats
    held: Status


class Currents(NamedTuple):
    """The sizes at one sample, in per unit."""

    differential: float
    residual: float
    neutral: float
    highest_phase: float
    opposed: bool
    """The residual flows out where the neutral current flows in."""


@kernel
def balance(measured: Measured, settings: State, states: State, out: Decided) -> None:
    """Compare Id with the characteristic, and say where and why it is held back."""
    stage, state, per_cycle = settings[0], states[0], measured.fit.per_cycle
    for n in range(len(measured.phases)):
        now = _currents(measured, n, stage["per_unit"])
        bias = now.residual if stage["by_residual"] else (now.highest_phase + now.neutral) / 2
        out.operate[n, 0], out.restraint[n, 0] = now.differential, bias
        out.multiple[n, 0] = now.differential / _threshold(bias, stage)
        passing = _passes_through(now, stage)
        state["outside_for"] = WARY_CYCLES * per_cycle if passing else state["outside_for"] - 1
        state["is_inside"] |= len(measured.detector) > 0 and measured.detector[n] == INSIDE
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
    return Currents(
        math.sqrt(_square(residual + neutral)) * per_unit,
        math.sqrt(_square(residual)) * per_unit,
        math.sqrt(_square(neutral)) * per_unit,
        math.sqrt(highest) * per_unit,
        (residual * neutral.conjugate()).real < 0,
    )


@inlined
def _threshold(bias: float, stage: Fields) -> float:
    steeper = (stage["slope2"] - stage["slope"]) * max(bias - stage["knee"], 0.0)
    return float(max(stage["pickup"], stage["offset"] + stage["slope"] * bias) + steeper)


@inlined
def _passes_through(now: Currents, stage: Fields) -> bool:
    """Earth current that builds up slowly, as in sympathetic inrush, makes no jump to arm the detector."""
    return bool(now.neutral > LEAST_NEUTRAL * stage["pickup"] and now.differential < PASSING * now.neutral)


@inlined
def _drop_out(now: Currents, fit: Fit, stage: Fields, state: Fields) -> None:
    state["internal_for"] = state["clean_for"] = state["heavy_for"] = 0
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
    if _shows_a_fault(measured, n, now, doubt, stage, state) or has_operated or state["is_inside"]:
        return 0
    if measured.detector[n] == ARMED or state["outside_for"] > 0:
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


@inlined
def _shows_a_fault(
    measured: Measured, n: int, now: Currents, doubt: int, stage: Fields, state: Fields
) -> bool:
    """Each sign is counted at every sample, so none may be skipped."""
    is_auto, amperes = len(measured.other_end) > 0, now.differential / stage["per_unit"]
    is_steep = now.differential > STEEP * (now.highest_phase + now.neutral) / 2
    borne_out = doubt == 0 and not is_auto and now.differential > IN_PHASE * (now.residual + now.neutral)
    restless_cycles = STEEP_RESTLESS_CYCLES if is_steep and now.neutral > stage["pickup"] else RESTLESS_CYCLES
    restless_for = _cycles_without_rest(measured, n, now, doubt != DIRECTION, stage, state)
    is_heavy = _is_heavy(measured, n, now, borne_out or (is_steep and now.neutral > stage["pickup"]), state)
    misshapen = distortion(measured.samples, n + measured.fit.per_cycle, measured.basis, amperes)
    is_explained = not is_auto and misshapen < ROUGH_SINE and _follows_the_neutral(measured, n)
    state["clean_for"] = state["clean_for"] + 1 if misshapen < CLEAN_SINE else 0
    state["explained_for"] = state["explained_for"] + 1 if is_explained else 0
    per_cycle = measured.fit.per_cycle
    is_settled = _has_settled(measured, n, now, is_steep, stage, state)
    return bool(
        is_heavy
        or is_settled
        or restless_for > (BORNE_OUT_CYCLES if borne_out else restless_cycles)
        or state["clean_for"] >= clean_cycles(math.sqrt(2) * amperes, state["rest"]) * per_cycle
        or state["explained_for"] >= EXPLAINED_CYCLES * per_cycle
    )


@inlined
def _cycles_without_rest(
    measured: Measured, n: int, now: Currents, counts: bool, stage: Fields, state: Fields
) -> float:
    """Since Id was first found restless."""
    standing = (STANDING_PICKUP * stage["pickup"] + STANDING_THROUGH * now.highest_phase) / stage["per_unit"]
    found = restless(measured.samples, n + measured.fit.per_cycle, measured.fit, standing, state["rest"])
    state["restless_for"] = state["restless_for"] + 1 if found and counts else 0
    return float(state["restless_for"] / measured.fit.per_cycle)


@inlined
def _is_heavy(measured: Measured, n: int, now: Currents, counts: bool, state: Fields) -> bool:
    """Id has been large, and has swung both ways, for long."""
    per_cycle = measured.fit.per_cycle
    larger, smaller = lobes(measured.samples, n + per_cycle, per_cycle, 0)
    is_heavy = counts and now.differential > HEAVY_FAULT and smaller > HEAVY_LOBE * larger
    state["heavy_for"] = max(state["heavy_for"] + (1 if is_heavy else -1), 0)
    return bool(state["heavy_for"] >= HEAVY_CYCLES * per_cycle)


@inlined
def _has_settled(
    measured: Measured, n: int, now: Currents, is_steep: bool, stage: Fields, state: Fields
) -> bool:
    """Once the offset has gone, only a CT far too small has an error as large as its current."""
    per_cycle = measured.fit.per_cycle
    is_even = not is_lopsided(measured.samples, n + per_cycle, per_cycle)
    is_large = now.differential > EVEN_SHARE * max(now.neutral, now.residual)
    counts = is_even and is_large and now.neutral > stage["pickup"] and len(measured.other_end) == 0
    state["even_for"] = state["even_for"] + 1 if is_even and is_steep else 0
    state["settled_for"] = max(state["settled_for"] + (1 if counts else -1), 0)
    return bool(
        state["even_for"] >= EVEN_CYCLES * per_cycle or state["settled_for"] >= SETTLED_CYCLES * per_cycle
    )


@inlined
def _follows_the_neutral(measured: Measured, n: int) -> bool:
    """Over the last cycle, is Id the neutral's wave or a multiple of it, however distorted that is?"""
    differential = neutral = product = 0.0
    for row in range(n + 1, n + 1 + measured.fit.per_cycle):
        differential += measured.samples[row, 0] ** 2
        neutral += measured.neutral_samples[row, 0] ** 2
        product += measured.samples[row, 0] * measured.neutral_samples[row, 0]
    return (
        product > EXPLAINED_SHARE * neutral
        and product**2 > (1 - EXPLAINED_MISFIT**2) * differential * neutral
    )
