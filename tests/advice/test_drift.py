import math

import numpy as np
import pandas as pd
import pytest
from fluids.friction import Clamond
from pytest import approx

from benchmarks.drift import trial
from calib.advice.drift import compare
from calib.store.format1 import FormulaCurve

OLD, NEW = "2020-06-01", "2025-06-01"


def results(pipe_id, date, c, error=0.03, **columns):
    """Return rows of a `tests` table."""
    usual = {"test_id": "1", "cohort": "cast_iron", "diameter_mm": 200.0, "age_yr": np.nan}
    usual |= {"velocity_m_s": 1.0, "reynolds": np.nan, "flags": ""}
    own = {"pipe_id": np.atleast_1d(pipe_id), "date": pd.Timestamp(date), "c": c, "c_sd": error * c}
    return pd.DataFrame(usual | own | columns)


def changes(old, *added):
    return compare(old, pd.concat([old, *added]), {}, {})


def only_row(old, *added):
    (row,) = changes(old, *added).pipes.itertuples()
    return row


def test_a_first_run_has_only_a_header():
    found = compare(None, results("a", OLD, 100), None, {})
    assert found.pipes.empty
    assert list(found.pipes)[:4] == ["pipe_id", "c_before", "c_after", "significant"]
    assert found.sentences() == ["There is no earlier run to compare with."]


def test_only_pipes_with_a_new_test_are_listed_and_the_fallen_one_is_named():
    old = results(["fallen", "steady", "untouched"], OLD, 120)
    found = changes(old, results(["first", "steady", "fallen"], NEW, np.array([110, 118, 84])))
    assert found.pipes["pipe_id"].tolist() == ["fallen", "steady", "first"]
    assert found.pipes["significant"].tolist() == [True, False, False]
    assert found.pipes["c_before"].tolist() == approx([120, 120, np.nan], nan_ok=True)
    assert found.pipes["note"].tolist() == ["", "", "first test"]
    assert found.sentences()[0].startswith("Pipe fallen went from C = 120 to 84, 30% below")
    assert changes(old).pipes.empty


def test_a_run_on_the_new_file_alone_takes_its_history_from_the_old_run():
    found = compare(results("a", OLD, 120), results("a", NEW, 84), {}, {})
    assert found.pipes[["c_before", "significant"]].to_numpy().tolist() == [[approx(120), True]]


def test_a_withdrawn_test_leaves_the_history():
    kept, withdrawn = results("a", OLD, 120), results("a", "2021-06-01", 60)
    found = compare(pd.concat([kept, withdrawn]), pd.concat([kept, results("a", NEW, 120)]), {}, {})
    assert found.pipes["c_before"].tolist() == approx([120])


def test_an_undated_test_that_has_just_arrived_is_the_newest():
    row = only_row(results("a", None, 120), results("a", None, 84))
    assert (row.c_before, row.c_after, row.significant) == (approx(120), 84, True)


@pytest.mark.parametrize("edit", [{"c": 90}, {"c": 120, "test_id": "renamed"}])
def test_an_old_test_that_was_edited_is_not_new(edit):
    assert compare(results("a", OLD, 120), results("a", OLD, **edit), {}, {}).pipes.empty


def test_a_new_test_that_took_an_old_tests_id_is_still_the_new_one():
    new = pd.concat([results("a", None, 84), results("a", None, 120, test_id="1_2")])
    assert compare(results("a", None, 120), new, {}, {}).pipes["c_after"].tolist() == [84]


def test_two_new_low_tests_do_not_hide_each_other():
    assert only_row(
        results("a", OLD, 120), results("a", "2025-05-30", 84), results("a", NEW, 85)
    ).significant


def test_a_precise_earlier_test_outweighs_a_vague_one():
    old = pd.concat([results("a", OLD, 120), results("a", "2021-06-01", 150, error=0.4)])
    assert only_row(old, results("a", NEW, 118)).c_before == approx(120, abs=1)


def test_a_history_that_contradicts_itself_convicts_nothing():
    old = pd.concat([results("a", OLD, 120), results("a", "2021-06-01", 84)])
    assert not only_row(old, results("a", NEW, 120)).significant


@pytest.mark.parametrize("spoilt", [{"c": np.nan}, {"c": 240, "flags": "not_isolated"}])
def test_a_new_test_without_a_usable_result_is_listed_but_not_judged(spoilt):
    row = only_row(results("a", OLD, 120), results("a", NEW, **spoilt))
    assert (row.note, row.significant, math.isnan(row.c_after)) == ("no usable result", False, True)


def test_a_valve_so_nearly_shut_that_c_is_implausible_is_named():
    assert only_row(
        results("a", OLD, 120), results("a", NEW, 12, flags="implausible_c")
    ).significant


@pytest.mark.parametrize(("e", "viscosity"), [(0.004, 1.14e-6), (1e-6, 0.8e-6)])
def test_the_same_wall_at_another_velocity_and_temperature_is_no_change(e, viscosity):
    def tested(date, velocity, nu):
        reynolds, flow = velocity * 0.2 / nu, velocity * math.pi * 0.01
        slope = Clamond(reynolds, e / 0.2) * velocity**2 / (2 * 9.80665 * 0.2)
        c = flow * (10.66683 / slope / 0.2**4.871) ** (1 / 1.852)
        return results("a", date, c, error=0.01, velocity_m_s=velocity, reynolds=reynolds)

    row = only_row(tested(OLD, 0.5, 1.4e-6), tested(NEW, 2.5, viscosity))
    assert abs(row.c_after / row.c_before - 1) > 0.08
    assert (row.change_pct, row.significant) == (approx(0, abs=0.01), False)


def test_the_same_loss_on_another_stated_bore_is_no_change():
    measured = results("a", NEW, 100 / 0.9**2.63, diameter_mm=180.0, velocity_m_s=1 / 0.81)
    row = only_row(results("a", OLD, 100), measured)
    assert (row.change_pct, row.significant) == (approx(0, abs=0.01), False)


def test_relining_is_told_as_such_and_starts_a_new_history():
    rough = results("a", OLD, 70, age_yr=80.0)
    lined = results("a", "2023-06-01", 130, cohort="cast_iron_lined", age_yr=0.5)
    assert "relined" in changes(rough, lined).sentences()[0]
    again = results("a", NEW, 128, cohort="cast_iron_lined", age_yr=2.5)
    row = only_row(pd.concat([rough, lined]), again)
    assert (row.c_before, row.tests_before, row.note) == (approx(130), 1, "")


def curve(intercept, per_year, sd=1.0):
    shape = {"diameter_range": (0.1, 0.3), "age_range": (0.0, 90.0), "spread": 3.0}
    covariance = ((sd**2, 0), (0, 0))
    line = FormulaCurve(
        "cast_iron", 1.0, 0.9, "age_linear", 20, (intercept, per_year), covariance, **shape
    )
    return {"cast_iron": line}


def test_ageing_as_the_cohort_ages_is_no_change():
    old = results("a", "2005-06-01", 120, error=0.01, age_yr=10.0)
    both = pd.concat([old, results("a", NEW, 100, error=0.01, age_yr=30.0)])
    assert compare(old, both, {}, {}).pipes["significant"].item()
    allowed = compare(old, both, curve(130, -1), curve(130, -1)).pipes
    assert (allowed["c_expected"].item(), allowed["significant"].item()) == (approx(100), False)


@pytest.mark.parametrize(("intercept", "significant"), [(128, False), (125, True)])
def test_a_cohort_moves_when_its_curve_does_by_more_than_its_uncertainty(intercept, significant):
    tests = results("a", OLD, 110, age_yr=20.0)
    found = compare(tests, tests, curve(130, -1), curve(intercept, -1))
    (row,) = found.cohorts.itertuples()
    assert (row.c_before, row.c_after, row.significant) == (110, intercept - 20, significant)
    assert ("moved from C = 110 to 105" in found.sentences()[-1]) == significant


@pytest.mark.parametrize(
    ("crew", "least_found"),
    [("meter, static and four flows", 19), ("pitot, static and one flow", 15)],
)
def test_one_fallen_main_among_200_is_found_with_few_false_alarms(crew, least_found):
    outcome = trial(crew, utilities=20)
    assert outcome["found"].sum() >= least_found
    assert (outcome["false_alarms"] <= 2).sum() >= 19
