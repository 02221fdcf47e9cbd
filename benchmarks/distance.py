"""Zones and the swing block on seeded systems: python -m benchmarks.distance [--faults N] [--swings N] [--seed N]"""

import argparse
import math
from collections import Counter

import numpy as np

from tests.firmware_models.elements.distance.test_swings import SETTINGS
from tests.firmware_models.elements.distance.test_zones import ZONES, picked_up
from tests.lines import FAULTS, LINE, line, ohms, play, random_system
from tests.waves import polar

FORWARD = {"mho", "quad"}


def faults(count, random):
    settings, wrong, cycles = line(**ZONES), Counter(), []
    for n in range(count):
        keys = random_system(random) | {
            "fault": FAULTS[n % 10],
            "cleared_after": f"{random.uniform(0.06, 0.1)} s",
        }
        resistance = {"resistance": f"{random.choice([1, 5, 20, 60]) * random.random()} ohm"}
        title, place, expected = (
            ("Bolted, at 70 % of the reach", {"at": "56 %"}, FORWARD),
            ("Bolted, at up to 5 % of the line", {"at": f"{random.choice([0, 1, 5])} %"}, FORWARD),
            ("Bolted, at 95 % of the reach", {"at": "76 %"}, FORWARD),
            ("Bolted, at 105 % of the reach", {"at": "84 %"}, set()),
            (
                "Up to 60 ohm, in the last tenth of the line",
                {"at": f"{random.uniform(90, 100)} %"} | resistance,
                set(),
            ),
            ("Up to 60 ohm, behind the relay", {"place": "bus"} | resistance, set()),
        )[n // 10 % 6]
        stages, _ = play(settings, 0.27, **keys, **place)
        wrong[title] += picked_up(stages) & (FORWARD if "place" in place else set(ZONES)) != expected
        if place == {"at": "56 %"}:
            cycles += [
                50 * ((stages[name].trip_time or math.inf) - float(keys["start"][:-2])) for name in FORWARD
            ]
    for title, number in wrong.items():
        print(f"{title:<46} {number} wrong of {count // 6}")
    print(f"Cycles to trip at 70 %: median {np.median(cycles):.2f}, worst {max(cycles):.2f}")


def swings(count, random):
    tally, delays = Counter(), {True: [0], False: [0]}
    for n in range(count):
        period, fault = 0.1 * 30 ** random.random(), FAULTS[n // 4 % 10]
        start, far = (
            0.1 + period * random.uniform(0.3, 1.3),
            ohms(polar(abs(LINE) * random.uniform(0.1, 2), 85)),
        )
        keys = random_system(random, (0.1, 2)) | {"remote_source": far, "remote_zero_sequence": far}
        keys |= {
            "swing_period": f"{period} s",
            "load_angle": f"{random.uniform(-10, 10)} deg",
            "start": f"{start} s",
        }
        title, event, seconds = (
            ("Slips", {}, 0.2 + 1.3 * period),
            (
                "Stable swings",
                {"swing_to": f"{random.choice([-1, 1]) * random.uniform(90, 170)} deg"},
                0.2 + period,
            ),
            (
                "Faults behind, in a slip",
                {"fault": fault, "place": "bus", "cleared_after": "100 ms"},
                start + 0.1 + period,
            ),
            ("Faults in the zone, in a slip", {"fault": fault}, start + 1.6),
        )[n % 4]
        stages, _ = play(SETTINGS, seconds, **keys, **event)
        trip = min(stages[name].trip_time or math.inf for name in ("z1", "z2"))
        is_right = start < trip < math.inf if n % 4 == 3 else trip == math.inf
        tally[title, "wrong"] += not is_right
        tally[title, "trip a zone that is not blocked"] += stages["free"].tripped
        delays[fault == "ABC"] += [trip - start] * (is_right and n % 4 == 3)
    for (title, what), number in tally.items():
        print(f"{title:<46} {number} of {count // 4} {what}")
    print(
        f"Slowest trip in a slip: three-phase {max(delays[True]):.2f} s, unbalanced {max(delays[False]):.2f} s"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for option, usual in (("faults", 3000), ("swings", 800), ("seed", 2)):
        parser.add_argument(f"--{option}", type=int, default=usual)
    arguments = parser.parse_args()
    faults(arguments.faults, np.random.default_rng([arguments.seed, 0]))
    swings(arguments.swings, np.random.default_rng([arguments.seed, 1]))
