"""RTU frames, with a CRC that is worked out here from the standard."""

import struct


def _crc_step(value):
    for _ in range(8):
        value = value >> 1 ^ 0xA001 * (value & 1)
    return value


_TABLE = [_crc_step(byte) for byte in range(256)]


def frame(data):
    data, crc = bytes.fromhex(data) if isinstance(data, str) else data, 0xFFFF
    for byte in data:
        crc = crc >> 8 ^ _TABLE[(crc ^ byte) & 0xFF]
    return data + struct.pack("<H", crc)


def read(unit, address, count=1):
    return frame(struct.pack(">BBHH", unit, 3, address, count))


def words_reply(unit, data):
    return frame(bytes([unit, 3, len(data)]) + data)


def write_word(unit, address, value):
    return frame(struct.pack(">BBHH", unit, 6, address, value))


def write_words(unit, address, data):
    return frame(struct.pack(">BBHHB", unit, 16, address, len(data) // 2, len(data)) + data)


POLL, REPLY = bytes.fromhex("01 03 0C 00 00 01 87 5A"), bytes.fromhex("01 03 02 00 00 B8 44")
CLOSE = frame("01 05 0F 01 FF 00")
