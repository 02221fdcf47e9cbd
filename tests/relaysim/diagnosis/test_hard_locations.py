"""Where the line or its sources are not as the simplest model has them."""

import math

import numpy as np
import pytest

from tests.relaysim.diagnosis.network import (
    LENGTH,
    LINE,
    TO_PHASES,
    VOLTS,
    Network,
    Z,
    as_record,
    fault_of,
    line_settings,
    samples,
)

SOURCE = np.full(3, 2 + 20j)


def named(*states, settings=None, **how):
    return fault_of(as_record(samples(*states, **how)), settings)


def far_end_opens(kind, ohms, angle, after):
    grid, alone = Network(SOURCE, SOURCE, angle), Network(SOURCE, SOURCE * 1e7, 0)
    # The offset is brief, as it is through a resistance.
    states = (after, grid.fault(kind, 0.9, ohms)), (0.3, alone.fault(kind, 0.9, ohms))
    return named((0.1, grid.load()), *states, decay=0.01)


@pytest.mark.parametrize("angle", [-20, 20, 30])
def test_healthy_phases_that_lose_their_load_do_not_join_the_fault(angle):
    fault = far_end_opens("AG", 0, angle, 0.06)
    assert fault.type == "AG" and abs(fault.distance - 0.9 * LENGTH) <= fault.spread < 0.02 * LENGTH


@pytest.mark.parametrize("after", [0.03, 0.06, 0.15])
@pytest.mark.parametrize("angle", [-20, -10, 10])
@pytest.mark.parametrize("ohms", [8, 20, 24])
def test_a_resistive_three_phase_fault_whose_far_end_opens(ohms, angle, after):
    fault = far_end_opens("ABC", ohms, angle, after)
    assert fault.type == "ABC" and abs(fault.distance - 0.9 * LENGTH) <= fault.spread


@pytest.mark.parametrize("kind", ["AG", "BC", "ABC"])
@pytest.mark.parametrize("hertz", [48, 52])
def test_the_reactance_follows_the_frequency(kind, hertz):
    grid = Network(SOURCE, SOURCE, 10, hertz / 50)
    fault = named((0.1, grid.load()), (0.15, grid.fault(kind, 0.9)), frequency=hertz)
    assert fault.line_fraction == pytest.approx(0.9, abs=0.002)


@pytest.mark.parametrize("kind", ["AG", "ABC"])
@pytest.mark.parametrize("place", [0.3, 0.9])
def test_the_spread_allows_for_a_long_lines_capacitance(kind, place):
    """300 km, open at its far end, by the telegrapher's equations."""
    series, shunt = 3 * Z, 1j * math.tau * 50 * np.array([1.8e-6, 2.7e-6, 2.7e-6])
    surge, angle = np.sqrt(series / shunt), np.sqrt(series * shunt)
    cosh, sinh = np.cosh(angle * place), np.sinh(angle * place)

    def at_relay(volts, drawn):
        amps = drawn + volts * np.tanh(angle * (1 - place)) / surge
        return amps * cosh + volts * sinh / surge, volts * cosh + amps * surge * sinh

    def emf(volts, drawn):
        amps, volts = at_relay(volts, drawn)
        return volts + SOURCE * amps

    def state(drawn):
        volts = (np.array([0, VOLTS, 0]) - emf(0, drawn)) / emf(1, 0)
        return np.concatenate([TO_PHASES @ x for x in at_relay(volts, drawn)])

    voltage, inner = VOLTS / emf(1, 0)[1], emf(0, 1) / emf(1, 0)
    drawn = np.full(3, voltage / inner.sum()) if kind == "AG" else np.array([0, voltage / inner[1], 0])
    line = dict(zip(LINE, (["18 ohm", "120 ohm"], ["75 ohm", "375 ohm"], "300 km"), strict=True))
    fault = named((0.1, state(0)), (0.15, state(drawn)), settings=line_settings(line))
    assert abs(fault.distance - place * 300e3) <= fault.spread < 0.08 * 300e3


@pytest.mark.parametrize("source", [1e5, 1e8, 600])
def test_a_fault_ahead_with_no_inductive_source_is_not_called_behind(source):
    grid = Network(np.array([1 + 30j, source, source]), SOURCE, 0)
    fault = named((0.1, grid.load()), (0.15, grid.fault("CAG", 0.7)))
    assert (fault.type, fault.distance) == ("CAG", None)
    assert "direction cannot be told" in fault.remarks[0]
