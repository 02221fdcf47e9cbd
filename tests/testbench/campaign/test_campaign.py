import json

from relaysim.templates import template_text


def test_a_campaign_is_clean_as_set_and_saves_the_wrong_cases_of_a_poor_relay(command, tmp_path):
    (tmp_path / "t.toml").write_text(template_text("transformer"))
    own, _, textbook, _ = json.loads(
        command("testbench", "campaign", "t.toml", "-n", 150, "--textbook", "--json").stdout
    )["stages"]
    assert (own["false_trips"], own["missed_trips"], textbook["false_trips"] > 0) == (0, 0, True)
    command(
        "testbench",
        "campaign",
        "t.toml",
        "-n",
        30,
        "--set",
        "diff.second_harmonic=off",
        "--set",
        "diff.gap_detection=false",
        status=1,
    )
    assert list((tmp_path / "wrong-cases").glob("event-*.cfg"))
