"""21, 21B and 40 by impedance, against the place of the fault on a simulated line and against real relays' bits."""

import numpy as np
import pytest

import relaysim
from tests.lines import FAULTS, HEALTHY, LINE, ZERO, line, ohms, play, random_system, three_phase, waves
from tests.machines import machine
from tests.waves import SHARED, balanced, inject, needs_shared, outcome, polar

MHO = {"function": "21", "reach": "80 %", "least_current": "20 A", "least_earth_current": "20 A"}
QUADRILATERAL = MHO | {"shape": "quadrilateral", "resistance": "25 ohm"}
REVERSE = {"direction": "reverse"}
ZONES = {"mho": MHO, "quad": QUADRILATERAL, "back": MHO | REVERSE, "back_quad": QUADRILATERAL | REVERSE}


def seeded(fault, count=6):
    """The settings, and a system whose breakers clear the fault."""
    random = np.random.default_rng(FAULTS.index(fault))
    for _ in range(count):
        relay = {"frequency": random.choice(["50 Hz", "60 Hz"]), "rotation": random.choice(["ABC", "ACB"])}
        keys = random_system(random) | {"fault": fault, "cleared_after": f"{random.uniform(0.06, 0.1)} s"}
        yield line(relay, **ZONES), keys, random


def picked_up(stages):
    return {name for name, stage in stages.items() if stage.pickup_time is not None}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_in_the_zone_trips_its_phases_within_a_cycle_and_a_half(fault):
    for settings, keys, random in seeded(fault):
        stages, _ = play(settings, at=f"{random.choice([0, 5, 56, 56])} %", **keys)
        assert picked_up(stages) == {"mho", "quad"}
        for stage in (stages["mho"], stages["quad"]):
            assert set(stage.phases) == set(fault) - {"G"}
            assert 0 < stage.trip_time - float(keys["start"][:-2]) < 1.5 / settings.frequency


@pytest.mark.parametrize("fault", FAULTS)
def test_no_zone_overreaches_nor_picks_up_as_the_breaker_opens(fault):
    for settings, keys, random in seeded(fault):
        assert picked_up(play(settings, at="76 %", **keys)[0]) == {"mho", "quad"}
        assert picked_up(play(settings, at="84 %", **keys)[0]) == set()
        resistive = {"at": "90 %", "resistance": f"{random.uniform(0, 30)} ohm"}
        assert picked_up(play(settings, **resistive, **keys)[0]) == set()


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_behind_picks_up_only_the_reverse_zones(fault):
    for settings, keys, random in seeded(fault, 4):
        assert picked_up(play(settings, place="bus", **keys)[0]) == {"back", "back_quad"}
        resistance = f"{random.uniform(0, 20)} ohm"
        assert not picked_up(play(settings, place="bus", resistance=resistance, **keys)[0]) & {"mho", "quad"}


@pytest.mark.parametrize("fault", ["AG", "BC", "CAG", "ABC"])
@pytest.mark.parametrize(("at", "trips"), [("79.3 %", True), ("80.7 %", False)])
def test_the_reach_is_within_one_percent(fault, at, trips):
    stages, _ = play(
        line(a=MHO | {"delay": "50 ms"}, b=QUADRILATERAL | {"delay": "50 ms"}), 0.5, fault=fault, at=at
    )
    assert [stage.tripped for stage in stages.values()] == [trips, trips]


def test_a_quadrilateral_covers_resistance_that_a_mho_does_not():
    keys = {"fault": "AG", "at": "70 %", "resistance": "15 ohm", "load_angle": "0 deg"}
    assert picked_up(play(line(**ZONES), **keys)[0]) == {"quad"}


@pytest.mark.parametrize("delay", np.linspace(0, 0.01, 8, endpoint=False))
def test_a_test_sets_step_does_not_overreach(delay):
    earth = HEALTHY | {"VA": 2000 * 0.83 * (2 * LINE + ZERO) / 3 * polar(1, -80), "IA": polar(2000, -80)}
    for fault in (three_phase(0.83 * LINE), earth):
        assert not picked_up(inject(line(**ZONES), (0.1 + delay, HEALTHY), (0.1, fault))[0].stages)


def test_with_no_voltage_a_zone_times_out_on_its_memory_or_says_why_not():
    settings, fault = line(s=MHO | {"delay": "1 s"}, back=MHO | REVERSE), balanced("I", 8000, -85)
    relay, _ = inject(settings, (0.1, HEALTHY), (1.2, fault))
    assert (relay.stages["s"].trip_time, picked_up(relay.stages)) == (pytest.approx(1.12, abs=0.01), {"s"})
    _, events = inject(settings, (0.1, {}), (0.2, fault))
    assert {(event.event, event.reason) for event in events} == {("blocked", "no polarising voltage")}


def test_the_timer_runs_on_when_a_fault_spreads():
    earth = HEALTHY | {"VA": 2000 * 0.5 * (2 * LINE + ZERO) / 3 * polar(1, -80), "IA": polar(2000, -80)}
    states = (0.1, HEALTHY), (0.15, earth), (0.3, three_phase(0.5 * LINE))
    stage = outcome(line(s=MHO | {"reach": "120 %", "delay": "300 ms"}), *states)
    assert (stage.trip_time - stage.pickup_time, stage.phases) == (pytest.approx(0.3, abs=0.001), "ABC")


@pytest.mark.parametrize(
    ("impedance", "trips"), [(polar(45, 28), False), (polar(45, 33), True), (polar(38, 20), True)]
)
def test_the_load_wedge(impedance, trips):
    settings = line(s=MHO | {"reach": "300 %", "load_impedance": "40 ohm"})
    assert outcome(settings, (0.2, three_phase(impedance))).tripped == trips


def test_any_split_into_blocks_gives_the_same_events():
    swing = {"function": "21PSB", "reach": "130 %", "inner": "35 ohm", "outer": "55 ohm", "blocks": "mho"}
    slip = {"function": "78PS", "reach": "130 %", "reverse_reach": "50 %", "resistance": "30 ohm"}
    settings = line(**ZONES, swing=swing, slip=slip)
    values = waves(settings, 1.0, fault="BCG", start="600 ms", cleared_after="100 ms", swing_period="400 ms")
    whole, pieces = relaysim.Relay(settings, 8000), relaysim.Relay(settings, 8000)
    block = np.column_stack([values[name] for name in whole.inputs])
    events = whole.feed(block)
    assert [event for part in np.array_split(block, 211) for event in pieces.feed(part)] == events
    assert {event.stage for event in events} >= {"mho", "quad", "swing", "slip"}


@pytest.mark.parametrize(
    ("stage", "inputs", "message"),
    [
        (MHO | {"resistance": "5 ohm"}, {}, "a mho has no blinders"),
        (MHO | {"shape": "quadrilateral"}, {}, "needs resistance"),
        (MHO, {"ct_phases": "AC"}, "a CT on each phase"),
        (
            {"function": "21PSB", "reach": "9 ohm", "inner": "9 ohm", "outer": "8 ohm"},
            {},
            "larger than inner",
        ),
        ({"function": "40", "principle": "impedance", "diameter": "9 ohm"}, {}, "offset is required"),
        ({"function": "40", "pickup": "1 MW", "diameter": "9 ohm"}, {}, "has no use"),
    ],
)
def test_settings_that_do_not_go_together(stage, inputs, message):
    with pytest.raises(relaysim.SettingsError, match=message):
        line(inputs=inputs, s=stage)


@pytest.mark.parametrize("degrees", [0, 80, -100])
@pytest.mark.parametrize(("size", "trips"), [(7.94, True), (8.06, False)])
def test_under_impedance_is_a_circle_about_the_origin(degrees, size, trips):
    settings = machine(s={"function": "21B", "reach": "8 ohm", "delay": "100 ms"})
    assert outcome(settings, (0.3, three_phase(polar(size, degrees), 200))).tripped == trips


@pytest.mark.parametrize(
    ("impedance", "trips"),
    [(-4.2j, True), (-3.8j, False), (-43.8j, True), (-44.2j, False), (19.8 - 24j, True), (24j, False)],
)
def test_loss_of_field_by_impedance(impedance, trips):
    stage = {
        "function": "40",
        "principle": "impedance",
        "diameter": "40 ohm",
        "offset": "4 ohm",
        "delay": "100 ms",
    }
    assert outcome(machine(s=stage), (0.3, three_phase(impedance, 80))).tripped == trips


REAL = {
    "native/sel421-500kv/HR_13360.CFG": (
        {"ct": "2200/1", "vt": "517500/115"},
        (polar(47.83, 86.28), polar(234.4, 74.28)),
        {"M1P": 29.5, "M2P": 71.74, "M3P": 43.04, "Z1G": 19.0, "Z2G": 71.74, "Z3G": 43.04},
        {f"{kind}{phase}": f"{kind}{phase}{end}" for kind, end in ("IW", "VY") for phase in "ABC"},
        {"M2P": 0.2, "M1P": None},  # the real M1P stays off, probably for the line's series capacitor
    ),
    "field/sel311l-cg/1991-ascii-sel.cfg": (
        {"ct": "1200/5", "vt": "69000/115"},
        (polar(1.78, 75.1), polar(5.71, 72.1)),
        {"M1P": 1.43, "M2P": 2.67, "M3P": 1.25, "Z1G": 1.43, "Z2G": 2.67, "Z3G": 1.25},
        {name: name for name in ("IA", "IB", "IC")},
        {"Z2G": 0.074},
    ),
}


@needs_shared
@pytest.mark.parametrize("path", REAL)
def test_zones_pick_up_with_the_real_relays_bits(path):
    inputs, impedances, reaches, channels, bits = REAL[path]
    positive, zero = ([f"{part} sec" for part in ohms(impedance)] for impedance in impedances)
    stages = {
        name: {"function": "21", "reach": f"{reach} ohm sec", "loops": "phase" if "P" in name else "earth"}
        | (REVERSE if "3" in name else {})
        for name, reach in reaches.items()
    }
    document = {"relay": {"frequency": "60 Hz"}, "inputs": inputs, "stages": stages, "channels": channels}
    settings = relaysim.Settings.from_dict(
        document | {"line": {"impedance": positive, "zero_sequence_impedance": zero}}
    )
    found = relaysim.replay(settings, SHARED / "records" / path, values="primary").stages
    assert picked_up(found) == set(bits)
    for name, time in bits.items():
        assert time is None or found[name].pickup_time == pytest.approx(time, abs=1 / 60)


def test_no_zone_picks_up_when_one_pole_opens_a_half_cycle_late():
    near = {"source": ohms(5.857 + 68.045j), "source_zero_sequence": ohms(13.236 + 153.764j)}
    far = {"remote_source": ohms(1.155 + 7.963j), "remote_zero_sequence": ohms(2.272 + 15.661j)}
    fault = {"fault": "CA", "at": "95.85 %", "resistance": "0.527 ohm", "load_angle": "19.671 deg"}
    moment = {"start": "100.252 ms", "angle": "98.794 deg", "cleared_after": "71.821 ms"}
    assert not picked_up(play(line(**ZONES), **near, **far, **fault, **moment)[0])


@pytest.mark.parametrize("source", [300 + 100j, 600 + 200j, 200 + 200j])
def test_an_earth_fault_at_an_end_that_has_only_load_and_an_earthed_star(source):
    keys = {"source": ohms(source), "source_zero_sequence": ohms(1 + 30j), "load_angle": "0 deg"}
    assert picked_up(play(line(**ZONES), fault="AG", **keys)[0]) == {"mho", "quad"}


@pytest.mark.parametrize("load_angle", ["-5 deg", "-20 deg", "-30 deg"])
def test_a_lasting_bus_fault_with_resistance_stays_behind(load_angle):
    settings, source = line(mho=MHO, back=MHO | REVERSE | {"reach": "20 %", "delay": "800 ms"}), ohms(2 + 20j)
    keys = {"source": source, "remote_source": source, "load_angle": load_angle, "resistance": "1 ohm"}
    stages, _ = play(settings, 1, fault="ABC", place="bus", **keys)
    assert (picked_up(stages), stages["back"].tripped) == ({"back"}, True)


def test_a_cycle_of_residual_current_beyond_the_zone_neither_overreaches_nor_restarts_a_timer():
    """The far poles open one by one on an unearthed fault, which moves its star point."""
    fault = three_phase(0.9 * LINE)
    moved = {name: x - 0.3 * fault["VA"] for name, x in fault.items() if name[0] == "V"} | {
        "IA": 1.2 * fault["IA"]
    }
    states = (0.1, HEALTHY), (0.15, fault), (0.015, fault | moved), (0.3, fault)
    stages = inject(line(z1=MHO, z2=MHO | {"reach": "120 %", "delay": "300 ms"}), *states)[0].stages
    assert (picked_up(stages), stages["z2"].trip_time) == ({"z2"}, pytest.approx(0.425, abs=0.006))
