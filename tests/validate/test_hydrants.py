import datetime as dt
from types import SimpleNamespace

import pandas as pd
import pytest

from calib.ingest.read import read_tables
from calib.settings import load_settings
from calib.validate.hydrants import validate_hydrants

NETWORK = SimpleNamespace(
    junctions={"A", "B", "C", "007"},
    nodes={"A", "B", "C", "007", "T"},
    links={"P1", "V:7"},
    tanks={"T": (1.0, 6.0)},
)
ROW = {"flow_node": "A", "gauge_node": "B", "static_psi": 60, "residual_psi": 50, "flow_lps": 30}


def check(*rows, **settings):
    settings = load_settings(settings)
    tables = read_tables(pd.DataFrame([ROW | row for row in rows]), "hydrants", settings)
    return validate_hydrants(tables, NETWORK, settings)


@pytest.mark.parametrize(
    ("cells", "column", "rule", "advice"),
    [
        ({"flow_node": "Z"}, "flow_node", "unknown_node", "no such node"),
        ({"gauge_node": "b"}, "gauge_node", "unknown_node", "Did you mean B?"),
        ({"gauge_node": "T"}, "gauge_node", "unknown_node", "tank"),
        ({"gauge_node": None}, "gauge_node", "missing", "no gauge_node"),
        ({"residual_psi": None}, "residual_psi", "missing", "no residual"),
        ({"residual_psi": 61}, "residual_psi", "residual_above_static", "swapped"),
        ({"residual_psi": 59.5}, "residual_psi", "drop_too_small", "Draw more flow"),
        ({"static_psi": -99}, "static_psi", "impossible", "at least"),
        ({"flow_lps": None}, "flow_lps", "missing", "no flow"),
        ({"flow_lps": 0}, "flow_lps", "no_flow", "above zero"),
        ({"model_time": "noonish"}, "model_time", "unknown_state", "14:30"),
        ({"model_time": "2.45 pm"}, "model_time", "unknown_state", "2:30 pm"),
        ({"model_time": 0.6}, "model_time", "unknown_state", "14:30"),
        ({"tank_levels": "T:4.2"}, "tank_levels", "unknown_state", "no unit"),
        ({"tank_levels": "T:104 m"}, "tank_levels", "unknown_state", "from 1 to 6 m"),
        ({"tank_levels": "A:2 m"}, "tank_levels", "unknown_state", "no tank called A"),
        ({"link_status": "P1:ajar"}, "link_status", "unknown_state", "open or closed"),
        ({"link_status": "P1:on, V:7:off"}, "link_status", "unknown_state", "P1:open; V7"),
        ({"link_status": "P1:on; P1:off"}, "link_status", "unknown_state", "twice"),
    ],
)
def test_a_bad_row_is_rejected_and_the_rest_go_on(cells, column, rule, advice):
    checked = check({}, cells)
    (fault,) = checked.rejected.itertuples()
    assert (fault.row, fault.column, fault.rule) == (3, column, rule)
    assert advice in fault.message
    assert checked.readings["row"].tolist() == [2]


def test_a_better_gauge_can_tell_a_smaller_drop():
    assert check({"residual_psi": 59.5}, defaults={"pressure_sd_psi": 0.1}).rejected.empty


def test_pitots_add_up_and_are_less_sure_than_meters():
    pitots = {"pitot_psi": 40, "pitot_2_psi": 40, "outlet_diameter_in": 2.5, "flow_lps": None}
    tests = check(pitots, {}, defaults={"outlet_coefficient": 0.9}).tests
    assert tests["flows"][0]["A"] == pytest.approx(2 * 1061.6 * 6.30902e-5, rel=1e-4)
    assert tests["flow_sd"].tolist() == pytest.approx([0.05099, 0.03162], rel=1e-3)
    assert tests["demand_sd"].tolist() == [0.2, 0.2]


@pytest.mark.parametrize(
    "days", [("3/4/2023 9:00", "3/4/2023 9:05", "5/6/2024"), (45019.4, None, 45448)]
)
def test_an_id_used_again_on_another_day_is_another_test(days):
    rows = (
        {"test_id": 1, "Date": day, "flow_node": node}
        for day, node in zip(days, "ACA", strict=True)
    )
    assert [list(flows) for flows in check(*rows).tests["flows"]] == [["A", "C"], ["A"]]


def test_rows_that_share_an_id_were_flowed_together():
    gauge_alone = {"flow_node": None, "flow_lps": None, "gauge_node": "A"}
    checked = check(
        {"test_id": "1", "model_time": dt.time(14, 30)},
        {"test_id": "2"},
        {"test_id": "1", "flow_node": "007", "flow_lps": 10, "link_status": "V:7:shut"},
        {"test_id": "1", "gauge_node": "C"},
        {"test_id": "1", **gauge_alone},
        {"test_id": "2", "flow_lps": 5, "static_psi": None, "residual_psi": None},
    )
    assert checked.rejected.empty
    first, second = checked.tests.to_dict("records")
    assert first["flows"] == pytest.approx({"A": 0.03, "007": 0.01})
    assert (first["model_time"], first["link_status"]) == (52_200, (("V:7", False),))
    assert second["flows"] == pytest.approx({"A": 0.035})
    assert checked.readings[["test", "gauge_node"]].to_numpy().tolist() == [
        [0, "B"],
        [0, "C"],
        [0, "A"],
        [1, "B"],
    ]
    assert "counts once" in checked.notes[-1]


@pytest.mark.parametrize(
    ("second", "rules"),
    [
        ({"flow_node": "Z"}, ["test_incomplete", "unknown_node"]),
        ({"residual_psi": 40}, ["test_disagrees"] * 2),
        ({"model_time": "9:00"}, ["test_disagrees"] * 2),
    ],
)
def test_a_test_falls_whole(second, rules):
    checked = check({"test_id": "1", "model_time": "8:00"}, {"test_id": "1", **second})
    assert checked.rejected["rule"].tolist() == rules
    assert checked.tests.empty


def test_a_far_gauge_that_tells_nothing_still_gives_its_flow():
    far = {"test_id": "1", "flow_node": "C", "gauge_node": "007", "residual_psi": 59.9}
    checked = check({"test_id": "1"}, far)
    assert checked.rejected["rule"].tolist() == ["drop_too_small"]
    assert set(checked.tests["flows"][0]) == {"A", "C"}
