"""Where an RTU frame ends. Its length and CRC say so, because USB adapters and TCP do not keep the gaps."""

from typing import NamedTuple

from relaysim.modbus.framing import crc
from relaysim.modbus.requests import BROADCAST, WRITE_FUNCTIONS

LONGEST_FRAME = 256
GLITCHES = b"\x00\xf8\xfc\xfe\xff"
"""What a receiver makes of a transmitter that is switched on or off."""
_MOST_GLITCHES = 2
_SHORTEST_FRAME, _EXCEPTION_LENGTH, _HIGHEST_UNIT = 4, 5, 247
_DIAGNOSTICS, _IDENTIFICATION = 8, 43

# By function: the bytes that every such frame has, and the place of the count of further ones.
_Form = tuple[int, int | None]
_REQUESTS: dict[int, _Form] = {
    **dict.fromkeys((1, 2, 3, 4, 5, 6, _DIAGNOSTICS), (8, None)),
    **dict.fromkeys((7, 11, 12, 17), (4, None)),
    **dict.fromkeys((15, 16), (9, 6)),
    **dict.fromkeys((20, 21), (5, 2)),
    22: (10, None),
    23: (13, 10),
    24: (6, None),
    _IDENTIFICATION: (7, None),
}
_REPLIES: dict[int, _Form] = {
    **dict.fromkeys((1, 2, 3, 4, 12, 17, 20, 21, 23), (5, 2)),
    **dict.fromkeys((5, 6, _DIAGNOSTICS, 11, 15, 16), (8, None)),
    7: (5, None),
    22: (10, None),
    24: (6, 3),
}


class Found(NamedTuple):
    """What lies at the start of some bytes: a whole frame, the first part of one, or neither."""

    frame: bytes = b""
    end: int = 0
    is_request: bool = False
    is_unfinished: bool = False


def framed(unit: int, pdu: bytes) -> bytes:
    return bytes([unit]) + pdu + crc(bytes([unit]) + pdu)


def find_frame(data: bytes, asked: bytes = b"", echo: bytes = b"") -> Found:
    """`asked` is the request whose reply is due from another unit, and `echo` what we have just sent."""
    glitches, is_unfinished = min(len(data) - len(data.lstrip(GLITCHES)), _MOST_GLITCHES), False
    for start in range(glitches + 1):
        found = _frame(data[start:], asked, echo)
        if found.frame:
            return found._replace(end=start + len(found.frame))
        is_unfinished |= found.is_unfinished
    return Found(is_unfinished=is_unfinished)


def is_one_request(data: bytes, any_function: bool) -> bool:
    length = _length(_REQUESTS, data)
    return (length == len(data) or (length is None and any_function and data[1] < 0x80)) and _is_sound(data)


def reply_to(request: bytes, heard: bytes) -> bytes:
    """The reply among what a master has heard, past noise and the echo of its request; empty if it is not there yet."""
    heard = heard.rpartition(request)[2]
    for start in range(len(heard) - _EXCEPTION_LENGTH + 1):
        rest = heard[start:]
        if _may_answer(rest, request) or rest[:2] == bytes([request[0], request[1] | 0x80]):
            length = _reply_length(rest) or 0
            if length > len(rest) or _is_sound(rest[:length]):
                return rest[:length] * (length <= len(rest))
    return b""


def _frame(data: bytes, asked: bytes, echo: bytes) -> Found:
    if echo and data.startswith(echo):
        return Found(echo, is_request=echo[1] in (5, 6, _DIAGNOSTICS))
    if len(data) < _SHORTEST_FRAME or (echo and echo.startswith(data)):
        return Found(is_unfinished=True)
    unit, function = data[:2]
    if unit > _HIGHEST_UNIT or (unit == BROADCAST and function not in WRITE_FUNCTIONS):
        return Found()
    forms = [(_length(_REQUESTS, data), True), (None if unit == BROADCAST else _reply_length(data), False)]
    is_unfinished = False
    for length, is_request in reversed(forms) if _may_answer(data, asked) else forms:
        if length and len(data) < length <= LONGEST_FRAME:
            is_unfinished = True
            break  # its first bytes may pass for the other form
        if length and _is_sound(data[:length]):
            return Found(data[:length], is_request=is_request)
    has_any_length = function == _DIAGNOSTICS or (function not in _REQUESTS and function < 0x80)
    if has_any_length and _is_sound(data):
        return Found(data, is_request=data[:2] != asked[:2])
    return Found(is_unfinished=is_unfinished)


def _is_sound(frame: bytes) -> bool:
    return len(frame) <= LONGEST_FRAME and frame[-2:] == crc(frame[:-2])


def _may_answer(data: bytes, asked: bytes) -> bool:
    if data[:2] != asked[:2]:
        return False
    count = int.from_bytes(asked[4:6], "big")
    return data[2] == {1: (count + 7) // 8, 2: (count + 7) // 8, 3: 2 * count, 4: 2 * count}.get(
        data[1], data[2]
    )


def _length(forms: dict[int, _Form], data: bytes) -> int | None:
    """The least that it can be, while the count has not arrived."""
    if data[1] not in forms:
        return None
    fixed, place = forms[data[1]]
    return fixed + (data[place] if place and place < len(data) else 0)


def _reply_length(data: bytes) -> int | None:
    if data[1] & 0x80:
        return _EXCEPTION_LENGTH
    if data[1] != _IDENTIFICATION:
        return _length(_REPLIES, data)
    end = 8  # then come the objects, each with its number and its length
    for _ in range(data[7] if len(data) > 7 else 0):
        end += 2 + (data[end + 1] if end + 1 < len(data) else 0)
    return end + 2
