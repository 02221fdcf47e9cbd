"""Where a logic stage gets the breaker's position from, and that it never guesses in silence."""

import numpy as np
import pytest

import relaysim
from relaysim.errors import MappingError
from testbench.campaign.judging import judged_stages
from tests.desk import Desk
from tests.transformers import DIFF, transformer
from tests.waves import RATE, balanced, inject, make_record

TEXT = """
relay = { frequency = "50 Hz" }
inputs = { ct = "400/5" }
stages.oc = { function = "50", pickup = "1 kA", delay = "5 s" }
stages.sotf = { function = "logic", equation = "oc.pickup AND OFF_DELAY(breaker.open, 200 ms)" }
stages.kept = { function = "logic", equation = "LATCH(RISE(breaker.open), I14)", action = "alarm" }
"""
SETTINGS = relaysim.Settings.parse(TEXT)
IS_CLOSED = np.arange(round(0.6 * RATE)) >= 0.3 * RATE


def closing(**contacts):
    digital = [relaysim.DigitalChannel(name, values) for name, values in contacts.items()]
    return make_record(["IA", "IB", "IC"], (0.3, {}), (0.3, balanced("I", 5000)), digital=digital)


@pytest.mark.parametrize(
    "channels", [{"I11": "b"}, {"I12": "a"}, {"I11": "-a"}, {"I12": "-b"}, {"I11": "b", "I12": "a"}]
)
def test_either_contact_gives_the_position(channels):
    record = closing(a=IS_CLOSED, b=~IS_CLOSED, I14=IS_CLOSED & False)
    result = relaysim.replay(SETTINGS, record, channels=channels)
    assert result.trip_time == pytest.approx(0.305, abs=0.005)
    assert result.warnings == []


def test_a_record_with_no_contact_is_refused():
    with pytest.raises(MappingError, match=r'"sotf" reads the breaker.*--map I12=CHANNEL.*channels: CB'):
        relaysim.replay(SETTINGS, closing(CB=IS_CLOSED))
    without = SETTINGS.with_values({"sotf.enabled": "false", "kept.enabled": "false"})
    assert not relaysim.replay(without, closing()).tripped


@pytest.mark.parametrize(
    ("channels", "warning"),
    [({"I11": "a"}, "current flows at 0.360 s"), ({"I11": "b", "I12": "b"}, "both on from 0.000 s")],
)
def test_the_wrong_contact_is_warned_of(channels, warning):
    result = relaysim.replay(SETTINGS, closing(a=IS_CLOSED, b=~IS_CLOSED), channels=channels)
    assert warning in "".join(result.warnings)


def test_an_outage_of_unknown_length_is_warned_of():
    settings = SETTINGS.with_values({"kept.equation": "ON_DELAY(breaker.open, 10 min)"})
    (warning,) = relaysim.replay(settings, closing(I12=IS_CLOSED)).warnings
    assert warning.startswith('stage "kept": ON_DELAY(breaker.open, 600 s) was timing from the first sample')


def test_a_relay_that_was_not_told_says_so():
    assert "not told the breaker's position" in inject(SETTINGS, (0.1, {}))[0].warnings[0]
    relay = relaysim.Relay(SETTINGS, RATE)
    relay.set_input("i11", False)
    relay.feed(np.zeros((400, 3)))
    assert relay.warnings == []


def test_a_campaign_refuses_a_block_that_needs_the_position():
    closing = {"function": "logic", "equation": "OFF_DELAY(breaker.open, 1 s)", "action": "alarm"}
    assert judged_stages(transformer(s=DIFF, closing=closing))
    with pytest.raises(relaysim.SettingsError, match="a campaign does not model"):
        judged_stages(transformer(s=DIFF | {"blocked_by": "closing"}, closing=closing))


def test_a_served_relay_reads_its_own_breaker_and_keeps_its_latches(tmp_path):
    desk = Desk(TEXT, state=tmp_path)
    assert not desk.unit.outputs["kept"].alarm
    for close in (False, True):
        desk.unit.operate_breaker(close)
        desk.wait(0.3)
    desk.unit.save()
    desk.die()
    assert Desk(TEXT, state=tmp_path).unit.outputs["kept"].alarm
