"""One fault in a scheme: who clears it, who would if one of those failed, and what is wrong with that."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from testbench.scheme.fuse_curves import MELTING_MARGIN
from testbench.scheme.simulation.closed_loop import QUIET, run_event
from testbench.scheme.simulation.impedances import lacks_zero_sequence
from testbench.scheme.simulation.network import NO_CURRENT, Fault, solve
from testbench.scheme.simulation.outcome import Run, Trip
from testbench.scheme.topology import Scheme

HEADINGS = ("Bus", "Fault", "Current", "Through nearest", "Cleared by", "Trip", "Opened", "Backup", "Margin")
MEASURING_SPREAD = 0.01
"""Seconds by which a margin may fall short: two relays take slightly different times to pick up."""


@dataclass(frozen=True)
class Clearance:
    """A fault that is fed from several sides has one for each."""

    bus: str
    fault: str
    current: float
    nearest: str
    through_nearest: float
    trips: list[Trip]
    cleared_by: Trip | None
    """None unless the fault is cleared from every side."""
    backup: Trip | None
    """Who clears it when the nearest breaker fails."""
    margin: float | None
    """From the nearest relay's trip, or fuse's clearing, to the backup's trip or melting, with the nearest failed."""
    back_feed: float = 0.0
    """What still reaches the fault through the load, after fuses have cleared only some phases."""

    def cells(self) -> tuple[str, ...]:
        def who(trip: Trip | None) -> str:
            return f"{trip.breaker} ({trip.cause})" if trip else "nobody"

        def when(time: float | None) -> str:
            return "-" if time is None else f"{time:.{4 if 0 < time < 0.001 else 3}f} s"

        first, currents = self.cleared_by, (f"{self.current:,.0f} A", f"{self.through_nearest:,.0f} A")
        backup = f"{who(self.backup)} {when(self.backup.time)}" if self.backup else "none"
        times = (when(first.time if first else None), when(first.opened_at if first else None))
        return (self.bus, self.fault, *currents, who(first), *times, backup, when(self.margin))


class Graded(NamedTuple):
    rows: list[Clearance]
    flags: list[str]


def grade(scheme: Scheme, fault: Fault) -> Graded:
    """The fault's rows of the table, and its flags."""
    nearest, further = scheme.nearest(fault.bus), scheme.further(fault.bus)
    solution, run = solve(scheme, fault, (), motors_feed=True), run_fault(scheme, fault)
    last = clearing_trip(scheme, fault, run)
    flags = [*_uncleared(scheme, fault, run, last, solution.fault_current), *_overstressed(scheme, run)]
    if others := over_trips(run, nearest):
        are = (
            "breakers are" if nearest[1:] else "fuse is" if nearest[0] not in scheme.relays else "breaker is"
        )
        flags.append(f"over-trip of {', '.join(others)}; the nearest {are} {', '.join(nearest)}")
    left = run.solutions[-1][1].fault_current
    is_fed_back = last and last.melted and left > NO_CURRENT and not scheme.zone(fault.bus) & scheme.sources
    rows = []
    for name in nearest:
        failed = run_fault(scheme, fault, name) if further else Run()
        # A fuse that fails has no clearing time to grade from.
        own = (run if name in scheme.fuses else failed).trip_of(name)
        backups = [trip for trip in failed.trips if trip.breaker in further]
        margin = backups[0].time - own.graded_from if backups and own else None
        cleared_by = last and ((run.trip_of(name) if nearest[1:] else None) or last)
        rows.append(
            Clearance(
                *(fault.bus, fault.phases, solution.fault_current, name, solution.through(name)),
                *(
                    run.trips,
                    cleared_by,
                    backups[0] if backups else None,
                    margin,
                    left if is_fed_back else 0.0,
                ),
            )
        )
        if own and backups and not others:
            flags += _poor_backup(scheme, fault, own, backups)
    return Graded(rows, [f"{fault.phases} fault at {fault.bus}: {flag}" for flag in flags])


def run_fault(scheme: Scheme, fault: Fault, *failing: str) -> Run:
    # A trip at the last moment still has its breaker to open, and its backup to be timed.
    description = scheme.description
    longest = description.longest + description.margin + QUIET
    if scheme.fuses:
        longest = longest * MELTING_MARGIN + description.fuse_margin
    return run_event(scheme, fault, longest, failing)


def over_trips(run: Run, nearest: list[str]) -> list[str]:
    return list(dict.fromkeys(trip.breaker for trip in run.trips if trip.breaker not in nearest))


def _in_time(scheme: Scheme, run: Run) -> list[Trip]:
    """The trips that stop the current through their device, soon enough."""
    trips = [trip for trip in run.trips if trip is run.trip_of(trip.breaker) and trip.opened_at is not None]
    in_time = (trip for trip in trips if trip.graded_from <= scheme.description.longest)
    return sorted(in_time, key=lambda trip: trip.graded_from)


def clearing_trip(scheme: Scheme, fault: Fault, run: Run) -> Trip | None:
    """The trip that parts the fault from the last of its sources."""
    opened = set()
    for trip in _in_time(scheme, run):
        opened.add(trip.breaker)
        if scheme.is_cut_off(fault.bus, opened):
            return trip
    return None


def _uncleared(scheme: Scheme, fault: Fault, run: Run, last: Trip | None, current: float) -> Iterator[str]:
    unknown = lacks_zero_sequence(scheme, fault.bus) if fault.phases == "AG" else None
    nearest, flags = scheme.nearest(fault.bus), []
    if not last:
        device = "relay or fuse" if scheme.fuses else "relay"
        flags.append(f"no {device} clears it within {scheme.description.longest:g} s")
        opened = {trip.breaker for trip in _in_time(scheme, run)}
        if opened & set(nearest):
            flags.append(
                f"it is still fed through {', '.join(name for name in nearest if name not in opened)}"
            )
    if unknown:
        draws = "it draws 0 A here only" if current < NO_CURRENT else "its current is too low"
        flags.append(
            f"{draws} because the zero-sequence impedance of {unknown.name} ({unknown.vector_group}) "
            "is not known; give its zero_sequence_impedance"
        )
    elif flags and current < NO_CURRENT:
        flags.append("it draws no current, because that bus has no path to earth; a 59N stage would see it")
    yield from ["; ".join(flags)] if flags else []


def _overstressed(scheme: Scheme, run: Run) -> Iterator[str]:
    for unit in scheme.description.contactor:
        for trip in run.trips:
            if trip.breaker == unit.name and not trip.melted and trip.opened_at is not None:
                amps = run.just_before(trip.opened_at).through(unit.name)
                if amps > unit.breaking_capacity:
                    yield (
                        f"contactor {unit.name} ({trip.stage}) opens on {amps:,.0f} A before its fuses have cleared, "
                        f"and can break only {unit.breaking_capacity:,.0f} A"
                    )


def _poor_backup(scheme: Scheme, fault: Fault, own: Trip, backups: list[Trip]) -> Iterator[str]:
    description, name = scheme.description, own.breaker
    opens = own.graded_from + (0 if own.melted else scheme.relays[name].breaker.opening_time)
    margin = description.fuse_margin if own.melted else description.margin
    relays_due, fuses_due = own.graded_from + margin - MEASURING_SPREAD, opens * MELTING_MARGIN
    for trip in backups:
        if trip.melted and trip.time < fuses_due:
            yield (
                f"{trip.breaker} may melt after {trip.time:.3g} s, which is not a third more than "
                f"the {opens:.3g} s that {name} takes to clear"
            )
    if any(not trip.melted and trip.time < relays_due for trip in backups):
        yield from _short_margins(scheme, fault, own, opens, relays_due)
    nearest = scheme.nearest(fault.bus)
    following = [other for other in scheme.nearest(fault.bus, failed=[name]) if other not in nearest]
    if beyond := list(dict.fromkeys(trip.breaker for trip in backups if trip.breaker not in following)):
        are = "breakers are" if following[1:] else "breaker is"
        instead = f"the next {are} {', '.join(following)}" if following else "only the supply can back it up"
        yield f"if {name} fails, over-trip of {', '.join(beyond)}; {instead}"


def _short_margins(scheme: Scheme, fault: Fault, own: Trip, opens: float, due: float) -> Iterator[str]:
    """A stage may follow more closely only if a relay on the fault's way holds it until the nearest breaker is open.

    With every breaker behind it failed too, a stage that is rightly held cannot hide one that is not.
    """
    further = scheme.further(fault.bus)
    on_the_way = [*scheme.nearest(fault.bus), *further]
    run = run_event(scheme, fault, due, [own.breaker, *further], to_the_end=True)
    for breaker in further:
        early = (t for t in run.stage_trips if t.breaker == breaker and t.time < due and not t.melted)
        if trip := next((trip for trip in early if not run.was_held(trip, on_the_way, opens)), None):
            waits_for = scheme.relays[breaker].stages[trip.stage].blocked_by
            wires = [one for one in scheme.signals if one.receiver == breaker and one.input in waits_for]
            senders = " or ".join(dict.fromkeys(one.sender for one in wires if one.sender in on_the_way))
            signal = f"signal from {senders}" if senders else "signal"
            cause = f"; no blocking {signal} holds {trip.stage} until {own.breaker} has opened"
            waits = bool(wires) or scheme.description.blocking_input in waits_for
            margin = (trip.time - own.graded_from) * 1e3
            yield f"the margin from {own.breaker} to {breaker} is only {margin:.0f} ms{cause * waits}"
