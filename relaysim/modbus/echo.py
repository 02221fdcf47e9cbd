"""Tells our own reply, which a two-wire adapter hears, from a request.

A reply to function 5, 6 or 8 is the request itself, and so is a master's repeat of it. Any other reply shows whether
the line echoes. Until one has, a copy that comes at once on a wire is taken for the echo. On a virtual line a
repeat can be just as quick, so there the reply's last byte is held back: only an echo can begin before it,
or bring it back as late. A long chain of copies gets that trial too, on any line.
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
        """Our last reply, until it has come back or something else has."""
        self.overdue_at = math.inf
        self._unheard = self._earlier = b""
        """Our last reply, and the one before, while they have not come back. A late one may cross a request."""
        self._is_ambiguous = self._is_on_trial = self._is_overdue = False
        self._repeats = self._misses = 0

    def expect(self, reply: bytes, request: bytes, due_by: float) -> bool:
        """Returns whether the reply's last byte must be held back."""
        self.missed()
        self._earlier = self._unheard if self._is_there or not self._is_ambiguous else b""
        self._unheard = reply
        self.awaited, self._is_ambiguous, self._is_overdue = reply, reply == request, False
        self.overdue_at = due_by + _OVERDUE * bool(self._is_there)
        self._is_on_trial = self._is_ambiguous and not self._is_there and self._needs_a_trial()
        return self._is_on_trial

    def _needs_a_trial(self) -> bool:
        if self._medium is Medium.WIRE:  # it may cost a master one reply
            return self._repeats == _REPEATS_BETWEEN_TRIALS
        if self._is_there is None:  # few sockets echo, and their clients may expect a reply in one piece
            return self._medium is Medium.TERMINAL or self._repeats > 0
        return self._repeats % _REPEATS_BETWEEN_TRIALS == 2

    def heard_early(self) -> None:
        """The reply began to come back before its last byte was sent."""
        self._is_there, self._misses, self.overdue_at = True, 0, self.overdue_at + _OVERDUE

    def takes(self, frame: bytes, last_gap: float) -> bool:
        """Whether `frame` is the echo. `last_gap` is the silence before its last byte."""
        if frame != self.awaited:
            if frame == self._earlier:
                self._is_there, self._earlier = True, b""
                return True
            self._repeats = 0
            if not self._is_there:
                self.missed()
                self.forget()
            return False
        if not self._is_ambiguous or (self._is_on_trial and last_gap > HOLD_BACK / 2):
            self._is_there = True
        elif self._is_on_trial and not self._is_there:
            self._is_there = False
        is_prompt_on_a_wire = self._medium is Medium.WIRE and not self._is_overdue
        is_echo = is_prompt_on_a_wire if self._is_there is None else self._is_there
        self._repeats = 0 if is_echo else self._repeats + 1
        if not (self._is_ambiguous and self._is_overdue):  # so late, it may have been a repeat
            self._misses = 0
        self._unheard = self._earlier = b""
        self.forget()
        return is_echo

    def missed(self) -> None:
        """It may still come, and then show that the line echoes after all. One miss does not disprove that."""
        if self.awaited and not self._is_overdue:
            self._misses += 1
            if not self._is_there:
                self._is_there = False
            elif self._misses > 1:
                self._is_there = None
        self._is_overdue, self.overdue_at, self._earlier = True, math.inf, b""

    def forget_if_damaged(self, heard: bytes) -> None:
        """Mere noise must not pass for it, or the echo that follows would be obeyed."""
        awaited = self.awaited
        if len(heard) >= len(awaited) and (awaited[:2] in heard or awaited[-2:] in heard):
            self.forget()

    def forget(self) -> None:
        self.awaited, self.overdue_at = b"", math.inf
