"""The loop that serves a line, in simulated time, on a machine that holds it up."""

import bisect
import math
from types import SimpleNamespace

import pytest

from relaysim.modbus import rtu
from relaysim.modbus.echo import Medium
from relaysim.modbus.rtu import RtuSession
from relaysim.server import line as line_loop
from tests.relaysim.modbus.frames import CLOSE, POLL, REPLY, frame, read, words_reply, write_word

BROADCAST = write_word(0, 0x0C00, 9)


class Machine:
    """The clock, the port, the lock and the relay. It loses `stall` seconds at its step number `stalls_at`."""

    devices = (1,)

    def __init__(self, arrivals, stalls_at=None, stall=0.0, echo_after=None, locked_until=0.0):
        self.arrivals, self.stalls_at, self.stall = list(arrivals), stalls_at, stall
        self.echo_after, self.locked_until = echo_after, locked_until
        self.now, self.steps, self.openings, self.asked, self.sent = 0.0, 0, 0, [], b""

    def serve(self):
        end = self.arrivals[-1][0] + self.stall + 0.2
        stopping = SimpleNamespace(is_set=lambda: self.now > end)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(line_loop, "time", self)
            line_loop.serve_line(self, RtuSession(self, Medium.TERMINAL), self, stopping)
        return self

    def step(self):
        self.steps += 1
        self.now += self.stall if self.steps == self.stalls_at else 1e-5

    def monotonic(self):
        self.step()
        return self.now

    def read(self, wait):
        arrives_at = self.arrivals[0][0] if self.arrivals else math.inf
        self.now = max(self.now, min(arrives_at, self.now + min(wait, 0.05)))
        self.step()
        data = b""
        while self.arrivals and self.arrivals[0][0] <= self.now:
            burst = self.arrivals.pop(0)[1]
            self.openings += burst is None  # the master has closed the port
            data += burst or b""
        return data

    def write(self, data):
        self.step()
        self.sent += data
        if self.echo_after:
            bisect.insort(self.arrivals, (self.now + self.echo_after, data))

    def acquire(self, timeout):
        self.now = max(self.now, min(self.locked_until, self.now + timeout))
        return self.now >= self.locked_until

    def answer(self, unit, pdu):
        self.step()
        self.asked.append(frame(bytes([unit]) + pdu))
        return unit and (REPLY[1:-2] if pdu[0] == 3 else pdu)

    def nothing(self, *_):
        pass

    __enter__ = __exit__ = release = close = count_error = count_message = nothing


def held_up_at_each_step(arrivals, stall, **options):
    steps = Machine(arrivals, **options).serve().steps
    return [Machine(arrivals, step, stall, **options).serve() for step in range(1, steps + 1)]


@pytest.mark.parametrize("stall", [0.06, 0.3, 1.5])
@pytest.mark.parametrize("hidden", [CLOSE, BROADCAST, POLL])
@pytest.mark.parametrize("count", [b"\x0c", b"\x02"], ids=["sound", "damaged"])
def test_a_stall_is_not_taken_for_a_pause_in_another_units_frame(stall, hidden, count):
    head, _, tail = words_reply(2, b"ab" + hidden + b"cd").partition(hidden)
    bursts = (read(2, 0, 6), head[:2] + count + head[3:], hidden, tail)
    for machine in held_up_at_each_step([(0.01 + 0.016 * n, one) for n, one in enumerate(bursts)], stall):
        assert (machine.asked, machine.sent) == ([], b"")


@pytest.mark.parametrize("stall", [0.03, 0.3, 1.5])
@pytest.mark.parametrize("first", [[], [POLL], [POLL, write_word(1, 0x0C00, 7)]])
def test_a_stall_does_not_make_an_order_of_the_echo(stall, first):
    arrivals = [(0.01 + 0.1 * n, request) for n, request in enumerate((*first, CLOSE))]
    for machine in held_up_at_each_step(arrivals, stall, echo_after=0.004):
        assert machine.asked.count(CLOSE) == machine.sent.count(CLOSE) == 1
        assert len(set(machine.asked)) == len(machine.asked)


def test_an_order_that_is_given_up_while_the_relay_is_busy_is_not_carried_out():
    machine = Machine([(0.01, CLOSE), (0.41, read(2, 0)), (0.6, POLL)], locked_until=0.5).serve()
    assert (machine.asked, machine.sent) == ([POLL], REPLY)


def test_an_order_and_its_retry_that_both_wait_are_carried_out_once():
    machine = Machine([(0.01, CLOSE), (0.41, CLOSE)], locked_until=0.5).serve()
    assert (machine.asked, machine.sent) == ([CLOSE], CLOSE)


def test_an_order_is_carried_out_though_its_master_closes_the_port_at_once():
    assert Machine([(0.01, CLOSE), (0.0105, None)]).serve().asked == [CLOSE]


@pytest.mark.parametrize("hidden", [CLOSE, BROADCAST])
def test_nor_is_a_stall_a_pause_on_a_socket(monkeypatch, hidden):
    machine = Machine([])
    monkeypatch.setattr(rtu, "time", machine)
    session = RtuSession(machine)
    for burst in words_reply(2, b"ab" + hidden + b"cd").partition(hidden):
        assert session.receive(burst) == b""
        machine.now += 0.3
    assert (session.receive(POLL), machine.asked) == (REPLY, [POLL])
