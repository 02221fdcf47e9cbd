"""What a relay keeps through a kill, a power cut and a disk that fails."""

import json
import os
import shutil
from pathlib import Path

import pytest

import relaysim
from tests.desk import Desk
from tests.serving import SETTINGS, injection, take_events

PICKUP_555_A = [0x0101, 0, 1, 0, 0, 0, 5550, 0, 20]
OPEN, CLOSE, GROUP_B, RESET, INHIBIT_THERMAL, INHIBIT_RECORDING, RECORD = (
    [1 << n - 1] for n in (1, 2, 4, 5, 7, 8, 10)
)


def restarted(desk, folder, **options):
    desk.die()
    return Desk(state=folder, **options)


def pickup(desk):
    desk.write(0x2080, [0x0101])
    return desk.read(0x2000, 9)[6]


def has_storage_alarm(desk):
    return bool(desk.read(0x0E02)[0] & 0x40), bool(desk.read(0x0100)[0] & 0x100)


@pytest.mark.parametrize("text", [SETTINGS, SETTINGS + '[stages.lockout]\nfunction = "86"'])
def test_a_latched_trip_outlives_a_restart_and_is_no_new_trip(tmp_path, text):
    desk = Desk(text, state=tmp_path)
    desk.write(0x6000, injection(2000))
    desk.wait(0.7)
    desk = restarted(desk, tmp_path, text=text)
    desk.write(0x00F0, CLOSE)
    desk.wait(1)
    assert [desk.read(word)[0] for word in (0x0101, 0x010B, 0x015A, 0x015F, 0x2209)] == [1, 0b01, 200, 1, 1]
    assert not [bit for bit, _, _ in take_events(desk.read, desk.write) if bit in (0x1010, 0x10B0)]
    desk.write(0x00F0, RESET)
    desk.write(0x00F0, CLOSE)
    desk = restarted(desk, tmp_path, text=text)
    assert (desk.read(0x0101), desk.read(0x010B), desk.read(0x0113)) == ([0], [0b10], [2400])


def test_a_lockout_in_a_file_without_latches_is_no_new_trip(tmp_path):
    saved = {
        "version": 1,
        "counters": {"trip I1": 2000, "operations": 1},
        "stages": {"lockout": {"locked": 1}},
    }
    (tmp_path / "unit-1").mkdir()
    (tmp_path / "unit-1" / "state.json").write_text(json.dumps(saved))
    desk = Desk(SETTINGS + '[stages.lockout]\nfunction = "86"', state=tmp_path)
    desk.wait(1)
    assert [desk.read(word)[0] for word in (0x010B, 0x015A, 0x015F, 0x2209)] == [0b01, 200, 1, 0]
    assert desk.read(0x0100)[0] & 0x10


def test_a_restart_undoes_no_order(tmp_path):
    desk = Desk(profile="sepam20", state=tmp_path)
    for order in (OPEN, GROUP_B, INHIBIT_THERMAL, INHIBIT_RECORDING):
        desk.write(0x01F0, order)
    desk = restarted(desk, tmp_path, profile="sepam20")
    assert (desk.read(0x0105), desk.read(0x0100)[0] & 0xC0, desk.read(0x0103)[0] >> 13) == (
        [0b01],
        0x40,
        0b11,
    )


def test_a_second_server_is_refused_until_the_first_has_gone(tmp_path):
    first = Desk(state=tmp_path)
    first.write(0x2100, PICKUP_555_A)
    with pytest.raises(relaysim.RelaysimError, match="in use by another server"):
        Desk(state=tmp_path)
    assert pickup(restarted(first, tmp_path)) == 5550


@pytest.mark.skipif(os.name == "nt", reason="a folder cannot be synced")
def test_an_acknowledged_write_and_a_stored_record_outlive_a_power_cut(tmp_path, monkeypatch):
    """The disk keeps a file's bytes only once it is synced, and its name only once its folder is."""
    folder, contents, names, real_fsync = tmp_path / "state" / "unit-1", {}, {}, os.fsync

    def fsync(descriptor):
        real_fsync(descriptor)
        inode = os.fstat(descriptor).st_ino
        if folder.exists() and inode == folder.stat().st_ino:
            names.update({path.name: contents.get(path.stat().st_ino, b"") for path in folder.iterdir()})
            contents.clear()
            contents.update({path.stat().st_ino: names[path.name] for path in folder.iterdir()})
        for path in folder.glob("*"):
            if path.stat().st_ino == inode:
                contents[inode] = path.read_bytes()

    monkeypatch.setattr(os, "fsync", fsync)
    desk = Desk(state=folder.parent)
    desk.write(0x00F0, RECORD)
    desk.wait(1.5)
    assert desk.write(0x2100, PICKUP_555_A) is None
    desk.wait(2)
    # At worst, a name that was not synced is there with none of its bytes.
    unsynced = {path.name: b"" for path in folder.iterdir() if path.read_bytes() != names.get(path.name)}
    (after := tmp_path / "after" / "unit-1").mkdir(parents=True)
    for name, data in (names | unsynced).items():
        (after / name).write_bytes(data)
    desk = Desk(state=after.parent)
    assert (pickup(desk), desk.read(0x2209)) == (5550, [1])


def test_a_record_that_cannot_be_stored_keeps_its_alarm_and_is_tried_again(tmp_path, monkeypatch):
    warnings, replace = [], Path.replace

    def no_room_for_records(draft, path):
        if path.name.startswith("record"):
            raise OSError(28, "No space left on device")
        return replace(draft, path)

    desk = Desk(state=tmp_path, warn=warnings.append)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", no_room_for_records)
        for _ in range(2):
            desk.write(0x00F0, RECORD)
            desk.wait(2.2)
            assert has_storage_alarm(desk) == (True, True)
    assert len(warnings) == 1 and "No space left" in warnings[0] and len(desk.unit.storage.unstored()) == 2
    desk.wait(1.1)
    dates = desk.read(0x2209, 9)
    assert (has_storage_alarm(desk), dates[0], len(warnings)) == ((False, False), 2, 2)
    assert restarted(desk, tmp_path).read(0x2209, 9) == dates


def test_with_no_disk_settings_are_refused_but_the_breaker_opens(tmp_path):
    desk = Desk(state=tmp_path / "state")
    shutil.rmtree(tmp_path / "state")
    (tmp_path / "state").touch()
    assert [desk.write(0x2100, PICKUP_555_A), desk.write(0x00F0, GROUP_B), desk.write(0x00F0, OPEN)] == [
        4,
        4,
        None,
    ]
    desk.wait(0.2)
    assert (pickup(desk), desk.read(0x010B), has_storage_alarm(desk)) == (4800, [0b01], (True, True))
    (tmp_path / "state").unlink()
    desk.wait(1.1)
    assert restarted(desk, tmp_path / "state").read(0x010B) == [0b01]


def test_a_folder_that_is_removed_gets_its_records_and_its_lock_back(tmp_path):
    desk = Desk(state=tmp_path / "state")
    desk.write(0x00F0, RECORD)
    desk.wait(0.5)
    shutil.rmtree(tmp_path / "state")
    desk.wait(1.1)
    with pytest.raises(relaysim.RelaysimError, match="in use"):
        Desk(state=tmp_path / "state")
    assert restarted(desk, tmp_path / "state").read(0x2209) == [1]


def test_a_folder_that_another_server_has_taken_meanwhile_is_left_alone(tmp_path):
    first = Desk(state=tmp_path / "state")
    shutil.rmtree(tmp_path / "state")
    second = Desk(state=tmp_path / "state")
    second.write(0x2100, PICKUP_555_A)
    first.write(0x00F0, OPEN)
    assert (first.write(0x00F0, GROUP_B), has_storage_alarm(first)) == (4, (True, True))
    assert pickup(restarted(second, tmp_path / "state")) == 5550


def test_a_kill_as_soon_as_a_trip_shows_keeps_its_current(tmp_path):
    desk = Desk(state=tmp_path)
    desk.write(0x6000, injection(2000))
    while desk.read(0x0101) == [0]:
        desk.wait(0.002)
    assert restarted(desk, tmp_path).read(0x015A) == [200]


def test_heat_outlives_a_kill(tmp_path):
    desk = Desk(SETTINGS.replace("10 min", "1 min"), state=tmp_path)
    desk.wait(30)
    # 36 % × (1 − e^−0.5)
    assert restarted(desk, tmp_path).read(0x0164) == [14]


def test_state_from_a_newer_version_is_refused_and_left_alone(tmp_path):
    (tmp_path / "unit-1").mkdir()
    (tmp_path / "unit-1" / "state.json").write_text('{"version": 2}')
    with pytest.raises(relaysim.RelaysimError, match="newer relaysim"):
        Desk(state=tmp_path)
    assert (tmp_path / "unit-1" / "state.json").read_text() == '{"version": 2}'
