"""The keys of a scheme file: a network, its breakers and fuses, and the relays and their wires."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from firmware_models.errors import BadValueError
from firmware_models.settings.fields import Current, Names, Number, Quantity, Table, default
from firmware_models.settings.ratings import BinaryInput, Power, RatedVoltage, parse_vector_group
from firmware_models.settings.units import Kind
from testbench.plant.current_transformer import CtPlate, Ohms
from testbench.plant.network import Moment, XOverR
from testbench.plant.transformer import share
from testbench.scheme.fuse_curves import FuseCurves

Point = tuple[Current, Annotated[float, Quantity(Kind.TIME, "1 ms", "10 h")]]
FusePoint = tuple[Current, Annotated[float, Quantity(Kind.TIME, "0.01 ms", "10 h")]]
_Several = Field(max_length=100)
_OneTableOrMany = BeforeValidator(lambda value: [value] if isinstance(value, dict) else value)


class Source(Table):
    bus: str
    """The name of the bus that the source feeds."""
    voltage: RatedVoltage
    """Its phase-to-phase voltage."""
    fault_level: Annotated[float, Quantity(Kind.POWER, "100 kVA", "100000 MVA")]
    """The three-phase short-circuit power at that bus."""
    x_over_r: XOverR = 15.0
    """The X/R of the source's impedance."""
    zero_sequence_impedance: tuple[Ohms, Ohms] | None = None
    """Its resistance and reactance, with three times the impedance of any neutral earthing. Left out, the same
    as in the positive sequence.
    """
    earthed: bool = True
    """Whether it has a path to earth at all."""

    @model_validator(mode="after")
    def _one_earthing(self) -> Self:
        if self.zero_sequence_impedance and not self.earthed:
            raise BadValueError(
                "a source that is not earthed has none; remove one key", "zero_sequence_impedance"
            )
        return self


class Link(Table):
    """Anything that joins two buses."""

    name: str
    """Its name, which no other transformer, cable, breaker, fuse or contactor may have."""
    start: str
    """The bus at one end: in a radial network, the one nearer to the source. A relay has its VTs here."""
    end: str
    """The bus at the other end, towards which a relay looks forward. Naming a bus here creates it."""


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
    zero_sequence_impedance: tuple[Ohms, Ohms] | None = None
    """The resistance and the reactance of its whole length, in place of `zero_sequence_factor`."""

    @model_validator(mode="after")
    def _one_zero_sequence(self) -> Self:
        if self.zero_sequence_impedance and "zero_sequence_factor" in self.model_fields_set:
            raise BadValueError(
                "zero_sequence_factor says the same; remove one key", "zero_sequence_impedance"
            )
        return self


class BreakerLink(Link):
    pass


class FuseLink(Link):
    """Three fuses, each of which clears only its own phase."""

    rating: Current
    """The rated current, up to which it never melts."""
    melting: Annotated[tuple[FusePoint, ...], Field(min_length=2, max_length=100)]
    """Pairs of a current and the minimum melting time, from the maker's curve."""
    clearing: Annotated[tuple[FusePoint, ...], Field(min_length=2, max_length=100)]
    """Pairs of a current and the total clearing time. It never clears less than the least of these currents."""

    @property
    def curves(self) -> FuseCurves:
        return FuseCurves(self.rating, tuple(sorted(self.melting)), tuple(sorted(self.clearing)))

    @model_validator(mode="after")
    def _possible(self) -> Self:
        self.curves.check()
        return self


class ContactorLink(FuseLink):
    """A contactor with its fuses. Its relay opens it, and the fuses clear what it cannot break."""

    breaking_capacity: Current
    """The most current that the contactor can break. Above it, the fuses must clear before it opens."""


class Wire(Table):
    sender: str
    """The breaker whose relay sends the signal."""
    stage: Names = ()
    """The stages there whose pickup is the signal. Left out, all its 68 stages."""
    receiver: Annotated[Names, Field(min_length=1)]
    """The breakers whose relays receive it."""
    input: BinaryInput | None = None
    """The binary input on which they receive it. Left out, `blocking_input`."""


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
    """The breaker or contactor that the relay measures at and trips."""
    settings: str
    """Its settings file, relative to the scheme."""
    ct: CtPlate | None = None
    """Its phase CT, to flag saturation below a pickup. The faults themselves are run with ideal CTs."""


class Description(Table):
    name: str = ""
    """The scheme's name in the report. Left out, that of the file."""
    source: Annotated[tuple[Source, ...], _OneTableOrMany, Field(min_length=1, max_length=100)]
    """The source under [source], or several, each under [[source]]."""
    transformer: Annotated[tuple[TransformerLink, ...], _Several] = ()
    """The transformers, each under [[transformer]]."""
    cable: Annotated[tuple[Cable, ...], _Several] = ()
    """The cables and lines, each under [[cable]]."""
    breaker: Annotated[tuple[BreakerLink, ...], _Several] = ()
    """The breakers, each under [[breaker]]."""
    fuse: Annotated[tuple[FuseLink, ...], _Several] = ()
    """The sets of three fuses, each under [[fuse]]."""
    contactor: Annotated[tuple[ContactorLink, ...], _Several] = ()
    """The fused contactors, each under [[contactor]]."""
    load: Annotated[tuple[Load, ...], _Several] = ()
    """The static loads, each under [[load]]."""
    motor: Annotated[tuple[Motor, ...], _Several] = ()
    """The motors, each under [[motor]]."""
    relay: Annotated[tuple[RelayAt, ...], _Several] = ()
    """The relays, each under [[relay]]; at most one for each breaker, and one for each contactor."""
    blocking: Annotated[tuple[Wire, ...], Field(max_length=400)] = ()
    """The blocking wires, each under [[blocking]]. Left out, each relay of a radial network is wired to the next
    one upstream, and any other network has no wires.
    """
    faults: Annotated[tuple[Literal["ABC", "BC", "AG"], ...], Field(min_length=1)] = ("ABC", "AG")
    """The kinds of fault to apply wherever a relay or a fuse protects; G is earth. Left out, BC is tried as well,
    and has a row where it is flagged.
    """
    outside: Annotated[tuple[str, ...], _Several] = ()
    """Buses with no relay upstream that other protection covers, such as the supplier's. They are not flagged."""
    margin: Moment = default("300 ms")
    """The least time between the nearest relay's trip and its backup's. A smaller one is flagged."""
    fuse_margin: Moment = default("200 ms")
    """The least time between a fuse's total clearing and the trip of the relay that backs it up."""
    longest: Moment = default("30 s")
    """How long to wait for a fault to be cleared."""
    logic_selectivity: bool = True
    """Whether the blocking wires carry their signals."""
    blocking_input: BinaryInput = "I13"
    """The binary input on which a relay receives them, unless a wire names another."""

    @property
    def faults_tried(self) -> tuple[str, ...]:
        """BC is the smallest phase fault, and behind a delta-star transformer the one that grades worst."""
        return self.faults if "faults" in self.model_fields_set else (*self.faults, "BC")
