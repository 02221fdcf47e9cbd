"""Runs a scheme's relays and fuses together: trips open breakers, and blocking signals travel along their wires.

Signals and breakers act at the next *tick*, a quarter cycle. Where nothing is expected, the relays run many ticks at
once; if something then happens after all, the run starts again and stops there. So the result is that of single
ticks throughout.
"""

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

from testbench.scheme.simulation.bay import SAMPLES_PER_CYCLE, Bay
from testbench.scheme.simulation.fuse_set import FuseSet
from testbench.scheme.simulation.impedances import lag
from testbench.scheme.simulation.network import LOAD_TURN, Fault, solve
from testbench.scheme.simulation.outcome import Run, Trip
from testbench.scheme.topology import Scheme, Signal

MOTOR_FEEDBACK = 0.1
"""Seconds for which motors feed a fault."""
QUIET = 0.3
"""Seconds with nothing picked up, after which nothing more will happen."""
_TICK = SAMPLES_PER_CYCLE // 4
_SETTLING = 8  # ticks after a change of the currents within which pickups are expected
_START_TURN = complex(0.2, -math.sqrt(1 - 0.2**2))  # the power factor of a motor at standstill


class Start(NamedTuple):
    """A current that a bus draws for a time. Before it, the `running` current of that plant is off."""

    bus: str
    current: float
    seconds: float
    running: float = 0.0


def acting_on_load(scheme: Scheme) -> Iterator[tuple[str, str]]:
    """The breaker and the stage, for each tripping stage that has tripped or is picked up with no fault."""
    healthy = solve(scheme, None, (), False)
    for bay in (Bay(scheme, name, healthy) for name in scheme.devices if name in scheme.relays):
        bay.feed(round(QUIET * bay.relay.sample_rate))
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
    """What the devices do within `longest` of a fault or a start. Those in `failing` do not open.

    The run stops once all is quiet, unless it is to go on `to_the_end`.
    """
    stops: set[int] = set()
    while (run := _Loop(scheme, event, failing, stops).run(longest, to_the_end)) is None:
        pass
    return run


class _Loop:
    def __init__(
        self, scheme: Scheme, event: Fault | Start, failing: Collection[str], stops: set[int]
    ) -> None:
        self._scheme, self._failing = scheme, failing
        self._stops = stops
        """The ticks that no step may pass over."""
        self._fault = event if isinstance(event, Fault) else None
        self._start = event if isinstance(event, Start) else Start("", 0, 0)
        self._stopped = {self._start.bus: -self._start.running * LOAD_TURN} if self._start.bus else {}
        healthy = solve(scheme, None, (), False, self._stopped)
        turn = lag(-scheme.clocks[self._fault.bus]) if self._fault else 1
        self._bays = {
            name: Bay(scheme, name, healthy, turn) for name in scheme.devices if name in scheme.relays
        }
        self._fuses = [FuseSet(link, name in failing) for name, link in scheme.fuses.items()]
        wired = scheme.signals if scheme.description.logic_selectivity else ()
        self._signals = [signal for signal in wired if signal.stages]
        relays = list(scheme.relays.values())
        self._rate = 4 * (relays[0].frequency if relays else 50.0)
        self._letters = relays[0].ratings.relay.rotation if relays else "ABC"
        opening = min((settings.breaker.opening_time for settings in relays), default=60.0)
        self._within_opening = max(math.floor(opening * self._rate) - 1, 1)
        self._run, self._first = Run(), dict[str, Trip]()
        self._situation: object = None
        self._live: Collection[str] = ()
        self._busy_until = self._start.seconds + QUIET
        self._feedback = MOTOR_FEEDBACK * any(motor.reactance for motor in scheme.description.motor)
        self._stops |= {self._tick_at(self._feedback), self._tick_at(self._start.seconds)}

    def run(self, longest: float, to_the_end: bool) -> Run | None:
        """None if it has to start again."""
        tick, last, fed, sent = 0, self._tick_at(longest), None, list[Signal]()
        while tick < last and (to_the_end or tick / self._rate <= self._busy_until):
            time = tick / self._rate
            self._switch(time, time)
            solution = self._run.solutions[-1][1]
            if has_changed := fed is not solution:
                for name, bay in self._bays.items():
                    # The fault current keeps its offset: cut short, that would be a step, on which a high-set overreaches.
                    bay.carry(solution, offset=tick == 0 or bool(self._fault and name in solution.carrying))
                fed = solution
                self._expect_signals(tick, _SETTLING)
            before, sent = (
                sent,
                [one for one in self._signals if self._bays[one.sender].has_picked_up(one.stages)],
            )
            if sent != before:
                self._expect_signals(tick, 1)
            stride = self._stride(has_changed or bool(sent))
            until = min(tick + stride, last, *(stop for stop in self._stops if stop > tick))
            if time + (wait := self._next_fuse_change()) <= longest:
                until = min(until, max(self._tick_at(time + wait), tick + 1))
                self._busy_until = max(self._busy_until, until / self._rate + QUIET)
            if not self._step(tick, until, sent):
                return None
            self._heat_fuses(time, until / self._rate)
            tick = until
        self._run.stage_trips += [trip for fuse in self._fuses for trip in fuse.trips(self._letters)]
        self._run.stage_trips.sort(key=lambda trip: trip.time)
        return self._run

    def _stride(self, is_busy: bool) -> int:
        """While a relay may be timing, so short that a breaker cannot be tripped and open within one step."""
        is_timing = is_busy or any(bay.is_timing for name, bay in self._bays.items() if self._matters(name))
        return self._within_opening if is_timing else max(self._within_opening, self._tick_at(QUIET))

    def _matters(self, name: str) -> bool:
        """What a relay makes of a dead bus no longer does, nor what it does after its own trip."""
        return name not in self._first and self._bays[name].link.end in self._live

    def _tick_at(self, time: float) -> int:
        return math.ceil(time * self._rate - 1e-9)

    def _expect_signals(self, tick: int, ticks: int) -> None:
        self._stops.update(range(tick, tick + ticks + 1) if self._signals else ())

    def _switch(self, time: float, tick_time: float) -> None:
        """Solve the network again if it has changed. Only fuses act between two ticks."""
        due = tick_time + 1e-9
        blown = {pole for fuse in self._fuses for pole in fuse.blown}
        opened = {
            name for name, trip in self._first.items() if trip.opened_at is not None and trip.opened_at <= due
        }
        opened |= {fuse.name for fuse in self._fuses if len(fuse.blown) == 3}
        motors_feed, starting = due < self._feedback, due < self._start.seconds
        if self._situation != (now := (opened, blown, motors_feed, starting)):
            extra = {
                bus: off + self._start.current * _START_TURN for bus, off in self._stopped.items() if starting
            }
            solution = solve(self._scheme, self._fault, opened, motors_feed, extra, blown)
            self._situation, self._live = now, self._scheme.reach(self._scheme.sources, opened)
            self._run.solutions.append((time, solution))
            for name, bay in self._bays.items():
                bay.show_position(name in opened)
            for fuse in self._fuses:
                fuse.carry(solution, time)

    def _next_fuse_change(self) -> float:
        return min((fuse.next_change() for fuse in self._fuses), default=math.inf)

    def _heat_fuses(self, since: float, until: float) -> None:
        """From one melting or clearing to the next, for a fuse can be much faster than a tick."""
        time = since
        while self._fuses and time < until:
            seconds = min(self._next_fuse_change(), until - time)
            time = until if seconds == until - time else time + seconds
            for fuse in self._fuses:
                fuse.heat(seconds, time)
            self._switch(time, since)

    def _step(self, tick: int, until: int, sent: list[Signal]) -> bool:
        """Run the relays. False if a signal changed, or a breaker was due to open, between these ticks."""
        span = (tick / self._rate, until / self._rate)
        for name, bay in self._bays.items():
            received = [signal for signal in sent if signal.receiver == name]
            for signal in self._signals:
                if signal.receiver == name:
                    bay.firmware.set_input(signal.input, any(one.input == signal.input for one in received))
            sending = {
                stage: bay.has_picked_up([stage])
                for one in self._signals
                if one.sender == name
                for stage in one.stages
            }
            for seen in bay.feed((until - tick) * _TICK):
                if seen.event == "trip":
                    self._trip(bay, seen.stage, seen.time - bay.inception)
            changes = bay.firmware.changes if until > tick + 1 else []
            if any(sending.get(one.stage, one.outputs.pickup) != one.outputs.pickup for one in changes):
                self._stops.update(range(tick, until))
                return False
            for signal in received:
                for stage in bay.held_by(signal.input):
                    since = max(
                        [span[0], *(one.time - bay.inception for one in changes if one.stage == stage)]
                    )
                    self._run.holds.setdefault((signal.sender, name, stage), []).append((since, span[1]))
            if self._matters(name) and (received or bay.is_timing):
                self._busy_until = max(self._busy_until, span[1] + QUIET)
        openings = (self._tick_at(trip.opened_at) for trip in self._first.values() if trip.opened_at)
        return not any(tick < opening < until for opening in openings)

    def _trip(self, bay: Bay, stage: str, time: float) -> None:
        name = bay.link.name
        opens = None if name in self._failing else time + bay.settings.breaker.opening_time
        self._run.stage_trips.append(trip := Trip(name, stage, time, opens))
        if self._first.setdefault(name, trip) is trip:
            self._busy_until = max(self._busy_until, (opens or time) + QUIET)
            self._stops.update([self._tick_at(opens)] if opens else [])
        for other in bay.settings.stages.values() if opens is None else ():
            if other.function == "68" and stage in other.follows():  # its signal will lapse
                self._expect_signals(self._tick_at(time + getattr(other, "hold", 0)) - 1, 2)
