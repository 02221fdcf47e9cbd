"""The RTU session on a line in simulated time."""

import heapq
import random
from itertools import count, pairwise

import pytest

from relaysim.modbus.echo import Medium
from relaysim.modbus.framing import TcpSession
from relaysim.modbus.rtu import RtuSession
from relaysim.modbus.rtu_frames import reply_to
from tests.desk import Desk
from tests.relaysim.modbus.frames import CLOSE, POLL, REPLY, frame, read, words_reply, write_word, write_words

LINES = pytest.mark.parametrize("medium", [Medium.WIRE, Medium.TERMINAL])


class Bus:
    def __init__(self, medium=Medium.WIRE, echo_after=None, baud=19200, addresses=(1,)):
        line, self.asked, self.sent = Desk(addresses=addresses).line, [], []
        answer = line.answer
        line.answer = lambda unit, pdu: self.asked.append(frame(bytes([unit]) + pdu)) or answer(unit, pdu)
        self.session, self.now, self._echo_after = RtuSession(line, medium, baud), 0.0, echo_after
        self._arrivals, self._order = [], count()

    def say(self, *bursts, gap=0.016, then=0.3):
        """Returns what the relay sent meanwhile."""
        for n, burst in enumerate(bursts):
            heapq.heappush(self._arrivals, (self.now + n * gap, next(self._order), burst))
        end, before = self.now + (len(bursts) - 1) * gap + then, len(self.sent)
        while (due := min(self.session.wake_at, *(at for at, _, _ in self._arrivals), 1e9)) <= end:
            self.now = max(self.now, due)
            if self._arrivals and self._arrivals[0][0] <= self.now:
                self.session.hear(heapq.heappop(self._arrivals)[2], self.now)
            elif reply := self.session.speak(self.now):
                self.sent.append((self.now, reply))
                if self._echo_after is not None:
                    heapq.heappush(self._arrivals, (self.now + self._echo_after, next(self._order), reply))
            else:
                self.session.hear(b"", self.now)
        self.now = end
        return b"".join(reply for _, reply in self.sent[before:])


@pytest.mark.parametrize(("baud", "silence"), [(1200, 0.03208), (19200, 0.002005), (115200, 0.00175)])
def test_a_reply_waits_for_three_and_a_half_characters(baud, silence):
    bus = Bus(baud=baud)
    assert bus.say(POLL) == REPLY
    assert bus.sent[0][0] == pytest.approx(silence, rel=1e-3)


@LINES
@pytest.mark.parametrize("echo_after", [None, 0.0005, 0.016, 0.045])
@pytest.mark.parametrize("first", [[], [POLL]])
@pytest.mark.parametrize("write", [CLOSE, write_word(1, 0x0C01, 7), frame("01 08 00 00 12 34")])
def test_each_write_is_carried_out_once_and_answered_once(medium, echo_after, first, write):
    bus = Bus(medium, echo_after)
    assert [bus.say(request, then=0.1) for request in (*first, write, write, write)][-3:] == [write] * 3
    assert (bus.say(then=3), bus.asked) == (b"", [*first, write, write, write])


@pytest.mark.parametrize(
    ("medium", "first", "echo_after"),
    [
        (Medium.TERMINAL, [], None),
        (Medium.SOCKET, [], None),
        (Medium.WIRE, [POLL], None),
        (Medium.WIRE, [], 0.001),
    ],
)
def test_a_master_may_repeat_a_write_as_soon_as_it_is_answered(medium, first, echo_after):
    bus = Bus(medium, echo_after)
    for request in (*first, *[CLOSE] * 30):
        heard = bus.say(request, then=0.003)
        while len(heard) < (8 if request == CLOSE else 7) and bus.now < 5:
            heard += bus.say(b"", then=0.002)
        assert heard == (CLOSE if request == CLOSE else REPLY)
        bus.say(b"", then=0.002)
    assert bus.asked.count(CLOSE) == 30


@pytest.mark.parametrize("medium", [Medium.TERMINAL, Medium.SOCKET])
def test_a_line_that_begins_to_echo_is_found_out(medium):
    bus = Bus(medium)
    bus.say(POLL)
    bus._echo_after = 0.001
    bus.say(CLOSE, then=5)
    assert len(bus.asked) <= 4


@pytest.mark.parametrize("medium", list(Medium))
@pytest.mark.parametrize("echo_after", [0.06, 0.12, 0.4])
def test_a_slow_echo_is_learnt_from_a_read_and_never_goes_on_for_ever(medium, echo_after):
    bus = Bus(medium, echo_after)
    assert (bus.say(POLL, then=0.5), bus.say(CLOSE, then=10)) == (REPLY, CLOSE)
    bus = Bus(medium, echo_after)
    bus.say(CLOSE, then=10)
    assert len(bus.asked) <= {Medium.TERMINAL: 1, Medium.SOCKET: 3, Medium.WIRE: 9}[medium]


@LINES
def test_noise_before_the_echo_does_not_make_it_an_order(medium):
    bus = Bus(medium, echo_after=0.004)
    bus.say(POLL)
    assert bus.say(CLOSE, b"\x55\x77\x13", gap=0.0035) == CLOSE
    assert (bus.say(CLOSE), bus.asked) == (CLOSE, [POLL, CLOSE, CLOSE])


@LINES
def test_nor_does_a_pause_between_that_noise_and_a_slow_echo(medium):
    bus = Bus(medium, echo_after=0.1)
    bus.say(POLL)
    assert bus.say(CLOSE, b"\x55\x77\x13" * 3, gap=0.0035, then=1) == CLOSE
    assert bus.asked == [POLL, CLOSE]


@LINES
def test_one_very_late_echo_is_still_an_echo(medium):
    bus = Bus(medium, echo_after=0.004)
    bus.say(POLL)
    bus._echo_after = 1.5
    assert (bus.say(CLOSE, then=5), bus.asked) == (CLOSE, [POLL, CLOSE])


@LINES
def test_a_line_that_stops_echoing_costs_one_repeat(medium):
    bus = Bus(medium, echo_after=0.004)
    bus.say(POLL)
    bus._echo_after = None
    assert [bus.say(CLOSE, then=2) for _ in range(6)] == [CLOSE, b"", *[CLOSE] * 4]


def carriers(inner):
    """Conversations with unit 2, each with `inner` in its data."""
    data = b"\x11\x22" + inner + b"\x33\x44"
    return [
        [read(2, 0x100, len(data) // 2), words_reply(2, data)],
        [read(2, 0x100, len(inner) // 2), words_reply(2, inner)],
        [words_reply(2, data)],
        [write_words(2, 0x100, inner), frame(b"\x02\x10\x01\x00\x00" + bytes([len(inner) // 2]))],
        [frame("02 2B 0E 01 00"), frame(bytes([2, 43, 14, 1, 1, 0, 0, 1, 0, len(inner)]) + inner)],
        [frame("02 11"), frame(bytes([2, 17, len(inner)]) + inner)],
        [frame(b"\x02\x41" + data)],
    ]


@pytest.mark.parametrize("inner", [CLOSE, POLL, write_word(0, 0x00F0, 2)])
def test_a_frame_in_another_units_data_is_ignored_however_it_is_split(inner):
    bus = Bus()
    for *before, carrier in (*carriers(inner), carriers(inner)[3][:1]):
        for first in range(len(carrier)):
            for second in range(first + 1, len(carrier)):
                assert (
                    bus.say(*before, carrier[:first], carrier[first:second], carrier[second:], then=0.005)
                    == b""
                )
                assert bus.say(read(1, 0x0C05), then=0.08) == REPLY
    assert set(bus.asked) == {read(1, 0x0C05)}


@pytest.mark.parametrize("gap", [0.06, 0.2])
def test_long_pauses_around_an_order_in_such_data_do_not_get_it_obeyed(gap):
    bus = Bus()
    for *before, carrier in carriers(CLOSE)[:3]:
        bus.say(*before, b"", then=0.01)
        assert bus.say(*carrier.partition(CLOSE), gap=gap) == b""


def test_nor_does_damage_to_the_frame_that_carries_it():
    bus, carrier = Bus(), words_reply(2, b"\x11\x22" + CLOSE + b"\x33\x44")
    for place in (0, 1, 2, 3, 14, 15):
        for bit in range(8):
            damaged = bytearray(carrier)
            damaged[place] ^= 1 << bit
            assert bus.say(read(2, 0, 6), *bytes(damaged).partition(CLOSE)) == b""
    assert bus.asked == []


@LINES
@pytest.mark.parametrize("hidden", [CLOSE, POLL, write_word(0, 0x00F0, 2)])
@pytest.mark.parametrize("gap", [0.0003, 0.016, 0.045])
def test_nor_does_a_whole_frame_before_it_in_such_damaged_data(medium, hidden, gap):
    bus, first = Bus(medium), write_word(1, 0x0C01, 7)
    carrier = words_reply(2, first + hidden)
    assert bus.say(b"\x02\x03\x00", first, hidden, carrier[-2:], gap=gap) == b""
    assert (bus.say(CLOSE), bus.asked) == (CLOSE, [CLOSE])


@pytest.mark.parametrize("medium", list(Medium))
@pytest.mark.parametrize("hidden", [CLOSE, write_word(0, 0x00F0, 2)])
def test_nor_does_a_pause_before_it_in_which_its_carrier_is_given_up(medium, hidden):
    bus = Bus(medium)
    head, _, tail = words_reply(2, b"ab" + hidden + b"cd").partition(hidden)
    assert (bus.say(head, then=1), bus.say(hidden, tail), bus.asked) == (b"", b"", [])


def test_a_master_that_is_too_quick_for_the_pause_after_noise_is_answered_when_it_asks_again():
    bus = Bus()
    bus.say(b"\x55\x77\x13\x99", then=0.1)
    assert (bus.say(CLOSE, CLOSE, gap=0.02, then=0.003), bus.asked) == (CLOSE, [CLOSE])


def test_it_never_speaks_during_ordinary_traffic():
    bus, chance = Bus(), random.Random(1)
    for _ in range(3000):
        unit, words = chance.choice((2, 3)), chance.randint(1, 60)
        data = bytes(chance.choice((0, 0, 1, 1, 3, 7, 11, chance.randrange(256))) for _ in range(2 * words))
        talk = read(unit, chance.randrange(0x3000), words) + words_reply(unit, data)
        cuts = sorted({0, len(talk), *chance.sample(range(len(talk)), chance.randint(0, 8))})
        assert bus.say(*(talk[start:end] for start, end in pairwise(cuts)), then=0.003) == b""
    assert bus.say(POLL, then=0.003) == REPLY


@pytest.mark.parametrize("gap", [0.0, 0.005, 0.1])
@pytest.mark.parametrize(
    "before",
    [
        b"\0",
        b"\xff\x00\x13",
        POLL[:5],
        b"\x01\x10\x0c\x00\x00\x40\x80\x01",
        frame("02 83 02"),
        POLL[:-1] + b"\0",
    ],
)
def test_the_next_good_poll_is_answered_and_nothing_else(before, gap):
    assert Bus().say(before, POLL[:3], POLL[3:], gap=gap) == REPLY


def test_a_write_is_taken_after_a_glitch_or_a_frame_that_was_given_up():
    bus = Bus()
    assert bus.say(b"\0" + CLOSE + b"\xff", then=0.003) == CLOSE
    bus.say(b"", then=0.1)
    assert bus.say(b"\x02\x03\xf0\x01", CLOSE, gap=0.3) == CLOSE


def test_a_request_that_the_master_has_given_up_gets_no_late_answer():
    bus = Bus()
    assert bus.say(CLOSE + read(2, 0x100)) == b""
    assert bus.say(POLL, read(2, 0x100)[:3], gap=0.001) == b""
    assert bus.say(CLOSE, read(2, 0x100)[:3], gap=0.001) == b""
    assert bus.asked == []


def test_joining_in_the_middle_of_a_frame():
    bus = Bus()
    bus.session.join(0.0, midway=True)
    assert (bus.say(CLOSE, b"\x12\x34"), bus.say(POLL)) == (b"", REPLY)


def test_after_noise_it_finds_its_way_back_on_a_line_with_no_pauses():
    assert (
        Bus().say(b"\x55\x77\x13\x99", read(2, 0x100), words_reply(2, b"12"), CLOSE, gap=0.005, then=0.003)
        == CLOSE
    )


def test_units_share_a_line_and_others_get_silence():
    bus = Bus(addresses=(1, 5))
    assert [bus.say(frame(bytes([unit, 7])))[:1] for unit in (1, 2, 5, 0)] == [b"\1", b"", b"\5", b""]
    assert bus.say(frame("05 63 01 02")) == frame("05 E3 01")
    assert bus.say(write_word(0, 0x0C00, 9) + read(5, 0x0C00)) == words_reply(5, b"\0\x09")


def test_requests_may_queue_on_a_socket():
    assert Bus(Medium.SOCKET).say(POLL + POLL) == REPLY + REPLY


@pytest.mark.parametrize("before", [b"", b"\0", POLL, b"\xff" + POLL + b"\0", POLL[:-1] + b"\0"])
def test_a_master_finds_its_reply_behind_echo_and_noise(before):
    heard = before + REPLY
    assert [reply_to(POLL, heard[:end]) for end in range(len(heard) + 1)] == [b""] * len(heard) + [REPLY]


TCP_POLL = b"\0\1\0\0\0\6" + POLL[:-2]


def test_tcp_recovers_from_a_truncated_frame():
    session = TcpSession(Desk().line)
    assert session.receive(TCP_POLL[:9]) == b""
    assert session.receive(TCP_POLL) == b"\0\1\0\0\0\5" + REPLY[:-2]


@pytest.mark.parametrize("unit", [b"\0", b"\xff"])
def test_on_tcp_a_single_relay_is_also_units_0_and_255(unit):
    poll = TCP_POLL[:6] + unit + TCP_POLL[7:]
    assert TcpSession(Desk().line).receive(poll) == b"\0\1\0\0\0\5" + unit + REPLY[1:-2]
    assert TcpSession(Desk(addresses=(1, 2)).line).receive(poll) == b""
