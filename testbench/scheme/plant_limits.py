"""A scheme's relays and fuses against its plant: load, starts, inrush and CTs."""

from collections.abc import Iterator

from relaysim.report.curves import EARTH_FUNCTIONS, PHASE_FUNCTIONS, pickup_of
from testbench.scheme.simulation.closed_loop import QUIET, Start, acting_on_load, run_event
from testbench.scheme.simulation.network import solve
from testbench.scheme.simulation.outcome import Trip
from testbench.scheme.topology import Scheme


def healthy_flags(scheme: Scheme) -> Iterator[str]:
    """Stages and fuses that act on load, on a motor's start, or on the inrush of a transformer further down."""
    for breaker, stage in acting_on_load(scheme):
        yield f"{breaker} ({stage}) picks up or trips in normal running, with no fault"
    healthy = solve(scheme, None, (), False)
    for name, fuse in scheme.fuses.items():
        if (amps := healthy.through(name)) > fuse.rating * (1 + 1e-4):
            yield f"{name} carries {amps:,.0f} A in normal running, above its fuses' rating of {fuse.rating:g} A"
    for motor in scheme.description.motor:
        for trip in _trips(scheme, Start(motor.bus, *motor.start, motor.current)) if motor.start else ():
            yield f"a normal start of {motor.name} trips {trip.breaker} ({trip.cause}) after {trip.time:.2f} s"
    for unit in scheme.description.transformer:
        fed_at = scheme.fed_at(unit)
        # The nearest devices' curves are checked against the point itself.
        if unit.inrush and (above := scheme.further(fed_at)):
            current = unit.inrush[0] * scheme.voltages[unit.end] / scheme.voltages[fed_at]
            for trip in _trips(scheme, Start(fed_at, current, unit.inrush[1])):
                tripped = None if trip.melted else scheme.relays[trip.breaker].stages[trip.stage]
                if trip.breaker in above and not getattr(tripped, "second_harmonic", None):
                    yield f"the inrush of {unit.name} trips {trip.breaker} ({trip.cause}) after {trip.time:.2f} s"


def _trips(scheme: Scheme, start: Start) -> list[Trip]:
    return run_event(scheme, start, max(scheme.description.longest, start.seconds + QUIET)).trips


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
