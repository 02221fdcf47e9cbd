"""Results and settings in words, for the terminal and the reports alike."""

from collections.abc import Iterator
from typing import Any, get_args

from firmware_models.settings.fields import Quantity, Table
from firmware_models.settings.ratings import Ratings
from firmware_models.settings.units import Kind, Ratio, show
from firmware_models.stage import StageSettings
from firmware_models.timing.timer import LARGEST_MULTIPLE
from firmware_models.trip_logic import Event
from relaysim.diagnosis.fault import Fault
from relaysim.replays.findings import Findings


def seconds(time: float | None) -> str:
    if time is None:
        return "-"
    return f"{time:.4f} s" if time < 3600 else f"{time / 3600:.3f} h"


def restraint(event: Event) -> str:
    """ "2nd harmonic (38 % against 15 %)"."""
    if event.value is None or event.limit is None:
        return str(event.reason)
    if "voltage" in str(event.reason) or event.reason == "dead bus":
        return f"{event.reason} ({show(event.value, Kind.VOLTAGE)} against {show(event.limit, Kind.VOLTAGE)})"
    if event.reason == "external fault":
        return f"external fault (Id {event.value * 100:.0f} % distorted, against {event.limit * 100:.0f} %)"
    return f"{event.reason} ({event.value * 100:.0f} % against {event.limit * 100:.0f} %)"


def verdict_sentence(verdict: Findings) -> str:
    if verdict.trip_time is not None:
        name = verdict.tripped_by[0]
        stage = verdict.stages[name]
        phases = f", phase{'s' * (len(stage.phases) > 1)} {stage.phases}" if stage.phases.strip("N") else ""
        return f"Trip at {seconds(verdict.trip_time)} by {name} ({stage.function}{phases})."
    notable = [
        name for name, stage in verdict.stages.items() if stage.pickup_time or verdict.restraints(name)
    ]
    if not notable:
        name = max(verdict.stages, key=lambda name: verdict.stages[name].peak_multiple)
        return f"No trip: no stage picked up; the nearest, {name}, {_action(verdict, name)}."
    return "No trip: " + "; ".join(f"{name} {outcome(verdict, name)}" for name in notable[:3]) + "."


def fault_sentence(fault: Fault | None) -> str:
    """Such as: Fault: AG, 2550 A, from 0.1000 s to 0.1800 s, at 75 km +/- 400 m, 75.0 % of the line."""
    if fault is None:
        return "No fault was found in the waveforms."
    parts = [fault.type or "of unknown type"]
    if fault.current is not None:
        size = show(float(f"{fault.current:.3g}"), Kind.CURRENT)
        parts.append(size + f" on winding {fault.winding}" * (fault.winding > 1))
    began = f"from {seconds(fault.inception)} " if fault.inception is not None else ""
    ended = "to the end of the record" if fault.cleared is None else f"to {seconds(fault.cleared)}"
    parts.append(began + ended if began else f"up {ended}")
    if fault.distance is not None and fault.spread is not None:
        distance, spread = (
            show(float(x), Kind.LENGTH) for x in (f"{fault.distance:.4g}", f"{fault.spread:.2g}")
        )
        parts.append(f"at {distance} +/- {spread}")
    if fault.line_fraction is not None:
        parts.append(f"{fault.line_fraction * 100:.1f} % of the line")
    return " ".join(
        [f"Fault: {', '.join(parts)}.", *(f"{text[0].upper()}{text[1:]}." for text in fault.remarks)]
    )


def outcome(verdict: Findings, name: str) -> str:
    """What one stage did, or how near it came."""
    details = verdict.stages[name].details
    if "peak_hot_spot" not in details:
        return _action(verdict, name)
    life = f"{details['life_used_hours']:.3g} h of life used"
    return f"{_action(verdict, name)}; hot spot up to {details['peak_hot_spot']:.1f} degC, {life}"


def _action(verdict: Findings, name: str) -> str:
    stage = verdict.stages[name]
    is_equation = stage.function == "logic"
    if stage.trip_time is not None:
        return "tripped" + (
            f", at up to {stage.peak_multiple:.2f} x pickup" * (1 < stage.peak_multiple < LARGEST_MULTIPLE)
        )
    if stage.alarm_time is not None:
        why = next((e.reason for e in verdict.events if (e.stage, e.event) == (name, "alarm")), None)
        return f"gave an alarm at {seconds(stage.alarm_time)}" + (f" ({why})" if why else "")
    if not stage.enabled:
        return "is disabled"
    held = " and ".join(restraint(event) for event in verdict.restraints(name)[:1])
    if stage.pickup_time is not None:
        size = "" if is_equation else f" ({stage.peak_multiple:.2f} x)"
        timer = f"picked up{size} and got {int(stage.progress * 100)} % of the way to a trip"
        return timer + (f", then was held by {held}" if held else "")
    if held:
        return f"was held by {held}"
    return (
        "found its equation false throughout"
        if is_equation
        else f"reached {stage.peak_multiple * 100:.0f} % of pickup"
    )


STAGE_HEADINGS = ("Stage", "ANSI", "Pickup", "Trip", "Phases", "Outcome")
COMPARISON_HEADINGS = ("Stage", "Recorded channel", "Emulated", "Recorded", "Difference", "Verdict")


def stage_rows(verdict: Findings) -> list[tuple[str, ...]]:
    return [
        (name, s.function, seconds(s.pickup_time), seconds(s.trip_time), s.phases, outcome(verdict, name))
        for name, s in verdict.stages.items()
    ]


def comparison_rows(verdict: Findings) -> list[tuple[str, ...]]:
    return [
        (
            f"{one.stage} {one.event}",
            one.channel,
            seconds(one.emulated),
            seconds(one.recorded),
            "-" if one.difference is None else f"{one.difference * 1e3:+.1f} ms",
            "agree" if one.agree else "DISAGREE",
        )
        for one in verdict.comparisons
    ]


def winding_rows(ratings: Ratings) -> Iterator[tuple[str, ...]]:
    """Each winding's number, voltage, reference current, CT and matching factor."""
    transformer = ratings.transformer
    for winding, voltage in enumerate(transformer.voltages if transformer else (), 1):
        rated, ct = ratings.bases(winding).rated_current or 1.0, ratings.inputs.phase_ct(winding)
        factor = f"{ct.primary / rated:#.3g}" if ct else ""
        yield str(winding), show(voltage, Kind.VOLTAGE), show(rated, Kind.CURRENT), str(ct or "none"), factor


def setting_rows(stage: StageSettings, ratings: Ratings) -> Iterator[tuple[str, str, str]]:
    """Each setting in force: its key, its primary value, and its secondary value if it has one."""
    bases = stage.bases(ratings, vars(stage))
    for key, field in type(stage).model_fields.items():
        value = getattr(stage, key)
        is_common_default = key in StageSettings.model_fields and value == field.default
        if value is None or value == () or key in {"function", *stage.unused_keys()} or is_common_default:
            continue
        kind = _kind_of([*field.metadata, field.annotation])
        secondary = ""
        if kind is Kind.CURRENT and bases.ct:
            secondary = f"{value / bases.ct.turns:.4g} A sec, {value / bases.ct.primary:.4g} In"
            if bases.percent_of == "pu" and bases.rated_current:
                secondary += f", {value / bases.rated_current:.4g} pu"
        elif kind is Kind.VOLTAGE and bases.vt:
            secondary = f"{value / bases.vt.turns:.4g} V sec, {100 * value / bases.vt.primary:.4g} %"
        elif kind is Kind.IMPEDANCE and bases.ct and bases.vt:
            secondary = f"{value * bases.ct.turns / bases.vt.turns:.4g} ohm sec"
            if bases.line_impedance:
                secondary += f", {100 * value / bases.line_impedance:.4g} %"
        yield key, value_in_words(stage, key), secondary


def value_in_words(table: Table, key: str) -> str:
    """The primary value of a key that is set."""
    field, value = type(table).model_fields[key], getattr(table, key)
    kind = _kind_of([*field.metadata, field.annotation])
    if kind is None:
        return str(value) if isinstance(value, Ratio) else _plain(value)
    if isinstance(value, tuple):
        return ", ".join(
            show(x, kind) if isinstance(x, float) else f"{x[0]:g} x: {show(x[1], kind)}" for x in value
        )
    return show(value, kind).replace("VA", getattr(table, "power_unit", "VA"))


def _plain(value: object) -> str:
    if isinstance(value, tuple):
        return ", ".join(f"({_plain(part)})" if isinstance(part, tuple) else _plain(part) for part in value)
    return (
        str(value).lower()
        if isinstance(value, bool)
        else f"{value:g}"
        if isinstance(value, float)
        else str(value)
    )


def _kind_of(annotations: list[Any]) -> Kind | None:
    for annotation in annotations:
        if isinstance(annotation, Quantity):
            return annotation.kind
        if kind := _kind_of(list(get_args(annotation))):
            return kind
    return None
