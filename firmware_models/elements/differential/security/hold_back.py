"""Decides, sample by sample, which phases of a biased differential element are held back, and why."""

from firmware_models.elements.differential.security.block import (
    SETTLED,
    Decided,
    Hold,
    Measured,
    Shape,
    Tables,
    highest_phase,
    other_windings,
    through_current,
)
from firmware_models.elements.differential.security.evolving import after_external_fault
from firmware_models.elements.differential.security.external_fault import AFTER_FAULT, ARMED
from firmware_models.elements.differential.security.live_winding import (
    LOAD_WEIGHT,
    OWN_CYCLES,
    STANDING_WEIGHT,
    SURE_CYCLES,
    sine_in_live_winding,
)
from firmware_models.elements.differential.security.rest import (
    Fit,
    at_rest,
    restless,
    sine_in_gaps,
)
from firmware_models.elements.differential.security.saturation import by_saturation
from firmware_models.elements.differential.security.wave_shape import ONE_SIDED, distortion, surge
from firmware_models.kernels.arrays import Fields, Floats, State
from firmware_models.kernels.compiler import inlined, kernel
from firmware_models.status import HELD_SHIFT, REASON_SHIFT

HIGH_SET_DROPOUT = 0.95
"""The share of the high set at which it drops out."""
SURGE = 1.6
"""A rise in an eighth of a cycle of so many times the high set trips at once. A sine at the high set rises less."""
STANDING_PICKUP = 0.7
"""The peak of a standing Id that is no sign of a fault, as a share of the pickup: that is half of it, as RMS."""
STANDING_FLOOR = 0.14
"""The least such peak in pu, however low the pickup."""
STANDING_THROUGH = 0.22
"""The share of the through current that is added to that peak, for a tap changer at 15 %."""
SATURATED_LOAD = 0.7
"""The further share that a sine between the pulses must exceed. A CT left in saturation takes so much from the load."""
GAP_CYCLES, ARMED_GAP_CYCLES = 3.25, 8.0
"""The cycles for which that sine must go on, and the same while the external-fault detector is armed."""
THROUGH_FAULT = 1.5
"""The through current, in pu, above which it is taken for a fault and not for load."""
ALONE_CYCLES = 1.75
"""With no through fault, the cycles after pickup before one phase's lack of rest counts. Late poles can fill a rest."""
_SETTLING_CYCLES = 1.25  # by then the Fourier window holds the event alone
_JUST_OVER = 1.000001


@kernel
def hold_back(measured: Measured, tables: Tables, settings: State, states: State, out: Decided) -> None:
    """It also raises the multiple where the high set operates."""
    stage, state = settings[0], states[0]
    for n in range(len(measured.operate)):
        near_high_set = highest_phase(measured.operate, n) >= HIGH_SET_DROPOUT * stage["high_set"]
        if highest_phase(out.multiple, n) <= stage["dropout"] and not near_high_set:
            _drop_out(tables.fit, state)
            continue
        state["beyond_for"] += 1
        unrestrained = _over_high_set(measured, n, stage, state, out.multiple)
        beyond, operating = _above(out.multiple, n, stage["dropout"]), _above(out.multiple, n, 1.0)
        is_armed = len(measured.detector) > 0 and measured.detector[n] & ARMED != 0
        shape = Shape(ONE_SIDED, 0, False, False, False)
        if stage["gaps"] or is_armed:
            shape = _shape(measured, tables, n, is_armed, stage, state)

        hold = by_saturation(measured, tables, out.multiple, n, beyond, shape, stage, state)
        hold = Hold(hold.phases & ~unrestrained, hold.reason, hold.figure)
        if is_armed:
            hold = after_external_fault(measured, tables, n, beyond, shape, hold, stage, state)
        held = _not_sealed_in(hold.phases, beyond, operating, state) if stage["seal_in"] else hold.phases

        state["held_for"], state["reason"] = (state["held_for"] + 1, hold.reason) if held else (0, 0)
        settled = SETTLED if state["held_for"] > _SETTLING_CYCLES * measured.per_cycle else 0
        out.held[n], out.figure[n] = held << HELD_SHIFT | (hold.reason | settled) << REASON_SHIFT, hold.figure


@inlined
def _above(values: Floats, n: int, level: float) -> int:
    """A bit for each phase above `level`."""
    return int((values[n, 0] > level) + 2 * (values[n, 1] > level) + 4 * (values[n, 2] > level))


@inlined
def _drop_out(fit: Fit, state: Fields) -> None:
    state["released"] = state["unrestrained"] = state["beyond_for"] = state["held_for"] = state["reason"] = 0
    state["corners_for"] = state["diluted_for"] = state["one_limb_for"] = state["clean_for"] = 0
    state["steep_for"] = state["stiff_for"] = state["rough_for"] = state["restless_for"] = state[
        "even_for"
    ] = 0
    state["swinging_for"] = state["passed_restraint"] = state["smooth_for"] = state["passing_for"] = 0
    state["had_corners"] = False
    at_rest(fit, state["phases"])
    at_rest(fit, state["limbs"])
    state["own"]["every_cycle_for"] = 0


@inlined
def _over_high_set(measured: Measured, n: int, stage: Fields, state: Fields, multiple: Floats) -> int:
    """The phases that no harmonic can hold: over the high set, or rising faster than any inrush."""
    per_cycle, high_set, phases = measured.per_cycle, stage["high_set"], 0
    for phase in range(3):
        differential = measured.operate[n, phase]
        level = high_set * (HIGH_SET_DROPOUT if state["unrestrained"] >> phase & 1 else 1.0)
        if differential > level or (
            stage["gaps"] and surge(measured.samples, n + per_cycle, per_cycle, phase) > SURGE * high_set
        ):
            phases |= 1 << phase
            multiple[n, phase] = max(multiple[n, phase], differential / high_set, _JUST_OVER)
    state["unrestrained"] = phases
    return phases


@inlined
def _shape(measured: Measured, tables: Tables, n: int, is_armed: bool, stage: Fields, state: Fields) -> Shape:
    """Limbs that saturate apart may leave no common rest, so a sign of a fault must show in a limb's own current too."""
    newest, through, fit = n + measured.per_cycle, through_current(measured, n), tables.fit
    standing = max(STANDING_PICKUP * stage["pickup"], STANDING_FLOOR) + STANDING_THROUGH * through
    phases = restless(measured.samples, newest, fit, standing, state["phases"])
    in_load, needed = standing + SATURATED_LOAD * through, ARMED_GAP_CYCLES if is_armed else GAP_CYCLES
    in_gaps = (
        stage["gaps"] != 0 and sine_in_gaps(measured.samples, newest, fit, in_load, state["phases"]) >= needed
    )
    if len(measured.limbs):
        phases *= restless(measured.limbs, newest, fit, standing, state["limbs"]) != 0
        in_gaps &= sine_in_gaps(measured.limbs, newest, fit, in_load, state["limbs"]) >= needed
    least = STANDING_WEIGHT * standing + LOAD_WEIGHT * other_windings(measured, n)
    in_winding = sine_in_live_winding(
        measured.samples, measured.own, newest, tables.windings, fit, least, state["own"]
    )
    misshapen = distortion(measured.samples, newest, tables.sine_basis, highest_phase(measured.operate, n))
    through_fault = is_armed and through > THROUGH_FAULT
    is_alone = phases & (phases - 1) == 0  # a fault on one limb shows in two matched phases at least
    phases *= through_fault or not is_alone or state["beyond_for"] >= ALONE_CYCLES * measured.per_cycle
    # After a fault outside, the CTs of any winding may be saturated.
    is_clear = not through_fault and not (is_armed and measured.detector[n] & AFTER_FAULT)
    return Shape(
        misshapen,
        phases,
        is_clear and (in_gaps or in_winding >= OWN_CYCLES),
        is_clear and in_winding >= SURE_CYCLES,
        through_fault,
    )


@inlined
def _not_sealed_in(held: int, beyond: int, operating: int, state: Fields) -> int:
    """A phase that has operated stays free, so that the harmonics of an interrupted fault make no chatter."""
    held &= ~int(state["released"])
    state["released"] = (state["released"] & beyond) | (operating & ~held)
    return held
