"""A checked scheme, and what follows from how its buses are joined: who must clear a fault, and who backs them up.

A *device* is a breaker with a relay, a fuse or a contactor. A bus's *zone* is all that no device parts from it.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from relaysim.settings import Settings
from testbench.scheme.description import Description, FuseLink, Link


class Signal(NamedTuple):
    """One blocking wire, to one relay."""

    sender: str
    stages: tuple[str, ...]
    receiver: str
    input: str


@dataclass(frozen=True)
class Scheme:
    description: Description
    links: tuple[Link, ...]
    voltages: dict[str, float]
    """Of each bus, from the first source outwards."""
    clocks: dict[str, int]
    """By how many times 30° each bus lags the first source."""
    relays: dict[str, Settings]
    """By breaker."""
    path: Path
    signals: tuple[Signal, ...] = ()

    @cached_property
    def sources(self) -> set[str]:
        return {source.bus for source in self.description.source}

    @cached_property
    def fuses(self) -> dict[str, FuseLink]:
        return {link.name: link for link in self.links if isinstance(link, FuseLink)}

    @cached_property
    def devices(self) -> dict[str, Link]:
        return {link.name: link for link in self.links if link.name in self.relays or link.name in self.fuses}

    @cached_property
    def links_at(self) -> dict[str, list[tuple[Link, str]]]:
        """The links at each bus, each with the bus at its other end."""
        found: dict[str, list[tuple[Link, str]]] = {bus: [] for bus in self.voltages}
        for link in self.links:
            found[link.start].append((link, link.end))
            found[link.end].append((link, link.start))
        return found

    @cached_property
    def is_radial(self) -> bool:
        """One source, and each other bus at the `end` of exactly one link."""
        fed = [*(source.bus for source in self.description.source), *(link.end for link in self.links)]
        return len(self.description.source) == 1 and sorted(fed) == sorted(self.voltages)

    def reach(
        self, buses: Iterable[str], cut: Collection[str] = (), avoiding: Collection[str] = ()
    ) -> dict[str, str | None]:
        """The buses joined to `buses` without a link in `cut` or a bus in `avoiding`, each with the one before it."""
        found: dict[str, str | None] = {bus: None for bus in buses if bus not in avoiding}
        waiting = list(found)
        for bus in waiting:
            for link, other in self.links_at[bus]:
                if other not in found and other not in avoiding and link.name not in cut:
                    found[other] = bus
                    waiting.append(other)
        return found

    def zone(self, bus: str, failed: Collection[str] = (), cut: Collection[str] = ()) -> set[str]:
        return set(self.reach([bus], {*cut, *(name for name in self.devices if name not in failed)}))

    def nearest(self, bus: str, failed: Collection[str] = (), cut: Collection[str] = ()) -> list[str]:
        """The devices that must open for a fault at `bus`: those around its zone with a source behind them."""
        zone = self.zone(bus, failed, cut)
        supplied = self.reach(self.sources, cut, avoiding=zone)
        return [
            name
            for name, link in self.devices.items()
            if {link.start, link.end} & zone and (link.start in supplied or link.end in supplied)
        ]

    def feeding(self, bus: str) -> list[Link]:
        """The links on any way from a source to `bus`, the nearest first."""
        ends = {bus, *self.sources}
        # A bus is on no such way if one other bus parts it from the fault and from every source.
        aside = {
            other
            for gate in self.voltages
            for other in self.voltages.keys() - self.reach(ends, avoiding=[gate]).keys() - {gate}
        }
        links = (link for at in self.reach([bus], avoiding=aside) for link, _ in self.links_at[at])
        return list({link.name: link for link in links if not {link.start, link.end} & aside}.values())

    def further(self, bus: str) -> list[str]:
        """The other devices that can carry a source's current to `bus`, the nearest first."""
        nearest = self.nearest(bus)
        return [
            link.name for link in self.feeding(bus) if link.name in self.devices and link.name not in nearest
        ]

    def is_cut_off(self, bus: str, opened: Collection[str]) -> bool:
        """From every source but one in its own zone, which only that source's protection can stop."""
        return bus not in self.reach(self.sources - self.zone(bus), opened)

    def fed_at(self, link: Link) -> str:
        """The end from which it is energised: its start, if a source is on that side."""
        return link.start if link.start in self.reach(self.sources, [link.name]) else link.end
