import math

import numpy as np
import pandas as pd
import pytest

from calib.errors import DataError, SettingsError
from calib.ingest.read import read_tables
from calib.settings import load_settings
from calib.validate.run import refuse_if_unfit, validate

GOOD = {"pipe_id": "A", "diameter_mm": 200, "length_m": 300, "flow_lps": 50, "head_loss_m": 6}
GAUGES = {"head_loss_m": None, "pressure_up_kpa": 400, "pressure_down_kpa": 340}
PITOT = {"flow_lps": None, "pitot_psi": 40, "outlet_diameter_in": 2.5, "outlet_coefficient": 0.9}
GPM = 6.30901964e-5


def rows(*changes):
    return pd.DataFrame([GOOD | change for change in changes])


def check(*tests, pipes=None, **settings):
    settings = load_settings(settings)
    tables = [table for frame in tests for table in read_tables(frame, "tests", settings)]
    if pipes is not None:
        tables += read_tables(pd.DataFrame(pipes), "pipes", settings)
    return validate(tables, settings)


def faults(checked):
    return [tuple(fault) for fault in checked.rejected[["row", "column", "rule"]].to_numpy()]


@pytest.mark.parametrize(
    ("change", "column", "value", "rule"),
    [
        ({"pipe_id": None}, "pipe_id", "", "missing"),
        ({"flow_lps": None}, "flow_lps", "", "missing"),
        ({"head_loss_m": None}, "head_loss_m", "", "missing"),
        ({"length_m": None}, "length_m", "", "missing"),
        ({"flow_lps": "lots"}, "flow_lps", "lots", "not_a_number"),
        ({"diameter_mm": -200}, "diameter_mm", "-200", "impossible"),
        ({"diameter_mm": None, "diameter_in": 0}, "diameter_in", "0", "impossible"),
        ({"diameter_mm": 8}, "flow_lps", "50", "impossible"),
        ({"length_m": 0}, "length_m", "0", "impossible"),
        ({"temperature_f": 250}, "temperature_f", "250", "impossible"),
        ({"depth_mm": 250}, "depth_mm", "250", "impossible"),
        ({"diameter_mm": None}, "pipe_id", "A", "no_diameter"),
        ({"date": "1999-12-31", "install_year": 2000}, "date", "1999-12-31", "before_install"),
        ({"install_year": 2000, "lined_year": 1990}, "lined_year", "1990", "lined_before_laid"),
        ({"fittings": "gate_vlave"}, "fittings", "gate_vlave", "unknown_fitting"),
        ({"isolated": "maybe"}, "isolated", "maybe", "not_yes_or_no"),
        ({"velocity_m_s": 3}, "velocity_m_s", "3", "two_forms_of_flow"),
        ({"gradient_m_km": 5}, "gradient_m_km", "5", "two_forms_of_loss"),
        (GAUGES, "elevation_up", "", "no_height"),
        (GAUGES | {"elevation_up_m": 3}, "elevation_down", "", "missing"),
        (PITOT | {"outlet_coefficient": None}, "outlet_coefficient", "", "missing"),
        (PITOT | {"pitot_psi": -4}, "pitot_psi", "-4", "impossible"),
    ],
)
def test_one_fault_is_reported_once_and_the_rest_goes_on(change, column, value, rule):
    checked = check(rows({"pipe_id": "good"}, change))
    assert faults(checked) == [(3, column, rule)]
    assert checked.rejected["value"][0] == value
    assert checked.readings["row"].tolist() == [2]


def test_all_faults_of_a_row_come_in_one_pass():
    checked = check(rows({"flow_lps": "x", "length_m": -1, "temperature_c": 500}))
    assert {fault[1] for fault in faults(checked)} == {"flow_lps", "length_m", "temperature_c"}


def test_unusual_values_are_flagged_and_small_losses_are_data():
    lab = {"pipe_id": "lab", "diameter_mm": 3.6, "flow_lps": None, "velocity_m_s": 56}
    checked = check(rows({"head_loss_m": -0.1}, {"flow_lps": 0}, {"flow_lps": -50}, lab))
    assert checked.readings["unusual_value"].tolist() == [False, False, False, True]
    assert checked.readings["flow_m3s"][2] == -0.05


@pytest.mark.parametrize("change", [{"diameter_mm": 150}, {"length_m": 310}])
def test_a_test_with_two_sizes_is_rejected_whole(change):
    assert [fault[::2] for fault in faults(check(rows({}, change)))] == [
        (2, "inconsistent_test"),
        (3, "inconsistent_test"),
    ]


def test_what_is_written_once_holds_for_the_test():
    once = {"date": "2024-05-13", "temperature_c": 8, "elevation_up_m": 9, "elevation_down_m": 7}
    first = GAUGES | once | {"test_id": 1, "fittings": "gate_valve:2", "minor_k": 1}
    later = GAUGES | {"test_id": 1, "diameter_mm": None, "length_m": None}
    checked = check(rows(first | {"flow_lps": "bad"}, later))
    assert checked.readings[["row", "temperature_c", "fall_m"]].to_numpy().tolist() == [[3, 8, 2]]
    (test,) = checked.tests.itertuples()
    assert (test.diameter_m, test.length_m, test.minor_k, test.surveyed) == (0.2, 300, 1.4, True)
    assert test.date == pd.Timestamp("2024-05-13")


def test_a_test_does_not_go_on_without_its_unreadable_fittings():
    assert check(rows({"fittings": "gizmo"}, {})).readings.empty


@pytest.mark.parametrize(
    "height",
    [{"flow_lps": 0}, {"flow_lps": 30}, {"static_up_kpa": 420, "static_down_kpa": 430}],
)
def test_what_fixes_the_gauges_heights(height):
    assert check(rows(GAUGES, GAUGES | height)).rejected.empty
    assert check(rows(GAUGES, GAUGES | {"flow_lps": 50.5})).readings.empty


def test_a_pressure_drop_with_elevations_is_two_gauges():
    drop = {"head_loss_m": None, "pressure_drop_kpa": 60}
    checked = check(rows(drop, drop | {"pipe_id": "B", "elevation_up_m": 2, "elevation_down_m": 1}))
    assert checked.readings["pressure_drop_pa"].notna().tolist() == [True, False]
    assert checked.readings["gauge_drop_pa"].notna().tolist() == [False, True]
    assert any("read as a differential" in note for note in checked.notes)


def test_forms_of_flow():
    checked = check(
        rows(
            PITOT,
            PITOT | {"pitot_2_psi": 40, "pitot_3_psi": 10, "outlet_3_diameter_in": 5},
            {"pipe_id": "B", "flow_lps": None, "pitot_psi": 0, "background_flow_lps": 2},
            {"pipe_id": "C", "flow_lps": None, "velocity_m_s": 1, "depth_mm": 100},
            {"pipe_id": "D", "velocity_m_s": 1.59},
        )
    )
    one = 1061.6 * GPM
    expected = [one, 4 * one, 0.002, math.pi * 0.01 / 2, 0.05]
    assert checked.readings["flow_m3s"].tolist() == pytest.approx(expected, rel=1e-4)
    assert checked.readings["pumper_outlet"].tolist() == [False, True, False, False, False]
    assert checked.tests["flow_sd_pct"].tolist() == [5, 3, 3, 3]


def test_a_test_is_a_pipe_a_day_and_an_id():
    day = {"date": "2024-05-13"}
    first = rows(day | {"test_id": 1}, day | {"test_id": 2}, day, day, {})
    second = rows(day | {"test_id": 1, "pipe_id": "B"}, day | {"test_id": 1, "flow_lps": 30})
    checked = check(first, second)
    assert checked.readings["test"].tolist() == [0, 1, 2, 2, 3, 4, 0]
    assert checked.tests["test_id"].tolist() == ["1", "2", "A_2024-05-13", "A", "1"]
    assert checked.readings["file"].nunique() == 2


def test_only_a_named_test_runs_past_midnight():
    times = ["2024-05-14 00:10", "2024-05-13 23:50", "2024-05-15 00:10"]
    named = check(rows(*({"date": time, "test_id": 1} for time in times)))
    assert named.readings["test"].tolist() == [0, 0, 1]
    assert named.tests["date"].dt.day.tolist() == [13, 15]
    assert len(check(rows(*({"date": time} for time in times))).tests) == 3


def test_overlapping_exports_count_once():
    logged = [{"date": f"2024-05-13 10:{minute}0"} for minute in range(4)]
    checked = check(rows(*logged[:3], logged[0]), rows(*logged[2:], logged[1] | {"flow_lps": 9}))
    assert np.flatnonzero(checked.readings["duplicate"]).tolist() == [4]
    assert any("count once: 1 reading" in note for note in checked.notes)


def test_a_file_given_twice_counts_once_even_if_saved_again(tmp_path):
    rows({}, {}).to_csv(tmp_path / "a.csv", index=False)
    rows({}, {}).to_excel(tmp_path / "b.xlsx", index=False)
    checked = check(tmp_path / "a.csv", tmp_path / "b.xlsx", tmp_path / "a.csv")
    assert checked.readings["file"].tolist() == ["a.csv", "a.csv"]
    assert sum("given twice" in note for note in checked.notes) == 2


def test_files_of_one_name_are_told_apart(tmp_path):
    for year in ("2023", "2024"):
        (tmp_path / year).mkdir()
        rows({"date": year}).to_csv(tmp_path / year / "t.csv", index=False)
    checked = check(*sorted(tmp_path.glob("*/t.csv")))
    assert checked.tests["file"].tolist() == ["2023/t.csv", "2024/t.csv"]


def test_each_earlier_result_is_a_test():
    result = {"flow_lps": None, "head_loss_m": None, "length_m": None, "c_measured": 110}
    checked = check(rows(result, result | {"velocity_m_s": 1}, {"c_measured": 90}))
    assert checked.tests["c_measured"].fillna(0).tolist() == [110, 110, 0]
    assert checked.tests["test_id"].is_unique
    assert checked.readings["flow_m3s"][1] == pytest.approx(math.pi * 0.01)


def test_the_test_wins_over_the_inventory_and_that_over_defaults():
    pipes = {
        "pipe_id": ["A", "B", "C"],
        "diameter_mm": [250, 150, None],
        "length_m": [500, 40, 60],
        "material": ["DICL", None, None],
    }
    borrowing = {"diameter_mm": None, "length_m": None}
    checked = check(
        rows(
            {}, borrowing | {"pipe_id": "B", "covers": "A; C"}, {"pipe_id": "C", "material": "AC"}
        ),
        pipes=pipes,
        defaults={"material": "PVC", "length_m": 1, "temperature_f": 50},
    )
    columns = ["diameter_m", "length_m", "length_from_inventory", "material", "lined"]
    assert checked.tests[columns].to_numpy().tolist() == [
        [0.2, 300, False, "ductile_iron", True],
        [0.15, pytest.approx(40 + 500 * (150 / 250) ** 4.871 + 60), True, "pvc", False],
        [0.2, 300, False, "asbestos_cement", False],
    ]
    assert checked.pipes["diameter_m"].tolist() == [0.25, 0.15, 0.2]
    assert checked.readings["temperature_c"].tolist() == [10] * 3


def test_an_id_twice_in_the_inventory():
    pipes = {"pipe_id": [*"AABBCD"], "diameter_mm": [200, 200, 100, 150, None, 100]}
    checked = check(rows({"pipe_id": "B", "diameter_mm": None}), pipes=pipes)
    assert checked.pipes["pipe_id"].tolist() == ["A", "D"]
    assert [fault[0] for fault in faults(checked)] == [2, 3, 4, 5, 6]
    assert "pipes table was rejected" in checked.rejected["message"][0]


def test_an_inventory_among_the_tests_gives_way_to_the_one_asked_for():
    found = pd.DataFrame({"pipe_id": ["old"], "diameter_mm": [100]})
    assert check(rows({}), found).pipes["pipe_id"].tolist() == ["old"]
    checked = check(rows({}), found, pipes={"pipe_id": ["A"], "diameter_mm": [200]})
    assert checked.pipes["pipe_id"].tolist() == ["A"]


def test_a_bare_year_is_never_after_a_test_of_that_year():
    spring = {"date": "2020-03-01"}
    checked = check(
        rows(
            spring | {"install_year": 2020}, spring | {"pipe_id": "B", "install_date": "2020-07-01"}
        )
    )
    assert checked.tests["install_date"].tolist() == [pd.Timestamp("2020-03-01")]
    assert faults(checked) == [(3, "date", "before_install")]


def test_cohort_by_takes_any_column():
    pipes = {"pipe_id": [*"ABC"], "diameter_mm": 200, "PRESSURE_ZONE": ["North", "NORTH ", None]}
    for settings in (
        {"cohort_by": ["material", "pressure zone"]},
        {"cohort_by": ["material", "zone"], "columns": {"PRESSURE_ZONE": "zone"}},
    ):
        checked = check(rows({"pipe_id": "B"}), pipes=pipes, **settings)
        assert checked.pipes["split"].tolist() == ["North", "North", ""]
        assert checked.tests["split"].tolist() == ["North"]
    with pytest.raises(SettingsError, match="Did you mean PRESSURE_ZONE"):
        check(rows({}), pipes=pipes, cohort_by=["presure_zone"])


def test_inches_under_mm_are_named():
    checked = check(rows({"diameter_mm": 8}))
    assert any("look like inches" in note for note in checked.notes)
    with pytest.raises(DataError, match=r"(?s)No test is usable.*wrong unit"):
        refuse_if_unfit(checked, load_settings(None))


def test_a_test_in_the_future_is_pointed_out():
    notes = check(rows({"date": "2024-05-13"}, {"date": "2124-05-13"})).notes
    assert any("row 3: the test is dated 2124-05-13" in note for note in notes)


def test_when_a_run_is_refused():
    half = check(rows({}, {"flow_lps": "x"}))
    refuse_if_unfit(half, load_settings(None))
    with pytest.raises(DataError, match=r"(?s)max_rejected_pct = 49.*row 3, flow_lps = 'x'"):
        refuse_if_unfit(half, load_settings({"max_rejected_pct": 49}))
    with pytest.raises(DataError, match="--strict"):
        refuse_if_unfit(half, load_settings(None), strict=True)
    with pytest.raises(DataError, match="--pipes"):
        refuse_if_unfit(check(rows({})[["pipe_id", "diameter_mm"]]), load_settings(None))
