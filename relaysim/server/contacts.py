"""Hard-wired contacts on a serial port's handshake lines: the trip on RTS or DTR, I13 on CTS and I14 on DSR."""

from typing import Any

from relaysim.server.ports import SerialPort
from relaysim.service.unit import Unit


class Contacts:
    def __init__(self, unit: Unit, port: SerialPort, trip_line: str) -> None:
        self._unit, self._port, self._trip_line = unit, port, trip_line
        self._inputs: dict[str, float] = {}

    def update(self) -> None:
        self._port.use(self._exchange)

    def _exchange(self, port: Any) -> None:
        if getattr(port, self._trip_line) != self._unit.tripped:
            setattr(port, self._trip_line, self._unit.tripped)
        inputs = {"I13": float(port.cts), "I14": float(port.dsr)}
        if inputs != self._inputs:
            self._inputs = inputs
            self._unit.set_inputs(inputs)
