"""One random event of a campaign: its plant, its true currents, and the record that the relay gets."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from firmware_models.elements.bases import transformer_of
from firmware_models.kernels.arrays import Floats
from firmware_models.settings.ratings import Ratings
from relaysim.records.record import Record
from testbench.campaign.events import KINDS, EventDraw
from testbench.campaign.site import Site, draw_cts, draw_plant
from testbench.plant import instruments
from testbench.plant.current_transformer import CurrentTransformer
from testbench.plant.transformer import Event, TransformerCase
from testbench.plant.transformer.substation import FAULT_CURRENT

TIME_ALLOWED = 0.5
"""The record ends this many seconds after its last event begins."""
_SAMPLES_PER_CYCLE = 80
_FLOWING = 0.01  # of a fault current's peak


@dataclass(frozen=True)
class Trial:
    kind: str
    ratings: Ratings
    case: TransformerCase
    cts: Mapping[str, CurrentTransformer]
    record: Record
    true_values: Mapping[str, Floats]
    """Before the CTs, at `step` seconds."""
    step: float
    steady: Mapping[str, complex]
    """With an internal fault: the true phasors in amperes, once offsets and inrush have died."""
    fault_saturates_core: bool

    @property
    def block(self) -> Floats:
        """The record as `Relay.feed` takes it."""
        return np.column_stack([channel.raw for channel in self.record.analog])

    @property
    def frequency(self) -> float:
        return self.case.plant.frequency or self.ratings.relay.frequency

    @property
    def internal_fault(self) -> Event | None:
        return next((event for event in self.case.event if event.is_internal), None)

    @property
    def inception(self) -> float:
        """When the last event begins. A fault that is switched on begins with the pole that first feeds it."""
        start, current = self.case.event[-1].start, self.true_values[FAULT_CURRENT]
        flowing = self.step * float(np.argmax(current > _FLOWING * current.max()))
        return max([start, *(moment for moment in self.case.event[0].closings if moment <= flowing)])


def draw_trial(ratings: Ratings, site: Site, seed: int, number: int) -> Trial:
    """Event `number` of a campaign depends on nothing but these arguments."""
    random, nominal = np.random.default_rng([seed, number]), ratings.relay.frequency
    kind = str(random.choice(list(KINDS), p=list(KINDS.values())))
    events = EventDraw(transformer_of(ratings), random).of_kind(kind)
    plant = draw_plant(ratings, site, events[0].from_winding, random)
    if kind == "over-excitation":  # what was drawn is the flux
        events = [
            events[0].model_copy(update={"voltage": events[0].voltage * (plant.frequency or 0) / nominal})
        ]
    case = TransformerCase.model_construct(plant=plant, event=tuple(events), angle=random.uniform(0, 360))
    rate = _SAMPLES_PER_CYCLE * nominal
    every = instruments.oversampling(rate, nominal)
    substation, step = case.substation(ratings), 1 / (rate * every)
    true_values = substation.waveforms(step, round((events[-1].start + TIME_ALLOWED) * rate) * every)
    steady, saturates = substation.steady_currents() if events[-1].is_internal else ({}, False)
    cts = draw_cts(ratings, site, plant, random)
    record = instruments.record_of(true_values, ratings, cts, rate, every)
    noise = random.uniform(0, site.noise)
    analog = [
        replace(channel, raw=channel.raw + random.normal(0, noise * ratio.primary, record.samples))
        for channel, ratio in zip(record.analog, ratings.inputs.analog().values(), strict=True)
    ]
    record = replace(record, analog=analog, name=f"event-{number}", station=kind)
    return Trial(kind, ratings, case, cts, record, true_values, step, steady, saturates)
