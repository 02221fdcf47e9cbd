"""What the directional stages compare in one state. `now` is a `Moment`."""

import cmath
from typing import Any

from firmware_models.elements.current.directional import LEAST_NEGATIVE
from firmware_models.measurement import signals
from relaysim.injection.phases import phase_turn

_SURE_ANGLE = 0.2  # radians from the set direction
_CREST_DOUBT = 0.08


def pairs(stage: Any, now: Any) -> list[tuple[complex, complex]]:
    """Each current, with the voltage that polarises it."""
    inputs = now.ratings.inputs
    if stage.function == "67":
        lines, sign = now.line_voltages, 1 if now.ratings.relay.rotation == "ABC" else -1
        return list(zip(now.currents(stage.winding), (sign * lines[n] for n in (1, 2, 0)), strict=True))
    earth = signals.neutral_current if stage.current == "neutral" else signals.residual_current
    (current,) = now.of(earth(inputs, stage.winding))
    if getattr(stage, "polarising", "residual") == "residual":
        return [(current, -now.of(signals.residual_voltage(inputs))[0])]
    voltage, negative = (
        sum(x * phase_turn(now.ratings) ** n for n, x in enumerate(three))
        for three in (now.of(signals.star_voltages(inputs)), now.currents(stage.winding))
    )
    counts = abs(negative) > LEAST_NEGATIVE * stage.pickup
    return [(current, -voltage * cmath.rect(counts, cmath.phase(current) - cmath.phase(negative)))]


def pulses(stage: Any, now: Any) -> tuple[float, float]:
    """The least and the most multiple of 67NI. The edge of a step may be a pulse of either direction."""
    ((current, voltage),) = pairs(stage, now)
    distortion = now.distortion(stage.signal(now.ratings))
    axis = voltage * (1j if stage.direction == "forward" else -1j)
    is_sure = abs(voltage) > 1.05 * stage.least_voltage and not distortion
    is_sure &= abs(cmath.phase(current * axis.conjugate())) < _SURE_ANGLE
    # The crest of the voltage is remembered for a cycle, and a step overshoots.
    has_voltage = now.is_disturbed or abs(voltage) > 0.9 * stage.least_voltage
    most = (abs(current) + distortion) * (2 if now.is_disturbed else 1 + 2 * _CREST_DOUBT)
    return is_sure * (1 - _CREST_DOUBT) * abs(current) / stage.pickup, has_voltage * most / stage.pickup
