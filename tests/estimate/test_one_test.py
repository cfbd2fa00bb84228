"""What the fit of one test does with awkward readings. The pipe has a C of 100."""

import numpy as np
import pandas as pd
import pytest

import calib
from benchmarks import planted

FLOWS = (0, 20, 35, 50, 60)


def sheet(flows=FLOWS, offset=0.0, errors=0.0, law="c", value=100, **columns):
    velocity = np.array(flows) / 1000 / planted.area(0.2)
    loss = 500 * planted.LAWS[law](value, velocity, 0.2) + offset + np.array(errors)
    return pd.DataFrame(
        {"pipe_id": "A", "diameter_mm": 200, "length_m": 500, "flow_lps": flows}
        | {"pressure_up_m": 60 + loss, "pressure_down_m": 60.0, **columns}
    )


def fitted(*sheets):
    return calib.calibrate(pd.concat(sheets)).tests.iloc[0]


def width(test):
    return (test["c_high"] - test["c_low"]) / test["c"]


@pytest.mark.parametrize("flows", [FLOWS, (20, 40, 60), (0, 50), (-50, -30, 0, 40)])
def test_offset_is_found(flows):
    test = fitted(sheet(flows, offset=-7))
    assert test["c"] == pytest.approx(100, rel=1e-4)
    if len(flows) > 2:
        assert test["offset_m"] == pytest.approx(-7, abs=0.01)


@pytest.mark.parametrize(
    ("law", "value", "name", "exponent"),
    [
        ("c", 100, "hazen_williams", 1.852),
        ("n", 0.013, "manning", 2),
        ("e_mm", 0.01, "darcy", 1.82),
    ],
)
def test_each_law_is_fitted_in_its_own_form(law, value, name, exponent):
    test = fitted(sheet(law=law, value=value))
    assert test[law] == pytest.approx(value, rel=5e-3)
    assert test["best_law"] == name
    assert test["exponent"] == pytest.approx(exponent, abs=0.03)


def test_meter_bias_does_not_average_out():
    assert width(fitted(sheet(FLOWS * 200))) == pytest.approx(2 * 1.96 * 0.03, rel=0.05)


@pytest.mark.parametrize("row", range(5))
def test_any_one_reading_may_be_the_blunder(row):
    result = calib.calibrate(sheet(errors=7.0 * (np.arange(5) == row)))
    assert result.readings["flags"].str.contains("outlier").tolist() == [i == row for i in range(5)]
    assert result.tests["c"][0] == pytest.approx(100, rel=1e-4)


def test_two_blunders_do_not_hide_each_other():
    errors = np.isin(np.arange(10), [2, 8]) * 7.0
    readings = calib.calibrate(sheet(FLOWS * 2, errors=errors)).readings
    assert np.flatnonzero(~readings["used"]).tolist() == [2, 8]


def test_three_readings_cannot_name_a_blunder_so_the_interval_widens():
    test = fitted(sheet((0, 40, 60), errors=(0, 0, 7)))
    assert "outlier" not in test["flags"]
    assert "excess_scatter" in test["flags"]
    assert test["c_low"] < 100
    assert not test["c_high"] < 100


def test_a_wrong_survey_gives_way_to_the_readings():
    test = fitted(sheet(offset=12, elevation_up_m=100, elevation_down_m=100))
    assert "offset_disagrees" in test["flags"]
    assert test["c"] == pytest.approx(100, rel=1e-4)


def test_static_pair_copied_down_a_test_counts_once():
    statics = {"static_up_m": 60.0, "static_down_m": 60.0}
    assert width(fitted(sheet(FLOWS[1:], **statics))) == pytest.approx(width(fitted(sheet())))


def test_background_flow_is_in_the_static_reading_too():
    rows = sheet((15, 55)).assign(flow_lps=[0, 40], background_flow_lps=15)
    assert fitted(rows)["c"] == pytest.approx(100, rel=1e-4)


def test_a_differential_gauge_a_hair_off_zero_does_not_spoil_the_test():
    rows = {"pipe_id": "A", "diameter_mm": 200, "length_m": 300, "flow_lps": [0, 50]}
    assert fitted(pd.DataFrame(rows | {"head_loss_m": [0.02, 6.26]}))["grade"] == "good"
    assert "excess_scatter" in fitted(pd.DataFrame(rows | {"head_loss_m": [2, 8.26]}))["flags"]


def test_loss_within_the_noise_leaves_c_unbounded_above():
    test = fitted(sheet((0, 6), errors=(0, -0.5)))
    assert np.isnan(test["c_high"])
    assert test["c_low"] < 100
    assert "low_head_loss" in test["flags"]
    assert test["grade"] == "poor"


def test_swapped_gauges_give_a_message_and_no_coefficient():
    swapped = sheet().rename(
        columns={"pressure_up_m": "pressure_down_m", "pressure_down_m": "pressure_up_m"}
    )
    test = fitted(swapped, sheet(pipe_id="B"))
    assert test[["c", "c_low", "e_mm", "n"]].isna().all()
    assert "swapped" in test["message"]
    with pytest.raises(calib.DataError, match="swapped"):
        calib.calibrate(swapped)


@pytest.mark.parametrize(("meter", "grade"), [(2, "good"), (5, "fair"), (9, "poor")])
def test_grade(meter, grade):
    assert fitted(sheet(flow_sd_pct=meter))["grade"] == grade


def test_wrong_unit_is_named():
    with pytest.raises(calib.DataError, match="L/s under a header that says gpm"):
        calib.calibrate(sheet().rename(columns={"flow_lps": "flow_gpm"}))


def test_surges_in_a_logged_series_are_not_used():
    rows = planted.logger_days(np.random.default_rng(1), 5)
    result = calib.calibrate(rows)
    unsteady = result.readings["flags"].str.contains("unsteady")
    assert len(result.tests) == 5
    assert unsteady[rows["surge"]].all()
    assert unsteady.sum() <= 3 * rows["surge"].sum()
    assert not result.readings["used"][unsteady].any()


def test_a_crews_timed_steps_are_not_unsteady():
    times = pd.date_range("2024-05-01 10:00", periods=5, freq="2min")
    assert calib.calibrate(sheet(timestamp=times)).readings["used"].all()


def test_result_with_stated_gauges_does_not_depend_on_the_other_tests():
    rng = np.random.default_rng(1)
    rows = planted.field_sheet(rng, planted.random_pipes(rng, 60, "e_mm"), "e_mm", blunders=0.05)
    rows = rows.assign(pressure_sd_psi=0.5)
    whole, part = (calib.calibrate(table).tests for table in (rows, rows[35:]))
    columns = ["c", "c_low", "e_mm", "n_high", "exponent"]
    np.testing.assert_array_equal(whole[columns][7:], part[columns])
