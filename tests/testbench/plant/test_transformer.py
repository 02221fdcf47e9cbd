"""Each part of the transformer model against its equation. Currents are in per unit of a winding's rating."""

import cmath
import math

import numpy as np
import pytest

import testbench
from firmware_models.errors import BadValueError
from testbench.plant.current_transformer import CurrentTransformer
from testbench.plant.transformer import TransformerCase
from tests.transformers import DIFF, transformer

STEP = 1 / 16000
Z, SOURCE = cmath.rect(0.1, math.atan(25)), cmath.rect(0.03, math.atan(15))
CTS = dict.fromkeys(("ct", "ct2", "ct3", "neutral_ct", "neutral_ct2"), "100/1") | {"vt": "100000/100"}
RATED = 100e6 / math.sqrt(3) / 100e3
LV_OHMS = 40e3**2 / 100e6


def substation(group, *events, **plant):
    """100 MVA, 100/40 kV, with no load."""
    voltages = ("100 kV", "40 kV", "10 kV")[: 3 if group == "YNa0d1" else 2]
    ratings = transformer(group, None, CTS, "100 MVA", voltages, diff=DIFF).ratings
    return TransformerCase.model_validate({"plant": {"load": "0 %"} | plant, "event": events}).substation(
        ratings
    )


def final(station, frequency=50):
    """The phasors of a record's last 0.1 s, in winding 1's per unit of current."""
    turn = np.exp(-1j * math.tau * frequency * STEP * np.arange(1600))
    waves = station.waveforms(STEP, 16000)
    return {name: math.sqrt(2) * np.mean(wave[-1600:] * turn) / RATED for name, wave in waves.items()}


def fault(type_="external fault", winding=2, phases="AG", **keys):
    return {"type": type_, "winding": winding, "phases": phases} | keys


def parallel(*impedances):
    return 1 / sum(1 / impedance for impedance in impedances)


@pytest.mark.parametrize(
    ("group", "plant", "zero_sequence"),
    [
        ("YNy0", {"core": "three-limb", "tank_reactance": "60 %"}, Z / 2 + parallel(0.6j, 3)),
        ("YNd1", {"core": "three-limb"}, Z / 2 + parallel(Z / 2, 1j, 5)),
        ("YNd1", {"core": "five-limb"}, Z),
        ("YNy0", {"core": "bank"}, Z / 2 + parallel(500j, 1000)),
        ("YNy0", {"core": "bank", "buried_delta": True}, Z),
    ],
)
@pytest.mark.parametrize("ratio", [0.6, 3])
def test_an_earth_fault_divides_between_the_source_and_the_core(group, plant, zero_sequence, ratio):
    """At half voltage, so that no limb saturates."""
    station = substation(
        group, fault(winding=1), voltage="50 %", source_zero_sequence=f"{100 * ratio} %", **plant
    )
    both = parallel(ratio * SOURCE, zero_sequence)
    neutral = 1.5 / (2 * SOURCE + both) * both / zero_sequence
    assert abs(final(station)["IN"]) == pytest.approx(abs(neutral), rel=0.01)


def test_a_resistance_earthed_source():
    station = substation("Dyn1", fault("terminal fault", 1), source_earthing_resistance="100 ohm")
    assert abs(final(station)["IA"]) == pytest.approx(1 / abs(SOURCE + 1), rel=0.01)


def test_an_earthed_second_source_feeds_an_earth_fault_on_a_delta():
    keys = {
        "second_source_zero_sequence": "200 %",
        "second_source_earthing_resistance": f"{LV_OHMS / 10} ohm",
    }
    currents = final(substation("Yd1", fault("terminal fault"), second_source_impedance="30 %", **keys))
    expected = 3 / (2 * parallel(SOURCE + Z, 10 * SOURCE) + 20 * SOURCE + 0.3)
    assert 0.4 * abs(sum(currents[f"I{phase}2"] for phase in "ABC")) == pytest.approx(abs(expected), rel=0.01)


@pytest.mark.parametrize(("key", "neutral"), [("earthing_resistance", 1), ("earthing_reactance", 0.05 + 1j)])
def test_an_earthing_transformer_returns_the_earth_fault_current(key, neutral):
    currents = final(substation("YNd11", fault(), earthing_transformer="50 %", **{key: f"{LV_OHMS} ohm"}))
    expected = 3 / (2 * (SOURCE + Z) + cmath.rect(0.5, math.atan(10)) + 3 * neutral)
    assert 0.4 * abs(currents["IN2"]) == pytest.approx(abs(expected), rel=0.01)
    assert currents["IA2"] == pytest.approx(-currents["IN2"], rel=1e-3)


def test_cables_feed_a_fault_in_the_zone_at_right_angles_to_the_resistor():
    keys = {"charging": "10 %", "earthing_resistance": f"{5 * LV_OHMS} ohm"}
    currents = final(substation("Dyn1", fault("terminal fault"), **keys))
    residual = sum(currents[f"I{phase}2"] for phase in "ABC")
    assert residual / currents["IN2"] == pytest.approx(0.5j / (1 + 0.02j), rel=0.01)


@pytest.mark.parametrize(
    ("half", "share"), [("both", 0.5), ("inner", 0.5 / math.sqrt(3)), ("outer", math.sqrt(1.75 / 3))]
)
def test_the_voltage_along_a_zigzag(half, share):
    """The two halves are 60° apart, and each has 1/√3 of the phase voltage."""
    event = fault("winding earth fault", fraction="50 %", zigzag_half=half)
    currents = final(substation("Dzn0", event, earthing_resistance=f"{5 * LV_OHMS} ohm"))
    assert 0.4 * abs(currents["IN2"]) == pytest.approx(share / 5, rel=0.01)


@pytest.mark.parametrize("group", ["YNa0", "YNa0d1"])
def test_an_auto_transformer_has_its_impedance(group):
    currents = final(substation(group, fault(phases="ABC")))
    assert abs(currents["IA"]) == pytest.approx(1 / abs(SOURCE + Z), rel=0.01)
    assert currents["IA2"] == pytest.approx(-currents["IA"] / 0.4, rel=0.01)


def test_an_auto_transformers_neutral_carries_the_difference_of_its_ends():
    currents = final(substation("YNa0", fault(), core="bank", tap="10 %"))
    assert currents["IN"] == currents["IN2"] == pytest.approx(currents["IA"] * (1.1 / 0.4 - 1), rel=0.01)


def test_the_three_ends_of_an_auto_transformer_sum_to_zero_in_inrush_and_turn_faults():
    events = {"type": "energisation", "remanence": ["60 %", "-30 %", "-30 %"]}, fault("turn fault", 1, "BG")
    waves = substation("YNa0", *events, buried_delta=True).waveforms(STEP, 4000)
    for phase in "AB":
        assert np.abs(waves[f"I{phase}"]).max() > RATED
        assert np.abs(sum(waves[f"I{phase}{end}"] for end in ("", "2", "3"))).max() < 1e-4 * RATED


@pytest.mark.parametrize(("winding", "tapping"), [(1, 0.4 + 0.6 * 0.25), (2, 0.4 * 0.25)])
@pytest.mark.parametrize("fed_from", [1, 2])
def test_earth_faults_along_an_auto_transformer(winding, tapping, fed_from):
    """By ampere-turns. Fed from below the fault, the neutral current flows the other way."""
    event = fault("winding earth fault", winding, fraction="25 %", resistance="500 ohm")
    switching = {"type": "energisation", "from_winding": fed_from}
    station = substation("YNa0", switching, event, core="bank", second_source_zero_sequence="100 %")
    steady, _ = station.steady_currents()
    fed_end, fed_at = (("", 1), ("2", 0.4))[fed_from - 1]
    line = sum(steady[f"I{phase}{fed_end}"] for phase in "ABC")  # the magnetising currents cancel
    in_fault = sum(steady[f"I{phase}{end}"] for phase in "ABCN" for end in ("", "2")) - steady["IN2"]
    assert abs(in_fault) / RATED == pytest.approx(tapping / 5, rel=0.01)
    assert steady["IN"] / in_fault == pytest.approx(1 - tapping / fed_at, abs=0.01)
    assert line / in_fault == pytest.approx(tapping / fed_at, abs=0.01)


def test_an_auto_transformer_needs_a_series_winding():
    ratings = transformer("YNa0", None, CTS, voltages=("110 kV", "100 kV"), diff=DIFF).ratings
    with pytest.raises(BadValueError, match="two different voltages"):
        TransformerCase.model_validate({"plant": {"tap": "-10 %"}}).substation(ratings)


def test_reactances_follow_the_real_frequency():
    station = substation("YNd1", fault(phases="ABC"), frequency="40 Hz", voltage="80 %")
    expected = 0.8 / abs(complex((SOURCE + Z).real, 0.8 * (SOURCE + Z).imag))
    assert abs(final(station, 40)["IA"]) == pytest.approx(expected, rel=0.01)
    assert abs(station.steady_currents()[0]["IA"]) / RATED == pytest.approx(expected, rel=0.001)


LOSSLESS = {"x_over_r": 200, "source_x_over_r": 200, "source_impedance": "0.2 %", "impedance": "2 %"}
LOSSLESS |= {"saturated_reactance": "100 %", "core": "bank"}


@pytest.mark.parametrize(("winding", "loaded"), [(1, False), (1, True), (2, False)])
def test_a_late_pole_finds_its_remanence(winding, loaded):
    """Phase A closes at its rising zero, two cycles late, and well before the others."""
    event = {"type": "energisation", "remanence": ["60 %", "-30 %", "-30 %"], "from_winding": winding}
    event |= {"pole_delays": ["40 ms", "100 ms", "100 ms"], "loaded": loaded}
    plant = {"voltage": "110 %", "load": "1 %", "charging": "1 %", "second_source_zero_sequence": "100 %"}
    waves = substation("YNyn0", event, **LOSSLESS, **plant).waveforms(STEP, 3000)
    end, rated = (("", RATED), ("2", RATED / 0.4))[winding - 1]
    assert waves[f"IA{end}"].max() / rated / math.sqrt(2) == pytest.approx(
        (2.2 + 0.6 - 1.2) / 1.012, rel=0.02
    )
    assert not waves[f"IA{end}"][: round(0.14 / STEP)].any()
    assert not waves[f"IB{end}"].any()


def test_energisation_picks_up_the_load():
    station = substation("YNd1", {"type": "energisation", "loaded": True}, load="50 %", voltage="50 %")
    expected = 0.5 / abs(SOURCE + Z + cmath.rect(2, math.acos(0.9)))
    assert 0.4 * abs(final(station)["IA2"]) == pytest.approx(expected, rel=0.01)


def test_the_steady_current_of_a_fault_that_saturates_the_core():
    """An earth fault in a floating star puts the whole phase voltage across 70 % of a coil.

    The current is then that of a cosine of flux clipped at the knee, which linear cores would not draw at all.
    """
    station = substation("Yy0", fault("winding earth fault", 1, fraction="30 %"), **LOSSLESS)
    steady, saturates = station.steady_currents()
    assert saturates
    beyond = math.acos(1.2 * 0.7)
    fundamental = (2 * beyond - math.sin(2 * beyond)) / math.pi / 0.7**2
    assert abs(steady["IA"]) / RATED == pytest.approx(fundamental, rel=0.1)


@pytest.mark.parametrize(
    "text",
    [
        'template = "feeder"\n[feeder]\nload = "0 A"',
        'template = "transformer"\nplant.load = "0 %"\n[[event]]\ntype = "terminal fault"',
    ],
)
def test_a_fault_cleared_at_once_ends_at_its_first_current_zero(tmp_path, text):
    (tmp_path / "s.toml").write_text(f'{text}\ncleared_after = "0 s"')
    record = testbench.synthesise(tmp_path / "s.toml")
    current = np.abs(record.analog[0].values)
    assert current.max() > 500
    assert current[-400:].max() < 0.1 * current.max()


def test_only_a_fault_needs_its_winding():
    substation("YNd1", {"type": "over-excitation", "winding": 3})
    with pytest.raises(BadValueError, match="no winding 3"):
        substation("YNd1", {"type": "energisation", "from_winding": 3})
    with pytest.raises(BadValueError, match="delta winding with a neutral CT"):
        substation("YNyn0", earthing_transformer="50 %")


def test_a_ratio_error():
    wave = 100 * np.sin(math.tau * 50 * STEP * np.arange(640))
    measured = CurrentTransformer(100, 400, 1, ratio_error=0.01).measure(wave, STEP, 50)
    assert measured == pytest.approx(1.01 * wave)
