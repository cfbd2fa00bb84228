"""What a survey shows of its instruments. The errors are planted by benchmarks/instruments.py."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks import instruments as planted
from benchmarks.instruments import PSI_OF_HEAD, STATIC_AND_ONE, World
from benchmarks.planted import logger_days
from benchmarks.study import covers
from calib.estimate.instruments.found import Instruments
from calib.estimate.instruments.learn import learn
from calib.estimate.instruments.sample import MOST_TESTS, sample_of
from calib.estimate.run import estimate_tests
from calib.ingest.read import read_tables
from calib.settings import Settings
from calib.validate.run import validate


def survey(world, seed=1):
    """Return a sheet that carries its mains' facts, and their true `c`."""
    rng = np.random.default_rng(seed)
    pipes = planted.mains(rng, world.tests, world.unlined)
    return planted.field_sheet(rng, pipes, world).merge(pipes.drop(columns="truth"))


def checked(sheet):
    tables = read_tables(sheet.drop(columns="c", errors="ignore"), "tests", Settings())
    accepted = validate(tables, Settings())
    return accepted.tests, accepted.readings


def estimated(sheet, instruments=None):
    return estimate_tests(*checked(sheet), 1.0, instruments)


def learnt(sheet):
    return learn([sample_of(*checked(sheet))])


def psi(instruments):
    return [each.used / PSI_OF_HEAD for each in instruments.each.values()]


def coverage(sheet, estimates):
    return covers(estimates.tests, sheet.drop_duplicates("pipe_id")["c"]).mean()


@pytest.mark.parametrize(
    ("world", "error"),
    [
        (World((1.5,)), 1.5),
        (World((1.5,), STATIC_AND_ONE), 1.5),
        (World(shares=STATIC_AND_ONE, step=2), np.hypot(0.5, 2 / 12**0.5)),
        (World((0.05,)), 0.05),
        (World((0.05,), unlined=True), 0.05),
        (World((0.05,), flow_scatter=0.04, pitot=True), 0.05),
        (World((1.0,), blunders=0.03), 1.0),
        (World(shares=(0.5, 0.75, 1), subtracted=True), 0.5 * 2**0.5),
    ],
)
def test_the_error_is_found_and_the_intervals_hold(world, error):
    sheet = survey(replace(world, tests=300))
    estimates = estimated(sheet)
    assert psi(estimates.instruments) == [pytest.approx(error, rel=0.4)]
    if not world.unlined:
        assert 0.91 <= coverage(sheet, estimates) <= 0.985


def test_digital_gauges_give_the_width_that_stating_them_would():
    world = World((0.05,))
    sheet = survey(world)
    ours, told = (estimated(rows).tests["c_sd"] for rows in (sheet, planted.told(sheet, world)))
    assert (ours / told).between(0.8, 1.3).all()


def test_what_was_found_is_said_in_the_runs_units():
    instruments = learnt(survey(World((1.5,), tests=300)))
    assert "Your gauges scatter by about 1." in instruments.notes("us")[0]
    assert "3.4 kPa that calib assumes" in instruments.notes("si")[0]
    assert not instruments.warnings("us")


def test_blunders_are_found_and_do_not_pass_for_poor_gauges():
    sheet = survey(World(shares=(0, 0.4, 0.6, 0.8, 1), blunders=0.05, tests=100))
    estimates = estimated(sheet)
    flagged = estimates.readings["flags"].str.contains("outlier")
    assert psi(estimates.instruments) == [pytest.approx(0.5)]
    assert flagged[sheet["blunder"]].mean() > 0.7
    assert flagged[~sheet["blunder"]].sum() <= 1


def test_poor_gauges_do_not_pass_for_blunders():
    flags = estimated(survey(World((2.0,), tests=100))).readings["flags"]
    assert flags.str.contains("outlier").sum() <= 1


def test_each_gauge_id_has_its_own_error_and_a_new_one_is_like_the_rest():
    sheet = survey(World((1.5, 0.05), named=True, tests=100))
    assert psi(learnt(sheet)) == [pytest.approx(1.5, rel=0.3), pytest.approx(0.05, rel=0.4)]
    new = survey(World((1.5,), STATIC_AND_ONE, tests=1)).assign(pipe_id="new", gauge_id="G3")
    assert psi(learnt(pd.concat([sheet, new])))[2] > 1


def test_two_kinds_of_gauge_without_ids_are_allowed_the_coarser():
    instruments = learnt(survey(World((1.5, 0.05, 0.05), tests=90)))
    assert psi(instruments) == [pytest.approx(1.5, rel=0.3)]
    assert "gauge_id" in instruments.notes("us")[0]


@pytest.mark.parametrize(("true", "stated"), [(0.55, 0.5), (0.05, 1.0)])
def test_a_stated_error_is_believed(true, stated):
    instruments = learnt(survey(World((true,), stated=stated)))
    assert psi(instruments) == [pytest.approx(stated)]
    assert not instruments.notes("us") + instruments.warnings("us")


def test_a_stated_error_that_the_readings_contradict_gives_way_with_a_warning():
    instruments = learnt(survey(World((1.5,), stated=0.2)))
    assert psi(instruments) == [pytest.approx(1.5, rel=0.25)]
    assert "0.2 psi stated" in instruments.warnings("us")[0]


@pytest.mark.parametrize(
    ("unit", "step", "said"), [("psi", 5, "5 psi"), ("kpa", 25, "25 kPa"), ("bar", 0.2, "20 kPa")]
)
def test_rounding_is_a_floor_in_any_unit(unit, step, said):
    instruments = learnt(survey(World((0.05,), STATIC_AND_ONE, 8, unit, step, stated=0.05)))
    assert psi(instruments)[0] >= 0.99 * step * planted.PASCALS[unit] / 6894.757 / 12**0.5
    assert f"nearest {said}" in instruments.warnings("us")[0]


@pytest.mark.parametrize("gauge", [0.0, 0.5, 3.0])
def test_a_lone_test_keeps_the_assumed_error(gauge):
    sheet = survey(World((gauge,), tests=1))
    pd.testing.assert_frame_equal(estimated(sheet).tests, estimated(sheet, Instruments()).tests)


def test_with_few_tests_the_doubt_reaches_the_intervals():
    (each,) = learnt(survey(World((1.5,), tests=3))).each.values()
    assert each.used > 1.05 * each.likeliest
    (each,) = learnt(survey(World(shares=STATIC_AND_ONE, tests=2, unlined=True))).each.values()
    assert each.used > each.assumed


def test_readings_copied_down_a_sheet_do_not_make_the_gauges_perfect():
    sheet = survey(World((1.5,), STATIC_AND_ONE))
    assert psi(learnt(sheet.loc[sheet.index.repeat(3)]))[0] > 1


def test_a_wrong_unit_does_not_pass_for_poor_gauges():
    sheet = survey(World(shares=STATIC_AND_ONE))
    tests = estimated(sheet.assign(flow_m3s=3.6 * sheet["flow_m3s"])).tests
    assert tests["implausible_c"].mean() > 0.5


def test_a_loggers_lingering_errors_are_not_judged_by_their_scatter():
    assert not learnt(logger_days(np.random.default_rng(1), 5)).each


def test_batches_learn_what_the_whole_does_from_a_bounded_sample():
    tests, readings = checked(survey(World((1.5, 0.3), named=True, tests=1500)))

    def batch(part):
        own = readings[readings["test"] % 3 == part]
        return sample_of(tests[part::3].reset_index(drop=True), own.assign(test=own["test"] // 3))

    samples = [batch(part) for part in (2, 0, 1)]
    assert [len(sample.tests) for sample in samples] == [2 * MOST_TESTS] * 3
    assert learn(samples) == learn([sample_of(tests, readings)])


def test_a_gauge_id_for_every_test_is_judged_as_one():
    sheet = survey(World((1.5,), tests=250))
    sheet = sheet.assign(gauge_id=sheet["pipe_id"])
    estimates = estimated(sheet)
    assert coverage(sheet, estimates) >= 0.91
    assert "too many" in estimates.instruments.notes("us")[-1]
