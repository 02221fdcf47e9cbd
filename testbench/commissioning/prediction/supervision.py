"""Whether supervision finds a failed circuit in one state: surely, and possibly, given some step into it."""

from typing import Any

from firmware_models.elements.supervision.fuse_failure import UNBALANCE_SHARE

_DOUBT = 0.015


def lost_voltage(stage: Any, now: Any) -> tuple[bool, bool]:
    """`now` is a `Moment`."""
    if now.inputs.get(stage.input):
        return True, True
    voltages, currents = now.line_voltages, now.currents(stage.winding)
    negative, load = now.sequence(voltages, -1), now.sequence(currents, 1)
    uneven = max(now.sequence(currents, -1), abs(sum(currents)) / 3)
    limit = min(
        stage.negative_current, UNBALANCE_SHARE * load * negative / max(now.sequence(voltages, 1), 1e-9)
    )
    margin = min(negative / stage.pickup, load / stage.least_current, limit / max(uneven, 1e-9))
    if now.earlier is None or margin > 1 - _DOUBT:
        return margin > 1 + _DOUBT, margin > 1 - _DOUBT
    before = now.earlier.currents(stage.winding)
    was_loaded = now.sequence(before, 1) > (1 - _DOUBT) * stage.least_current
    # The noise floor is at most half of the least load, and a ramp may turn a current unseen.
    is_still = abs(load - now.sequence(before, 1)) < 0.6 * now.sequence(before, 1)
    is_low = negative > 0.8 * stage.pickup or max(map(abs, voltages)) < 1.2 * stage.dead_voltage
    return False, was_loaded and is_still and is_low and voltages != now.earlier.line_voltages


def may_lose_a_current(stage: Any, now: Any) -> bool:
    """One phase is nearly empty, the other two carry load, and there is a reference."""
    currents = now.currents(stage.winding)
    least, middle, most = sorted(map(abs, currents))
    if least > 1.5 * stage.pickup * most or middle < 0.6 * stage.least_current:
        return False
    others = stage.other_windings(now.ratings.inputs)
    return any(any(now.currents(other)) for other in others) if others else any(now.line_voltages)
