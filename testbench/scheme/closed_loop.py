"""Runs a scheme's relays together: trips open breakers, and blocking signals travel to the next relay upstream."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from relaysim.injection.generator import Generator, State, with_wired_voltages
from relaysim.relay import Relay, firmware_of
from testbench.scheme.description import Link, Scheme
from testbench.scheme.network import LOAD_TURN, Fault, Solution, solve

MOTOR_FEEDBACK = 0.1
"""Seconds for which motors feed a fault."""
QUIET = 0.3
"""Seconds with nothing picked up, after which nothing more will happen."""
_SAMPLES_PER_CYCLE = 32
_BLOCK = 8  # a quarter cycle, which is also the delay of a blocking signal
_PRE_FAULT_CYCLES = 6
_START_TURN = complex(0.2, -math.sqrt(1 - 0.2**2))  # the power factor of a motor at standstill


@dataclass(frozen=True)
class Trip:
    breaker: str
    stage: str
    time: float
    """From the fault's inception."""
    opened_at: float | None
    """None if the breaker failed."""


class Start(NamedTuple):
    """A current that a bus draws for a time. Before it, the `running` current of that plant is off."""

    bus: str
    current: float
    seconds: float
    running: float = 0.0


@dataclass
class Run:
    stage_trips: list[Trip] = field(default_factory=list)
    """Of every stage, in order."""
    holds: dict[tuple[str, str, str], list[float]] = field(default_factory=dict)
    """For a sending breaker, a receiving one and its stage: the moments at which the signal held that stage."""
    step: float = 0.0
    """The time from one such moment to the next."""

    @property
    def trips(self) -> list[Trip]:
        """The first of each relay, in order."""
        first: dict[str, Trip] = {}
        for trip in self.stage_trips:
            first.setdefault(trip.breaker, trip)
        return list(first.values())

    def was_held(self, trip: Trip, sender: str, at: float) -> bool:
        moments = self.holds.get((sender, trip.breaker, trip.stage), ())
        return trip.time > at and any(moment <= at < moment + self.step for moment in moments)


class _Bay:
    def __init__(self, scheme: Scheme, link: Link, healthy: Solution) -> None:
        self.link, self.settings = link, scheme.relays[link.name]
        self.relay = Relay(self.settings, _SAMPLES_PER_CYCLE * self.settings.frequency)
        self.firmware = firmware_of(self.relay)
        self.generator = Generator(
            self.relay.inputs, self.relay.sample_rate, self.state(healthy, offset=False)
        )
        self.supplied_through = {other.name for other in scheme.upstream(link.end)}
        self.above = next((other.name for other in scheme.protectors(link.start)), None)
        self.relay.feed(self.generator.read(_PRE_FAULT_CYCLES * _SAMPLES_PER_CYCLE))

    def state(self, solution: Solution, offset: bool) -> State:
        currents, voltages = solution.currents[self.link.name], solution.voltages[self.link.start]
        letters = self.settings.ratings.relay.rotation
        phasors = {
            (f"{kind}{p}", 1): complex(x)
            for kind, three in (("I", currents), ("V", voltages))
            for p, x in zip(letters, three, strict=True)
        }
        phasors["IN", 1] = complex(currents.sum())
        wired = with_wired_voltages(phasors, self.settings.ratings)
        return State(math.inf, wired, self.settings.frequency, x_over_r=solution.x_over_r if offset else None)

    @property
    def sends_block(self) -> bool:
        stages = self.firmware.stages.values()
        return any(stage.outputs.pickup for stage in stages if stage.settings.function == "68")

    @property
    def is_timing(self) -> bool:
        return any(stage.outputs.pickup for stage in self.firmware.stages.values())

    def held_by(self, signal: str) -> list[str]:
        stages = self.firmware.stages.items()
        return [
            name for name, stage in stages if stage.outputs.blocked and signal in stage.settings.blocked_by
        ]


def _bays(scheme: Scheme, extra: dict[str, complex]) -> list[_Bay]:
    healthy = solve(scheme, None, (), False, extra)
    return [_Bay(scheme, link, healthy) for link in scheme.description.breaker if link.name in scheme.relays]


def acting_on_load(scheme: Scheme) -> Iterator[tuple[str, str]]:
    """The breaker and the stage, for each tripping stage that has tripped or is picked up with no fault."""
    for bay in _bays(scheme, {}):
        bay.relay.feed(bay.generator.read(round(QUIET * bay.relay.sample_rate)))
        for name, stage in bay.firmware.stages.items():
            if stage.settings.action == "trip" and (stage.outputs.pickup or "trip" in stage.first):
                yield bay.link.name, name


def run_event(
    scheme: Scheme,
    event: Fault | Start,
    longest: float,
    failing: Collection[str] = (),
    to_the_end: bool = False,
) -> Run:
    """What the relays do within `longest` of a fault or a start. The breakers in `failing` do not open.

    The run stops once all is quiet, unless it is to go on `to_the_end`.
    """
    description, signal = scheme.description, scheme.description.blocking_input
    fault, start = (event, Start("", 0, 0)) if isinstance(event, Fault) else (None, event)
    stopped = {start.bus: -start.running * LOAD_TURN} if start.bus else {}
    bays = _bays(scheme, stopped)
    path = {link.name for link in scheme.upstream(fault.bus)} if fault else set()
    rate, inception = bays[0].relay.sample_rate, bays[0].relay.time
    run, first = Run(step=_BLOCK / rate), dict[str, Trip]()
    situation, busy_until = None, start.seconds + QUIET
    for row in range(0, math.ceil(longest * rate), _BLOCK):
        time = row / rate
        opened = {
            name for name, trip in first.items() if trip.opened_at is not None and trip.opened_at <= time
        }
        if situation != (now := (opened, time < MOTOR_FEEDBACK, time < start.seconds)):
            extra = {bus: off + start.current * _START_TURN for bus, off in stopped.items() if now[2]}
            solution, situation = solve(scheme, fault, opened, time < MOTOR_FEEDBACK, extra), now
            for bay in bays:
                # The fault current keeps its offset: cut short, that would be a step, on which a high-set overreaches.
                feeds_fault = bay.link.name in path and not opened & path
                bay.generator.start(bay.state(solution, offset=row == 0 or feeds_fault))
        senders = [bay for bay in bays if bay.sends_block and description.logic_selectivity]
        for bay in bays:
            name = bay.link.name
            received = [sender.link.name for sender in senders if sender.above == name]
            bay.firmware.set_input(signal, bool(received))
            for seen in bay.relay.feed(bay.generator.read(_BLOCK)):
                if seen.event == "trip":
                    at = seen.time - inception
                    opens = None if name in failing else at + bay.settings.breaker.opening_time
                    run.stage_trips.append(Trip(name, seen.stage, at, opens))
                    if first.setdefault(name, run.stage_trips[-1]) is run.stage_trips[-1]:
                        busy_until = max(busy_until, (opens or at) + QUIET)
            for sender in received:
                for stage in bay.held_by(signal):
                    run.holds.setdefault((sender, name, stage), []).append(time)
            # What a relay makes of a dead bus no longer matters, nor what it does after its own trip.
            if name not in first and not opened & bay.supplied_through and (received or bay.is_timing):
                busy_until = max(busy_until, time + QUIET)
        if time > busy_until and not to_the_end:
            break
    run.stage_trips.sort(key=lambda trip: trip.time)
    return run
