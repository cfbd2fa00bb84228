"""`calib network`: one value for each group, in the files and columns of the first release."""

from types import SimpleNamespace

import pandas as pd
import pytest

from calib import pipeline
from calib.epanet.inp import read_model
from calib.errors import DataError
from calib.publish.network import write_results
from calib.publish.summary import summarise
from calib.settings import Settings

EXACT = {"flow_sd_pct": 0.2, "flow_scatter_pct": 0, "pressure_sd_psi": 0.05}


@pytest.fixture
def network(line, write_model, tmp_path):
    def run(tests, model=None, pipes=line.groups, **settings):
        plan = pipeline.Plan(model=write_model(model or line.model()), by_group=True)
        calibration = pipeline.run([tests], pipes, Settings(**settings), plan)
        write_results(calibration, out := tmp_path / "out")
        pipes = read_model(out / "calibrated.inp").pipes
        return SimpleNamespace(
            groups=pd.read_csv(out / "groups.csv", index_col="group"),
            residuals=pd.read_csv(out / "residuals.csv"),
            roughness=[pipe.roughness for pipe in pipes.values()],
            said=summarise(calibration),
            out=out,
        )

    return run


@pytest.mark.parametrize(
    ("formula", "start", "near", "far", "column"),
    [("H-W", 130, 90, 110, "c"), ("D-W", 0.0025, 2, 0.5, "e_mm"), ("C-M", 0.01, 0.014, 0.012, "n")],
)
def test_planted_roughness_is_written(network, line, formula, start, near, far, column):
    model = line.model(formula, start)
    result = network(line.sheet(near, far, formula), model, defaults=EXACT)
    groups, close = result.groups, 0.06 if formula == "D-W" else 0.01
    assert groups["informed"].to_dict() == {"far": True, "near": True, "spur": False}
    assert groups[column][["near", "far"]].tolist() == pytest.approx([near, far], rel=close)
    low, high = (groups.filter(like=end).iloc[:, 0] for end in ("low", "high"))
    assert (groups[column].between(low, high) & (low >= 0)).all()
    written = (result.out / "calibrated.inp").read_text("utf-8").splitlines()
    changed = {text[0]: float(text.split()[5]) for text in set(written) - set(model.splitlines())}
    assert changed == pytest.approx({"1": near, "2": far}, rel=close)


def test_the_released_columns_are_kept(network, line):
    result = network(line.sheet())
    assert list(result.groups) == ["pipes", "c_before", "c", "c_low", "c_high", "informed"]
    released = (
        "file row test_id flow_node gauge_node flow_lps static_m residual_m drop_m drop_before_m "
        "drop_after_m static_model_m drop_held_out_m available_flow_lps misfit_sd used flags"
    )
    assert {*released.split(), "message"} <= set(result.residuals)


def test_pipes_without_a_group_are_doubted_but_unchanged(network, line):
    result = network(line.sheet(), pipes=line.groups.iloc[[1]])
    (far,) = result.groups.itertuples()
    assert far.c_low < 110 < far.c_high
    assert result.roughness[:1] + result.roughness[2:] == [130, 130, 143]
    assert "3 pipes with no group" in result.said


def test_a_group_of_mixed_values_gets_one(network, line):
    pipes = line.groups.assign(group=["all", "all", "spur", "all"])
    result = network(line.sheet(100, 100), pipes=pipes)
    assert result.groups["c_before"]["all"] == pytest.approx((130 + 130 + 143) / 3)
    assert [result.roughness[n] for n in (0, 1, 3)] == pytest.approx([100] * 3, rel=0.02)
    assert "differ in roughness within all" in result.said


def test_material_and_decade_make_the_groups(network, line):
    pipes = line.groups[["pipe_id"]].assign(
        material=["CI", "Cast iron", "PVC", "CI"],
        install_year=[1921, 1929, None, 1925],
        lined_year=[None, None, None, 1988],
    )
    groups = network(line.sheet(), pipes=pipes).groups
    assert groups.index.tolist() == ["cast_iron/1920s", "cast_iron_lined/1980s", "pvc"]


def test_cohort_by_splits_the_groups(network, line):
    pipes = line.groups[["pipe_id"]].assign(material="CI", zone=["high", "low", "low", "low"])
    groups = network(line.sheet(), pipes=pipes, cohort_by=["material", "zone"]).groups
    assert groups["c"].to_dict() == pytest.approx(
        {"cast_iron/high": 90, "cast_iron/low": 110}, rel=0.04
    )


def test_a_group_that_rests_on_one_test_is_said_to(network, line):
    tests = line.sheet().assign(test_id=list("abcdef")).iloc[[0, 1, 2, 4]]
    assert "Only test b informs far" in network(tests).said


@pytest.mark.parametrize("pipes", [{"pipe_id": list("wxyz")}, {"group": None}])
def test_groups_that_miss_the_model_are_refused(network, line, pipes):
    with pytest.raises(DataError, match=r"hardly match|gives no pipe of the model a group"):
        network(line.sheet(), pipes=line.groups.assign(**pipes))


def test_users_text_stays_text(network, line):
    names = ["<script>alert(1)</script>", "=1+1", "$x_$ Ø150 主管", "$x_$ Ø150 主管"]
    out = network(line.sheet(), pipes=line.groups.assign(group=names)).out
    report = (out / "report.html").read_text("utf-8")
    assert "<script" not in report
    assert "&lt;script&gt;alert(1)" in report
    assert "'=1+1," in (out / "groups.csv").read_text("utf-8-sig")
