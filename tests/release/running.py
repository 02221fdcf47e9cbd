"""Running the commands as a user does, and talking to `relaysim serve` with an independent client."""

import contextlib
import os
import struct
import subprocess
import sys
import time
from pathlib import Path

from pymodbus.client import ModbusTcpClient

import relaysim

ANY_PORT = "127.0.0.1:0"
_PYTHON = [sys.executable, "-X", "utf8", "-m"]
# Whatever else is installed, the commands must come from the same tree as the imported package.
_ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(relaysim.__file__).parents[1])}


def run(folder, *words, statuses=(0,)):
    done = subprocess.run(
        [*_PYTHON, *words], cwd=folder, env=_ENVIRONMENT, capture_output=True, encoding="utf-8", timeout=300
    )
    assert done.returncode in statuses and "Traceback" not in done.stderr, done.stdout + done.stderr
    return done.stdout


class Served:
    """A relay that `serving` has started."""

    def __init__(self, places, client):
        self.places, self._client = places, client
        self.url = f"modbus-tcp://{places['tcp']}/1"

    def read(self, address, count=1):
        reply = self._client.read_holding_registers(address, count=count)
        assert not reply.isError(), reply
        return reply.registers

    def read_floats(self, address, count):
        return list(
            struct.unpack(f">{count}f", struct.pack(f">{2 * count}H", *self.read(address, 2 * count)))
        )

    def write(self, address, words):
        reply = self._client.write_registers(address, words)
        assert not reply.isError(), reply

    def inject(self, amps):
        """A balanced current at 11 kV, until further notice."""

        def balanced(size):
            return struct.unpack(">12H", struct.pack(">6f", size, 0, size, -120, size, 120))

        self.write(0x6000, [1, *[0] * 15, *balanced(amps), *[0] * 36, *balanced(6351)])


@contextlib.contextmanager
def serving(folder, settings, *options):
    words = [*_PYTHON, "relaysim", "serve", settings, "--tcp", ANY_PORT, "--duration", "150 s", *options]
    with subprocess.Popen(words, cwd=folder, env=_ENVIRONMENT, stdout=subprocess.PIPE, text=True) as process:
        try:
            lines = [process.stdout.readline().split() for _ in range(1 + ("--stream" in options))]
            assert all(lines), "the relay did not start"
            places = {transport: place for _, transport, place in lines}
            host, port = places["tcp"].split(":")
            with ModbusTcpClient(host, port=int(port), timeout=20, retries=0) as client:
                yield Served(places, client)
        finally:
            process.terminate()


def wait_for(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
