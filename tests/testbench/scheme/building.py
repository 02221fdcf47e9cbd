"""Scheme files for the tests, from plain dictionaries."""

import math

from testbench.scheme.loading import load_scheme
from tests.testbench.scheme.test_verdict import inline

GRID = {"bus": "grid", "voltage": "11 kV", "fault_level": "250 MVA"}
SOURCE_OHMS = 11**2 / 250 * complex(1, 15) / math.hypot(1, 15)
PHASE_VOLTS = 11000 / math.sqrt(3)


def link(name, start, end, **keys):
    return {"name": name, "start": start, "end": end, **keys}


def ohms(impedance):
    return [f"{impedance.real} ohm", f"{impedance.imag} ohm"]


def unit(name, start, end, group="Dyn11", voltages=("11 kV", "400 V"), **keys):
    plate = {"power": "1 MVA", "voltages": list(voltages), "impedance": "5 %", "vector_group": group}
    return link(name, start, end, **plate | keys)


def build(folder, stages=None, **tables):
    """`stages` has those of the relay at each breaker."""
    relays = []
    for name, own in (stages or {}).items():
        head = 'relay = { frequency = "50 Hz" }\ninputs = { ct = "400/1", vt = "11000/110" }'
        (folder / f"{name}.toml").write_text(f"{head}\nstages = {inline(own)}")
        relays.append({"breaker": name, "settings": f"{name}.toml"})
    tables = {"source": GRID, "faults": ["ABC"], "longest": "2 s", "relay": relays, **tables}
    (folder / "scheme.toml").write_text("\n".join(f"{key} = {inline(one)}" for key, one in tables.items()))
    return load_scheme(folder / "scheme.toml")
