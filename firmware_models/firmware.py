"""The whole chain for one relay: sampler, meter, elements, trip logic."""

import math
from collections.abc import Callable, Mapping

from firmware_models.kernels.arrays import Floats
from firmware_models.measurement.meter import Meter
from firmware_models.measurement.sampler import Sampled, Sampler
from firmware_models.measurement.signals import line_voltages
from firmware_models.running import reset, runners
from firmware_models.settings.ratings import BINARY_INPUTS, TEMPERATURE_INPUTS, Ratings
from firmware_models.stage import Element, Frame, StageSettings
from firmware_models.trip_logic import Change, Event, Stage

Groups = Mapping[str, Mapping[str, StageSettings]]
"""The stages of setting groups A and B, by name."""

_RELAY_SAMPLES_PER_PASS = 3072  # long enough to hide Python's cost, short enough to stay in the CPU's cache
_MOST_ROWS_PER_PASS = 65536


class Firmware:
    def __init__(self, ratings: Ratings, groups: Groups, sample_rate: float) -> None:
        self.ratings = ratings
        self.meter = Meter(ratings, sample_rate)
        self.sampler = Sampler(ratings, sample_rate)
        self.inputs = dict.fromkeys(BINARY_INPUTS, 0.0) | dict.fromkeys(TEMPERATURE_INPUTS, math.nan)
        self.stages: dict[str, Stage] = {}
        self.changes: list[Change] = []
        """Changes of the stages' outputs since the last `feed` began."""
        self.observers: list[Callable[[Frame], None]] = []
        """Called after the stages have run on each frame."""
        self.on_samples: Callable[[Sampled], None] | None = None
        self.group: str = ratings.relay.group
        self.samples_fed = 0
        self.has_run = False
        """Whether the first cycle has been measured, so that the stages have started."""
        relay_rate = ratings.relay.frequency * ratings.relay.samples_per_cycle
        self.rows_per_pass = min(int(_RELAY_SAMPLES_PER_PASS * sample_rate / relay_rate), _MOST_ROWS_PER_PASS)
        self._trace_count = -1
        self.load(groups)

    @property
    def time(self) -> float:
        """When the next input sample is due."""
        return self.samples_fed / self.sampler.sample_rate

    def load(self, groups: Groups) -> None:
        """Put settings in force as a whole. Stages that keep their name keep their timers and heat."""
        self._groups = groups
        self._rank = {name: rank for rank, name in enumerate(groups["A"])}
        # Both groups order their traces now, so that a change of group finds them settled.
        built: dict[int, Element] = {}
        for stages in groups.values():
            for stage in stages.values():
                if stage.enabled and id(stage) not in built:
                    built[id(stage)] = stage.build(self.meter)
        self._elements = built
        self.select_group(self.group)

    def select_group(self, group: str) -> None:
        self.group = group
        stages = {}
        for name, settings in self._groups[group].items():
            stage = self.stages.get(name)
            if stage is None or stage.settings.function != settings.function:
                stage = Stage(name, settings, None)
            element = self._elements.get(id(settings), stage.element)
            if element and stage.element is not element and type(stage.element) is type(element):
                element.resume(stage.element)
            if element and settings.enabled and not stage.settings.enabled:
                element.back_in_service()
            stage.settings, stage.element = settings, element
            stages[name] = stage
        self.stages = stages
        self._running = runners(stages)

    def set_input(self, name: str, value: float) -> None:
        self.inputs[name] = value
        if name == self.ratings.relay.group_b_input:
            self.select_group("B" if value else "A")

    def reset(self) -> None:
        reset(self.stages, self.inputs, self.time, self.changes)

    def feed(self, block: Floats) -> list[Event]:
        if self._trace_count != len(self.meter.traces):
            self._connect()
        events: list[Event] = []
        self.changes = []
        for start in range(0, len(block), self.rows_per_pass):
            self._run(self.sampler.feed(block, start, start + self.rows_per_pass), events)
        self.samples_fed += len(block)
        if events or self.changes:
            events.sort(key=lambda event: (event.time, self._rank[event.stage]))
            self.changes.sort(key=lambda change: (change.time, self._rank[change.stage]))
        return events

    def _connect(self) -> None:
        """Sample what the traces need, and the voltages for frequency tracking."""
        meter = self.meter
        tracked = line_voltages(self.ratings.inputs).inputs if self.ratings.inputs.vt else frozenset()
        self.sampler.use(sorted({*meter.inputs, *tracked}))
        self._trace_count = len(meter.traces)

    def _run(self, sampled: Sampled, events: list[Event]) -> None:
        if len(sampled.time) == 0:
            return
        if self.on_samples:
            self.on_samples(sampled)
        self.meter.update(sampled)
        timing = (sampled.time, sampled.step, sampled.frequency, sampled.frequency_rate)
        if sampled.settled is not None:
            if not sampled.settled.any():
                return
            timing = tuple(series[sampled.settled] for series in timing)  # type: ignore[assignment]
        self.has_run = True
        frame = Frame(*timing, self.inputs)
        self.run_stages(frame, events)
        for observer in self.observers:
            observer(frame)

    def run_stages(self, frame: Frame, events: list[Event]) -> None:
        for run in self._running:
            run(frame, events, self.changes)
