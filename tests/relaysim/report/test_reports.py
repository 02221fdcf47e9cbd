import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

import relaysim
from relaysim.templates import template_text
from tests.waves import CASES, HEALTHY, balanced, make_record, make_settings

HOSTILE = "</script><b>x</b><img src=x onerror=window.hit=1> &amp; Ток 母线"
NAMES = ["IA", "IB", "IC", "VA", "VB", "VC"]
OC = {"function": "51", "pickup": "500 A", "delay": "100 ms"}
FAULT = (0.1, balanced("I", 100) | HEALTHY), (0.3, balanced("I", 100) | HEALTHY | {"IB": 2000})


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def view(browser):
    """Opens a page, waits for its plots, and in the end checks for errors and network requests."""
    page, trouble = browser.new_page(viewport={"width": 1400, "height": 900}), []
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(error))
    page.on(
        "request",
        lambda request: request.url.startswith(("file:", "data:", "blob:")) or trouble.append(request.url),
    )

    def open_page(path, plots):
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-drawn]", timeout=90_000)
        assert page.locator(".plot:has(.scatterlayer .trace, .heatmaplayer image)").count() == plots
        return page

    yield open_page
    page.close()
    assert trouble == []


def test_a_report_keeps_names_inert_and_links_the_zoom(view, tmp_path):
    bit = relaysim.DigitalChannel(HOSTILE, np.arange(1600) > 900)
    record = replace(make_record(NAMES, *FAULT, labels=[HOSTILE, *NAMES[1:]], digital=[bit]), station=HOSTILE)
    stage = HOSTILE[:17]
    settings = make_settings(sections={"recorded": {stage: HOSTILE}}, **{stage: OC})
    relaysim.replay(settings, record, channels={"IA": "#1", "IB": "IB", "IC": "IC"}).report(
        tmp_path / "r.html"
    )
    page = view(tmp_path / "r.html", plots=3)
    assert page.inner_text("h1").endswith(f"by {stage} (51, phase B).")
    assert "Fault: BG, " in page.inner_text("header") and HOSTILE in page.inner_text("header")
    drawn = page.locator(".plot text").all_text_contents()
    assert {HOSTILE, f"IA: {HOSTILE}", stage} <= set(drawn)
    assert (page.evaluate("window.hit"), page.locator("img, b").count()) == (None, 0)

    area = page.locator(".nsewdrag").nth(1).bounding_box()
    page.mouse.move(area["x"] + area["width"] / 4, area["y"] + 40)
    page.mouse.down()
    page.mouse.move(area["x"] + area["width"] / 2, area["y"] + 40, steps=5)
    page.mouse.up()
    page.wait_for_function("document.querySelector('.plot').layout.xaxis.range[0] > 0")
    layout = page.evaluate("document.querySelector('.plot').layout")
    ranges = [axis["range"] for key, axis in layout.items() if key.startswith("xaxis")]
    assert len(ranges) >= 5 and all(one == pytest.approx([0.1, 0.2], abs=0.005) for one in ranges)


def test_a_folder_gives_an_index_and_one_copy_of_the_library(view, command, tmp_path):
    cases = [CASES / f"transformer-{name}" for name in ("inrush", "terminal-fault")]
    command(
        "relaysim",
        "replay",
        cases[0] / "settings.toml",
        *cases,
        "absent.cfg",
        "--report",
        "all.html",
        status=1,
    )
    page = view(tmp_path / "all.html", plots=0)
    assert page.inner_text("h1") == "1 of 3 records trip; 1 could not be used."
    assert [path.name for path in tmp_path.rglob("*.*") if path.stat().st_size > 2e6] == ["plotly.min.js"]
    page = view(tmp_path / page.get_attribute("a", "href"), plots=4)
    assert "held by 2nd harmonic" in page.inner_text("h1")


def test_commissioning_campaign_and_curves_pages(view, command, tmp_path):
    (tmp_path / "t.toml").write_text(template_text("transformer"))
    (tmp_path / "f.toml").write_text(template_text("feeder"))
    command("testbench", "plan", "t.toml", "-o", "plan.toml")
    command("testbench", "run", "plan.toml", "--tag", "87T", "--tag", "51", "--report", "tests.html")
    page = view(tmp_path / "tests.html", plots=2)
    assert page.inner_text("h1").startswith("PARTIAL commissioning") and len(page.pdf()) > 10_000
    command("testbench", "campaign", "t.toml", "-n", 40, "--report", "campaign.html")
    view(tmp_path / "campaign.html", plots=3)
    command("relaysim", "curves", "t.toml", "f.toml")
    page = view(tmp_path / "curves.html", plots=1)
    pickup = page.evaluate("document.querySelector('.plot')._fullData[0].x[0]")
    assert pickup == pytest.approx(1.5 * 109.35 * 132 / 11, rel=1e-3)


def test_a_million_samples_stay_under_15_mb_and_keep_their_peak(tmp_path):
    record = make_record(NAMES, (250, balanced("I", 100) | HEALTHY))
    record.analog[0].raw[777_777] = 9999
    result = relaysim.replay(relaysim.Settings.parse(template_text("feeder")), record)
    result.report(tmp_path / "long.html")
    assert (tmp_path / "long.html").stat().st_size < 15e6
    assert max(trace.y.max() for trace in result.figures()["Timeline"].data if trace.name == "IA") == 9999


def test_traces_are_arrays_and_results_show_in_a_notebook():
    result = relaysim.replay(make_settings(**{"<s>": OC}), make_record(NAMES, *FAULT))
    assert result.traces.stages["<s>"]["Current"].values[-1] == pytest.approx([100, 2000, 100], rel=1e-3)
    assert abs(result.traces.phasors["VA"][-1]) == pytest.approx(6351, rel=1e-3)
    assert "by &lt;s&gt;" in result._repr_html_()


@pytest.mark.parametrize(
    ("rises_at", "recorded", "agree"), [(880, 0.22, True), (1400, 0.35, False), (9999, None, False)]
)
def test_emulated_against_recorded(command, tmp_path, rises_at, recorded, agree):
    bit = relaysim.DigitalChannel("I> trip", np.arange(1600) >= rises_at)
    relaysim.write_record(make_record(NAMES, *FAULT, digital=[bit]), tmp_path / "r.cfg")
    (tmp_path / "f.toml").write_text(template_text("feeder"))
    run = (
        "relaysim",
        "replay",
        "f.toml",
        "r.cfg",
        "--set",
        "instant.pickup=1 kA",
        "--set",
        "instant.delay=100 ms",
    )
    (found,) = json.loads(command(*run, "--pair", "instant=I> trip", "--json").stdout)["comparisons"]
    assert (found["emulated"], found["recorded"], found["agree"]) == (
        pytest.approx(0.21, abs=0.01),
        recorded,
        agree,
    )
