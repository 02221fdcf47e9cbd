"""Faults along a cable. Two relays that grade at both its ends may not grade between them.

The margin is often least just beyond the reach of the nearest relay's high-set stage, or where two curves bend
towards each other.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from testbench.scheme.closed_loop import run_event
from testbench.scheme.description import Cable, Scheme
from testbench.scheme.grading import Clearance, grade
from testbench.scheme.network import Fault

SHARES = (0.25, 0.5, 0.75)
"""Of a cable's length."""
_HALVINGS = 7  # which find the end of a stage's reach within 1 % of the length

Graded = tuple[Clearance, list[str]]


def flagged_along_cables(scheme: Scheme, at_buses: Sequence[Graded]) -> Iterator[Graded]:
    """The worst flagged fault of each kind in each cable whose ends have no flag, and have a backup relay."""
    sound = {(row.bus, row.fault): row for row, flags in at_buses if not flags}
    for cable in scheme.description.cable:
        for kind in scheme.description.faults_tried:
            near, far = sound.get((cable.start, kind)), sound.get((cable.end, kind))
            if near and far and near.backup:
                shares = (*SHARES, *_beyond_the_reach(scheme, cable, near, far))
                graded = (grade(*_fault_in(scheme, cable, share, kind)) for share in shares)
                if flagged := [(row, flags) for row, flags in graded if flags]:
                    yield min(flagged, key=lambda one: one[0].margin or 0.0)


def _beyond_the_reach(scheme: Scheme, cable: Cable, near: Clearance, far: Clearance) -> Iterator[float]:
    """The share of the length at which each stage hands over to a slower one."""
    inside, trip = 0.0, near.cleared_by
    while trip and far.cleared_by and trip.stage != far.cleared_by.stage:
        stage, beyond, trip = trip.stage, 1.0, far.cleared_by
        for _ in range(_HALVINGS):
            share = (inside + beyond) / 2
            trips = run_event(*_fault_in(scheme, cable, share, near.fault), scheme.description.longest).trips
            if trips and trips[0].stage == stage:
                inside = share
            else:
                beyond, trip = share, trips[0] if trips else None
        inside = beyond
        yield from [beyond] if beyond < 1 else []


def _fault_in(scheme: Scheme, cable: Cable, share: float, kind: str) -> tuple[Scheme, Fault]:
    """The same network, with a bus at that share of the cable's length."""
    bus = f"{share * 100:.0f} % of {cable.name}"
    while bus in scheme.voltages:
        bus += "'"

    def part(length: float, **ends: str) -> Cable:
        return cable.model_copy(
            update={"impedance": tuple(length * ohms for ohms in cable.impedance), **ends}
        )

    feeders = scheme.feeders | {bus: part(share, end=bus), cable.end: part(1 - share, start=bus)}
    voltages = scheme.voltages | {bus: scheme.voltages[cable.end]}
    return replace(scheme, feeders=feeders, voltages=voltages), Fault(bus, kind)
