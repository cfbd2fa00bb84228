import json
import shlex
import subprocess
import sys

import pandas as pd
import pytest
from pytest import approx

from calib_flows.cli import main

MAIN = "pipe --length 300m --diameter 200mm"


@pytest.fixture
def calib(monkeypatch, capsys, tmp_path):
    """Return a function that runs a command line, in an empty folder: status, stdout, stderr."""
    monkeypatch.chdir(tmp_path)

    def call(line, *paths):
        monkeypatch.setattr(sys, "argv", ["calib", *shlex.split(line), *map(str, paths)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return call


@pytest.fixture(scope="module")
def out(sample, tmp_path_factory):
    """Two runs of the sample: in SI before the 2025 season, and in US units after it."""
    folder = tmp_path_factory.mktemp("design")
    lines = (sample / "tests.csv").read_text("utf-8").splitlines(keepends=True)
    earlier = folder / "earlier.csv"
    earlier.write_text("".join(line for line in lines if not line.startswith("2025")), "utf-8")
    for tests, units in (earlier, "si"), (sample / "tests.csv", "us"):
        line = ["calib", "run", tests, "--pipes", sample / "pipes.csv", "--out", folder, "--direct"]
        with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit, match="0"):
            patch.setattr(sys, "argv", [*map(str, line), "--units", units])
            main()
    return folder


def test_pipe_prints_the_contracts_names_in_the_system_typed(calib):
    line = "pipe --length 1000ft --flow '500 gpm' --diameter 6in --c 150 --json"
    us, si = (json.loads(calib(line + units)[1]) for units in ("", " --units si"))
    assert (us["diameter_in"], us["head_loss_ft"]) == (6, approx(15.76, abs=0.01))
    assert list(si) == [
        *("flow_lps", "diameter_mm", "head_loss_m", "friction_loss_m", "minor_loss_m"),
        *("equivalent_length_m", "velocity_m_s", "reynolds", "darcy_f", "c", "e_mm", "n", "chezy"),
    ]


def test_pipe_prints_a_readable_answer_and_takes_a_loss_as_a_pressure(calib):
    _, shown, _ = calib(f"{MAIN} --flow 50L/s --head-loss 61.30kPa")
    assert ["Hazen-Williams", "C", "100"] in [line.split() for line in shown.splitlines()]


def test_json_stays_valid_beside_warnings_and_unknowns(calib):
    status, shown, warned = calib(f"{MAIN} --flow 0.1L/s --c 120 --json")
    assert (status, json.loads(shown)["e_mm"]) == (0, None)
    assert "laminar" in warned


def test_a_typed_coefficient_loads_no_heavy_library():
    line = ["-X", "importtime", "-m", "calib_flows", *MAIN.split(), "--flow", "50L/s", "--c", "100"]
    done = subprocess.run([sys.executable, *line], capture_output=True, text=True, check=True)
    loaded = {row.rpartition("|")[2].strip() for row in done.stderr.splitlines()}
    assert "calib.sizing.pipe" in loaded
    assert not loaded & {"prefect", "pandera", "statsmodels", "matplotlib", "pandas"}


def test_a_cohort_gives_the_design_tables_values_at_the_design_velocity(calib, out):
    design = pd.read_csv(out / "latest" / "design.csv")
    for cohort, rows in design[design["diameter_in"] == 8].groupby("cohort"):
        row = rows.iloc[-1]
        line = f"pipe --length 1km --diameter 8in --flow 32.429L/s --age {row['age_yr']} --json"
        answer = json.loads(calib(line, "--cohort", cohort.replace("_", " "), "--run", out)[1])
        found = answer["c"], answer["conservative"]["c"]
        assert found == approx((row["c"], row["c_design"]), abs=0.02)


def test_size_lists_each_size_and_draws_a_plot(calib, tmp_path):
    costs = "diameter_mm,cost_per_m\n700,530\n400,260\n500,330\n600,420\n"
    (tmp_path / "costs.csv").write_text(costs, "utf-8")
    line = "size costs.csv --flow 300L/s --length 5km --c 140 --energy-price 0.12 --json"
    sizes = json.loads(calib(line)[1])
    assert [size["diameter_mm"] for size in sizes if size["best"]] == [600]
    assert {"head_loss_m", "power_kw", "present_cost"} < set(sizes[0])
    assert (tmp_path / "reports" / "size.png").read_bytes().startswith(b"\x89PNG")


def test_size_shows_the_last_years_loss_of_an_ageing_cohort(calib, sample, out):
    line = "size --flow 1200gpm --length 1mi --cohort ductile_iron --energy-price 0.12"
    status, shown, _ = calib(line, sample / "costs.csv", "--run", out)
    assert (status, shown.count("best")) == (0, 1)
    assert "Last year's loss" in shown


def test_plan_reads_the_instruments_from_the_working_folders_settings(calib, tmp_path):
    line = "plan --diameter 200mm --c 100 --flow 50L/s --json"
    usual = json.loads(calib(line)[1])
    (tmp_path / "calib.toml").write_text("[defaults]\npressure_sd_psi = 1\n", "utf-8")
    assert list(usual) == ["flow_lps", "length_m", "head_loss_m", "velocity_m_s", "within_pct"]
    assert json.loads(calib(line)[1])["length_m"] == approx(2 * usual["length_m"])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{MAIN} --flow 50 --c 100", "--flow: '50' has no unit"),
        (f"{MAIN} --flow 50L/s --e 0.26", "--e: '0.26' has no unit"),
        (f"{MAIN} --head-loss 5gpm --c 100", "not in a unit of length"),
        (f"{MAIN} --flow 50L/s --c 100 --head-loss 5m", "Leave one out"),
        ("pipe --length 300m --c 100", "Too many unknowns"),
        (f"{MAIN} --flow 50L/s --c 100 --fittings widget", "not a known fitting"),
        (f"{MAIN} --flow 50L/s --head-loss 0.1m --k 5", "No solution"),
        (f"{MAIN} --flow 50L/s --cohort pvc --age 5", "There is no run"),
        ("plan --diameter 8in --c 100 --length 1km --within-pct 3", "meter alone rules out"),
        ("diff", "needs two"),
        ("diff one", "Name two runs"),
        ("diff one two", "There is no run in one"),
    ],
)
def test_a_wrong_call_gets_one_message(calib, line, message):
    status, shown, error = calib(line)
    assert (status, shown, len(error.splitlines())) == (2, "", 1)
    assert message in error


@pytest.mark.parametrize(
    ("cohort", "message"),
    [("cast_irn --age 5", "Did you mean cast_iron? It has: asbestos_cement"), ("pvc", "--age 40")],
)
def test_a_wrong_cohort_is_explained(calib, out, cohort, message):
    status, _, error = calib(f"{MAIN} --flow 50L/s --cohort {cohort} --run", out)
    assert status == 2
    assert message in error


def test_diff_names_the_samples_shut_valve_across_unit_systems(calib, out, sample):
    truth = pd.read_csv(sample / "truth-tests.csv")
    valve = truth.loc[truth["planted"].str.contains("valve", na=False), "pipe_id"].item()
    status, shown, _ = calib("diff --out", out)
    assert (status, shown.count("went from")) == (0, 1)
    assert f"{valve} went from" in shown
    assert f"Pipes with a new test: {truth['date'].str.startswith('2025').sum()}." in shown
    ids = sorted(folder.name for folder in (out / "runs").iterdir())
    assert calib("diff", *ids, "--out", out)[1] == shown
    changes = pd.read_csv(out / "latest" / "changes.csv")
    assert changes.loc[changes["significant"], "pipe_id"].tolist() == [valve]
