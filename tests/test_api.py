import subprocess
import sys

import pandas as pd
import pytest

import calib


def test_sample_is_near_its_planted_truth(sample):
    pipes = calib.calibrate(sample / "tests.csv", sample / "pipes.csv").pipes
    truth = pd.read_csv(sample / "truth-pipes.csv", dtype={"pipe_id": str})
    both = pipes[pipes["basis"] != "reference"].merge(truth, on="pipe_id", suffixes=("", "_true"))
    assert len(both) > 200
    assert both["c_true"].between(both["c_low"], both["c_high"]).mean() > 0.9


def test_the_call_writes_nothing_and_changes_no_argument(sample, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tests, pipes = pd.read_csv(sample / "tests.csv"), pd.read_csv(sample / "pipes.csv")
    before, settings = (tests.copy(), pipes.copy()), {"defaults": {"temperature_c": 10}}
    result = calib.calibrate(tests, pipes, settings=settings, units="si")
    assert "diameter_mm" in result.tests
    assert tests.equals(before[0])
    assert pipes.equals(before[1])
    assert settings == {"defaults": {"temperature_c": 10}}
    assert not list(tmp_path.iterdir())


def test_us_tables_are_the_si_tables_converted(sample):
    si, us = (
        calib.calibrate(sample / "tests.csv", sample / "pipes.csv", units=units).tests
        for units in ("si", "us")
    )
    pd.testing.assert_series_equal(us["e_ft"] * 304.8, si["e_mm"], check_names=False)
    pd.testing.assert_series_equal(us["diameter_in"] * 25.4, si["diameter_mm"], check_names=False)


def test_the_call_does_not_import_prefect(sample):
    script = "import calib, sys; calib.calibrate(*sys.argv[1:]); sys.exit('prefect' in sys.modules)"
    call = [sys.executable, "-c", script, sample / "tests.csv", sample / "pipes.csv"]
    assert subprocess.run(call, check=False).returncode == 0


@pytest.mark.parametrize("wrong", [{"as_of": "01/02/2030"}, {"as_of": ""}, {"units": "metric"}])
def test_a_wrong_call_is_a_settings_error(sample, wrong):
    with pytest.raises(calib.SettingsError):
        calib.calibrate(sample / "tests.csv", sample / "pipes.csv", **wrong)


@pytest.mark.parametrize(("period", "day"), [("2020-06-01", "2020-06-01"), ("2020", "2020-07-01")])
@pytest.mark.parametrize("saved", [False, True])
def test_a_column_of_periods_is_dates(tmp_path, period, day, saved):
    row = {"pipe_id": "A", "diameter_mm": 200, "flow_lps": 30, "gradient_m_km": 8}
    frame = pd.DataFrame([row | {"date": pd.Period(period)}])
    frame.to_parquet(tmp_path / "tests.parquet")
    result = calib.calibrate(tmp_path / "tests.parquet" if saved else frame)
    assert result.tests["date"][0] == pd.Timestamp(day)
