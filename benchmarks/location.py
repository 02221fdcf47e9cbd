"""How near the named fault comes to the truth: python -m benchmarks.location [FAULTS_OF_EACH_TYPE]"""

import sys
import time

import numpy as np

import relaysim
from relaysim.report.wording import fault_sentence
from tests.relaysim.diagnosis.network import LENGTH, TYPES, fault_of, shot
from tests.relaysim.diagnosis.real import RECORDS, real_case
from tests.waves import SHARED

FIRST_SEED = 1000  # beyond those of the tests


def seeded(ohms: float, count: int) -> str:
    errors, found, right, wrong, covered = [], 0, 0, 0, 0
    for kind in TYPES:
        for seed in range(FIRST_SEED, FIRST_SEED + count):
            settings, record, truth = shot(kind, seed, ohms)
            if fault := fault_of(record, settings):
                found, right = found + 1, right + (fault.type == kind)
                wrong += fault.type not in (kind, None)
                if fault.distance is not None:
                    errors.append(abs(fault.distance - truth.distance))
                    covered += errors[-1] <= fault.spread
    median, most, worst = np.percentile(errors, [50, 95, 100]) / LENGTH * 100
    return (
        f"{ohms:g} ohm: found {found}, type right {right} and wrong {wrong}, located {len(errors)}, within the "
        f"spread {covered}; error median {median:.2f} %, 95th percentile {most:.2f} %, worst {worst:.2f} %"
    )


def cost() -> str:
    settings, record, _ = shot("AG", FIRST_SEED)
    times = []
    for _ in range(50):
        start = time.process_time()
        result = relaysim.replay(settings, record)
        played = time.process_time()
        assert result.fault
        times.append((played - start, time.process_time() - played))
    replaying, naming = np.median(times, axis=0) * 1e3
    return f"{record!r}: {replaying:.1f} ms to replay, {naming:.1f} ms to name the fault"


if __name__ == "__main__":
    for resistance in (0, 5, 20, 50):
        print(seeded(resistance, int(sys.argv[1]) if sys.argv[1:] else 40))
    for name in RECORDS if SHARED.is_dir() else ():
        own_settings, own_record, channels = real_case(name)
        print(name, fault_sentence(fault_of(own_record, own_settings, channels=channels)))
    print(cost())
