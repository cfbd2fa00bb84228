"""Worked cases and measurements that come from outside the project."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import calib

METRIC = {"diameter_mm": 200, "length_m": 300, "flow_lps": 50, "temperature_c": 20}
EIGHT_INCH = {"diameter_in": 8, "temperature_f": 60}
CASES = [
    ({**METRIC, "head_loss_m": 6.25651}, 100.00, 1.189, 0.012315, 0.032296),
    ({**METRIC, "head_loss_m": 6.90225, "minor_k": 5}, 100.00, 1.189, 0.012315, 0.032296),
    ({**METRIC, "head_loss_m": 2.77244}, 155.19, 0, 0.008198, 0.014311),
    ({**METRIC, "head_loss_m": 2.5}, 164.10, 0, 0.007785, 0.012905),
    (
        {**EIGHT_INCH, "length_ft": 1000, "flow_gpm": 800}
        | {"pressure_up_psi": 62, "elevation_up_ft": 512}
        | {"pressure_down_psi": 51, "elevation_down_ft": 508},
        *(80.43, 3.975, 0.015111, 0.048369),
    ),
    (
        {**EIGHT_INCH, "length_ft": 1200, "static_up_psi": 72, "static_down_psi": 74.5}
        | {"pressure_up_psi": 70, "pressure_down_psi": 49}
        | {"pitot_psi": 40, "outlet_diameter_in": 2.5, "outlet_coefficient": 0.9},
        *(84.59, 2.753, 0.014123, 0.042249),
    ),
    (
        {"diameter_in": 10, "flow_cfs": 5.84, "gradient_ft_ft": 0.03338},
        *(136.83, 0.068, 0.008910, 0.015612),
    ),
    (
        {"diameter_in": 16, "length_ft": 48000, "flow_cfs": 5.839, "head_loss_ft": 147},
        *(144.34, 0.058, 0.009453, 0.015025),
    ),
]


def one_test(row):
    return calib.calibrate(pd.DataFrame([{"pipe_id": "A", **row}]), units="si").tests.iloc[0]


@pytest.mark.parametrize(("row", "c", "e_mm", "n", "friction"), CASES)
def test_worked_case(row, c, e_mm, n, friction):
    test = one_test(row)
    assert test["c"] == pytest.approx(c, rel=1e-3)
    assert test["e_mm"] == pytest.approx(e_mm, rel=5e-3, abs=1e-3)
    assert test["n"] == pytest.approx(n, rel=1e-3)
    assert test["darcy_f"] == pytest.approx(friction, rel=1e-3)


def test_less_loss_than_a_smooth_wall_is_flagged_and_kept():
    assert "smoother_than_smooth" in one_test({**METRIC, "head_loss_m": 2.5})["flags"]
    assert "smoother_than_smooth" not in one_test({**METRIC, "head_loss_m": 2.8})["flags"]


def test_part_full_reading():
    test = one_test({"diameter_mm": 600, "depth_mm": 150, "flow_lps": 37.61, "gradient_m_km": 2})
    assert test["n"] == pytest.approx(0.013, rel=1e-3)


@settings(max_examples=10)
@given(st.floats(6, 12), st.floats(800, 1500), st.floats(500, 1200), st.floats(5, 30))
def test_us_and_si_input_agree(inches, feet, gpm, psi):
    us = one_test(
        {"diameter_in": inches, "length_ft": feet, "flow_gpm": gpm}
        | {"pressure_drop_psi": psi, "temperature_f": 50}
    )
    si = one_test(
        {"diameter_mm": inches * 25.4, "length_m": feet * 0.3048, "flow_lps": gpm * 0.0630901964}
        | {"pressure_drop_kpa": psi * 6.89475729, "temperature_c": 10}
    )
    columns = ["c", "c_low", "c_high", "e_mm", "n", "reynolds"]
    assert us[columns].tolist() == pytest.approx(si[columns].tolist(), rel=1e-6, abs=1e-7)


def test_campbell(public_data):
    tests = calib.calibrate(public_data / "campbell-1910.csv").tests
    assert tests[tests["date"].dt.year == 1909]["c"].tolist() == pytest.approx(
        [136.8, 144.3], abs=0.06
    )


def test_stanton_and_pannell(public_data):
    path = public_data / "stanton-pannell-1914.csv"
    result, published = calib.calibrate(path), pd.read_csv(path)
    assert len(result.tests) == 4
    assert (result.tests["e_mm"] < 0.005).all()
    assert result.tests["exponent"].between(1.72, 1.85).all()

    readings, note = result.readings, published["note"].fillna("")
    tenfold = note.str.contains(r"\+899|\+905")
    assert tenfold.sum() == 2
    assert readings.loc[tenfold, "flags"].str.contains("outlier").all()
    sound = note == ""
    assert not readings.loc[sound, "flags"].str.contains("outlier").any()
    np.testing.assert_allclose(readings["darcy_f"][sound], published["published_f"][sound], 0.03)
    assert not readings.loc[readings["reynolds"] < 4000, "used"].any()
