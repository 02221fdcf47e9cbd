"""Speed of the engine, of sweeps and of folders: python benchmarks/speed.py"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the commands do

import shutil
import tempfile
import time
import timeit
from collections import Counter, deque
from functools import partial
from pathlib import Path
from unittest import mock

import common

import relaysim
from firmware_models.kernels import compiler
from relaysim.jobs.replay_job import ReplayJob
from relaysim.jobs.workers import run_tasks
from testbench.sweep.axes import parse_axes
from testbench.sweep.job import SweepJob
from testbench.sweep.variants import families

SETTINGS = common.transformer_settings(
    diff={"function": "87T", "pickup": "0.2 pu"}, ref={"function": "64REF", "pickup": "0.1 pu"}
)


def engine():
    block = common.transformer_block(60)

    def run(size):
        relay = relaysim.Relay(SETTINGS, common.RATE)
        for start in range(0, len(block), size):
            relay.feed(block[start : start + size])

    ours, baseline = common.side_by_side(
        partial(run, len(block)), partial(common.numpy_baseline, block), rounds=21
    )
    (small,) = common.side_by_side(partial(run, 20), rounds=1)
    detail = f"{60 / ours:,.0f} x real time; {60 / small:,.0f} x in blocks of 20"
    common.report("transformer relay: times as fast as NumPy", baseline / ours, ">= 8", detail)
    shares, call = Counter(), compiler._Kernel.__call__

    def timed(kernel, *arguments):
        started = time.perf_counter()
        result = call(kernel, *arguments)
        shares[kernel.__name__.strip("_")] += time.perf_counter() - started
        return result

    with mock.patch.object(compiler._Kernel, "__call__", timed):
        whole = timeit.timeit(partial(run, len(block)), number=20)
    shares["Python and NumPy"] = whole - shares.total()
    ranked = shares.most_common()
    print(
        "  time in: " + ", ".join(f"{name} {seconds / sum(shares.values()):.0%}" for name, seconds in ranked)
    )


def sweeping(path):
    axes = parse_axes(SETTINGS, ["hv.pickup=1 pu..6 pu:100", "hv.tms=0.02..0.5:100"])
    sample = [
        {"hv.pickup": pickup, "hv.tms": tms}
        for pickup in axes[0].values[::10]
        for tms in axes[1].values[::10]
    ]
    record = relaysim.read_record(path)
    swept, separate, preloaded = common.side_by_side(
        lambda: SweepJob(families(SETTINGS, axes), {})(str(path)),
        lambda: [relaysim.replay(SETTINGS.with_values(values), path) for values in sample],
        lambda: [relaysim.replay(SETTINGS.with_values(values), record) for values in sample],
        rounds=3,
    )
    per_variant = swept / 10_000 * len(sample)
    detail = f"{preloaded / per_variant:.1f} if they share one read"
    common.report("10,000-variant sweep: times cheaper than replays", separate / per_variant, ">= 20", detail)


def replay_all(paths, jobs):
    deque(run_tasks(ReplayJob(SETTINGS, {}), list(enumerate(paths)), jobs), maxlen=0)


def folders(first):
    paths = []
    for number in range(1000):
        paths.append(str(first.with_stem(str(number))))
        for suffix in (".cfg", ".dat"):
            shutil.copyfile(first.with_suffix(suffix), Path(paths[-1]).with_suffix(suffix))
    one, two = common.side_by_side(partial(replay_all, paths, 1), partial(replay_all, paths, 2), rounds=1)
    common.report("1,000 records: two workers over one", one / two, ">= 1.7", f"{one:.1f} ms a record on one")
    sizes = [time_and_memory(paths * times) for times in (1, 10)]
    common.report("10,000 records over 1,000: time", sizes[1][0] / sizes[0][0], "<= 11")
    common.report("  peak memory of the process", sizes[1][1] / sizes[0][1], "<= 1.1")


def time_and_memory(paths):
    started = time.perf_counter()
    resident = 0
    for number, _ in enumerate(run_tasks(ReplayJob(SETTINGS, {}), list(enumerate(paths)), 1)):
        if number % 50 == 0:
            resident = max(resident, common.resident_megabytes(os.getpid()))
    return time.perf_counter() - started, resident


def lengths():
    runs = [
        partial(relaysim.replay, SETTINGS, common.transformer_record(60 * minutes)) for minutes in (1, 10)
    ]
    short, long = common.side_by_side(*runs, rounds=3)
    common.report("10 minutes of signal over 1: time", long / short, "<= 11")
    common.report(
        "  memory beyond the record", common.peak_memory(runs[1]) / common.peak_memory(runs[0]), "<= 1.1"
    )


def main():
    engine()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fault.cfg")
        relaysim.write_record(common.transformer_record(2), path)
        sweeping(path)
        folders(path)
    lengths()


if __name__ == "__main__":
    main()
