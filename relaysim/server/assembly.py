"""Puts a relay in service together."""

from collections.abc import Callable, Sequence
from pathlib import Path

from relaysim.sepam.device import Sepam
from relaysim.sepam.profiles import Profile
from relaysim.service.recorder import Recorder
from relaysim.service.signal import Signal
from relaysim.service.state import StateFolder
from relaysim.service.storage import Storage
from relaysim.service.unit import Unit
from relaysim.settings import Settings
from relaysim.wiring.waveforms import Waveforms


def assemble(
    settings: Settings,
    sample_rate: float,
    profile: Profile,
    address: int = 1,
    *,
    recorded: Waveforms | None = None,
    loop: bool = False,
    streamed: bool = False,
    state: Path | None = None,
    read_only: bool = False,
    strict: bool = False,
    warn: Callable[[str], None] = lambda _: None,
) -> Sepam:
    signal = None if streamed else Signal(settings, sample_rate, recorded, loop)
    recorder = Recorder(profile.most_records, largest_dat=(1 << 16 * profile.size_words) - 1)
    folder = StateFolder(state / f"unit-{address}") if state else None
    unit = Unit(settings, sample_rate, signal, recorder, Storage(folder, recorder.records, warn))
    return Sepam(unit, profile, address, read_only, strict)


def warm_up(devices: Sequence[Sepam]) -> None:
    """Load or compile every kernel on a stand-in, so that none stalls a relay in service."""
    for device in {str(device.unit.settings.document): device for device in devices}.values():
        settings = device.unit.settings
        unit = assemble(settings, device.unit.sample_rate, device.profile).unit
        unit.trigger_record()
        while not unit.recorder.records:
            unit.select_group("AB"[unit.time > 0.15])
            unit.advance(unit.samples + round(unit.sample_rate))
        unit.readings()
