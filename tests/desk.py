"""Relays in service that are stepped by hand instead of by the clock."""

import struct

import relaysim
from relaysim.modbus.requests import Line
from relaysim.sepam.profiles import PROFILES
from relaysim.server.assembly import assemble
from tests.serving import SETTINGS


class Desk:
    def __init__(self, text=SETTINGS, profile="sepam40", addresses=(1,), **options):
        settings = relaysim.Settings.parse(text)
        self.line = Line(
            [assemble(settings, 2400, PROFILES[profile], address, **options) for address in addresses]
        )
        self.unit = self.line.devices[addresses[0]].unit
        self.wait(0.2)

    def die(self):
        """As a kill does: nothing more is written, and the lock is gone."""
        self.unit.storage.folder.release()

    def wait(self, seconds):
        due = self.unit.samples + round(seconds * 2400)
        while self.unit.samples < due:
            self.unit.advance(due)

    def ask(self, text):
        return self.line.answer(1, bytes.fromhex(text)).hex(" ")

    def read(self, address, count=1):
        return list(
            struct.unpack(f">{count}H", self.line.answer(1, struct.pack(">BHH", 3, address, count))[2:])
        )

    def write(self, address, words, unit=1):
        """The exception code, or None."""
        reply = self.line.answer(
            unit, struct.pack(f">BHHB{len(words)}H", 16, address, len(words), 2 * len(words), *words)
        )
        return reply[1] if reply and reply[0] > 0x80 else None
