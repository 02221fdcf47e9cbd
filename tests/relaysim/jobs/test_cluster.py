import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from relaysim.jobs.workers import _run_in_folder


def read_slowly(name):
    time.sleep(0.002)
    return {"text": Path(name).read_text()}


def test_runs_from_two_folders_on_one_workers_threads_each_read_their_own_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "ab":
        (tmp_path / name).mkdir()
        (tmp_path / name / "record").write_text(name)
    with ThreadPoolExecutor(4) as threads:
        chunks = threads.map(
            lambda name: _run_in_folder(str(tmp_path / name), read_slowly, ["record"] * 3), "aabab" * 8
        )
        assert ["".join(one["text"] for one in chunk) for chunk in chunks] == [
            name * 3 for name in "aabab" * 8
        ]
