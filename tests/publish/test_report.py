import base64
import re
import shutil
from html import unescape

import numpy as np
import pandas as pd
import pytest

from calib.publish import report


def words(html):
    return " ".join(unescape(re.sub("<[^>]*>", " ", html.partition("<body>")[2])).split())


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    chromium = shutil.which("chromium") or shutil.which("google-chrome")
    if not chromium:
        pytest.skip("Chromium is not installed")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.mark.parametrize("run", ["sample_run", "hostile_run"])
def test_it_opens_offline_with_no_error_and_fits_a_phone(browser, request, run, tmp_path):
    alone = shutil.copy(request.getfixturevalue(run).folder / "report.html", tmp_path / "r.html")
    page, requests, complaints = browser.new_page(offline=True), [], []
    page.on("request", lambda sent: requests.append(sent.url))
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: complaints.append(what))
    page.goto(alone.as_uri())

    assert [url for url in requests if not url.startswith("data:")] == [alone.as_uri()]
    assert complaints == []
    assert page.locator("script").count() == 0
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert page.evaluate("[...document.links].every(link => document.querySelector(link.hash))")
    for media, width in (("screen", 1200), ("screen", 360), ("print", 688)):  # 688: A4's text
        page.emulate_media(media=media)
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.close()


def test_findings_come_first_and_method_last(sample_run):
    assert re.findall('<h2 id="(.*?)"', sample_run.html) == [
        *("findings", "attention", "changes", "cohorts", "tests", "rejected", "method")
    ]
    top = words(sample_run.html.partition('<h2 id="changes"')[0])
    assert "fed from both ends" in top
    for cohort in sample_run.calibration.cohorts.values():
        assert cohort.name in top
        if cohort.curve.basis == "fitted":
            headline = re.search(rf" {cohort.name} C = (\d+)", top)[1]
            assert f"has a C of {headline}." in cohort.findings[0]


def test_the_pipe_that_fell_since_the_last_run_needs_attention(sample_run, sample):
    truth = pd.read_csv(sample / "truth-tests.csv")
    fallen = truth.loc[truth["planted"].str.contains("valve"), "pipe_id"].item()
    attention, changes = re.split('<h2 id="', sample_run.html)[2:4]
    assert f"rougher than in earlier tests: {fallen}" in attention
    assert f"<td>{fallen}</td>" in changes


def test_a_us_run_is_in_us_units(sample_run):
    labels = [
        axis.get_label_text()
        for figure in sample_run.figures.values()
        for axis in (figure.axes[0].xaxis, figure.axes[0].yaxis)
    ]
    shown = " ".join([words(sample_run.html), *labels])
    assert "3.28 ft/s" in shown
    assert re.findall(r"\bmm\b|\bm/s|L/s|\(m\)", shown) == []


def test_the_design_table_shows_what_the_csv_holds(sample_run):
    design = pd.read_csv(sample_run.folder / "design.csv")
    rows = design.query("cohort == 'cast_iron' and diameter_in == 8")
    expected = " ".join(f"{row.c_design:.0f} {row.c:.0f}" for row in rows.itertuples())
    assert f" 8 {expected} 10 " in words(sample_run.html)


def test_every_saved_plot_is_in_the_report(sample_run):
    embedded = {base64.b64decode(data) for data in re.findall('base64,(.*?)"', sample_run.html)}
    assert embedded == {path.read_bytes() for path in (sample_run.folder / "plots").iterdir()}


def test_ids_stay_text(hostile_run):
    for name in hostile_run.ids[:-1]:
        assert name in words(hostile_run.html)
    assert "<script" not in hostile_run.html
    assert "<img src=x" not in hostile_run.html


def test_a_single_test_leads_with_its_result_and_says_what_was_assumed(
    publish, calibrate, one_test
):
    text = words(publish(calibrate(one_test.drop(columns="temperature_c"))).html)
    assert re.search(r"P1: C = 100 \(9\d to 10\d\), e = 1.1\d mm, n = 0.0123 at 1.59 m/s", text)
    assert "15 °C" in text
    assert "no earlier run" in text
    assert "Rejected rows" not in text
    assert not re.search(r"\b(nan|NaT|None)\b", text)


def test_a_large_run_shows_the_worst_and_says_what_it_left_out(publish, calibrate, monkeypatch):
    monkeypatch.setattr(report, "_COHORTS_WITH_EVERY_PLOT", 1)
    monkeypatch.setattr(report, "_COHORTS_WITH_A_SECTION", 2)
    rng = np.random.default_rng(0)
    tests = pd.DataFrame({"c_measured": rng.uniform(112, 128, 1200), "diameter_mm": 200})
    tests = tests.assign(pipe_id=tests.index.astype(str), material=["PVC", "DI", "AC"] * 400)
    tests.loc[1199, ["pipe_id", "c_measured"]] = "shut-valve", 40
    run = publish(calibrate(tests))
    text = words(run.html)
    assert "Flags shut-valve 40 " in text
    assert "1,080 more rows not shown here: see tests.csv" in text
    assert "250 of the 400 tests are drawn" in text
    assert "The 2 largest of the 3 fitted cohorts have a section" in text
    assert run.figures["asbestos cement: C against diameter"].axes[0].lines[1].get_ydata() == [40]
