import pytest
from pytest import approx

from calib.cohorts.curve import TabledCurve
from calib.errors import SettingsError
from calib.sizing.pipe import solve_pipe
from calib.store.format1 import FormulaCurve

MAIN = {"length_m": 300, "diameter_mm": 200, "temperature_c": 20}


@pytest.mark.parametrize(("flow", "c"), [(5, 118.6), (20, 109.8), (50, 102.8), (100, 97.5)])
def test_a_curve_of_roughness_gives_the_c_of_each_velocity(curve, flow, c):
    one_mm_at_40 = curve("roughness_growth", 0.2, 0.02)
    pipe = solve_pipe(**MAIN, flow_lps=flow, cohort=one_mm_at_40, age_yr=40)
    assert (pipe.c, pipe.e_mm, pipe.warnings) == (approx(c, abs=0.05), approx(1), ())


def test_a_curve_of_c_is_taken_as_it_stands_with_a_warning_far_from_its_velocity(curve):
    main = MAIN | {"cohort": curve("age_linear", 130, -1), "age_yr": 30}
    near, far = solve_pipe(**main, flow_lps=50), solve_pipe(**main, flow_lps=100)
    assert (near.head_loss_m, near.warnings) == (approx(6.25651), ())
    assert far.c == approx(100)
    assert "design velocity" in far.warnings[0]


def test_the_conservative_c_is_the_one_that_nine_pipes_in_ten_exceed(curve):
    main = MAIN | {"cohort": curve("constant", 120), "age_yr": 30, "flow_lps": 50}
    assert solve_pipe(**main, conservative=True).c == approx(120 - 1.2816 * 5, abs=0.001)


@pytest.mark.parametrize("conservative", [False, True])
@pytest.mark.parametrize("terms", [("diameter", 100, 10), ("roughness_growth", 0.2, 0.1)])
def test_a_diameter_is_solved_with_the_c_of_that_diameter(curve, terms, conservative):
    main = {"length_m": 300, "flow_lps": 80, "cohort": curve(*terms), "age_yr": 50}
    loss = solve_pipe(**main, conservative=conservative, diameter_mm=310).head_loss_m
    assert solve_pipe(**main, conservative=conservative, head_loss_m=loss).diameter_mm == approx(
        310
    )


def test_values_that_no_test_supports_say_so(curve):
    main = MAIN | {"flow_lps": 30, "age_yr": 90}
    assert "extrapolated" in solve_pipe(**main, cohort=curve("constant", 120)).warnings[0]
    assert "handbook" in solve_pipe(**main, cohort=FormulaCurve("steel", 1.0, 0.9)).warnings[0]
    with pytest.raises(SettingsError, match="no tests and no handbook value"):
        solve_pipe(**main, cohort=TabledCurve("bamboo", 1.0, 0.9))
