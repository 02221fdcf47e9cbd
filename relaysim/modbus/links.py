"""A master's link to a device, from its URL. It never repeats a request by itself."""

import logging
import re
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient

from relaysim.errors import RelaysimError
from relaysim.modbus.rtu import silence_between_frames
from relaysim.modbus.rtu_frames import reply_to
from relaysim.modbus.serial_port import open_port

URL_FORMS = "modbus-tcp://HOST:PORT/UNIT, modbus-rtu://PATH?unit=1&baud=19200&parity=E or modbus-rtu-tcp://HOST:PORT/UNIT"
TIMEOUT = 2.0
_LONGEST_EXCHANGE = 150  # silences between frames: a full request and a full reply


def _reply(request: bytes, read: Callable[[], bytes], patience: float) -> bytes:
    """Past noise, and past the request itself if the line echoes."""
    heard, deadline = b"", time.monotonic() + patience
    while time.monotonic() < deadline and (data := read()):
        heard = (heard + data)[-4096:]
        if reply := reply_to(request, heard):
            return reply
    return b""


class _SerialLink(ModbusSerialClient):
    """With a port of our own, which says why it cannot be opened, and keeps the silence between frames."""

    def __init__(self, name: str, baud: int, parity: str) -> None:
        super().__init__(name, baudrate=baud, parity=parity, timeout=TIMEOUT, retries=0)
        self._port = open_port(name, baud, parity, TIMEOUT, exclusive=True)
        self._silence, self._request = silence_between_frames(baud), b""

    def connect(self) -> bool:
        return True

    def close(self) -> None:
        self._port.close()

    def send(self, request: bytes, addr: Any = None) -> int:
        time.sleep(self._silence)
        self._port.reset_input_buffer()
        self._request = request
        return int(self._port.write(request) or 0)

    def recv(self, size: int | None) -> bytes:
        port, patience = self._port, TIMEOUT + _LONGEST_EXCHANGE * self._silence
        return _reply(self._request, lambda: port.read(max(port.in_waiting, 1)), patience)


class _RtuOverTcpLink(ModbusTcpClient):
    def send(self, request: bytes, addr: Any = None) -> Any:
        self._request = request
        return super().send(request, addr)

    def recv(self, size: int | None) -> bytes:
        reply = _reply(self._request, partial(super().recv, size), TIMEOUT)
        if not reply:
            self.close()  # type: ignore[no-untyped-call]  # a late one must not pass for the answer to the next request
        return reply


def link_to(url: str) -> tuple[Any, int]:
    """A pymodbus client, and the unit's address."""
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
    if match := re.fullmatch(r"modbus-(tcp|rtu-tcp)://\[?([^/\]]+?)\]?(?::(\d{1,5}))?(?:/(\d{1,3})?)?", url):
        port, unit = int(match[3] or 502), int(match[4] or 1)
        kind, framer = (
            (ModbusTcpClient, FramerType.SOCKET) if match[1] == "tcp" else (_RtuOverTcpLink, FramerType.RTU)
        )
        if port < 65536 and unit < 256 and (unit or match[1] == "tcp"):
            return kind(match[2], port=port, framer=framer, timeout=TIMEOUT, retries=0), unit
    if match := re.fullmatch(
        r"modbus-rtu://([^?]+)(?:\?((?:&?(?:unit=\d{1,3}|baud=[1-9]\d{1,6}|parity=[NEO]))+))?", url
    ):
        options = dict(pair.split("=") for pair in (match[2] or "").split("&") if pair)
        if 0 < (unit := int(options.get("unit", 1))) < 256:
            return _SerialLink(match[1], int(options.get("baud", 19200)), options.get("parity", "E")), unit
    raise RelaysimError(f'"{url}" is not a device; write {URL_FORMS}, with a unit from 1 to 255')
