"""testbench sweep"""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from relaysim.console import options, sharing, terminal
from relaysim.errors import SettingsError

if TYPE_CHECKING:
    from relaysim.settings import Settings
    from testbench.sweep.summary import Summary

_MOST_ROWS = 200


def sweep(
    settings_file: options.SettingsFile,
    records: options.Records,
    vary: Annotated[
        list[str], Option(metavar="KEY=VALUES", help="'oc.pickup=400 A..900 A:51' or 'oc.tms=0.1,0.2'.")
    ],
    csv_file: Annotated[
        Path | None, Option("--csv", metavar="FILE", help="One row for each record and variant.")
    ] = None,
    report: options.Report = None,
    as_json: options.Json = False,
    mapping: options.Map = None,
    changes: options.Set = None,
    values: options.ValuesOption = None,
    encoding: options.Encoding = None,
    extend: options.Extend = None,
    extend_at: options.ExtendAt = None,
    jobs: sharing.Jobs = None,
    cluster: sharing.Cluster = None,
    resume: sharing.Resume = None,
) -> None:
    """Try every combination of settings on every record, and find those that get all cases right."""
    from relaysim.files.output import atomic_file, protect_inputs
    from relaysim.files.table import csv_text
    from relaysim.jobs.journal import files_stamp
    from relaysim.records.reading import find_records, with_data_files
    from testbench.sweep.axes import parse_axes
    from testbench.sweep.job import SweepJob
    from testbench.sweep.summary import Summary
    from testbench.sweep.variants import families

    settings, paths = options.load_settings(settings_file), find_records(records)
    protect_inputs([csv_file, report, resume], [settings_file, *with_data_files(paths)])
    axes, how = (
        parse_axes(settings, vary),
        options.replay_options(settings, mapping, values, extend, extend_at),
    )
    fixed = options.set_values(changes)
    job = SweepJob(families(settings, axes, fixed), how, encoding)
    options.tell_groups(settings, (family.values for family in job.families))
    first = job.families[0].settings
    summary = Summary(axes, list(first.stages))
    journal = resume or (csv_file.with_name(f"{csv_file.name}.journal") if csv_file else None)
    identity = ("sweep", settings.document, fixed, axes, how, encoding)
    with atomic_file(csv_file) if csv_file else nullcontext() as table:
        if table:
            table.write(csv_text([summary.csv_headings()]).encode())
        for line in sharing.Sharing(jobs, cluster, journal).run(
            "Sweeping", job, list(map(str, paths)), identity, files_stamp
        ):
            terminal.report_problems(line)
            summary.add(line)
            if table:
                table.write(csv_text(summary.csv_rows(line)).encode("utf-8", "replace"))
    if journal and not resume:
        journal.unlink()
    if report:
        from testbench.reports.sweep import write_sweep_report

        write_sweep_report(report, _without_axes(settings, fixed, first), summary)
    if as_json:
        counts = {"records": summary.records, "cases": summary.cases, "errors": summary.errors}
        terminal.print_json(counts | {"region": summary.region(), "variants": list(summary.rows())})
    elif summary.records:
        _show(summary)
    if summary.errors:
        raise typer.Exit(terminal.BAD_INPUT if len(paths) == 1 else terminal.SOME_FAILED)


def _without_axes(settings: "Settings", fixed: dict[str, object], first: "Settings") -> "Settings":
    """The settings that the report lists. What --set gives may be complete only with a varied key."""
    try:
        return settings.with_values(fixed)
    except SettingsError:
        return first


def _show(summary: "Summary") -> None:
    from itertools import islice

    from relaysim.report.wording import seconds

    stride = -(-summary.trips.size // _MOST_ROWS)
    headings = (
        *(axis.key for axis in summary.axes),
        "Trips",
        "Fastest",
        "Slowest",
        *["Wrong"] * bool(summary.cases),
    )
    rows = (
        (
            *row["values"].values(),
            f"{row['trips']} of {summary.records}",
            seconds(row["fastest"]),
            seconds(row["slowest"]),
            row["wrong"],
        )
        for row in islice(summary.rows(), 0, None, stride)
    )
    terminal.print_table(headings, (row[: len(headings)] for row in rows))
    sampled = [f"The table shows one variant in {stride}; --csv and --json give all."] * (stride > 1)
    terminal.say("\n" + "\n".join(sampled + summary.conclusion()), "bold")
