import math

import numpy as np
import pytest

import relaysim
import testbench
from firmware_models.settings.units import Ratio
from testbench.plant.current_transformer import CtPlate, CurrentTransformer
from testbench.plant.high_impedance import stability_voltage
from testbench.scenario import built_in_names
from tests.transformers import DIFF, HV, REF, transformer

FEEDER = 'template = "feeder"\n[inputs]\nct = "400/5"\nvt = "6300/100"\n[feeder]\nload = "0 A"\n'
SOURCE = 'source = ["0.04512 ohm", "0.44919 ohm"]\n'


@pytest.fixture
def synth(tmp_path):
    def make(text):
        (tmp_path / "scenario.toml").write_text(text, "utf-8")
        return testbench.synthesise(tmp_path / "scenario.toml")

    return make


def phasor(record, name):
    cycle = next(channel for channel in record.analog if channel.name == name).values[-80:]
    return np.fft.rfft(cycle)[1] * math.sqrt(2) / 80


def plate(group, volts='"132 kV", "13.2 kV"', neutral="neutral_ct"):
    return (
        f'[relay]\nfrequency = "50 Hz"\n[inputs]\nct = "150/1"\nct2 = "1200/1"\n{neutral} = "150/1"\n'
        f'[transformer]\npower = "25 MVA"\nvoltages = [{volts}]\nvector_group = "{group}"\n'
    )


@pytest.mark.parametrize(
    ("line", "fault", "amps"),
    [((0, 0), "ABC", 8056), ((1.176, 0.26), "ABC", 2576), ((1.176, 0.26), "AB", 2576 * math.sqrt(3) / 2)],
)
def test_feeder_fault_currents(synth, line, fault, amps):
    record = synth(f'{FEEDER}{SOURCE}line = ["{line[0]} ohm", "{line[1]} ohm"]\nfault = "{fault}"')
    assert abs(phasor(record, "IA")) == pytest.approx(amps, rel=2e-3)


def test_the_offset_follows_the_inception_angle(synth):
    lag = math.atan(0.44919 / 0.04512)
    for angle, peak in (
        (math.degrees(lag), 1),
        (0, 1 + math.sin(lag) * math.exp(-(lag + math.pi / 2) / math.tan(lag))),
    ):
        record = synth(f'{FEEDER}{SOURCE}line = ["0 ohm", "0 ohm"]\nangle = "{angle} deg"')
        assert np.abs(record.analog[0].values).max() == pytest.approx(8056 * math.sqrt(2) * peak, rel=0.02)


@pytest.mark.parametrize(
    ("earthing", "amps", "lead"),
    [('"isolated"', 40, -90), ('"resistance"\nearthing_resistance = "90.93 ohm"', 40 * math.sqrt(2), -135)],
)
def test_earth_fault_on_a_network_that_is_not_solidly_earthed(synth, earthing, amps, lead):
    record = synth(f'{FEEDER}fault = "AG"\nline = ["0 ohm", "0 ohm"]\nearthing = {earthing}')
    current, voltage = (sum(phasor(record, f"{kind}{phase}") for phase in "ABC") for kind in "IV")
    assert (abs(current), abs(voltage)) == pytest.approx((amps, 6300 * math.sqrt(3)), rel=0.02)
    assert np.degrees(np.angle(current / voltage)) == pytest.approx(lead, abs=2)


def test_the_psrc_ct_example():
    time = np.arange(6 * 400) / 24000
    omega = math.tau * 60
    fault = 12000 * math.sqrt(2) * (np.exp(-time * omega / 12) - np.cos(omega * time))
    secondary = CurrentTransformer(240, 400, 4 + 2j).measure(
        np.concatenate((np.zeros(400), fault)), 1 / 24000, 60
    )
    cycles = np.abs(np.fft.rfft(secondary[400:].reshape(6, 400) / 240)[:, 1]) * math.sqrt(2) / 400
    assert cycles == pytest.approx([30.9, 18.4, 30.3, 38.5, 43.4, 46.1], rel=0.01)


def test_ct_plates():
    ct = CtPlate(plate="15 VA 5P30", resistance="0.3 ohm", burden=f"{2.85 / 25} ohm")
    assert ct.limit_factor(Ratio(400, 5)) == pytest.approx(65, abs=0.5)
    assert (
        CtPlate(plate="C400", resistance="0.5 ohm", burden="4 ohm").model(Ratio(1200, 5)).saturation_voltage
        == 450
    )


@pytest.mark.parametrize(
    "group", ["YNd1", "YNd11", "YNd5", "YNyn0", "YNyn6", "YNyn4", "Dyn7", "Dd2", "Yzn11", "Dzn0"]
)
def test_the_wiring_gives_the_clock_number(synth, group):
    record = synth('angle = "0 deg"\n' + plate(group))
    ratio = -phasor(record, "IA2") / phasor(record, "IA")
    clock = int(group.lstrip("YNDZyndz"))
    assert ratio == pytest.approx(10 * np.exp(-1j * math.radians(30 * clock)), rel=0.01)


@pytest.mark.parametrize(
    ("volts", "ohms", "fraction", "neutral", "lines"),
    [(13.2, 6.9696, 50, 547, 18.1), (46, 15, 10, 177, None)],
)
def test_earth_fault_along_a_resistance_earthed_winding(synth, volts, ohms, fraction, neutral, lines):
    record = synth(
        plate("Dyn1", f'"115 kV", "{volts} kV"', "neutral_ct2")
        + f'[plant]\nload = "0 %"\nimpedance = "2 %"\nsource_impedance = "0.2 %"\nearthing_resistance = "{ohms} ohm"\n'
        + f'[[event]]\ntype = "winding earth fault"\nfraction = "{fraction} %"'
    )
    assert abs(phasor(record, "IN2")) == pytest.approx(neutral, rel=0.01)
    if lines:
        assert sorted(abs(phasor(record, f"I{phase}")) for phase in "ABC") == pytest.approx(
            [0, lines, lines], abs=0.4
        )
        inputs = {"ct": "150/1", "ct2": "1200/1", "neutral_ct2": "150/1"}
        stages = {"s": DIFF | {"pickup": "0.24 pu"}, "ref": REF | {"winding": 2}}
        settings = transformer("Dyn1", None, inputs, "25 MVA", ("115 kV", "13.2 kV"), **stages)
        assert relaysim.replay(settings, record).tripped_by == ["ref"]


def test_the_inrush_peak_follows_from_the_flux(synth):
    record = synth(
        plate("YNyn0")
        + '[plant]\nx_over_r = 200\nsource_x_over_r = 200\nsaturated_reactance = "100 %"\nsource_impedance = "0.2 %"\n'
        + 'impedance = "2 %"\n[[event]]\ntype = "energisation"\nremanence = ["60 %", "-30 %", "-30 %"]'
    )
    assert record.analog[0].values.max() == pytest.approx(
        (2 + 0.6 - 1.2) / 1.012 * HV * math.sqrt(2), rel=0.03
    )


def test_high_impedance_setting_example():
    assert stability_voltage(7531, 300, 2.9, 0.2238, 0.008) == pytest.approx(84.2, abs=0.05)


@pytest.mark.parametrize(("event", "trips"), [("external fault", False), ("terminal fault", True)])
def test_high_impedance_ref_with_a_saturating_ct(synth, event, trips):
    ct = 'plate = "10 VA 5P10"\nresistance = "2.9 ohm"\nburden = "0.45 ohm"\n'
    record = synth(
        plate("Dyn1", '"132 kV", "110 kV"', "neutral_ct2").replace("1200/1", "150/1")
        + f'[[event]]\ntype = "{event}"\nphases = "AG"\n[cts.ct2]\n{ct}remanence = "70 %"\n[cts.neutral_ct2]\n{ct}'
        + '[high_impedance]\ncts = ["IA2", "IB2", "IC2", "IN2"]\ninput = "IN2"\nresistor = "300 ohm"'
    )
    setting = stability_voltage(131.2 / 0.12, 150, 2.9, 0.225)
    stage = {"function": "64REF", "winding": 2, "principle": "high-impedance", "resistor": "300 ohm"}
    settings = transformer("Dyn1", inputs={"neutral_ct2": "150/1"}, s=stage | {"voltage": f"{setting} V"})
    result = relaysim.replay(settings, record)
    assert (result.tripped, result.stages["s"].peak_multiple > 0.05) == (trips, True)


def test_states_are_phase_continuous_and_ramp(synth):
    record = synth(
        'template = "feeder"\nstates = [{ duration = "13 ms", IA = "100 A + 10 A h3 @ 90 deg + 5 A dc" },\n'
        '{ duration = "1 s", IA = "100 A", to = { IA = "200 A @ 90 deg", frequency = "52 Hz" } }]'
    )
    time = record.time
    first = math.sqrt(2) * (100 * np.cos(100 * math.pi * time) - 10 * np.sin(300 * math.pi * time)) + 5
    ramp = time - 0.013
    second = math.sqrt(2) * 100 * (1 + ramp) * np.cos(math.tau * (50 * time + ramp**2 + ramp / 4))
    assert record.analog[0].values == pytest.approx(
        np.where(np.arange(len(time)) < 52, first, second), abs=1e-6
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('template = "transformer"\n[plant]\nimpedance = "-5 %"', "3: plant.impedance"),
        ('template = "transformer"\n[[event]]\ntype = "turn fault"\nwinding = 3', "no winding 3"),
        (
            'template = "feeder"\n[feeder]\n[cts.ct]\nplate = "big"\nresistance = "1 ohm"\nburden = "1 ohm"',
            "CT class",
        ),
        ('template = "feeder"\nstates = [{ duration = "1 s", IX = "1 A" }]', 'unknown key or input "IX"'),
        ('template = "feeder"\nduration = "1 h"\n[feeder]', "time steps"),
    ],
)
def test_non_physical_scenarios_are_refused_by_name(synth, text, expected):
    with pytest.raises(relaysim.SettingsError, match=expected):
        synth(text)


@pytest.mark.parametrize("name", built_in_names())
def test_built_in_scenarios_make_records(name):
    assert all(np.isfinite(channel.values).all() for channel in testbench.synthesise(name).analog)
