"""What must hold for a stage to be picked up, and what is enough, as bounds on measured quantities."""

import math
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

from firmware_models.elements.bases import transformer_of
from firmware_models.elements.control.breaker_failure import DROPOUT as BREAKER_DROPOUT
from firmware_models.elements.current.overcurrent import OvercurrentSettings
from firmware_models.elements.machine.starts import START_LEVEL, STOP_LEVEL
from firmware_models.elements.thermal import hot_spot, sensors
from firmware_models.elements.thermal.replica import PICKUP_ALLOWANCE, STOPPED
from firmware_models.settings.ratings import Ratings, suffix
from firmware_models.timing.timer import Timer

_HEAVIEST_LOAD = 1000.0  # per unit


class Bound(NamedTuple):
    """A quantity has passed `start`, and has stayed beyond `hold` since."""

    quantity: tuple[Hashable, ...]
    start: float
    hold: float
    sign: int = 1
    """-1 if beyond means below."""

    def ensures(self, other: "Bound") -> bool:
        is_alike = (self.quantity, self.sign) == (other.quantity, other.sign)
        return (
            is_alike
            and min(self.sign * (self.start - other.start), self.sign * (self.hold - other.hold)) >= 0
        )

    def excludes(self, other: "Bound") -> bool:
        return self.quantity == other.quantity and self.sign > other.sign and self.hold >= other.hold


def input_on(name: str) -> Bound:
    return _above(("input", name), 0.5)


def _above(quantity: tuple[Hashable, ...], level: float, dropout: float = 1.0) -> Bound:
    return Bound(quantity, level, level * dropout)


def _below(quantity: tuple[Hashable, ...], level: float, dropout: float) -> Bound:
    return Bound(quantity, level, level * dropout, -1)


def _timed(quantity: tuple[Hashable, ...], stage: Any) -> Bound:
    return _above(quantity, Timer(stage.pickup, stage.dropout, stage.timing()).pickup, stage.dropout)


def needed(stage: Any, ratings: Ratings) -> list[Bound]:
    """All of these hold while the stage is picked up or operates. None if it operates on what it remembers."""
    return _by_current(stage, ratings) or _by_voltage(stage, ratings) or _by_input(stage)


def _by_current(stage: Any, ratings: Ratings) -> list[Bound]:
    function, winding = stage.function, getattr(stage, "winding", 1)
    phases = ("fundamental", "phases", winding)
    if isinstance(stage, OvercurrentSettings):
        place = {"G": "neutral", "N": "sum"}.get(function[-1], "phases")
        return [_timed((stage.measurement, place, winding), stage)]
    if function in ("46", "51V"):
        return [_timed(("negative" if function == "46" else "restrained", "phases", winding), stage)]
    if function in ("67", "67N"):
        return _directional(stage)
    if function == "37":
        return [_below(phases, stage.pickup, stage.dropout), _above(phases, STOPPED * stage.base_current)]
    if function in ("48", "51LR"):
        return [_above(phases, stage.pickup, stage.dropout)]
    if function == "50BF" and (stage.earth_current == "none" or not stage.earth_stages):
        return [_above(phases, stage.pickup, BREAKER_DROPOUT)]
    if function in ("32P", "32Q", "40") and stage.pickup:
        return [_above(("power", stage.axis, winding), stage.pickup, stage.dropout)]
    if function in ("87M", "87G"):
        own = [_above(("Id",), stage.pickup, stage.dropout), _above(("Id/Ir",), stage.slope, stage.dropout)]
        return own + [_above(("no external fault",), 0.5)] * stage.external_fault_detector
    if function in ("87B", "64REF") and stage.resistor:
        amperes = stage.voltage / stage.resistor * ratings.inputs.analog()[f"IN{suffix(winding)}"].turns
        return [_above(("fundamental", "neutral", winding), amperes, stage.dropout)]
    return []


def _directional(stage: Any) -> list[Bound]:
    place = getattr(stage, "current", "phases")
    axis = (place, stage.winding, stage.direction, stage.angle)
    size = _timed(("fundamental", place, stage.winding), stage)
    if stage.function == "67":  # what it remembers of a lost voltage depends on `least_voltage`
        return [size, _below(("angle", *axis, stage.least_voltage), stage.sector, 1.0)]
    if stage.polarising != "residual":  # the I2 that it needs depends on `pickup`
        return [
            size,
            _below(("I2 angle", *axis, stage.pickup), stage.sector, 1.0),
            _above(("V2",), stage.least_voltage),
        ]
    bounds = [size, _below(("angle", *axis), stage.sector, 1.0), _above(("residual",), stage.least_voltage)]
    return bounds + [_timed(("projection", *axis), stage)] * (stage.measurement == "projection")


def _by_voltage(stage: Any, ratings: Ratings) -> list[Bound]:
    function, nominal = stage.function, ratings.relay.frequency
    live = _above(("lowest", "phase-to-phase"), getattr(stage, "inhibit_voltage", 0.0))
    if function in ("27", "59"):
        which = "lowest" if (function == "27") == (stage.phases == "any") else "highest"
        level = (_below if function == "27" else _above)(
            (which, stage.measurement), stage.pickup, stage.dropout
        )
        dead_bus = getattr(stage, "dead_bus", None)
        return [level, _above(("highest", stage.measurement), dead_bus)] if dead_bus else [level]
    if function == "59N":
        return [_above(("residual",), stage.pickup, stage.dropout)]
    if function in ("27D", "27R", "47"):
        low = _below(("AB" if function == "27R" else "positive",), stage.pickup, stage.dropout)
        return [low, live] if function == "47" else [low]
    if function == "24":
        return [_above(("flux",), stage.pickup * stage.rating(ratings), stage.dropout)]
    if function in ("81U", "81O"):
        return [Bound(("frequency",), stage.pickup, stage.dropout_frequency(nominal), int(stage.sign)), live]
    if function == "81R":
        return [_above(("rate", stage.direction), stage.pickup, stage.dropout), live]
    return [_above(("shift",), stage.pickup), live] if function == "78" else []


def _by_input(stage: Any) -> list[Bound]:
    if isinstance(stage, sensors.ContactSettings):
        return [input_on(stage.input)]
    if isinstance(stage, sensors.TemperatureSettings) and stage.trip:
        return [Bound(("input", stage.input), stage.trip, stage.trip - sensors.HYSTERESIS)]
    return []


def enough(stage: Any, ratings: Ratings) -> Iterator[list[Bound]]:
    """Sets of bounds. Under each, the stage is picked up unless a signal blocks it."""
    winding, own = getattr(stage, "winding", 1), needed(stage, ratings)
    if stage.function == "49":
        limit = stage.base_current * math.sqrt(stage.trip * PICKUP_ALLOWANCE)
        yield [_above(("rms", "phases", winding), limit, stage.dropout)]
        unbalanced = limit / math.sqrt(1 + stage.negative_sequence_factor)
        yield [_above(("negative", "phases", winding), unbalanced, stage.dropout)]
    elif stage.function == "49HS":
        load = _overload(stage) * transformer_of(ratings).rated_current(winding)
        yield [_above(("rms", "phases", winding), load)] if load else []
    elif stage.function == "48" and stage.pickup * stage.dropout < STOP_LEVEL * stage.base_current:
        # No current is low enough to end a start.
        yield [*own, _above(own[0].quantity, START_LEVEL * stage.base_current)]
    elif getattr(stage, "second_harmonic", None):  # inrush holds it, up to its limit
        if own and stage.inrush_limit:
            yield [*own, _above(("fundamental", *own[0].quantity[1:]), stage.inrush_limit)]
    elif own and stage.function not in ("48", "51LR", "50BF"):  # these also wait for a start, or a trip
        yield own


def _overload(stage: hot_spot.HotSpotSettings) -> float:
    """The load, in per unit, above which 49HS is picked up whatever its sensors read."""

    def heads_for(load: float) -> float:
        losses = (load**2 * stage.loss_ratio + 1) / (stage.loss_ratio + 1)
        air = hot_spot.SHORTED_SENSOR if stage.ambient_input else stage.ambient
        oil = (
            hot_spot.SHORTED_SENSOR
            if stage.top_oil_input
            else air + stage.top_oil_rise * losses**stage.oil_exponent
        )
        winding = stage.hot_spot_rise * load ** (2 * stage.winding_exponent)
        return float(oil + winding * (stage.on == "hot-spot"))

    level, low, high = stage.trip or stage.alarm or 0.0, 0.0, _HEAVIEST_LOAD
    if heads_for(low) > level or heads_for(high) <= level:
        return 0.0 if heads_for(low) > level else math.inf
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (low, middle) if heads_for(middle) > level else (middle, high)
    return high
