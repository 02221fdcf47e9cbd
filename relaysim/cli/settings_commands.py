"""relaysim init, relaysim check, relaysim schema"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from relaysim.console import options, terminal
from relaysim.errors import RelaysimError

_KINDS = ", ".join(sorted(path.stem for path in (Path(__file__).parents[1] / "templates").glob("*.toml")))


def init(
    kind: Annotated[str, Argument(metavar="KIND", help=f"One of: {_KINDS}.")],
    file: Annotated[
        Path | None, Argument(metavar="[FILE]", help="Where to write; KIND.toml by default.")
    ] = None,
) -> None:
    """Write commented settings to start from."""
    from relaysim.files.output import write_text
    from relaysim.templates import template_text

    text = template_text(kind)
    file = file or Path(f"{kind.lower()}.toml")
    if file.exists():
        raise RelaysimError(f"{file} exists and is left as it is; give another name")
    write_text(file, text)
    terminal.say(f"Wrote {file}. Edit it, then run: relaysim check {file}")


def check(settings_file: options.SettingsFile, changes: options.Set = None) -> None:
    """Validate settings, and show every stage in primary and secondary values."""
    from relaysim.report.wording import setting_rows, winding_rows
    from relaysim.settings.dead_stages import dead_stage_warnings

    settings = options.load_settings(settings_file, changes)
    ratings = settings.ratings
    terminal.say(f"{settings.name}: {settings.frequency:g} Hz, rotation {ratings.relay.rotation}", "bold")
    ratios = [f"{key} {value}" for key, value in vars(ratings.inputs).items() if value]
    terminal.say(f"Inputs: {', '.join(ratios) or 'none'}\n")
    if ratings.transformer:
        terminal.say(
            f"Transformer: {ratings.transformer.power / 1e6:g} MVA {ratings.transformer.vector_group}"
        )
        terminal.print_table(
            ("Winding", "Voltage", "Reference current", "CT", "Matching factor"), winding_rows(ratings)
        )
        terminal.say("")
    rows = []
    for name, stage in settings.groups["A"].items():
        in_a = list(setting_rows(stage, ratings))
        in_b = [row for row in setting_rows(settings.groups["B"][name], ratings) if row not in in_a]
        rows.append((terminal.cell(name, "bold"), "function", f"{stage.function} {stage.title}", ""))
        rows += [(terminal.cell(""), *row) for row in in_a]
        rows += [(terminal.cell("  group B"), *row) for row in in_b]
    terminal.print_table(("Stage", "Setting", "Primary", "Secondary"), rows)
    warnings = dead_stage_warnings(settings)
    for warning in warnings:
        terminal.warn(warning)
    if warnings:
        terminal.say("\nThe settings are valid, but not every stage can operate.", "yellow")
    else:
        terminal.say("\nThe settings are valid.", "green")


def schema(
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE.json", help="Write it here instead of printing it."),
    ] = None,
) -> None:
    """Print a JSON Schema of settings, with which a TOML editor completes and explains keys."""
    import json

    from relaysim.files.output import write_text
    from relaysim.settings.schema import settings_schema

    # "schema -o feeder.toml" is an easy slip, and would destroy the settings.
    if output and output.suffix.lower() == ".toml":
        raise RelaysimError(f"{output}: the schema is JSON; give a name such as relaysim.schema.json")
    text = json.dumps(settings_schema(), indent=2)
    if output is None:
        print(text, flush=True)
        return
    write_text(output, text + "\n")
    link = output.resolve().as_uri() if output.is_absolute() else f"./{output.as_posix()}"
    terminal.say(f"Wrote {output}. Begin a settings file in this folder with the line: #:schema {link}")
