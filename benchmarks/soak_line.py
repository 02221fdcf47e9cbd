"""The soak's line: a master, two other units, noise and echo. It holds the relay to what was really sent.

Each whole copy of a request may be carried out once, until the master has its answer. Nothing else may be.
"""

import os
import select
import struct
import time
import tty
from itertools import pairwise

from tests.relaysim.modbus.frames import frame, read, words_reply, write_word, write_words

TIMEOUT, TRIES = 0.4, 8
PAUSE = 0.05
"""A gap that ends a frame, as docs/modbus.md has it."""
OPEN, CLOSE, RECORD = (frame(f"01 05 0F {bit:02X} FF 00") for bit in (0, 1, 9))
HIDDEN = (
    OPEN,
    CLOSE,
    write_word(1, 0x0C0F, 0xBAD),
    write_word(0, 0x0C0F, 0xBAD),
    read(1, 0x0100),
    frame("01 07"),
)
OUT_OF_TURN, UNASKED = "transmissions out of turn", "orders twice or unasked"


def stall_length(chance):
    """From 20 ms to 1.5 s: around the pause, the master's timeout and the longest echo."""
    return 0.02 * 75 ** chance.random()


class Line:
    def __init__(self, chance, tally, journal, stalls):
        """`journal` is the file in which soak_witness lists what the relay carries out."""
        self.chance, self.tally, self.stalls = chance, tally, stalls
        self.wire, relays_end = os.openpty()
        tty.setraw(relays_end)
        self.port = os.ttyname(relays_end)
        self.journal = os.open(journal, os.O_RDONLY | os.O_CREAT)
        self.unspent = []
        """The copies that the relay may still carry out."""
        self.completed = self.done = 0
        """Requests carried out since the start, as function 11 counts them; and since the last answer."""

    def fault(self, kind, detail):
        self.tally[kind] += 1
        print(f"  after {self.tally['frames']} frames: {kind}: {detail}", flush=True)

    def audit(self):
        """Returns how many copies the relay has carried out since its last answer."""
        for request in map(frame, os.read(self.journal, 1 << 16).decode().splitlines()):
            self.completed += request[1] != 11
            if request in self.unspent:
                self.unspent.remove(request)
                self.done += 1
            else:
                self.fault(UNASKED, request.hex(" "))
        return self.done

    def hesitate(self, seconds):
        if self.stalls and self.chance.random() < 0.0005:
            self.tally["stalls of the line"] += 1
            seconds = stall_length(self.chance)
        time.sleep(seconds)

    def put(self, data):
        """In bursts, as a USB adapter delivers it. A hidden frame is often a burst of its own."""
        chance = self.chance
        cuts = set(chance.sample(range(len(data)), min(chance.choice((0, 0, 1, 3)), len(data))))
        for hidden in (one for one in HIDDEN if one in data[1:] and chance.random() < 0.5):
            cuts |= {data.index(hidden), data.index(hidden) + len(hidden)}
        last_at, paused_after = time.monotonic(), []
        for start, end in pairwise(sorted({0, len(data), *cuts})):
            if start:
                self.hesitate(0.016 if chance.random() < 0.03 else 0.0003)
            before, is_spoken_over = time.monotonic(), select.select([self.wire], [], [], 0)[0]
            os.write(self.wire, data[start:end])
            if start and time.monotonic() - last_at >= PAUSE:
                paused_after += [one for one in HIDDEN if data[:start].endswith(one) and one[1] in (3, 7)]
            if is_spoken_over and not paused_after:
                self.listen_in_silence(0)
            last_at = before
        if paused_after:
            self.allow_reads(paused_after)

    def allow_reads(self, reads):
        """We were held up right after a hidden read. With a pause behind it, the relay may answer it."""
        self.unspent += reads
        heard = self.hear(until=None)
        answered, self.done = self.audit(), 0
        self.tally["hidden reads before a pause, answered"] += answered
        self.unspent = [one for one in self.unspent if one not in reads]
        if heard and not answered:
            self.fault(OUT_OF_TURN, heard.hex(" "))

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
        """A relay that was held up as it began to answer cannot know that the master is asking again."""
        if select.select([self.wire], [], [], seconds)[0] and not self.audit():
            self.fault(OUT_OF_TURN, os.read(self.wire, 1000).hex(" "))

    def hear(self, until):
        """Echoes what the relay sends, `until` so many bytes or the timeout."""
        heard = b""
        while len(heard) < (until or 10_000) and select.select([self.wire], [], [], TIMEOUT)[0]:
            heard += (data := os.read(self.wire, 1000))
            self.hesitate(0.016 * (self.chance.random() < 0.02))
            os.write(self.wire, data)
        return heard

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
        self.audit()
        for attempt in range(TRIES):
            is_sound = self.send(request)
            self.unspent += [request] * is_sound
            # If it has carried out an earlier copy, it may answer both that and this one.
            heard = self.hear(until=None if attempt and self.audit() else length)
            done = self.audit()
            replies = [heard[at : at + length] for at in range(0, len(heard), length)]
            if 0 < len(replies) <= done and all(_answers(one, request, length) for one in replies):
                self.tally.update({"frames": len(replies), "requests answered": 1})
                self.tally["sent twice, carried out twice"] += done > 1
                self.tally["sent twice, answered twice"] += len(replies) > 1
                self.unspent, self.done = [], 0
                return replies[-1][2:-2]
            if heard:
                self.fault(OUT_OF_TURN, heard.hex(" "))
            self.tally["sound requests asked again"] += is_sound
        self.fault("requests never answered", request.hex(" "))
        raise SystemExit(1)

    def words(self, address, count=1):
        return list(struct.unpack(f">{count}H", self.ask(read(1, address, count), 5 + 2 * count)[1:]))


def _answers(reply, request, length):
    return len(reply) == length and reply[:2] == request[:2] and frame(reply[:-2]) == reply
