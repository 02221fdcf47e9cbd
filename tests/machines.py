"""The machine that the motor, generator and control tests share."""

import relaysim
from tests.waves import HEALTHY, PHASE_VOLTS, SHARED, balanced, make_settings

MACHINE = {"machine": {"base_current": "100 A", "power": "2 MVA"}}
INPUTS = {"ct": "100/1", "ct2": "100/1", "neutral_ct": "100/1", "vt": "11000/110"}
OC = {"function": "50", "pickup": "200 A", "latch": False}


def machine(relay=None, **stages):
    return make_settings(relay, INPUTS, MACHINE, **stages)


def volts(share, degrees=0, step=-120):
    return balanced("V", share * PHASE_VOLTS, degrees, step=step)


def amps(size, degrees=0):
    return balanced("I", size, degrees) | HEALTHY


def shared_fault(folder):
    """The verdict on one of the inputs in ../shared/faults/protection."""
    path = SHARED / "faults" / "protection" / folder
    return relaysim.replay(
        relaysim.Settings.load(path / "settings.toml"), relaysim.read_record(path / "r.cfg")
    )
