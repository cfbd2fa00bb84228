"""`calib epanet` on stored runs."""

from pathlib import Path

import pytest
from typer.testing import CliRunner

from calib.epanet.inp import read_model
from calib_flows.cli import app

FORMAT_1 = Path(__file__).parents[2] / "store" / "format-1"


@pytest.fixture
def calib(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(app, arguments, catch_exceptions=False).output


def written(pipe_id):
    return read_model(Path("new.inp")).pipes[pipe_id].roughness


def test_a_part_shut_valve_is_not_written_as_roughness_unless_asked(calib, write_model):
    planted = [126, 131, 128, 55, 133, 129, 127, 132, 130]
    rows = [f"P{i},ductile iron,200,{c},2" for i, c in enumerate(planted)]
    write_model("\n".join(["pipe_id,material,diameter_mm,c_measured,c_sd", *rows]), "tests.csv")
    write_model("[OPTIONS]\nUNITS LPS\n[PIPES]\nP2 A B 9 200 100\nP3 B C 9 200 100\n")
    calib("run", "tests.csv", "--direct")
    assert "Warning: P3: The run marks it suspect" in calib(
        "epanet", "model.inp", "--out", "new.inp"
    )
    assert written("P3") == pytest.approx(130, abs=4)
    assert "suspect" in calib("epanet", "model.inp", "--out", "new.inp", "--include-suspect")
    assert written("P3") == pytest.approx(55, abs=2)


def test_a_run_of_the_first_format_is_written(calib, write_model):
    write_model("[PIPES]\n007 A B 1000 8 100\n")
    calib("epanet", "model.inp", "--out", "new.inp", "--run", str(FORMAT_1))
    assert written("007") == 77.7766
