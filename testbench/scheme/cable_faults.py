"""Faults along a cable. Two relays that grade at both its ends may not grade between them.

The margin is often least just beyond the reach of the nearest relay's high-set stage, or where two curves bend
towards each other. In a ring, there are also places where a relay just picks up and the one that should block it
just does not.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from relaysim.report.curves import EARTH_FUNCTIONS, PHASE_FUNCTIONS, pickup_of
from testbench.scheme.description import Cable
from testbench.scheme.grading import Clearance, Graded, clearing_trip, grade, over_trips, run_fault
from testbench.scheme.simulation.network import Fault, Solution, solve
from testbench.scheme.topology import Scheme

SHARES = (0.25, 0.5, 0.75)
"""Of a cable's length."""
JUST_BELOW, JUST_ABOVE = 0.97, 1.01
"""Of a pickup. An offset can make a stage overreach by 3 %."""
_HALVINGS = 7  # which find the end of a stage's reach within 1 % of the length
_GRID = (0.0, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 1.0)


def along_cables(scheme: Scheme, at_buses: Sequence[Graded]) -> Iterator[Graded]:
    """The worst flagged fault of each kind in each cable whose ends have no flag.

    Without one, a cable that is fed from several sides gives the fault at its middle.
    """
    sound = {(rows[0].bus, rows[0].fault): rows[0] for rows, flags in at_buses if not flags}
    for cable in scheme.description.cable:
        for kind in scheme.description.faults_tried:
            near, far = sound.get((cable.start, kind)), sound.get((cable.end, kind))
            if not (near and far) or (scheme.is_radial and not near.backup):
                continue
            critical = (
                _beyond_the_reach(scheme, cable, near, far)
                if scheme.is_radial
                else _at_pickups(scheme, cable, kind)
            )
            graded = {share: grade(*fault_in(scheme, cable, share, kind)) for share in (*SHARES, *critical)}
            if flagged := [one for one in graded.values() if one.flags]:
                yield min(flagged, key=_badness)
            elif graded[0.5].rows[1:]:
                yield graded[0.5]


def _badness(graded: Graded) -> tuple[bool, float]:
    return graded.rows[0].cleared_by is not None, min(row.margin or 0.0 for row in graded.rows)


def _beyond_the_reach(scheme: Scheme, cable: Cable, near: Clearance, far: Clearance) -> Iterator[float]:
    """The share of the length at which each stage hands over to a slower one."""
    inside, trip = 0.0, near.cleared_by
    while trip and far.cleared_by and trip.stage != far.cleared_by.stage:
        stage, beyond, trip = trip.stage, 1.0, far.cleared_by
        for _ in range(_HALVINGS):
            share = (inside + beyond) / 2
            split, fault = fault_in(scheme, cable, share, near.fault)
            found = clearing_trip(split, fault, run_fault(split, fault))
            if found and found.stage == stage:
                inside = share
            else:
                beyond, trip = share, found
        inside = beyond
        yield from [beyond] if beyond < 1 else []


def _at_pickups(scheme: Scheme, cable: Cable, kind: str) -> Iterator[float]:
    """Where a stage of a nearest relay just fails to pick up, and where another's just does and all is not well."""
    nearest = scheme.nearest(cable.start)

    @cache
    def solved(share: float) -> Solution:
        return solve(*fault_in(scheme, cable, share, kind), (), motors_feed=True)

    def excess(share: float, name: str, is_earth: bool, level: float) -> float:
        currents = solved(share).currents[name]
        return float(np.abs(currents.sum() if is_earth else currents).max()) - level

    places = set()
    for name, settings in scheme.relays.items():
        near = JUST_BELOW if name in nearest else JUST_ABOVE
        levels = {
            (name, stage.function in EARTH_FUNCTIONS, near * pickup_of(stage))
            for _, stage in settings.enabled_stages()
            if stage.action == "trip" and stage.function in PHASE_FUNCTIONS + EARTH_FUNCTIONS
        }
        places |= {
            (round(brentq(excess, low, high, level, xtol=1e-5), 4), name in nearest)
            for level in levels
            for low, high in pairwise(_GRID)
            if excess(low, *level) * excess(high, *level) < 0
        }
    for share, is_nearest in sorted(places):
        if is_nearest or not _is_cleared_selectively(*fault_in(scheme, cable, share, kind)):
            yield share


def _is_cleared_selectively(scheme: Scheme, fault: Fault) -> bool:
    run = run_fault(scheme, fault)
    return bool(clearing_trip(scheme, fault, run)) and not over_trips(run, scheme.nearest(fault.bus))


def fault_in(scheme: Scheme, cable: Cable, share: float, kind: str) -> tuple[Scheme, Fault]:
    """The same network, with a bus at that share of the cable's length from its start."""
    bus = f"{share * 100:.0f} % of {cable.name}"
    while bus in scheme.voltages or any(link.name == bus for link in scheme.links):
        bus += "'"

    def part(length: float, **keys: str) -> Cable:
        whole = {"impedance": cable.impedance, "zero_sequence_impedance": cable.zero_sequence_impedance}
        parts = {key: tuple(length * ohms for ohms in both) for key, both in whole.items() if both}
        return cable.model_copy(update=parts | keys)

    others = (link for link in scheme.links if link.name != cable.name)
    split = replace(
        scheme,
        links=(*others, part(share, end=bus), part(1 - share, start=bus, name=bus)),
        voltages=scheme.voltages | {bus: scheme.voltages[cable.end]},
        clocks=scheme.clocks | {bus: scheme.clocks[cable.end]},
    )
    return split, Fault(bus, kind)
