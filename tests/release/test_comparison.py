"""The pins can fail: each kind of break is found, and each kind of addition is let through."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated

import pytest
import typer

from tests.release import interfaces, outputs, readings
from tests.release.pins import RELEASES, breaks, load


def test_there_is_a_release_to_compare_with():
    assert "e89eb10" in [release.name for release in RELEASES]


@pytest.mark.parametrize(
    ("now", "is_a_break"),
    [
        (lambda a, b=1, *, c=2: 0, False),
        (lambda a, b=1, d=3, *, e=4, c=2: 0, False),
        (lambda a=0, b=1, c=2: 0, False),
        (lambda a, *, c=2: 0, True),
        (lambda x, b=1, *, c=2: 0, True),
        (lambda a, d=3, b=1, *, c=2: 0, True),
        (lambda a, b=5, *, c=2: 0, True),
        (lambda a, b, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, /, b=1, *, c=2: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
    ],
)
def test_a_changed_signature(now, is_a_break):
    pinned = interfaces.signature_of(lambda a, b=1, *, c=2: 0)
    assert bool(breaks(pinned, interfaces.signature_of(now))) == is_a_break


def test_a_member_may_move_to_a_base_class_but_not_go():
    @dataclass
    class Old:
        size: float

        def write(self, path): ...

    class Base:
        size = property(lambda self: 1.0)

    class New(Base):
        def write(self, path, force=False): ...

    pinned = interfaces.members_of(Old)
    assert breaks(pinned, interfaces.members_of(New)) == []
    assert breaks(pinned, interfaces.members_of(Base)) == ["/write is gone"]


def test_a_changed_command():
    def facts(function):
        app = typer.Typer(add_completion=False)
        app.command()(function)
        return interfaces.command_facts("tool", app)

    two, one, three = (StrEnum("Side", names) for names in ("a b", "a", "a b c"))

    def old(file: str, side: two = "a", json: bool = False): ...
    def grown(path: str, side: three = "a", json: bool = False, jobs: int = 1): ...
    def shrunk(file: str, side: one = "a"): ...
    def stricter(file: str, to: Annotated[str, typer.Option()], side: two = "a", json: bool = False): ...

    assert breaks(facts(old), facts(grown)) == []
    assert breaks(facts(old), facts(shrunk)) == [
        "/tool/--side/choices/b is gone",
        "/tool/--json is gone",
        "/tool/--no-json is gone",
    ]
    assert breaks(facts(old), facts(stricter)) == ["/tool now requires --to"]


@pytest.mark.parametrize(
    ("now", "found"),
    [
        ('{"time": null, "events": [{"bit": 2, "new": 1}], "warnings": []}', []),
        ('{"time": 1, "events": [{"bits": 2}], "warnings": []}', [".events[].bit is gone"]),
        ('{"time": "1", "events": [{"bit": 2}], "warnings": []}', [".time was number, and is string"]),
        ('{"time": 0.5, "events": [{"bit": 2}]}', [".warnings is gone"]),
    ],
)
def test_changed_json(now, found):
    pinned = outputs.shape('{"time": 0.5, "events": [{"bit": 1}], "warnings": ["odd"]}')
    assert outputs.shape_breaks(pinned, outputs.shape(now)) == found


@pytest.mark.parametrize(
    ("old", "new", "is_a_break"),
    [
        ("assumed", "confirmed", False),
        ("\n0113,", "\n0112,", True),
        ("0.1 A", "0.01 A", True),
        (",RW,", ",R,", True),
    ],
)
def test_a_changed_register(release, old, new, is_a_break):
    pinned = (release / "pins" / "sepam40.csv").read_text("utf-8")
    assert old in pinned
    assert bool(outputs.register_breaks(pinned, pinned.replace(old, new))) == is_a_break


def test_a_setting_that_is_read_otherwise(release, copy):
    file = copy / "templates" / "feeder.toml"
    file.write_text(file.read_text("utf-8").replace('"480 A"', '"481 A"'), "utf-8")
    assert breaks(load(release, "settings")["templates/feeder.toml"], readings.settings(file)) == [
        "/stages.oc/pickup was 480.0, and is 481.0"
    ]


def test_a_value_that_is_refused(release):
    assert "curve" in readings.refusal(readings.every_function(release), "stages.f51", "curve", "no such")
