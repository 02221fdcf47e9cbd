"""A scheme file: a radial network, its breakers, and the relay at each."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, field_validator

from firmware_models.settings.fields import Current, Number, Quantity, Table, default, suggestion
from firmware_models.settings.ratings import BinaryInput, Power, RatedVoltage, parse_vector_group
from firmware_models.settings.units import Kind
from relaysim.files import toml
from relaysim.files.toml import Problem
from relaysim.settings import Settings
from testbench.plant.current_transformer import CtPlate, Ohms
from testbench.plant.network import Moment, XOverR
from testbench.plant.transformer import share

Point = tuple[Current, Annotated[float, Quantity(Kind.TIME, "1 ms", "10 h")]]
_Several = Field(max_length=100)


class Source(Table):
    bus: str
    """The name of the bus that the source feeds."""
    voltage: RatedVoltage
    """Its phase-to-phase voltage."""
    fault_level: Annotated[float, Quantity(Kind.POWER, "100 kVA", "100000 MVA")]
    """The three-phase short-circuit power at that bus."""
    x_over_r: XOverR = 15.0
    """The X/R of the source's impedance."""


class Link(Table):
    """Anything that joins two buses. `start` is the one nearer to the source."""

    name: str
    """Its name, which no other transformer, cable or breaker may have."""
    start: str
    """The bus at the end nearer to the source."""
    end: str
    """The bus that it feeds. Naming a bus here creates it."""


class TransformerLink(Link):
    """The currents of `inrush` and `withstand` are referred to the `end` side."""

    power: Power
    """The rated power."""
    voltages: tuple[RatedVoltage, RatedVoltage]
    """The rated phase-to-phase voltages at `start` and at `end`."""
    impedance: Annotated[float, share("1 %", "30 %")]
    """The short-circuit impedance, on `power`."""
    x_over_r: XOverR = 15.0
    """The X/R of that impedance."""
    vector_group: str
    """As on the name plate, such as Dyn11, with the winding at `start` first."""
    earthing_resistance: Ohms = default("0 ohm")
    """The resistor in the neutral on the `end` side."""
    zero_sequence_impedance: Annotated[float, share("1 %", "1000 %")] | None = None
    """From the earthed winding at `end`, on `power`. Left out, `impedance`; but a Yyn needs it for earth faults."""
    inrush: Point | None = None
    """A current, referred to the `end` side, and a time for which the relay upstream must not trip on it."""
    withstand: Point | None = None
    """A current, referred to the `end` side, and a time within which the relay upstream must trip on it."""

    @field_validator("vector_group")
    @classmethod
    def _possible(cls, text: str) -> str:
        parse_vector_group(text)
        return text


class Cable(Link):
    impedance: tuple[Ohms, Ohms]
    """The resistance and the reactance of its whole length, for each phase."""
    zero_sequence_factor: Annotated[float, share("100 %", "1000 %")] = default("300 %")
    """Z0 / Z1 of the cable."""


class BreakerLink(Link):
    pass


class Load(Table):
    bus: str
    """The bus that it is connected to."""
    current: Current
    """The current that it draws in normal running, with a power factor of 0.9."""


class Motor(Load):
    """It feeds a fault through `reactance`, in per unit on `base`."""

    name: str
    """The motor's name in the findings."""
    reactance: Annotated[Number, Field(gt=0)] | None = None
    """The impedance, in per unit on `base`, through which it feeds a fault for 100 ms. Left out, it feeds none."""
    base: Power = default("100 MVA")
    """The power that `reactance` refers to."""
    start: Point | None = None
    """The starting current and time, which must trip no relay. Left out, no start is tried."""
    damage: Annotated[tuple[Point, ...], _Several] = ()
    """Pairs of a current and a time within which the nearest relay must trip on it."""


class RelayAt(Table):
    breaker: str
    """The breaker that the relay measures at and trips."""
    settings: str
    """Its settings file, relative to the scheme."""
    ct: CtPlate | None = None
    """Its phase CT, to flag saturation below a pickup. The faults themselves are run with ideal CTs."""


class Description(Table):
    name: str = ""
    """The scheme's name in the report. Left out, that of the file."""
    source: Source
    """The one source of the network."""
    transformer: Annotated[tuple[TransformerLink, ...], _Several] = ()
    """The transformers, each under [[transformer]]."""
    cable: Annotated[tuple[Cable, ...], _Several] = ()
    """The cables and lines, each under [[cable]]."""
    breaker: Annotated[tuple[BreakerLink, ...], _Several]
    """The breakers, each under [[breaker]]."""
    load: Annotated[tuple[Load, ...], _Several] = ()
    """The static loads, each under [[load]]."""
    motor: Annotated[tuple[Motor, ...], _Several] = ()
    """The motors, each under [[motor]]."""
    relay: Annotated[tuple[RelayAt, ...], Field(min_length=1, max_length=100)]
    """The relays, each under [[relay]]; at most one for each breaker."""
    faults: Annotated[tuple[Literal["ABC", "BC", "AG"], ...], Field(min_length=1)] = ("ABC", "AG")
    """The kinds of fault to apply wherever a relay protects; G is earth. Left out, BC is tried as well,
    and has a row where it is flagged.
    """
    outside: Annotated[tuple[str, ...], _Several] = ()
    """Buses with no relay upstream that other protection covers, such as the supplier's. They are not flagged."""
    margin: Moment = default("300 ms")
    """The least time between the nearest relay's trip and its backup's. A smaller one is flagged."""
    longest: Moment = default("30 s")
    """How long to wait for a fault to be cleared."""
    logic_selectivity: bool = True
    """Whether the blocking signal of a 68 stage reaches the next relay upstream."""
    blocking_input: BinaryInput = "I13"
    """The binary input on which that relay receives it."""

    @property
    def faults_tried(self) -> tuple[str, ...]:
        """BC is the smallest phase fault, and behind a delta-star transformer the one that grades worst."""
        return self.faults if "faults" in self.model_fields_set else (*self.faults, "BC")


@dataclass(frozen=True)
class Scheme:
    description: Description
    feeders: dict[str, Link]
    """The link that feeds each bus but the source's, from the source outwards."""
    voltages: dict[str, float]
    relays: dict[str, Settings]
    """By breaker."""
    path: Path

    def upstream(self, bus: str) -> Iterator[Link]:
        """The links from `bus` back to the source."""
        while bus in self.feeders:
            yield self.feeders[bus]
            bus = self.feeders[bus].start

    def protectors(self, bus: str) -> list[Link]:
        """The breakers with relays between `bus` and the source, the nearest first."""
        return [link for link in self.upstream(bus) if link.name in self.relays]


def load_scheme(path: Path) -> Scheme:
    document, source = toml.load(path)
    problems: list[Problem] = []
    description = toml.validate(Description, document, (), problems)
    if description is None:
        raise source.error(problems)
    feeders, voltages = _walk(description, problems)
    breakers, relays = [breaker.name for breaker in description.breaker], {}
    for n, relay in enumerate(description.relay):
        if relay.breaker not in breakers or relay.breaker in relays:
            cause = (
                "already has a relay"
                if relay.breaker in relays
                else f"is unknown; {suggestion(relay.breaker, breakers)}"
            )
            problems.append(Problem(("relay", n, "breaker"), f'breaker "{relay.breaker}" {cause}'))
        relays[relay.breaker] = settings = Settings.load(path.parent / relay.settings.replace("\\", "/"))
        if beyond := [
            name for name in settings.inputs_in_use() if name[0] == "I" and name[1].isalpha() and name[2:]
        ]:
            problems.append(
                Problem(
                    ("relay", n, "settings"), f"a scheme feeds one breaker's currents, and not {beyond[0]}"
                )
            )
        if settings.frequency != next(iter(relays.values())).frequency:
            problems.append(Problem(("relay", n, "settings"), "its frequency differs from the first relay's"))
    for kind in ("load", "motor"):
        for n, load in enumerate(getattr(description, kind)):
            if load.bus not in voltages and not problems:
                problems.append(
                    Problem(
                        (kind, n, "bus"), f'bus "{load.bus}" is unknown; {suggestion(load.bus, voltages)}'
                    )
                )
    scheme = Scheme(description, feeders, voltages, relays, path)
    for n, bus in enumerate(() if problems else description.outside):
        if bus not in voltages:
            problems.append(Problem(("outside", n), f'bus "{bus}" is unknown; {suggestion(bus, voltages)}'))
        elif above := scheme.protectors(bus):
            problems.append(Problem(("outside", n), f'bus "{bus}" is behind the relay of "{above[0].name}"'))
    if problems:
        raise source.error(problems)
    return scheme


def _walk(description: Description, problems: list[Problem]) -> tuple[dict[str, Link], dict[str, float]]:
    waiting: dict[toml.Place, Link] = {
        (kind, n): link
        for kind in ("transformer", "cable", "breaker")
        for n, link in enumerate(getattr(description, kind))
    }
    names = [link.name for link in waiting.values()]
    problems += [
        Problem(place, f'the name "{link.name}" is used twice')
        for place, link in waiting.items()
        if names.count(link.name) > 1
    ]
    feeders: dict[str, Link] = {}
    voltages = {description.source.bus: description.source.voltage}
    while place := next((place for place, link in waiting.items() if link.start in voltages), None):
        link = waiting.pop(place)
        if link.end in voltages:
            other = f'"{feeders[link.end].name}"' if link.end in feeders else "the source"
            problems.append(
                Problem(place, f'"{link.name}" makes a loop: bus "{link.end}" is already fed by {other}')
            )
            continue
        ratio = link.voltages[1] / link.voltages[0] if isinstance(link, TransformerLink) else 1.0
        if isinstance(link, TransformerLink) and not 0.8 < link.voltages[0] / voltages[link.start] < 1.25:
            problems.append(Problem((*place, "voltages"), f'the first should be that of bus "{link.start}"'))
        feeders[link.end], voltages[link.end] = link, voltages[link.start] * ratio
    for place, link in waiting.items():
        problems.append(
            Problem(
                place,
                f'no supply reaches bus "{link.start}" of "{link.name}"; start is the end nearer the source',
            )
        )
    return feeders, voltages
