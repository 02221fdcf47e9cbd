"""A trial in words, with enough to explain a wrong decision."""

import numpy as np

from firmware_models.elements.bases import transformer_of
from firmware_models.settings.ratings import Transformer
from testbench.campaign.trial import Trial
from testbench.plant.transformer import Event, TransformerPlant
from testbench.plant.transformer.unit import auto_pair

_SATURATED = 0.1  # a CT's error, as a share of the peak of its true current or of its rating


def describe(trial: Trial) -> str:
    plate = transformer_of(trial.ratings)
    parts = [", then ".join(_event(event, plate) for event in trial.case.event)]
    parts += ["the fault saturates the core"] * trial.fault_saturates_core
    parts.append(", ".join(_features(trial.case.plant, trial.case.event[0], trial.frequency)))
    if saturated := _saturated_cts(trial):
        parts.append(f"saturated CTs: {' '.join(saturated)}")
    return f"{trial.kind} ({'; '.join(parts)})"


def _percent(share: float) -> str:
    return f"{100 * share:.3g} %"


def _event(event: Event, plate: Transformer) -> str:
    when = f"at {1000 * event.start:.0f} ms"
    if event.type == "over-excitation":
        return f"{_percent(event.voltage)} voltage {when}"
    if not event.is_fault:
        text = f"closing on winding {event.from_winding} {when}" + " with load" * event.loaded
        text += f", remanence {_percent(max(map(abs, event.remanence)))}"
        scatter = max(event.pole_delays)
        return text + f", poles {1000 * scatter:.1f} ms apart" * bool(scatter)
    text = f"{event.type} {event.phases} on winding {event.winding}"
    if event.in_winding:
        names = dict(zip(auto_pair(plate), ("the series winding", "the common winding"), strict=False))
        coil = names.get(event.winding, f"winding {event.winding}")
        half = f"the {event.zigzag_half} half of " * (event.zigzag_half != "both")
        place = f"{'at' if event.to_earth else 'across'} {_percent(event.fraction)} of {half}{coil}"
        text = f"{event.type} {event.phases[0]} {place}"
    text += f" through {event.resistance:.3g} ohm" * bool(event.resistance) + f" {when}"
    return text if event.cleared_after is None else f"{text} for {1000 * event.cleared_after:.0f} ms"


def _source(winding: int, impedance: float, zero_sequence: float | None, resistor: float) -> str:
    earthing = f"Z0/Z1 {zero_sequence:.2g}" if zero_sequence else "no earth"
    return f"source {winding} of {_percent(impedance)} with {earthing}" + f" and {resistor:.3g} ohm" * bool(
        resistor
    )


def _features(plant: TransformerPlant, first: Event, frequency: float) -> list[str]:
    """Only what is connected in this event."""
    switched = first.type == "energisation"
    fed, connected = (first.from_winding,) if switched else (1, 2), first.loaded or not switched
    features = [
        f"{plant.core}" + " with a buried delta" * plant.buried_delta,
        f"Z {_percent(plant.impedance)}, X/R {plant.x_over_r:.0f}, tap {round(100 * plant.tap):+} %",
        f"{frequency:.1f} Hz, voltage {_percent(plant.voltage)}, load {100 * plant.load * connected:.0f} %",
    ]
    if 1 in fed:
        features.append(
            _source(1, plant.source_impedance, plant.source_zero_sequence, plant.source_earthing_resistance)
        )
    if 2 in fed and (second := plant.second_source_impedance):
        features.append(
            _source(2, second, plant.second_source_zero_sequence, plant.second_source_earthing_resistance)
        )
    charging = plant.charging if connected or 2 in fed else 0
    shares = {"earthing transformer": plant.earthing_transformer, "charging": charging}
    ohms = {"neutral resistor": plant.earthing_resistance, "neutral reactor": plant.earthing_reactance}
    features += [f"{name} {_percent(value)}" for name, value in shares.items() if value]
    return features + [f"{name} {value:.3g} ohm" for name, value in ohms.items() if value]


def _saturated_cts(trial: Trial) -> list[str]:
    saturated, ratios = [], trial.ratings.inputs.analog()
    for channel in trial.record.analog:
        if channel.name in trial.cts and (true := trial.true_values.get(channel.name)) is not None:
            true = true[:: len(true) // len(channel.raw)]
            scale = max(np.abs(true).max(), ratios[channel.name].primary)
            saturated += [channel.name] * bool(np.abs(channel.raw - true).max() > _SATURATED * scale)
    return saturated
