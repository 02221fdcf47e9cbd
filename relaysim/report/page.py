"""HTML pages that work offline. Jinja escapes every name, and figures travel as JSON, not as script."""

import json
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from relaysim.files.output import write_text
from relaysim.files.text import printable
from relaysim.report import wording
from relaysim.settings import Settings
from relaysim.version import VERSION

LIBRARY = "plotly.min.js"


class Cell(NamedTuple):
    text: object
    style: str = ""
    link: str = ""


class Block(NamedTuple):
    """A heading over any of: paragraphs, a table, a figure."""

    title: str
    paragraphs: Sequence[object] = ()
    headings: Sequence[str] = ()
    rows: Iterable[Sequence[object]] = ()
    figure: Any = None
    style: str = ""
    anchor: str = ""


def _figure_json(figure: Any) -> Markup:
    return Markup(json.dumps(json.loads(figure.to_json())).replace("<", "\\u003c"))


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "pages"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(value),
    )
    environment.filters["figure_json"] = _figure_json
    environment.tests["cell"] = lambda value: isinstance(value, Cell)
    return environment


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(version=VERSION, **values)


def write_page(
    path: Path,
    title: str,
    headline: Cell,
    subtitle: str,
    blocks: Sequence[Block],
    top: Sequence[Block] = (),
    side: Sequence[Block] = (),
    shared_library: bool = False,
) -> None:
    """`top` spans the page; `side` stands beside `blocks` on a wide screen."""
    has_figures = any(block.figure is not None for block in (*top, *blocks, *side))
    library = Markup(get_plotlyjs()) if has_figures and not shared_library else ""
    page = {
        "title": title,
        "headline": headline,
        "subtitle": subtitle,
        "top": top,
        "blocks": blocks,
        "side": side,
    }
    write_text(path, render("page.html", library=library, library_file=shared_library and LIBRARY, **page))


def write_library(folder: Path) -> None:
    write_text(folder / LIBRARY, get_plotlyjs())


def settings_block(settings: Settings) -> Block:
    ratings = settings.ratings
    facts = [
        f"{settings.frequency:g} Hz",
        *(f"{key} {value}" for key, value in vars(ratings.inputs).items() if value),
    ]
    if plate := ratings.transformer:
        facts.append(
            f"{plate.power / 1e6:g} MVA {'/'.join(f'{u / 1e3:g}' for u in plate.voltages)} kV {plate.vector_group}"
        )
    rows = []
    for group, stages in settings.groups.items():
        for name, stage in stages.items():
            if group == "A" or stage is not settings.groups["A"][name]:
                values = (
                    f"{key} {a}{f' ({b})' if b else ''}" for key, a, b in wording.setting_rows(stage, ratings)
                )
                rows.append(
                    (
                        name + " (group B)" * (group == "B"),
                        f"{stage.function} {stage.title}",
                        "; ".join(values),
                    )
                )
    return Block(f"Settings: {settings.name}", [", ".join(facts)], ("Stage", "Function", "Settings"), rows)
