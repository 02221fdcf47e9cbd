"""What is wrong in each cycle of a record, judged from its currents and voltages alone."""

import math
from collections.abc import Iterator
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from firmware_models.kernels.arrays import Floats, Indices, Mask, Phasors
from firmware_models.settings.ratings import suffix
from relaysim.held_fault.cycles import HOPS, LIVE_CURRENT, LIVE_VOLTAGE, Cycles, Sampled, frequencies, rated

SHORT_CIRCUIT = 2.0
"""Of the CT's rating. A CT is chosen for its load, so load does not reach this."""
OVERLOAD, LOAD_STEP = 1.1, 1.2
"""A balanced current stands out above 1.1 × the CT's rating, or 1.2 × the record's first load."""
UNBALANCE, RESIDUAL = 0.15, 0.03
"""Of the highest phase: more √3·I2, or 3·I0, than load and the errors of three CTs give."""
LEAST_EARTH_CURRENT = 0.005
"""Of the CT's rating: below the lowest setting of a sensitive earth-fault stage."""
MOST_STANDING = 0.05
"""Twice the least unbalance in the record is normal there, up to this much of it."""
DIP, DISPLACEMENT = 0.1, 0.03
"""Of the healthy voltage: a dip or swell as EN 50160 has it, and more V0 or V2 than a sound network has."""
INRUSH = 0.15
"""The 2nd harmonic, against the current in question, by which relays usually know inrush."""
INRUSH_DIP = 0.2
"""Inrush pulls the voltage down by no more than this."""
OPEN_PHASE = 0.1
"""Of the highest phase: a pole is open if it carries less, while the others carry no more than twice the load."""
FREQUENCY_SHIFT = 0.5
"""Hz: more than a healthy system wanders within one record."""
ABRUPT, STEADY = 0.15, 0.01
"""Changes within a cycle: one that parts two states of a fault, and one too small to move a trip time."""
_VOLTAGE_WEIGHT = (
    0.1  # a fault that draws current through this relay counts before one that only dips the bus
)
_TO_SEQUENCES = np.exp(2j * np.pi / 3 * np.array([[0, 0], [1, 2], [2, 1]]))


class Kind(IntEnum):
    """In rising order of how surely it is the fault."""

    HEALTHY = 0
    DEAD_BUS = 1
    LOAD = 2
    INRUSH = 3
    FREQUENCY = 4
    OPEN_PHASE = 5
    FAULT = 6


class Signs(NamedTuple):
    """For each window."""

    kind: Indices
    size: Floats
    """How large that disturbance is: mostly its current, as a multiple of the CT's rating."""
    change: Floats
    """By what share any current or voltage differs between half a cycle before and half a cycle after."""
    current: Floats
    """The highest phase current, as a multiple of the CT's rating."""


class _Currents(NamedTuple):
    """One winding's, or the largest of all windings', in per unit."""

    highest: Floats
    fault: Floats
    rise: Floats
    inrush: Floats
    open_phase: Floats
    change: Floats


class _Voltages(NamedTuple):
    fault: Floats
    dip: Floats
    died: Mask
    change: Floats


def read_signs(recorded: Sampled, cycles: Cycles) -> Signs:
    volts, none = _voltages(recorded, cycles), np.zeros(len(cycles.ends))
    windings = [_Currents(*[none] * len(_Currents._fields)), *_windings(recorded, cycles)]
    amps = _Currents(*np.max(windings, axis=0))
    # What the voltage does after the breaker has opened, such as a motor's run-down, is not the fault.
    flowing = amps.highest > LIVE_CURRENT
    interrupted = np.logical_or.accumulate(flowing) & ~flowing
    voltage_fault = volts.fault * ~(interrupted & (volts.dip > DIP)) * ~(volts.died & ~flowing)
    voltage_fault *= (amps.inrush == 0) | (volts.fault > INRUSH_DIP)
    current_fault = np.maximum(amps.fault, amps.rise * (voltage_fault > DIP))
    is_open = (amps.open_phase > 0) & (amps.open_phase >= amps.fault)
    sizes = {
        Kind.DEAD_BUS: (volts.died | interrupted) * volts.dip * (volts.dip > DIP),
        Kind.LOAD: amps.rise,
        Kind.INRUSH: amps.inrush,
        Kind.FREQUENCY: _frequency_shift(recorded, cycles) * (volts.dip <= DIP),
        Kind.OPEN_PHASE: amps.open_phase,
        Kind.FAULT: (current_fault + _VOLTAGE_WEIGHT * voltage_fault) * ~is_open,
    }
    kinds, size = np.zeros(len(none), np.int64), none
    for kind, own in sizes.items():
        shows = _lasting(own > 0)
        kinds[shows], size = kind, np.where(shows, own, size)
    own_change = _change(size[:, None]) * (kinds >= Kind.OPEN_PHASE)
    change = np.max([amps.change, volts.change, own_change], axis=0)
    return Signs(kinds, size, change, amps.highest)


def _windings(recorded: Sampled, cycles: Cycles) -> Iterator[_Currents]:
    ratings = dict(zip(recorded.inputs, rated(recorded), strict=True))
    both, none = np.stack((cycles.first, cycles.second)), np.zeros((2, len(cycles.ends)), np.complex128)
    known = {name: both[..., n] for n, name in enumerate(recorded.inputs) if name in recorded.channels}
    for end in map(suffix, (1, 2, 3)):
        a, b, c, neutral = (known.get(f"I{phase}{end}") for phase in "ABCN")
        if b is None and a is not None and c is not None:
            b = -a - c
        present = [phase for phase in (a, b, c) if phase is not None]
        if present or neutral is not None:
            base = ratings[f"IA{end}" if present else f"IN{end}"]
            phases = np.stack(present or [none], axis=-1) / base
            earth = [(phases.sum(axis=-1), 1.0, RESIDUAL)] * (len(present) == 3)
            earth += [] if neutral is None else [(neutral / base, ratings[f"IN{end}"] / base, 0.0)]
            yield _judge_currents(phases, earth)


def _judge_currents(phases: Phasors, earth: list[tuple[Phasors, float, float]]) -> _Currents:
    """`phases` is [harmonic, window, phase]. Each earth current comes with its CT's rating and its error."""
    sizes, second = np.abs(phases[0]), np.abs(phases[1]).max(axis=1)
    highest = sizes.max(axis=1)
    loaded = _lasting(highest > LIVE_CURRENT)
    second *= second > 2 * _standing(second, highest, loaded, 1.0) + LEAST_EARTH_CURRENT
    unbalance = math.sqrt(3) * unbalance_of(phases[0])
    limit = 2 * _standing(unbalance, highest, loaded, 1.0) + UNBALANCE * highest + LIVE_CURRENT
    found = [(highest * (highest > SHORT_CIRCUIT), second), (unbalance * (unbalance > limit), second)]
    for current, rating, error in earth:
        size = np.abs(current[0])
        limit = 2 * _standing(size, highest, loaded, rating) + error * highest + LEAST_EARTH_CURRENT * rating
        found.append((size * (size > limit), np.maximum(second, np.abs(current[1]))))
    fault, inrush = np.zeros((2, len(highest)))
    for size, harmonic in found:
        is_inrush = _widened(_lasting((harmonic > INRUSH * size) & (size > 0)), HOPS)
        fault = np.maximum(fault, size * _lasting((size > 0) & ~is_inrush))
        inrush = np.maximum(inrush, highest * (size > 0) * is_inrush)
    healthy = _lasting(loaded & (fault == 0) & (inrush == 0))
    load = float(np.median(highest[healthy][: 2 * HOPS])) if healthy.any() else 0.0
    rise = highest * (highest > min(LOAD_STEP * load + LIVE_CURRENT, OVERLOAD)) * (inrush == 0)
    is_open = (sizes.min(axis=1) < OPEN_PHASE * highest) & (highest < min(2 * load, SHORT_CIRCUIT))
    open_phase = fault * is_open * (highest > load / 2)
    levels = np.column_stack((sizes, unbalance, *(np.abs(current[0]) for current, _, _ in earth)))
    return _Currents(highest, fault, rise, inrush, open_phase, _change(levels, 5 * LIVE_CURRENT))


def _standing(level: Floats, highest: Floats, loaded: Mask, rating: float) -> Floats:
    """How much of `level` is always there: as a share of the load, or whatever the load."""
    always = _around(level, HOPS).max(axis=0)
    share = (always[loaded] / highest[loaded]).min(initial=MOST_STANDING)
    fixed = (always[loaded] if loaded.any() else always).min(initial=MOST_STANDING * rating)
    return np.asarray(np.maximum(share * highest, fixed))


def _voltages(recorded: Sampled, cycles: Cycles) -> _Voltages:
    scaled, none = cycles.first / rated(recorded), np.zeros(len(cycles.ends))
    known = {name: scaled[:, n] for n, name in enumerate(recorded.inputs) if name in recorded.channels}
    phases = [known[name] for name in ("VA", "VB", "VC") if name in known]
    residuals = [np.abs(known["VN"]) / math.sqrt(3)] if "VN" in known else []
    if len(phases) == 3:
        residuals.append(np.abs(sum(phases)) / 3)
        lines = [(phases[n] - phases[n - 1]) / math.sqrt(3) for n in range(3)]
    else:
        lines = [known[name] for name in ("VAB", "VBC") if name in known]
        lines += [-lines[0] - lines[1]] if len(lines) == 2 else []
    residuals += [unbalance_of(np.column_stack(lines))] if len(lines) == 3 else []
    fault = none
    sizes = np.abs(np.column_stack(lines or phases)) if lines or phases else none[:, None]
    live = _lasting(sizes.max(axis=1) > LIVE_VOLTAGE)
    for level in residuals:
        standing = _around(level, HOPS).max(axis=0)[live if live.any() else ~live].min(initial=MOST_STANDING)
        fault = np.maximum(fault, level * _lasting(level > 2 * standing + DISPLACEMENT))
    change = _change(np.column_stack((sizes, *residuals)), 2 * LIVE_VOLTAGE)
    if not live.any():
        return _Voltages(fault, none, live, change)
    # Normal is the rated voltage. If the record never comes near it, it is the steady level that comes nearest.
    best = sizes[live][np.argmin((np.abs(sizes - 1).max(axis=1) + (change > STEADY))[live])].mean()
    normal = 1.0 if abs(best - 1) <= DIP else best
    dip = np.maximum(1 - sizes.min(axis=1) / normal, 0) * np.logical_or.accumulate(live)
    away = np.maximum(dip, sizes.max(axis=1) / normal - 1)
    away *= (away > DIP) & (np.abs(sizes - best).max(axis=1) > DISPLACEMENT)
    return _Voltages(np.maximum(fault, away), dip, ~live & (dip > 0), change)


def _frequency_shift(recorded: Sampled, cycles: Cycles) -> Floats:
    """From the frequency nearest to nominal that the voltages have, as a share of nominal."""
    measured, nominal = frequencies(recorded, cycles, voltages_only=True).real, recorded.settings.frequency
    if len(measured) == 0:
        return np.zeros(len(cycles.ends))
    # A phase jump upsets two cycles of estimates, which the median of more than four ignores.
    smooth = np.median(_around(np.pad(measured, HOPS // 2, "edge"), 2 * HOPS + 1), axis=0)
    if np.isnan(smooth).all():
        return np.zeros(len(smooth))
    shift = np.nan_to_num(np.abs(smooth - smooth[np.nanargmin(np.abs(smooth - nominal))]))
    return np.asarray(shift * (shift > FREQUENCY_SHIFT) / nominal)


def unbalance_of(three: Phasors) -> Floats:
    """The sequence that turns against the larger one, so that the rotation does not matter."""
    if three.shape[1] < 3:
        return np.zeros(len(three))
    return np.asarray(np.abs(three @ _TO_SEQUENCES).min(axis=1) / 3)


def _change(levels: Floats, least: float = 1e-9) -> Floats:
    around = _around(levels, HOPS // 2)
    top = around.max(axis=0)
    return np.asarray((top - around.min(axis=0)).max(axis=1) / np.maximum(top.max(axis=1), least))


def _around(values: np.ndarray, reach: int) -> np.ndarray:
    """Each window's value with its neighbours', along a new first axis."""
    return np.asarray(values[_neighbours(len(values), reach)])


@lru_cache(maxsize=8)
def _neighbours(count: int, reach: int) -> Indices:
    return np.ascontiguousarray(sliding_window_view(np.pad(np.arange(count), reach, "symmetric"), count))


def _widened(mask: Mask, reach: int) -> Mask:
    return np.asarray(_around(mask, reach).any(axis=0))


def _lasting(mask: Mask) -> Mask:
    """Without runs of a cycle or less: the windows that straddle any step look unbalanced and distorted."""
    return _widened(np.asarray(_around(mask, HOPS // 2).all(axis=0)), HOPS // 2)
