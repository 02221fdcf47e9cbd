"""Answers Modbus requests for the units on one line, and keeps each unit's diagnostic counters.

pymodbus's server is not used: it reads back self-clearing orders, answers for other units, and keeps no counters.
"""

import struct
from collections import Counter
from collections.abc import Callable, Iterable

from relaysim.sepam.device import Sepam
from relaysim.sepam.profiles import CHECK_WORD
from relaysim.sepam.words import (
    ILLEGAL_ADDRESS,
    ILLEGAL_DATA,
    ILLEGAL_FUNCTION,
    NOT_READY,
    REFUSED,
    ModbusError,
    to_bytes,
    to_words,
)

BROADCAST, THIS_DEVICE = 0, 255
WRITE_FUNCTIONS = (5, 6, 15, 16)
BUS_MESSAGES, BUS_ERRORS, EXCEPTIONS, OWN_MESSAGES, UNANSWERED, REFUSALS, BUSY, OVERRUNS = range(0x0B, 0x13)
_COMPLETED = 0
_LONGEST_PDU = 253


class Line:
    def __init__(self, devices: Iterable[Sepam]) -> None:
        self.devices = {device.address: device for device in devices}
        self._counters = {address: Counter[int]() for address in self.devices}
        self._bus = Counter[int]()
        """Counted once for all units; a unit that clears its counters keeps the negative of these."""

    def count_error(self) -> None:
        self._bus[BUS_ERRORS] += 1

    def count_message(self) -> None:
        self._bus[BUS_MESSAGES] += 1

    def answer(self, address: int, request: bytes, on_tcp: bool = False) -> bytes | None:
        """The reply's PDU, or None for silence."""
        self.count_message()
        if address in (THIS_DEVICE, BROADCAST) and on_tcp and len(self.devices) == 1:
            (address,) = self.devices
        if address == BROADCAST and request[0] in WRITE_FUNCTIONS:
            for device in self.devices.values():
                self._serve(device, request)
                self._counters[device.address][UNANSWERED] += 1
        return self._serve(self.devices[address], request) if address in self.devices else None

    def _serve(self, device: Sepam, request: bytes) -> bytes:
        function, data, counters = request[0], request[1:], self._counters[device.address]
        counters[OWN_MESSAGES] += 1
        try:
            if function == 8:
                reply = self._diagnose(counters, data)
            elif function == 11:
                _unpack("", data)
                return request + to_bytes([0, counters[_COMPLETED] & 0xFFFF])
            elif function in _FUNCTIONS:
                reply = _FUNCTIONS[function](device, data)
            else:
                raise ModbusError(ILLEGAL_FUNCTION)
        except ModbusError as error:
            counters.update({EXCEPTIONS: 1, REFUSALS: error.code == REFUSED, BUSY: error.code == NOT_READY})
            return bytes([function | 0x80, error.code])
        counters[_COMPLETED] += 1
        return request[:1] + reply

    def _diagnose(self, counters: Counter[int], data: bytes) -> bytes:
        (what,) = _unpack("H", data[:2])
        if what == 0:
            return data
        if what != 0x0A and not BUS_MESSAGES <= what <= OVERRUNS:
            raise ModbusError(ILLEGAL_FUNCTION)
        if data[2:] != b"\0\0":
            raise ModbusError(ILLEGAL_DATA)
        if what == 0x0A:
            counters.clear()
            counters.subtract(self._bus)
            counters[_COMPLETED] = -1  # this request is not counted either
        return to_bytes([what, (counters[what] + self._bus[what]) & 0xFFFF])


def _unpack(form: str, data: bytes) -> tuple[int, ...]:
    try:
        return struct.unpack(f">{form}", data)
    except struct.error:
        raise ModbusError(ILLEGAL_DATA) from None


def _span(data: bytes, most: int) -> tuple[int, int]:
    start, count = _unpack("HH", data)
    if not 1 <= count <= most:
        raise ModbusError(ILLEGAL_DATA)
    if start + count > 0x10000:
        raise ModbusError(ILLEGAL_ADDRESS)
    return start, count


def _words_around(device: Sepam, start: int, count: int) -> tuple[int, int]:
    """The words that hold these bits, as one number with the first word lowest, and how many they are."""
    words = device.read(start // 16, (start + count - 1) // 16 - start // 16 + 1)
    return sum(word << 16 * n for n, word in enumerate(words)), len(words)


def _read_bits(device: Sepam, data: bytes) -> bytes:
    start, count = _span(data, 2000)
    bits, size = _words_around(device, start, count)[0] >> start % 16 & (1 << count) - 1, (count + 7) // 8
    return bytes([size]) + bits.to_bytes(size, "little")


def _read_words(device: Sepam, data: bytes) -> bytes:
    start, count = _span(data, 125)
    return bytes([2 * count]) + to_bytes(device.read(start, count))


def _set_bits(device: Sepam, start: int, count: int, bits: int) -> None:
    old, length = _words_around(device, start, count)
    mask = (1 << count) - 1 << start % 16
    new = old & ~mask | bits << start % 16 & mask
    device.write(start // 16, [new >> 16 * n & 0xFFFF for n in range(length)])


def _write_bit(device: Sepam, data: bytes) -> bytes:
    address, value = _unpack("HH", data)
    if value not in (0, 0xFF00):
        raise ModbusError(ILLEGAL_DATA)
    _set_bits(device, address, 1, value >> 15)
    return data


def _write_word(device: Sepam, data: bytes) -> bytes:
    address, value = _unpack("HH", data)
    device.write(address, [value])
    return data


def _payload(data: bytes, most: int, bits_each: int) -> tuple[int, int, bytes]:
    start, count = _span(data[:4], most)
    size = (count * bits_each + 7) // 8
    if data[4:5] != bytes([size]) or len(data) != 5 + size:
        raise ModbusError(ILLEGAL_DATA)
    return start, count, data[5:]


def _write_bits(device: Sepam, data: bytes) -> bytes:
    start, count, payload = _payload(data, 1968, 1)
    _set_bits(device, start, count, int.from_bytes(payload, "little"))
    return data[:4]


def _write_words(device: Sepam, data: bytes) -> bytes:
    start, _, payload = _payload(data, 123, 16)
    device.write(start, to_words(payload))
    return data[:4]


def _exception_status(device: Sepam, data: bytes) -> bytes:
    _unpack("", data)
    return bytes([device.read(CHECK_WORD, 1)[0] >> 8])


def _identify(device: Sepam, data: bytes) -> bytes:
    if data[:1] != b"\x0e":
        raise ModbusError(ILLEGAL_FUNCTION if data else ILLEGAL_DATA)
    _, code, first = _unpack("BBB", data)
    if code not in (1, 2, 3):  # the standard has a higher level answered at our own
        raise ModbusError(ILLEGAL_DATA)
    texts = device.identification()[: 3 if code == 1 else None]
    objects: list[bytes] = []
    following = 0
    for number in range(first if first < len(texts) else 0, len(texts)):
        text = texts[number].encode()[:200]
        if sum(map(len, objects)) + len(text) + 9 > _LONGEST_PDU:
            following = number
            break
        objects.append(bytes([number, len(text)]) + text)
    return bytes([0x0E, code, 2, 0xFF if following else 0, following, len(objects)]) + b"".join(objects)


_FUNCTIONS: dict[int, Callable[[Sepam, bytes], bytes]] = {
    1: _read_bits,
    2: _read_bits,
    3: _read_words,
    4: _read_words,
    5: _write_bit,
    6: _write_word,
    7: _exception_status,
    15: _write_bits,
    16: _write_words,
    43: _identify,
}
