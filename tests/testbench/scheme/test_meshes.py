"""Rings, parallel transformers and several sources, with their blocking wires."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

import relaysim
import testbench
from testbench.scheme.cable_faults import along_cables, fault_in
from testbench.scheme.curve_limits import curve_flags
from testbench.scheme.grading import grade, run_fault
from testbench.scheme.loading import load_scheme
from testbench.scheme.simulation import closed_loop
from testbench.scheme.simulation.network import Fault, solve
from tests.testbench.scheme.building import GRID, PHASE_VOLTS, SOURCE_OHMS, build, link, ohms, unit
from tests.testbench.scheme.test_scheme import EXAMPLES, edited
from tests.testbench.scheme.test_verdict import SEND, oc

OPENS = {"main": {"incomer"}, "east": {"E1", "E2"}, "west": {"W2", "W3"}}
ENDS = {"1": {"M1", "E1"}, "2": {"E2", "W2"}, "3": {"W3", "M3"}}


@pytest.fixture(scope="module")
def ring():
    return load_scheme(EXAMPLES / "ring" / "scheme.toml")


def test_the_ring_is_selective_for_earth_faults(command, tmp_path):
    """Of the three kinds, to save time, the one whose current is nearest to the load's."""
    path = edited(tmp_path, "ring", "scheme.toml", "source = ", 'faults = ["AG"]\nsource = ')
    rows = json.loads(command("testbench", "scheme", path, "--json").stdout)["faults"]
    assert len({row["bus"] for row in rows}) == 3 + 3 * 3  # the buses; both ends and the middle of each cable
    for row in rows:
        cable = row["bus"][-1] if "%" in row["bus"] else row["bus"][0]
        assert {trip["breaker"] for trip in row["trips"]} == (OPENS.get(row["bus"]) or ENDS[cable])
        assert row["cleared_by"]["breaker"] == row["nearest"]


@pytest.mark.parametrize(
    ("cable", "share", "kind"),
    [(1, 0.0, "ABC"), (1, 0.24, "ABC"), (2, 0.6, "BC"), (2, 1.0, "ABC"), (3, 0.7, "BC")],
)
def test_a_phase_fault_in_the_ring_opens_only_its_cable(ring, cable, share, kind):
    trips = run_fault(*fault_in(ring, ring.description.cable[cable - 1], share, kind)).trips
    assert {trip.breaker for trip in trips} == ENDS[str(cable)]


def test_without_its_wires_the_whole_ring_opens(ring):
    cut = replace(ring, description=ring.description.model_copy(update={"logic_selectivity": False}))
    tripped = {trip.breaker for trip in run_fault(cut, Fault("2 at east", "ABC")).trips}
    assert tripped == set(ring.relays)


def test_long_steps_give_what_single_ticks_give(ring, monkeypatch):
    event = (*fault_in(ring, ring.description.cable[0], 0.02, "BC"), "E1")
    strides = run_fault(*event).trips
    monkeypatch.setattr(closed_loop._Loop, "_stride", lambda *_: 1)
    ticks = run_fault(*event).trips
    assert [trip.breaker for trip in ticks] == ["M1", "E1", "E2"]
    assert [trip.time for trip in strides] == pytest.approx([trip.time for trip in ticks], abs=1e-9)


def forward(delay, pickup="1000 A", **keys):
    return oc(delay, pickup, function="67", **keys)


def pair(folder, far, near=None, **keys):
    """Two cables in parallel. The far breakers look back into them."""
    near = near or {"oc": oc(500)}
    return build(
        folder,
        {"N1": near, "N2": near, "F1": far, "F2": far},
        breaker=[link(f"N{n}", "grid", f"near {n}") for n in "12"]
        + [link(f"F{n}", "bus", f"far {n}") for n in "12"],
        cable=[link(f"C{n}", f"near {n}", f"far {n}", impedance=ohms(1 + 1j)) for n in "12"],
        **keys,
    )


def test_a_fault_that_one_side_still_feeds_is_not_cleared(tmp_path):
    scheme = pair(tmp_path, {"oc": oc(100, "50 kA")}, {"oc": oc(100, "7 kA")}, longest="0.5 s")
    rows, flags = grade(scheme, Fault("near 1", "ABC"))
    assert [(row.nearest, row.cleared_by) for row in rows] == [("N1", None), ("F1", None)]
    assert flags == ["ABC fault at near 1: no relay clears it within 0.5 s; it is still fed through F1"]


def test_parallel_cables_need_direction(tmp_path):
    fault = Fault("far 1", "ABC")
    rows, flags = grade(pair(tmp_path, {"oc": oc(100), "back": oc(900, "60 kA")}), fault)
    assert flags[0].endswith("over-trip of F2; the nearest breakers are N1, F1")
    assert rows[0].current == pytest.approx(PHASE_VOLTS / abs(SOURCE_OHMS + (1 + 1j) / 2), rel=1e-4)
    assert [row.through_nearest for row in rows] == pytest.approx([rows[0].current / 2] * 2, rel=1e-4)
    assert {trip.breaker for trip in run_fault(pair(tmp_path, {"oc": forward(100)}), fault).trips} == {
        "N1",
        "F1",
    }


def test_a_narrow_stretch_where_the_blocking_relay_does_not_pick_up_is_found(tmp_path):
    """N2 sees what F2 sees, but F2 blocks it only from 1,000 A. That is between 25 and 50 % of the cable."""
    far = {
        "cable": forward(100, "300 A"),
        "bus": forward(450, "1000 A", direction="reverse"),
        "send": SEND | {"stages": "bus"},
    }
    wires = [{"sender": f"F{n}", "receiver": f"N{n}"} for n in "12"]
    scheme = pair(tmp_path, far, {"oc": oc(100, "900 A", blocked_by="I13")}, blocking=wires, margin="0 s")
    scheme = replace(
        scheme, description=scheme.description.model_copy(update={"cable": scheme.description.cable[:1]})
    )
    at_ends = [grade(scheme, Fault(bus, "ABC"))._replace(flags=[]) for bus in ("near 1", "far 1")]
    ((rows, flags),) = along_cables(scheme, at_ends)
    share = int(rows[0].bus.split()[0]) / 100
    around = PHASE_VOLTS / abs(SOURCE_OHMS + (1 + 1j) * share * (2 - share) / 2) * share / 2
    assert "over-trip of N2" in flags[0]
    assert 880 < around < 1000


@pytest.mark.parametrize(("sender", "is_held"), [("Q2", True), ("Q3", False)])
def test_only_a_wire_that_is_there_excuses_a_margin(tmp_path, sender, is_held):
    """Listing any wire takes away the one that a radial network has by itself."""
    below = {"oc": oc(100), "send": SEND}
    scheme = build(
        tmp_path,
        {"Q1": {"oc": oc(170, blocked_by="I21")}, "Q2": below, "Q3": below},
        breaker=[link("Q1", "grid", "a"), link("Q2", "a", "b"), link("Q3", "a", "c")],
        blocking=[{"sender": sender, "receiver": "Q1", "input": "I21"}],
    )
    assert (grade(scheme, Fault("b", "ABC")).flags == []) == is_held


def test_a_fault_at_one_source_must_be_parted_from_the_other(tmp_path):
    tables = {
        "source": [GRID, GRID | {"bus": "plant", "fault_level": "50 MVA"}],
        "breaker": [link("Q", "grid", "plant")],
        "longest": "0.5 s",
    }
    assert testbench.run_scheme(build(tmp_path, {"Q": {"oc": oc(100)}}, **tables)).flags == []
    one_way = testbench.run_scheme(build(tmp_path, {"Q": {"oc": forward(100)}}, **tables))
    assert one_way.flags == ["ABC fault at grid: no relay clears it within 0.5 s"]


def test_an_unearthed_source_gives_no_residual_current(tmp_path):
    sources = [GRID | {"zero_sequence_impedance": ohms(30 + 0j)}, GRID | {"bus": "b", "earthed": False}]
    scheme = build(tmp_path, {"Q": {"oc": oc(100)}}, source=sources, breaker=[link("Q", "b", "grid")])
    found = solve(scheme, Fault("grid", "AG"), (), False)
    assert found.fault_current == pytest.approx(3 * PHASE_VOLTS / abs(SOURCE_OHMS + 30), rel=1e-4)
    assert abs(found.currents["Q"].sum()) < 0.01


def test_a_faulted_transformer_is_parted_from_the_one_beside_it(tmp_path):
    """Its twin feeds it backwards, which only a directional stage can tell."""
    plate = {"voltages": ("33 kV", "11 kV"), "power": "10 MVA", "withstand": ["9 kA", "0.4 s"]}
    high, low = {"oc": oc(500, "400 A")}, {"back": forward(100, "300 A")}
    scheme = build(
        tmp_path,
        {"H1": high, "H2": high, "L1": low, "L2": low},
        source=GRID | {"voltage": "33 kV"},
        transformer=[unit(f"T{n}", f"hv {n}", f"lv {n}", **plate) for n in "12"],
        breaker=[link(f"H{n}", "grid", f"hv {n}") for n in "12"]
        + [link(f"L{n}", "bus", f"lv {n}") for n in "12"],
    )
    rows, flags = grade(scheme, Fault("lv 1", "ABC"))
    amps = 10e6 / math.sqrt(3) / 11000 / (0.05 / 2 + 10 / 250)
    assert {row.nearest: row.through_nearest for row in rows} == pytest.approx(
        {"H1": amps / 6, "L1": amps / 2}, rel=1e-3
    )
    assert {trip.breaker for trip in rows[0].trips} == {"H1", "L1"}
    # L2 has no stage that looks towards the bus.
    assert flags == ["ABC fault at lv 1: if L1 fails, over-trip of H2; the next breaker is L2"]
    assert [flag[:30] for flag in curve_flags(scheme)] == [
        f"H{n} crosses the withstand of T{n}" for n in "12"
    ]


def parallel(folder, **second):
    units = [unit("T1", "hv", "lv"), unit("T2", "hv", "lv 2", **second)]
    breakers = [link("Q", "grid", "hv"), link("tie", "lv", "lv 2")]
    return build(folder, {"Q": {"oc": oc(100)}, "tie": {"oc": oc(100)}}, transformer=units, breaker=breakers)


def test_unequal_ratios_drive_a_circulating_current(tmp_path):
    found = solve(parallel(tmp_path, voltages=("11 kV", "410 V")), None, (), False)
    loop_ohms = 0.05 * (400**2 + 410**2) / 1e6
    assert np.abs(found.currents["tie"]) == pytest.approx([10 / math.sqrt(3) / loop_ohms] * 3, rel=0.002)


@pytest.mark.parametrize(
    ("second", "expected"),
    [
        (
            {"group": "Dyn1"},
            'phase shifts do not add up: bus "lv 2" lags by 330° this way and 30°.*vector_group',
        ),
        ({"voltages": ("11 kV", "690 V")}, 'ratios do not agree: bus "lv 2" has 400 V this way and 690 V'),
    ],
)
def test_a_loop_that_cannot_be_closed_is_refused(tmp_path, second, expected):
    with pytest.raises(relaysim.SettingsError, match=expected):
        parallel(tmp_path, **second)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        (
            'sender = "M1"',
            'sender = "M11"',
            r'blocking\[1\].sender: there is no relay at "M11"; did you mean "M1"',
        ),
        ('"not_the_cable"', '"not_cable"', 'no stage "not_cable"; did you mean "not_the_cable"'),
        ('bus = "grid"', 'bus = "Grid"', 'source.bus: nothing is joined to bus "Grid"; did you mean "grid"'),
        ('sender = "M1"', 'sender = "incomer"', "has no 68 stage"),
        (
            'receiver = "M1", input = "I13"',
            'receiver = "M1", input = "I14"',
            'no stage of the relay at "M1" reads I14',
        ),
        (
            '"E2", start = "east"',
            '"E2", start = "easr"',
            'nothing else is at bus "easr".*did you mean "east"',
        ),
        ('end = "2 at west", imp', 'end = "2 at east", imp', "starts and ends at"),
        (
            '"250 MVA"',
            '"250 MVA", earthed = false',
            r":6: source.zero_sequence_impedance: a source that is not",
        ),
        (
            "cable = [",
            'cable = [{ name = "x", start = "p", end = "q", impedance = ["1 ohm", "1 ohm"] },',
            'reaches bus "p"',
        ),
    ],
)
def test_a_wrong_ring_is_refused_with_its_place(tmp_path, old, new, expected):
    with pytest.raises(relaysim.SettingsError, match=expected):
        load_scheme(edited(tmp_path, "ring", "scheme.toml", old, new))
