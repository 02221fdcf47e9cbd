"""A coordination study: who clears each fault, the backup and its margin, and what is wrong with the curves."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from firmware_models.settings.units import Kind, show
from relaysim.report.curves import EARTH_FUNCTIONS, PHASE_FUNCTIONS, operate_times, pickup_of
from testbench.scheme.closed_loop import Trip, run_event
from testbench.scheme.description import Point, Scheme, load_scheme
from testbench.scheme.network import Fault, solve

HEADINGS = ("Bus", "Fault", "Current", "Through nearest", "Cleared by", "Trip", "Opened", "Backup", "Margin")
_NO_FAULT_CURRENT = 0.5
_MEASURING_SPREAD = 0.01  # two relays take slightly different times to pick up


@dataclass(frozen=True)
class Clearance:
    bus: str
    fault: str
    current: float
    nearest: str
    through_nearest: float
    trips: list[Trip]
    cleared_by: Trip | None
    backup: Trip | None
    """Who clears it when the nearest breaker fails."""
    margin: float | None
    """From the nearest relay's trip to the backup's, with that breaker failed."""

    def cells(self) -> tuple[str, ...]:
        def who(trip: Trip | None) -> str:
            return f"{trip.breaker} ({trip.stage})" if trip else "nobody"

        def when(time: float | None) -> str:
            return "-" if time is None else f"{time:.3f} s"

        first, currents = self.cleared_by, (f"{self.current:,.0f} A", f"{self.through_nearest:,.0f} A")
        backup = f"{who(self.backup)} {when(self.backup.time)}" if self.backup else "none"
        times = (when(first.time if first else None), when(first.opened_at if first else None))
        return (self.bus, self.fault, *currents, who(first), *times, backup, when(self.margin))


@dataclass(frozen=True)
class Study:
    scheme: Scheme
    clearances: list[Clearance]
    flags: list[str]

    def as_dict(self) -> dict[str, Any]:
        return {
            "scheme": str(self.scheme.path),
            "faults": [asdict(one) for one in self.clearances],
            "flags": self.flags,
        }


def run_scheme(scheme: Scheme | str | PathLike[str]) -> Study:
    """Apply each kind of fault at each protected bus, and start each motor, in closed loop."""
    scheme = scheme if isinstance(scheme, Scheme) else load_scheme(Path(scheme))
    faults = [
        Fault(bus, kind)
        for bus in scheme.voltages
        if scheme.protectors(bus)
        for kind in scheme.description.faults
    ]
    clearances = [_clear(scheme, fault) for fault in faults]
    flags = [flag for clearance in clearances for flag in _grading_flags(scheme, clearance)]
    return Study(scheme, clearances, [*flags, *_plant_flags(scheme), *_ct_flags(scheme)])


def _clear(scheme: Scheme, fault: Fault) -> Clearance:
    nearest, *further = (link.name for link in scheme.protectors(fault.bus))
    solution, trips = solve(scheme, fault, (), motors_feed=True), run_event(scheme, fault)
    cleared_by = next((trip for trip in trips if trip.breaker in (nearest, *further)), None)
    with_failure = (
        {trip.breaker: trip for trip in run_event(scheme, fault, failing=nearest)} if further else {}
    )
    backup = next((trip for trip in with_failure.values() if trip.breaker in further), None)
    margin = backup.time - with_failure[nearest].time if backup and nearest in with_failure else None
    through = float(np.abs(solution.currents[nearest]).max())
    return Clearance(
        fault.bus, fault.phases, solution.fault_current, nearest, through, trips, cleared_by, backup, margin
    )


def _grading_flags(scheme: Scheme, one: Clearance) -> Iterator[str]:
    place, description = f"{one.fault} fault at {one.bus}", scheme.description
    if one.cleared_by is None and one.current > _NO_FAULT_CURRENT:
        yield f"{place}: no relay clears it within {description.longest:g} s"
    if others := [trip.breaker for trip in one.trips if trip.breaker != one.nearest]:
        yield f"{place}: over-trip of {', '.join(others)}; the nearest breaker is {one.nearest}"
    elif one.backup and one.margin is not None and one.margin < description.margin - _MEASURING_SPREAD:
        waits = (
            description.blocking_input
            in scheme.relays[one.backup.breaker].stages[one.backup.stage].blocked_by
        )
        sends = any(stage.function == "68" for stage in scheme.relays[one.nearest].stages.values())
        if not (waits and sends and description.logic_selectivity):
            yield f"{place}: the margin from {one.nearest} to {one.backup.breaker} is only {one.margin * 1e3:.0f} ms"


def _phase_time(scheme: Scheme, bus: str, measured_at: str, current: float) -> tuple[str, float]:
    """The relay nearest above `bus`, and its time for a balanced current that is given at `measured_at`."""
    breaker = scheme.protectors(bus)[0]
    own = np.array([current * scheme.voltages[measured_at] / scheme.voltages[breaker.start]])
    stages = scheme.relays[breaker.name].stages.values()
    timed = [
        stage
        for stage in stages
        if stage.enabled and stage.action == "trip" and stage.function in PHASE_FUNCTIONS
    ]
    return breaker.name, min((float(operate_times(stage, own)[0]) for stage in timed), default=np.inf)


def _plant_flags(scheme: Scheme) -> Iterator[str]:
    description = scheme.description
    limits: list[tuple[str, str, str, Point | None, bool]] = []
    for unit in description.transformer:
        limits.append((f"inrush of {unit.name}", unit.start, unit.end, unit.inrush, False))
        limits.append((f"withstand of {unit.name}", unit.start, unit.end, unit.withstand, True))
    for motor in description.motor:
        limits.append((f"start of {motor.name}", motor.bus, motor.bus, motor.start, False))
        limits += [
            (f"damage curve of {motor.name}", motor.bus, motor.bus, point, True) for point in motor.damage
        ]
        for trip in run_event(scheme, None, starting=motor) if motor.start else ():
            yield f"a normal start of {motor.name} trips {trip.breaker} ({trip.stage}) after {trip.time:.2f} s"
    for what, bus, measured_at, point, must_trip_sooner in limits:
        if point and scheme.protectors(bus):
            breaker, time = _phase_time(scheme, bus, measured_at, point[0])
            if (time > point[1]) == must_trip_sooner:
                takes = "does not trip" if np.isinf(time) else f"trips in {time:.3g} s"
                yield f"{breaker} crosses the {what}: at {show(point[0], Kind.CURRENT)} it {takes}, against {point[1]:g} s"


def _ct_flags(scheme: Scheme) -> Iterator[str]:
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
