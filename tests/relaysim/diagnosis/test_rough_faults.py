"""Faults as breakers and CTs leave them."""

import numpy as np
import pytest

from tests.relaysim.diagnosis.network import LENGTH, TYPES, Network, as_record, fault_of, samples, saturated
from tests.relaysim.diagnosis.test_faults import is_at


def drawn(kind, count=3):
    for seed in range(count):
        random = np.random.default_rng([seed, TYPES.index(kind), 7])
        yield random, Network.drawn(random), random.uniform(0.02, 0.98), random.uniform(0.06, 0.1)


@pytest.mark.parametrize("kind", TYPES)
def test_the_far_end_opening_first_is_no_change_of_type(kind):
    for _, grid, place, began in drawn(kind):
        alone = Network(grid.near, grid.far * 1e7, 0)
        states = (0.06, grid.fault(kind, place)), (0.3, alone.fault(kind, place)), (0.06, grid.opened())
        fault = fault_of(as_record(samples((began, grid.load()), *states)))
        assert fault.type == kind and is_at(fault, place)


@pytest.mark.parametrize("kind", TYPES)
def test_each_pole_opens_at_its_own_zero(kind):
    for _, grid, place, began in drawn(kind):
        block = samples((began, grid.load()), (0.15, grid.fault(kind, place)))
        parted = round((began + 0.055) * 4000)
        for phase in range(3):
            block[parted + np.argmax(np.diff(np.sign(block[parted:, phase])) != 0) + 1 :, phase::3] = 0
        fault = fault_of(as_record(block))
        assert fault.type == kind and is_at(fault, place)
        assert 0.054 < fault.cleared - began < 0.075


@pytest.mark.parametrize("kind", TYPES)
def test_saturating_cts_give_nothing_wrong(kind):
    for random, grid, place, began in drawn(kind):
        state = grid.fault(kind, place)
        block = samples((began, grid.load()), (0.12, state), (0.06, grid.opened()))
        knee = max(np.abs(state[:3]).max() * random.uniform(1, 8), 3 * abs(grid.load()[0]))
        fault = fault_of(as_record(saturated(block, knee)))
        assert fault.type in (kind, None) and fault.inception == pytest.approx(began, abs=0.002)
        assert fault.distance is None or abs(fault.distance - place * LENGTH) <= fault.spread


@pytest.mark.parametrize("began", [0.005, 0.015, 0.02, 0.03])
def test_a_fault_in_the_first_cycles(began):
    _, grid, place, _ = next(drawn("BCG"))
    fault = fault_of(as_record(samples((began, grid.load()), (0.1, grid.fault("BCG", place)))))
    assert fault.type in ("BCG", None) and fault.inception in (None, pytest.approx(began, abs=0.002))
