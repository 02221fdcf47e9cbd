"""Feeds a record to the firmware."""

from collections.abc import Iterator
from dataclasses import dataclass

from firmware_models.firmware import Firmware
from firmware_models.trip_logic import Event
from relaysim.held_fault.holding import Extended
from relaysim.settings import Settings
from relaysim.wiring.waveforms import Waveforms


@dataclass(frozen=True)
class Playback:
    """A record made ready for the relay. It can be played any number of times."""

    waveforms: Waveforms
    signal: Waveforms | Extended

    @property
    def settings(self) -> Settings:
        return self.waveforms.settings

    def new_firmware(self) -> Firmware:
        return Firmware(self.settings.ratings, self.settings.groups, self.waveforms.sample_rate)

    def play(self, firmware: Firmware) -> Iterator[list[Event]]:
        """Feed the whole signal in bounded blocks, which also end wherever a slow input changes."""
        end = self.signal.samples
        held_from = self.signal.cut if isinstance(self.signal, Extended) else end
        changes = [change for change in self.waveforms.input_changes() if change[0] < held_from]
        row = 0
        for until, name, value in [*changes, (end, "", 0.0)]:
            while row < until:
                stop = min(row + firmware.rows_per_pass, until)
                yield firmware.feed(self.signal.block(row, stop))
                row = stop
            if name:
                firmware.set_input(name, value)
