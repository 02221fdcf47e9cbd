"""The verdict of a replay: its findings, with the methods that show them.

The reports are imported when asked for, because Plotly takes long to load.
"""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from relaysim.files.output import protect_inputs
from relaysim.replays.findings import Findings, Replay


@dataclass(frozen=True)
class Verdict(Findings):
    """What the relay did. Times are seconds from the first sample; None if it did not happen."""

    def _repr_html_(self) -> str:
        from relaysim.report.replay_report import notebook_html

        return notebook_html(self)


@dataclass(frozen=True)
class Result(Replay, Verdict):
    """A verdict, with the waveforms that led to it. `playback`, `changes` and `elements` are internal."""

    def figures(self) -> dict[str, Any]:
        """The report's Plotly figures, by title."""
        from relaysim.report.replay_report import figures

        return figures(self)

    def report(self, path: str | PathLike[str]) -> None:
        """Write one HTML file that works offline."""
        from relaysim.report.replay_report import write_report

        protect_inputs([Path(path)], [*self.playback.waveforms.record.files, self.playback.settings.path])
        write_report(self, Path(path))
