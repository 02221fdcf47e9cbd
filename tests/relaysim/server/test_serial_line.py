"""A served relay and our master, on pseudo-terminals."""

import contextlib
import os
import select
import threading
import time

import pytest
import serial

import relaysim
from relaysim.cli import serve_command
from relaysim.modbus.master import Master
from tests.relaysim.modbus.frames import CLOSE, POLL, REPLY, frame, read, words_reply, write_word
from tests.serving import SETTINGS, serving

termios = pytest.importorskip("termios")
OPEN = frame("01 05 0F 00 FF 00")


@contextlib.contextmanager
def opened(path):
    descriptor = os.open(path, os.O_RDWR | os.O_NOCTTY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def exchange(line, request, length, echo=False, quiet=0.0):
    """What is heard until `length` bytes have come, and for `quiet` seconds more."""
    os.write(line, request)
    heard = b""
    while select.select([line], [], [], 5 if len(heard) < length else quiet)[0] and len(heard) < 100:
        heard += (data := os.read(line, 100))
        if echo:
            os.write(line, data)
    return heard


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("line"), "--serial", "pty", "--baud", 1200) as (_, places):
        yield places["serial"]


@pytest.fixture
def line(port):
    time.sleep(0.3)  # for the server to see that the last master has gone
    with opened(port) as descriptor:
        yield descriptor


def test_on_an_echoing_line_each_order_is_answered_once_and_an_open_breaker_stays_open(line):
    for order in (CLOSE, CLOSE, OPEN):
        assert exchange(line, order, 8, echo=True, quiet=0.3) == order
    assert exchange(line, read(1, 0x010B), 7, echo=True, quiet=0.1) == words_reply(1, b"\0\1")


def test_a_write_that_is_repeated_at_once_is_answered_each_time(line):
    write = write_word(1, 0x0C01, 7)
    assert [exchange(line, write, 8) for _ in range(12)] == [write] * 12


def test_the_reply_comes_after_the_silence(line):
    started = time.monotonic()
    assert exchange(line, POLL, 7) == REPLY
    assert time.monotonic() - started >= 3.5 * 11 / 1200


def test_an_order_in_another_units_reply_is_not_obeyed(line):
    hidden = write_word(1, 0x0C02, 0xBAD)
    for burst in (read(2, 0x100, 6), *words_reply(2, b"ab" + hidden + b"cd").partition(hidden)):
        os.write(line, burst)
        time.sleep(0.016)
    assert exchange(line, read(1, 0x0C02), 7, quiet=0.2) == REPLY


def test_a_reply_that_nobody_read_does_not_reach_the_next_master(port):
    with opened(port) as first:
        os.write(first, read(1, 0x0113))
        assert select.select([first], [], [], 5)[0]
    time.sleep(0.3)
    with opened(port) as second:
        assert exchange(second, POLL, 7, quiet=0.2) == REPLY


def test_our_master_and_server_share_a_line_on_which_both_hear_themselves(port):
    time.sleep(0.3)
    ours, theirs = os.openpty()
    stop = threading.Event()

    def two_wires(server):
        while not stop.is_set():
            for source in select.select([ours, server], [], [], 0.05)[0]:
                data = os.read(source, 300)
                for listener in (source, ours + server - source):
                    os.write(listener, data)

    with opened(port) as server, Master(f"modbus-rtu://{os.ttyname(theirs)}") as master:
        (wires := threading.Thread(target=two_wires, args=[server], daemon=True)).start()
        try:
            master.write(0x0C08, [1, 2, 3])
            assert master.read(0x0C08, 3) == [1, 2, 3]
            master.order("group B")
            assert master.group_in_force() == "B"
        finally:
            stop.set()
            wires.join()
    os.close(ours)
    os.close(theirs)


def test_a_second_server_on_a_state_folder_is_refused(command, tmp_path):
    with serving(tmp_path, "--tcp", "127.0.0.1:0", "--state", "state"):
        run = (
            "relaysim",
            "serve",
            "relay.toml",
            "--tcp",
            "127.0.0.1:0",
            "--state",
            "state",
            "--duration",
            "1 s",
        )
        assert "in use by another server" in command(*run, status=2).stderr


def test_a_refused_parity_names_the_cure(monkeypatch):
    def refuse(port):
        raise termios.error(22, "Invalid argument")

    monkeypatch.setattr(serial.Serial, "open", refuse)
    with pytest.raises(relaysim.RelaysimError, match=r"with parity E: .*try parity N"):
        Master("modbus-rtu://no-such-adapter")
    with pytest.raises(relaysim.RelaysimError, match=r"with parity E: .*try parity N"):
        serve_command._open("no-such-adapter", 19200, serve_command.Parity.even, ())


def test_only_the_trip_contact_and_a_transmitters_line_are_low(monkeypatch, tmp_path):
    (tmp_path / "relay.toml").write_text(SETTINGS)
    ports, real = {}, serial.serial_for_url

    def loopback(name, *arguments, **options):
        return ports.setdefault(name, real("loop://", *arguments, **options))

    monkeypatch.setattr(serial, "serial_for_url", loopback)
    monkeypatch.setattr(serve_command, "_run", lambda *_: None)
    serve_command.serve([tmp_path / "relay.toml"], serial="bus", stream="board", contacts="relay")
    assert {name: (port.rts, port.dtr) for name, port in ports.items()} == {
        "bus": (False, True),
        "board": (True, True),
        "relay": (False, False),
    }
