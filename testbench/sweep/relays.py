"""Replays a family's first variant, with the stages of all its variants running on the same measurements.

Every part is the firmware itself, with other stages loaded, so a sweep has no stage logic of its own.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, replace

from firmware_models.firmware import Firmware
from firmware_models.kernels.arrays import Status
from firmware_models.stage import Frame
from relaysim.replays.findings import Replay
from relaysim.replays.player import Playback
from testbench.sweep.parts import Part


class _Host(Firmware):
    guests: Sequence[Firmware] = ()

    def select_group(self, group: str) -> None:
        super().select_group(group)
        for guest in self.guests:
            guest.select_group(group)


@dataclass(frozen=True)
class _Hosted(Playback):
    host: Firmware = field(kw_only=True)

    def new_firmware(self) -> Firmware:
        return self.host


def replay_parts(
    playback: Playback, parts: Sequence[Part], keep_changes: bool
) -> tuple[list[list[Firmware]], list[str]]:
    """Each instance of each part after the replay, and the replay's warnings."""
    settings = playback.settings
    host = _Host(settings.ratings, settings.groups, playback.waveforms.sample_rate)
    relays: list[list[Firmware]] = [[copy(host) for _ in part.instances] for part in parts]
    for part, guests in zip(parts, relays, strict=True):
        for groups, guest in zip(part.instances, guests, strict=True):
            guest.stages, guest.changes, guest.observers = {}, [], []
            guest.load(groups)
    host.guests = [guest for guests in relays for guest in guests]
    is_read = {n for part in parts for n, _ in part.sources}

    def run_parts(frame: Frame) -> None:
        kept: list[list[dict[str, Status]]] = [[] for _ in parts]
        for number, (part, guests) in enumerate(zip(parts, relays, strict=True)):
            for n, guest in enumerate(guests):
                own = replace(frame, status={})
                for source, instances in part.sources:
                    own.status.update(kept[source][instances[n]])
                guest.run_stages(own, [])
                if number in is_read:
                    kept[number].append({name: own.status[name] for name in guest.stages})
                if not keep_changes:
                    guest.changes.clear()
                for stage in guest.stages.values():
                    if stage.element:
                        stage.element.forget()

    return relays, Replay.of(_Hosted(playback.waveforms, playback.signal, host=host), run_parts).warnings
