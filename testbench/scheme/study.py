"""A coordination study: every fault of a scheme, and every reason not to call it selective."""

from dataclasses import asdict, dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from testbench.scheme.cable_faults import flagged_along_cables
from testbench.scheme.description import Cable, Scheme, load_scheme
from testbench.scheme.grading import Clearance, grade
from testbench.scheme.network import Fault
from testbench.scheme.plant_limits import ct_flags, curve_flags, healthy_flags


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
    unprotected = [bus for bus in scheme.voltages if not scheme.protectors(bus)]
    graded = [
        grade(scheme, Fault(bus, kind))
        for bus in scheme.voltages
        if bus not in unprotected
        for kind in scheme.description.faults_tried
    ]
    graded += list(flagged_along_cables(scheme, graded))
    rows = [row for row, own in graded if own or row.fault in scheme.description.faults]
    supply = [bus for bus in unprotected if bus in scheme.description.outside or _is_supply(scheme, bus)]
    flags = [
        f"any fault at {bus}: no relay clears it, for there is none between it and the source; "
        "if other protection covers that bus, list it in outside"
        for bus in unprotected
        if bus not in supply
    ]
    flags += [flag for _, own in graded for flag in own]
    flags += [*healthy_flags(scheme), *curve_flags(scheme), *ct_flags(scheme)]
    kinds = ", ".join(scheme.description.faults_tried)
    notes = [f"Faults tried: {kinds}. Left to the supply's own protection: {', '.join(supply)}."]
    return Study(scheme, rows, flags, notes)


def _is_supply(scheme: Scheme, bus: str) -> bool:
    """The source's bus, or one on the incoming cable: with only cables before it, and a relay after it."""
    before = (link for link in scheme.description.breaker if link.name in scheme.relays)
    feeds_a_relay = any(other.start == bus for link in before for other in scheme.upstream(link.end))
    return feeds_a_relay and all(isinstance(link, Cable) for link in scheme.upstream(bus))
