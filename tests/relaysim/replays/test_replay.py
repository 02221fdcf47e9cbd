import pytest

import relaysim
from tests.waves import HEALTHY, balanced, field_record, make_record, make_settings, needs_shared

CURRENTS = ["IA", "IB", "IC"]
LOAD = balanced("I", 200)


@pytest.mark.parametrize("frequency", [50, 49.2])
def test_extend_holds_the_fault_that_the_real_breaker_cleared(frequency):
    states = (0.3, LOAD | HEALTHY), (0.1, balanced("I", 1500, -70) | balanced("V", 4000)), (0.8, {})
    record = make_record([*CURRENTS, "VA", "VB", "VC"], *states, frequency=frequency)
    settings = make_settings(
        s={"function": "51", "pickup": "500 A", "curve": "IEC-VI", "tms": 0.2},
        v={"function": "27", "pickup": "80 %", "delay": "10 s"},
    )
    assert not relaysim.replay(settings, record).tripped
    assert relaysim.replay(settings, record, extend="5 s").trip_time == pytest.approx(0.3 + 1.35, abs=0.025)


@needs_shared
def test_kit_overcurrent_agrees_with_the_real_relay():
    settings = make_settings(
        inputs={"ct": "500/5", "ct2": "1500/5"}, s={"function": "50", "pickup": "250 A", "delay": "500 ms"}
    )
    stage = relaysim.replay(settings, field_record("kit-87t-external")).stages["s"]
    assert (stage.pickup_time, stage.trip_time) == pytest.approx((0.600, 1.100), abs=0.02)


@needs_shared
@pytest.mark.parametrize(
    ("folder", "ct", "first", "pickup", "inception", "phase", "amps"),
    [
        ("sel421-lab-ag", "300/1", "IAW", 1200, 0.083, "A", 2550),
        ("abb-87l-strathmore-cg", "1000/1", "LINE SUM ILA", 1000, 0.972, "C", 2100),
        ("ge-c60-bg", "1000/1", "F1-IA", 500, 0.462, "B", None),
    ],
)
def test_real_earth_faults(folder, ct, first, pickup, inception, phase, amps):
    settings = make_settings(
        inputs={"ct": ct},
        s={"function": "50", "pickup": f"{pickup} A"},
        earth={"function": "50N", "pickup": "200 A"},
    )
    stages = relaysim.replay(settings, field_record(folder), channels={"IA": first}).stages
    assert inception < stages["earth"].pickup_time < inception + 0.02
    assert stages["s"].phases == phase
    assert amps is None or stages["s"].peak_multiple * pickup == pytest.approx(amps, rel=0.1)
