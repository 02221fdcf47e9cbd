"""One fault in a scheme: who clears it, who would if that breaker failed, and what is wrong with that."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from testbench.scheme.closed_loop import QUIET, Trip, run_event
from testbench.scheme.description import Scheme
from testbench.scheme.network import Fault, lacks_zero_sequence, solve

HEADINGS = ("Bus", "Fault", "Current", "Through nearest", "Cleared by", "Trip", "Opened", "Backup", "Margin")
MEASURING_SPREAD = 0.01
"""Seconds by which a margin may fall short: two relays take slightly different times to pick up."""
_NO_CURRENT = 0.5  # amperes, which the table shows as 0 A; it only chooses the words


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


def grade(scheme: Scheme, fault: Fault) -> tuple[Clearance, list[str]]:
    """The fault's row of the table, and its flags."""
    description = scheme.description
    nearest, *further = chain = [link.name for link in scheme.protectors(fault.bus)]
    # A trip at the last moment still has its breaker to open, and its backup to be timed.
    longest = description.longest + description.margin + QUIET
    solution, trips = solve(scheme, fault, (), motors_feed=True), run_event(scheme, fault, longest).trips
    cleared_by = next((t for t in trips if t.breaker in chain and t.time <= description.longest), None)
    with_failure = run_event(scheme, fault, longest, [nearest]).trips if further else []
    own = next((trip for trip in with_failure if trip.breaker == nearest), None)
    backups = [trip for trip in with_failure if trip.breaker in further]
    backup, margin = backups[0] if backups else None, backups[0].time - own.time if backups and own else None
    through = float(np.abs(solution.currents[nearest]).max())
    row = Clearance(
        fault.bus, fault.phases, solution.fault_current, nearest, through, trips, cleared_by, backup, margin
    )

    flags = list(_uncleared(scheme, row))
    if others := [trip.breaker for trip in trips if trip.breaker != nearest]:
        flags.append(f"over-trip of {', '.join(others)}; the nearest breaker is {nearest}")
    elif own and margin is not None:
        if margin < description.margin - MEASURING_SPREAD:
            flags += _short_margins(scheme, fault, chain, own)
        if beyond := [trip.breaker for trip in backups if trip.breaker != further[0]]:
            flags.append(
                f"if {nearest} fails, over-trip of {', '.join(beyond)}; the next breaker is {further[0]}"
            )
    return row, [f"{fault.phases} fault at {fault.bus}: {flag}" for flag in flags]


def _uncleared(scheme: Scheme, row: Clearance) -> Iterator[str]:
    unknown = lacks_zero_sequence(scheme, row.bus) if row.fault == "AG" else None
    flags = [] if row.cleared_by else [f"no relay clears it within {scheme.description.longest:g} s"]
    if unknown:
        flags.append(
            f"it draws 0 A here only because the zero-sequence impedance of {unknown.name} ({unknown.vector_group}) "
            "is not known; give its zero_sequence_impedance"
        )
    elif flags and row.current < _NO_CURRENT:
        flags.append("it draws no current, because that bus has no path to earth; a 59N stage would see it")
    yield from ["; ".join(flags)] if flags else []


def _short_margins(scheme: Scheme, fault: Fault, chain: list[str], own: Trip) -> Iterator[str]:
    """A stage may follow more closely only if the signal from below holds it until the nearest breaker is open.

    With every breaker failed, a stage that is rightly held cannot hide one that is not.
    """
    due = own.time + scheme.description.margin - MEASURING_SPREAD
    opens = own.time + scheme.relays[own.breaker].breaker.opening_time
    run = run_event(scheme, fault, due, chain, to_the_end=True)
    for below, breaker in pairwise(chain):
        early = (trip for trip in run.stage_trips if trip.breaker == breaker and trip.time < due)
        if trip := next((trip for trip in early if not run.was_held(trip, below, opens)), None):
            stage = scheme.relays[breaker].stages[trip.stage]
            waits = scheme.description.blocking_input in stage.blocked_by
            cause = (
                f"; no blocking signal from {below} holds {trip.stage} until {own.breaker} has opened" * waits
            )
            yield f"the margin from {own.breaker} to {breaker} is only {(trip.time - own.time) * 1e3:.0f} ms{cause}"
