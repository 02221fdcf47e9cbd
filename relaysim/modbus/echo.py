"""Tells our own reply, which a two-wire adapter hears, from a request.

A reply to function 5, 6 or 8 is the request itself, and so is a master's repeat of it. Any other reply shows whether
the line echoes. Until one has, a copy that comes at once on a wire is taken for the echo. On a virtual line a
repeat can be just as quick, so there the reply's last byte is held back: only an echo can begin before it.
"""

import math
from enum import Enum, auto

HOLD_BACK = 0.02
"""Seconds for which that last byte waits."""
_OVERDUE = 1.0  # seconds after which even a line that echoes has lost it
_REPEATS_BETWEEN_TRIALS = 8


class Medium(Enum):
    WIRE = auto()
    TERMINAL = auto()
    SOCKET = auto()


class Echo:
    def __init__(self, medium: Medium) -> None:
        self._medium = medium
        self._is_there: bool | None = None
        self.awaited = b""
        """Our last reply, until it has come back or is overdue."""
        self.overdue_at = math.inf
        self._is_ambiguous = self._is_on_trial = False
        self._repeats = 0

    @property
    def is_there(self) -> bool:
        return bool(self._is_there)

    def expect(self, reply: bytes, request: bytes, due_by: float) -> bool:
        """Returns whether the reply's last byte must be held back."""
        if self.awaited:
            self.missed()
        self.awaited, self._is_ambiguous = reply, reply == request
        self.overdue_at = due_by + _OVERDUE * self.is_there
        if self._is_there is None:
            # Few sockets echo, and their clients may expect a reply in one piece.
            needs_a_trial = self._medium is Medium.TERMINAL or self._repeats > 0
        else:  # it may have begun to echo
            needs_a_trial = not self._is_there and self._repeats % _REPEATS_BETWEEN_TRIALS == 2
        self._is_on_trial = self._is_ambiguous and needs_a_trial and self._medium is not Medium.WIRE
        return self._is_on_trial

    def heard_early(self) -> None:
        """The reply began to come back before its last byte was sent."""
        self._is_there, self.overdue_at = True, self.overdue_at + _OVERDUE

    def takes(self, frame: bytes, last_gap: float) -> bool:
        """Whether `frame` is the echo. `last_gap` is the silence before its last byte."""
        if frame != self.awaited:
            self._repeats = 0
            if self.awaited and not self._is_there:
                self.missed()
            return False
        if not self._is_ambiguous or (self._is_on_trial and last_gap > HOLD_BACK / 2):
            self._is_there = True
        elif self._is_on_trial and not self._is_there:
            self._is_there = False
        is_echo = self._medium is Medium.WIRE if self._is_there is None else self._is_there
        self._repeats = 0 if is_echo else self._repeats + 1
        self.forget()
        return is_echo

    def missed(self) -> None:
        self._is_there, self._repeats = None if self._is_there else False, 0
        self.forget()

    def forget(self) -> None:
        self.awaited, self.overdue_at = b"", math.inf
