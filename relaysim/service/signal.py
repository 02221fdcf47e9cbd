"""What a relay in service is fed with: a healthy load, a record, or what is injected over Modbus."""

import cmath
import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from firmware_models.elements.differential.transformer import matching_matrix
from firmware_models.kernels.arrays import Floats
from firmware_models.settings.ratings import suffix
from relaysim.injection.generator import Generator, State, with_wired_voltages
from relaysim.settings import Settings
from relaysim.wiring.waveforms import Waveforms

PRE_FAULT_TIME = 2.0
_LOADING = 0.6
_PHASE_OVERCURRENT = ("50", "51", "51V", "67")
_LOAD_ANGLE = -math.acos(0.9)


def healthy_load(settings: Settings) -> State:
    """Rated voltage, and a balanced load that is well below every rating and overcurrent pickup."""
    ratings, stages = settings.ratings, [stage for _, stage in settings.enabled_stages()]
    bases, transformer = ratings.bases(), ratings.transformer

    def turns(winding: int) -> float:
        return (ratings.bases(winding).rated_current or 1.0) / (bases.rated_current or 1.0)

    limits = [bases.ct.primary if bases.ct else 0.0, bases.base_current or math.inf]
    for stage in stages:
        key = "pickup" if stage.function in _PHASE_OVERCURRENT else "base_current"
        limits.append((getattr(stage, key, None) or math.inf) / turns(getattr(stage, "winding", 1)))
    step = -1 if ratings.relay.rotation == "ABC" else 1
    unit = np.exp(1j * step * math.tau / 3 * np.arange(3))
    entering = _LOADING * min(limits) * cmath.rect(1, _LOAD_ANGLE) * unit
    leaving = (
        -turns(2) * np.array(matching_matrix(-transformer.windings[1].clock if transformer else 0)) @ entering
    )
    sets = {
        ("I", ""): entering,
        ("I", suffix(2)): leaving,
        ("V", ""): unit * (bases.vt.primary if bases.vt else 0) / math.sqrt(3),
    }
    phasors = {
        (f"{kind}{p}{end}", 1): complex(x)
        for (kind, end), three in sets.items()
        for p, x in zip("ABC", three, strict=True)
    }
    return State(math.inf, with_wired_voltages(phasors, ratings), settings.frequency)


def pre_fault_state(recorded: Waveforms) -> State:
    frequency = recorded.settings.frequency
    cycle = recorded.block(0, math.ceil(recorded.sample_rate / frequency))
    turn = math.tau * frequency * np.arange(len(cycle)) / recorded.sample_rate
    cosine, sine, _ = np.linalg.lstsq(
        np.column_stack((np.cos(turn), np.sin(turn), turn**0)), cycle, rcond=None
    )[0]
    phasors = {
        (name, 1): complex(x)
        for name, x in zip(recorded.inputs, (cosine - 1j * sine) / math.sqrt(2), strict=True)
    }
    return State(math.inf, phasors, frequency)


class Signal:
    """A standing state, which a record or a timed sequence interrupts."""

    def __init__(
        self, settings: Settings, sample_rate: float, recorded: Waveforms | None = None, loop: bool = False
    ) -> None:
        self._inputs, self._rate = tuple(settings.ratings.inputs.analog()), sample_rate
        self._idle = self._standing = pre_fault_state(recorded) if recorded else healthy_load(settings)
        self._generator = Generator(self._inputs, sample_rate, self._idle)
        self._sequence: deque[State] = deque()
        self.in_sequence = False
        self._recorded, self._loop = recorded, loop
        self._row = -round(PRE_FAULT_TIME * sample_rate)
        self._recorded_inputs = recorded.input_changes() if recorded else []
        self._next_change = 0
        self._pending_inputs: dict[str, float] = {}

    @property
    def injecting(self) -> bool:
        return self.in_sequence or self._standing is not self._idle

    def hold(self, state: State | None) -> None:
        """Inject `state` until further notice; None goes back to the load. Either ends a sequence or a record."""
        self._standing = replace(state, duration=state.duration or math.inf) if state else self._idle
        self._recorded, self.in_sequence = None, False
        self._start(self._standing)

    def run(self, states: Sequence[State], from_zero_phase: bool = False) -> None:
        self._sequence, self._recorded, self.in_sequence = deque(states[1:]), None, True
        if from_zero_phase:
            self._generator = Generator(self._inputs, self._rate, states[0])
        self._start(states[0])

    def read(self, most: int) -> tuple[Floats, Mapping[str, float]]:
        """Up to `most` samples, and the slow inputs that change at the first of them."""
        while self.in_sequence and self._generator.remaining <= 0:
            self.in_sequence = bool(self._sequence)
            self._start(self._sequence.popleft() if self._sequence else self._standing)
        if self._recorded:
            block = self._read_record(self._recorded, most)
        else:
            block = self._generator.read(min(most, self._generator.remaining) if self.in_sequence else most)
        inputs, self._pending_inputs = self._pending_inputs, {}
        return block, inputs

    def _start(self, state: State) -> None:
        self._generator.start(state)
        self._pending_inputs |= state.inputs

    def _read_record(self, recorded: Waveforms, most: int) -> Floats:
        """The generator runs on beneath the record, so that the load returns without a jump in phase."""
        row, changes = self._row, self._recorded_inputs
        while self._next_change < len(changes) and changes[self._next_change][0] <= max(row, 0):
            _, name, value = changes[self._next_change]
            self._pending_inputs[name] = value
            self._next_change += 1
        until = changes[self._next_change][0] if self._next_change < len(changes) else recorded.samples
        block = self._generator.read(min(most, -row if row < 0 else min(until, recorded.samples) - row))
        self._row += len(block)
        if self._row >= recorded.samples:
            per_cycle = self._rate / recorded.settings.frequency
            self._row = -round(PRE_FAULT_TIME * self._rate + -recorded.samples % per_cycle)
            self._recorded, self._next_change = recorded if self._loop else None, 0
        return block if row < 0 else recorded.block(row, row + len(block))
