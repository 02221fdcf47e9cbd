"""The Modbus server under load: python benchmarks/modbus.py [SECONDS]. Needs Linux, for the memory figure."""

import contextlib
import multiprocessing
import selectors
import socket
import struct
import subprocess
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path

import common
import numpy as np
from pymodbus.server import StartTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from relaysim.injection.generator import State
from relaysim.modbus.master import Master
from relaysim.sepam import extension
from relaysim.templates import template_text

POLL = struct.pack(">HHHBBHH", 1, 0, 6, 1, 3, 0x0100, 64)
INPUT_BIT, TRIP_BIT = 0x10B2, 16 * (extension.STAGE_BITS + 1) + 1


@contextlib.contextmanager
def server(relays, seconds):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "relay.toml").write_text(template_text("feeder").replace('"50 ms"', '"0 ms"'), "utf-8")
        serve = ["serve", *["relay.toml"] * relays, "--tcp", "127.0.0.1:0", "--duration", f"{seconds + 60} s"]
        with subprocess.Popen(
            [sys.executable, "-m", "relaysim", *serve], cwd=folder, stdout=subprocess.PIPE
        ) as process:
            try:
                yield process, int(process.stdout.readline().split(b":")[1])
            finally:
                process.terminate()


def round_trips(port, masters, seconds):
    """Each master sends its next poll as soon as it has the last reply."""
    selector, taken, end = selectors.DefaultSelector(), [], time.perf_counter() + seconds
    for _ in range(masters):
        peer = socket.create_connection(("127.0.0.1", port))
        peer.sendall(POLL)
        selector.register(peer, selectors.EVENT_READ, [time.perf_counter()])
    while time.perf_counter() < end:
        for key, _ in selector.select():
            assert len(key.fileobj.recv(1000)) == 137
            taken.append(time.perf_counter() - key.data[0])
            key.data[0] = time.perf_counter()
            key.fileobj.sendall(POLL)
    for key in list(selector.get_map().values()):
        key.fileobj.close()
    return np.array(taken)


def under_load(seconds):
    with server(1, seconds) as (process, port), multiprocessing.Pool(1) as pool:
        polling = pool.apply_async(round_trips, (port, 8, seconds))
        made, seen, memory = 0, 0, []
        with Master(f"modbus-tcp://127.0.0.1:{port}") as master:
            while not polling.ready():
                made += 1
                master.write(extension.BINARY, [made % 2 << 2])
                seen += sum(event.bit == INPUT_BIT for event in master.events())
                memory.append(common.resident_megabytes(process.pid))
                time.sleep(0.02)
    taken = polling.get()
    common.report(
        "8 masters flat out: 99th percentile, ms",
        np.percentile(taken, 99) * 1e3,
        "<= 15",
        f"{len(taken):,} polls",
    )
    common.report("  events lost", made - seen, "<= 0", f"of {made:,}")
    common.report(
        "  memory at the end over a tenth of the way in", memory[-1] / memory[len(memory) // 10], "<= 1.05"
    )


def stock_server(port):
    StartTcpServer(
        SimDevice(1, SimData(0, count=1000, datatype=DataType.REGISTERS)), address=("127.0.0.1", port)
    )


def against_stock():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        stock_port = probe.getsockname()[1]
    stock = multiprocessing.Process(target=stock_server, args=(stock_port,), daemon=True)
    stock.start()
    with server(1, 10) as (_, port):
        rounds = [[np.median(round_trips(one, 1, 0.5)) for one in (port, stock_port)] for _ in range(5)]
    stock.terminate()
    ours, theirs = np.median(rounds, axis=0)
    common.report("median round trip over stock pymodbus", ours / theirs, "<= 1.5", f"{ours * 1e6:.0f} us")


def trip_latency(trips=200):
    fault = extension.staged_words(State(0, {("IA", 1): 20_000}, 50), extension.Command.APPLY)
    delays = []
    with server(1, 60) as (_, port), Master(f"modbus-tcp://127.0.0.1:{port}") as master:
        for _ in range(trips):
            master.write(extension.INJECTION, [extension.Command.STOP])
            master.write(extension.INJECTION, [extension.Command.RESTART_COLD])
            time.sleep(0.06)
            list(master.events())
            master.write(extension.INJECTION, fault)
            while not master.read(extension.STAGE_BITS + 1, 1)[0] & 2:
                pass
            seen = datetime.now()  # the relay's clock started from this machine's
            stamp = next(
                event.date for event in list(master.events()) if event.bit == TRIP_BIT and event.rising
            )
            delays.append((seen - stamp).total_seconds())
    common.report("trip's sample to master: 99th percentile, ms", np.percentile(delays, 99) * 1e3, "<= 10")


def fifty_relays(seconds):
    with server(50, seconds) as (_, port):
        time.sleep(seconds)
        overruns = 0
        for unit in range(1, 51):
            with Master(f"modbus-tcp://127.0.0.1:{port}/{unit}") as master:
                overruns += master.read(extension.HEADER + 5, 1)[0]
    common.report("50 relays in one process: times 100 ms behind", overruns, "<= 0", f"in {seconds:g} s")


def main(seconds=60.0):
    under_load(seconds)
    against_stock()
    trip_latency()
    fifty_relays(seconds / 3)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
