"""Arguments and options that several commands take."""

from collections.abc import Iterable, Mapping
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
    list[str] | None,
    Option(
        "--set",
        metavar="STAGE.KEY=VALUE",
        help="Change the value in force, or STAGE.group_a.KEY or STAGE.group_b.KEY.",
    ),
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
ExtendAt = Annotated[
    str | None, Option(metavar="TIME", help="With --extend: hold the cycle that ends at this time.")
]


def load_settings(path: Path, changes: list[str] | None = None) -> "Settings":
    from relaysim.settings import Settings

    settings, values = Settings.load(path), set_values(changes)
    changed = settings.with_values(values)
    tell_groups(settings, [values])
    return changed


def set_values(changes: list[str] | None) -> dict[str, Any]:
    return terminal.assignments(changes, "--set", '"oc.pickup=650 A"')


def tell_groups(settings: "Settings", runs: Iterable[Mapping[str, object]]) -> None:
    """Say which group each changed key reaches in these runs, unless the settings make no use of groups."""
    from relaysim.settings.changing import edited, groups_in_force, groups_reached, has_groups

    told: dict[str, bool] = {}
    for edits in map(settings.edits, runs):
        document = edited(settings.document, edits)
        in_force = groups_in_force(document)
        state = "group_b_input chooses the group" if in_force == "AB" else f"group {in_force} is in force"
        for key, groups in groups_reached(settings.document, edits).items() if has_groups(document) else ():
            which = "group A and group B" if groups == "AB" else f"group {groups}"
            has_effect = bool(set(groups) & set(in_force))
            told[f"{key} acts on {which}{'; ' if has_effect else ', but '}{state}"] = has_effect
    for text, has_effect in told.items():
        (terminal.note if has_effect else terminal.warn)(text)


def replay_options(
    settings: "Settings",
    mapping: list[str] | None,
    values: Values | None,
    extend: str | None = None,
    extend_at: str | None = None,
) -> dict[str, Any]:
    """Keyword arguments for `replay`, checked once so that a mistake is not blamed on every record."""
    from relaysim.replays.preparing import channel_choices, extension

    channels = terminal.assignments(mapping, "--map", "IA=IL1")
    channel_choices(channels)
    seconds, at = extension(extend, extend_at, settings)
    return {"channels": channels, "values": values and values.value, "extend": seconds, "extend_at": at}
