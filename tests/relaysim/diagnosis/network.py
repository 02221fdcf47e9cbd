"""A line between two sources, solved by symmetrical components. It shares nothing with the product."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

import relaysim
from relaysim.diagnosis.searching import find_fault
from relaysim.replays.preparing import prepare
from tests.waves import make_settings, polar

TYPES = ("AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC")
NAMES = ("IA", "IB", "IC", "VA", "VB", "VC")
LINE = {
    "impedance": ["6 ohm", "40 ohm"],
    "zero_sequence_impedance": ["25 ohm", "125 ohm"],
    "length": "100 km",
}
Z, LENGTH, VOLTS = np.array([25 + 125j, 6 + 40j, 6 + 40j]), 100e3, 220e3 / math.sqrt(3)
A = polar(1, 120)
TO_PHASES = np.array([[1, 1, 1], [1, A**2, A], [1, A, A**2]])
IDLE = {"function": "50", "pickup": "30000 A"}


def line_settings(line=LINE, frequency=50, relay=None, stage=IDLE, **inputs):
    inputs = {key: x for key, x in ({"ct": "800/1", "vt": "220000/110"} | inputs).items() if x}
    general = {"frequency": f"{frequency} Hz", **(relay or {})}
    return make_settings(general, inputs, {"line": line} if line else None, s=stage)


def fault_of(record, settings=None, **how):
    """As a replay names it, without the time that the stages take."""
    return find_fault(prepare(settings or line_settings(), record, **how).waveforms)


@dataclass
class Network:
    """Impedances are of the zero, positive and negative sequence. States are IA, IB, IC, VA, VB, VC."""

    near: np.ndarray
    far: np.ndarray
    angle: float
    hertz_ratio: float = 1.0
    """The frequency against the nominal. The line's inductance is fixed, so its reactance follows."""

    @property
    def line(self):
        return Z.real + 1j * Z.imag * self.hertz_ratio

    @classmethod
    def drawn(cls, random):
        def source(ratio):
            positive = polar(ratio * abs(Z[1]), random.uniform(78, 88))
            return np.array(
                [positive * polar(random.uniform(0.6, 3), random.uniform(-5, 0)), positive, positive]
            )

        near, far = (source(math.exp(random.uniform(math.log(0.1), math.log(3)))) for _ in range(2))
        most = 750 * abs(near[1] + Z[1] + far[1]) / VOLTS
        return cls(near, far, random.uniform(-1, 1) * min(math.degrees(most), 30))

    def load(self, angle=None):
        amps = (
            VOLTS
            * (1 - polar(1, -(self.angle if angle is None else angle)))
            / (self.near + self.line + self.far)[1]
        )
        return np.concatenate((TO_PHASES[:, 1] * amps, TO_PHASES[:, 1] * (VOLTS - self.near[1] * amps)))

    def fault(self, kind, place, ohms=0.0, behind=False, angle=None):
        """`ohms` is to earth, or between phases. `behind` puts it on the relay's own bus."""
        load, place = self.load(angle), 0 if behind else place
        left, right = self.near + place * self.line, self.far + (1 - place) * self.line
        z0, z1, z2 = left * right / (left + right)
        special = "ABC".index(kind[0] if kind[1] == "G" else (set("ABC") - set(kind) or {"A"}).pop())
        emf = load[3 + special] - place * self.line[1] * load[special]
        if kind == "ABC":
            into = np.array([0, emf / (z1 + ohms / 2), 0])
        elif kind[1] == "G":
            into = np.ones(3) * emf / (z0 + z1 + z2 + 3 * ohms)
        elif len(kind) == 2:
            into = np.array([0, 1, -1]) * emf / (z1 + z2 + ohms)
        else:
            z0, z1, z2 = z0 + ohms / 10 + 3 * ohms, z1 + ohms / 10, z2 + ohms / 10
            into = np.array([-z2, z0 + z2, -z0]) / (z0 + z2) * emf / (z1 + z0 * z2 / (z0 + z2))
        own = into * right / (left + right)
        changes = (own - into if behind else own, -self.near * own)
        return load + np.concatenate([np.roll(TO_PHASES @ change, special) for change in changes])

    def opened(self):
        return np.concatenate((np.zeros(3), VOLTS * TO_PHASES[:, 1]))


def samples(*states, rate=4000, frequency=50.0, decay=0.04, seed=0, noise=2e-4):
    """States are (seconds, phasors). Currents rise with a DC offset, and fall where each passes its next state."""
    time = np.arange(round(sum(seconds for seconds, _ in states) * rate)) / rate

    def steady(phasors, at):
        return math.sqrt(2) * (np.exp(1j * math.tau * frequency * np.atleast_1d(at))[:, None] * phasors).real

    block, began = steady(states[0][1], time), states[0][0]
    for (_, old), (seconds, new) in pairwise(states):
        row = math.ceil(began * rate - 1e-9)
        following = steady(new, time[row:])
        if np.abs(new[:3]).max() > np.abs(old[:3]).max():
            step = steady(old - new, began)[0, :3]
            following[:, :3] += step * np.exp((began - time[row:]) / decay)[:, None]
        block[row:], began = following, began + seconds
    scale = [800] * 3 + [VOLTS] * 3
    return block + np.random.default_rng(seed).normal(size=block.shape) * noise * scale


def saturated(block, knee, rate=4000):
    """Through CTs with a resistive burden, which saturate on a symmetrical current of `knee` amperes."""
    flux, out = np.zeros(3), block.copy()
    limit = math.sqrt(2) * knee / (math.tau * 50) * rate
    for row in out:
        following = flux + row[:3]
        following -= 0.5 * (following - np.clip(following, -limit, limit))
        row[:3], flux = following - flux, following
    return out


def as_record(block, rate=4000, names=NAMES):
    analog = [
        relaysim.AnalogChannel(x, x[0].replace("I", "A"), block[:, n].copy()) for n, x in enumerate(names)
    ]
    return relaysim.Record(analog, [], len(block), rate)


def shot(kind, seed, ohms=0.0, behind=False):
    """A seeded fault: its settings, its record, and the truth about it."""
    random = np.random.default_rng([seed, TYPES.index(kind)])
    network, place = Network.drawn(random), random.uniform(0.01, 0.99)
    nominal, rate = int(random.choice([50, 60])), int(random.choice([1000, 1920, 4000, 9600]))
    frequency = nominal + random.choice([0, random.uniform(-0.2, 0.2), random.uniform(-2, 2)])
    network.hertz_ratio = frequency / nominal
    began, lasts = random.uniform(0.05, 0.2), random.uniform(2.5, 8) / frequency
    fault = network.fault(kind, place, ohms, behind)
    after = network.load() if behind or seed % 3 == 0 else network.opened()
    how = {"rate": rate, "frequency": frequency, "decay": random.uniform(0.01, 0.1), "seed": seed}
    record = as_record(samples((began, network.load()), (lasts, fault), (0.1, after), **how), rate)
    current = max(abs(fault[n]) for n, phase in enumerate("ABC") if phase in kind)
    truth = relaysim.Fault(kind, began, began + lasts, current, place * LENGTH)
    return line_settings(frequency=nominal), record, truth
