"""A small version of `make study`. The bounds allow for the smaller samples."""

import pytest

from benchmarks import study, worlds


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
    assert figures["width / ideal"] <= 1.45


def test_concrete_line_comes_back():
    line = study.concrete_line(12)
    assert ((line["mean"] - [139.3, 2.02]).abs() < 3 * line["error"]).all()


def test_a_pipe_tested_300_times_is_one_pipe():
    assert study.odd_pipe_shift(-18, seed=0) < 1.5


def test_a_logged_year_gives_true_daily_intervals():
    assert study.logger_coverage(365) >= 0.9


@pytest.mark.parametrize(
    ("world", "tested", "most_error"),
    [("PVC, 144", 3, 6), ("PVC, 114", 8, 11), ("ductile, linear", 5, 8.5), ("iron, linear", 5, 15)],
)
def test_a_few_tests_and_the_prior_predict_the_rest(world, tested, most_error):
    figures = worlds.figures(worlds.outcomes(worlds.WORLDS[world], tested, worlds.SHORT, 20))
    assert figures["RMSE"] <= most_error
    assert figures["coverage"] >= 0.9


def test_the_oldest_mains_are_covered_where_each_ages_at_its_own_rate():
    world = worlds.WORLDS["iron, own normal rate"]
    figures = worlds.figures(worlds.outcomes(world, 40, worlds.LONG, 12))
    assert figures["oldest covered"] >= 0.9
    assert figures["oldest under"] <= 0.07


def test_one_meters_bias_does_not_average_out_of_a_curve():
    world = worlds.WORLDS["ductile, linear"]
    assert worlds.figures(worlds.outcomes(world, 40, worlds.LONG, 12, "named"))["coverage"] >= 0.92


def test_without_the_handbook_a_curve_is_the_tests_own():
    world = worlds.WORLDS["PVC, 114"]
    pulled, free = (
        worlds.outcomes(world, 3, worlds.SHORT, 12, use_handbook=use)["c"].mean()
        for use in (True, False)
    )
    assert free == pytest.approx(114, abs=5)
    assert pulled > free + 3


def test_ten_advised_tests_teach_more_than_twenty_at_random():
    left = worlds.advice(towns=4)
    assert left["10 advised"] < left["20 at random"]
