"""A served relay on a bad RS-485 line, with kills: python -m benchmarks.soak [--frames N] [--seed N] [--stalls]

The line is a pseudo-terminal that echoes. Two other units talk on it, with orders for our relay hidden in their data.
Frames are split and damaged, and noise comes between them. With --stalls, the server and the line are also held up
at random. It exits with 1 if anything went wrong.
"""

import argparse
import os
import random
import select
import signal
import struct
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

from benchmarks.soak_line import CLOSE, OPEN, OUT_OF_TURN, RECORD, UNASKED, Line, stall_length
from tests.relaysim.modbus.frames import frame, words_reply, write_word, write_words
from tests.serving import SETTINGS

FRAMES_BETWEEN_KILLS = 4000
FAULTS = (OUT_OF_TURN, UNASKED, "settings lost", "records lost", "requests never answered")
WITNESS = Path(__file__).with_name("soak_witness.py")
TRAVEL = 0.25
"""Seconds in which the breaker has surely moved."""


class Soak:
    def __init__(self, folder, seed, stalls):
        self.folder, self.chance, self.tally = folder, random.Random(seed), Counter()
        self.line = Line(self.chance, self.tally, folder / "journal", stalls)
        self.pickups, self.records, self.is_closed, self.ordered_at = {4800}, [], True, None
        self.server, self.is_over = None, threading.Event()
        if stalls:
            threading.Thread(target=self.stall_the_server, args=[random.Random(seed)], daemon=True).start()
        (folder / "relay.toml").write_text(SETTINGS)

    def stall_the_server(self, chance):
        while not self.is_over.wait(chance.uniform(1, 3)):
            if server := self.server:
                self.tally["stalls of the server"] += 1
                server.send_signal(signal.SIGSTOP)
                time.sleep(stall_length(chance))
                server.send_signal(signal.SIGCONT)

    def start(self):
        """The other units talk on, so it may join in the middle of a frame."""
        options = ["--serial", self.line.port, "--baud", "115200", "--state", "state", "--duration", "30 min"]
        run = [sys.executable, "-P", WITNESS, "serve", "relay.toml", *options]
        self.server = subprocess.Popen(
            run, cwd=self.folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        )
        while not select.select([self.server.stdout], [], [], 0.05)[0]:
            self.line.send(words_reply(2, CLOSE + OPEN))
        self.line.completed, self.ordered_at = 0, None

    def relays_time(self):
        """Seconds in the hour. A relay that was held up is behind our clock, and so is its breaker."""
        _, _, minute, milliseconds = self.line.words(0x0002, 4)
        return 60 * (minute & 0xFF) + milliseconds / 1000

    def has_settled(self):
        if self.ordered_at is not None and (self.relays_time() - self.ordered_at) % 3600 > TRAVEL:
            self.ordered_at = None
        return self.ordered_at is None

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
        elif luck < 0.03 and self.has_settled():
            line.ask(OPEN if self.is_closed else CLOSE, 8)
            self.is_closed, self.ordered_at = not self.is_closed, self.relays_time()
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
            line.fault(UNASKED, f"it counts {counted} requests, and the journal {line.completed}")
            line.completed = counted
        if line.words(0x0C0F) != [0]:
            line.fault(UNASKED, "the test word was written")
        if self.has_settled() and line.words(0x010B) != [1 + self.is_closed]:
            line.fault(UNASKED, "the breaker is not where it was ordered")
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
            self.line.unspent = [request]
            time.sleep(self.chance.uniform(0, 0.01))
            self.pickups.add(pickup)
        self.server.kill()
        self.server.communicate()
        while select.select([self.line.wire], [], [], 0.05)[0]:
            os.read(self.line.wire, 1000)
        self.line.audit()
        self.line.unspent, self.line.done = [], 0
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
            self.is_over.set()
            self.server.kill()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--stalls", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        soak = Soak(Path(name), arguments.seed, arguments.stalls)
        soak.run(arguments.frames)
    for what in dict.fromkeys((*sorted(soak.tally.keys() - set(FAULTS)), *FAULTS)):
        print(f"{what:<30} {soak.tally[what]:>8,}")
    sys.exit(any(soak.tally[what] for what in FAULTS))
