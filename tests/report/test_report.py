import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cgad
from cgad.report.thinning import bucket_max, extreme_rows
from tests.plants import faulty, plant, timed

pytestmark = pytest.mark.xdist_group("browser")

ODD_NAME = "</script><b>fan</b> &amp;"


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def show(browser, tmp_path):
    """Open a result's report offline, far from UTC, and fail on any error or request."""
    context = browser.new_context(offline=True, timezone_id="Asia/Tokyo")
    page, problems = context.new_page(), []
    page.set_default_timeout(120_000)
    page.on("pageerror", lambda error: problems.append(error))
    page.on("console", lambda line: line.type == "error" and problems.append(line.text))
    page.on("request", lambda asked: asked.url.startswith("http") and problems.append(asked.url))

    def open_report(result):
        page.goto(result.report(tmp_path / "report.html").as_uri())
        page.wait_for_selector("body[data-ready]")
        return page

    yield open_report
    context.close()
    assert problems == []


def test_clicking_an_event_shows_its_signals_and_names_stay_text(show):
    new = faulty()
    new.loc[40:50, "fan"] += 6 * new["fan"].std()
    normal, new = (timed(f).rename(columns={"fan": ODD_NAME}) for f in (plant(800, 0), new))
    page = show(cgad.Detector("fast").fit(normal).score(new.assign(**{"<i>spare</i>": 1.0})))
    assert page.locator("#graph .cause text").text_content() == "flow"
    page.locator("#events button", has_text=f"cause is {ODD_NAME}").first.click()
    assert page.locator("#graph .cause title").text_content() == ODD_NAME
    assert page.locator("#panels .annotation-text").first.text_content() == ODD_NAME
    assert ODD_NAME in page.locator("#heat .ytick").all_text_contents()
    assert "<i>spare</i>" in page.locator("#warnings").text_content()
    assert (
        page.evaluate("document.getElementById('score').data[0].x[0]") == "2024-03-01T00:00:00.000"
    )
    page.locator("#zoom").click()
    first, last = page.evaluate("document.getElementById('heat').layout.xaxis.range")
    assert first <= "2024-03-01T00:40" < last < "2024-03-01T02:30"


def test_one_spike_in_a_long_file_is_drawn_and_can_be_zoomed_to(show, fast_model):
    new = pd.concat([plant(2000, 3)] * 250, ignore_index=True)
    new.loc[333_333, "fan"] += 1e4
    result = cgad.Detector.load(fast_model).score(new)
    page = show(result)
    plot = "document.getElementById('score').data[0]"
    drawn = page.evaluate(f"{plot}.y")
    assert len(drawn) < 2000
    assert max(drawn) == pytest.approx(result.score.max(), rel=1e-5)
    assert max(page.evaluate("document.getElementById('heat').data[0].z[0]")) > 200
    stops = [at for at, _ in page.evaluate("document.getElementById('heat').data[0].colorscale")]
    assert stops == sorted(set(stops)) and stops[-1] == 1
    page.evaluate(
        "void Plotly.relayout('score', {'xaxis.range[0]': 333300, 'xaxis.range[1]': 333400})"
    )
    page.locator("#score .xtick", has_text="333.34").wait_for()
    assert set(range(333_300, 333_400)) <= set(page.evaluate(f"{plot}.x"))


def test_incidents_are_merged_sorted_by_severity_and_plotted_against_their_band(show, fast_model):
    new = timed(plant(900, 1))
    for start in (100, 150, 200):
        new.iloc[start : start + 10, 4] += 250
    new.iloc[600:640, 1] += 8000
    page = show(cgad.Detector.load(fast_model).score(new))
    listed = page.locator("#events button")
    assert "in 3 events" in listed.first.text_content()
    page.select_option("#order", "severity")
    assert "cause is flow" in listed.first.text_content()
    lines = "document.getElementById('panels').data.slice(0, 4).map((line) => Math.max(...line.y))"
    low, high, expected, observed = page.evaluate(lines)
    assert low < expected < high < 100 < 8000 < observed
    listed.filter(has_text="in 3 events").click()
    assert page.locator("#detail-title").text_content() == "Incident 1"


def test_outages_dead_sensors_and_absorbed_offsets_do_not_look_healthy(show, fast_model):
    new = timed(plant(900, 1))
    new.iloc[100:200] = np.nan
    new.iloc[700:, 4] = np.nan
    new.iloc[::2, 3] = np.nan
    detector = cgad.Detector.load(fast_model)
    result = detector.score(new)
    result.absorbed.iloc[300:500, 0], result.alarm.iloc[300:500] = 1.5, False
    page = show(result)
    assert page.locator("#blind li").all_text_contents() == [
        "No data at all from 2024-03-01 01:40 to 03:19 (100 rows).",
        "No readings of fan from 2024-03-01 11:40 to the end (200 rows).",
        "Adapted to feed +1.5 from 2024-03-01 05:00 to 08:19 (200 rows).",
    ]
    shapes = page.evaluate("document.getElementById('score').layout.shapes")
    assert [shape["x0"][11:16] for shape in shapes if shape.get("name") == "outage"] == ["01:40"]
    marks = page.evaluate("document.getElementById('heat').data[1].z")
    assert {mark for row in marks for mark in row} == {None, 1, 2}


def test_a_quiet_row_has_a_report_too(show, fast_model):
    page = show(cgad.Detector.load(fast_model).score(plant(1, 4)))
    assert page.locator("h1").text_content() == "No events"


@given(st.integers(1, 5000), st.integers(1, 50), st.integers(0, 2**32 - 1))
def test_thinning_keeps_the_extremes(rows, buckets, seed):
    values = np.random.default_rng(seed).normal(size=rows)
    values[1::3] = np.nan
    kept = extreme_rows([values], buckets)
    assert len(kept) <= 2 * buckets + 2
    assert {np.nanargmax(values), np.nanargmin(values)} <= set(kept)
    assert np.nanmax(bucket_max(values, buckets)) == np.nanmax(values)


def test_a_streams_report_counts_rows_as_its_events_do(fast_model, tmp_path):
    stream = cgad.Detector.load(fast_model).stream()
    stream.update(plant(500, seed=5))
    result = stream.update(faulty())
    event = max(result.events, key=lambda event: event.peak)
    page = result.report(tmp_path / "report.html").read_text("utf-8")
    assert event.start >= 500 and f'"from": {event.start}.0' in page
