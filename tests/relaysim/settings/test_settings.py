import pytest

import relaysim
from relaysim.templates import template_kinds, template_text
from tests.waves import make_settings

TEXT = """[relay]
name = "Süd 1"
frequency = "50 Hz"

[inputs]
ct = "400/5"

[stages.oc]
function = "51"
pickup = "600 A"
curve = "IEC-SI"
tms = 0.1
"""


def problems(text):
    with pytest.raises(relaysim.SettingsError) as caught:
        relaysim.Settings.parse(text)
    return str(caught.value)


@pytest.mark.parametrize(
    "typed",
    ["600A", "600 a", "0,6 kA", "0.6KA", "7.5 A sec", "7,5 a SEC", "1.5 In", "150 %", "600\u00a0A", "6e2 A"],
)
def test_ways_to_write_600_amperes(typed):
    assert make_settings(s={"function": 50, "pickup": typed}).stages["s"].pickup == pytest.approx(600)


@pytest.mark.parametrize(
    ("typed", "hint"),
    [
        (600, "needs a unit"),
        ("600", "needs a unit"),
        ("1,200 A", "ambiguous"),
        ("600 V", "not a unit of current"),
        ("-5 A", "out of range"),
        ("nan A", "not a number"),
        ("0.2 pu", "transformer"),
        ("1e999 A", "not a number"),
    ],
)
def test_a_doubtful_current_is_refused(typed, hint):
    with pytest.raises(relaysim.SettingsError, match=f"stages.s.pickup: .*{hint}"):
        make_settings(s={"function": "50", "pickup": typed})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_windows_encodings_and_line_ends(tmp_path, encoding):
    (tmp_path / "s.toml").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    settings = relaysim.Settings.load(tmp_path / "s.toml")
    assert (settings.name, settings.stages) == ("Süd 1", relaysim.Settings.parse(TEXT).stages)


@pytest.mark.parametrize(
    ("name", "encoding"), [("Фидер 1", "cp1251"), ("Ввод №2", "cp866"), ("主变高压侧", "gbk")]
)
def test_code_pages(tmp_path, name, encoding):
    (tmp_path / "s.toml").write_bytes(TEXT.replace("Süd 1", name).encode(encoding))
    assert relaysim.Settings.load(tmp_path / "s.toml").name == name


def test_letter_case_does_not_matter():
    assert relaysim.Settings.parse(TEXT.upper()).stages["OC"] == relaysim.Settings.parse(TEXT).stages["oc"]


def test_every_problem_is_reported_with_its_line():
    text = (
        TEXT.replace("pickup", "pikup").replace("IEC-SI", "IEC-XI").replace("400/5", "5/400") + "[stage.x]\n"
    )
    message = problems(text)
    for expected in (
        "settings:6: inputs.ct",
        'settings:10: stages.oc.pikup: unknown key; did you mean "pickup"',
    ):
        assert expected in message
    assert "settings:11: stages.oc.curve" in message
    assert 'did you mean "stages"' in message


@pytest.mark.parametrize(
    ("extra", "expected"),
    [
        ('[stages.v]\nfunction = "59N"\npickup = "1 kV"', "needs vt"),
        ('[stages.g]\nfunction = "51G"\npickup = "5 A"', "needs neutral_ct"),
        ('[stages.x]\nfunction = "99"', 'unknown function "99"'),
        ('delay = "1 s"', "not both"),
        ('blocked_by = "nothing"', "unknown blocking stage"),
        ('blocked_by = "oc"', "loop"),
        ("winding = 2", "needs ct2"),
        ("dropout = 95 %", "settings:13: not valid TOML"),
        ('[stages.oc.group_b]\npickup = "5"', "settings:14: stages.oc.group_b.pickup"),
        ('[channels]\nIX = "a"', 'unknown input "IX"'),
    ],
)
def test_wrong_settings_name_the_cause(extra, expected):
    assert expected in problems(TEXT + extra)


def test_with_values_changes_a_copy():
    settings = relaysim.Settings.parse(TEXT)
    changed = settings.with_values({"oc.pickup": "2 In", "inputs.ct": "500:1", "oc.tms": "0,2"})
    assert (changed.stages["oc"].pickup, changed.stages["oc"].tms, settings.stages["oc"].pickup) == (
        1000,
        0.2,
        600,
    )
    with pytest.raises(relaysim.SettingsError, match="names no setting"):
        settings.with_values({"occ.pickup": "1 A"})


@pytest.mark.parametrize("kind", template_kinds())
def test_templates_are_valid(kind):
    assert relaysim.Settings.parse(template_text(kind)).stages
