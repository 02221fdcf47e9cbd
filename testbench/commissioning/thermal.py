"""Commissioning tests of 49 and 49HS."""

import math
from collections.abc import Iterator

from firmware_models.elements.bases import transformer_of
from firmware_models.elements.thermal.hot_spot import HotSpotSettings
from firmware_models.elements.thermal.replica import ThermalSettings
from firmware_models.settings.ratings import suffix
from testbench.commissioning.drafting import Draft, Subject, amps, seconds
from testbench.equations import crossing

_TOLERANCE = "0.5 % or 50 ms"


def replica(subject: Subject, stage: ThermalSettings) -> Iterator[Draft]:
    vary, limit = "I" + suffix(stage.winding), stage.base_current * math.sqrt(stage.trip)
    # The relay cools for the 200 ms before each test, less the cycle that it takes to start.
    initial = stage.initial * math.exp(-(0.2 - 1.15 * subject.cycle) / (stage.cooling or stage.heating))

    def time(multiple: float, start: float, level: float) -> float:
        load = multiple**2 * stage.trip
        return stage.heating * math.log((load - start) / (load - level))

    def points(start: float, level: float, *multiples: float) -> list[tuple[str, float]]:
        return [(amps(m * limit), time(m, start, level)) for m in multiples]

    keys: Draft = {"kind": "thermal", "tolerance": _TOLERANCE}
    if initial >= 0.95 * stage.trip:
        yield subject.shot("starts hot", [(stage.heating / 10, {vary: amps(2 * limit)})], stage.action)
        return
    if initial >= 0.85 * (stage.alarm or stage.trip):
        yield subject.curve(vary, points(initial, stage.trip, 1.5), title="hot curve", **keys)
        return
    yield subject.curve(vary, points(initial, stage.trip, 2, 5), title="cold curve", **keys)
    hot = 1.0 if initial < 1 < (stage.alarm or stage.trip) / 1.05 else 0.9 * (stage.alarm or stage.trip)
    preload = subject.healthy | {vary: amps(2 * limit), "duration": seconds(time(2, initial, hot))}
    yield subject.curve(vary, points(hot, stage.trip, 1.5), title="hot curve", preload=preload, **keys)
    if stage.alarm and stage.action == "trip":
        yield subject.curve(vary, points(initial, stage.alarm, 3), title="alarm", output="alarm", **keys)


def hot_spot(subject: Subject, stage: HotSpotSettings) -> Iterator[Draft]:
    rated = transformer_of(subject.ratings).rated_current(stage.winding)
    initial = (stage.initial_load or 0.0) / rated

    def rises(load: float) -> tuple[float, float]:
        losses = (load**2 * stage.loss_ratio + 1) / (stage.loss_ratio + 1)
        winding = stage.hot_spot_rise * load ** (2 * stage.winding_exponent)
        return stage.top_oil_rise * losses**stage.oil_exponent, winding * (stage.on == "hot-spot")

    def temperature(load: float, time: float) -> float:
        constants = (stage.oil_time_constant, stage.winding_time_constant)
        parts = zip(rises(initial), rises(load), constants, strict=True)
        return stage.ambient + sum(
            final + (first - final) * math.exp(-time / tau) for first, final, tau in parts
        )

    # A transformer's own overloads take hours; a test set can afford more current than they can.
    load = 3.0 if stage.on == "hot-spot" else 8.0
    for output, level in subject.levels(stage.alarm, stage.trip).items():
        time = crossing(lambda time, level=level: temperature(load, time) - level, 0.0, 1e6)  # type: ignore[misc]
        keys: Draft = {"kind": "thermal", "output": output, "tolerance": _TOLERANCE}
        yield subject.curve("I" + suffix(stage.winding), [(amps(load * rated), time)], title=output, **keys)
