"""Faults on a line between two sources: what is named, and what is left unknown."""

import json
import tracemalloc

import numpy as np
import pytest

import relaysim
from relaysim.diagnosis import searching
from tests.relaysim.diagnosis.network import (
    LENGTH,
    LINE,
    NAMES,
    TYPES,
    VOLTS,
    Network,
    as_record,
    fault_of,
    line_settings,
    samples,
    shot,
)
from tests.relaysim.diagnosis.real import real_case
from tests.waves import needs_shared, polar

GRID = Network(np.array([3 + 30j, 2 + 20j, 2 + 20j]), np.array([6 + 50j, 3 + 30j, 3 + 30j]), 15)
LOAD, OPENED = GRID.load(), GRID.opened()


def story(kind, seconds=0.1, place=0.4, **how):
    return samples((0.1, LOAD), (seconds, GRID.fault(kind, place)), (0.1, OPENED), **how)


def is_at(fault, place):
    return fault.distance == pytest.approx(place * LENGTH, abs=0.01 * LENGTH)


@pytest.mark.parametrize("kind", TYPES)
def test_a_bolted_fault_is_named_and_located_within_one_percent(kind):
    for seed in range(12):
        settings, record, truth = shot(kind, seed)
        fault = fault_of(record, settings)
        assert (fault.type, fault.remarks) == (kind, ())
        assert fault.inception == pytest.approx(truth.inception, abs=0.002)
        assert fault.cleared == pytest.approx(truth.cleared, abs=0.003)
        assert fault.current == pytest.approx(truth.current, rel=0.01)
        assert abs(fault.distance - truth.distance) <= min(fault.spread, 0.01 * LENGTH)


@pytest.mark.parametrize("kind", TYPES)
def test_with_fault_resistance_the_truth_is_within_the_spread(kind):
    located = 0
    for seed in range(8):
        settings, record, truth = shot(kind, seed, ohms=10)
        fault = fault_of(record, settings)
        assert fault.type == kind
        if fault.distance is not None:
            assert abs(fault.distance - truth.distance) <= fault.spread
            located += 1
    assert located >= 7


@pytest.mark.parametrize("kind", TYPES)
def test_a_fault_behind_the_relay_has_a_type_and_no_distance(kind):
    for seed in range(4):
        settings, record, _ = shot(kind, seed, ohms=seed, behind=True)
        fault = fault_of(record, settings)
        assert (fault.type, fault.distance, fault.spread) == (kind, None, None)
        assert "behind the relay" in fault.remarks[0]


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("rotation", ["ABC", "ACB"])
def test_the_rotation_is_taken_from_the_waves(kind, rotation):
    swapped = as_record(story(kind)[:, [0, 2, 1, 3, 5, 4]])
    fault = fault_of(swapped, line_settings(relay={"rotation": rotation}))
    phases = set(kind.translate(str.maketrans("BC", "CB")))
    assert set(fault.type) == phases and fault.type in TYPES and is_at(fault, 0.4)


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("cts", ["ABC", "AC"])
@pytest.mark.parametrize("vts", ["to earth", "between phases", "none"])
def test_fewer_cts_and_vts_give_less_but_nothing_wrong(kind, cts, vts):
    waves = dict(zip(NAMES, story(kind).T, strict=True))
    kept = {f"I{phase}": waves[f"I{phase}"] for phase in cts}
    if vts == "to earth":
        kept |= {name: waves[name] for name in NAMES[3:]}
    elif vts == "between phases":
        kept |= {"VAB": waves["VA"] - waves["VB"], "VBC": waves["VB"] - waves["VC"]}
    fault = fault_of(as_record(np.column_stack(list(kept.values())), names=kept))
    if (kind, cts) == ("BG", "AC") and fault is None:  # nothing measures the faulted phase
        return
    assert fault.type == kind if cts == "ABC" or vts == "to earth" else fault.type in (kind, None)
    assert fault.distance is None or is_at(fault, 0.4)
    if cts == "ABC" and vts != "none":
        assert (fault.distance is None) == (vts == "between phases" and kind in ("AG", "BG", "CG"))
    truth = np.abs(GRID.fault(kind, 0.4)[:3]).max()
    assert fault.current is None or fault.current == pytest.approx(truth, rel=0.15 if cts == "AC" else 0.01)


@pytest.mark.parametrize("kind", TYPES)
def test_a_line_that_is_closed_onto_its_fault(kind):
    radial = Network(GRID.near, GRID.far * 1e6, 0)
    for before in (OPENED, 0 * OPENED):  # VTs on the bus, and on the line
        fault = fault_of(as_record(samples((0.1, before), (0.08, radial.fault(kind, 0.7)), (0.1, before))))
        assert fault.type == kind and is_at(fault, 0.7)


@pytest.mark.parametrize("kind", TYPES)
def test_a_record_that_begins_and_ends_in_the_fault(kind):
    fault = fault_of(as_record(samples((0.2, GRID.fault(kind, 0.2)))))
    assert (fault.inception, fault.cleared) == (None, None)
    assert fault.type in (kind, None) and (fault.distance is None or is_at(fault, 0.2))


def test_what_the_line_lacks_is_unknown():
    def without(key, kind):
        return fault_of(as_record(story(kind)), line_settings({k: x for k, x in LINE.items() if k != key}))

    earth, between = (without("zero_sequence_impedance", kind) for kind in ("AG", "BCG"))
    assert (earth.type, earth.distance) == ("AG", None) and "zero_sequence_impedance" in earth.remarks[0]
    assert is_at(between, 0.4)
    fault = without("length", "AG")
    assert (fault.distance, fault.line_fraction) == (None, pytest.approx(0.4, abs=0.01))
    assert fault_of(as_record(story("AG")), line_settings(None)).remarks == ()


def test_a_fault_beyond_the_line_has_no_distance():
    fault = fault_of(as_record(story("BC", place=1.3)))
    assert (fault.type, fault.distance) == ("BC", None)


@pytest.mark.parametrize("kind", ["AG", "BC", "CAG", "ABC"])
@pytest.mark.parametrize("cycles", [0.5, 1, 1.3, 1.6, 2])
def test_a_short_fault_is_never_measured_wrongly(kind, cycles):
    for after in (OPENED, LOAD):
        fault = fault_of(
            as_record(samples((0.103, LOAD), (cycles / 50, GRID.fault(kind, 0.2)), (0.1, after)))
        )
        assert fault.inception == pytest.approx(0.103, abs=0.002)
        assert fault.cleared == pytest.approx(0.103 + cycles / 50, abs=0.004)
        assert fault.type in (kind, None if cycles < 2 else kind)
        assert fault.distance is None or is_at(fault, 0.2)


@pytest.mark.parametrize(("first", "second"), [("AG", "ABG"), ("BC", "ABC"), ("CG", "ABC"), ("AG", "BG")])
@pytest.mark.parametrize("seconds", [0.05, 0.15, 0.5])
def test_an_evolving_fault_has_no_type_and_says_why(first, second, seconds):
    states = (seconds, GRID.fault(first, 0.3)), (0.08, GRID.fault(second, 0.3))
    fault = fault_of(as_record(samples((0.1, LOAD), *states, (0.1, OPENED))))
    assert (fault.type, fault.distance, fault.remarks) == (
        None,
        None,
        (f"it evolves from {first} to {second}",),
    )
    assert (fault.inception, fault.cleared) == pytest.approx((0.1, 0.18 + seconds), abs=0.003)


def test_a_single_pole_trip_and_a_reclosure_onto_the_fault():
    fault, one_open = GRID.fault("CG", 0.6), LOAD * [1, 1, 0, 1, 1, 0]
    block = samples((0.1, LOAD), (0.06, fault), (0.8, one_open), (0.06, fault), (0.1, OPENED))
    found = fault_of(as_record(block))
    assert (found.type, found.inception, found.cleared) == (
        "CG",
        *[pytest.approx(x, abs=0.002) for x in (0.1, 0.16)],
    )
    assert is_at(found, 0.6) and "2 faults" in found.remarks[0]


@pytest.mark.parametrize("phase", range(3))
@pytest.mark.parametrize("share", [1, polar(0.8, -37), polar(0.35, -70)])
def test_an_earth_fault_in_an_isolated_network_has_no_distance(phase, share):
    shift = -share * LOAD[3 + phase]
    amps = np.eye(3)[phase] * -30j * shift / VOLTS
    fault = fault_of(as_record(samples((0.1, LOAD), (0.3, LOAD + np.append(amps, [shift] * 3)), (0.1, LOAD))))
    assert fault.type in ("ABC"[phase] + "G", None if abs(share) < 0.5 else "") and fault.distance is None
    assert (fault.inception, fault.cleared) == pytest.approx((0.1, 0.4), abs=0.003)
    assert fault.current == pytest.approx(30 * abs(share), rel=0.05)


SPOILT = {
    "lost fuse": lambda x: x * [1, 1, 1, 0, 1, 1],
    "one VT reversed": lambda x: x * [1, 1, 1, -1, 1, 1],
    "VTs swapped": lambda x: x[:, [0, 1, 2, 3, 5, 4]],
    "VTs rolled": lambda x: x[:, [0, 1, 2, 4, 5, 3]],
    "secondary volts": lambda x: x / [1, 1, 1, 2000, 2000, 2000],
    "clipped volts": lambda x: np.clip(x, -VOLTS, VOLTS),
    "clipped amps": lambda x: np.column_stack((np.clip(x[:, :3], -2500, 2500), x[:, 3:])),
    "missing volts": lambda x: np.where((np.arange(len(x)) > 500)[:, None] & (np.arange(6) == 3), np.nan, x),
    "lost CT": lambda x: x * [1, 1, 0, 1, 1, 1],
    "one CT reversed": lambda x: x * [1, -1, 1, 1, 1, 1],
}


@pytest.mark.parametrize("how", SPOILT)
@pytest.mark.parametrize("kind", ["AG", "AB", "ABC"])
def test_a_bad_channel_neither_stops_the_replay_nor_gives_a_wrong_answer(how, kind):
    result = relaysim.replay(line_settings(), as_record(SPOILT[how](story(kind))))
    assert result.fault.type in (kind, None)
    assert result.fault.distance is None or is_at(result.fault, 0.4)
    assert "volts" not in how or result.warnings == []


def test_two_sets_of_voltages_that_no_stage_reads_are_left_alone():
    block = story("AG")
    names = ["IA", "IB", "IC", "VAY", "VBY", "VCY", "VAZ", "VBZ", "VCZ"]
    record = as_record(np.hstack((block, block[:, 3:])), names=names)
    fault = relaysim.replay(line_settings(), record).fault
    assert (fault.type, fault.distance) == ("AG", None) and "--map" in fault.remarks[0]
    assert is_at(relaysim.replay(line_settings(), record, channels={"VA": "VAY"}).fault, 0.4)


@pytest.mark.parametrize("began", [9.35, 9.69, 9.71, 9.97, 19.1])
@pytest.mark.parametrize("lasts", [0.08, 12])
def test_a_fault_is_found_wherever_a_long_record_is_parted(began, lasts):
    states = (began, LOAD), (lasts, GRID.fault("BG", 0.5)), (1, OPENED)
    fault = fault_of(as_record(samples(*states, rate=1000), 1000))
    assert (fault.type, fault.remarks) == ("BG", ()) and is_at(fault, 0.5)
    assert (fault.inception, fault.cleared) == pytest.approx((began, began + lasts), abs=0.003)


def test_memory_does_not_grow_with_the_record():
    peaks = []
    for seconds in (30, 150):
        states = (seconds - 5, LOAD), (0.1, GRID.fault("AG", 0.5)), (4.9, OPENED)
        result = relaysim.replay(line_settings(), as_record(samples(*states, rate=1000), 1000))
        tracemalloc.start()
        assert result.fault.type == "AG"
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_a_high_sample_rate():
    fault = fault_of(as_record(story("CA", rate=200_000), 200_000))
    assert (fault.type, fault.inception) == ("CA", pytest.approx(0.1, abs=0.001)) and is_at(fault, 0.4)


def test_it_is_sought_only_when_asked_for_and_as_recorded(monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr(searching, "Excerpt", None)
        result = relaysim.replay(line_settings(), as_record(story("AG")), extend="1 s")
    assert result.fault.cleared == pytest.approx(0.2, abs=0.002)


def test_every_output_shows_it(tmp_path):
    result = relaysim.replay(line_settings(), as_record(story("BCG")))
    fault = json.loads(json.dumps(result.as_dict(), allow_nan=False))["fault"]
    assert (fault["type"], fault["distance"]) == ("BCG", pytest.approx(40e3, abs=100))
    assert fault.keys() >= {"inception", "cleared", "current", "spread"}
    result.report(tmp_path / "r.html")
    for page in (result._repr_html_(), (tmp_path / "r.html").read_text("utf-8")):
        assert "Fault: BCG, " in page and "40.0 % of the line" in page


@needs_shared
@pytest.mark.parametrize("without", [(), ("vt",)])
@pytest.mark.parametrize(
    ("name", "kind", "inception", "current", "fraction"),
    [
        ("sel421-lab-ag", "AG", 0.083, 2550, None),
        ("abb-87l-strathmore-cg", "CG", 0.972, 2100, None),
        ("ge-c60-bg", "BG", 0.462, None, None),
        ("sel311l-cg", "CG", 0.051, 3626, 0.84),
        ("sel421-500kv", "CAG", 0.190, 8752, 68.2 / 367.9),
        ("kit-87t-external", "ABC", 0.587, 6.5 * 16e6 / 115e3 / 3**0.5, None),
        ("kit-87t-inrush", None, None, None, None),
        ("bmrz-motor-start", None, None, None, None),
        ("ret670-deenergise", None, None, None, None),
    ],
)
def test_real_records(name, kind, inception, current, fraction, without):
    settings, record, channels = real_case(name, without)
    fault = fault_of(record, settings, channels=channels)
    if kind is None:
        assert fault is None
        return
    assert (fault.type, fault.inception) == (kind, pytest.approx(inception, abs=0.002))
    assert current is None or fault.current == pytest.approx(current, rel=0.04)
    if fraction and not without:
        assert abs(fault.line_fraction - fraction) <= min(fault.spread / settings.ratings.line.length, 0.02)
