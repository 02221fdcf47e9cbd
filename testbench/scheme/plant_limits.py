"""A scheme's relays against its plant: load, starts, inrush, damage points and CTs."""

from collections.abc import Iterator

import numpy as np

from firmware_models.settings.units import Kind, show
from relaysim.report.curves import EARTH_FUNCTIONS, PHASE_FUNCTIONS, operate_times, pickup_of
from testbench.scheme.closed_loop import QUIET, Start, Trip, acting_on_load, run_event
from testbench.scheme.description import Point, Scheme


def healthy_flags(scheme: Scheme) -> Iterator[str]:
    """Stages that act on load, on a motor's start, or on the inrush of a transformer further down."""
    for breaker, stage in acting_on_load(scheme):
        yield f"{breaker} ({stage}) picks up or trips in normal running, with no fault"
    for motor in scheme.description.motor:
        for trip in _trips(scheme, Start(motor.bus, *motor.start, motor.current)) if motor.start else ():
            yield f"a normal start of {motor.name} trips {trip.breaker} ({trip.stage}) after {trip.time:.2f} s"
    for unit in scheme.description.transformer:
        above = [link.name for link in scheme.protectors(unit.start)]
        if unit.inrush and above[1:]:  # the nearest relay's curve is checked against the point itself
            current = unit.inrush[0] * unit.voltages[1] / unit.voltages[0]
            for trip in _trips(scheme, Start(unit.start, current, unit.inrush[1])):
                tripped = scheme.relays[trip.breaker].stages[trip.stage]
                if trip.breaker in above[1:] and not getattr(tripped, "second_harmonic", None):
                    yield f"the inrush of {unit.name} trips {trip.breaker} ({trip.stage}) after {trip.time:.2f} s"


def _trips(scheme: Scheme, start: Start) -> list[Trip]:
    return run_event(scheme, start, max(scheme.description.longest, start.seconds + QUIET)).trips


def curve_flags(scheme: Scheme) -> Iterator[str]:
    limits: list[tuple[str, str, str, Point | None, bool]] = []
    for unit in scheme.description.transformer:
        limits.append((f"inrush of {unit.name}", unit.start, unit.end, unit.inrush, False))
        limits.append((f"withstand of {unit.name}", unit.start, unit.end, unit.withstand, True))
    for motor in scheme.description.motor:
        limits.append((f"start of {motor.name}", motor.bus, motor.bus, motor.start, False))
        limits += [
            (f"damage curve of {motor.name}", motor.bus, motor.bus, point, True) for point in motor.damage
        ]
    for what, bus, measured_at, point, must_trip_sooner in limits:
        if point and scheme.protectors(bus):
            breaker, time = _phase_time(scheme, bus, measured_at, point[0])
            if (time > point[1]) == must_trip_sooner:
                takes = "does not trip" if np.isinf(time) else f"trips in {time:.3g} s"
                yield f"{breaker} crosses the {what}: at {show(point[0], Kind.CURRENT)} it {takes}, against {point[1]:g} s"


def _phase_time(scheme: Scheme, bus: str, measured_at: str, current: float) -> tuple[str, float]:
    """The relay nearest above `bus`, and its time for a balanced current that is given at `measured_at`.

    A stage that looks towards the source does not count, nor one that another stage holds at that current.
    """
    breaker = scheme.protectors(bus)[0]
    own = np.array([current * scheme.voltages[measured_at] / scheme.voltages[breaker.start]])
    stages = scheme.relays[breaker.name].stages
    times = {
        name: float(operate_times(stage, own)[0])
        for name, stage in stages.items()
        if stage.enabled
        and stage.function in PHASE_FUNCTIONS
        and getattr(stage, "direction", "") != "reverse"
    }
    tripping = (
        time
        for name, time in times.items()
        if stages[name].action == "trip"
        and all(np.isinf(times.get(other, np.inf)) for other in stages[name].blocked_by)
    )
    return breaker.name, min(tripping, default=np.inf)


def ct_flags(scheme: Scheme) -> Iterator[str]:
    for relay in scheme.description.relay:
        settings = scheme.relays[relay.breaker]
        if relay.ct and (ratio := settings.ratings.inputs.ct):
            limit = relay.ct.limit_factor(ratio) * ratio.primary
            for name, stage in settings.enabled_stages():
                on_this_ct = (
                    stage.function in PHASE_FUNCTIONS + EARTH_FUNCTIONS and not stage.function.endswith("G")
                )
                if on_this_ct and pickup_of(stage) > limit:
                    yield f"the CT of {relay.breaker} saturates at {limit:,.0f} A, below the pickup of {name}"
