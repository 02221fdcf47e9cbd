"""The report of one replay, and the index of a folder of them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

from firmware_models.settings.units import Kind, show
from relaysim.files.text import counted
from relaysim.replays.findings import Findings, Replay
from relaysim.report import diagrams, wording
from relaysim.report.page import Block, Cell, render, settings_block, write_library, write_page
from relaysim.report.timeline import timeline
from relaysim.settings import Settings

_MOST_EVENTS = 500


def figures(result: Replay) -> dict[str, Any]:
    phasors = diagrams.phasor_diagram(result, diagrams.disturbance(result))
    return {"Timeline": timeline(result), **dict(diagrams.characteristics(result)), "Phasors": phasors}


def _verdict_blocks(verdict: Findings, only_active: bool = False) -> list[Block]:
    rows = [
        (Cell(row[0], "bad" * verdict.stages[row[0]].tripped), *row[1:])
        for row in wording.stage_rows(verdict)
        if not only_active or verdict.stages[row[0]].peak_multiple >= 1 or verdict.stages[row[0]].tripped
    ]
    blocks = [Block("", headings=wording.STAGE_HEADINGS, rows=rows)] if rows else []
    if verdict.comparisons:
        compared = [
            (*row[:-1], Cell(row[-1], "good" if row[-1] == "agree" else "bad"))
            for row in wording.comparison_rows(verdict)
        ]
        blocks.append(Block("", headings=wording.COMPARISON_HEADINGS, rows=compared))
    if verdict.warnings:
        blocks.append(Block("", [f"Warning: {warning}" for warning in verdict.warnings], style="warnings"))
    return blocks


def notebook_html(verdict: Findings) -> str:
    fault = [wording.fault_sentence(verdict.fault)] if isinstance(verdict, Replay) else []
    return render(
        "notebook.html", blocks=[Block(wording.verdict_sentence(verdict), fault), *_verdict_blocks(verdict)]
    )


def write_report(result: Replay, path: Path, shared_library: bool = False) -> None:
    record, event, drawn = result.playback.waveforms.record, diagrams.disturbance(result), figures(result)
    before, during = diagrams.relative_angles(event.before), diagrams.relative_angles(event.during)

    def polar(name: str, size: float, angle: float) -> str:
        return f"{show(round(float(f'{size:.4g}'), 2), Kind.CURRENT if name[0] == 'I' else Kind.VOLTAGE)} at {round(angle)}°"

    phasors = [(name, polar(name, *before[name]), polar(name, *during[name])) for name in before]
    events = [
        (
            wording.seconds(one.time),
            one.stage,
            one.event,
            one.phases,
            wording.restraint(one) if one.reason else "",
        )
        for one in result.events[:_MOST_EVENTS]
    ]
    left_out = [f"The first {_MOST_EVENTS} of {len(result.events):,}; --json gives all."] * (
        len(result.events) > _MOST_EVENTS
    )
    many_stages = len(result.stages) > 4  # then only those that did something go above the plots
    blocks = [
        Block("", figure=drawn.pop("Timeline")),
        *(
            [Block("All stages", headings=wording.STAGE_HEADINGS, rows=wording.stage_rows(result))]
            * many_stages
        ),
        Block("Events", left_out, ("Time", "Stage", "Event", "Phases", "Reason"), events),
        settings_block(result.playback.settings),
    ]
    side = [Block(title, figure=figure) for title, figure in drawn.items()]
    side.append(Block("", headings=("Input", "Before", f"At {event.time:.3f} s"), rows=phasors))
    side.append(Block("Channels", headings=("Input", "Channel"), rows=result.channels.items()))
    origin = [
        Path(record.name).name,
        record.station,
        record.device,
        f"{record.start:%Y-%m-%d %H:%M:%S}" if record.start else "",
    ]
    headline = Cell(wording.verdict_sentence(result), "bad" if result.tripped else "good")
    subtitle = f"{event.kind} {', '.join(filter(None, origin))}"
    write_page(
        path,
        record.name,
        headline,
        subtitle,
        blocks,
        _verdict_blocks(result, many_stages),
        side,
        shared_library,
    )


def page_folder(index: Path) -> Path:
    return index.with_name(f"{index.stem}_files")


def page_path(index: Path, number: int) -> Path:
    return page_folder(index) / f"{number + 1}.html"


def _index_row(index: Path, number: int, line: Mapping[str, Any]) -> tuple[object, ...]:
    if "error" in line:
        return line["record"], Cell("error", "bad"), line["error"]
    page = page_path(index, number)
    disagreements = [
        f"Disagrees with the recorded {one['channel']}." for one in line["comparisons"] if not one["agree"]
    ]
    remarks = [line["sentence"], *disagreements, *(f"Warning: {text}." for text in line["warnings"])]
    verdict = Cell("trip", "bad") if line["tripped"] else Cell("no trip", "good")
    return Cell(line["record"], link=quote(f"{page.parent.name}/{page.name}")), verdict, " ".join(remarks)


def write_index(index: Path, settings: Settings, lines: Sequence[Mapping[str, Any]]) -> None:
    """`lines` are what `ReplayJob` gave for each record."""
    write_library(page_folder(index))
    failures = sum("error" in line for line in lines)
    trips = sum(line.get("tripped", False) for line in lines)
    counts = f"{trips} of {counted(len(lines), 'record')} trip{'s' * (len(lines) == 1)}"
    counts += f"; {failures} could not be used." if failures else "."
    rows = [_index_row(index, number, line) for number, line in enumerate(lines)]
    blocks = [Block("", headings=("Record", "Verdict", "Why"), rows=rows), settings_block(settings)]
    write_page(index, f"Replays: {settings.name}", Cell(counts), settings.source.name, blocks)
