"""A served relay on a bad RS-485 line, with kills: python -m benchmarks.soak [--frames N] [--seed N]

The line is a pseudo-terminal that echoes. Two other units talk on it, with orders for our relay hidden in their data.
Frames are split and damaged, and noise comes between them. It exits with 1 if anything went wrong.
"""

import argparse
import os
import random
import select
import struct
import subprocess
import sys
import tempfile
import time
import tty
from collections import Counter
from itertools import pairwise
from pathlib import Path

from tests.relaysim.modbus.frames import frame, read, words_reply, write_word, write_words
from tests.serving import SETTINGS

TIMEOUT, TRIES = 0.4, 6
FRAMES_BETWEEN_KILLS = 4000
OPEN, CLOSE, RECORD = (frame(f"01 05 0F {bit:02X} FF 00") for bit in (0, 1, 9))
HIDDEN = (
    OPEN,
    CLOSE,
    write_word(1, 0x0C0F, 0xBAD),
    write_word(0, 0x0C0F, 0xBAD),
    read(1, 0x0100),
    frame("01 07"),
)
FAULTS = (
    "transmissions out of turn",
    "orders twice or unasked",
    "settings lost",
    "records lost",
    "requests never answered",
)


class Line:
    def __init__(self, chance, tally):
        self.chance, self.tally = chance, tally
        self.wire, relays_end = os.openpty()
        tty.setraw(relays_end)
        self.port = os.ttyname(relays_end)
        self.completed = 0

    def put(self, data):
        """In bursts, as a USB adapter delivers it. A hidden frame is often a burst of its own."""
        chance = self.chance
        cuts = set(chance.sample(range(len(data)), min(chance.choice((0, 0, 1, 3)), len(data))))
        for hidden in (one for one in HIDDEN if one in data[1:] and chance.random() < 0.5):
            cuts |= {data.index(hidden), data.index(hidden) + len(hidden)}
        for start, end in pairwise(sorted({0, len(data), *cuts})):
            if start:
                self.listen_in_silence(0.016 if chance.random() < 0.03 else 0.0003)
            os.write(self.wire, data[start:end])

    def send(self, data):
        """Returns whether it went undamaged."""
        self.tally["frames"] += 1
        luck = self.chance.random()
        if luck < 0.004:
            self.tally["bursts of noise"] += 1
            self.put(self.chance.randbytes(self.chance.randint(1, 12)))
            self.listen_in_silence(0.002)
        elif luck < 0.02:
            os.write(self.wire, self.chance.choice((b"\0", b"\xff")))
        elif luck < 0.024:
            self.tally["damaged frames"] += 1
            damaged = bytearray(data)
            damaged[self.chance.randrange(len(data))] ^= 1 << self.chance.randrange(8)
            self.put(bytes(damaged))
            return False
        self.put(data)
        return True

    def listen_in_silence(self, seconds):
        if select.select([self.wire], [], [], seconds)[0]:
            self.fault("transmissions out of turn", os.read(self.wire, 1000).hex(" "))

    def fault(self, kind, detail):
        self.tally[kind] += 1
        print(f"  after {self.tally['frames']} frames: {kind}: {detail}", flush=True)

    def others_talk(self):
        chance, unit = self.chance, self.chance.choice((2, 3))
        data = bytes(
            chance.choice((0, 1, 3, 6, chance.randrange(256))) for _ in range(2 * chance.randint(1, 40))
        )
        if chance.random() < 0.3:
            place = chance.randrange(len(data) + 1)
            data = data[:place] + chance.choice(HIDDEN) + data[place:]
        address, luck = chance.randrange(0x3000), chance.random()
        request, reply = read(unit, address, len(data) // 2), words_reply(unit, data)
        if luck < 0.25:
            request = write_words(unit, address, data)
            reply = frame(request[:6])
        elif luck < 0.3:
            reply = frame(bytes([unit, 0x83, 2]))
        if self.send(request):
            self.send(reply)
        self.listen_in_silence(0.0003)

    def ask(self, request, length):
        """As a master does: with no answer, it asks again."""
        for _ in range(TRIES):
            is_sound, heard = self.send(request), b""
            while len(heard) < length and select.select([self.wire], [], [], TIMEOUT)[0]:
                heard += (data := os.read(self.wire, 1000))
                time.sleep(0.016 * (self.chance.random() < 0.02))
                os.write(self.wire, data)  # the echo
            if is_sound and len(heard) == length and heard[:2] == request[:2] and frame(heard[:-2]) == heard:
                self.tally["frames"] += 1
                self.tally["requests answered"] += 1
                self.completed += request[1] != 11
                return heard[2:-2]
            if heard:
                self.fault("transmissions out of turn", heard.hex(" "))
            self.tally["sound requests asked again"] += is_sound
        self.fault("requests never answered", request.hex(" "))
        raise SystemExit(1)

    def words(self, address, count=1):
        return list(struct.unpack(f">{count}H", self.ask(read(1, address, count), 5 + 2 * count)[1:]))


class Soak:
    def __init__(self, folder, seed):
        self.folder, self.chance, self.tally = folder, random.Random(seed), Counter()
        self.line = Line(self.chance, self.tally)
        self.pickups, self.records, self.is_closed, self.moved_at = {4800}, [], True, 0.0
        (folder / "relay.toml").write_text(SETTINGS)

    def start(self):
        """The other units talk on, so it may join in the middle of a frame."""
        options = ["--serial", self.line.port, "--baud", "115200", "--state", "state", "--duration", "30 min"]
        run = [sys.executable, "-m", "relaysim", "serve", "relay.toml", *options]
        self.server = subprocess.Popen(
            run, cwd=self.folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        )
        while not select.select([self.server.stdout], [], [], 0.05)[0]:
            self.line.send(words_reply(2, CLOSE + OPEN))
        self.line.completed = 0

    def settings_write(self):
        pickup = self.chance.randint(4000, 9000)
        return pickup, write_words(1, 0x2100, struct.pack(">9H", 0x0101, 0, 1, 0, 0, 0, pickup, 0, 20))

    def talk_to_the_relay(self):
        line, luck = self.line, self.chance.random()
        if luck < 0.01:
            pickup, request = self.settings_write()
            line.ask(request, 8)
            self.pickups = {pickup}
            self.tally["settings written"] += 1
        elif luck < 0.03 and time.monotonic() > self.moved_at + 0.3:
            line.ask(OPEN if self.is_closed else CLOSE, 8)
            self.is_closed, self.moved_at = not self.is_closed, time.monotonic()
            self.tally["breaker orders"] += 1
        elif luck < 0.035:
            line.ask(RECORD, 8)
        elif luck < 0.4:
            request = write_word(1, 0x0C00, self.chance.randrange(3))
            for _ in range(self.chance.randint(1, 3)):
                line.ask(request, 8)
        elif luck < 0.45:
            self.check()
        else:
            line.words(0x0100, self.chance.randint(1, 100))

    def check(self):
        """Function 11 counts every request that the relay has carried out."""
        line = self.line
        counted = int.from_bytes(line.ask(frame("01 0B"), 8)[2:], "big")
        if counted != line.completed % 65536:
            line.fault(
                "orders twice or unasked", f"it carried out {counted} requests, and answered {line.completed}"
            )
            line.completed = counted
        has_settled = time.monotonic() > self.moved_at + 0.25
        if line.words(0x0C0F) != [0] or (has_settled and line.words(0x010B) != [1 + self.is_closed]):
            line.fault("orders twice or unasked", "the breaker or the test word is wrong")
        line.ask(write_word(1, 0x2080, 0x0101), 8)
        if (pickup := line.words(0x2000, 9)[6]) not in self.pickups:
            line.fault("settings lost", f"{pickup} in place of {self.pickups}")
        count, *dates = line.words(0x2209, 1 + 4 * 19)
        records = [tuple(dates[at : at + 4]) for at in range(0, 4 * count, 4)]
        new = [record for record in records if record not in self.records]
        if records != (new + self.records)[:19]:
            line.fault("records lost", f"{len(records)} in place of {len(new + self.records)}")
        self.tally["records stored"] += len(new)
        self.pickups, self.records = {pickup}, records

    def kill(self):
        """Straight after an acknowledged setting, or while one is being stored."""
        self.check()
        pickup, request = self.settings_write()
        if self.chance.random() < 0.5:
            self.line.ask(request, 8)
            self.pickups = {pickup}
        else:
            os.write(self.line.wire, request)
            time.sleep(self.chance.uniform(0, 0.01))
            self.pickups.add(pickup)
        self.server.kill()
        self.server.communicate()
        while select.select([self.line.wire], [], [], 0.05)[0]:
            os.read(self.line.wire, 1000)
        self.tally["kills"] += 1

    def run(self, frames):
        try:
            while self.tally["frames"] < frames:
                self.start()
                end = self.tally["frames"] + FRAMES_BETWEEN_KILLS
                self.check()
                while self.tally["frames"] < end:
                    (self.talk_to_the_relay if self.chance.random() < 0.25 else self.line.others_talk)()
                self.kill()
            self.start()
            self.check()
        finally:
            self.server.kill()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        soak = Soak(Path(name), arguments.seed)
        soak.run(arguments.frames)
    for what in dict.fromkeys((*sorted(soak.tally.keys() - set(FAULTS)), *FAULTS)):
        print(f"{what:<30} {soak.tally[what]:>8,}")
    sys.exit(any(soak.tally[what] for what in FAULTS))
