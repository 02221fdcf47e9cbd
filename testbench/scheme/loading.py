"""Reads a scheme file, and refuses a network that cannot exist or a name that means nothing."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from firmware_models.settings.fields import fold, suggestion
from firmware_models.settings.ratings import BREAKER_OPEN, parse_vector_group
from firmware_models.settings.units import Kind, show
from relaysim.files import toml
from relaysim.files.toml import Place, Problem
from relaysim.settings import Settings
from testbench.scheme.description import Description, Link, TransformerLink, Wire
from testbench.scheme.topology import Scheme, Signal

MISMATCH = 0.1
"""How far two ways to a bus may differ in its voltage. A smaller difference drives a circulating current."""


def load_scheme(path: Path) -> Scheme:
    document, source = toml.load(path)
    problems: list[Problem] = []
    scheme = _checked(document, path, problems)
    if scheme is None or problems:
        if any(fold(key) == "source" and isinstance(value, dict) for key, value in document.items()):
            # A lone [source] has no number in the file.
            problems = [
                one._replace(place=("source", *one.place[2:])) if one.place[:1] == ("source",) else one
                for one in problems
            ]
        raise source.error(problems)
    return scheme


def _checked(document: object, path: Path, problems: list[Problem]) -> Scheme | None:
    description = toml.validate(Description, document, (), problems)
    if description is None:
        return None
    links: dict[Place, Link] = {
        (kind, n): link
        for kind in ("transformer", "cable", "breaker", "fuse", "contactor")
        for n, link in enumerate(getattr(description, kind))
    }
    voltages, clocks = _walk(description, links, problems)
    relays = _relays(description, path, problems)
    if problems:
        return None
    scheme = Scheme(description, tuple(links.values()), voltages, clocks, relays, path)
    problems += [*_misnamed_links(description, links), *_misplaced(scheme)]
    signals = [
        signal
        for n, wire in enumerate(description.blocking)
        for signal in _wired(scheme, wire, ("blocking", n), problems)
    ]
    if "blocking" not in description.model_fields_set and scheme.is_radial and not problems:
        signals = list(_wired_upstream(scheme))
    for receiver in {one.receiver for one in signals if one.stages and one.input == BREAKER_OPEN}:
        if reader := relays[receiver].position_reader():
            clash = f'stage "{reader}" at "{receiver}" reads the breaker\'s position from {BREAKER_OPEN}'
            key = "blocking" if description.blocking_input != BREAKER_OPEN else "blocking_input"
            problems.append(Problem((key,), f"{clash}; send the blocking signal to another input"))
    return replace(scheme, voltages=_levelled(scheme), signals=tuple(signals))


def _walk(
    description: Description, links: dict[Place, Link], problems: list[Problem]
) -> tuple[dict[str, float], dict[str, int]]:
    """The voltage and the phase shift of each bus, which must be the same by every way to it."""
    first, waiting = description.source[0], dict(links)
    voltages, clocks = {first.bus: first.voltage}, {first.bus: 0}
    named = [bus for link in links.values() for bus in (link.start, link.end)]
    if named and first.bus not in named:
        problems.append(
            Problem(
                ("source", 0, "bus"),
                f'nothing is joined to bus "{first.bus}"; {suggestion(first.bus, named)}',
            )
        )
        return voltages, clocks
    while place := next((p for p, link in waiting.items() if link.start in voltages), None) or next(
        (p for p, link in waiting.items() if link.end in voltages), None
    ):
        link = waiting.pop(place)
        near, far, way = (link.start, link.end, 1) if link.start in voltages else (link.end, link.start, -1)
        voltage, clock = voltages[near], clocks[near]
        if isinstance(link, TransformerLink):
            own, other = link.voltages[::way]
            if not 0.8 < own / voltage < 1.25:
                which = "first" if way == 1 else "second"
                problems.append(Problem((*place, "voltages"), f'the {which} should be that of bus "{near}"'))
            voltage *= other / own
            clock = (clock + way * parse_vector_group(link.vector_group)[1].clock) % 12
        loop = f'"{link.name}" closes a loop whose'
        if abs(voltage / voltages.setdefault(far, voltage) - 1) > MISMATCH:
            both = f"{show(voltage, Kind.VOLTAGE)} this way and {show(voltages[far], Kind.VOLTAGE)} the other"
            cure = "correct the transformers' voltages, or the buses that it joins"
            problems.append(Problem(place, f'{loop} ratios do not agree: bus "{far}" has {both}; {cure}'))
        elif clock != clocks.setdefault(far, clock):
            both = f"{30 * clock}° this way and {30 * clocks[far]}° the other"
            cure = "correct the transformers' vector_group, or leave the loop open"
            problems.append(
                Problem(place, f'{loop} phase shifts do not add up: bus "{far}" lags by {both}; {cure}')
            )
    for place, link in waiting.items():
        cure = f'join it to the network of "{first.bus}", or correct the name; {suggestion(link.start, voltages)}'
        problems.append(Problem(place, f'no supply reaches bus "{link.start}" of "{link.name}"; {cure}'))
    return voltages, clocks


def _levelled(scheme: Scheme) -> dict[str, float]:
    """One voltage for all buses that no transformer parts, or a breaker between two would act as a transformer."""
    units = [unit.name for unit in scheme.description.transformer]
    levels: dict[str, float] = {}
    for bus, voltage in scheme.voltages.items():
        if bus not in levels:
            levels |= dict.fromkeys(scheme.reach([bus], units), voltage)
    return {bus: levels[bus] for bus in scheme.voltages}


def _misnamed_links(description: Description, links: dict[Place, Link]) -> Iterator[Problem]:
    names = Counter(link.name for link in links.values())
    buses = Counter(bus for link in links.values() for bus in (link.start, link.end))
    buses.update(source.bus for source in description.source)
    buses.update(load.bus for load in (*description.load, *description.motor))
    for place, link in links.items():
        if names[link.name] > 1:
            yield Problem(place, f'the name "{link.name}" is used twice')
        if link.start == link.end:
            yield Problem(place, f'"{link.name}" starts and ends at bus "{link.end}"; give it two buses')
        elif buses[link.start] == 1:  # a slip of the pen here would open a ring
            known = suggestion(link.start, (bus for bus in buses if bus != link.start))
            cure = f"swap start and end if it is a dead end, or correct the name; {known}"
            yield Problem(place, f'nothing else is at bus "{link.start}", where "{link.name}" starts; {cure}')


def _relays(description: Description, path: Path, problems: list[Problem]) -> dict[str, Settings]:
    breakers = [link.name for link in (*description.breaker, *description.contactor)]
    relays: dict[str, Settings] = {}
    for n, relay in enumerate(description.relay):
        if relay.breaker in relays:
            problems.append(
                Problem(("relay", n, "breaker"), f'breaker "{relay.breaker}" already has a relay')
            )
        elif relay.breaker not in breakers:
            cure = suggestion(relay.breaker, breakers) if breakers else "add it under [[breaker]]"
            problems.append(Problem(("relay", n, "breaker"), f'breaker "{relay.breaker}" is unknown; {cure}'))
        relays[relay.breaker] = settings = Settings.load(path.parent / relay.settings.replace("\\", "/"))
        place = ("relay", n, "settings")
        if beyond := [
            name for name in settings.inputs_in_use() if name[0] == "I" and name[1].isalpha() and name[2:]
        ]:
            problems.append(Problem(place, f"a scheme feeds one breaker's currents, and not {beyond[0]}"))
        if settings.frequency != next(iter(relays.values())).frequency:
            problems.append(Problem(place, "its frequency differs from the first relay's"))
    problems += [
        Problem(
            ("contactor", n), f'"{link.name}" has no relay to open it; add a [[relay]], or make it a [[fuse]]'
        )
        for n, link in enumerate(description.contactor)
        if link.name not in relays
    ]
    if not relays and not description.fuse:
        problems.append(Problem(("relay",), "is required, unless there are fuses; add it"))
    return relays


def _misplaced(scheme: Scheme) -> Iterator[Problem]:
    description, voltages = scheme.description, scheme.voltages
    named: dict[Place, str] = {("outside", n): bus for n, bus in enumerate(description.outside)}
    for kind in ("source", "load", "motor"):
        named |= {(kind, n, "bus"): one.bus for n, one in enumerate(getattr(description, kind))}
    unknown = {place: bus for place, bus in named.items() if bus not in voltages}
    for place, bus in unknown.items():
        yield Problem(place, f'bus "{bus}" is unknown; {suggestion(bus, voltages)}')
    if unknown:
        return
    for n, source in enumerate(description.source):
        if abs(source.voltage / voltages[source.bus] - 1) > MISMATCH:
            has = show(voltages[source.bus], Kind.VOLTAGE)
            cure = "correct it, or add the transformer between them"
            yield Problem(
                ("source", n, "voltage"), f'bus "{source.bus}" has {has} from the first source; {cure}'
            )
    for n, bus in enumerate(description.outside):
        if not scheme.zone(bus) & scheme.sources:
            name = scheme.nearest(bus)[0]
            device = "relay" if name in scheme.relays else "fuse"
            yield Problem(("outside", n), f'bus "{bus}" is behind the {device} of "{name}"')


def _senders(settings: Settings) -> tuple[str, ...]:
    return tuple(name for name, stage in settings.stages.items() if stage.function == "68")


def _wired_upstream(scheme: Scheme) -> Iterator[Signal]:
    """Each relay to the next one upstream, past any fuses."""
    for name, settings in scheme.relays.items():
        above = (link.name for link in scheme.feeding(scheme.devices[name].start))
        if receiver := next((other for other in above if other in scheme.relays), None):
            yield Signal(name, _senders(settings), receiver, scheme.description.blocking_input)


def _wired(scheme: Scheme, wire: Wire, place: Place, problems: list[Problem]) -> Iterator[Signal]:
    def refuse(key: str, message: str) -> None:
        problems.append(Problem((*place, key), message))

    ends = [("sender", wire.sender), *(("receiver", name) for name in wire.receiver)]
    if strangers := [(key, name) for key, name in ends if name not in scheme.relays]:
        for key, name in strangers:
            refuse(key, f'there is no relay at "{name}"; {suggestion(name, scheme.relays)}')
        return
    sender, signal = scheme.relays[wire.sender], wire.input or scheme.description.blocking_input
    stages = wire.stage or _senders(sender)
    if not stages:
        refuse("sender", f'the relay at "{wire.sender}" has no 68 stage to send the signal; add one')
    for name in stages:
        if name not in sender.stages:
            refuse(
                "stage",
                f'the relay at "{wire.sender}" has no stage "{name}"; {suggestion(name, sender.stages)}',
            )
    for name in wire.receiver:
        reading = scheme.relays[name].stages.values()
        if name == wire.sender:
            refuse(
                "receiver",
                f'"{name}" is the sender too; to block within a relay, name the stage in blocked_by',
            )
        elif not any(signal in (*stage.blocked_by, *stage.slow_inputs()) for stage in reading):
            cure = f'give one blocked_by = "{signal}", or name another input'
            refuse("receiver", f'no stage of the relay at "{name}" reads {signal}; {cure}')
        yield Signal(wire.sender, stages, name, signal)
