"""relaysim demo, relaysim replay"""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from relaysim.console import options, sharing, terminal
from relaysim.errors import RecordError, RelaysimError

if TYPE_CHECKING:
    from relaysim.jobs.replay_job import ReplayJob
    from relaysim.result import Verdict

Out = Annotated[
    Path | None,
    typer.Option(metavar="FILE.cfg", help="Write the inputs with the relay's pickup and trip bits."),
]
Pair = Annotated[
    list[str] | None,
    typer.Option(metavar="STAGE[.pickup]=CHANNEL", help="Compare a stage with a recorded digital channel."),
]


def demo(as_json: options.Json = False, out: Out = None, report: options.Report = None) -> None:
    """Replay a bundled fault; needs no files."""
    from relaysim.playback import replay
    from relaysim.replays.demo import demo_record
    from relaysim.settings import Settings
    from relaysim.templates import template_text

    result = replay(Settings.parse(template_text("feeder")), demo_record())
    if out:
        result.write(out)
    if report:
        result.report(report)
    if as_json:
        terminal.print_json(result.as_dict())
        return
    terminal.say("A 2.3 kA fault between phases A and B of an 11 kV feeder, from 0.1 s.\n")
    _show(result)
    terminal.say("\nNext: relaysim init feeder, then relaysim replay feeder.toml YOUR_RECORD.cfg")


def replay(
    settings_file: options.SettingsFile,
    records: options.Records,
    as_json: options.Json = False,
    mapping: options.Map = None,
    changes: options.Set = None,
    values: options.ValuesOption = None,
    encoding: options.Encoding = None,
    extend: options.Extend = None,
    extend_at: options.ExtendAt = None,
    pair: Pair = None,
    out: Out = None,
    report: options.Report = None,
    jobs: sharing.Jobs = None,
    cluster: sharing.Cluster = None,
    resume: sharing.Resume = None,
) -> None:
    """Would these settings have tripped on these records (or this CSV load profile), when, and by which stage?"""
    from relaysim.files.output import protect_inputs
    from relaysim.jobs.journal import files_stamp
    from relaysim.jobs.replay_job import ReplayJob
    from relaysim.records.reading import find_records, with_data_files
    from relaysim.records.writing import record_files

    settings = options.load_settings(settings_file, changes)
    pairs = terminal.assignments(pair, "--pair", "oc=TRIP")
    settings = settings.with_values(
        {f"recorded.{key}{'.trip' * (key in settings.stages)}": x for key, x in pairs.items()}
    )
    how, paths = options.replay_options(settings, mapping, values, extend, extend_at), find_records(records)
    protect_inputs(
        [*(record_files(out) if out else ()), report, resume], [settings_file, *with_data_files(paths)]
    )
    if len(paths) == 1:
        _replay_one(ReplayJob(settings, how, encoding, out, report), paths[0], as_json)
    elif out:
        raise RelaysimError(f"--out takes one record, not {len(paths)}; replay them one at a time")
    else:
        # A journal may be resumed with --json.
        job = ReplayJob(settings, how, encoding, index=report, names_fault=bool(as_json or report or resume))
        identity, tasks = (
            ("replay", settings.document, how, encoding, report),
            list(enumerate(map(str, paths))),
        )
        lines = sharing.Sharing(jobs, cluster, resume).run(
            "Replaying", job, tasks, identity, lambda t: files_stamp(t[1])
        )
        _replay_many(job, lines, as_json)


def _replay_one(job: "ReplayJob", path: Path, as_json: bool) -> None:
    try:
        verdict = job.verdict(path)
    except RecordError as error:
        if as_json:
            terminal.print_json({"record": str(path), "error": str(error)})
        raise
    for warning in verdict.warnings:
        terminal.warn(f"{path}: {warning}")
    if as_json:
        terminal.print_json(verdict.as_dict())
    else:
        _show(verdict)


def _replay_many(job: "ReplayJob", lines: Iterable[dict[str, Any]], as_json: bool) -> None:
    kept, rows, failed = [], [], False
    for line in lines:
        failed |= terminal.report_problems(line)
        kept += [line] if job.index else []
        if as_json:
            terminal.print_json({key: value for key, value in line.items() if key != "sentence"})
        else:
            rows.append(_row(line))
    if rows:
        terminal.print_table(("Record", "Verdict", "Time", "Stages", "Channels"), rows)
    if job.index:
        from relaysim.report.replay_report import write_index

        write_index(job.index, job.settings, kept)
    if failed:
        raise typer.Exit(terminal.SOME_FAILED)


def _row(line: dict[str, Any]) -> tuple[object, ...]:
    from relaysim.report.wording import seconds

    if "error" in line:
        return line["record"], terminal.cell("error", "red"), "", "", ""
    stages = line["tripped_by"] or [
        f"{name} picked up" for name, s in line["stages"].items() if s["pickup_time"]
    ]
    disagreements = [f"DISAGREES with {one['channel']}" for one in line["comparisons"] if not one["agree"]]
    verdict = terminal.cell("TRIP", "bold red") if line["tripped"] else terminal.cell("no trip", "green")
    return (
        line["record"],
        verdict,
        seconds(line["trip_time"]),
        ", ".join(stages + disagreements),
        ", ".join(line["channels"].values()),
    )


def _show(verdict: "Verdict") -> None:
    from relaysim.report import wording
    from relaysim.result import Result

    terminal.say(wording.verdict_sentence(verdict), "bold red" if verdict.tripped else "bold green")
    terminal.say(wording.fault_sentence(verdict.fault) + "\n" if isinstance(verdict, Result) else "")
    terminal.print_table(wording.STAGE_HEADINGS, wording.stage_rows(verdict))
    if verdict.comparisons:
        terminal.say("")
        terminal.print_table(wording.COMPARISON_HEADINGS, wording.comparison_rows(verdict))
    terminal.say(
        "\nChannels: " + ", ".join(f"{name}={channel}" for name, channel in verdict.channels.items())
    )
