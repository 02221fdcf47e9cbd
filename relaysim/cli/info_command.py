"""relaysim info"""

from typing import Any

import typer

from relaysim.console import options, terminal
from relaysim.errors import RecordError

_MOST_DIGITALS_SHOWN = 24


def info(records: options.Records, as_json: options.Json = False, encoding: options.Encoding = None) -> None:
    """Show what is in records, and which channels would feed the relay."""
    from relaysim.records.reading import find_records, read_record
    from relaysim.records.summary import summarise

    paths, failures = find_records(records), 0
    for path in paths:
        try:
            summary = summarise(read_record(path, encoding))
        except RecordError as error:
            failures += 1
            terminal.complain(error)
            summary = {"record": str(path), "error": str(error)}
        if as_json:
            terminal.print_json(summary)
        elif "error" not in summary:
            _show(summary)
    if failures:
        raise typer.Exit(terminal.BAD_INPUT if len(paths) == 1 else terminal.SOME_FAILED)


def _show(summary: dict[str, Any]) -> None:
    rate = f"{summary['sample_rate']:g} samples/s" if summary["sample_rate"] else "uneven sampling"
    frequency = f"{summary['frequency']:g} Hz" if summary["frequency"] else "no line frequency"
    trigger = "" if summary["trigger_time"] is None else f", trigger at {summary['trigger_time']:.4f} s"
    terminal.say(summary["record"], "bold")
    terminal.say(f"{summary['station']} / {summary['device']}, COMTRADE {summary['revision']}, {frequency}")
    terminal.say(f"{summary['samples']:,} samples, {rate}, {summary['duration']:.4f} s")
    terminal.say(f"Starts {summary['start'] or 'at an unknown time'}{trigger}\n")
    kinds = [next(iter(found)) for found in summary["sets"]]
    feeds = {
        position: name + (f" (set {kinds[:n].count(kinds[n]) + 1})" if kinds.count(kinds[n]) > 1 else "")
        for n, found in enumerate(summary["sets"])
        for name, position in found.items()
    }
    terminal.print_table(
        ("#", "Channel", "Unit", "Min", "Max", "Values", "Would feed"),
        (
            (
                n,
                c["name"],
                c["unit"],
                _number(c["min"]),
                _number(c["max"]),
                c["values"] or "?",
                feeds.get(n, ""),
            )
            for n, c in enumerate(summary["analog"], 1)
        ),
    )
    changing = [f"#{n} {c['name']}" for n, c in enumerate(summary["digital"], 1) if c["changes"]]
    shown = ", ".join(changing[:_MOST_DIGITALS_SHOWN]) + (
        ", ..." if len(changing) > _MOST_DIGITALS_SHOWN else ""
    )
    terminal.say(
        f"\n{len(summary['digital'])} digital channels; {len(changing)} change{': ' * bool(shown)}{shown}\n"
    )
    for warning in summary["warnings"]:
        terminal.warn(f"{summary['record']}: {warning}")


def _number(value: float | None) -> str:
    return "missing" if value is None else f"{value:.6g}"
