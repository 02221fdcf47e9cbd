"""Fuses and fused contactors. The tables have a constant I²t, so that every time follows from an equation."""

import json
import math

import pytest

import relaysim
import testbench
from testbench.scheme.curve_limits import curve_flags
from testbench.scheme.grading import grade
from testbench.scheme.simulation.network import Fault, solve
from tests.testbench.scheme.building import PHASE_VOLTS, SOURCE_OHMS, build, link, ohms, unit
from tests.testbench.scheme.test_verdict import oc

BOLTED = PHASE_VOLTS / abs(SOURCE_OHMS)


def table(joule, currents=(200, 20_000)):
    return [[f"{amps} A", f"{joule / amps**2:.12f} s"] for amps in currents]


def fuse(name, start, end, melts=1e6, clears=2e6, **keys):
    return link(
        name, start, end, **{"rating": "100 A", "melting": table(melts), "clearing": table(clears)} | keys
    )


@pytest.mark.parametrize(
    ("kind", "melted", "share"), [("ABC", "ABC", 1), ("BC", "BC", 0.75**0.5), ("AG", "A", 1)]
)
def test_only_the_faulted_phases_melt_and_clear(tmp_path, kind, melted, share):
    (row,), flags = grade(build(tmp_path, fuse=[fuse("F", "grid", "a")]), Fault("a", kind))
    trip, square = row.cleared_by, (share * BOLTED) ** 2
    assert (trip.melted, flags) == (melted, [])
    assert (trip.time, trip.opened_at) == pytest.approx((1e6 / square, 2e6 / square), rel=1e-4)


def test_behind_a_delta_star_transformer_one_fuse_clears_a_fault_between_two_phases(tmp_path):
    """The currents are as 2:1:1, and the greatest is that of a three-phase fault."""
    scheme = build(
        tmp_path, fuse=[fuse("F", "grid", "hv")], transformer=[unit("T", "hv", "lv")], longest="5 s"
    )
    (row,), flags = grade(scheme, Fault("lv", "BC"))
    amps = 1e6 / math.sqrt(3) / 11000 / (0.05 + 1 / 250)
    assert (len(row.cleared_by.melted), flags) == (1, [])
    assert row.cleared_by.opened_at == pytest.approx(2e6 / amps**2, rel=1e-4)


def test_an_earthed_transformer_feeds_the_fault_from_the_phases_that_are_left(tmp_path):
    """Too little of that current is in the other two fuses to melt them."""
    earthed = unit("T", "hv", "lv", "YNd11")
    scheme = build(tmp_path, fuse=[fuse("F", "grid", "hv")], transformer=[earthed])
    (row,), flags = grade(scheme, Fault("hv", "AG"))
    assert ([(trip.melted, trip.opened_at) for trip in row.trips], row.cleared_by) == ([("A", None)], None)
    assert flags == ["AG fault at hv: no relay or fuse clears it within 2 s"]


def test_a_blown_fuse_leaves_a_load_on_two_phases(tmp_path):
    scheme = build(
        tmp_path, fuse=[fuse("F", "grid", "a")], load=[{"bus": "a", "current": "50 A"}], faults=["AG"]
    )
    left = solve(scheme, None, (), False, blown=[("F", 0)]).currents["F"]
    assert abs(left) == pytest.approx([0, 50 * 0.75**0.5, 50 * 0.75**0.5], rel=0.005, abs=1e-6)
    study = testbench.run_scheme(scheme)
    assert (study.flags, study.clearances[0].back_feed) == ([], pytest.approx(50 / 3, rel=0.005))
    assert "feed up to 17 A" in study.notes[-1]


def test_a_motor_behind_it_does_not_delay_the_clearing(tmp_path):
    motor = {"name": "M", "bus": "a", "current": "50 A", "reactance": 100}
    (row,), _ = grade(build(tmp_path, fuse=[fuse("F", "grid", "a")], motor=[motor]), Fault("a", "AG"))
    assert row.cleared_by.opened_at == pytest.approx(2e6 / BOLTED**2, rel=0.01)


def test_a_current_below_the_clearing_table_is_not_cleared(tmp_path):
    weak = fuse("F", "grid", "a", melts=1e5, clearing=table(2e5, (1000, 20_000)))
    scheme = build(tmp_path, fuse=[weak], cable=[link("C", "a", "b", impedance=ohms(7j))])
    (row,), flags = grade(scheme, Fault("b", "ABC"))
    assert (row.trips[0].melted, row.cleared_by, len(flags)) == ("ABC", None, 1)


@pytest.mark.parametrize(("ratio", "selective"), [(1.34, True), (1.32, False)])
def test_melting_upstream_must_take_a_third_longer_than_clearing(tmp_path, ratio, selective):
    fuses = [fuse("F1", "grid", "a", ratio * 2e6, 6e6), fuse("F2", "a", "b")]
    flags = testbench.run_scheme(build(tmp_path, fuse=fuses)).flags
    expected = ["ABC fault at b: F1 may melt after", "the curves of F2 and F1 are too c"]
    assert [flag[:33] for flag in flags] == ([] if selective else expected)


def test_curves_that_meet_only_at_a_small_current_are_flagged(tmp_path):
    bent = [["200 A", "100 s"], ["1000 A", "2.2 s"], *table(4e6, (5000, 20_000))]
    fuses = [fuse("F1", "grid", "a", clears=9e6, melting=bent), fuse("F2", "a", "b")]
    (flag,) = testbench.run_scheme(build(tmp_path, fuse=fuses)).flags
    assert "at 1,000 A through F2, F1 may melt in 2.2 s and F2 clears in 2 s" in flag


@pytest.mark.parametrize(("delay", "selective"), [(230, True), (170, False)])
def test_a_relay_is_graded_from_the_clearing_of_a_fuse(tmp_path, delay, selective):
    """At its pickup the fuse clears in 20 ms."""
    tables = {"breaker": [link("Q", "grid", "a")], "fuse": [fuse("F", "a", "b")]}
    flags = testbench.run_scheme(build(tmp_path, {"Q": {"oc": oc(delay, "10 kA")}}, **tables)).flags
    assert len(flags) == (0 if selective else 2)


@pytest.mark.parametrize(("share", "selective"), [(1.45, True), (1.2, False)])
def test_a_fuse_must_outlast_the_breaker_below_it(tmp_path, share, selective):
    joule = share * 0.155 * BOLTED**2
    tables = {"fuse": [fuse("F", "grid", "a", joule, 2 * joule)], "breaker": [link("Q", "a", "b")]}
    flags = grade(build(tmp_path, {"Q": {"oc": oc(100)}}, **tables), Fault("b", "ABC")).flags
    assert ["F may melt" in flag for flag in flags] == ([] if selective else [True])


def starter(folder, stages, capacity="4 kA", **keys):
    return build(
        folder, {"K": stages}, contactor=[fuse("K", "grid", "m", breaking_capacity=capacity, **keys)]
    )


@pytest.mark.parametrize(
    ("stages", "is_flagged"),
    [
        ({"oc": oc(80)}, False),
        ({"oc": oc(70)}, True),
        ({"oc": oc(20, blocked_by="high"), "high": oc(0, "3.5 kA", action="alarm")}, False),
    ],
)
def test_the_fuses_must_clear_first_above_the_breaking_capacity(tmp_path, stages, is_flagged):
    """At 4 kA they take 125 ms, and the contactor opens 50 ms after its trip."""
    flags = list(curve_flags(starter(tmp_path, stages)))
    assert ["can break only 4,000 A, but at 4,000 A" in flag for flag in flags] == [True] * is_flagged


def test_a_contactor_that_any_stage_opens_on_too_much_is_flagged(tmp_path):
    dip = {"dip": {"function": "27", "pickup": "50 %", "delay": "0 ms"}}
    (flag,) = testbench.run_scheme(starter(tmp_path, dip, melts=2e7, clears=4e7)).flags
    assert f"contactor K (dip) opens on {BOLTED:,.0f} A" in flag


def test_the_contactor_clears_what_it_can_break(tmp_path):
    scheme = starter(tmp_path, {"oc": oc(20)}, "20 kA", melts=2e7, clears=4e7)
    (row,), flags = grade(scheme, Fault("m", "ABC"))
    assert (row.cleared_by.stage, len(row.trips), flags) == ("oc", 1, [])


@pytest.mark.parametrize(
    ("motor", "expected"),
    [
        ({"start": ["500 A", "3.9 s"]}, []),
        (
            {"start": ["500 A", "4.1 s"]},
            ["a normal start of M trips F (fuse ABC) after 4.00 s", "it melts in 4 s"],
        ),
        ({"damage": [["500 A", "7 s"]]}, ["it clears in 8 s"]),
        ({"current": "105 A"}, ["above its fuses' rating of 100 A"]),
    ],
)
def test_a_fuse_against_its_motor(tmp_path, motor, expected):
    motors = [{"name": "M", "bus": "a", "current": "80 A"} | motor]
    flags = testbench.run_scheme(build(tmp_path, fuse=[fuse("F", "grid", "a")], motor=motors)).flags
    assert [part in flag for part, flag in zip(expected, flags, strict=True)] == [True] * len(expected)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (
            {"melts": 3e6},
            r"fuse\[1\].clearing: the tables cross: at 200 A it clears in 50 s but melts only in 75 s",
        ),
        (
            {"melting": [["200 A", "1 s"], ["300 A", "2 s"]]},
            r"fuse\[1\].melting: it has 1 s at 200 A and 2 s at 300",
        ),
        ({"rating": "250 A"}, "200 A is not above the rating of 250 A"),
    ],
)
def test_impossible_tables_are_refused(tmp_path, keys, expected):
    with pytest.raises(relaysim.SettingsError, match=expected):
        build(tmp_path, fuse=[fuse("F", "grid", "a", **keys)])


def test_the_example_is_selective_and_its_fuses_are_on_the_chart(command, tmp_path):
    found = json.loads(command("testbench", "scheme", "fuses", "--json", "--report", "r.html").stdout)
    assert {row["nearest"] for row in found["faults"]} == {"incomer", "K1", "F1", "F2"}
    page = (tmp_path / "r.html").read_text("utf-8")
    assert [
        name in page for name in ("F1: minimum melting", "F2: total clearing", "K1: breaking capacity")
    ] == [True] * 3
