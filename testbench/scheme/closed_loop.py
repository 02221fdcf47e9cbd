"""Runs a scheme's relays together: trips open breakers, and blocking signals travel to the next relay upstream."""

import math
from dataclasses import dataclass

from relaysim.relay import Relay, firmware_of
from relaysim.service.injection import Generator, State, with_wired_voltages
from testbench.scheme.description import Link, Motor, Scheme
from testbench.scheme.network import Fault, Solution, solve

MOTOR_FEEDBACK = 0.1
"""Seconds for which motors feed a fault."""
_SAMPLES_PER_CYCLE = 32
_BLOCK = 8  # a quarter cycle, which is also the delay of a blocking signal
_PRE_FAULT_CYCLES = 6
_QUIET = 0.3  # seconds with nothing picked up, after which nothing more will happen
_START_TURN = complex(0.2, -math.sqrt(1 - 0.2**2))


@dataclass(frozen=True)
class Trip:
    breaker: str
    stage: str
    time: float
    """From the fault's inception."""
    opened_at: float | None
    """None if the breaker failed."""


class _Bay:
    def __init__(self, scheme: Scheme, link: Link, healthy: Solution) -> None:
        self.link, self.settings = link, scheme.relays[link.name]
        self.relay = Relay(self.settings, _SAMPLES_PER_CYCLE * self.settings.frequency)
        self.stages = firmware_of(self.relay).stages.values()
        self.generator = Generator(
            self.relay.inputs, self.relay.sample_rate, self.state(healthy, offset=False)
        )
        self.above = next((other.name for other in scheme.protectors(link.start)), None)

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
        return any(stage.outputs.pickup for stage in self.stages if stage.settings.function == "68")


def run_event(
    scheme: Scheme, fault: Fault | None, failing: str | None = None, starting: Motor | None = None
) -> list[Trip]:
    """Every trip, in order, after a fault or a motor's start. The breaker `failing` does not open."""
    description = scheme.description
    stopped = {starting.bus: -starting.current * complex(0.9, -math.sqrt(0.19))} if starting else {}
    bays = [
        _Bay(scheme, link, solve(scheme, None, (), False, stopped))
        for link in description.breaker
        if link.name in scheme.relays
    ]
    rate, inception = bays[0].relay.sample_rate, _PRE_FAULT_CYCLES * _SAMPLES_PER_CYCLE
    for bay in bays:
        bay.relay.feed(bay.generator.read(inception))
    start_current, start_time = starting.start if starting and starting.start else (0.0, 0.0)
    trips: dict[str, Trip] = {}
    situation, busy_until = None, max(_QUIET, start_time + _QUIET)
    for row in range(0, round(max(description.longest, busy_until) * rate), _BLOCK):
        time = row / rate
        opened = {
            trip.breaker for trip in trips.values() if trip.opened_at is not None and trip.opened_at <= time
        }
        if situation != (now := (opened, time < MOTOR_FEEDBACK, time < start_time)):
            extra = {
                bus: off + start_current * _START_TURN for bus, off in stopped.items() if time < start_time
            }
            solution, situation = solve(scheme, fault, opened, time < MOTOR_FEEDBACK, extra), now
            for bay in bays:
                bay.generator.start(bay.state(solution, offset=row == 0))
        blocked = {bay.above for bay in bays if bay.sends_block and description.logic_selectivity}
        for bay in bays:
            name = bay.link.name
            firmware_of(bay.relay).set_input(description.blocking_input, name in blocked)
            for event in bay.relay.feed(bay.generator.read(_BLOCK)):
                if event.event == "trip" and name not in trips:
                    at = event.time - inception / rate
                    opens = None if name == failing else at + bay.settings.breaker.opening_time
                    trips[name], busy_until = (
                        Trip(name, event.stage, at, opens),
                        max(busy_until, (opens or 0) + _QUIET),
                    )
            # What a relay does after its own trip no longer matters, nor what it makes of a dead bus.
            if (
                name not in trips
                and solution.currents[name].any()
                and any(s.outputs.pickup for s in bay.stages)
            ):
                busy_until = max(busy_until, time + _QUIET)
            busy_until = max(busy_until, time + _QUIET) if name in blocked else busy_until
        if time > busy_until:
            break
    return sorted(trips.values(), key=lambda trip: trip.time)
