import base64
import re
import shutil
from dataclasses import replace
from html import unescape

import numpy as np
import pandas as pd
import pytest

from calib.epanet.inp import read_model
from calib.publish import model_tables, report
from calib.publish.summary import summarise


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


@pytest.mark.parametrize("run", ["sample_run", "hostile_run", "town_run"])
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


def section(run, name):
    return words("<body><h2" + run.html.partition(f'<h2 id="{name}"')[2].partition("<h2")[0])


def test_findings_come_first_and_method_last(sample_run):
    headings = re.findall('<h2 id="(.*?)"', sample_run.html.partition('<h2 id="findings"')[2])
    assert [name for name in headings if name != "next"] == [
        *("to-do", "attention", "changes", "ageing", "cohorts", "tests", "rejected", "method")
    ]
    assert "fed from both ends" in section(sample_run, "attention")
    cast_iron = sample_run.calibration.cohorts["cast_iron"]
    c = re.search(r"is cast iron: a typical main has C = (\d+)", section(sample_run, "findings"))
    assert f"has a C of {c[1]}." in cast_iron.findings[0]


def test_cohorts_are_named_as_people_say_them(sample_run):
    titles = " ".join(sample_run.figures)
    assert "cast iron, lined: C against age" in titles
    assert "Design C for cast iron, lined" in words(sample_run.html)
    assert not re.search("cast_iron|ductile_iron|pvc", words(sample_run.html) + titles)


def test_the_pipe_that_fell_since_the_last_run_is_to_be_checked(sample_run, sample):
    truth = pd.read_csv(sample / "truth-tests.csv")
    fallen = truth.loc[truth["planted"].str.contains("valve"), "pipe_id"].item()
    assert f"rougher than in earlier tests: {fallen}" in section(sample_run, "to-do")
    assert f" {fallen} " in section(sample_run, "changes")


def test_a_run_through_a_model_needs_no_isolated_test(town_run):
    assert re.findall('<h2 id="(.*?)"', town_run.html) == [
        *("warnings", "findings", "to-do", "attention", "changes", "ageing", "network", "next"),
        *("cohorts", "method"),
    ]
    text = words(town_run.html)
    assert "From 6 hydrant tests, 2 loggers, 1 June 2024 to 1 June 2025" in text
    assert "The gauges <i>disagree</i>." in text
    assert "<b>L1" in text
    assert not re.search(r"\b(nan|NaT|None)\b", text)
    assert "cast iron: C against age" in town_run.figures


def test_only_the_model_as_found_has_the_suspected_valves(town_run, town):
    (suspect,) = town.network.added_k
    calibrated, as_found = (
        read_model(town_run.folder / name).pipes[suspect]
        for name in ("calibrated.inp", "as-found.inp")
    )
    assert (calibrated.minor_k, as_found.minor_k) == (0, 900)


def test_the_models_errors_are_given_before_after_and_held_out(town_run, town):
    said = section(town_run, "network")
    assert "62% of the network's length" in said
    assert "Drops in hydrant tests 6 2.00 0.50 1.00 Loggers' pressures 96 2.00 0.50 1.00" in said
    in_psi = model_tables.errors_table(replace(town, units="us")).cells
    assert in_psi["Held out (psi)"].tolist() == ["1.42", "1.42"]  # a metre of water


def test_a_new_suspect_comes_first_and_one_that_reopened_needs_no_visit(town_run, town):
    old, new, reopened = town.restrictions["link_id"]
    to_do = section(town_run, "to-do")
    assert re.match(f"What to do NEW: .*{new}.*{old}", to_do)
    assert reopened not in to_do
    assert re.search(f"{new} NEW .* {old} .* {reopened} open again", section(town_run, "network"))


def test_calib_network_gets_its_groups_and_no_word_of_files_that_it_lacks(town, tmp_path):
    groups = pd.DataFrame({"group": ["old_town", "new_town"], "informed": [True, False]})
    groups = groups.assign(pipes=30, length_m=6000, before=130, value=81, low=77, high=86)
    grouped = replace(town, network=replace(town.network, groups=groups))
    report.write_report(grouped, None, tmp_path)
    text = words((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "old_town 30 6,000 130 81 77 to 86 yes" in text
    assert "old_town: C 130 -> 81 (77 to 86)" in summarise(grouped)
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]
    assert not re.search("xlsx|design.csv|next_tests|manifest", text + summarise(grouped))


def test_the_method_says_whether_the_handbook_pulled(sample_run, publish, calibrate, one_test):
    assert "is the prior on each curve" in section(sample_run, "method")
    assert "pulls no curve" in section(publish(calibrate(one_test, use_handbook=False)), "method")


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
