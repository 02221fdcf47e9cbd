"""21PSB and 78PS on a simulated line whose sources swing."""

import numpy as np
import pytest

from tests.lines import FAULTS, HEALTHY, LINE, line, ohms, play, random_system, three_phase
from tests.waves import inject, polar

ZONE = {"function": "21", "reach": "80 %"}
SLIP = {"function": "78PS", "reach": "130 %", "reverse_reach": "100 %", "resistance": "35 ohm"}
SETTINGS = line(
    swing={
        "function": "21PSB",
        "reach": "130 %",
        "inner": "35 ohm",
        "outer": "55 ohm",
        "blocks": ["z1", "z2"],
    },
    z1=ZONE,
    z2=ZONE | {"reach": "120 %", "delay": "300 ms"},
    free=ZONE,
    slip=SLIP,
)


def system(seed):
    """The electrical centre is in zone 1."""
    random = np.random.default_rng(seed)
    far = ohms(polar(abs(LINE) * random.uniform(0.1, 0.5), 85))
    keys = random_system(random, (0.1, 0.5)) | {"remote_source": far, "remote_zero_sequence": far}
    return keys | {"load_angle": f"{random.uniform(-10, 10)} deg"}, random


def tripped(stages):
    return {name for name, stage in stages.items() if stage.tripped}


@pytest.mark.parametrize("period", [0.1, 0.15, 0.3, 1, 3])
@pytest.mark.parametrize("seed", range(3))
def test_no_swing_trips_a_blocked_zone(period, seed):
    keys = system(seed)[0] | {"swing_period": f"{period} s"}
    assert tripped(play(SETTINGS, 0.2 + 1.2 * period, **keys)[0]) == {"free", "slip"}
    assert tripped(play(SETTINGS, 0.2 + period, swing_to="-160 deg", **keys)[0]) <= {"free"}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_during_a_swing_trips(fault):
    keys, random = system(FAULTS.index(fault))
    period = random.uniform(0.2, 1)
    start = 0.1 + period * random.uniform(0.4, 0.8)
    keys |= {"swing_period": f"{period} s", "start": f"{start} s"}
    stages, _ = play(SETTINGS, start + 0.6, fault=fault, **keys)
    assert stages["swing"].pickup_time < start < stages["z1"].trip_time < start + max(period / 2, 0.2)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_no_swing(fault):
    stages, _ = play(SETTINGS, 0.5, fault=fault, cleared_after="100 ms", **system(FAULTS.index(fault))[0])
    assert (tripped(stages), stages["swing"].pickup_time, stages["slip"].pickup_time) == (
        {"z1", "free"},
        None,
        None,
    )


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_behind_the_relay_during_a_swing_trips_nothing(fault):
    keys, random = system(FAULTS.index(fault))
    keys |= {"swing_period": "600 ms", "start": f"{random.uniform(0.3, 0.6)} s", "cleared_after": "100 ms"}
    assert not tripped(play(SETTINGS, 1.2, fault=fault, place="bus", **keys)[0]) & {"z1", "z2"}


def test_pole_slip_trips_as_the_last_slip_leaves_the_far_blinder():
    """Z = ½·Zt·(1 − j·cot(δ/2)) − Za is b to the left of the line where cot(δ/2) = −2·b·sin θ/|Zt|."""
    half = ohms(LINE / 2)
    keys = {"source": half, "remote_source": half, "load_angle": "0 deg", "swing_period": "1 s"}
    turns = (np.pi + 2 * np.arctan(35 * LINE.imag / abs(LINE) ** 2)) / (2 * np.pi)
    stages, _ = play(line(s=SLIP | {"slips": 2}, short=SLIP | {"reach": "45 %"}), 2, **keys)
    measuring = 0.011  # half the window, and the input filter
    assert (stages["s"].pickup_time, stages["s"].trip_time) == pytest.approx(
        0.1 + measuring + turns + np.arange(2), abs=0.004
    )
    assert stages["short"].pickup_time is None


def test_a_swing_that_enters_during_a_fault_outside_is_blocked():
    keys = {
        "source": ohms(1.2 + 27j),
        "remote_source": ohms(4 + 46j),
        "load_angle": "0 deg",
        "swing_period": "1.2 s",
    }
    stages, _ = play(SETTINGS, 1, fault="BG", place="bus", start="400 ms", cleared_after="100 ms", **keys)
    assert tripped(stages) - {"slip"} == {"free"}


def test_a_fault_that_rests_between_the_boundaries_waits_only_until_it_has_stood_still():
    def resistive(side):
        return three_phase(side + LINE / 2, 2500)

    relay, _ = inject(SETTINGS, (0.1, HEALTHY), (0.1, resistive(45)), (1, resistive(10)))
    assert relay.stages["z1"].trip_time == pytest.approx(0.52, abs=0.015)
