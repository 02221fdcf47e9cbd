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


STARTS = {
    "direct": [(3, 6, 5), (0.3, 5, 0.9)],
    "soft": [(2, 1.5, 3.5), (2, 3.5), (0.5, 3.5, 0.9)],
    "soft from nothing": [(6, 0, 3.5), (1.5, 3.5), (0.5, 3.5, 0.9)],
    "soft, from a pedestal below full load": [(5, 0.8, 3), (1.5, 3), (0.5, 3, 0.9)],
    "soft with a kick": [(0.4, 5.5), (3, 1.5, 3.5), (1.5, 3.5), (0.5, 3.5, 0.9)],
    "soft, below pickup": [(1, 1.3, 2.2), (5, 2.2), (0.5, 2.2, 0.9)],
    "star-delta, open": [(4, 2), (0.05, 0), (0.04, 8.5), (1.5, 4), (0.2, 4, 0.9)],
    "star-delta, slow contactors": [(4, 2, 1.4), (0.15, 0), (1.5, 4), (0.2, 4, 0.9)],
    "star-delta, long at speed": [(3, 2), (1, 2, 0.5), (8, 0.5), (0.08, 0), (0.3, 5, 0.9)],
    "star-delta, closed": [(4, 2, 1), (1.5, 3.5), (0.2, 3.5, 0.9)],
    "star above pickup": [(2, 2.8), (1, 2.8, 1.5), (1, 1.5), (1.5, 4.5), (0.2, 4.5, 0.9)],
    "reactor": [(2, 3.9), (1, 3.9, 1.8), (1, 1.8), (1.3, 3.5), (0.2, 3.5, 0.9)],
    "auto-transformer": [(4, 1.6), (0.1, 2.2), (1.5, 4), (0.2, 4, 0.9)],
}
"""Healthy starts, as seconds and the current in Ib at the beginning and, if it differs, at the end."""
