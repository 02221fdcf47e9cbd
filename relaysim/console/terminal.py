"""What both commands share: results on standard output, the rest on standard error, users' text as text."""

import atexit
import gc
import io
import json
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from firmware_models.kernels import compiler
from relaysim.errors import RelaysimError
from relaysim.files.text import printable

Item = TypeVar("Item")

SOME_FAILED, BAD_INPUT = 1, 2
_PIPED_WIDTH = 200
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_LONGEST_LAID_OUT = 1000  # a longer table is tab-separated, which takes no time

messages = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)


def results() -> Console:
    return Console(
        markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else _PIPED_WIDTH
    )


def new_app(help_text: str) -> typer.Typer:
    return typer.Typer(
        help=help_text,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )


def run(app: typer.Typer, name: str) -> None:
    """Run a command. A user's mistake ends in a message and status 2, not a traceback."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are tiny, and its idle threads spin
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    compiler.compile_listeners.append(_announce_compiling)
    # Loading numba makes very many objects that stay. Searching them for garbage, again and again and
    # once more at exit, is much of a short command's time.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    try:
        app(prog_name=name)
    except RelaysimError as error:
        complain(error)
        sys.exit(BAD_INPUT)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _announce_compiling() -> None:
    if _announce_compiling in compiler.compile_listeners:
        compiler.compile_listeners.remove(_announce_compiling)
        note("Compiling the relay for this machine. This takes some seconds, on the first run only.")


def say(text: object, style: str = "") -> None:
    results().print(Text(printable(text), style), soft_wrap=True)


def note(text: object) -> None:
    messages.print(Text(printable(text), "dim"))


def warn(text: object) -> None:
    messages.print(Text(f"warning: {printable(text)}", "yellow"))


def complain(error: object) -> None:
    messages.print(Text(f"error: {printable(error)}", "red"))


def report_problems(line: Mapping[str, Any]) -> bool:
    """Show the error or the warnings in one record's result, and say whether it was an error."""
    if "error" in line:
        complain(line["error"])
    for warning in line.get("warnings", ()):
        warn(f"{line['record']}: {warning}")
    return "error" in line


def print_json(data: object) -> None:
    print(json.dumps(data, allow_nan=False), flush=True)


def cell(text: object, style: str = "") -> Text:
    return text if isinstance(text, Text) else Text(printable(text).replace("\n", " "), style)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    rows = list(rows)
    if len(rows) > _LONGEST_LAID_OUT:
        print("\n".join("\t".join(cell(text).plain for text in row) for row in (headings, *rows)))
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for heading in headings:
        table.add_column(cell(heading), overflow="fold")
    for row in rows:
        table.add_row(*map(cell, row))
    results().print(table)


def with_progress(items: Iterable[Item], total: int, what: str) -> Iterator[Item]:
    """Yield `items` under a progress bar, if there are several and someone is watching."""
    if total < 2 or not messages.is_terminal:
        yield from items
        return
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(
        *columns, console=messages, transient=True, redirect_stdout=sys.stdout.isatty()
    ) as progress:
        yield from progress.track(items, total=total, description=what)


def assignments(options: Iterable[str] | None, flag: str, example: str) -> dict[str, Any]:
    """KEY=VALUE options as a dictionary."""
    pairs = {}
    for option in options or ():
        key, equals, value = option.partition("=")
        if not equals or not key.strip():
            raise RelaysimError(f'{flag} "{option}" should be KEY=VALUE, such as {flag} {example}')
        pairs[key.strip()] = value.strip()
    return pairs
