"""A small version of benchmarks/study.py. The bounds allow for the smaller samples."""

import pytest

from benchmarks import study


@pytest.mark.parametrize("law", study.BOUNDS)
@pytest.mark.parametrize("design", study.DESIGNS)
def test_intervals_hold_the_truth(law, design):
    assert 0.93 <= study.coverage(law, 1000, **study.DESIGNS[design]) <= 0.975


def test_intervals_hold_the_truth_despite_blunders():
    assert study.coverage("c", 1000, blunders=0.03) >= 0.92


@pytest.mark.parametrize(("blunders", "limit"), [(0, 1.10), (0.03, 1.15)])
def test_error_is_near_the_best_possible(blunders, limit):
    errors = study.median_errors(1000, blunders)
    assert errors["calib"] <= limit * errors["best"] < errors["spreadsheet"]


@pytest.mark.parametrize("trend", study.TRENDS)
def test_forty_pipes_predict_the_rest(trend):
    figures = study.prediction(trend, surveys=8)
    assert figures["calib's ratio"] <= 1.2
    assert figures["coverage"] >= 0.9
    assert figures["width / ideal"] <= 1.25


def test_concrete_line_comes_back():
    line = study.concrete_line(12)
    assert ((line["mean"] - [139.3, 2.02]).abs() < 3 * line["error"]).all()


def test_a_pipe_tested_300_times_is_one_pipe():
    assert study.odd_pipe_shift(-18, seed=0) < 1.5


def test_a_logged_year_gives_true_daily_intervals():
    assert study.logger_coverage(365) >= 0.9
