"""testbench scheme"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from relaysim.console import options, terminal

_EXAMPLES = Path(__file__).parents[1] / "examples"


def scheme(
    file: Annotated[
        Path, Argument(metavar="SCHEME", help="A scheme file, or an example: plant, chain, ring or fuses.")
    ],
    without_logic: Annotated[bool, Option("--no-logic-selectivity", help="Cut the blocking wires.")] = False,
    report: options.Report = None,
    as_json: options.Json = False,
) -> None:
    """Apply faults at each bus and cable of a network, with its relays and fuses in closed loop."""
    from relaysim.files.output import protect_inputs
    from testbench.scheme.grading import HEADINGS
    from testbench.scheme.loading import load_scheme
    from testbench.scheme.study import run_scheme

    if not file.is_file() and (example := _EXAMPLES / str(file) / "scheme.toml").is_file():
        terminal.note(f"The example's files are in {example.parent}")
        file = example
    loaded = load_scheme(file)
    protect_inputs([report], [file, *(settings.path for settings in loaded.relays.values())])
    if without_logic:
        loaded = replace(
            loaded, description=loaded.description.model_copy(update={"logic_selectivity": False})
        )
    study = run_scheme(loaded)
    if report:
        from testbench.reports.scheme import write_scheme_report

        write_scheme_report(report, study)
    if as_json:
        terminal.print_json(study.as_dict())
    else:
        terminal.print_table(HEADINGS, (clearance.cells() for clearance in study.clearances))
        terminal.say("\n" + "\n".join(study.notes))
        terminal.say("\n".join(study.flags) or "The scheme is selective.", "red" if study.flags else "green")
    if study.flags:
        raise typer.Exit(terminal.SOME_FAILED)
