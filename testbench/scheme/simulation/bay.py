"""One relay in a run, fed with the currents of its breaker and the voltages of the bus at its start."""

import math
from collections.abc import Collection

from firmware_models.settings.ratings import BREAKER_OPEN
from firmware_models.trip_logic import Event
from relaysim.injection.generator import Generator, State, with_wired_voltages
from relaysim.relay import Relay, firmware_of
from testbench.scheme.simulation.network import Solution
from testbench.scheme.topology import Scheme

SAMPLES_PER_CYCLE = 32
_PRE_FAULT_CYCLES = 6


class Bay:
    def __init__(self, scheme: Scheme, name: str, healthy: Solution, turn: complex = 1) -> None:
        """`turn` shifts every phasor, and so sets the angle at which a fault begins."""
        self.link, self.settings, self._turn = scheme.devices[name], scheme.relays[name], turn
        self.relay = Relay(self.settings, SAMPLES_PER_CYCLE * self.settings.frequency)
        self.firmware = firmware_of(self.relay)
        self._reads_position = self.settings.position_reader() is not None
        self._generator = Generator(self.relay.inputs, self.relay.sample_rate, self._state(healthy, False))
        self.feed(_PRE_FAULT_CYCLES * SAMPLES_PER_CYCLE)
        self.inception = self.relay.time

    def feed(self, samples: int) -> list[Event]:
        return self.relay.feed(self._generator.read(samples))

    def carry(self, solution: Solution, offset: bool) -> None:
        self._generator.start(self._state(solution, offset))

    def _state(self, solution: Solution, offset: bool) -> State:
        currents, voltages = solution.currents[self.link.name], solution.voltages[self.link.start]
        letters = self.settings.ratings.relay.rotation
        phasors = {
            (f"{kind}{p}", 1): complex(x) * self._turn
            for kind, three in (("I", currents), ("V", voltages))
            for p, x in zip(letters, three, strict=True)
        }
        phasors["IN", 1] = complex(currents.sum()) * self._turn
        wired = with_wired_voltages(phasors, self.settings.ratings)
        return State(math.inf, wired, self.settings.frequency, x_over_r=solution.x_over_r if offset else None)

    @property
    def is_timing(self) -> bool:
        stages = self.firmware.stages
        return self.has_picked_up(stages) or any(
            one.element.is_counting for one in stages.values() if one.element
        )

    def show_position(self, is_open: bool) -> None:
        if self._reads_position:
            self.firmware.set_input(BREAKER_OPEN, is_open)

    def has_picked_up(self, stages: Collection[str]) -> bool:
        return any(self.firmware.stages[name].outputs.pickup for name in stages)

    def held_by(self, signal: str) -> list[str]:
        stages = self.firmware.stages.items()
        return [
            name for name, stage in stages if stage.outputs.blocked and signal in stage.settings.blocked_by
        ]
