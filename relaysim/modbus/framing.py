"""From a stream of bytes to requests and back: what all sessions share, and Modbus TCP."""

import math
import struct
from typing import Protocol

from pymodbus.framer import FramerRTU

from relaysim.modbus.requests import Line

_MBAP = struct.Struct(">HHHB")


class Session(Protocol):
    """One connection or serial line."""

    @property
    def wake_at(self) -> float:
        """The time at which it must be told that nothing has arrived."""

    def receive(self, data: bytes) -> bytes:
        """Take in bytes, and return those to send."""


def crc(data: bytes) -> bytes:
    return int(FramerRTU.compute_CRC(data)).to_bytes(2, "big")


class TcpSession:
    wake_at = math.inf

    def __init__(self, line: Line) -> None:
        self._line, self._buffer = line, b""

    def receive(self, data: bytes) -> bytes:
        if self._buffer and _tcp_length(data) == len(data):  # the master gave up on the last one
            self._buffer = b""
            self._line.count_error()
        buffer, replies = self._buffer + data, []
        while len(buffer) >= _MBAP.size:
            length = _tcp_length(buffer)
            if length is None:
                buffer = b""
                self._line.count_error()
            elif length <= len(buffer):
                transaction, _, _, unit = _MBAP.unpack_from(buffer)
                if reply := self._line.answer(unit, buffer[_MBAP.size : length], on_tcp=True):
                    replies.append(_MBAP.pack(transaction, 0, len(reply) + 1, unit) + reply)
                buffer = buffer[length:]
            else:
                break
        self._buffer = buffer
        return b"".join(replies)


def _tcp_length(data: bytes) -> int | None:
    """The length of the frame that starts here, if this is a possible header."""
    if len(data) < _MBAP.size:
        return None
    _, protocol, length, _ = _MBAP.unpack_from(data)
    return int(length) + 6 if protocol == 0 and 2 <= length <= 254 else None
