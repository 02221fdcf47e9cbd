"""Follows the conversation on an RTU line, and speaks only in turn.

A frame surely starts where the one before it ended, or after a pause. After noise that is not known. A request then
counts only if a pause follows it, as the master waits for its answer, and if it lies inside no other frame.

Only silence that was seen counts as such. Bytes that are read late, because we were held up, show no pause.
"""

import math
import time
from typing import NamedTuple

from relaysim.modbus.echo import HOLD_BACK, Echo, Medium
from relaysim.modbus.requests import BROADCAST, WRITE_FUNCTIONS, Line
from relaysim.modbus.rtu_frames import GLITCHES, LONGEST_FRAME, Found, find_frame, framed, is_one_request

PAUSE = 0.05
"""Seconds of silence, beyond 3.5 characters, that end a frame. A USB adapter leaves gaps of 16 ms inside one."""
GIVEN_UP = 0.25
"""The seconds of such pauses after which the rest of an unfinished frame is no longer awaited."""
_ROUNDING = 1e-6
_LISTEN_EVERY = 0.01  # how exactly a pause is measured
_CHARACTER_BITS, _FASTEST_SILENCE = 11, 0.00175


def silence_between_frames(baud: int) -> float:
    """3.5 characters, or the standard's fixed time above 19,200 baud."""
    return max(3.5 * _CHARACTER_BITS / baud, _FASTEST_SILENCE)


class _Burst(NamedTuple):
    """Bytes that arrived together."""

    start: int
    silence: float
    """For how long the line was seen to be silent before them."""
    gap: float
    """The time since the bytes before them were read."""


class RtuSession:
    def __init__(self, line: Line, medium: Medium = Medium.SOCKET, baud: int = 19200) -> None:
        self._line, self._medium, self._echo = line, medium, Echo(medium)
        self._character = _CHARACTER_BITS / baud * (medium is Medium.WIRE)
        self._turnaround = 0.0 if medium is Medium.SOCKET else silence_between_frames(baud)
        self._pause = PAUSE + self._turnaround
        self._heard, self._bursts, self._heard_at = b"", list[_Burst](), -math.inf
        self._silent_until = 0.0
        self._is_in_step, self._is_searched = True, True
        self._is_guessed = False
        """Whether the next frame's start was only inferred, after noise or an unfinished frame."""
        self._asked = self._last_frame = b""
        self._waiting, self._wait = b"", 0.0
        """A request for us, and the silence after which it is carried out."""
        self._request = self._reply = self._last_byte = b""
        self._send_at = self._spoke_at = math.inf

    def join(self, now: float, midway: bool) -> None:
        """Start afresh: on a line that may be in the middle of a frame, or else with a new master."""
        if self._waiting and not midway:  # the last master sent it, and left without waiting
            self._carry_out(self._waiting)
        self._drop(len(self._heard))
        self._keep_quiet()
        self._echo, self._asked = Echo(self._medium), b""
        self._heard_at = self._silent_until = now
        self._is_in_step, self._is_guessed, self._waiting = not midway, False, b""

    @property
    def wake_at(self) -> float:
        """When there is something to do, even if nothing more is heard."""
        return min(self._spoke_at, self._send_at, self._obey_at, self._listen_at, self._echo.overdue_at)

    @property
    def _obey_at(self) -> float:
        return self._heard_at + self._wait if self._waiting else math.inf

    @property
    def _listen_at(self) -> float:
        """A pause must be seen to count, wherever it would show a frame's start."""
        if self._is_in_step and not self._heard and not self._is_guessed:
            return math.inf
        if self._silent_until < self._heard_at + self._pause:
            return self._heard_at + self._pause
        is_given_up = self._silent_until - self._heard_at >= GIVEN_UP
        return math.inf if is_given_up else self._silent_until + _LISTEN_EVERY

    def receive(self, data: bytes) -> bytes:
        now, due = time.monotonic(), self.wake_at
        self._count_from(now)
        # The caller looked when it was due, and may have been held up since.
        self.hear(data, now if data else min(now, due))
        return self.speak(now)

    def hear(self, data: bytes, now: float) -> None:
        """`data` had arrived by `now`. No `data` means that the line has been silent until `now`."""
        self._count_from(now)
        if not data:
            self._in_silence(now)
            return
        silence = max(self._silent_until - self._heard_at, 0.0)
        self._bursts.append(_Burst(len(self._heard), silence, now - self._heard_at))
        self._heard, self._heard_at = self._heard + data, now
        if self._last_byte and self._echo.awaited.startswith(self._heard):
            self._echo.heard_early()
            self._send_at = now
        self._follow(len(data))
        if self._heard.strip(GLITCHES):  # the master has moved on, or that was no request
            self._waiting = b""
            if self._medium is not Medium.SOCKET and self._reply:
                self._keep_quiet()
        if len(self._heard) > 2 * LONGEST_FRAME:
            self._drop(len(self._heard) - LONGEST_FRAME)
            self._is_in_step = False
        self._is_searched = not self._heard

    def speak(self, now: float) -> bytes:
        """What to send, if the line has been silent until `now`."""
        self._count_from(now)
        if now < self._send_at:
            return b""
        reply, last_byte = self._reply, self._last_byte
        self._keep_quiet()
        due_by = now + len(reply) * self._character + self._pause
        if reply and self._echo.expect(reply, self._request, due_by + HOLD_BACK):
            self._last_byte, self._send_at = reply[-1:], now + HOLD_BACK
            reply = reply[:-1]
        self._spoke_at = now
        return last_byte + reply

    def _count_from(self, now: float) -> None:
        """What we said is out by the next call. Had we been held up before sending, its echo would seem lost."""
        if self._spoke_at < math.inf:
            delay, self._spoke_at = max(now - self._spoke_at, 0.0), math.inf
            self._send_at += delay
            self._echo.overdue_at += delay

    def _keep_quiet(self) -> None:
        self._reply, self._last_byte, self._send_at = b"", b"", math.inf

    def _follow(self, fresh: int) -> None:
        """Take every whole frame. One that ended before the `fresh` bytes has missed its turn."""
        while self._heard:
            found = find_frame(self._heard, self._asked, self._echo.awaited) if self._is_in_step else Found()
            if found.frame:
                last_gap = next((one.gap for one in self._bursts if one.start == found.end - 1), 0.0)
                self._drop(found.end)
                self._take(found, last_gap, is_fresh=len(self._heard) < fresh)
            elif start := self._start_after_a_pause(found.is_unfinished) or self._start_after_a_frame():
                self._line.count_error()
                self._is_guessed |= not self._is_in_step or bool(self._heard[:start].strip(GLITCHES))
                self._drop(start)
                self._is_in_step = True
            else:
                return

    def _start_after_a_pause(self, is_unfinished: bool) -> int | None:
        paused = 0.0
        for start, silence, _ in self._bursts:
            if start and silence >= self._pause - _ROUNDING:
                paused += silence
                if paused >= GIVEN_UP or not is_unfinished:
                    return start
        return None

    def _start_after_a_frame(self) -> int | None:
        """A busy line has no pauses. But a whole frame between two gaps shows where the next one starts."""
        end = self._bursts[-1].start if self._bursts else 0
        for start, _, _ in self._bursts[:-1]:
            is_whole = find_frame(self._heard[start:end]).end == end - start
            if is_whole and not self._is_inside_a_frame(start):
                return end
        return None

    def _drop(self, count: int) -> None:
        self._heard = self._heard[count:]
        self._bursts = [one._replace(start=one.start - count) for one in self._bursts if one.start >= count]

    def _take(self, found: Found, last_gap: float, is_fresh: bool) -> None:
        frame, is_socket = found.frame, self._medium is Medium.SOCKET
        unit, self._asked, self._waiting = frame[0], b"", b""
        is_echo = self._echo.takes(frame, last_gap)
        is_ours = not is_echo and (unit == BROADCAST or unit in self._line.devices)
        # A master that is too impatient for the pause asks again, which shows that it is a master.
        self._is_guessed &= is_ours and frame != self._last_frame
        self._last_frame = frame
        if is_echo:
            return
        if not is_socket:
            self._keep_quiet()
        if not is_ours:
            self._line.count_message()
            self._asked = frame if found.is_request else b""
            return
        if not (found.is_request and is_fresh):
            return
        if self._is_guessed and (not is_socket or frame[1] in WRITE_FUNCTIONS):
            self._waiting, self._wait = frame, self._pause  # it may be data, with more to come after a gap
        elif is_socket or unit == BROADCAST:  # other requests may follow these at once
            self._carry_out(frame)
        else:
            self._waiting, self._wait = frame, self._turnaround

    def _carry_out(self, request: bytes) -> None:
        self._waiting, self._is_guessed = b"", False
        if reply := self._line.answer(request[0], request[1:-2]):
            self._request, self._reply = request, self._reply + framed(request[0], reply)
            self._send_at = self._heard_at + self._turnaround

    def _in_silence(self, now: float) -> None:
        self._silent_until = max(self._silent_until, now)
        if now >= self._heard_at + self._pause:
            self._in_a_pause()
        if now >= self._obey_at:
            self._carry_out(self._waiting)
        if now >= self._echo.overdue_at:
            self._echo.missed()

    def _in_a_pause(self) -> None:
        if not self._heard:
            self._is_in_step, self._is_guessed = True, False
        elif not self._is_searched:
            self._is_searched = True
            if frame := self._request_at_the_end():
                self._line.count_error()
                self._drop(len(self._heard))
                self._is_in_step, self._is_guessed = True, False
                self._take(Found(frame, is_request=True), 0.0, is_fresh=True)
            else:
                self._echo.forget_if_damaged(self._heard)

    def _request_at_the_end(self) -> bytes | None:
        """What may be the data of an unfinished frame is at most answered, never obeyed."""
        heard, burst_starts = self._heard, {burst.start for burst in self._bursts}
        for start in range(len(heard) - 3):
            is_write, begins_a_burst = heard[start + 1] in WRITE_FUNCTIONS, start in burst_starts
            is_ours = heard[start] in self._line.devices or (heard[start] == BROADCAST and is_write)
            if is_ours and is_one_request(heard[start:], any_function=begins_a_burst):
                is_harmless = begins_a_burst and not is_write
                return heard[start:] if is_harmless or not self._is_inside_a_frame(start) else None
        return None

    def _is_inside_a_frame(self, place: int) -> bool:
        for start in {0, *(burst.start for burst in self._bursts if burst.start < place)}:
            asked, found = self._asked, Found()
            while (
                start < place and (found := find_frame(self._heard[start:], asked, self._echo.awaited)).frame
            ):
                start, asked = start + found.end, found.frame * found.is_request
            if start > place or (start < place and found.is_unfinished):
                return True
        return False
