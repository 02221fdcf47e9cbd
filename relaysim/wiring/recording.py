"""The way back: a relay's inputs and outputs as the channels of a record."""

from collections.abc import Mapping, Sequence

import numpy as np

from firmware_models.kernels.arrays import Floats
from firmware_models.stage import StageSettings
from firmware_models.trip_logic import Change
from relaysim.records.record import AnalogChannel, DigitalChannel


def input_channel(name: str, values: Floats, primary: float, secondary: float) -> AnalogChannel:
    """A relay input, in primary values, as a channel of a record."""
    unit = "A" if name.startswith("I") else "V"
    return AnalogChannel(
        name, unit, values, phase=name[1:].rstrip("23"), primary=primary, secondary=secondary
    )


def output_channels(
    changes: Sequence[Change], stages: Mapping[str, StageSettings], times: Floats
) -> list[DigitalChannel]:
    """Each stage's pickup and its trip or alarm, and the trip contact, at `times`."""
    channels, tripped = [], np.zeros(len(times), np.bool_)
    for name, stage in stages.items():
        own = [change for change in changes if change.stage == name]
        latest = np.searchsorted([change.time for change in own], times + 1e-9, side="right")
        for output in ("pickup", stage.action):
            states = np.array([False, *(getattr(change.outputs, output) for change in own)])[latest]
            channels.append(DigitalChannel(f"{name} {output}", states))
            tripped |= states & (output == "trip")
    return [*channels, DigitalChannel("TRIP", tripped)]
