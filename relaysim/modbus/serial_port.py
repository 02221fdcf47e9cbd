"""Opening a serial port, for the server and the master alike."""

import os
from collections.abc import Collection
from typing import Any

import serial

from relaysim.errors import RelaysimError

try:
    from termios import error as _TerminalError  # noqa: N812
except ImportError:
    _TerminalError = OSError  # type: ignore[misc,assignment]

PORT_ERRORS = (OSError, _TerminalError)
"""pyserial lets the second through."""


def is_pseudo_terminal(name: str) -> bool:
    return os.path.realpath(name).startswith("/dev/pts/")


def open_port(
    name: str, baud: int, parity: str, timeout: float, low: Collection[str] = (), exclusive: bool = False
) -> Any:
    """`name` is any pyserial port or URL. The handshake lines in `low` are set before it opens."""
    parity = "N" if is_pseudo_terminal(name) else parity  # it has none, and may refuse to be given one
    try:
        port = serial.serial_for_url(name, baud, parity=parity, timeout=timeout, do_not_open=True)
        port.rts, port.dtr = "rts" not in low, "dtr" not in low
        port.exclusive = exclusive or None
        if not name.startswith("rfc2217"):
            port.write_timeout = 1
        port.open()
    except (*PORT_ERRORS, ValueError, OverflowError) as error:
        if isinstance(error, OSError):
            raise RelaysimError(f"cannot open {name}: {error}") from None
        cure = "try parity N, or another speed" if parity != "N" else "check its name and the speed"
        raise RelaysimError(
            f"cannot open {name} at {baud} baud with parity {parity}: {error}; {cure}"
        ) from None
    return port
