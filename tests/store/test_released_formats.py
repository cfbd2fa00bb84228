"""What a release stored opens in every later one. Never edit or rebuild a `format-N` folder.

Each holds a simulated run without its report, workbook and plots, and the settings that made it.
"""

import json
from pathlib import Path

import pandas as pd
import pytest

from calib import load_run
from calib.settings import load_settings
from calib.store.manifest import FORMAT_VERSION

TABLES = ("tests", "fits", "design", "pipes", "readings", "rejected", "changes")
LATER_TABLES = ("residuals", "restrictions", "next_tests")


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def folder(request):
    return Path(__file__).parent / f"format-{request.param}"


@pytest.mark.parametrize("name", TABLES + LATER_TABLES)
def test_each_table_opens_whole(folder, name):
    opened = getattr(load_run(folder), name)
    if name in LATER_TABLES and folder.name == "format-1":
        assert opened.empty
        return
    stored = pd.read_csv(folder / f"{name}.csv", dtype={"pipe_id": str, "test_id": str})
    assert set(stored) <= set(opened)
    numbers = stored.select_dtypes(["number", "bool"]).dropna(axis=1, how="all")
    pd.testing.assert_frame_equal(opened[numbers.columns], numbers, check_dtype=False)


def test_ids_come_back_as_typed(folder):
    assert load_run(folder).pipes["pipe_id"].tolist()[:3] == ["007", "Ø8", "=A1"]


def test_the_curve_still_gives_the_stored_design_table(folder):
    run = load_run(folder)
    now = run.curves["cast_iron"].predict(run.design["diameter_in"] * 0.0254, run.design["age_yr"])
    for name in ("c", "c_low", "c_high", "c_design"):
        assert getattr(now, name) == pytest.approx(run.design[name].to_numpy(), rel=1e-6)


def test_the_settings_mean_what_they_did(folder):
    then = json.loads((folder / "manifest.json").read_bytes())["settings"]
    assert load_settings(folder / "calib.toml").model_dump(mode="json", include=set(then)) == then
