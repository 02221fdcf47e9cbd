"""The [line] section and its units."""

import pytest

from relaysim import Settings, SettingsError


def line_of(**line):
    inputs, stage = {"ct": "1200/5", "vt": "69000/115"}, {"function": "50", "pickup": "1 kA"}
    document = {"relay": {"frequency": "60 Hz"}, "inputs": inputs, "line": line, "stages": {"s": stage}}
    return Settings.from_dict(document).ratings.line


def test_secondary_ohms_and_miles():
    line = line_of(
        impedance=["0,4 Ohm sec", "2 Ω sec"], zero_sequence_impedance=["4 ohm", "20 ohm"], length="10 mi"
    )
    assert (line.positive, line.earth_factor, line.length) == pytest.approx((1 + 5j, 1, 16093.44))


@pytest.mark.parametrize(
    ("impedance", "message"),
    [(["1 ohm", "0 ohm"], "reactance is above zero"), ([1, 5], "needs a unit"), (["1 %", "5 %"], "line")],
)
def test_an_impossible_line_is_refused(impedance, message):
    with pytest.raises(SettingsError, match=message):
        line_of(impedance=impedance)
