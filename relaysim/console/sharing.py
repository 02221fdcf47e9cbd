"""--jobs, --cluster and --resume, as every long-running command takes them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from relaysim.console import terminal

Jobs = Annotated[
    int | None, Option("-j", "--jobs", min=1, max=1024, help="Processes to use; all cores by default.")
]
Cluster = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this dask scheduler.")]
Resume = Annotated[
    Path | None, Option(metavar="FILE", help="Keep results in this journal, and resume from it.")
]


@dataclass(frozen=True)
class Sharing:
    jobs: int | None
    cluster: str | None
    journal: Path | None

    def run(
        self,
        what: str,
        job: Callable[[Any], dict[str, Any]],
        tasks: Sequence[Any],
        identity: object,
        stamp: Callable[[Any], object],
    ) -> Iterator[dict[str, Any]]:
        from relaysim.jobs.journal import journalled
        from relaysim.jobs.workers import run_tasks

        run = partial(run_tasks, job, jobs=self.jobs, cluster=self.cluster)
        results = (
            journalled(self.journal, identity, tasks, stamp, run, terminal.note)
            if self.journal
            else run(tasks)
        )
        return terminal.with_progress(results, len(tasks), what)
