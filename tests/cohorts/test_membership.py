"""Which tests speak for which pipes."""

import pandas as pd
import pytest

import calib
from benchmarks import planted

FLOW = 0.03


def loss(c, diameter, length, k=0):
    velocity = FLOW / planted.area(diameter)
    return length * planted.hazen_williams(c, velocity, diameter) + k * velocity**2 / 2 / planted.G


def calibrate(tests, **pipes):
    rows = pd.DataFrame(tests).assign(pipe_id="A", flow_m3s=FLOW)
    inventory = {"pipe_id": ["A"], "diameter_mm": 200, "length_m": 300, "material": "CI"} | pipes
    return calib.calibrate(rows, pd.DataFrame(inventory))


@pytest.mark.parametrize("spacing", [{}, {"length_m": 300}])
def test_a_reach_of_two_sizes_gives_their_one_c(spacing):
    measured = loss(90, 0.2, 250, k=2) + loss(90, 0.15, 50, k=10)
    result = calibrate(
        {"covers": ["B"], "head_loss_m": measured, **spacing},
        **{"pipe_id": ["A", "B"], "diameter_mm": [200, 150], "length_m": [250, 50]},
        minor_k=[2, 10],
    )
    assert result.pipes["c"].tolist() == pytest.approx([90, 90], rel=1e-3)
    assert "mixed_sizes" in result.tests["flags"][0]


def test_an_unknown_covered_pipe_is_the_reason_for_no_length():
    with pytest.raises(calib.DataError, match="or of one that it covers"):
        calibrate({"covers": ["Z"], "head_loss_m": 2})


def test_a_new_main_does_not_inherit_the_tests_of_the_one_it_replaced():
    tests = {"date": ["2010-06-01", "2020-06-01"], "install_year": [1940, 2018]}
    tests["head_loss_m"] = [loss(60, 0.2, 300), loss(135, 0.2, 300)]
    pipe = calibrate(tests, install_year=2018).pipes.iloc[0]
    assert pipe["tests"] == 1
    assert pipe["c"] == pytest.approx(135, abs=4)


def test_a_test_of_another_material_is_named():
    result = calibrate({"material": ["PVC"], "head_loss_m": loss(145, 0.2, 300)})
    assert result.pipes["basis"][0] == "reference"
    assert any("another material" in note and note.endswith(": A.") for note in result.notes)


@pytest.mark.parametrize(("lined", "in_doubt"), [("2018", True), ("2018-02-01", False)])
def test_a_test_in_the_bare_year_of_a_lining_is_flagged(lined, in_doubt):
    result = calibrate({"date": ["2018-03-01"], "head_loss_m": 2}, lined_date=lined)
    assert ("lined_that_year" in result.tests["flags"][0]) == in_doubt
    assert any("year of a lining" in note for note in result.notes) == in_doubt
