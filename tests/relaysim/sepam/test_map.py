"""The register map, on a relay that is stepped by hand instead of by the clock."""

import math

import pytest

from relaysim.sepam.point_list import points
from relaysim.sepam.profiles import PROFILES
from relaysim.templates import template_kinds, template_text
from tests.desk import Desk
from tests.serving import SETTINGS, floats, injection, take_events


@pytest.mark.parametrize(
    ("request_", "reply"),
    [
        ("05 0f 04 ff 00", "05 0f 04 ff 00"),
        ("06 00 f0 00 10", "06 00 f0 00 10"),
        ("02 10 b0 00 02", "02 01 02"),
        ("01 10 06 00 02", "01 01 02"),
        ("07", "07 00"),
        ("08 00 00 12 34", "08 00 00 12 34"),
        ("11", "91 01"),
        ("03 00 00 00 01", "83 02"),
        ("03 20 01 00 01", "83 02"),
        ("06 01 13 00 01", "86 02"),
        ("03 01 00 00 7e", "83 03"),
        ("03 01 00", "83 03"),
        ("05 0f 00 12 34", "85 03"),
        ("10 0c 00 00 02 02 00 01", "90 03"),
        ("10 00 02 00 04 08 00 18 02 1e 00 00 00 00", "90 03"),
        ("2b 0e 04 00", "ab 03"),
    ],
)
def test_functions_and_exceptions(request_, reply):
    assert Desk().ask(request_) == reply


def test_measurements_in_both_zones_and_both_profiles():
    desk = Desk()
    power = math.sqrt(3) * 11 * 240
    assert desk.read(0x0128, 3) == pytest.approx([0.9 * power, math.sqrt(0.19) * power, power], abs=2)
    assert (desk.read(0x012D), desk.read(0x0136), desk.read(0x0141)) == ([90], [240], [1100])
    desk.write(0x6000, injection(8000))
    desk.wait(0.05)
    assert (desk.read(0x0113), desk.read(0x0136)) == ([65535], [pytest.approx(8000, abs=2)])
    twenty = Desk(profile="sepam20")
    assert (twenty.read(0x0106), twenty.read(0x010D), twenty.ask("03 01 32 00 01")) == (
        [2400],
        [240],
        "83 02",
    )


@pytest.mark.parametrize("profile", PROFILES)
def test_every_listed_point_can_be_read(profile):
    desk = Desk(profile=profile)
    for point in points(PROFILES[profile], {"oc": "51", "heat": "49"}):
        assert desk.ask(f"03 {point.word:04x} 0001").startswith("03"), point


@pytest.mark.parametrize("kind", template_kinds())
def test_the_healthy_load_operates_nothing(kind):
    desk = Desk(template_text(kind))
    desk.wait(3)
    assert take_events(desk.read, desk.write) == []


def test_event_tables_freeze_acknowledge_and_overflow_independently():
    desk = Desk()
    desk.write(0x0002, [24, 0x0301, 0x0A05, 1234], unit=0)
    desk.write(0x0002, [24, 0x0301, 0x0A05, 1234], unit=0)
    for table in (0x0040, 0x0070):
        desk.write(table, [0xFF])
    for n in range(70):
        desk.write(0x0E10, [0b100 * (1 - n % 2)])
    table = desk.read(0x0040, 33)
    assert (table[0] & 0xFF, table[1:9]) == (4, [0x0800, 0x10B2, 0, 1, 24, 0x0301, 0x0A05, 1234])
    desk.write(0x0040, [table[0] + 0x100 & 0xFF00])
    assert (desk.read(0x0040, 33), desk.read(0x0100)[0] >> 10) == (table, 0b110011)
    events = take_events(desk.read, desk.write)
    assert (len(events), events[-1][0], desk.read(0x0100)[0] >> 10) == (64, 0x100E, 0b000011)
    desk.write(0x0070, [0xFF])
    assert desk.read(0x0070)[0] & 0xFF == 0


@pytest.mark.parametrize("profile", PROFILES)
def test_not_synchronous_after_a_clock_frame_that_is_out_or_200_seconds_with_none(profile):
    desk = Desk(profile=profile)

    def is_synchronous_after(milliseconds):
        desk.write(0x0002, [24, 0x0301, 0, milliseconds])
        return not desk.read(0x0100)[0] & 0x2000

    assert desk.read(0x0100)[0] & 0x3000 == 0x1000 * (profile == "sepam20")
    assert [is_synchronous_after(time) for time in (0, 99, 201, 201)] == [False, True, False, True]
    desk.wait(199)
    assert desk.read(0x0100)[0] & 0x3000 == 0
    desk.wait(2.5)
    assert desk.read(0x0100)[0] & 0x3000 == 0x2000


def test_the_breaker_takes_its_time_and_a_latched_trip_inhibits_closing():
    desk = Desk()
    desk.write(0x6000, injection(2000))
    desk.wait(0.5)
    stamps = {bit: stamp for bit, rising, stamp in take_events(desk.read, desk.write) if rising}
    assert stamps[0x10B0] - stamps[0x1010] == pytest.approx(50, abs=2)
    desk.write(0x00F0, [0b10])
    desk.wait(0.2)
    assert (desk.read(0x010B), desk.read(0x0254, 2)) == ([0b01], [0, pytest.approx(20000, abs=20)])


def test_select_before_operate():
    desk = Desk(SETTINGS + "[modbus]\nselect_before_operate = true")
    assert desk.write(0x00F0, [0b1000]) == 7
    desk.write(0x00F1, [0b1000])
    desk.wait(31)
    assert desk.write(0x00F0, [0b1000]) == 7
    desk.write(0x00F1, [0b1000])
    assert (desk.write(0x00F0, [0b1000]), desk.read(0x0100)[0] & 0xC0) == (None, 0x40)


def test_read_only_refuses_orders_settings_and_injection_but_not_handshakes():
    desk = Desk(read_only=True)
    assert [desk.write(address, [1]) for address in (0x00F0, 0x2100, 0x6000, 0x0E10)] == [7] * 4
    assert [desk.write(address, [0]) for address in (0x0040, 0x2080, 0x2300)] == [None] * 3


def test_a_settings_write_is_all_or_nothing_and_keeps_the_heat():
    desk = Desk()
    desk.wait(60)
    desk.write(0x2080, [0x0101])
    before, heat = desk.read(0x2000, 9), desk.read(0x0164)
    assert before == [0x0101, 0, 1, 0, 0, 0, 4800, 0, 20]
    assert desk.write(0x2100, [0x0101, 0, 1, 0, 7, 0, 6000, 0xFFFF, 0xFFFF]) == 3
    assert desk.read(0x2000, 9) == before
    assert desk.write(0x2100, [0x0101, 0, 1, 0, 7, 0, 6000, 0, 30]) is None
    desk.wait(0.05)
    assert (desk.unit.settings.stages["oc"].curve, desk.read(0x0164), heat) == ("IEC-SI", [3], [3])
    desk.write(0x2080, [0x0102])
    assert desk.read(0x2000) == [0x01FF]


def test_a_bad_injection_changes_nothing():
    desk = Desk()
    assert desk.write(0x6000, [1, *[0] * 15, *floats(math.nan, 0)]) == 3
    desk.wait(0.1)
    assert desk.read(0x0113) == [2400]


def test_identification_and_counters():
    desk = Desk(SETTINGS + '[modbus]\nvendor = "ACME"')
    assert bytes.fromhex(desk.ask("2b 0e 01 00")).startswith(
        b"\x2b\x0e\x01\x02\0\0\x03\0\x04ACME\x01\x08relaysim"
    )
    assert desk.ask("2b 0e 03 00") == desk.ask("2b 0e 02 00").replace("0e 02", "0e 03", 1)
    desk.ask("08 00 0a 00 00")
    desk.ask("11")
    desk.line.answer(9, b"\x07")
    counts = [desk.ask(f"08 00 {which} 00 00")[-2:] for which in ("0b", "0d", "0e")]
    assert (counts, desk.ask("0b")) == (["03", "01", "04"], "0b 00 00 00 03")


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("wait", [0.0, 0.004, 0.009])
def test_an_undelayed_trip_shows_the_whole_fault_current(profile, wait):
    desk = Desk(SETTINGS + '[stages.fast]\nfunction = "50"\npickup = "1 kA"', profile)
    desk.wait(wait)
    desk.write(0x6000, injection(12_000))
    desk.wait(0.2)
    # A Fourier window that is still filling can read a few per cent high.
    assert desk.read({"sepam40": 0x015A, "sepam20": 0x0118}[profile], 3) == pytest.approx(
        [1200] * 3, rel=0.04
    )
    if profile == "sepam40":
        assert desk.read(0x0254, 2)[0] << 16 | desk.read(0x0254, 2)[1] == pytest.approx(120_000, rel=0.04)


def test_series_20_has_group_b_on_ts3_and_keeps_a_latch_where_it_was():
    desk = Desk(profile="sepam20")
    for order, other, word in ((0b100, 0b1000, 0b0001), (0b1000, 0b100, 0b0100)):
        desk.write(0x01F0, [order | 0b10010])
        desk.write(0x6000, injection(2000))
        desk.wait(0.6)
        desk.write(0x01F0, [other])
        desk.write(0x6000, [4])
        desk.wait(0.1)
        assert desk.read(0x0101) == [word]


def test_series_20_identification():
    desk = Desk(profile="sepam20")
    assert desk.read(0x0006, 10) == [0x0100, 0, *desk.read(0xFC01, 2), 0, 0, *desk.read(0x0100), 0, 0, 0xFC00]
    assert (desk.write(0x000E, [5]), desk.read(0x000E), desk.write(0x0006, [5])) == (None, [5], 2)
    assert len(desk.read(0x0002, 14)) == 14


def test_series_20_shows_inhibits_and_an_order_that_the_breaker_does_not_follow():
    desk = Desk(profile="sepam20")

    def after(order):
        desk.write(0x01F0, [1 << order - 1])
        desk.wait(0.4)
        return [number for number in (42, 46, 47) if desk.read(0x0103)[0] >> number - 33 & 1]

    assert [after(order) for order in (8, 7, 9, 13, 1, 2)] == [[46], [46, 47], [47], [], [], []]
    desk.write(0x6000, injection(2000))
    assert [after(order) for order in (16, 2, 1)] == [[42], [42], []]


@pytest.mark.parametrize(("profile", "check_word_bits"), [("sepam40", {0x1004}), ("sepam20", set())])
def test_a_strict_sepam_sends_only_its_own_events(profile, check_word_bits):
    bits = []
    for strict in (False, True):
        desk = Desk(profile=profile, strict=strict)
        desk.write(0x6000, injection(2000))
        desk.wait(1)
        bits.append([bit for bit, _, _ in take_events(desk.read, desk.write)])
        assert 0xD001 in [bit for bit, _, _ in take_events(desk.read, desk.write, 0x0E80)]
    assert bits[1] == [bit for bit in bits[0] if bit < 0x1100] != bits[0]
    assert 0x1010 in bits[1] and {bit for bit in bits[1] if bit < 0x1010} == check_word_bits
