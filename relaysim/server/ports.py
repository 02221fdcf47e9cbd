"""Serial ports: any pyserial port or URL, or a new pseudo-terminal. A port that goes away is opened again."""

import contextlib
import os
import select
import sys
import threading
import time
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import serial

from relaysim.errors import RelaysimError
from relaysim.modbus.serial_port import PORT_ERRORS, open_port

PTY = "pty"
_RETRY = 0.5
_POLL, _QUICK_POLL = 0.05, 0.001
_VACANT_POLL = 0.004


class SerialPort:
    def __init__(
        self, name: str, baud: int, parity: str, warn: Callable[[str], None], low: Collection[str] = ()
    ) -> None:
        """The handshake lines in `low`, rts or dtr, stay low from the moment of opening."""
        self.name, self._warn = name, warn
        self._open = partial(open_port, name, baud, parity, _POLL, low)
        self._retry_at, self.openings = 0.0, 0
        self._opening = threading.Lock()
        self._port: Any = self._open()

    def read(self, wait: float = _POLL) -> bytes:
        """What has arrived, after waiting a moment for it, and no longer than `wait`."""
        data = self.use(partial(_arrived, wait=wait))
        if data is None:
            time.sleep(_POLL)
        return data or b""

    def write(self, data: bytes) -> None:
        with contextlib.suppress(serial.SerialTimeoutException):
            self.use(lambda port: port.write(data))

    def use(self, action: Callable[[Any], Any]) -> Any:
        """`action(port)`, or None while the port is away."""
        try:
            with self._opening:
                if self._port is None and time.monotonic() >= self._retry_at:
                    self._retry_at = time.monotonic() + _RETRY
                    self._port = self._open()
                    self.openings += 1
                    self._warn(f"{self.name} is back")
                port = self._port
            return action(port) if port else None
        except serial.SerialTimeoutException:
            raise
        except (*PORT_ERRORS, RelaysimError, TypeError) as error:  # TypeError: closed under another thread
            if self._port:
                self._warn(f"{self.name} is gone ({error}); trying to open it again")
                self.close()
            return None

    def close(self) -> None:
        port, self._port = self._port, None
        with contextlib.suppress(OSError, AttributeError):
            port.close()


def _arrived(port: Any, wait: float) -> bytes:
    data: bytes = port.read(1) if wait >= _POLL else b""
    if 0 < wait < _POLL and not port.in_waiting:  # a new timeout would set the whole port up again
        time.sleep(min(wait, _QUICK_POLL))
    while len(data) < 4096 and (count := port.in_waiting):
        data += port.read(count)
    return data


class PseudoTerminal:
    """A virtual serial port. `name` is the path that a master opens.

    As on a real port, what nobody reads is lost: when the master closes it, and when the next reply is sent.
    """

    def __init__(self) -> None:
        if not hasattr(os, "openpty"):
            raise RelaysimError("this system has no pty; use a virtual COM port pair, or --rtu-tcp")
        import tty

        self._ours, theirs = os.openpty()
        tty.setraw(theirs)
        os.set_blocking(self._ours, False)
        self.name, self.openings = os.ttyname(theirs), 0
        self._was_used = False
        self._descriptors = [self._ours, theirs]
        if sys.platform == "linux":  # it keeps the settings, and shows when the last master has gone
            os.close(self._descriptors.pop())

    def read(self, wait: float = _POLL) -> bytes:
        wait = min(max(wait, 0.0), _POLL)
        try:
            data = os.read(self._ours, 4096) if select.select([self._ours], [], [], wait)[0] else b""
        except BlockingIOError:
            return b""
        except OSError:  # no master has it open
            if self._was_used:
                self._was_used, self.openings = False, self.openings + 1
                self._discard_unread()
            time.sleep(min(wait, _VACANT_POLL))
            return b""
        self._was_used |= bool(data)
        return data

    def write(self, data: bytes) -> None:
        if len(data) > 1:  # a single byte ends the reply before it
            self._discard_unread()
        self._was_used = True
        with contextlib.suppress(OSError):  # nobody is reading
            os.write(self._ours, data)

    def close(self) -> None:
        for descriptor in self._descriptors:
            os.close(descriptor)

    def _discard_unread(self) -> None:
        import termios

        with contextlib.suppress(*PORT_ERRORS):
            theirs = os.open(self.name, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
            try:
                termios.tcflush(theirs, termios.TCIFLUSH)
            finally:
                os.close(theirs)


Port = SerialPort | PseudoTerminal
