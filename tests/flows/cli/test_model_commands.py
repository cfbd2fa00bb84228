"""`calib epanet` and `calib network`, as a user runs them."""

import shutil
from pathlib import Path

import httpx
import pandas as pd
import pytest
from typer.testing import CliRunner

from calib.epanet import engine
from calib.epanet.inp import read_model
from calib.errors import DataError, SettingsError
from calib_flows.cli import app

NETWORK = ("network", "district.inp", "hydrants.csv", "--pipes", "groups.csv")


@pytest.fixture
def calib(tmp_path, monkeypatch, sample):
    shutil.copytree(sample.parent / "network", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(app, arguments, catch_exceptions=False).output


def test_epanet_writes_a_run_into_a_model_without_the_engine(calib, monkeypatch):
    monkeypatch.setattr(engine, "Project", None)
    Path("tests.csv").write_text(
        "pipe_id,diameter_in,material,c_measured,c_sd\nWM-0183,5.88,cast iron,158,0.01\n", "utf-8"
    )
    calib("run", "tests.csv", "--direct")
    shown = calib("epanet", "district.inp", "--out", "new/model.inp")
    assert "Changed: 1 pipe" in shown
    assert "In the model but not in the run: 52 pipes" in shown
    written = read_model(Path("new/model.inp")).pipes["WM-0183"]
    assert written.roughness == pytest.approx(149.8, abs=0.1)  # 158 on 5.88 in, carried to 6 in

    with pytest.raises(SettingsError, match="never overwritten"):
        calib("epanet", "district.inp", "--out", "./district.inp")
    Path("other.inp").write_text("[PIPES]\n1 A B 1 6 100\n", "utf-8")
    with pytest.raises(DataError, match="No pipe id"):
        calib("epanet", "other.inp", "--out", "none.inp")
    assert not Path("none.inp").exists()


def test_network_gives_the_same_files_with_prefect_and_without(calib, calib_command, prefect_api):
    shown = calib(*NETWORK, "--direct", "--out", "direct")
    assert "Pass 1: " in shown
    assert "in 1 test (H-16)" in shown
    cast_iron = pd.read_csv("direct/groups.csv", index_col="group").loc["cast_iron"]
    assert cast_iron["c_low"] < 76 < cast_iron["c_high"] < 90  # the median of the planted values

    done = calib_command(*NETWORK, PREFECT_API_URL=prefect_api)
    assert (done.returncode, done.stderr) == (0, "")
    files = {path.name: path.read_bytes() for path in Path("reports/network").iterdir()}
    assert files == {path.name: path.read_bytes() for path in Path("direct").iterdir()}
    wanted = {"artifacts": {"key": {"any_": ["calib-network-summary"]}}}
    (artifact,) = httpx.post(f"{prefect_api}/artifacts/filter", json=wanted, trust_env=False).json()
    assert "H-16" in artifact["data"]


def test_network_never_replaces_an_input(calib):
    with pytest.raises(SettingsError, match=r"groups\.csv is an input"):
        calib(*NETWORK, "--direct", "--out", ".")
