"""The keys of [plant] and [[event]]."""

from typing import Annotated, Literal

from pydantic import Field

from firmware_models.settings.fields import Quantity, Table, default
from firmware_models.settings.ratings import Winding
from firmware_models.settings.units import Kind
from testbench.plant.current_transformer import Ohms
from testbench.plant.network import FaultPhases, Moment, XOverR, fault_end

PoleDelay = Annotated[float, Quantity(Kind.TIME, "0 ms", "1 s")]


def share(low: str, high: str) -> Quantity:
    return Quantity(Kind.FRACTION, low, high)


class TransformerPlant(Table):
    """[plant]: what the name plate in [transformer] does not say."""

    impedance: Annotated[float, share("2 %", "30 %")] = default("10 %")
    """The short-circuit impedance between any two windings, or an auto-transformer's two ends, on its rating."""
    x_over_r: XOverR = 25.0
    """The X/R of that impedance."""
    source_impedance: Annotated[float, share("0.2 %", "100 %")] = default("3 %")
    """The impedance of the source on winding 1, on the transformer's rating."""
    source_x_over_r: XOverR = 15.0
    """The X/R of each source."""
    second_source_impedance: Annotated[float, share("0.2 %", "1000 %")] | None = None
    """The impedance of an infeed on winding 2. Left out, there is none, and an energisation from winding 2 or 3
    is through `source_impedance`.
    """
    load: Annotated[float, share("0 %", "200 %")] = default("80 %")
    """The load as a share of the rating, divided evenly among the other windings."""
    tap: Annotated[float, share("-20 %", "20 %")] = default("0 %")
    """How far the turns of winding 1, and with them the source's voltage, are from nominal."""
    knee: Annotated[float, share("105 %", "150 %")] = default("120 %")
    """The flux at which the core saturates, as a share of rated flux."""
    saturated_reactance: Annotated[float, share("1 %", "100 %")] = default("15 %")
    """The reactance of the saturated core alone. The air-core reactance is this plus the winding's leakage."""
    earthing_resistance: Ohms = default("0 ohm")
    """The resistor in the neutral of each earthed winding but the first, and of an earthing transformer.
    An auto-transformer's neutral is solid.
    """
    earthing_reactance: Ohms = default("0 ohm")
    """A reactor in series with `earthing_resistance`. Its X/R is 20."""
    earthing_transformer: Annotated[float, share("1 %", "10000 %")] | None = None
    """The zero-sequence impedance, on the main rating, of a zigzag earthing transformer inside the CTs of each delta
    winding that has a neutral CT. Left out, there is none.
    """
    core: Literal["three-limb", "five-limb", "bank"] | None = None
    """Zero-sequence flux leaves a three-limb core through air and tank, and stays in the iron of the other two.
    Left out, only a transformer with no delta winding has a path through its tank.
    """
    tank_reactance: Annotated[float, share("20 %", "1000 %")] = default("100 %")
    """The zero-sequence magnetising reactance of a three-limb core."""
    buried_delta: bool = False
    """Adds a delta winding with no terminals, which the vector group does not name."""
    source_zero_sequence: Annotated[float, share("30 %", "10000 %")] = default("100 %")
    """Z0 / Z1 of the source on winding 1."""
    source_earthing_resistance: Ohms = default("0 ohm")
    """The resistor in the neutral of the source on winding 1."""
    second_source_zero_sequence: Annotated[float, share("30 %", "10000 %")] | None = None
    """Z0 / Z1 of a source on another winding. Left out, it is not earthed."""
    second_source_earthing_resistance: Ohms = default("0 ohm")
    """The resistor in the neutral of that source, if it is earthed."""
    charging: Annotated[float, share("0 %", "100 %")] = default("0 %")
    """The earth-fault current that the cables outside the CTs of winding 2 give, as a share of its rated current."""
    voltage: Annotated[float, share("50 %", "130 %")] = default("100 %")
    """The voltage of the sources, as a share of the rated voltage at the tap."""
    frequency: Annotated[float, Quantity(Kind.FREQUENCY, "40 Hz", "70 Hz")] | None = None
    """The frequency at which the system runs. Left out, the nominal one."""


class Event(Table):
    """[[event]]"""

    type: Literal[
        "energisation",
        "sympathetic inrush",
        "over-excitation",
        "external fault",
        "terminal fault",
        "turn fault",
        "winding earth fault",
    ]
    """What happens. An external fault is outside the CTs, and a terminal fault inside them. In sympathetic
    inrush, a second transformer is energised from the same bus.
    """
    start: Annotated[float, Quantity(Kind.TIME, "20 ms", "600 s")] = default("100 ms")
    """When the event begins."""
    winding: Winding = 2
    """The winding that a fault is on, or in. Inside an auto-transformer, the higher voltage's is the series winding
    and the lower voltage's is the common winding.
    """
    phases: FaultPhases = "ABC"
    """The faulted phases; G is earth. A fault inside a winding is in the coil of the first phase named."""
    fraction: Annotated[float, share("0.1 %", "99 %")] = default("10 %")
    """The share of the coil that a turn fault shorts, or that lies between its neutral end and a winding earth fault."""
    resistance: Ohms = default("0 ohm")
    """The fault's resistance, in ohms on the faulted winding's side."""
    cleared_after: Moment | None = None
    """How long a fault lasts; each phase then clears at its next current zero. Left out, it is never cleared."""
    remanence: Annotated[
        tuple[Annotated[float, share("-90 %", "90 %")], ...], Field(min_length=3, max_length=3)
    ] = default(["0 %"] * 3)
    """The flux left in each limb of the transformer being energised, as a share of rated flux. Their mean is removed."""
    voltage: Annotated[float, share("100 %", "160 %")] = default("135 %")
    """The level to which the source's voltage rises in an over-excitation."""
    from_winding: Winding = 1
    """The winding whose breaker closes in an energisation. The other windings then have no source."""
    pole_delays: Annotated[tuple[PoleDelay, ...], Field(min_length=3, max_length=3)] = default(["0 ms"] * 3)
    """How long after `start` the poles A, B and C close, in an energisation or a sympathetic inrush."""
    loaded: bool = False
    """Whether an energisation picks up the `load` and the cables of the other windings."""
    zigzag_half: Literal["both", "inner", "outer"] = "both"
    """The half of a zigzag coil that a fault is in, and that `fraction` is of. The inner one is at the neutral."""

    @property
    def is_fault(self) -> bool:
        return self.type.endswith("fault")

    @property
    def is_internal(self) -> bool:
        return self.is_fault and self.type != "external fault"

    @property
    def in_winding(self) -> bool:
        return self.type in ("turn fault", "winding earth fault")

    @property
    def to_earth(self) -> bool:
        return self.type == "winding earth fault" if self.in_winding else self.phases.endswith("G")

    @property
    def end(self) -> float:
        return fault_end(self.start, self.cleared_after)

    @property
    def closings(self) -> list[float]:
        return [self.start + delay for delay in self.pole_delays]
