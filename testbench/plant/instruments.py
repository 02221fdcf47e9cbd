"""From the plant's true currents and voltages to the record that a relay would store."""

from collections.abc import Mapping

import numpy as np

from firmware_models.kernels.arrays import Floats
from firmware_models.settings.ratings import Ratings, suffix
from relaysim.records.record import Record
from relaysim.wiring.recording import input_channel
from testbench.plant.current_transformer import CurrentTransformer

STEPS_PER_CYCLE = 160
"""The least at which plant models are solved."""


def ct_key(name: str) -> str:
    """The key in [inputs] of the CT behind an input: "ct2" for IB2."""
    return ("neutral_ct" if name[1] == "N" else "ct") + suffix(int(name[2:] or 1))


def oversampling(sample_rate: float, frequency: float) -> int:
    return int(np.ceil(STEPS_PER_CYCLE * frequency / sample_rate - 1e-9))


def record_of(
    true_values: Mapping[str, Floats],
    ratings: Ratings,
    cts: Mapping[str, CurrentTransformer],
    sample_rate: float,
    every: int,
) -> Record:
    """Pass currents through their CTs (ideal where `cts` has none), and keep one sample in `every`."""
    values, step = dict(true_values), 1 / (sample_rate * every)
    silence = np.zeros_like(next(iter(values.values())))
    a, b, c = (values.get(f"V{phase}", silence) for phase in "ABC")
    values = {"VAB": a - b, "VBC": b - c, "VN": a + b + c} | values
    analog = []
    for name, ratio in ratings.inputs.analog().items():
        wave = values.get(name, silence)
        if name in cts:
            wave = cts[name].measure(wave, step, ratings.relay.frequency)
        analog.append(input_channel(name, wave[::every], *ratio))
    return Record(analog, [], len(silence[::every]), sample_rate, ratings.relay.frequency, device="testbench")
