"""Commissioning tests of what holds 87T: the 2nd and 5th harmonics in each mode, and the shape of the wave."""

import math
from collections.abc import Iterator

from firmware_models.elements.differential.security.harmonics import OVER_EXCITATION_LIMIT
from firmware_models.elements.differential.transformer import TransformerDifferentialSettings
from testbench.commissioning.drafting import from_cold, step
from testbench.commissioning.functions.differential.biased import LOOK, Zone
from testbench.commissioning.values import Draft, per_unit, percent
from testbench.kinds.differential import balanced

_LEAST_FAULT = 0.6  # pu: a held Id that is near the standing current is released only as a clean sine
_UNTIL_DISARMED = 1.2  # seconds: with no 2nd harmonic, the external-fault detector begins armed
_SEEMS_TO_REST = (0.46, 0.62)  # a sine with this much 2nd harmonic is held by its shape, whatever the setting
_POOLED = math.sqrt(0.5)
_NAMES = {2: "second_harmonic", 5: "fifth_harmonic"}


def tests(zone: Zone, stage: TransformerDifferentialSettings, base: float) -> Iterator[Draft]:
    subject, alone = zone.subject, zone.differential_at(1)
    fault = min(
        max(3 * alone, _LEAST_FAULT), 0.6 * (stage.high_set or math.inf) / base, 0.9 * OVER_EXCITATION_LIMIT
    )
    multiple = zone.multiple(fault, 0)
    if multiple < 1.1:
        return
    for order, key in _NAMES.items():
        limit, mode = getattr(stage, key), getattr(stage, f"{key}_mode")
        if limit is None:
            wave = zone.table(zone.three_phase(fault), zone.three_phase(0.3j * fault, order=order))
            if not (order == 5 and stage.gap_detection and stage.second_harmonic is None):
                is_armed = stage.external_fault_detector and stage.second_harmonic is None
                states = [*[(_UNTIL_DISARMED, subject.healthy)] * is_armed, (LOOK, wave)]
                yield subject.steps(
                    f"harmonic {order} is off", key, from_cold(states, "30 % of it", pickup="seen")
                )
            continue
        share = limit * (1 - 1 / multiple if mode == "restraint" else 1)
        is_near_pickup = fault < 1.8 * (stage.pickup or 0) / base
        if stage.gap_detection and (
            is_near_pickup or (order == 2 and _SEEMS_TO_REST[0] < share < _SEEMS_TO_REST[1])
        ):
            continue
        fields = {
            "order": order,
            "differential": per_unit(fault),
            "threshold": percent(share),
            "tolerance": "2 %",
        }
        yield subject.test(f"harmonic {order}", "harmonic", key, base=subject.healthy, **fields)
        # The check of the wave's shape pools the 5th harmonic, though the mode is to restrain each phase.
        pooled_limit = limit if order == 5 and stage.gap_detection and mode == "restraint" else math.inf
        if steps := list(_across_phases(zone, order, fault, share, mode, pooled_limit)):
            yield subject.steps(f"harmonic {order} across the phases", f"{key}_mode", steps)
    yield from _shape(zone, stage, min(fault, 3 * alone))


def _holds(name: str, wave: Draft, is_held: bool) -> Draft:
    return step(name, wave, LOOK, cold=True, pickup="never" if is_held else "seen")


def _across_phases(
    zone: Zone, order: int, fault: float, share: float, mode: str, pooled_limit: float
) -> Iterator[Draft]:
    """Phase A has a harmonic, and the others half as much. Pooled, that counts as 0.71 times A's."""
    more = 1.7 if math.isclose(1.6 * _POOLED * share, pooled_limit, rel_tol=0.03) else 1.6
    for in_a, holding_modes in ((1.15, ("cross-blocking",)), (more, ("cross-blocking", "pooled"))):
        is_held = mode in holding_modes or in_a * _POOLED * share > pooled_limit
        content = 1j * in_a * share * fault
        wave = zone.table(
            zone.three_phase(fault), zone.phasors([content, -content / 2, -content / 2], [0j] * 3, order)
        )
        yield _holds(f"{100 * in_a:.0f} % of the threshold in A, half in B and C", wave, is_held)


def _shape(zone: Zone, stage: TransformerDifferentialSettings, fault: float) -> Iterator[Draft]:
    """A wave that no harmonic setting holds, but its shape does."""
    fundamental, ratings = zone.three_phase(fault), zone.subject.ratings
    if stage.fifth_harmonic:
        third = zone.phasors(balanced(ratings, 0.7 * stage.fifth_harmonic * fault), [0j] * 3, 3)
        steps = [
            _holds(
                "over-excitation with no 5th harmonic", zone.table(fundamental, third), stage.gap_detection
            )
        ]
        yield zone.subject.steps("shape of the wave", "gap_detection", steps)
    elif (stage.second_harmonic or math.inf) > 0.45 and ratings.relay.samples_per_cycle >= 32:
        # The first terms of a half-wave rectified sine, between two phases. Its DC is no RMS value.
        terms = {0: 0.9, 1: 1.0, 2: 0.42, 4: -0.085}
        wave = zone.table(*(zone.phasors([x * fault, -x * fault, 0j], [0j] * 3, n) for n, x in terms.items()))
        states = [(_UNTIL_DISARMED, zone.subject.healthy), (LOOK, wave)]
        steps = from_cold(states, "one-sided, with a gap", pickup="never" if stage.gap_detection else "seen")
        yield zone.subject.steps("shape of the wave", "gap_detection", steps)
