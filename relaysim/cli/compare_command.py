"""relaysim compare"""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from relaysim.console import options, terminal
from relaysim.errors import RecordError
from relaysim.files.text import counted


def compare(
    old: Annotated[Path, Argument(metavar="OLD", help="The settings in force.")],
    new: Annotated[Path, Argument(metavar="NEW", help="The proposed settings.")],
    records: options.Records,
    tolerance: Annotated[str, Option(metavar="TIME", help="A smaller change of trip time is none.")] = "1 ms",
    check: Annotated[bool, Option("--check", help="Exit with status 1 if any record changes.")] = False,
    as_json: options.Json = False,
    mapping: options.Map = None,
    values: options.ValuesOption = None,
    encoding: options.Encoding = None,
    extend: options.Extend = None,
    extend_at: options.ExtendAt = None,
) -> None:
    """Show which records change verdict or trip time between two settings files."""
    from firmware_models.settings.units import Kind, to_si
    from relaysim.playback import replay
    from relaysim.records.reading import find_records, read_record

    both = [options.load_settings(old), options.load_settings(new)]
    how = options.replay_options(both[0], mapping, values, extend, extend_at)
    margin, paths = to_si(tolerance, Kind.TIME, both[0].ratings.bases()), find_records(records)
    rows, failures = [], 0
    for path in terminal.with_progress(paths, len(paths), "Comparing"):
        try:
            record = read_record(path, encoding)
            results = [replay(settings, record, **how) for settings in both]
        except RecordError as error:
            failures += 1
            terminal.complain(error)
            if as_json:
                terminal.print_json({"record": str(path), "error": str(error)})
            continue
        for warning in dict.fromkeys(results[0].warnings + results[1].warnings):
            terminal.warn(f"{path}: {warning}")
        before, after = (
            {key: r.without_fault()[key] for key in ("tripped", "trip_time", "tripped_by")} for r in results
        )
        change = _change(before, after, margin)
        if as_json:
            terminal.print_json(
                {"record": str(path), "changed": bool(change), "change": change, "old": before, "new": after}
            )
        if change:
            rows.append((path, _words(before), _words(after), change))
    if not as_json:
        if rows:
            terminal.print_table(("Record", "Old", "New", "Change"), rows)
        terminal.say(
            f"{len(rows)} of {counted(len(paths) - failures, 'record')} change{'s' * (len(paths) - failures == 1)}.",
            "bold",
        )
    if failures or (check and rows):
        raise typer.Exit(terminal.BAD_INPUT if failures == len(paths) == 1 else terminal.SOME_FAILED)


def _change(before: dict[str, Any], after: dict[str, Any], margin: float) -> str | None:
    if before["tripped"] != after["tripped"]:
        return "now trips" if after["tripped"] else "no longer trips"
    if before["tripped"] and abs(shift := after["trip_time"] - before["trip_time"]) > margin:
        return f"{abs(shift) * 1e3:.1f} ms {'later' if shift > 0 else 'sooner'}"
    return "other stages trip" if set(before["tripped_by"]) != set(after["tripped_by"]) else None


def _words(verdict: dict[str, Any]) -> str:
    return (
        f"{verdict['trip_time']:.4f} s by {', '.join(verdict['tripped_by'])}"
        if verdict["tripped"]
        else "no trip"
    )
