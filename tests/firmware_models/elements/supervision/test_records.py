"""Supervision stays silent on every fault in the reference records."""

from itertools import product

import numpy as np

import relaysim
from relaysim.records.recognition import sets_in
from tests.waves import SHARED, make_settings, needs_shared

STAGES = {"fuse": {"function": "60FL"}, "ct": {"function": "60"}}
UNWIRED = "VCZ"  # the SEL-421 has a second set of voltage inputs, and no record has a VT on this one


def three_phase_sets(record, quantity):
    """The inputs of each, at an even rate, scaled so that the first cycles have an RMS value of 1."""
    rate = record.sample_rate or 2000.0
    time = np.arange(record.time[0], record.time[-1], 1 / rate)
    for found in sets_in(record):
        if found.quantity == quantity and len(found.members) > 1 and UNWIRED not in found.names:
            columns = [record.analog[index].values for index in found.members.values()]
            block = np.column_stack([np.interp(time, record.time, np.nan_to_num(one)) for one in columns])
            size = np.sqrt(np.mean(block[: round(rate / 25)] ** 2))
            size = size if size > 1e-3 * abs(block).max() else abs(block).max() / 2
            if size:
                yield {quantity + name: block[:, n] / size for n, name in enumerate(found.members)}


@needs_shared
def test_supervision_picks_up_on_no_fault_whatever_the_ct():
    """Each set of voltages with each set of currents, at full load and at a tenth of it."""
    paths = [path for path in (SHARED / "records").rglob("*") if path.suffix.lower() in (".cfg", ".cff")]
    found, count = [], 0
    for path in sorted(paths):
        record = relaysim.read_record(path)
        pairs = product(three_phase_sets(record, "V"), three_phase_sets(record, "I"))
        for number, ((voltages, currents), amperes) in enumerate(product(pairs, (400, 40))):
            inputs = {"ct": "400/5", "vt": "11000/110", "ct_phases": "ABC" if "IB" in currents else "AC"}
            inputs["vt_connection"] = "phase-to-phase" if "VAB" in voltages else "phase-to-neutral"
            settings = make_settings({"frequency": f"{record.frequency:g} Hz"}, inputs, **STAGES)
            relay = relaysim.Relay(settings, record.sample_rate or 2000.0)
            volts = 11000 if "VAB" in voltages else 6351
            waves = {k: v * volts for k, v in voltages.items()} | {
                k: i * amperes for k, i in currents.items()
            }
            events = relay.feed(np.column_stack([waves.get(name, 0 * waves["IA"]) for name in relay.inputs]))
            found += [(path.parent.name, path.name, number, *vars(event).values()) for event in events[:1]]
            count += 1
    assert found == []
    assert count > 400


@needs_shared
def test_ct_supervision_of_either_winding_picks_up_on_no_transformer_record():
    stages = {f"ct{winding}": {"function": "60", "winding": winding} for winding in (1, 2)}
    found, paths = [], sorted(SHARED.glob("records/transformer*/*/*.cfg"))
    for path in paths:
        document = relaysim.Settings.load(path.with_name("settings.toml")).document
        result = relaysim.replay(relaysim.Settings.from_dict(document | {"stages": stages}), path)
        found += [(path.parent.name, path.name, event) for event in result.events]
    assert found == []
    assert len(paths) > 90
