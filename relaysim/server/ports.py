"""Serial ports: any pyserial port or URL, or a new pseudo-terminal. A port that goes away is opened again."""

import contextlib
import os
import select
import threading
import time
from collections.abc import Callable
from typing import Any

import serial

from relaysim.errors import RelaysimError

PTY = "pty"
_RETRY = 0.5
_POLL = 0.05


class SerialPort:
    def __init__(self, name: str, baud: int, parity: str, warn: Callable[[str], None]) -> None:
        self.name, self._baud, self._parity, self._warn = name, baud, parity, warn
        self._retry_at = 0.0
        self._opening = threading.Lock()
        try:
            self._port: Any = self._open()
        except (OSError, ValueError) as error:
            raise RelaysimError(f"cannot open {name}: {error}") from None

    def read(self) -> bytes:
        """What has arrived, after waiting a moment for it."""
        data = self.use(lambda port: port.read(1) + port.read(min(port.in_waiting, 4096)))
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
                    self._warn(f"{self.name} is back")
                port = self._port
            return action(port) if port else None
        except serial.SerialTimeoutException:
            raise
        except (OSError, TypeError, _TerminalError) as error:  # TypeError: closed under another thread
            if self._port:
                self._warn(f"{self.name} is gone ({error}); trying to open it again")
                self.close()
            return None

    def close(self) -> None:
        port, self._port = self._port, None
        with contextlib.suppress(OSError, AttributeError):
            port.close()

    def _open(self) -> Any:
        # A pseudo-terminal has no parity, and refuses to be given one.
        parity = "N" if os.path.realpath(self.name).startswith("/dev/pts/") else self._parity
        port = serial.serial_for_url(self.name, self._baud, parity=parity, timeout=_POLL, do_not_open=True)
        port.rts = port.dtr = False  # they may be the trip contact, which must not pulse on opening
        if not self.name.startswith("rfc2217"):
            port.write_timeout = 1
        port.open()
        return port


class PseudoTerminal:
    """A virtual serial port. `name` is the path that a master opens."""

    def __init__(self) -> None:
        if not hasattr(os, "openpty"):
            raise RelaysimError("this system has no pty; use a virtual COM port pair, or --rtu-tcp")
        import tty

        self._ours, self._theirs = os.openpty()  # both stay open, so that masters may come and go
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self.name = os.ttyname(self._theirs)

    def read(self) -> bytes:
        with contextlib.suppress(BlockingIOError):
            return os.read(self._ours, 4096) if select.select([self._ours], [], [], _POLL)[0] else b""
        return b""

    def write(self, data: bytes) -> None:
        with contextlib.suppress(BlockingIOError):  # nobody is reading
            os.write(self._ours, data)

    def close(self) -> None:
        os.close(self._ours)
        os.close(self._theirs)


try:
    from termios import error as _TerminalError  # noqa: N812
except ImportError:
    _TerminalError = OSError  # type: ignore[misc,assignment]
