"""The two-source line, against symmetrical components."""

import math

import numpy as np
import pytest

from tests.lines import LINE, STEPS, VOLTS, ZERO, line, ohms, waves
from tests.waves import polar

SETTINGS = line(s={"function": "21", "reach": "80 %"})
NEAR, NEAR_ZERO, FAR = 2 + 20j, 1 + 12j, 3 + 30j
SYSTEM = {"source": ohms(NEAR), "source_zero_sequence": ohms(NEAR_ZERO), "remote_source": ohms(FAR)}


def phasor(wave):
    return np.fft.rfft(wave[-STEPS:])[1] * math.sqrt(2) / STEPS


def test_an_earth_fault_through_resistance():
    values = waves(SETTINGS, 0.6, fault="AG", at="30 %", resistance="5 ohm", load_angle="0 deg", **SYSTEM)
    sides = (NEAR + 0.3 * LINE, FAR + 0.7 * LINE), (NEAR_ZERO + 0.3 * ZERO, FAR + 0.7 * ZERO)
    positive, zero = (near * far / (near + far) for near, far in sides)
    share, zero_share = (far / (near + far) for near, far in sides)
    each = VOLTS / (2 * positive + zero + 15)
    left = VOLTS - each * (2 * share * NEAR + zero_share * NEAR_ZERO)
    expected = [each * (2 * share + zero_share), each * (zero_share - share), 3 * each * zero_share, left]
    found = [abs(phasor(values[name])) for name in ("IA", "IB", "IN", "VA")]
    assert found == pytest.approx(np.abs(expected), rel=0.002)


@pytest.mark.parametrize(("keys", "seconds"), [({}, 1.11), ({"swing_to": "100 deg"}, 2.11)])
def test_the_current_of_a_swing(keys, seconds):
    """The last cycle is centred on 100°: a quarter of a slip after 10°, or the top of a stable swing."""
    values = waves(SETTINGS, seconds, swing_period="4 s", **SYSTEM, **keys)
    current = VOLTS * abs(1 - polar(1, -100)) / abs(NEAR + LINE + FAR)
    assert abs(phasor(values["IA"])) == pytest.approx(current, rel=0.005)
