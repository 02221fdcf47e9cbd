import json
import math

import numpy as np
import pytest

import relaysim
from relaysim.replays.preparing import prepare
from tests.relaysim.held_fault.events import KINDS, NAMES, added, draw, earth, inrush
from tests.waves import (
    HEALTHY,
    PHASE_VOLTS,
    SHARED,
    balanced,
    field_record,
    make_record,
    make_settings,
    needs_shared,
    polar,
)

LOAD = balanced("I", 200, -25) | HEALTHY
FAULT = balanced("I", 1500, -70) | balanced("V", 4000)
OC = {"function": "51", "pickup": "500 A", "curve": "IEC-VI", "tms": 0.2}
EARTH = {"function": "51N", "pickup": "40 A", "delay": "1 s"}
CONTACT = {"function": "63", "input": "I11"}
TWICE = (0.2, LOAD), (0.2, FAULT), (0.3, HEALTHY), (0.2, FAULT | balanced("I", 1400, -70)), (0.2, HEALTHY)


def cut_of(result):
    return result.playback.signal.cut / result.playback.waveforms.sample_rate


def doubts(result):
    return [warning for warning in result.warnings if "--extend-at" in warning]


@pytest.mark.parametrize("kind", KINDS)
def test_the_held_wave_is_the_fault_had_it_stayed_on(kind):
    for seed in range(8):
        event, inputs = draw(kind, seed), {"ct": "400/5"}
        inputs |= {"vt": "11000/110"} if seed % 2 or kind in ("voltage", "displaced neutral") else {}
        inputs |= {"neutral_ct": "100/1"} if seed % 4 < 2 or "sensitive" in kind else {}
        settings = make_settings({"frequency": f"{event.nominal} Hz"}, inputs, s=OC)
        result = relaysim.replay(settings, event.record, extend="0.5 s")
        assert event.span[0] + 0.99 / event.frequency <= cut_of(result) <= event.span[1] + 0.001
        assert bool(doubts(result)) != event.is_clear
        # By then the DC offset has gone, and an error of 0.01 Hz has grown to 3 %.
        signal, names = result.playback.signal, result.playback.waveforms.inputs
        rows = slice(signal.samples - 100, signal.samples)
        true = event.continued[rows, [NAMES.index(name) for name in names]]
        scale = np.maximum(true.std(axis=0), [100 if name[0] == "I" else 2000 for name in names])
        assert ((signal.block(rows.start, rows.stop) - true).std(axis=0) / scale).max() < 0.03


def test_the_stages_have_no_say_in_which_cycle_is_held():
    record = make_record(NAMES, (0.2, LOAD), (0.2, added(LOAD, earth(100))), (0.6, LOAD))
    on_load = {"function": "50", "pickup": "100 A", "delay": "60 s"}
    results = [
        relaysim.replay(make_settings(**stages), record, extend=2)
        for stages in (
            {"earth": EARTH},
            {"load": on_load, "earth": EARTH},
            {"earth": EARTH, "under": {"function": "27", "pickup": "80 %"}, "load": on_load},
            {"earth": EARTH | {"enabled": False}, "gas": CONTACT},
        )
    ]
    assert len({cut_of(result) for result in results}) == 1
    assert [result.trip_time for result in results] == [pytest.approx(1.2, abs=0.025)] * 3 + [None]


@pytest.mark.parametrize("frequency", [50, 49.3, 51.7])
@pytest.mark.parametrize("cycles", [2, 3.3, 10])
def test_holding_adds_no_phase_jump_and_no_frequency(frequency, cycles):
    fault = LOAD | balanced("I", 1500, -70)
    record = make_record(NAMES, (0.5, LOAD), (cycles / frequency, fault), (0.3, {}), frequency=frequency)
    stages = {
        "jump": {"function": "78", "pickup": "2 deg"},
        "rate": {"function": "81R", "pickup": "0.2 Hz/s"},
        "oc": {"function": "50", "pickup": "1490 A", "delay": "2 s"},
    }
    result = relaysim.replay(make_settings(**stages), record, extend=3)
    assert result.tripped_by == ["oc"]
    held = result.playback.signal.block(12_000, 13_000)[:, NAMES.index("VA")]
    true = math.sqrt(2) * PHASE_VOLTS * np.cos(math.tau * frequency * np.arange(12_000, 13_000) / 4000)
    assert held == pytest.approx(true, abs=0.01 * PHASE_VOLTS)


@pytest.mark.parametrize("frequency", [15, 35, 60])
def test_a_record_far_from_the_nominal_frequency_is_held_at_its_own(frequency):
    record = make_record(NAMES, (0.6, LOAD), (0.6, FAULT), (0.4, {}), frequency=frequency)
    result = relaysim.replay(make_settings(s=OC), record, extend=1)
    assert 1.1 < cut_of(result) <= 1.2
    assert result.playback.signal.frequency == pytest.approx(frequency, abs=0.01)


@pytest.mark.parametrize(
    ("states", "span", "doubt"),
    [
        ([(0.5, LOAD)], (0.48, 0.5), "no fault was found"),
        ([(0.3, LOAD), (0.3, HEALTHY)], (0.27, 0.3), "no fault was found"),
        ([(0.2, LOAD), (0.2, LOAD | balanced("I", 600)), (0.2, HEALTHY)], (0.37, 0.4), "no clear fault"),
        ([(0.2, HEALTHY), (0.3, HEALTHY | inrush(900))], (0.48, 0.5), "may be inrush"),
        ([(0.2, HEALTHY), (0.3, {})], (0.48, 0.5), "loss of voltage"),
        (TWICE, (0.37, 0.4), "more than one fault"),
        ([(0.3, LOAD), (0.4, LOAD, 48), (0.3, LOAD)], (0.4, 0.7), None),
        (
            [(0.2, LOAD), (0.2, FAULT), *((0.02, balanced("V", 6000 * 0.9**n)) for n in range(30))],
            (0.37, 0.4),
            None,
        ),
        (
            [
                (0.2, LOAD),
                (0.1, LOAD | balanced("V", 3000)),
                *((0.02, LOAD | balanced("V", 3100 + 100 * n)) for n in range(33)),
            ],
            (0.25, 0.33),
            None,
        ),
        (
            [
                (0.2, LOAD),
                *((0.02, balanced("I", 4000 * 0.98**n) | balanced("V", 900)) for n in range(25)),
                (0.2, {}),
            ],
            (0.67, 0.7),
            "still changing",
        ),
    ],
    ids=[
        "load",
        "opened",
        "overload",
        "inrush",
        "dead",
        "twice",
        "frequency",
        "run-down",
        "recovery",
        "decrement",
    ],
)
def test_what_is_held_and_what_is_said_where_the_fault_is_not_plain(states, span, doubt):
    result = relaysim.replay(make_settings(s=OC), make_record(NAMES, *states), extend=1)
    assert span[0] <= cut_of(result) <= span[1]
    assert doubt in "".join(doubts(result)) if doubt else doubts(result) == []


def test_a_relay_without_waveform_inputs_is_extended_too():
    settings = relaysim.Settings.from_dict(
        {"relay": {"frequency": "50 Hz"}, "stages": {"gas": CONTACT | {"delay": "1 s"}}}
    )
    record = make_record(["IA"], (0.3, {}), digital=[relaysim.DigitalChannel("I11", np.arange(1200) >= 400)])
    assert relaysim.replay(settings, record, extend=2).trip_time == pytest.approx(1.1, abs=0.01)


def test_the_user_names_the_instant():
    settings, record = make_settings(s=OC), make_record(NAMES, *TWICE)
    result = relaysim.replay(settings, record, extend="5 s", extend_at="850 ms")
    assert (cut_of(result), doubts(result)) == (0.85, [])
    assert result.trip_time == pytest.approx(0.7 + 0.2 * 13.5 / (1400 / 500 - 1), abs=0.025)
    assert not relaysim.replay(settings, record, extend=5, extend_at=0.15).tripped
    assert "not steady" in doubts(relaysim.replay(settings, record, extend=5, extend_at=0.41))[0]
    for at in (0, 0.01, "2 s"):
        with pytest.raises(relaysim.RecordError, match=r"from 0\.02 s to 1\.100 s"):
            relaysim.replay(settings, record, extend=5, extend_at=at)
    with pytest.raises(relaysim.SettingsError, match="for how long"):
        relaysim.replay(settings, record, extend_at=0.3)


def test_every_command_that_extends_takes_the_instant(command, tmp_path):
    stage = '{ function = "51", pickup = "500 A", delay = "1 s" }'
    (tmp_path / "s.toml").write_text(f'relay.frequency = "50 Hz"\ninputs.ct = "400/5"\nstages.oc = {stage}')
    relaysim.write_record(make_record(NAMES, *TWICE), tmp_path / "r.cfg")
    how = ("r.cfg", "--extend", "2s", "--extend-at", "0.85s")

    def printed(*words):
        return json.loads(command(*words, "--json").stdout)

    command("testbench", "case", "s.toml", *how, "-o", "case")
    assert 'extend_at = "0.85 s"' in (tmp_path / "case" / "case.toml").read_text()
    command("testbench", "run", "case")
    assert [
        printed("relaysim", "replay", "s.toml", *how)["trip_time"],
        printed("relaysim", "compare", "s.toml", "s.toml", *how)["new"]["trip_time"],
        printed("testbench", "sweep", "s.toml", *how, "--vary", "oc.delay=1 s")["variants"][0]["fastest"],
        printed("testbench", "sweep", "s.toml", "case", "--vary", "oc.delay=1 s")["variants"][0]["fastest"],
    ] == pytest.approx([1.7] * 4, abs=0.02)


@needs_shared
def test_the_shared_earth_fault_under_a_picked_up_thermal_stage():
    folder = SHARED / "faults" / "protection" / "extend-wrong-cycle"
    settings = relaysim.Settings.load(folder / "settings.toml").with_values({"oc.enabled": False})
    result = relaysim.replay(settings, folder / "r.cfg", extend="5s")
    assert (result.tripped_by, result.trip_time) == (["earth"], pytest.approx(0.997, abs=0.01))


@needs_shared
@pytest.mark.parametrize(
    ("folder", "inputs", "channels", "span"),
    [
        (
            "abb-87l-strathmore-cg",
            {"ct": "1000/1", "vt": "275000/110"},
            {"IA": "LINE SUM ILA", "VA": "LINE ULA"},
            (0.992, 1.025),
        ),
        ("ge-c60-bg", {"ct": "1000/1", "vt": "330000/100"}, {"IA": "F1-IA"}, (0.482, 0.52)),
        ("sel421-lab-ag", {"ct": "300/1"}, {"IA": "IAW"}, (0.2, 0.28)),
        ("kit-87t-external", {"ct": "500/5", "ct2": "1500/5"}, {}, (1.0, 1.11)),
    ],
)
def test_real_faults_are_found(folder, inputs, channels, span):
    settings = make_settings(inputs=inputs, s=OC)
    assert (
        span[0]
        <= cut_of(relaysim.replay(settings, field_record(folder), channels=channels, extend=1))
        <= span[1]
    )


def test_no_record_makes_the_held_wave_grow():
    """Short bursts of anything, at any frequency: the held wave stays within a square wave's harmonics of them."""
    settings = make_settings(s=CONTACT)
    for seed in range(150):
        random = np.random.default_rng(seed)
        states = [
            (
                random.choice([0.012, 0.02, 0.035, 0.06, 0.2]),
                {name: polar(random.choice([0, 200, 6350]), random.uniform(0, 360)) for name in NAMES},
                random.choice([50, 50, 49, 60, 20, 8, 0, 100]),
            )
            for _ in range(random.integers(3, 6))
        ]
        record = make_record(NAMES, *states, rate=int(random.choice([600, 4000])))
        signal = prepare(settings, record, extend=0.2).signal
        assert np.abs(signal.block(0, signal.samples)).max() < 2.5 * math.sqrt(2) * 6350


def test_an_earth_fault_that_is_passed_over_for_a_brief_flashover_is_named():
    flashover = HEALTHY | {"IB": polar(1000, -90), "IC": polar(1000, 90)}
    record = make_record(
        NAMES, (0.2, LOAD), (0.5, added(LOAD, earth(60))), (0.035, flashover), (0.2, HEALTHY)
    )
    result = relaysim.replay(make_settings(s=OC, earth=EARTH), record, extend=2)
    assert any("more than one state, from 0.2" in doubt for doubt in doubts(result))


@pytest.mark.parametrize("changes", [True, False])
@pytest.mark.parametrize("what", ["fault", "frequency"])
def test_what_is_still_changing_at_the_cut_is_named(what, changes):
    """A generator's current decays by 15 % in 0.2 s, or an island's frequency falls by 2 Hz/s."""
    steps = [n * changes for n in range(120)]
    if what == "fault":
        states = [(0.005, FAULT | balanced("I", 2000 * math.exp(-n / 250), -70)) for n in steps]
    else:
        states = [(0.005, LOAD, 49.4 - n / 100) for n in steps]
    result = relaysim.replay(make_settings(s=OC), make_record(NAMES, (0.2, LOAD), *states), extend=2)
    assert [f"the {what} is still changing" in doubt for doubt in doubts(result)] == [True] * changes
