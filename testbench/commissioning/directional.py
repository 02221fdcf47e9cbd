"""Commissioning tests of 67 and 67N: pickup and time along the set direction, and both edges of the sector."""

import cmath
import math
from collections.abc import Iterator

from firmware_models.elements.current.directional import DirectionalEarthSettings, DirectionalSettings
from firmware_models.settings.ratings import suffix
from firmware_models.settings.units import Kind
from testbench.commissioning.drafting import Draft, Subject, amps, volts
from testbench.commissioning.overcurrent import timed_tests


def directional(subject: Subject, stage: DirectionalSettings) -> Iterator[Draft]:
    vary, base, polarising = "I" + suffix(stage.winding), subject.healthy, -90.0
    if isinstance(stage, DirectionalEarthSettings):
        vary, polarising = ("IN" if stage.current == "neutral" else "IA") + suffix(stage.winding), 0.0
        base = {
            "VN" if subject.ratings.inputs.measures_vn else "VA": volts(
                -max(5 * stage.least_voltage, 0.3 * subject.rated_voltage)
            )
        }
    centre = polarising + stage.angle + 180 * (stage.direction == "reverse")
    pickup = stage.pickup * stage.timing().start
    yield subject.ramp(vary, Kind.CURRENT, pickup, pickup * stage.dropout, base, f" @ {centre:g} deg")
    yield from timed_tests(subject, stage, vary, stage.pickup, base, cmath.rect(1, math.radians(centre)))
    size = (
        2
        * pickup
        / (
            math.cos(math.radians(stage.sector - 2))
            if getattr(stage, "measurement", "") == "projection"
            else 1
        )
    )
    for offset in (stage.sector - 2, 2 - stage.sector, stage.sector + 2, -2 - stage.sector, 180):
        state = base | {vary: amps(cmath.rect(size, math.radians(centre + offset)))}
        yield subject.shot(
            f"{offset:+g} deg from its direction",
            [(0.3, state)],
            "pickup" if abs(offset) < stage.sector else "no pickup",
        )
