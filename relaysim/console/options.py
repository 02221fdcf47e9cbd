"""Arguments and options that several commands take."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from relaysim.console import terminal

if TYPE_CHECKING:
    from relaysim.settings import Settings


class Values(StrEnum):
    primary = "primary"
    secondary = "secondary"


class ProfileName(StrEnum):
    sepam40 = "sepam40"
    sepam20 = "sepam20"


Profile = Annotated[ProfileName, Option("--profile", case_sensitive=False, help="The register map.")]
SettingsFile = Annotated[Path, Argument(metavar="SETTINGS", help="A settings file.")]
Records = Annotated[list[Path], Argument(metavar="RECORD_OR_DIR...", help=".cfg or .cff files, or folders.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object per line.")]
Map = Annotated[list[str] | None, Option("--map", metavar="IA=NAME", help="Feed an input from this channel.")]
Set = Annotated[
    list[str] | None, Option("--set", metavar="STAGE.KEY=VALUE", help="Change a setting for this run.")
]
ValuesOption = Annotated[
    Values | None,
    Option("--values", case_sensitive=False, help="Override the record's primary/secondary flag."),
]
Encoding = Annotated[str | None, Option(metavar="NAME", help="The .cfg's code page, such as cp1251.")]
Report = Annotated[Path | None, Option(metavar="FILE.html", help="Write a report that works offline.")]
Extend = Annotated[
    str | None, Option(metavar="TIME", help="Hold the fault's steady cycle this long, such as 5s.")
]


def load_settings(path: Path, changes: list[str] | None = None) -> "Settings":
    from relaysim.settings import Settings

    return Settings.load(path).with_values(terminal.assignments(changes, "--set", '"oc.pickup=650 A"'))


def replay_options(
    settings: "Settings", mapping: list[str] | None, values: Values | None, extend: str | None = None
) -> dict[str, Any]:
    """Keyword arguments for `replay`, checked once so that a mistake is not blamed on every record."""
    from relaysim.replays.preparing import channel_choices, extension_seconds

    channels = terminal.assignments(mapping, "--map", "IA=IL1")
    channel_choices(channels)
    seconds = extension_seconds(extend, settings) if extend else None
    return {"channels": channels, "values": values and values.value, "extend": seconds}
