"""What the relay is connected to: system frequency, CTs and VTs, and the protected plant's name plate."""

import math
import re
from dataclasses import dataclass, field
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from firmware_models.errors import BadValueError
from firmware_models.settings.fields import Choices, CtRatio, Current, Quantity, Table, VtRatio, choose
from firmware_models.settings.units import Bases, Kind, Ratio

BINARY_INPUTS = ("I11", "I12", "I13", "I14", "I21", "I22", "I23", "I24", "I25", "I26")
BREAKER_OPEN, BREAKER_CLOSED = "I11", "I12"
"""The inputs of the breaker's auxiliary contacts, 52b and 52a. A stage takes the position from the first."""
TEMPERATURE_INPUTS = tuple(f"T{number}" for number in range(1, 9))

BinaryInput = Annotated[
    str, BeforeValidator(lambda name: choose(name, BINARY_INPUTS, "binary input")), Choices(BINARY_INPUTS)
]
TemperatureInput = Annotated[
    str, BeforeValidator(lambda name: choose(name, TEMPERATURE_INPUTS, "sensor")), Choices(TEMPERATURE_INPUTS)
]
Winding = Annotated[int, Field(ge=1, le=3)]
Power = Annotated[float, Quantity(Kind.POWER, "1 kVA", "5000 MVA")]
RatedVoltage = Annotated[float, Quantity(Kind.VOLTAGE, "50 V", "1500 kV")]
LineOhms = Annotated[float, Quantity(Kind.IMPEDANCE, "0 ohm", "5000 ohm")]


def suffix(winding: int) -> str:
    """Inputs and keys of winding 1 have no number: IA, ct; IA2, ct2."""
    return "" if winding == 1 else str(winding)


class General(Table):
    """[relay]"""

    name: str = "relay"
    """The relay's name, as reports show it."""
    frequency: Annotated[float, Quantity(Kind.FREQUENCY), Choices(("50 Hz", "60 Hz"))]
    """The nominal frequency of the system."""
    voltage: RatedVoltage | None = None
    """The system voltage that curve charts use. Left out, the transformer or the VT gives it."""
    rotation: Literal["ABC", "ACB"] = "ABC"
    """The order in which the phases of the healthy system follow each other."""
    samples_per_cycle: Annotated[int, Field(ge=12, le=128, multiple_of=4)] = 32
    """How often the relay samples in each cycle, whatever the sample rate of the record."""
    group: Literal["A", "B"] = "A"
    """The setting group that is in force at the start."""
    group_b_input: BinaryInput | None = None
    """A binary input that selects setting group B when it is set on, and A when it is set off. Until then, `group` holds."""

    @field_validator("frequency")
    @classmethod
    def _power_frequency(cls, frequency: float) -> float:
        if frequency not in (50, 60):
            raise BadValueError('use "50 Hz" or "60 Hz"')
        return frequency


class Inputs(Table):
    """[inputs]. A connection left as None is the usual one, or in a replay the one that the record has."""

    ct: CtRatio | None = None
    """The phase CTs of winding 1, which feed IA, IB and IC. Their primary rating is the unit In."""
    ct2: CtRatio | None = None
    """The phase CTs of winding 2, or of a machine's neutral end, which feed IA2, IB2 and IC2."""
    ct3: CtRatio | None = None
    """The phase CTs of winding 3, which feed IA3, IB3 and IC3."""
    neutral_ct: CtRatio | None = None
    """The neutral or core-balance CT of winding 1, which feeds IN."""
    neutral_ct2: CtRatio | None = None
    """The neutral or core-balance CT of winding 2, which feeds IN2."""
    neutral_ct3: CtRatio | None = None
    """The neutral or core-balance CT of winding 3, which feeds IN3."""
    vt: VtRatio | None = None
    """The phase VTs, by their phase-to-phase voltages. The primary rating is the unit Un."""
    neutral_vt: VtRatio | None = None
    """The VT that feeds VN, whose primary value counts as VA + VB + VC. Left out, VN has the ratio of `vt`."""
    ct_phases: Literal["ABC", "AC"] | None = None
    """The phases that have a CT; with AC, IB is −(IA + IC). Left out, ABC, or in a replay what the record has."""
    vt_connection: Literal["phase-to-neutral", "phase-to-phase"] | None = None
    """Whether the VTs give VA, VB and VC, or VAB and VBC. Left out, the former, or what a replayed record has."""
    residual_voltage: Literal["sum", "VN"] | None = None
    """Whether the residual voltage is VA + VB + VC or the VN input. Left out, it is VN with a `neutral_vt`,
    with phase-to-phase VTs, or in a replay that maps VN or has no phase voltages; otherwise the sum.
    """

    def phase_ct(self, winding: int) -> Ratio | None:
        return (self.ct, self.ct2, self.ct3)[winding - 1]

    def earth_ct(self, winding: int) -> Ratio | None:
        return (self.neutral_ct, self.neutral_ct2, self.neutral_ct3)[winding - 1]

    @property
    def measures_vn(self) -> bool:
        if self.residual_voltage is not None:
            return self.residual_voltage == "VN"
        return self.neutral_vt is not None or self.vt_connection == "phase-to-phase"

    def analog(self) -> dict[str, Ratio]:
        """Every waveform input, in the order of a block's columns, with its CT or VT."""
        inputs: dict[str, Ratio] = {}
        for winding in (1, 2, 3):
            if ct := self.phase_ct(winding):
                inputs |= {f"I{phase}{suffix(winding)}": ct for phase in self.ct_phases or "ABC"}
            if ct := self.earth_ct(winding):
                inputs[f"IN{suffix(winding)}"] = ct
        if self.vt:
            names = ("VAB", "VBC") if self.vt_connection == "phase-to-phase" else ("VA", "VB", "VC")
            inputs |= dict.fromkeys(names, self.vt)
        if self.measures_vn and (vt := self.neutral_vt or self.vt):
            inputs["VN"] = vt
        return inputs


class Connection(NamedTuple):
    """One winding of a vector group. It lags winding 1 by `clock` × 30°."""

    shape: str
    earthed: bool
    clock: int
    auto: bool = False
    """True on both windings of an auto-transformer, which share their turns and their star point."""


def parse_vector_group(text: str) -> tuple[Connection, ...]:
    """ "YNd11", "Dyn1", "YNyn0d1", "YNa0d11". An auto-transformer counts as two stars, marked `auto`."""
    plain = re.sub(r"[\s,/-]", "", text).upper()
    match = re.fullmatch(r"([YDZ])(N?)((?:[YDZA]N?\d{1,2}){1,2})", plain)
    if match is None:
        raise BadValueError(f'"{text}" is not a vector group; write it as on the plate, such as "Dyn11"')
    windings = [Connection(match[1], bool(match[2]), 0)]
    for shape, neutral, clock in re.findall(r"([YDZA])(N?)(\d+)", match[3]):
        if shape == "A" and (match[1] != "Y" or int(clock) != 0):
            raise BadValueError(f'"{text}" is impossible: an auto-transformer is Ya0 or YNa0')
        earthed = bool(match[2] if shape == "A" else neutral)
        windings.append(Connection(shape.replace("A", "Y"), earthed, int(clock), shape == "A"))
    windings[0] = windings[0]._replace(auto=any(winding.auto for winding in windings))
    for winding in windings:
        odd = (winding.shape == "Y") != (match[1] == "Y")
        if winding.shape == "D" and winding.earthed:
            raise BadValueError(f'"{text}" is impossible: a delta winding has no neutral')
        if winding.clock > 11 or winding.clock % 2 != odd:
            raise BadValueError(
                f'"{text}" is impossible: {match[1]}{winding.shape.lower()} has an '
                f"{'odd clock number, 1 to 11' if odd else 'even clock number, 0 to 10'}"
            )
    return tuple(windings)


class Transformer(Table):
    """[transformer]. `power` is the reference for every winding."""

    power: Power
    """The rated power S. On every winding, 1 pu of current is S / (√3·U)."""
    voltages: Annotated[tuple[RatedVoltage, ...], Field(min_length=2, max_length=3)]
    """The rated phase-to-phase voltage U of each winding, in the order of `vector_group`."""
    vector_group: str
    """As on the name plate, such as Dyn11 or YNyn0d1. Its first winding is winding 1."""

    @field_validator("vector_group")
    @classmethod
    def _possible(cls, text: str) -> str:
        parse_vector_group(text)
        return text

    @model_validator(mode="after")
    def _one_voltage_per_winding(self) -> Self:
        if len(self.windings) != len(self.voltages):
            raise BadValueError(
                f"{self.vector_group} has {len(self.windings)} windings; give one voltage for each",
                "voltages",
            )
        return self

    @property
    def windings(self) -> tuple[Connection, ...]:
        return parse_vector_group(self.vector_group)

    def rated_current(self, winding: int) -> float:
        """The reference current S / (√3·U)."""
        return self.power / (math.sqrt(3) * self.voltages[winding - 1])


class Machine(Table):
    """[machine]: the motor, generator or capacitor bank that the units Ib and Sn refer to."""

    base_current: Current | None = None
    """The rated current, which is the unit Ib. Left out, Ib is the transformer winding's rated current."""
    power: Power | None = None
    """The rated apparent power, which is the unit Sn. Left out, Sn is the transformer's `power`."""


class Line(Table):
    """[line]"""

    impedance: tuple[LineOhms, LineOhms]
    """The positive-sequence resistance and reactance of the whole line. A reach in % is of this impedance."""
    zero_sequence_impedance: tuple[LineOhms, LineOhms] | None = None
    """Its zero-sequence resistance and reactance. Earth loops need it, and so does the distance to an earth fault."""
    length: Annotated[float, Quantity(Kind.LENGTH, "1 m", "3000 km")] | None = None
    """Its length, for the distance to a fault."""

    @field_validator("impedance", "zero_sequence_impedance")
    @classmethod
    def _inductive(cls, ohms: tuple[float, float] | None) -> tuple[float, float] | None:
        if ohms and not ohms[1]:
            raise BadValueError(
                "a line's reactance is above zero; give the resistance first, and then the reactance"
            )
        return ohms

    @property
    def positive(self) -> complex:
        return complex(*self.impedance)

    @property
    def earth_factor(self) -> complex | None:
        """k0 = (Z0 − Z1) / (3·Z1)."""
        zero = self.zero_sequence_impedance
        return (complex(*zero) - self.positive) / (3 * self.positive) if zero else None


@dataclass(frozen=True)
class Ratings:
    """Everything in a settings file but its stages and channels."""

    relay: General
    inputs: Inputs = field(default_factory=Inputs)
    transformer: Transformer | None = None
    machine: Machine = field(default_factory=Machine)
    line: Line | None = None

    def bases(self, winding: int = 1, neutral: bool = False) -> Bases:
        """The meaning of In, Un, pu, Ib and Sn on one winding's phase or neutral CT."""
        transformer = self.transformer
        rated_current = None
        if transformer and winding <= len(transformer.voltages):
            rated_current = transformer.rated_current(winding)
        return Bases(
            frequency=self.relay.frequency,
            ct=self.inputs.earth_ct(winding) if neutral else self.inputs.phase_ct(winding),
            vt=self.inputs.vt,
            rated_current=rated_current,
            base_current=self.machine.base_current or rated_current,
            rated_power=self.machine.power or (transformer.power if transformer else None),
            ct_key=("neutral_ct" if neutral else "ct") + suffix(winding),
            line_impedance=abs(self.line.positive) if self.line else None,
        )
