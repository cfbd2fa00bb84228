import io
import itertools
import re

import numpy as np
import pandas as pd
import pytest
from fluids.friction import Colebrook
from matplotlib.transforms import Bbox
from PIL import Image

from calib.publish.plots import lettering, style


def line(figure, label):
    return next(line for line in figure.axes[0].lines if line.get_label().startswith(label))


def test_the_sample_has_every_kind_of_plot(sample_run):
    saved = {path.stem for path in (sample_run.folder / "plots").iterdir()}
    kinds = ["c-age", "c-diameter", "e-age", "n-age", "residuals", "normal"]
    assert saved >= {"moody", "predicted", "cohorts", *(f"cast_iron-{kind}" for kind in kinds)}
    tests = [figure for title, figure in sample_run.figures.items() if title.startswith("Test ")]
    assert any(drawn.get_label() == "Outlier" for each in tests for drawn in each.axes[0].lines)


@pytest.mark.parametrize("run", ["sample_run", "hostile_run", "town_run"])
def test_axes_have_units_and_no_text_overlaps_or_is_cut_off(request, run):
    for title, figure in request.getfixturevalue(run).figures.items():
        axes = figure.axes[0]
        for label in filter(None, (axes.get_xlabel(), axes.get_ylabel())):
            assert re.search(r"\(.+\)$", label), title
        boxes = [Bbox.from_extents(label.box) for label in figure.labels]
        corners = np.concatenate([box.corners() for box in boxes])
        assert all(figure.bbox.contains(*corner) for corner in corners), title
        pairs = itertools.combinations(zip(boxes, figure.labels, strict=True), 2)
        assert [(x, y) for (a, x), (b, y) in pairs if a.fully_overlaps(b)] == [], title


def test_the_curve_is_dashed_beyond_the_ages_tested(sample_run):
    figure = sample_run.figures["cast iron: C against age"]
    tested = line(figure, "Test").get_xdata()
    ages, solid = line(figure, "Fit").get_data()
    assert ages[np.isfinite(solid)][[0, -1]] == pytest.approx([min(tested), max(tested)], abs=2)
    assert line(figure, "Extrapolated").get_linestyle() == "--"
    assert np.isfinite(line(figure, "Extrapolated").get_ydata()[[0, -1]]).all()


def test_concrete_is_set_against_the_published_line_and_steps(sample_run):
    figure = sample_run.figures["concrete: C against diameter"]
    assert np.interp(48, *line(figure, "139.3").get_data()) == pytest.approx(147.4, abs=0.05)
    assert line(figure, "ACPPA").get_xydata()[:2] == pytest.approx(np.array([[16, 140], [48, 140]]))


def test_moody_has_colebrooks_smooth_wall(sample_run):
    for reynolds, friction in line(sample_run.figures["Moody diagram"], "Smooth").get_xydata()[
        ::20
    ]:
        assert friction == pytest.approx(Colebrook(float(reynolds), 0))


@pytest.mark.parametrize("law", ["Hazen-Williams", "Darcy-Weisbach", "Manning"])
def test_each_law_passes_through_the_reading_with_its_minor_loss(fitted_test, law):
    reading = np.array([792.516, 22.645])  # 50 L/s and 6.90225 m
    assert line(fitted_test, "Reading").get_xydata()[0] == pytest.approx(reading, rel=1e-4)
    assert np.interp(reading[0], *line(fitted_test, law).get_data()) == pytest.approx(22.645, 2e-3)


@pytest.fixture(scope="module")
def fitted_test(publish, calibrate, one_test):
    tests = one_test.assign(test_id="7", minor_k=5, head_loss_m=6.90225)
    return publish(calibrate(tests, units="us")).figures["Test 7"]


def test_each_drop_is_set_against_the_model_before_and_after(town_run):
    for stage, error in (("before", 2), ("after", 0.5)):
        observed, simulated = line(
            town_run.figures[f"Drops {stage} calibration"], "Test"
        ).get_data()
        assert np.abs(np.array(simulated) - np.array(observed)) == pytest.approx([error] * 6)


def test_each_logger_has_a_panel_with_its_errors(town_run):
    figure = town_run.figures["Loggers against the model: pressure (m)"]
    texts = [text.get_text() for text in figure.axes[0].texts]
    assert {"<b>L0", "<b>L1", "2024-06-01", "2025-06-01"} <= set(texts)
    assert texts.count("error 2.00 → 0.50") == 2


def test_names_that_collide_as_files_each_get_their_own(hostile_run):
    names = [path.name for path in (hostile_run.folder / "plots").iterdir()]
    assert all(re.fullmatch(r"[a-z0-9_-]{1,60}\.png", name) for name in names)
    by_size = [name for name in names if name.endswith("c-diameter.png")]
    assert len(by_size) == len(hostile_run.calibration.cohorts) > 4


def test_a_character_that_no_font_has_shows_its_code_point(monkeypatch):
    monkeypatch.setattr(lettering, "_FALLBACK_FONTS", ())
    assert lettering.fitted("$x_1$ Ø150 主管", 10, room=800) == "$x_1$ Ø150 [U+4E3B][U+7BA1]"


def test_a_long_name_keeps_its_ends_and_fits():
    shown = lettering.fitted(f"North {'x' * 400} 17", 10, room=200)
    assert re.fullmatch("North x*…x* 17", shown)
    assert lettering.width_of(shown, 10) <= 200


def test_a_tick_stands_by_the_value_that_it_names(monkeypatch):
    lettered = []
    monkeypatch.setattr(style, "letter", lambda image, labels, **_: lettered.extend(labels))
    axes = style.new_axes("title", "x", "y")
    axes.plot([20], [700], "s", color="red")
    axes.set(xlim=(0, 50), ylim=(400, 800))
    image = np.array(Image.open(io.BytesIO(style.finish(axes, "a", "").png)).convert("RGB"))
    down, across = np.nonzero((image[..., 0] > 240) & (image[..., 1] < 20))
    places = {label.text: label for label in lettered}
    assert (places["20"].x, places["700"].y) == pytest.approx((across.mean(), down.mean()), abs=1.5)
    assert image[0, 0].tolist() == [255, 255, 255]


def test_thinning_keeps_the_rare_rows_that_matter():
    rows = pd.DataFrame({"wild": np.isin(np.arange(10_000), [13, 7777])})
    kept = style.thinned(rows, 100, keep=rows["wild"])
    assert len(kept) == 100
    assert {0, 13, 7777, 9999} <= set(kept.index)
