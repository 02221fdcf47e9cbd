"""The random events of a campaign, and what the true currents say that each stage must do."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from firmware_models.elements.bases import transformer_of
from firmware_models.kernels.arrays import Floats
from firmware_models.settings.fields import Number, Table, default
from firmware_models.settings.ratings import Ratings
from relaysim.records.record import Record
from testbench.plant import instruments
from testbench.plant.current_transformer import CtPlate, CurrentTransformer
from testbench.plant.transformer import Event, TransformerCase, TransformerPlant, share
from testbench.scenario import plate_models

KINDS = {
    "energisation": 0.16,
    "sympathetic inrush": 0.04,
    "over-excitation": 0.05,
    "external fault": 0.2,
    "cleared external fault": 0.12,
    "terminal fault": 0.15,
    "turn fault": 0.08,
    "winding earth fault": 0.07,
    "energisation onto a fault": 0.05,
    "evolving fault": 0.08,
}
"""How often each is drawn."""
_FAULTS = ("ABC", "ABC", "AB", "BC", "CA", "AG", "BG", "CG", "ABG", "BCG", "CAG")
_START, _DURATION = 0.06, 0.6
_SAMPLES_PER_CYCLE = 80


class Site(Table):
    """A campaign's --plant file. Whatever it does not fix is drawn at random."""

    plant: TransformerPlant = Field(default_factory=lambda: TransformerPlant.model_validate({}))
    """The keys of [plant] to fix. The others are drawn at random for each event, except `impedance`."""
    cts: dict[str, CtPlate] = Field(default_factory=dict)
    """The real CTs, each under the name of a set (ct2) or of one input (IA2). Each event draws 40 to 100 % of a
    CT's whole secondary loop, and its own remanence.
    """
    tap_range: Annotated[float, share("0 %", "20 %")] = default("10 %")
    """The tap is drawn within this much either side of nominal."""
    ct_remanence: Annotated[float, share("0 %", "85 %")] = default("60 %")
    """Each CT's remanence is drawn within this share of its saturation flux, of either sign."""
    ct_sizing: Annotated[Number, Field(ge=0.2, le=100)] = 2.0
    """For a CT with no plate: its saturation voltage over the voltage of the largest symmetrical through fault."""


@dataclass(frozen=True)
class Trial:
    kind: str
    case: TransformerCase
    record: Record
    true_values: Mapping[str, Floats]

    @property
    def internal_fault(self) -> Event | None:
        return next(
            (e for e in self.case.event if e.type.endswith("fault") and e.type != "external fault"), None
        )

    def describe(self) -> str:
        faults = [f"{e.phases} on winding {e.winding}" for e in self.case.event if e.type.endswith("fault")]
        return self.kind + (f" ({', then '.join(faults)})" if faults else "")

    def final_phasor(self, name: str) -> complex:
        """The true current's phasor in the last cycle."""
        cycle = self.true_values.get(name, np.zeros(1))[-instruments.STEPS_PER_CYCLE :]
        return complex(
            math.sqrt(2) * np.mean(cycle * np.exp(-2j * np.pi * np.arange(len(cycle)) / len(cycle)))
        )


def draw_trial(ratings: Ratings, site: Site, seed: int, number: int) -> Trial:
    """Event `number` of a campaign depends on nothing but these arguments."""
    random = np.random.default_rng([seed, number])
    kind = str(random.choice(list(KINDS), p=list(KINDS.values())))
    plant = _draw_plant(ratings, site, random)
    events = tuple(_draw_events(kind, ratings, random))
    case = TransformerCase.model_construct(plant=plant, event=events, angle=random.uniform(0, 360))
    rate = _SAMPLES_PER_CYCLE * ratings.relay.frequency
    every = instruments.oversampling(rate, ratings.relay.frequency)
    true_values = case.simulate(ratings, 1 / (rate * every), round(_DURATION * rate) * every)
    record = instruments.record_of(true_values, ratings, _draw_cts(ratings, site, plant, random), rate, every)
    return Trial(kind, case, replace(record, name=f"event-{number}", station=kind), true_values)


def _draw_plant(ratings: Ratings, site: Site, random: np.random.Generator) -> TransformerPlant:
    transformer = transformer_of(ratings)
    drawn = {
        "x_over_r": random.uniform(10, 50),
        "source_impedance": math.exp(random.uniform(math.log(0.02), math.log(0.15))),
        "source_x_over_r": random.uniform(5, 40),
        "second_source_impedance": random.uniform(0.1, 1.0) if random.random() < 0.25 else None,
        "load": random.uniform(0, 1),
        "tap": random.uniform(-1, 1) * site.tap_range,
        "knee": random.uniform(1.15, 1.3),
        "saturated_reactance": random.uniform(0.08, 0.3),
        "earthing_resistance": transformer.voltages[1] ** 2 / transformer.power * random.choice([0, 0, 1, 2]),
    }
    return site.plant.model_copy(
        update={k: v for k, v in drawn.items() if k not in site.plant.model_fields_set}
    )


def _draw_events(kind: str, ratings: Ratings, random: np.random.Generator) -> list[Event]:
    transformer = transformer_of(ratings)
    count = len(transformer.voltages)

    def event(type_: str, winding: int | None = None, **values: Any) -> Event:
        winding = winding or int(random.integers(1, count + 1))
        base = transformer.voltages[winding - 1] ** 2 / transformer.power
        remanence = random.uniform(0, 0.8) * np.cos(random.uniform(0, math.tau) + np.arange(3) * math.tau / 3)
        drawn = {
            "start": _START,
            "winding": winding,
            "phases": str(random.choice(_FAULTS)),
            "remanence": tuple(remanence),
            "resistance": base * random.choice([0, 0, 0.02, 0.2]) * random.random(),
        }
        return Event.model_validate({"type": type_}).model_copy(update=drawn | values)

    far_side = int(random.integers(2, count + 1))
    if kind == "over-excitation":
        return [event(kind, voltage=random.uniform(1.15, 1.45))]
    if kind.endswith("external fault"):
        cleared = random.uniform(0.06, 0.25) if kind.startswith("cleared") else None
        return [event("external fault", far_side if random.random() < 0.75 else 1, cleared_after=cleared)]
    if kind == "turn fault":
        return [event(kind, fraction=random.uniform(0.005, 0.2), resistance=0.0)]
    if kind == "winding earth fault":
        return [event(kind, fraction=random.uniform(0.03, 0.95))]
    if kind == "energisation onto a fault":
        # A fault smaller than the inrush, as through an earthing resistor, shows only when that has decayed.
        phases = str(random.choice([fault for fault in _FAULTS if len(fault.rstrip("G")) > 1]))
        return [event("energisation"), event("terminal fault", phases=phases, resistance=0.0)]
    if kind == "evolving fault":
        later = _START + random.uniform(0.02, 0.12)
        return [event("external fault", far_side), event("terminal fault", start=later, resistance=0.0)]
    return [event(kind)]


def _draw_cts(
    ratings: Ratings, site: Site, plant: TransformerPlant, random: np.random.Generator
) -> dict[str, CurrentTransformer]:
    plates, cts = plate_models(site.cts, ratings), {}
    burdens: dict[str, float] = {}
    for name, ratio in ratings.inputs.analog().items():
        if name.startswith("I"):
            through_fault = (
                ratings.bases(int(name[2:] or 1)).rated_current or ratio.primary
            ) / plant.impedance
            ct = plates.get(name) or CurrentTransformer(
                ratio.turns, site.ct_sizing * through_fault / ratio.turns, 1
            )
            lighter = burdens.setdefault(instruments.ct_key(name), random.uniform(0.4, 1.0))
            cts[name] = replace(
                ct, burden=ct.burden * lighter, remanence=random.uniform(-1, 1) * site.ct_remanence
            )
    return cts
