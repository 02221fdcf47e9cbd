import math

import pytest

import relaysim
from tests.machines import amps, machine, volts
from tests.waves import (
    HEALTHY,
    PHASE_VOLTS,
    balanced,
    field_record,
    inject,
    make_settings,
    needs_shared,
    outcome,
    polar,
    times,
    wave,
)


def per_megawatt(degrees):
    return lambda x: amps(x * 1e6 / (3 * PHASE_VOLTS), degrees)


@pytest.mark.parametrize(
    ("stage", "phasors", "boundary", "above"),
    [
        ({"function": "46", "pickup": "20 %"}, lambda x: balanced("I", x, step=120), 20, True),
        ({"function": "46", "pickup": "20 %"}, lambda x: {"IB": x, "IC": -x}, 20 * math.sqrt(3), True),
        ({"function": "37", "pickup": "40 %"}, amps, 40, False),
        ({"function": "37", "pickup": "40 %"}, amps, 1.5, True),
        ({"function": "51V", "pickup": "300 A"}, lambda x: amps(x) | volts(0.9), 300, True),
        ({"function": "51V", "pickup": "300 A"}, lambda x: amps(x) | volts(0.5), 180, True),
        ({"function": "51V", "pickup": "300 A"}, lambda x: amps(x) | volts(0.05), 60, True),
        ({"function": "32P", "pickup": "5 %"}, per_megawatt(120), 0.2, True),
        ({"function": "32P", "pickup": "100 kW", "direction": "forward"}, per_megawatt(0), 0.1, True),
        ({"function": "40", "pickup": "30 %"}, per_megawatt(30), 1.2, True),
        ({"function": "27D", "pickup": "75 %"}, lambda x: HEALTHY | {"VA": x * PHASE_VOLTS}, 0.25, False),
        ({"function": "27R", "pickup": "20 %"}, volts, 0.2, False),
        ({"function": "47"}, lambda x: volts(x, step=120), 0.8, True),
        ({"function": "87M", "pickup": "10 %"}, lambda x: {"IB2": x}, 10, True),
        ({"function": "87G", "pickup": "10 %"}, lambda x: {"IA": 500 + x, "IA2": -500}, 90 / 0.91, True),
        ({"function": "87B", "voltage": "100 V", "resistor": "1000 ohm"}, lambda x: {"IN": x}, 10, True),
        ({"function": "67", "pickup": "200 A"}, lambda x: amps(x, -45), 200, True),
        ({"function": "67", "pickup": "200 A"}, lambda x: amps(400, -45) | volts(x), 0.015, True),
        (
            {"function": "67N", "pickup": "5 A", "angle": "0 deg", "measurement": "projection"},
            lambda x: {"IA": polar(x, 60), "VA": -3000},
            10,
            True,
        ),
    ],
)
def test_both_sides_of_each_boundary(stage, phasors, boundary, above):
    for share in (0.995, 1.005):
        picked_up = outcome(machine(s=stage), (0.2, phasors(share * boundary))).pickup_time is not None
        assert picked_up == (above == (share > 1))


def test_i2_squared_t():
    stage = outcome(
        machine(s={"function": "46", "pickup": "20 %", "i2t": 30}),
        (0.1, {}),
        (8, balanced("I", 200, step=120)),
    )
    assert stage.trip_time - 0.1 == pytest.approx(30 / 4, rel=0.01)


@pytest.mark.parametrize(("jump", "trips"), [(7.8, False), (8.2, True), (-8.2, True)])
def test_vector_shift(jump, trips):
    settings = machine(s={"function": "78", "pickup": "8 deg"})
    assert outcome(settings, (0.3, HEALTHY), (0.2, volts(1, jump)), frequency=49).tripped == trips
    assert not outcome(
        settings, (0.3, HEALTHY), (0.2, HEALTHY | {"VA": polar(PHASE_VOLTS, 2 * jump)})
    ).tripped


@pytest.mark.parametrize(
    ("states", "tripping"),
    [
        ([(0.1, {}), (1.95, amps(600)), (1, amps(100))], []),
        ([(0.1, {}), (2.05, amps(600)), (1, amps(100))], ["long"]),
        ([(0.1, {}), (1, amps(600)), (1, amps(100)), (0.45, amps(600)), (0.2, amps(100))], []),
        ([(0.1, {}), (1, amps(600)), (1, amps(100)), (3, amps(600))], ["locked"]),
    ],
)
def test_long_start_and_locked_rotor(states, tripping):
    settings = machine(
        long={"function": "48", "pickup": "250 %", "delay": "2 s"},
        locked={"function": "51LR", "pickup": "250 %", "delay": "0.5 s"},
    )
    assert [event.stage for event in inject(settings, *states)[1] if event.event == "trip"] == tripping


@pytest.mark.parametrize(("heat", "allowed"), [("0 %", 4), ("95 %", 2)])
def test_consecutive_hot_and_cold_starts(heat, allowed):
    settings = machine(
        s={"function": "66", "starts_per_hour": 60, "cold_starts": 4, "hot_starts": 2, "thermal": "heat"},
        heat={"function": "49", "heating": "10 h", "alarm": "90 %", "initial": heat},
    )
    relay, events = inject(settings, *[(0.5, {}), (0.5, amps(100))] * allowed, (50, {}), rate=600)
    assert times(events, "alarm") == [pytest.approx(allowed - 0.5, abs=0.02)]
    assert relay.stages["s"].details == {
        "starts_allowed": 0,
        "start_inhibit_time": pytest.approx(10.5 - allowed, abs=0.02),
    }


@pytest.mark.parametrize("rotation", ["ABC", "ACB"])
@pytest.mark.parametrize("characteristic", [30, 45, 60])
@pytest.mark.parametrize("voltage", [0.5, 0.0])
def test_67_all_round_the_circle_also_with_collapsed_voltage(rotation, characteristic, voltage):
    step = -120 if rotation == "ABC" else 120
    stage = {"function": "67", "pickup": "200 A", "angle": f"{characteristic} deg"}
    settings = machine({"rotation": rotation}, s=stage | {"delay": "500 ms"}, instant=stage)
    for offset in [*range(-175, 180, 25), -93, -87, 87, 93]:
        fault = balanced("I", 1000, characteristic - 90 + offset, step=step) | volts(voltage, step=step)
        stages = inject(settings, (0.2, volts(1, step=step)), (0.6, fault), rate=1600)[0].stages
        assert stages["s"].tripped == (abs(offset) < 90), offset
        assert abs(offset) < 120 or not stages["instant"].tripped, offset


@pytest.mark.parametrize("characteristic", [0, 90, -45])
def test_67n_all_round_the_circle(characteristic):
    settings = machine(
        s={
            "function": "67N",
            "pickup": "5 A",
            "angle": f"{characteristic} deg",
            "current": "neutral",
            "delay": "50 ms",
        }
    )
    for offset in [*range(-175, 180, 25), -87, -83, 83, 87]:
        stage = outcome(
            settings, (0.1, HEALTHY), (0.2, HEALTHY | {"VA": 0, "IN": polar(20, characteristic + offset)})
        )
        assert stage.tripped == (abs(offset) < 85), offset


def test_a_directional_stage_without_voltage_is_refused():
    with pytest.raises(relaysim.SettingsError, match=r"stages\.s.*needs vt"):
        make_settings(inputs={"ct": "100/1"}, s={"function": "67", "pickup": "200 A"})


@pytest.mark.parametrize(
    ("degrees", "events"),
    [
        (84.9, []),
        (85.1, ["alarm"]),
        (110.1, ["pickup", "alarm", "trip"]),
        (271, ["blocked"]),
        (-61, ["blocked"]),
    ],
)
def test_temperature_levels_and_faulty_sensors(degrees, events):
    relay = relaysim.Relay(
        machine(s={"function": "38", "input": "T3", "alarm": "85 degC", "trip": "110 degC"}), 4000
    )
    relay.set_input("T3", degrees)
    assert [event.event for event in relay.feed(wave(relay.inputs, (0.1, {})))] == events


@needs_shared
@pytest.mark.parametrize("pickup", ["5 %", "20 %", "50 %"])
def test_a_real_motor_start_with_a_saturated_ct_does_not_trip_87m(pickup):
    settings = make_settings(
        inputs={"ct": "600/5", "ct2": "600/5", "ct_phases": "AC"}, s={"function": "87M", "pickup": pickup}
    )
    record = field_record("bmrz-motor-start")
    result = relaysim.replay(settings, record, channels={"IA": "Iва", "IA2": "-Iна", "IC2": "-Iнс"})
    assert (result.tripped, result.stages["s"].peak_multiple > 1) == (False, True)
    as_recorded = relaysim.replay(settings, record, channels={"IA": "Iва", "IA2": "Iна"})
    assert all(f'--map "{line}"' in "".join(as_recorded.warnings) for line in ("IA2=-Iна", "IC2=-Iнс"))
