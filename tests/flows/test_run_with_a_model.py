"""A run through a model is stored, skipped and compared like any other."""

import shutil
from pathlib import Path

import pandas as pd
import pyogrio
import pytest

from calib import load_run
from calib.epanet.inp import read_model

COMMAND = ("run", "in", "--pipes", "mains.geojson", "--model", "town.inp", "--direct")


def test_a_valve_shut_between_two_runs_is_new_and_the_model_is_an_input(calib_here, sample):
    for name in ("mains.geojson", "town.inp"):
        shutil.copy(sample / name, name)
    Path("in").mkdir()
    tests = pd.read_csv(sample / "hydrants.csv")
    near = tests[["flow_node", "gauge_node"]].isin(["J1112", "J1212"]).any(axis=1)
    tests[~near].to_csv("in/spring.csv", index=False)
    assert calib_here(*COMMAND)[0] == 0
    assert load_run("reports").restrictions.empty
    assert not Path("reports/latest/as-found.inp").exists()
    assert "Nothing new" in calib_here(*COMMAND)[1]

    tests[near].assign(date="2025-10-20").to_csv("in/autumn.csv", index=False)
    assert "New restriction: A valve on pipe WM-0266" in calib_here(*COMMAND)[1]
    assert "New restriction" in calib_here("diff")[1]
    run = load_run("reports")
    assert run.restrictions["new"].tolist() == [True]

    given = read_model(Path("town.inp"))
    opened, found = (read_model(run.folder / name) for name in ("calibrated.inp", "as-found.inp"))
    c = run.pipes.set_index("pipe_id")["c"]
    written = {name: pipe.roughness for name, pipe in opened.pipes.items()}
    assert written == pytest.approx(c.to_dict(), abs=0.1)
    assert opened.pipes["WM-0266"].minor_k == 0 < found.pipes["WM-0266"].minor_k
    assert given.data == (sample / "town.inp").read_bytes()
    layer = pyogrio.read_info(run.folder / "pipes.gpkg")
    assert (layer["features"], layer["crs"]) == (len(c), "EPSG:4326")

    Path("town.inp").write_bytes(given.data.replace(b"Works 735", b"Works 736"))
    assert "Nothing new" not in calib_here(*COMMAND)[1]
    assert load_run("reports").restrictions["new"].tolist() == [False]


def test_a_suspect_pipe_is_sound_in_the_calibrated_model(calib_here, sample):
    tests, pipes, model = (sample / name for name in ("tests.csv", "pipes.csv", "town.inp"))
    assert calib_here("run", tests, "--pipes", pipes, "--model", model, "--direct")[0] == 0
    measured = load_run("reports").pipes.set_index("pipe_id")["c"]["WM-0251"]
    truth = pd.read_csv(sample / "truth-pipes.csv", index_col="pipe_id")["c"]["WM-0251"]
    written = read_model(Path("reports/latest/calibrated.inp")).pipes["WM-0251"].roughness
    assert measured < 0.8 * truth
    assert written == pytest.approx(truth, rel=0.08)
