"""The grammar of logic equations, and what is refused."""

import random

import pytest

from firmware_models.elements.control.equation import parse
from firmware_models.errors import BadValueError
from relaysim import Settings, SettingsError
from relaysim.settings.dead_stages import dead_stage_warnings
from tests.waves import make_settings

FILE = """[relay]
frequency = "50 Hz"
[inputs]
ct = "400/5"
[stages]
oc = {{ function = "50", pickup = "1 kA", latch = false, blocked_by = "other" }}
warn = {{ function = "50", pickup = "500 A", action = "alarm" }}
off = {{ function = "50", pickup = "500 A", enabled = false }}
shots = {{ function = "79", stages = "oc", dead_times = ["1 s"] }}
other = {{ function = "logic", equation = "s.pickup" }}
[stages.s]
function = "logic"
equation = '''{}'''
"""


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("a or b and not c", "a OR (b AND NOT c)"),
        ("not (a OR b) AND i13", "NOT (a OR b) AND I13"),
        ("'zone 2'.Pickup\n AND 'and' OR 50-1.trip", "('zone 2'.pickup AND 'and') OR 50-1.trip"),
        ("on_delay(Breaker.Open, 1,5 min) OR breaker.trip", "ON_DELAY(breaker.open, 90 s) OR breaker.trip"),
        ("LATCH(RISE(a), OFF_DELAY(FALL(b), 20ms))", "LATCH(RISE(a), OFF_DELAY(FALL(b), 0.02 s))"),
        ("(" * 16 + "a" + ")" * 16, "a"),
    ],
)
def test_the_grammar(text, meaning):
    assert str(parse(text)) == meaning
    assert parse(meaning) == parse(text)


@pytest.mark.parametrize(
    ("equation", "message"),
    [
        ("", "at the end: expected a stage"),
        ("I13 AND", "at the end: expected a stage"),
        ("I13 I14", 'character 5, "I14": expected AND or OR'),
        ("(I13 OR I14", r'the end: expected AND, OR or "\)"'),
        ("I13 && I14", "character 5.*write AND in place of &"),
        ("I13 AND warm.pickup", 'character 9.*unknown stage or input "warm"; did you mean "warn"'),
        ("I15", 'character 1.*unknown stage or input "I15"'),
        ("breaker", 'did you mean "breaker.open"'),
        ("warn.pikup", 'character 6.*did you mean "pickup"'),
        ("I13 OR warn.trip", "character 8.*warn has no output trip; choose from warn.pickup, warn.alarm"),
        ("warn.close", "warn has no output close"),
        ("OFF_DELAY(shots, 1 s)", "shots has several outputs"),
        ("ON_DELAY(I13)", "character 13.*a comma and a time"),
        ("ON_DELAY(I13, 5)", "character 15.*unit"),
        ("ON_DELAY(I13, 0 ms)", "use 1 ms to 24 h"),
        ("LATCH(I13)", "what resets it"),
        ("print(1)", 'unknown gate "print"'),
        ("NOT " * 17 + "I13", "character 65.*more than 16 deep"),
        ("(" * 1500, "character 17.*more than 16 deep"),
        ("I13 OR " * 300 + "I13", "longer than 2000"),
        ("I13 OR s", r"loop \(s -> s\).*ON_DELAY"),
        ("RISE(s.pickup)", r"loop \(s -> s\)"),
        ("s AND ON_DELAY(s, 1 s)", r"loop \(s -> s\)"),
    ],
)
def test_a_wrong_equation_is_refused_with_its_place(equation, message):
    with pytest.raises(SettingsError, match=f":13: stages.s.equation: .*{message}"):
        Settings.parse(FILE.format(equation))


def test_a_loop_through_other_stages_needs_a_delay_or_a_latch():
    with pytest.raises(SettingsError, match=r"\.equation: stages wait on each other in a loop"):
        Settings.parse(FILE.format("oc.trip"))
    for equation in ("ON_DELAY(oc.trip, 1 cycles)", "OFF_DELAY(oc, 1 s)", "LATCH(I13, shots.close)"):
        Settings.parse(FILE.format(equation))


def test_any_text_is_parsed_or_refused():
    words = "a I13 AND OR NOT ( ) , . ' \" RISE LATCH ON_DELAY 1 s ms pickup breaker open é 1e999".split()  # noqa: SIM905
    draw = random.Random(1)
    for _ in range(3000):
        try:
            tree = parse(" ".join(draw.choices(words, k=draw.randint(0, 7))))
        except BadValueError:
            continue
        assert parse(str(tree)) == tree


@pytest.mark.parametrize(
    ("keys", "is_dead"),
    [
        ({"equation": "I13 AND off.pickup"}, True),
        ({"equation": "I13 AND NOT off.pickup"}, False),
        ({"equation": "ON_DELAY(I13, 1 s)", "blocked_by": "I13"}, True),
        ({"equation": "OFF_DELAY(I13, 1 s)", "blocked_by": "I13"}, False),
        ({"equation": "FALL(I13)", "blocked_by": "I13"}, False),
        ({"equation": "breaker.closed", "blocked_by": "I11"}, False),
    ],
)
def test_an_equation_that_cannot_operate_is_warned_of(keys, is_dead):
    off = {"function": "50", "pickup": "1 kA", "enabled": False}
    assert bool(dead_stage_warnings(make_settings(off=off, s={"function": "logic"} | keys))) == is_dead
