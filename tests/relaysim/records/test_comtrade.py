import contextlib
import json
import random
from datetime import datetime

import comtrade
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import relaysim
from relaysim.records.summary import summarise
from tests.waves import SHARED, balanced, field_record, make_record, make_settings, needs_shared

FILE_TYPES = ["ASCII", "BINARY", "BINARY32", "FLOAT32"]
EXPECTED = json.loads((SHARED / "records/field/expected.json").read_text("utf-8")) if SHARED.is_dir() else {}

CFG = """Station,Device,1999
2,1A,1D
1,IA,A,,A,0.5,1,0,-100,100,400,5,P
1,TRIP,,,0
50
1
1000,4
02/03/2020,10:00:00.000000
02/03/2020,10:00:00.002000
ASCII
1
"""
DAT = "1,0,10,0\n2,1000,20,0\n3,2000,30,1\n4,3000,40,1\n"


def read(folder, cfg=CFG, dat=DAT, encoding="utf-8"):
    (folder / "r.cfg").write_bytes(cfg.encode(encoding))
    (folder / "r.DAT").write_bytes(dat.encode(encoding))
    return relaysim.read_record(folder / "r.cfg")


@needs_shared
@pytest.mark.parametrize("folder", EXPECTED or ["absent"])
def test_field_records_match_an_independent_reader(folder):
    expected, found = EXPECTED[folder], summarise(relaysim.read_record(field_record(folder)))
    assert (found["samples"], len(found["analog"]), len(found["digital"])) == (
        expected["samples"],
        expected["analog"],
        expected["digital"],
    )
    if expected["duration"] is not None:
        assert found["duration"] == pytest.approx(expected["duration"], abs=1e-5)
    channel, wanted = found["analog"][expected["channel"]["position"] - 1], expected["channel"]
    assert channel["name"] == wanted["name"]
    assert (channel["min"], channel["max"]) == pytest.approx((wanted["min"], wanted["max"]), rel=1e-5)


@pytest.mark.parametrize(
    ("cfg", "dat", "encoding"),
    [
        (CFG, DAT, "utf-16"),
        (CFG, DAT, "utf-8-sig"),
        (CFG.replace("\n", "\r\r\n") + "\x1a", DAT.replace("\n", "\r\n\r\n") + "\x1a\x1a", "ascii"),
        (CFG.lower(), DAT.replace(",", " , "), "ascii"),
        (CFG.replace(",", ";").replace("0.5", "0,5"), DAT.replace(",", ";"), "ascii"),
        (CFG.replace("2,1A", "7,1A").replace(",1999", ""), DAT, "ascii"),
        (CFG.replace("1000,4", "1000,99999999"), DAT + "5,40", "ascii"),
        (
            CFG.replace("1\n1000,4", "0\n0,4").replace("ASCII\n1", "ASCII\n2"),
            DAT.replace("000,", "00,")
            .replace("100,", "500,")
            .replace("200,", "1000,")
            .replace("300,", "1500,"),
            "ascii",
        ),
        (
            CFG.replace("1\n1000,4", "0\n0,4"),
            "1,4294966296,10,0\n2,0,20,0\n3,1000,30,1\n4,2000,40,1",
            "ascii",
        ),
        (CFG.replace("02/03/2020", "2020-03-02"), DAT, "ascii"),
    ],
)
def test_untidy_files_read_like_clean_ones(tmp_path, cfg, dat, encoding):
    record = read(tmp_path, cfg, dat, encoding)
    assert record.analog[0].values.tolist() == [6, 11, 16, 21]
    assert record.digital[0].values.tolist() == [False, False, True, True]
    assert record.time == pytest.approx([0, 0.001, 0.002, 0.003])
    assert (record.start, record.trigger_time) == (datetime(2020, 3, 2, 10), 0.002)


@pytest.mark.parametrize("mark", ["99999", ""])
def test_missing_samples_are_nan(tmp_path, mark):
    assert np.isnan(read(tmp_path, dat=DAT.replace(",20,", f",{mark},")).analog[0].values).tolist() == [
        0,
        1,
        0,
        0,
    ]


def test_an_impossible_date_is_a_warning(tmp_path):
    record = read(tmp_path, CFG.replace("02/03", "31/02"))
    assert record.start is None
    assert "not a possible date" in record.warnings[0]


@pytest.mark.parametrize(
    ("cfg", "dat", "expected"),
    [
        (CFG, DAT.replace("20,", "2x,"), r"r.DAT:2: value 3 is \"2x\""),
        (CFG, DAT.replace("20,0", "20"), "r.DAT:2: 3 values"),
        (CFG, DAT + "9,8000,0,0\n", "rows are lost"),
        (CFG.replace("0.5", "half"), DAT, "r.cfg:3: the multiplier"),
        (CFG.replace("2,1A,1D", "9,999999999A,0D"), DAT, "r.cfg:2: the limit"),
        (CFG.replace("ASCII", "BINARY"), DAT * 5, "not BINARY data"),
        (CFG, "", "no samples"),
        ("", DAT, "ends before"),
    ],
)
def test_damage_is_named_with_its_place(tmp_path, cfg, dat, expected):
    with pytest.raises(relaysim.RecordError, match=expected):
        read(tmp_path, cfg, dat)


def test_a_missing_dat_is_named(tmp_path):
    (tmp_path / "r.cfg").write_text(CFG)
    with pytest.raises(relaysim.RecordError, match=r"r\.dat is missing"):
        relaysim.read_record(tmp_path / "r.cfg")


@given(
    st.sampled_from(FILE_TYPES), st.integers(2, 60), st.integers(0, 40), st.floats(1e-3, 1e6), st.booleans()
)
def test_write_then_read_returns_the_record(tmp_path_factory, file_type, samples, digitals, size, uneven):
    generator = np.random.default_rng(samples)
    values = generator.normal(0, size, samples)
    values[samples // 2] = np.nan
    time = np.cumsum(generator.integers(100, 900, samples)) * 1e-6
    record = relaysim.Record(
        [relaysim.AnalogChannel("Iа ВН", "kA", values, primary=400, secondary=5, side="secondary")],
        [relaysim.DigitalChannel(f"bit {n}", generator.random(samples) > 0.5) for n in range(digitals)],
        samples,
        None if uneven else 1234.5,
        60,
        time - time[0] if uneven else None,
        start=datetime(2024, 5, 6, 7, 8, 9, 10),
    )
    path = tmp_path_factory.mktemp("record") / "r.cfg"
    relaysim.write_record(record, path, file_type)
    back = relaysim.read_record(path)
    channel = back.analog[0]
    assert (channel.name, channel.unit, channel.side, channel.primary) == ("Iа ВН", "kA", "secondary", 400)
    assert channel.values == pytest.approx(values, abs=np.nanmax(np.abs(values)) / 65000, nan_ok=True)
    assert [bit.values.tolist() for bit in back.digital] == [bit.values.tolist() for bit in record.digital]
    assert back.time == pytest.approx(record.time, abs=1.1e-6)
    assert (back.start, back.frequency, back.warnings) == (record.start, 60, [])


@pytest.mark.parametrize("file_type", FILE_TYPES)
def test_the_comtrade_package_reads_what_we_write_and_its_object_replays(tmp_path, file_type):
    record = make_record(["IA", "IB", "IC"], (0.1, balanced("I", 100)), (0.1, balanced("I", 900)))
    relaysim.write_record(record, tmp_path / "r.cfg", file_type)
    loaded = comtrade.load(str(tmp_path / "r.cfg"))
    assert np.array(loaded.analog[1]) == pytest.approx(record.analog[1].values, abs=0.03)
    settings = make_settings(s={"function": "50", "pickup": "450 A", "delay": "40 ms"})
    assert relaysim.replay(settings, loaded).trip_time == pytest.approx(0.15, abs=0.01)


@pytest.mark.parametrize("file_type", FILE_TYPES)
@pytest.mark.filterwarnings("error")
def test_a_mutated_file_raises_only_our_own_error(tmp_path, file_type):
    bits = [relaysim.DigitalChannel("TRIP", np.arange(60) > 30)]
    record = make_record(["IA", "IB", "IC"], (0.06, balanced("I", 100)), rate=1000, digital=bits)
    relaysim.write_record(record, tmp_path / "r.cfg", file_type)
    originals = {path: path.read_bytes() for path in sorted(tmp_path.iterdir())}
    settings, chance = make_settings(s={"function": "50", "pickup": "450 A"}), random.Random(file_type)
    pieces = [
        b"",
        b",",
        b"\n",
        b"-",
        b"0",
        b"9" * 12,
        b"1e99",
        b"nan",
        b"inf",
        b"\xff",
        b"\0",
        b".",
        b":",
        b"1e-99",
    ]
    outcomes = set()
    for _ in range(600):
        for path, original in originals.items():
            data = bytearray(original)
            for _ in range(chance.choice([0, 1, 1, 3])):
                at = chance.randrange(len(data) + 1)
                data[at : at + chance.choice([0, 1, 1, 4, 5000])] = chance.choice(
                    [*pieces, chance.randbytes(2)]
                )
            path.write_bytes(data)
        with contextlib.suppress(relaysim.RecordError):
            outcomes.add("tried")
            mutated = relaysim.read_record(tmp_path / "r.cfg")
            json.dumps(summarise(mutated), allow_nan=False)
            json.dumps(relaysim.replay(settings, mutated).as_dict(), allow_nan=False)
            outcomes.add("replayed")
    assert outcomes == {"tried", "replayed"}


@pytest.mark.parametrize("file_type", ["ASCII", "BINARY", "FLOAT32"])
def test_a_1991_record_is_written_with_whole_lines_and_still_has_no_flag(tmp_path, file_type):
    lines = [
        "Old,1",
        "1,1A,0D",
        "1,IA,A,Bay,A,0.5,0,0,-99,99",
        "50",
        "1",
        "1000,2",
        *["01/02/95,00:00:00.0"] * 2,
        "ASCII",
    ]
    (tmp_path / "old.cfg").write_text("\n".join(lines))
    (tmp_path / "old.dat").write_text("1,0,4\n2,1000,-8\n")
    relaysim.write_record(relaysim.read_record(tmp_path / "old.cfg"), tmp_path / "new.cfg", file_type)
    fields = (tmp_path / "new.cfg").read_text().splitlines()[2].split(",")
    assert (len(fields), fields[-3:]) == (13, ["1", "1", "P"])
    (channel,) = relaysim.read_record(tmp_path / "new.cfg").analog
    assert (channel.side, channel.circuit, list(channel.values)) == (
        None,
        "Bay",
        pytest.approx([2, -4], abs=1e-3),
    )
