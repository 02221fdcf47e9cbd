"""67N by negative sequence, and 67NI, on networks that are solved here."""

import math

import numpy as np
import pytest

import relaysim
from relaysim.records.recognition import sets_in
from tests.waves import (
    HEALTHY,
    PHASE_VOLTS,
    balanced,
    field_record,
    inject,
    make_settings,
    needs_shared,
    polar,
)

LOAD = balanced("I", 200, -25)
BY_I2 = {"function": "67N", "pickup": "60 A", "polarising": "negative-sequence", "angle": "-70 deg"}
SOURCE, LINE = polar(1.0, 80), polar(2.0, 65)


def earth_fault(phase, resistance, sign, source_zero=SOURCE, step=-120):
    """The relay is between the source and the fault; with `sign` -1 it looks the other way."""
    each = PHASE_VOLTS / (2 * SOURCE + source_zero + 5 * LINE + 3 * resistance)
    state, faulted = {}, "ABC".index(phase)
    for n, name in enumerate("ABC"):
        turn, shift = polar(1, step * (n - faulted)), polar(1, step * faulted)
        state[f"V{name}"] = shift * (
            (PHASE_VOLTS - each * SOURCE) * turn - each * SOURCE / turn - each * source_zero
        )
        state[f"I{name}"] = sign * shift * (3 * each * (n == faulted) + polar(200, -25) * turn)
    return state


@pytest.mark.parametrize("phase", "ABC")
@pytest.mark.parametrize("resistance", [0, 20])
@pytest.mark.parametrize("rotation", ["ABC", "ACB"])
@pytest.mark.parametrize("sign", [1, -1])
def test_negative_sequence_gives_the_direction(phase, resistance, rotation, sign):
    step = -120 if rotation == "ABC" else 120
    settings = make_settings({"rotation": rotation}, s=BY_I2, back=BY_I2 | {"direction": "reverse"})
    load = balanced("V", PHASE_VOLTS, step=step) | balanced("I", 200 * sign, -25, step=step)
    for start in (0.1, 0.1025, 0.105, 0.1075):
        fault = earth_fault(phase, resistance, sign, step=step)
        stages = inject(settings, (start, load), (0.1, fault), (0.1, load))[0].stages
        assert (stages["s"].tripped, stages["back"].tripped) == (sign > 0, sign < 0)


def test_an_induced_residual_voltage_misleads_only_the_residual_form():
    settings = make_settings(s=BY_I2, residual=BY_I2 | {"polarising": "residual"})
    fault = earth_fault("A", 0, -1, source_zero=-0.5 * SOURCE)
    stages = inject(settings, (0.1, HEALTHY | LOAD), (0.1, fault))[0].stages
    assert (stages["s"].tripped, stages["residual"].tripped) == (False, True)


def test_zero_sequence_current_alone_has_no_direction():
    state = earth_fault("A", 0, 1) | dict.fromkeys(("IA", "IB", "IC"), polar(300, -70))
    events = inject(make_settings(s=BY_I2), (0.2, state))[1]
    assert [(event.event, event.reason) for event in events] == [("blocked", "no polarising voltage")]


@pytest.mark.parametrize(
    ("inputs", "keys"), [({}, {"measurement": "projection"}), ({"ct_phases": "AC"}, {"current": "neutral"})]
)
def test_what_negative_sequence_cannot_do_is_refused(inputs, keys):
    with pytest.raises(relaysim.SettingsError, match='"residual"'):
        make_settings(
            inputs={"ct": "400/5", "neutral_ct": "50/1", "vt": "11000/110"} | inputs, s=BY_I2 | keys
        )


FINE, RATE = 100_000, 10_000
RESTRIKES = {"function": "67NI", "current": "neutral", "pickup": "20 A"}
NETWORK = {"neutral_ct": "50/1", "neutral_vt": "19050/110"}


def restriking(tuning, strikes, seconds=1.2):
    """The zero-sequence circuit of 100 A of capacitance, a coil and 4 % of losses, and an arc that strikes at 80 %
    of the crest and goes out at its first current zero. Returns VN, and IN of the faulted and of a healthy feeder.
    """
    omega, crest = math.tau * 50, math.sqrt(2) * PHASE_VOLTS
    capacitance = 100 / PHASE_VOLTS / omega
    coil, losses = 1 / (tuning * omega**2 * capacitance), 0.04 * omega * capacitance
    voltage = in_coil = arc = 0.0
    burns, rows = False, []
    for n in range(round(seconds * FINE)):
        across = crest * math.cos(omega * n / FINE) + voltage
        if not burns and strikes and n > 0.1 * FINE and abs(across) > 0.8 * crest:
            burns, strikes = True, strikes - 1
        after = arc + (across - 8 * arc) / 3e-3 / FINE if burns else 0.0
        burns, arc = (False, 0.0) if after * arc < 0 else (burns, after)
        charging = -arc - in_coil - losses * voltage
        voltage += charging / capacitance / FINE
        in_coil += voltage / coil / FINE
        rows.append((3 * voltage, arc + 0.15 * charging, 0.4 * charging))
    return np.array(rows).reshape(-1, FINE // RATE, 3).mean(axis=1).T


def on_feeder(voltage, current, blocks=1, **keys):
    relay = relaysim.Relay(make_settings(inputs=NETWORK, s=RESTRIKES | keys), RATE)
    samples = np.column_stack([{"VN": voltage, "IN": current}[name] for name in relay.inputs])
    events = [event for block in np.array_split(samples, blocks) for event in relay.feed(block)]
    return [(event.event, event.time) for event in events]


def kinds(events):
    return [kind for kind, _ in events]


@pytest.mark.parametrize("tuning", [0.85, 1.0, 1.2])
@pytest.mark.parametrize("pickup", ["5 A", "20 A"])
def test_only_the_feeder_with_the_restriking_fault_trips(tuning, pickup):
    voltage, faulted, healthy = restriking(tuning, 99)
    events = on_feeder(voltage, faulted, pickup=pickup)
    assert "trip" in kinds(events)
    assert on_feeder(voltage, faulted, 300, pickup=pickup) == events
    assert kinds(on_feeder(voltage, healthy, pickup=pickup)) == ["blocked"]


def test_a_fault_that_heals_trips_nothing():
    voltage, faulted, _ = restriking(1.1, 2)
    assert kinds(on_feeder(voltage, faulted)) == ["pickup", "dropout"]
    assert kinds(on_feeder(voltage, faulted, pulses=2)) == ["pickup", "trip", "dropout"]
    assert kinds(on_feeder(voltage, faulted, pulses=2, delay="400 ms")) == ["pickup", "dropout"]


@needs_shared
def test_the_pulses_of_a_real_restriking_fault_have_one_direction():
    record = relaysim.read_record(field_record("ru-earth-fault-intermittent"))
    current, voltage = (
        record.analog[one.members["N"]].values for one in sets_in(record) if "N" in one.members
    )
    waves = {"IN": 200 * current / abs(current).max(), "VN": 27000 * voltage / abs(voltage).max()}
    settings = make_settings(inputs=NETWORK, s=RESTRIKES, back=RESTRIKES | {"direction": "reverse"})
    relay = relaysim.Relay(settings, record.sample_rate)
    relay.feed(np.column_stack([waves[name] for name in relay.inputs]))
    # The record does not say which feeder it is of, so either direction may be the right one.
    found = sorted((stage.pickup_time is not None, stage.tripped) for stage in relay.stages.values())
    assert found == [(False, False), (True, True)]
