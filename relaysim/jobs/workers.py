"""Runs one job over many tasks: here, on all cores, or on a dask cluster. Results keep the order of the tasks."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from firmware_models.kernels import compiler
from relaysim.errors import RelaysimError
from relaysim.jobs.working_folder import working_in

Job = Callable[[Any], dict[str, Any]]

_CHUNK_TIME = 0.05
_LARGEST_CHUNK = 64
_FORKS = sys.platform == "linux"  # a forked worker has the kernels loaded already
_WORTH_SHARING = 0.3 if _FORKS else 6.0
"""Seconds of work below which starting workers costs more than it saves."""

_worker_job: Job


def all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else min(os.cpu_count() or 1, 61)


def run_tasks(
    job: Job, tasks: Sequence[Any], jobs: int | None = None, cluster: str | None = None
) -> Iterator[dict[str, Any]]:
    """`jobs` is the number of processes; by default all cores, if there is enough work."""
    if cluster:
        yield from _on_cluster(job, tasks, cluster)
        return
    seconds, lead = 0.0, 2 if len(tasks) > 20 else 1
    for task in tasks[:lead]:  # the first loads the kernels, and the second shows how long one takes
        started = time.perf_counter()
        result = job(task)
        seconds = time.perf_counter() - started
        yield result
    rest, count = tasks[lead:], min(jobs or all_cores(), len(tasks) - lead)
    if count < 2 or (jobs is None and seconds * len(rest) < _WORTH_SHARING):
        yield from map(job, rest)
        return
    size = max(1, min(round(_CHUNK_TIME / max(seconds, 1e-6)), _LARGEST_CHUNK, len(rest) // (4 * count)))
    pool = ProcessPoolExecutor(
        count, multiprocessing.get_context("fork" if _FORKS else "spawn"), _start_worker, (job,)
    )
    try:
        yield from _in_order(lambda chunk: pool.submit(_run_in_worker, chunk), _chunks(rest, size), 4 * count)
    except BrokenExecutor:
        raise RelaysimError(
            "a worker process died, perhaps for lack of memory; run again with fewer --jobs"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _chunks(tasks: Sequence[Any], size: int) -> Iterator[Sequence[Any]]:
    return (tasks[start : start + size] for start in range(0, len(tasks), size))


def _in_order(
    submit: Callable[[Sequence[Any]], Any], chunks: Iterable[Sequence[Any]], ahead: int
) -> Iterator[dict[str, Any]]:
    """Only `ahead` chunks are under way at once, so memory does not grow with the number of tasks."""
    waiting: deque[Any] = deque()
    for chunk in chunks:
        waiting.append(submit(chunk))
        if len(waiting) >= ahead:
            yield from waiting.popleft().result()
    while waiting:
        yield from waiting.popleft().result()


def _start_worker(job: Job) -> None:
    global _worker_job
    _worker_job = job
    compiler.compile_listeners.clear()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends the pool
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run_in_worker(chunk: Sequence[Any]) -> list[dict[str, Any]]:
    return _run_chunk(_worker_job, chunk)


def _run_chunk(job: Job, chunk: Sequence[Any]) -> list[dict[str, Any]]:
    return [job(task) for task in chunk]


def _run_in_folder(folder: str, job: Job, chunk: Sequence[Any]) -> list[dict[str, Any]]:
    """Paths are relative to where the command was typed, which the cluster must share."""
    with working_in(folder):
        return _run_chunk(job, chunk)


def _on_cluster(job: Job, tasks: Sequence[Any], address: str) -> Iterator[dict[str, Any]]:
    """The scheduler runs a lost worker's tasks again elsewhere."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise RelaysimError(
            '--cluster needs dask: install relaysim with its extra, as in pip install ".[cluster]"'
        ) from None
    try:
        with Client(address, timeout=10, set_as_default=False) as client:
            client.wait_for_workers(1, timeout=60)
            threads = sum(client.nthreads().values())
            size = max(1, min(_LARGEST_CHUNK // 4, len(tasks) // (8 * threads)))
            submit = partial(client.submit, _run_in_folder, str(Path.cwd()), job, pure=False)
            yield from _in_order(submit, _chunks(tasks, size), 8 * threads)
    except (OSError, ValueError, KilledWorker) as error:
        raise RelaysimError(f"the cluster at {address} failed: {error}") from None
