"""The manual's commands, files and programs are run, page by page, in an empty folder.

A block with a title is a file. A TOML block without one is an addition to the settings file before it.
In a console block, a line without `$` is part of the last command's output, and `...` marks what is left out.
"""

import contextlib
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from firmware_models.elements import FUNCTIONS
from relaysim import Settings
from tests.desk import Desk

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
EXAMPLE_ADDRESS = "127.0.0.1:5020"


def pages_with(text):
    pages = [page for page in PAGES if text in page.read_text("utf-8")]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def blocks(page):
    """Each block's language, file and text. An addition comes as the whole file so far."""
    last_file, last_text = "", ""
    for language, file, text in BLOCK.findall(page.read_text("utf-8")):
        if language != "toml":
            yield language, file, text
            continue
        last_file, last_text = (file, text) if file else (last_file, f"{last_text}\n{text}")
        yield language, last_file, last_text


@pages_with("```console")
def test_what_a_page_shows_works(page, command, tmp_path):
    address, output = "127.0.0.1:0", ""
    with contextlib.ExitStack() as servers:
        for language, file, text in blocks(page):
            assert file or language in ("console", "python", "sh")
            if file:
                (tmp_path / file).write_text(text, "utf-8")
            elif language == "python":
                subprocess.run([sys.executable, "-c", text], cwd=tmp_path, check=True)
            for line in text.splitlines() if language == "console" else ():
                if not line.startswith("$"):
                    assert line.removeprefix("...").removesuffix("...").strip() in output
                    continue
                words = shlex.split(line.replace(EXAMPLE_ADDRESS, address), comments=True)[1:]
                if words[-1] == "&":
                    run = [sys.executable, "-m", *words[:-1], "--duration", "120 s"]
                    server = servers.enter_context(
                        subprocess.Popen(run, cwd=tmp_path, stdout=subprocess.PIPE, text=True)
                    )
                    servers.callback(server.terminate)
                    address = server.stdout.readline().split()[-1]
                else:
                    output = command(*words).stdout


@pages_with("```toml\n")
def test_additions_to_a_settings_file_are_valid(page):
    whole_files = {file: text for language, file, text in blocks(page) if language == "toml"}
    for text in whole_files.values():
        Settings.parse(text)


def test_the_worked_exchange_is_what_the_relay_says():
    page = list(blocks(ROOT / "docs" / "handshakes.md"))
    desk, exchanges = Desk(page[0][2], strict=True), 0
    text = "".join(re.sub(r"(?<=\S) {2,}.*", "", text) for language, _, text in page if language == "modbus")
    for seconds, request, reply in re.findall(r"wait (\d+) s|>([^<]+)<([^>w]+)", text):
        if seconds:
            desk.wait(int(seconds))
        else:
            answer = desk.ask("".join(request.split())).replace(" ", "").upper()
            assert re.fullmatch("".join(reply.split()), answer), (request, answer)
            exchanges += 1
    assert exchanges == text.count(">")


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pages_with("](")
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"](docs/{page.name}) |" not in readme] == []


def test_the_reference_pages_are_current():
    folder = ROOT / "docs" / "reference"
    for name, page in runpy.run_path(str(folder / "generate.py"))["PAGES"].items():
        assert (folder / name).read_text("utf-8") == page(), "run: python docs/reference/generate.py"


def test_every_function_has_an_entry():
    text = "".join(
        (ROOT / "docs" / name).read_text("utf-8")
        for name in ("functions.md", "transformers.md", "distance.md")
    )
    first_cells = re.findall(r"^\| ([^|]+) \|", text, re.MULTILINE)
    assert FUNCTIONS.keys() - set(", ".join(first_cells).split(", ")) == set()
