"""What one winding's CTs, and the VTs, measured before a disturbance and in each window of it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from firmware_models.kernels.arrays import Floats, Indices, Mask, Phasors
from firmware_models.settings.ratings import suffix
from relaysim.diagnosis.excerpt import Excerpt
from relaysim.held_fault.cycles import HOPS, LIVE_CURRENT, LIVE_VOLTAGE, frequencies
from relaysim.held_fault.signs import OPEN_PHASE, unbalance_of

SOUND_VOLTAGE, SOUND_UNBALANCE = (0.5, 1.5), 0.15
"""Of the VT's rating, before the fault. Beyond these a fuse is lost, or a ratio or a connection is wrong."""
SOUND_LOAD = 0.3
"""Of the highest phase, before the fault: more I2 or I0 is an open pole, or a lost or reversed CT."""
_LEAST_LOAD = 0.05
_TO_LINES = np.array([[0, -1, 1], [1, 0, -1], [-1, 1, 0]], np.complex128)


@dataclass(frozen=True)
class Quantity:
    """RMS primary phasors of three phases, or of one residual."""

    before: Phasors
    """[phase]; zero if the record has no cycle before the fault."""
    during: Phasors
    """[window, phase]."""
    rated: float

    @cached_property
    def change(self) -> Phasors:
        return self.during - self.before

    def at(self, windows: Indices | Mask) -> "Quantity":
        return Quantity(self.before, self.during[windows], self.rated)


@dataclass(frozen=True)
class Terminal:
    """A quantity is None if it has no channels, or they cannot be trusted."""

    winding: int
    amps: Quantity | None
    volts: Quantity | None
    earth: Quantity | None
    """3·I0."""
    shift: Quantity | None
    """V0."""
    distortion: Floats
    """For each window, the 2nd harmonic against the largest change of current."""
    has_before: bool
    three_cts: bool
    """False where a phase is worked out from the other two, or was already out of balance."""
    measures_b: bool
    to_earth: bool
    """Whether `volts` are to earth. Otherwise they lack their zero sequence."""
    voltage_doubt: str
    frequency: float
    """As measured, in hertz."""

    def at(self, windows: Indices | Mask) -> "Terminal":
        """`windows` are in order."""
        if len(windows) == len(self.distortion) and (windows.dtype != np.bool_ or windows.all()):
            return self
        amps, volts, earth, shift = (
            x and x.at(windows) for x in (self.amps, self.volts, self.earth, self.shift)
        )
        return replace(
            self, amps=amps, volts=volts, earth=earth, shift=shift, distortion=self.distortion[windows]
        )

    @cached_property
    def size(self) -> Floats:
        """For each window, the largest change of a phase current, or of I0, in per unit."""
        earth = np.abs(self.earth.change[:, 0]) if self.earth else np.zeros(len(self.distortion))
        if self.amps is None:
            return earth / self.earth.rated if self.earth else earth
        return np.asarray(np.maximum(np.abs(self.amps.change).max(axis=1), earth / 3) / self.amps.rated)


def lines(phases: Phasors) -> Phasors:
    """BC, CA and AB: each in the place of the phase that it leaves out."""
    return np.asarray(phases @ _TO_LINES)


def middle(values: Floats) -> float:
    """The median. numpy's own takes ten times as long on so few values."""
    ordered = sorted(values.tolist())
    return float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2


def measure_terminals(excerpt: Excerpt, onset: int | None, starts: Indices) -> tuple[list[Terminal], Phasors]:
    """One for each winding, and every input's phasor before `onset`."""
    frequency, period = excerpt.cycles.frequency, excerpt.period
    earlier = None
    if onset is not None:
        stop = int(np.searchsorted(excerpt.cycles.ends, onset - period / 8))
        part = slice(max(stop - 5 * HOPS, 0), stop)
        cycles = excerpt.cycles._replace(ends=excerpt.cycles.ends[part], first=excerpt.cycles.first[part])
        known = frequencies(excerpt, cycles).real
        # The load is carried on into the fault, where 0.01 Hz would turn it by 0.7° in ten cycles.
        if len(known) and np.isfinite(known).all() and abs(middle(known) / frequency - 1) < 0.1:
            frequency = middle(known)
        earlier = max(round(onset - 1.4 * period), 0)
    phasors, second = excerpt.phasors(np.append(starts, earlier or 0), frequency)
    before, during = phasors[-1] * (earlier is not None), phasors[:-1]

    def quantity(*names: str) -> Quantity | None:
        columns = excerpt.columns(*names)
        if len(columns) < len(names):
            return None
        return Quantity(before[columns], during[:, columns], float(excerpt.rated[columns[0]]))

    to_earth = quantity("VA", "VB", "VC")
    volts, doubt = to_earth or _mixed(quantity("VAB", "VBC"), _FROM_LINES, 1 / math.sqrt(3)), ""
    shift = _mixed(to_earth, [[1 / 3]] * 3) or _mixed(quantity("VN"), [[1 / 3]], 1 / math.sqrt(3))
    times = excerpt.time(earlier or 0), excerpt.time(starts[-1] + period)
    if any(excerpt.recorded.is_spoilt(name, *times) for name in excerpt.inputs if name[0] == "V"):
        volts, doubt = None, "a voltage channel is clipped or corrupt"
    elif volts and not _is_sound(volts, earlier is not None):
        volts, doubt = (
            None,
            "the voltages were not sound before the fault; check the VTs' fuses, ratio and channels",
        )
        shift = None if to_earth else shift
    terminals = []
    for winding in (1, 2, 3):
        end = suffix(winding)
        amps, outer = quantity(f"IA{end}", f"IB{end}", f"IC{end}"), quantity(f"IA{end}", f"IC{end}")
        if amps and _lacks_b(amps, volts):
            amps = None
        has_b = amps is not None
        three = amps is not None and _is_balanced(amps)
        earth = quantity(f"IN{end}")
        if three and (earth is None or np.abs(earth.change).max() < LIVE_CURRENT / 4 * earth.rated):
            earth = _mixed(amps, [[1.0]] * 3)
        amps = amps or _mixed(outer, [[1, -1, 0], [0, -1, 1]])
        if amps or earth or winding == 1:
            own = excerpt.columns(*(f"I{phase}{end}" for phase in ("ABCN" if amps else "N")))
            change = np.abs(during - before)[:, own].max(axis=1, initial=1e-9)
            distortion = second[:-1, own].max(axis=1, initial=0) / change
            # In a transformer's relay, the VTs are taken to be on winding 1.
            seen = (volts, earth, shift) if winding == 1 else (None, earth, None)
            facts = earlier is not None, three, has_b, bool(to_earth)
            terminals.append(Terminal(winding, amps, *seen, distortion, *facts, doubt, frequency))
    return terminals, before


_FROM_LINES = [[2 / 3, -1 / 3, -1 / 3], [1 / 3, 1 / 3, -2 / 3]]


def _mixed(source: Quantity | None, matrix: list[list[float]], scale: float = 1.0) -> Quantity | None:
    return source and Quantity(source.before @ matrix, source.during @ matrix, source.rated * scale)


def _is_sound(volts: Quantity, has_before: bool) -> bool:
    sizes = np.abs(lines(volts.before)) / math.sqrt(3) / volts.rated
    if not has_before or sizes.max() < LIVE_VOLTAGE:  # a dead line may be closed onto its fault
        return bool(LIVE_VOLTAGE < np.abs(volts.during).max() / volts.rated < 2 * SOUND_VOLTAGE[1])
    is_even = unbalance_of(volts.before[None])[0] < SOUND_UNBALANCE * volts.rated * sizes.max()
    return bool(is_even and SOUND_VOLTAGE[0] < sizes.min() and sizes.max() < SOUND_VOLTAGE[1])


def _is_balanced(amps: Quantity) -> bool:
    load = np.abs(amps.before).max()
    unbalance = max(unbalance_of(amps.before[None])[0], abs(amps.before.sum()) / 3)
    return bool(load < _LEAST_LOAD * amps.rated or unbalance < SOUND_LOAD * load)


def _lacks_b(amps: Quantity, volts: Quantity | None) -> bool:
    """Some relays with two CTs record an empty channel for phase B."""
    sizes = np.abs(amps.during).max(axis=0)
    if sizes[1] > OPEN_PHASE / 10 * sizes.max():
        return False
    if np.abs(amps.before).max() > _LEAST_LOAD * amps.rated:
        return bool(abs(amps.before[1]) < OPEN_PHASE * np.abs(amps.before[::2]).min())
    # With no load to tell by, it is a fault from C and A to earth only if the voltages say so.
    if volts:
        dip = min(middle(np.abs(volts.change[:HOPS]).max(axis=1)), LIVE_VOLTAGE * volts.rated)
        if middle(unbalance_of(volts.change[:HOPS])) > dip / 4:
            return False
    return bool(sizes[::2].min() > SOUND_LOAD * sizes.max())
