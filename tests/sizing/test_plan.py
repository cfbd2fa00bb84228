import pytest
from pytest import approx

from benchmarks.plan import CASES, trial
from calib.errors import SettingsError
from calib.sizing.plan import plan_test

MAIN = {"diameter_mm": 200, "c": 100, "length_m": 300}


@pytest.mark.parametrize("case", CASES)
def test_simulated_tests_reach_the_precision_promised_and_no_more(case):
    reached = trial(case, 1500)
    assert reached["half_width_pct"] == approx(case["within_pct"], rel=0.02)
    assert reached["error_pct"] == approx(case["within_pct"], rel=0.08)


def test_the_spacing_for_the_advised_flow_is_the_spacing_given():
    flow = plan_test(**MAIN).flow_lps
    assert plan_test(diameter_mm=200, c=100, flow_lps=flow).length_m == approx(300)


def test_gauges_twice_as_good_need_half_the_loss():
    better = plan_test(**MAIN, settings={"defaults": {"pressure_sd_psi": 0.25}})
    assert better.head_loss_m == approx(plan_test(**MAIN).head_loss_m / 2)


def test_the_settings_error_of_the_meter_holds_for_a_pitot_too():
    stated = plan_test(**MAIN, pitot=True, settings={"defaults": {"flow_sd_pct": 3}})
    assert stated == plan_test(**MAIN)


def test_a_pitot_is_planned_for_a_precision_that_it_can_reach():
    assert plan_test(**MAIN).within_pct == 10
    assert plan_test(**MAIN, pitot=True) == plan_test(**MAIN, pitot=True, within_pct=15)


def test_a_plan_that_no_crew_could_follow_says_so():
    warnings = " ".join(plan_test(**MAIN, within_pct=6.4).warnings)
    assert "over 3 m/s" in warnings
    assert "over 28 m" in warnings


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"within_pct": 5}, r"meter alone rules out ±5%.* ±6\.3%"),
        ({"pitot": True, "within_pct": 10}, "meter alone rules out ±10%"),
        ({"flow_lps": 50}, "either the length or the flow"),
        ({"length_m": None}, "either the length or the flow"),
        ({"c": None}, "Give the C"),
        ({"within_pct": 0}, "percentage above 0"),
        ({"length_m": None, "flow_lps": 0.2}, "not be turbulent"),
        ({"settings": {"defaults": {"pressure_sd_psi": 0}}}, "no error"),
    ],
)
def test_a_plan_that_cannot_be_made_is_explained(change, message):
    with pytest.raises(SettingsError, match=message):
        plan_test(**MAIN | change)
