"""Raw samples from a simulator or an ADC board.

    A5 5A | counter (u16) | inputs (u8) | samples (u8) | samples × inputs float32 | CRC-16/MODBUS

Numbers are little-endian. Values are primary, in the order of `Relay.inputs`. The counter goes up by one.
"""

import math
import struct
from collections.abc import Callable

import numpy as np

from firmware_models.kernels.arrays import Floats
from relaysim.modbus.framing import crc
from relaysim.service.unit import Unit

_SYNC = b"\xa5\x5a"
_HEADER = struct.Struct("<2sHBB")
STALL = 0.25
"""Seconds without a frame that raise the alarm."""
_ALARM_HOLD = 1.0


def stream_frame(counter: int, block: Floats) -> bytes:
    """One frame, of at most 255 samples."""
    body = _HEADER.pack(_SYNC, counter % 65536, block.shape[1], len(block)) + block.astype("<f4").tobytes()
    return body + crc(body)


class StreamInput:
    """Feeds a unit. A gap becomes missing samples, on which the stages stand still instead of tripping."""

    wake_at = math.inf

    def __init__(self, unit: Unit, clock: Callable[[], float]) -> None:
        self._unit, self._clock = unit, clock
        self._buffer = b""
        self._expected: int | None = None
        self._last_frame = self._alarm_until = clock()

    def receive(self, data: bytes) -> bytes:
        buffer, width = self._buffer + data, len(self._unit.relay.inputs)
        while (start := buffer.find(_SYNC)) >= 0 and len(buffer) >= start + _HEADER.size:
            buffer = buffer[start:]
            _, counter, inputs, samples = _HEADER.unpack_from(buffer)
            end = _HEADER.size + 4 * inputs * samples
            if inputs == width and len(buffer) < end + 2:
                break
            if inputs == width and samples and buffer[end : end + 2] == crc(buffer[:end]):
                with np.errstate(invalid="ignore"):
                    self._feed(
                        counter,
                        np.frombuffer(buffer[_HEADER.size : end], "<f4").reshape(-1, width).astype(float),
                    )
                buffer = buffer[end + 2 :]
            else:
                buffer = buffer[1:]
        self._buffer = buffer if start >= 0 else buffer[-1:]
        return b""

    def watch(self) -> None:
        now = self._clock()
        self._unit.set_flag("stream alarm", now < self._alarm_until or now > self._last_frame + STALL)

    def _feed(self, counter: int, block: Floats) -> None:
        unit, now = self._unit, self._clock()
        if self._expected is not None and counter != self._expected:
            lost = (counter - self._expected) % 65536
            lost = lost if lost < 32768 else 1  # the sender has started again
            unit.lost_frames += lost
            self._alarm_until = now + _ALARM_HOLD
            unit.feed(np.full((min(lost * len(block), round(unit.sample_rate)), block.shape[1]), np.nan))
        self._expected, self._last_frame = (counter + 1) % 65536, now
        unit.feed(block)
        self.watch()
