"""The settings of the relay that was tested, one to a row."""

from collections.abc import Iterator

from firmware_models.settings.fields import Table
from firmware_models.stage import StageSettings
from relaysim.report import wording
from relaysim.report.page import Block
from relaysim.settings import Settings

_HEADINGS = ("Section or stage", "Setting", "Value (primary)", "Secondary, and other units")
Rows = list[tuple[str, str, str]]


def settings_tables(settings: Settings) -> Iterator[Block]:
    """A block for each section and stage, so that no page ends within one."""
    yield Block(f"Settings in the relay: {settings.name}", headings=_HEADINGS, style="settings new-page")
    for title, rows in _parts(settings):
        if rows:
            yield Block(
                "", rows=[(title * (n == 0), *row) for n, row in enumerate(rows)], style="settings whole"
            )


def _parts(settings: Settings) -> Iterator[tuple[str, Rows]]:
    for section, table in vars(settings.ratings).items():
        yield f"[{section}]", _section_rows(table) if table else []
    for name, stage in settings.groups["A"].items():
        in_a, in_b = _stage_rows(stage, settings), _stage_rows(settings.groups["B"][name], settings)
        yield name, in_a
        removed = [(key, "not set", "") for key, _, _ in in_a if key not in {row[0] for row in in_b}]
        yield f"{name}, in group B", [row for row in in_b if row not in in_a] + removed


def _section_rows(table: Table) -> Rows:
    keys = (key for key in type(table).model_fields if getattr(table, key) is not None)
    return [(key, wording.value_in_words(table, key), "") for key in keys]


def _stage_rows(stage: StageSettings, settings: Settings) -> Rows:
    common = {
        "enabled": "true" if stage.enabled else "false",
        "action": stage.action,
        "latch": "true" if stage.latches else "false",
    }
    own = [row for row in wording.setting_rows(stage, settings.ratings) if row[0] not in common]
    shown = [(key, value, "") for key, value in common.items() if (key, value) != ("enabled", "true")]
    return [("function", f"{stage.function} {stage.title}", ""), *own, *shown]
