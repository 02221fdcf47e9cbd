"""A coordination study: every fault of a scheme, and every reason not to call it selective."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from testbench.scheme.cable_faults import along_cables
from testbench.scheme.curve_limits import curve_flags
from testbench.scheme.description import Cable
from testbench.scheme.grading import Clearance, grade
from testbench.scheme.loading import load_scheme
from testbench.scheme.plant_limits import ct_flags, healthy_flags
from testbench.scheme.simulation.network import Fault
from testbench.scheme.topology import Scheme


@dataclass(frozen=True)
class Study:
    scheme: Scheme
    clearances: list[Clearance]
    flags: list[str]
    notes: list[str] = field(default_factory=list)
    """What the study has left out."""

    def as_dict(self) -> dict[str, Any]:
        return {
            "scheme": str(self.scheme.path),
            "faults": [asdict(one) for one in self.clearances],
            "flags": self.flags,
            "notes": self.notes,
        }


def run_scheme(scheme: Scheme | str | PathLike[str]) -> Study:
    """Apply each kind of fault at each protected bus and along its cables, and start each motor, in closed loop."""
    scheme = scheme if isinstance(scheme, Scheme) else load_scheme(Path(scheme))
    description = scheme.description
    graded = [
        grade(scheme, Fault(bus, kind))
        for bus in scheme.voltages
        if scheme.nearest(bus) and bus not in description.outside
        for kind in description.faults_tried
    ]
    graded += list(along_cables(scheme, graded))
    rows = [row for own, flags in graded for row in own if flags or row.fault in description.faults]
    unprotected = [bus for bus in scheme.voltages if scheme.zone(bus) & scheme.sources]
    covered = {*description.outside, *_supply_buses(scheme)}
    flags = [
        f"any fault at {bus}: no relay clears it, for there is none between it and the source; "
        "if other protection covers that bus, list it in outside"
        for bus in unprotected
        if bus not in covered
    ]
    flags += [flag for one in graded for flag in one.flags]
    flags += [*healthy_flags(scheme), *curve_flags(scheme), *ct_flags(scheme)]
    kinds, supply = (
        ", ".join(description.faults_tried),
        ", ".join(bus for bus in unprotected if bus in covered),
    )
    notes = [f"Faults tried: {kinds}. Left to the supply's own protection: {supply}.", *_mesh_notes(scheme)]
    return Study(
        scheme, rows, flags, [*notes, *_back_feed_notes([row for one in graded for row in one.rows])]
    )


def _supply_buses(scheme: Scheme) -> Iterator[str]:
    """The sources' buses, and those on an incoming cable: with only cables before them, and a device after them."""
    yield from scheme.sources
    by_cable = scheme.reach(
        scheme.sources, [link.name for link in scheme.links if not isinstance(link, Cable)]
    )
    before = scheme.reach(scheme.sources, scheme.devices)
    for end in (end for link in scheme.devices.values() for end in (link.start, link.end)):
        bus = end if end in before else None
        while bus is not None:
            yield from [bus] if bus in by_cable else []
            bus = before[bus]


def _mesh_notes(scheme: Scheme) -> Iterator[str]:
    """A misspelt bus opens a ring, so the shape is stated."""
    description = scheme.description
    if scheme.is_radial:
        return
    loops = len(scheme.links) - len(scheme.voltages) + 1
    wires = len(scheme.signals) if description.logic_selectivity else 0
    yield f"Sources: {len(description.source)}. Closed loops: {loops}. Blocking wires: {wires}."
    used = scheme.sources | {load.bus for load in (*description.load, *description.motor)}
    if ends := [bus for bus, links in scheme.links_at.items() if len(links) == 1 and bus not in used]:
        yield f"Dead ends, with no load: {', '.join(ends)}."


def _back_feed_notes(rows: list[Clearance]) -> Iterator[str]:
    for name in dict.fromkeys(row.nearest for row in rows if row.back_feed):
        row = max((row for row in rows if row.nearest == name), key=lambda row: row.back_feed)
        yield (
            f"{name} clears only the phases that melt: the others keep the load on, and feed up to "
            f"{row.back_feed:,.0f} A through it into the fault ({row.fault} at {row.bus})."
        )
