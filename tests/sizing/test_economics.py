import pytest
from pytest import approx

from calib.errors import DataError, SettingsError
from calib.settings import Settings
from calib.sizing.costs import read_costs
from calib.sizing.economics import compare_sizes

COSTS = {400: 260, 500: 330, 600: 420, 700: 530}
DUTY = {"flow_lps": 300, "length_m": 5000, "energy_price": 0.12}


def test_the_worked_example():
    sizes = compare_sizes(COSTS, **DUTY, c=140)
    assert [s.present_cost / 1e6 for s in sizes] == approx([5.603, 3.101, 2.697, 2.932], abs=6e-4)
    assert [s.best for s in sizes] == [False, False, True, False]


def test_a_cohort_is_aged_year_by_year(curve):
    (size,) = compare_sizes({500: 0}, **DUTY, cohort=curve("age_linear", 140, -2), years=3)
    losses = [10.66683 * 5000 * (0.3 / c) ** 1.852 / 0.5**4.871 for c in (139, 137, 135)]
    bills = [999.1 * 9.80665 * 0.3 * loss / 750 * 8760 * 0.12 for loss in losses]
    expected = bills[0] / 1.04 + bills[1] / 1.04**2 + bills[2] / 1.04**3
    assert (size.present_cost, size.final_head_loss_m) == approx((expected, losses[2]), rel=1e-4)


def test_a_main_that_ages_fast_earns_a_larger_size(curve):
    sizes = compare_sizes(COSTS, **DUTY, cohort=curve("age_exponential", 140, 60, 0.15))
    assert sizes[-1].best
    assert "end of the list" in sizes[-1].warnings[-1]


def test_a_lift_is_paid_for_and_a_fall_earns_nothing():
    def pumping(lift):
        (size,) = compare_sizes({600: 1}, **DUTY, c=140, static_head_m=lift, discount_rate=0)
        return size.pumping_cost

    assert pumping(10) - pumping(0) == approx(
        999.1 * 9.80665 * 3 / 750 * 8760 * 0.12 * 40, rel=1e-4
    )
    assert pumping(-50) == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"efficiency": 75}, "such as 0.75"),
        ({"discount_rate": 4}, "0.04 for 4%"),
        ({"years": 0}, "between 1 and"),
        ({"hours_per_year": 9000}, "8784"),
        ({"c": None}, "Give a coefficient"),
    ],
)
def test_a_wrong_argument_is_explained(change, message):
    with pytest.raises(SettingsError, match=message):
        compare_sizes(COSTS, **DUTY | {"c": 140} | change)


def test_costs_are_read_in_either_system(tmp_path):
    (tmp_path / "costs.csv").write_text("Diameter (in),cost_per_ft\n8,30.48\n", "utf-8")
    assert read_costs(tmp_path / "costs.csv", Settings()) == {203.2: approx(100)}


def test_every_bad_row_of_the_costs_is_named(tmp_path):
    text = "diameter_mm,cost_per_m\n400,260\n500,ask\n600,\n400,270\n0,10\n700,-1\n"
    (tmp_path / "costs.csv").write_text(text, "utf-8")
    with pytest.raises(DataError) as refusal:
        read_costs(tmp_path / "costs.csv", Settings())
    lines = str(refusal.value).splitlines()
    expected = ["'ask'", "empty", "twice", "'diameter_mm'", "zero or more"]
    for row, (line, words) in enumerate(zip(lines, expected, strict=True), start=3):
        assert line.startswith(f"costs.csv, row {row}")
        assert words in line
