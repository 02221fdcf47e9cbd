"""Signals: the sums of inputs that elements measure, whatever way the CTs and VTs are wired."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

from firmware_models.errors import BadValueError, NotConfiguredError
from firmware_models.settings.ratings import Inputs, suffix

PHASES = ("A", "B", "C")
PHASE_PAIRS = ("AB", "BC", "CA")
NEUTRAL = ("N",)


@dataclass(frozen=True)
class Signal:
    """One to three columns, each a weighted sum of inputs."""

    columns: tuple[tuple[tuple[str, float], ...], ...]

    @classmethod
    def of(cls, *columns: Mapping[str, float]) -> "Signal":
        return cls(
            tuple(
                tuple((name, float(weight)) for name, weight in sorted(column.items()) if abs(weight) > 1e-15)
                for column in columns
            )
        )

    @cached_property
    def inputs(self) -> frozenset[str]:
        return frozenset(name for column in self.columns for name, _ in column)

    def mixed(self, matrix: Sequence[Sequence[float]]) -> "Signal":
        """`matrix` times this signal's columns."""
        mixed = []
        for row in matrix:
            total: dict[str, float] = {}
            for factor, column in zip(row, self.columns, strict=True):
                for name, weight in column:
                    total[name] = total.get(name, 0.0) + factor * weight
            mixed.append(total)
        return Signal.of(*mixed)

    def __add__(self, other: "Signal") -> "Signal":
        width = len(self.columns)
        both = [[float(column % width == row) for column in range(2 * width)] for row in range(width)]
        return Signal(self.columns + other.columns).mixed(both)


def _inputs(*names: str) -> Signal:
    return Signal.of(*({name: 1.0} for name in names))


def _require(present: object, key: str, example: str) -> None:
    if not present:
        raise NotConfiguredError(f'this stage needs {key} in [inputs]; add it, such as {key} = "{example}"')


@lru_cache(maxsize=256)
def phase_currents(inputs: Inputs, winding: int = 1) -> Signal:
    end = suffix(winding)
    _require(inputs.phase_ct(winding), f"ct{end}", "400/5")
    if inputs.ct_phases == "AC":
        return _inputs(f"IA{end}", f"IC{end}").mixed([[1, 0], [-1, -1], [0, 1]])
    return _inputs(f"IA{end}", f"IB{end}", f"IC{end}")


@lru_cache(maxsize=256)
def residual_current(inputs: Inputs, winding: int = 1) -> Signal:
    """IA + IB + IC."""
    if inputs.ct_phases == "AC":
        raise BadValueError("this stage sums three phase currents, but there are CTs on A and C only")
    return phase_currents(inputs, winding).mixed([[1, 1, 1]])


@lru_cache(maxsize=256)
def neutral_current(inputs: Inputs, winding: int = 1) -> Signal:
    _require(inputs.earth_ct(winding), f"neutral_ct{suffix(winding)}", "100/1")
    return _inputs(f"IN{suffix(winding)}")


@lru_cache(maxsize=256)
def line_voltages(inputs: Inputs) -> Signal:
    """VAB, VBC, VCA."""
    _require(inputs.vt, "vt", "11000/110")
    if inputs.vt_connection == "phase-to-phase":
        return _inputs("VAB", "VBC").mixed([[1, 0], [0, 1], [-1, -1]])
    return _inputs("VA", "VB", "VC").mixed([[1, -1, 0], [0, 1, -1], [-1, 0, 1]])


@lru_cache(maxsize=256)
def star_voltages(inputs: Inputs) -> Signal:
    """VA, VB, VC without their zero sequence, which any VT connection gives."""
    third = 1 / 3
    return line_voltages(inputs).mixed([[third, 0, -third], [-third, third, 0], [0, -third, third]])


@lru_cache(maxsize=256)
def phase_voltages(inputs: Inputs) -> Signal:
    """VA, VB, VC to earth. With phase-to-phase VTs, VN restores the zero sequence."""
    _require(inputs.vt, "vt", "11000/110")
    if inputs.vt_connection == "phase-to-phase":
        return star_voltages(inputs) + residual_voltage(inputs).mixed([[1 / 3]] * 3)
    return _inputs("VA", "VB", "VC")


@lru_cache(maxsize=256)
def residual_voltage(inputs: Inputs) -> Signal:
    """VA + VB + VC, or the VN input."""
    _require(inputs.vt or (inputs.measures_vn and inputs.neutral_vt), "vt", "11000/110")
    if inputs.measures_vn:
        return _inputs("VN")
    if inputs.vt_connection == "phase-to-phase":
        raise BadValueError('phase-to-phase VTs give no residual; set residual_voltage = "VN" in [inputs]')
    return _inputs("VA", "VB", "VC").mixed([[1, 1, 1]])
