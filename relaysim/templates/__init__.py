"""Commented settings to start from, one file for each kind of plant."""

from pathlib import Path

from firmware_models.settings.fields import choose

_FOLDER = Path(__file__).parent


def template_kinds() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def template_text(kind: str) -> str:
    return (_FOLDER / f"{choose(kind, template_kinds(), 'kind of settings')}.toml").read_text("utf-8")
