"""Warnings that only the waveforms and the settings together can give."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from firmware_models.elements.differential.transformer import TransformerDifferentialSettings, matching_matrix
from firmware_models.elements.restricted_earth_fault.settings import RestrictedEarthFaultSettings
from firmware_models.elements.restricted_earth_fault.zone import zone_of
from firmware_models.kernels.arrays import Phasors
from firmware_models.settings.ratings import Transformer, suffix
from relaysim.wiring.waveforms import Waveforms

_LEAST_LOAD = 0.03  # pu
_STANDING = 0.25  # of the through current; a tap changer gives less
_SAMPLES_FOR_THE_FIFTH = 16
_ROWS_SEARCHED = 65_536
_EQUAL = 0.1  # the share by which the readings of two healthy CTs may differ


def advise(waveforms: Waveforms) -> Iterator[str]:
    settings = waveforms.settings
    yield from _empty_phase_b(waveforms)
    if any(stage.function in ("87M", "87G") for _, stage in settings.enabled_stages()):
        yield from _same_direction(waveforms)
    for name, any_stage in settings.enabled_stages():
        if isinstance(any_stage, RestrictedEarthFaultSettings) and any_stage.principle in (
            "highest-phase",
            "residual",
        ):
            yield from _earth_zone(waveforms, name, any_stage)
    stages = [(n, s) for n, s in settings.enabled_stages() if isinstance(s, TransformerDifferentialSettings)]
    if not stages or settings.ratings.transformer is None:
        return
    per_cycle = min(waveforms.sample_rate / settings.frequency, settings.ratings.relay.samples_per_cycle)
    for name, stage in stages:
        if stage.fifth_harmonic and per_cycle < _SAMPLES_FOR_THE_FIFTH:
            yield (
                f'stage "{name}": {per_cycle:.0f} samples per cycle are too few to measure the 5th harmonic well; '
                f"its restraint needs {_SAMPLES_FOR_THE_FIFTH}"
            )
    yield from _standing_differential(
        _first_cycle(waveforms, settings.ratings.transformer), settings.ratings.transformer
    )


def _empty_phase_b(waveforms: Waveforms) -> Iterator[str]:
    """Relays with two CTs often record a third channel of noise, which makes load look like an earth fault."""
    if {"IA", "IB", "IC"} <= waveforms.channels.keys():
        block = waveforms.block(0, _ROWS_SEARCHED)
        a, b, c = (block[:, waveforms.inputs.index(name)] for name in ("IA", "IB", "IC"))
        size_a, size_b, size_c, residual = (float(wave @ wave) for wave in (a, b, c, a + c))
        if size_b < 1e-4 * min(size_a, size_c, residual):
            yield 'IB is empty while IA and IC carry current; if there are two CTs, set ct_phases = "AC" in [inputs]'


def _same_direction(waveforms: Waveforms) -> Iterator[str]:
    """Many machine relays record both ends in the direction of flow, which looks like an internal fault."""
    block = waveforms.block(0, _ROWS_SEARCHED)
    for phase in "ABC":
        if {f"I{phase}", f"I{phase}2"} <= set(waveforms.inputs):
            line, neutral = (block[:, waveforms.inputs.index(f"I{phase}{end}")] for end in ("", "2"))
            if np.square(line - neutral).sum() < _STANDING**2 * np.square(line + neutral).sum():
                channel = waveforms.channels[f"I{phase}2"]
                yield (
                    f"I{phase} and I{phase}2 are nearly equal, where a healthy machine has them opposite; "
                    f'if that CT is recorded the other way round, add --map "I{phase}2=-{channel}"'
                )


def _earth_zone(waveforms: Waveforms, name: str, stage: RestrictedEarthFaultSettings) -> Iterator[str]:
    zone = zone_of(waveforms.settings.ratings, stage.winding)
    if zone.open_end:
        yield (
            f'stage "{name}": the zone of an auto-transformer takes in both ends, so earth current that passes through '
            f"looks like a fault inside; add ct{suffix(zone.open_end)} to [inputs]"
        )
    neutral = f"IN{suffix(zone.neutral)}"
    phases = [f"I{phase}{suffix(end)}" for end in zone.ends for phase in "ABC"]
    if (time := _first_equal(waveforms, neutral, phases, (stage.pickup or 0.0) / 2)) is not None:
        channel = waveforms.channels[neutral]
        reverse = channel[1:] if channel.startswith("-") else f"-{channel}"
        yield (
            f'stage "{name}": at {time:.3f} s {neutral} equals the sum of the phases, where current that passes through '
            f'has them opposite; unless the fault was in the zone, the neutral CT is reversed: --map "{neutral}={reverse}"'
        )


def _first_equal(waveforms: Waveforms, neutral: str, phases: list[str], least: float) -> float | None:
    """The first half cycle in which `neutral` is above `least` and equals the sum of `phases`.

    Half a cycle is short enough to end before a CT saturates, and long enough to tell two angles apart.
    """
    rows = math.ceil(waveforms.sample_rate / waveforms.settings.frequency / 2)
    columns, stride = [waveforms.inputs.index(name) for name in phases], rows * (_ROWS_SEARCHED // rows + 1)
    for start in range(0, waveforms.samples, stride):
        block = waveforms.block(start, start + stride)
        halves = block[: len(block) // rows * rows].reshape(-1, rows, block.shape[1])
        own = halves[:, :, waveforms.inputs.index(neutral)]
        size, difference = (
            np.square(wave).mean(axis=1) for wave in (own, own - halves[:, :, columns].sum(axis=2))
        )
        if len(found := np.flatnonzero((size > least**2) & (difference < _EQUAL**2 * size))):
            return (start + int(found[0]) * rows) / waveforms.sample_rate
    return None


def _first_cycle(waveforms: Waveforms, transformer: Transformer) -> Phasors:
    """The phase currents in per unit: [winding, phase]."""
    per_cycle = waveforms.sample_rate / waveforms.settings.frequency
    block = waveforms.block(0, round(per_cycle))
    phasors = math.sqrt(2) / len(block) * np.exp(-2j * np.pi * np.arange(len(block)) / per_cycle) @ block
    measured = dict(zip(waveforms.inputs, phasors, strict=True))
    windings = []
    for winding in range(1, len(transformer.voltages) + 1):
        a, c = measured[f"IA{suffix(winding)}"], measured[f"IC{suffix(winding)}"]
        b = measured.get(f"IB{suffix(winding)}", -a - c)
        windings.append(np.array([a, b, c]) / transformer.rated_current(winding))
    return np.array(windings)


def _standing_differential(currents: Phasors, transformer: Transformer) -> Iterator[str]:
    clocks = [winding.clock for winding in transformer.windings]

    def differential(winding: int = 0, changed: Phasors | None = None, turn: int = 0) -> float:
        total = np.zeros(3, np.complex128)
        for n, clock in enumerate(clocks):
            own = changed if n == winding and changed is not None else currents[n]
            total += np.array(matching_matrix(clock + turn * (n == winding))) @ own
        return float(np.abs(total).max())

    loads = np.sort(np.abs(currents).max(axis=1))
    if loads[-2] < _LEAST_LOAD or loads[-1] > 2.5 or differential() < _STANDING * loads[-1]:
        return
    cures: list[tuple[float, str]] = []
    for n, own in enumerate(currents):
        names = [f"I{phase}{suffix(n + 1)}" for phase in "ABC"]
        for phase, name in enumerate(names):
            flipped = own * np.where(np.arange(3) == phase, -1, 1)
            cures.append(
                (differential(n, flipped), f'the CT of {name} is reversed (map it with a leading "-")')
            )
        for first, second in combinations(range(3), 2):
            order = [second if phase == first else first if phase == second else phase for phase in range(3)]
            # Under balanced load, a swap on either side looks the same; blame the one that turns backwards.
            backwards = (own[1] * own[0].conjugate()).imag > 0
            cures.append(
                (
                    differential(n, own[order]) - 1e-3 * backwards,
                    f"{names[first]} and {names[second]} are swapped",
                )
            )
        for turn in range(1, 12) if n else ():
            cure = f"the clock number of winding {n + 1} is {(clocks[n] + turn) % 12}, not {clocks[n]}"
            reversed_set = f"all three CTs of winding {n + 1} are reversed, or " if turn == 6 else ""
            cures.append((differential(n, turn=turn), reversed_set + cure))
    left, cure = min(cures)
    cause = (
        f"most likely, {cure}" if left < _STANDING * loads[-1] else "check the CT ratios, ratings and mapping"
    )
    yield f"standing differential current of {differential():.2f} pu at {loads[-1]:.2f} pu of load: {cause}"
