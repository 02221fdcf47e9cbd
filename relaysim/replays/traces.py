"""What the relay measured during a replay. It is replayed again for this, so a plain verdict costs no memory."""

from dataclasses import dataclass, replace

import numpy as np

from firmware_models.kernels.arrays import Floats, Phasors
from firmware_models.measurement.signals import Signal
from firmware_models.stage import Element, Frame, Reading
from relaysim.errors import RecordError
from relaysim.replays.player import Playback

LONGEST_TRACE = 1800.0


@dataclass(frozen=True)
class Traces:
    """Arrays over `time`, in primary values. They start when the first cycle has been measured."""

    time: Floats
    phasors: dict[str, Phasors]
    """The RMS fundamental of each input."""
    frequency: Floats
    stages: dict[str, dict[str, Reading]]
    """For each stage, the quantities that it works on, by name; `values` is [time, phase]."""


def trace(playback: Playback) -> tuple[Traces, dict[str, Element]]:
    if playback.signal.samples / playback.waveforms.sample_rate > LONGEST_TRACE:
        raise RecordError(
            f"{playback.waveforms.record.name}: traces and reports are limited to {LONGEST_TRACE:g} s"
        )
    firmware = playback.new_firmware()
    mapped = [name for name in playback.waveforms.inputs if name in playback.waveforms.channels]
    meters = {name: firmware.meter.phasor(Signal.of({name: 1.0})) for name in mapped}
    frames: list[tuple[Frame, dict[str, Phasors], dict[str, list[Reading]]]] = []

    def observe(frame: Frame) -> None:
        running = {
            name: stage.element
            for name, stage in firmware.stages.items()
            if stage.element and stage.settings.enabled
        }
        phasors = {name: meter.values[:, 0].copy() for name, meter in meters.items()}
        readings = {
            name: [r._replace(values=r.values.copy()) for r in one.readings()]
            for name, one in running.items()
        }
        frames.append(
            (replace(frame, time=frame.time.copy(), frequency=frame.frequency.copy()), phasors, readings)
        )

    firmware.observers.append(observe)
    for _ in playback.play(firmware):
        pass
    firmware.observers.clear()
    if not frames:
        raise RecordError(f"{playback.waveforms.record.name}: it ends before its first cycle is measured")
    stages: dict[str, dict[str, Reading]] = {}
    for name, readings in frames[0][2].items():
        for first in readings:
            parts = []
            for frame, _, later in frames:  # another setting group may measure something else, or nothing
                same = [
                    r.values for r in later.get(name, ()) if (r.name, r.labels) == (first.name, first.labels)
                ]
                parts.append(same[0] if same else np.full((len(frame.time), first.values.shape[1]), np.nan))
            stages.setdefault(name, {})[first.name] = first._replace(values=np.concatenate(parts))
    traces = Traces(
        np.concatenate([frame.time for frame, _, _ in frames]),
        {name: np.concatenate([phasors[name] for _, phasors, _ in frames]) for name in mapped},
        np.concatenate([frame.frequency for frame, _, _ in frames]),
        stages,
    )
    return traces, {name: stage.element for name, stage in firmware.stages.items() if stage.element}
