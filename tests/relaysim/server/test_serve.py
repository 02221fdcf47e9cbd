import json
import os
import random
import re
import shutil
import signal
import socket
import struct
import subprocess

import numpy as np
import pytest

import relaysim
from relaysim.modbus.framing import crc
from relaysim.server.stream import stream_frame
from tests.serving import SETTINGS, client_for, injection, serving, take_events, wait_for
from tests.waves import HEALTHY, balanced, make_record, wave

pytestmark = pytest.mark.skipif(os.name == "nt", reason="uses pseudo-terminals and POSIX signals")
TS1, OC_PICKUP = 0x1010, 0xD000
NAMES = ["IA", "IB", "IC", "VA", "VB", "VC"]


def pymodbus_master(transport, place):
    client = client_for(transport, place)
    assert client.connect()

    def write(address, words):
        assert not client.write_registers(address, words).isError()

    return (
        lambda address, count=1: client.read_holding_registers(address, count=count).registers,
        write,
        client,
    )


def mbpoll_master(transport, place):
    if not shutil.which("mbpoll"):
        pytest.skip("mbpoll is not installed")
    link = (
        ["-m", "rtu", "-P", "none", place]
        if transport == "serial"
        else ["-p", place.split(":")[1], "127.0.0.1"]
    )

    def run(*arguments, values=()):
        command = ["mbpoll", "-0", "-1", "-q", "-o", "3", *map(str, arguments), *link, *map(str, values)]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    def read(address, count=1):
        return [
            int(word, 16) for word in re.findall(r"0x(\w+)", run("-t", "4:hex", "-r", address, "-c", count))
        ]

    return read, lambda address, words: run("-r", address, values=words), None


def trip_delay(read, write):
    write(0x6000, injection(2000))
    wait_for(lambda: read(0x010B) == [0b01] and read(0x0113) == [0])
    stamps = {bit: stamp for bit, rising, stamp in take_events(read, write) if rising}
    return (stamps[TS1] - stamps[OC_PICKUP]) % 3_600_000


def download(read, write, path):
    directory = wait_for(lambda: (words := read(0x2204, 10))[5] and words)
    write(0x2200, directory[6:])
    data = b""
    while (words := read(0x2300, 125))[0]:
        data += struct.pack(">124H", *words[1:])[: words[0] & 0xFF]
        write(0x2300, [words[0] & 0xFF00])
    assert len(data) == directory[2] + (directory[3] << 16) + directory[4]
    path.write_bytes(data[: directory[2]])
    path.with_suffix(".dat").write_bytes(data[directory[2] :])
    return path


@pytest.mark.parametrize(
    ("master", "transport"),
    [(m, t) for m in (pymodbus_master, mbpoll_master) for t in ("tcp", "serial")]
    + [(pymodbus_master, "rtu-tcp")],
)
def test_from_measurement_through_a_trip_to_a_new_setting(tmp_path, master, transport):
    with serving(tmp_path, f"--{transport}", "pty" if transport == "serial" else "127.0.0.1:0") as (
        _,
        places,
    ):
        read, write, _ = master(transport, places[transport])
        wait_for(lambda: read(0x0127) == [5000])
        assert read(0x0113, 3) == [2400] * 3
        assert read(0x011E) == [pytest.approx(11000, abs=2)]

        assert trip_delay(read, write) == pytest.approx(200, abs=2)
        assert (read(0x0101), read(0x0100)[0] & 0x10, read(0x015A)) == ([1], 0x10, [200])
        stage = relaysim.replay(tmp_path / "relay.toml", download(read, write, tmp_path / "trip.cfg")).stages[
            "oc"
        ]
        assert (stage.trip_time - stage.pickup_time, stage.phases) == (pytest.approx(0.2, abs=0.003), "ABC")

        write(0x6000, [4])
        write(0x00F0, [1 << 4])
        write(0x00F0, [1 << 1])
        wait_for(lambda: read(0x0113) == [2400])
        assert (read(0x0101), read(0x010B)) == ([0], [0b10])

        write(0x2100, [0x0101, 0, 1, 0, 0, 0, 4800, 0, 35])
        assert trip_delay(read, write) == pytest.approx(350, abs=2)
    assert (tmp_path / "relay.toml").read_text() == SETTINGS


@pytest.mark.parametrize("transport", ["tcp", "rtu-tcp"])
def test_fuzzing_neither_kills_nor_wedges_the_server(tmp_path, transport):
    chance = random.Random(transport)
    starts = [
        0x0002,
        0x0040,
        0x00F0,
        0x0100,
        0x0C00,
        0x0E10,
        0x0E70,
        0x2000,
        0x2080,
        0x2100,
        0x2200,
        0x2300,
        0x3000,
        0x6000,
    ]

    def framed(pdu):
        return (
            struct.pack(">HHHB", 7, 0, len(pdu) + 1, 1) + pdu
            if transport == "tcp"
            else b"\1" + pdu + crc(b"\1" + pdu)
        )

    def request():
        function, count = (
            chance.choice([1, 3, 5, 6, 7, 8, 11, 15, 16, 16, 16, 43, 99]),
            chance.choice([1, 2, 4, 9, 88, 200]),
        )
        words = [
            chance.choice([0, 0, 1, 2, 3, 6, 0x0101, 0x4248, 0x7FC0, 0xFFFF]) for _ in range(count % 124)
        ]
        pdu = struct.pack(">BHH", function, chance.choice(starts) + chance.choice([0, 0, 0, 1]), count)
        pdu += struct.pack(f">B{len(words)}H", 2 * len(words), *words) if function > 14 else b""
        frame = framed(pdu[: chance.choice([1, 3, 300, 300, 300])])
        return chance.choice(
            [frame] * 4 + [frame[: chance.randrange(len(frame))], chance.randbytes(chance.randrange(300))]
        )

    with serving(tmp_path, f"--{transport}", "127.0.0.1:0") as (process, places):
        host, port = places[transport].split(":")
        for round_number in range(40):
            with socket.create_connection((host, int(port)), timeout=0.05) as peer:
                peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                peer.sendall(b"".join(request() for _ in range(30)))
                echo = framed(b"\x08\0\0" + struct.pack(">H", 0xAB00 + round_number))

                def answered(peer=peer, echo=echo):
                    peer.sendall(echo)
                    try:
                        return peer.recv(1_000_000).endswith(echo)
                    except TimeoutError:
                        return False

                wait_for(answered)
        assert process.poll() is None


def test_idle_and_deaf_clients_do_not_starve_a_master(tmp_path):
    with serving(tmp_path, "--tcp", "127.0.0.1:0") as (_, places):
        read, _, _ = pymodbus_master("tcp", places["tcp"])
        assert read(0x0C00) == [0]
        address = ("127.0.0.1", int(places["tcp"].split(":")[1]))
        idle = [socket.create_connection(address) for _ in range(60)]
        idle[-1].sendall(struct.pack(">HHHBBHH", 1, 0, 6, 1, 3, 0x100, 125) * 3000)
        assert read(0x0C00) == pymodbus_master("tcp", places["tcp"])[0](0x0C00) == [0]
        for peer in idle:
            peer.close()


def test_state_survives_a_kill_and_a_stall_is_caught_up(tmp_path):
    with serving(tmp_path, "--tcp", "127.0.0.1:0", "--state", "state") as (process, places):
        read, write, _ = pymodbus_master("tcp", places["tcp"])
        read(0x0E05)  # a reply shows that its clock has started
        process.send_signal(signal.SIGSTOP)
        subprocess.run(["sleep", "0.6"], check=True)
        process.send_signal(signal.SIGCONT)
        wait_for(lambda: read(0x0E05) != [0] and read(0x0E09)[0] > 600)
        write(0x6000, injection(20000))
        wait_for(lambda: read(0x2209) == [1])
        write(0x2100, [0x0101, 0, 1, 0, 0, 0, 5550, 0, 20])
        heat = read(0x0164)
        process.kill()
    with serving(tmp_path, "--tcp", "127.0.0.1:0", "--state", "state") as (_, places):
        read, write, _ = pymodbus_master("tcp", places["tcp"])
        write(0x2080, [0x0101])
        assert (read(0x2000, 9)[6], read(0x015F), read(0x2209)) == (5550, [1], [1])
        assert read(0x0164)[0] == pytest.approx(heat[0], abs=5) and heat[0] > 50


def test_an_unplugged_port_is_opened_again(tmp_path):
    poll, link = bytes.fromhex("01 03 0C 00 00 01 87 5A"), tmp_path / "port"

    def plug_in():
        ours, theirs = os.openpty()
        os.set_blocking(ours, False)
        link.unlink(missing_ok=True)
        link.symlink_to(os.ttyname(theirs))
        return ours, theirs

    def answers(ours):
        os.write(ours, poll)
        try:
            return b"\x01\x03\x02\x00\x00\xb8\x44" in os.read(ours, 1000)
        except BlockingIOError:
            return False

    first = plug_in()
    with serving(tmp_path, "--serial", link):
        wait_for(lambda: answers(first[0]))
        second = plug_in()
        for descriptor in first:
            os.close(descriptor)
        wait_for(lambda: answers(second[0]))


@pytest.fixture
def fault_record(tmp_path):
    states = (0.2, balanced("I", 100) | HEALTHY), (0.4, balanced("I", 1500, -60) | HEALTHY)
    relaysim.write_record(make_record(NAMES, *states, rate=1000), tmp_path / "fault.cfg")
    return "fault.cfg"


def test_play_then_the_masters_commands(command, tmp_path, fault_record):
    with serving(tmp_path, "--tcp", "127.0.0.1:0", "--play", fault_record, "--profile", "sepam20") as (
        _,
        places,
    ):
        url, profile = f"modbus-tcp://{places['tcp']}/1", ("--profile", "sepam20")
        read, _, _ = pymodbus_master("tcp", places["tcp"])
        wait_for(lambda: read(0x0106) == [1000])
        wait_for(lambda: read(0x2208) == [1])
        assert (
            json.loads(command("relaysim", "master", "read", url, "--json", *profile).stdout)["trip I1"]
            == 1500
        )
        assert "oc trip on" in command("relaysim", "master", "events", url, *profile).stdout
        command("relaysim", "master", "download", url, *profile)
    assert "by oc" in command("relaysim", "replay", "relay.toml", "records").stdout


def test_streamed_samples_trip_but_lost_frames_only_alarm(command, tmp_path, fault_record):
    settings = (
        SETTINGS
        + '[stages.earth]\nfunction = "50N"\npickup = "20 A"\n[stages.low]\nfunction = "27"\npickup = "95 %"'
    )
    options = ("--tcp", "127.0.0.1:0", "--stream", "tcp://127.0.0.1:0", "--contacts", "loop://")
    with serving(tmp_path, *options, settings=settings) as (_, places):
        read, write, _ = pymodbus_master("tcp", places["tcp"])
        blocks = np.split(wave(NAMES, (1, balanced("I", 450) | HEALTHY)), 200)
        frames = [stream_frame(n, block) for n, block in enumerate(blocks) if n not in (50, 120, 121, 122)]
        frames[90] = frames[90][:30] + b"\xff" + frames[90][31:]
        with socket.create_connection(("127.0.0.1", int(places["stream"].split(":")[1]))) as peer:
            peer.sendall(b"".join(frames))
            wait_for(lambda: read(0x0E09) == [1000])
        assert (read(0x0E07), read(0x0100)[0] & 0x110, read(0x0D00, 4)[::2]) == ([5], 0x100, [0, 0])
        assert not [bit for bit, _, _ in take_events(read, write) if bit // 16 in (0x0D00, 0x0D02, 0x0D03)]
        command("testbench", "stream", "relay.toml", fault_record, "--to", f"tcp://{places['stream']}")
        assert read(0x0101)[0] & 1
        assert read(0x010B)[0] & 0b100  # the loopback port returns RTS, the trip contact, on CTS as I13


@pytest.mark.parametrize("transport", ["tcp", "serial"])
def test_a_plan_runs_over_the_wire(command, tmp_path, transport):
    with serving(tmp_path, f"--{transport}", "pty" if transport == "serial" else "127.0.0.1:0") as (
        _,
        places,
    ):
        url = f"modbus-tcp://{places['tcp']}/1" if transport == "tcp" else f"modbus-rtu://{places['serial']}"
        command("testbench", "plan", "relay.toml", "-o", "plan.toml")
        done = command(
            "testbench", "run", "plan.toml", "--device", url, "-k", "delay", "-k", "cold curve", "--json"
        )
    results = [json.loads(line) for line in done.stdout.splitlines()]
    assert [result["verdict"] for result in results] == ["pass", "skipped"] * 2  # in each group
    assert "real time" in results[1]["message"]
