"""One record's replay as a self-contained job, so that a folder can be shared between processes."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from relaysim.errors import RecordError
from relaysim.files.output import protect_inputs
from relaysim.playback import replay
from relaysim.records.reading import read_record
from relaysim.result import Verdict
from relaysim.settings import Settings
from relaysim.thermal_study import replay_profile


@dataclass(frozen=True)
class ReplayJob:
    settings: Settings
    options: Mapping[str, Any]
    encoding: str | None = None
    out: Path | None = None
    report: Path | None = None
    index: Path | None = None
    """The index page of a folder, beside which each record's report goes."""
    names_fault: bool = True
    """A folder's table does not show the fault, which takes as long to name as the record does to replay."""

    def verdict(self, path: Path, number: int = 0) -> Verdict:
        if path.suffix.lower() == ".csv":
            if self.out or self.report or self.index:
                raise RecordError(f"{path}: a load profile has no waveforms for --out or --report")
            verdict = replay_profile(self.settings, path)
            if self.options.get("extend"):
                verdict.warnings.append(
                    "--extend has no effect on a load profile; add rows to make it longer"
                )
            return verdict
        result = replay(self.settings, read_record(path, self.encoding), **self.options)
        if self.out:
            result.write(self.out)
        if self.report:
            result.report(self.report)
        if self.index:
            from relaysim.report.replay_report import page_path, write_report

            protect_inputs([self.index], result.playback.waveforms.record.files)
            write_report(result, page_path(self.index, number), shared_library=True)
        return result

    def __call__(self, task: tuple[int, str]) -> dict[str, Any]:
        """The record's JSON line. With an index, it also has the verdict's `sentence`."""
        from relaysim.report.wording import fault_sentence, verdict_sentence

        try:
            verdict = self.verdict(Path(task[1]), task[0])
        except RecordError as error:
            return {"record": task[1], "error": str(error)}
        if not self.names_fault:
            return verdict.without_fault()
        if not self.index:
            return verdict.as_dict()
        return verdict.as_dict() | {
            "sentence": f"{verdict_sentence(verdict)} {fault_sentence(verdict.fault)}"
        }
