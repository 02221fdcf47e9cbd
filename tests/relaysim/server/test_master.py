"""A person, and the bench, drive a served relay."""

import contextlib
import json
import os
import socket
import struct
import subprocess
import sys
import threading

import pytest

from relaysim.modbus import links
from relaysim.modbus.master import Master, NoAnswerError
from relaysim.settings import Settings
from testbench.devices.modbus import ModbusDevice
from tests.serving import SETTINGS, serving, wait_for
from tests.testbench.commissioning.own_plan import explained, not_passed, plan_of


@pytest.mark.parametrize("profile", ["sepam40", "sepam20"])
def test_a_person_trips_resets_and_closes(command, tmp_path, profile):
    with serving(tmp_path, "--tcp", "127.0.0.1:0", "--profile", profile) as (_, places):
        url = f"modbus-tcp://{places['tcp']}/0"

        def master(name, *words, status=0):
            done = command("relaysim", "master", name, url, *words, status=status)
            return done.stdout + done.stderr

        fault = ("I=700 A @ -80 deg", "V=1 Un", "duration=400 ms", "I13=true")
        assert "A trip stands, and the breaker is open" in master("inject", *fault)
        assert "send reset first" in master("close", status=1)
        assert (master("reset"), master("close")) == ("The relay is reset.\n", "The breaker is closed.\n")
        assert master("group", "b") == "Group B is in force.\n"
        assert "No trip stands, and the breaker is closed" in master("inject", *fault)
        assert master("open") == "The breaker is open.\n"
        assert {"sepam40": "TS104", "sepam20": "TS41"}[profile] + " not reset after fault on" in master(
            "events"
        )
        master("inject", "I=5 kA")
        assert "closed onto a fault" in master("close", status=1)


def test_a_person_changes_settings_and_holds_an_injection(command, tmp_path):
    options = ("--tcp", "127.0.0.1:0", "--state", "state")
    with serving(tmp_path, *options) as (process, places):
        url = f"modbus-tcp://{places['tcp']}/1"
        run = ("relaysim", "master", "set", url)
        assert command(*run, "oc.pickup=512.34 A", "oc.group_b.delay=1 s").stdout.startswith(
            "oc.pickup = 512.34 A"
        )
        assert 'did you mean "pickup"' in command(*run, "oc.delay=2 s", "oc.pikup=1 A", status=2).stderr
        assert "cannot change in service" in command(*run, "inputs.ct=800/5", status=2).stderr
        command("relaysim", "master", "group", url, "B")
        command(*run, "oc.pickup=950 A")
        assert "IX" in command("relaysim", "master", "inject", url, "IX=1 A", status=2).stderr
        for words, amperes in ((["IB=123 A"], 123), (["--stop"], 240)):
            command("relaysim", "master", "inject", url, *words)
            assert json.loads(command("relaysim", "master", "read", url, "--json").stdout)["I2"] == amperes
        process.kill()
    with serving(tmp_path, *options) as (_, places), Master(f"modbus-tcp://{places['tcp']}/1") as device:
        stages = [group["oc"] for group in device.settings().groups.values()]
        assert [(stage.pickup, stage.delay) for stage in stages] == [(512.34, 0.2), (950, 1.0)]


@contextlib.contextmanager
def gateway(place, meddle):
    """Passes Modbus TCP on. `meddle(pdu, ask)` may send requests of its own, and says whether to lose the reply."""
    host, port = place.split(":")
    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        socket.create_connection((host, int(port))) as relay,
    ):

        def ask(request):
            relay.sendall(request)
            return relay.recv(300)

        def serve():
            with contextlib.suppress(OSError):
                while client := listener.accept()[0]:
                    with client:
                        while request := client.recv(300):
                            reply = ask(request)
                            client.sendall(b"" if meddle(request[7:], ask) else reply)

        threading.Thread(target=serve, daemon=True).start()
        yield f"modbus-tcp://127.0.0.1:{listener.getsockname()[1]}/1"


@pytest.mark.parametrize("trouble", ["lost replies", "clock writes"])
def test_a_healthy_relay_passes_in_spite_of(tmp_path, monkeypatch, trouble):
    monkeypatch.setattr(links, "TIMEOUT", 0.3)
    writes = []

    def meddle(pdu, ask):
        writes.extend([pdu] * (pdu[0] == 16))
        if trouble == "clock writes":
            ask(
                struct.pack(
                    ">HHHBBHHB4H", 9, 0, 15, 1, 16, 2, 4, 8, 24, 0x0301, 0, len(writes) * 777 % 60_000
                )
            )
            return False
        # The first reply to every other append, start and order.
        is_command = pdu[0] == 16 and (pdu[1:3] == b"\0\xf0" or (pdu[1:3] == b"\x60\0" and pdu[7] in (2, 6)))
        return is_command and writes.count(pdu) % 2

    plan = plan_of(Settings.parse(SETTINGS))
    plan.entries[:] = [entry for entry in plan.entries if entry.name.startswith("oc: delay")]
    with (
        serving(tmp_path, "--tcp", "127.0.0.1:0", "--strict") as (_, places),
        gateway(places["tcp"], meddle) as url,
        Master(url) as master,
    ):
        assert (len(plan.entries), explained(not_passed(plan, ModbusDevice(master, 30)))) == (2, [])


def test_an_injection_that_another_master_cuts_short_is_an_error(tmp_path):
    def stop_it(pdu, ask):
        if pdu[:3] == b"\x10\x60\0" and pdu[7] == 6:
            ask(struct.pack(">HHHBBHH", 9, 0, 6, 1, 6, 0x6000, 4))

    plan = plan_of(Settings.parse(SETTINGS))
    entry = next(entry for entry in plan.entries if entry.name.startswith("quiet"))
    with (
        serving(tmp_path, "--tcp", "127.0.0.1:0") as (_, places),
        gateway(places["tcp"], stop_it) as url,
        Master(url) as master,
    ):
        result = plan.run(entry, ModbusDevice(master, 30))
    assert (result.verdict, "is another master injecting" in result.message) == ("error", True)


@pytest.mark.skipif(os.name == "nt", reason="there is no SIGTERM to catch")
def test_a_run_that_is_terminated_frees_the_breaker(command, tmp_path):
    with (
        serving(tmp_path, "--tcp", "127.0.0.1:0") as (_, places),
        Master(f"modbus-tcp://{places['tcp']}/1") as master,
    ):
        command("testbench", "plan", "relay.toml")
        run = [
            sys.executable,
            "-m",
            "testbench",
            "run",
            "plan.toml",
            "-k",
            "no other",
            "--device",
            master.url,
        ]
        with subprocess.Popen(run, cwd=tmp_path) as bench:
            wait_for(lambda: master.read(0x0E02, 1)[0] & 0b11000 == 0b11000)
            bench.terminate()
        wait_for(lambda: master.read(0x0E02, 1) == [1], 3)


def test_a_close_whose_reply_is_lost_is_not_sent_again(tmp_path, monkeypatch):
    monkeypatch.setattr(links, "TIMEOUT", 0.3)
    orders = []

    def lose_orders(pdu, _):
        orders.extend([pdu] * (pdu[:3] == b"\x10\0\xf0"))
        return pdu in orders

    with (
        serving(tmp_path, "--tcp", "127.0.0.1:0") as (_, places),
        gateway(places["tcp"], lose_orders) as url,
        Master(url) as master,
        pytest.raises(NoAnswerError, match="may or may not"),
    ):
        master.order("close")
    assert len(orders) == 1
