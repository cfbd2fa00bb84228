"""Truths are planted by hand in a line of pipes, whose drops follow from the laws alone."""

import math

import numpy as np
import pandas as pd
import pytest
from fluids import Swamee_Jain_1976

from benchmarks.network import UNLOADED, Town, study, wntr_model
from calib.epanet.inp import read_model
from calib.errors import DataError
from calib.network.findings import summarise
from calib.network.run import calibrate_network
from calib.publish.network import write_results
from calib.settings import Settings

SPEED = 1 / (math.pi * 0.1**2)  # per m³/s, in 200 mm
LOSS_IN_1000_M = {
    "H-W": lambda q, c: 10.66683 * 1000 * (q / c) ** 1.852 / 0.2**4.871,
    "D-W": lambda q, e: (
        Swamee_Jain_1976(q * SPEED * 0.2 / 1.022e-6, e / 200) * 5000 * (q * SPEED) ** 2 / 19.629
    ),
    "C-M": lambda q, n: 10.2366 * 1000 * (n * q) ** 2 / 0.2**5.333,
}
GROUPS = pd.DataFrame({"pipe_id": ["1", "2", "3", "4"], "group": ["near", "far", "spur", "spur"]})


def line(formula="H-W", start=130, demand=0, more=""):
    return f"""
[JUNCTIONS]
A 0 {demand}
B 0
C 0
D 0
[RESERVOIRS]
R 80
[PIPES]
1 R A 1000 200 {start}
2 A B 1000 200 {start}
3 A C 1000 200 {start}
4 C D 1000 200 {start * 1.1:g}
[OPTIONS]
UNITS LPS
HEADLOSS {formula}
{more}
"""


def sheet(near=90, far=110, formula="H-W", repeats=3):
    loss, rows = LOSS_IN_1000_M[formula], []
    for flow in np.linspace(0.035, 0.05, repeats):
        for node, drop in (("A", loss(flow, near)), ("B", loss(flow, near) + loss(flow, far))):
            rows.append(("B", node, flow * 1000, 80, 80 - drop))
    columns = ["flow_node", "gauge_node", "flow_lps", "static_m", "residual_m"]
    return pd.DataFrame(rows, columns=columns)


@pytest.fixture
def calibrate(write_model):
    def run(tests, model=None, pipes=GROUPS, **settings):
        return calibrate_network(write_model(model or line()), tests, pipes, Settings(**settings))

    return run


@pytest.mark.parametrize(
    ("formula", "start", "near", "far", "column"),
    [("H-W", 130, 90, 110, "c"), ("D-W", 0.0025, 2, 0.5, "e_mm"), ("C-M", 0.01, 0.014, 0.012, "n")],
)
def test_planted_roughness_is_written(calibrate, tmp_path, formula, start, near, far, column):
    exact = {"flow_sd_pct": 0.2, "flow_scatter_pct": 0, "pressure_sd_psi": 0.05}
    result = calibrate(sheet(near, far, formula), line(formula, start), defaults=exact)
    write_results(result, tmp_path / "out")
    groups = pd.read_csv(tmp_path / "out" / "groups.csv", index_col="group")
    assert groups["informed"].to_dict() == {"far": True, "near": True, "spur": False}
    assert groups[column][["near", "far"]].tolist() == pytest.approx([near, far], rel=0.005)
    low, high = (groups.filter(like=end).iloc[:, 0] for end in ("low", "high"))
    assert (groups[column].between(low, high) & (low > 0)).all()
    written = (tmp_path / "out" / "calibrated.inp").read_text("utf-8").splitlines()
    changed = set(written) - set(line(formula, start).splitlines())
    assert {text[0]: float(text.split()[5]) for text in changed} == pytest.approx(
        {"1": near, "2": far}, rel=0.005
    )


def test_an_unloaded_group_has_the_priors_interval(calibrate):
    spur = calibrate(sheet()).groups.set_index("group").loc["spur"]
    assert spur[["value", "low", "high"]].tolist() == pytest.approx([136.5, 69.6, 203.4], abs=0.1)


def test_flow_error_sets_the_interval_and_gauges_of_one_test_share_it(calibrate):
    def half_width(tests):
        defaults = {"flow_sd_pct": 4, "flow_scatter_pct": 0, "pressure_sd_psi": 0.001}
        near = calibrate(tests, defaults=defaults).groups.set_index("group").loc["near"]
        return math.log(near["high"] / near["low"]) / 2

    # C is proportional to the flow, so four tests know it to 4% / √4.
    together = sheet(130, 130, repeats=4).assign(test_id=[1, 1, 2, 2, 3, 3, 4, 4])
    assert half_width(together) == pytest.approx(1.96 * 0.02, rel=0.05)


def test_doubt_about_demand_widens_the_interval(calibrate):
    loss, tests = LOSS_IN_1000_M["H-W"], sheet().iloc[::2]
    flow = tests["flow_lps"] / 1000
    tests = tests.assign(residual_m=80 - loss(flow + 0.04, 120) + loss(0.04, 120))
    widths = []
    for doubt in (0, 50):
        groups = calibrate(tests.assign(demand_sd_pct=doubt), line(demand=40)).groups
        near = groups.set_index("group").loc["near"]
        assert near["value"] == pytest.approx(120, abs=2)
        widths.append(near["high"] - near["low"])
    assert widths[1] > 2 * widths[0]


def test_scatter_beyond_the_instruments_widens_it_and_is_said(calibrate):
    tests = sheet(repeats=8)
    tests["flow_lps"] *= np.tile([0.9, 0.95, 1.1, 1.05, 1.1, 1.1, 0.9, 0.9], 2)
    result = calibrate(tests)
    assert result.residuals["used"].all()
    assert "intervals were widened" in summarise(result)
    noisy, clean = (
        r.groups.set_index("group").loc["near"] for r in (result, calibrate(sheet(repeats=8)))
    )
    assert noisy["high"] - noisy["low"] > 1.8 * (clean["high"] - clean["low"])


def test_pipes_without_a_group_are_doubted_but_unchanged(calibrate):
    result = calibrate(sheet(), pipes=GROUPS.iloc[[1]])
    (far,) = result.groups.itertuples()
    assert far.low < 110 < far.high
    assert [result.roughness[pipe] for pipe in "134"] == [130, 130, 143]
    assert "3 pipes with no group" in summarise(result)


def test_a_group_of_mixed_values_gets_one(calibrate):
    pipes = GROUPS.assign(group=["all", "all", "spur", "all"])
    result = calibrate(sheet(100, 100), pipes=pipes)
    assert result.groups["before"][0] == pytest.approx((130 + 130 + 143) / 3)
    assert [result.roughness[pipe] for pipe in "124"] == pytest.approx([100] * 3, rel=0.01)
    assert "differ in roughness within all" in summarise(result)


def test_material_and_decade_make_the_groups(calibrate):
    pipes = GROUPS[["pipe_id"]].assign(
        material=["CI", "Cast iron", "PVC", "CI"],
        install_year=[1921, 1929, None, 1925],
        lined_year=[None, None, None, 1988],
    )
    groups = calibrate(sheet(), pipes=pipes).groups
    assert groups["group"].tolist() == ["cast_iron/1920s", "cast_iron_lined/1980s", "pvc"]


def test_a_group_that_rests_on_one_test_is_said_to(calibrate):
    tests = sheet().assign(test_id=list("abcdef")).iloc[[0, 1, 2, 4]]
    assert "Only test b informs far" in summarise(calibrate(tests))


def test_held_out_tests_do_not_see_themselves(calibrate):
    result = calibrate(sheet().iloc[[0]])
    (row,) = result.residuals.itertuples()
    assert row.drop_after_pa == pytest.approx(row.drop_pa, rel=0.03)
    assert row.drop_held_out_pa == pytest.approx(row.drop_before_pa, rel=1e-4)


def test_available_flow_is_that_of_the_fire_formula(calibrate, tmp_path):
    test = {"flow_node": "B", "gauge_node": "B", "flow_gpm": 500, "static_psi": [70, 18]}
    tests = pd.DataFrame(test).assign(residual_psi=[60, 8])
    write_results(calibrate(tests, units="us"), tmp_path)
    available = pd.read_csv(tmp_path / "residuals.csv")["available_flow_gpm"]
    assert available[0] == pytest.approx(1192.4, abs=0.1)  # 500 · (50/10)^0.54
    assert math.isnan(available[1])


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"flow_lps": 130}, r"pressure negative: -[\d.]+ m at B. It was left out"),
        ({"flow_lps": 900}, r"pressure negative: -[\d,.]+ m at B. It was left out"),
        ({"link_status": "2:closed"}, "closed links cut B off"),
    ],
)
def test_a_test_that_drives_pressure_negative_is_named(calibrate, cells, message):
    tests = pd.concat([sheet(), sheet().iloc[[0]].assign(**cells)], ignore_index=True)
    result = calibrate(tests)
    assert result.residuals["used"].tolist() == [True] * 6 + [False]
    assert result.residuals["message"].str.contains(message).tolist() == [False] * 6 + [True]
    assert result.roughness["1"] == pytest.approx(90, rel=0.02)


def test_a_model_that_is_merely_too_low_keeps_its_tests(calibrate):
    result = calibrate(sheet(), line().replace("R 80", "R 30"))
    assert result.residuals["used"].all()
    assert result.roughness["1"] == pytest.approx(90, rel=0.02)
    assert "Static pressures typically differ from the model's by 50.0 m" in summarise(result)


def test_a_valve_that_flips_does_not_pass_for_precision(calibrate):
    """The bypass opens just short of the pressure that the test leaves at A."""
    tests = sheet(130, 130).iloc[[0]].assign(flow_sd_pct=0, flow_scatter_pct=0)
    control = f"LINK bypass OPEN IF NODE A BELOW {tests['residual_m'][0] - 0.2}"
    more = f"[PIPES]\nbypass R A 1000 200 130 0 CLOSED\n[CONTROLS]\n{control}"
    plain, switched = (
        calibrate(tests, model).groups.set_index("group").loc["near", ["low", "high"]].tolist()
        for model in (line(), line(more=more))
    )
    assert switched == pytest.approx(plain, rel=0.01)
    assert "switches as roughness changes, in these" in summarise(calibrate(tests, line(more=more)))
    assert "switches" not in summarise(calibrate(tests))


def test_a_high_point_that_runs_dry_is_named_and_its_test_kept(calibrate):
    result = calibrate(sheet(), line().replace("D 0", "D 59"))
    assert result.residuals["used"].all()
    assert result.residuals["negative_pressure"].tolist() == [False] * 4 + [True] * 2
    assert "at D. It was kept" in summarise(result)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tests": sheet().assign(flow_lps=700)}, "(?s)No test is usable.*negative.*unit"),
        ({"model": line(more="[STATUS]\n1 CLOSED")}, "(?s)does not solve.*cut . off"),
        ({"tests": sheet().assign(flow_node="X")}, "(?s)every row was rejected.*no such node"),
        ({"pipes": GROUPS.assign(pipe_id=list("wxyz"))}, "gives no pipe of the model a group"),
        ({"pipes": GROUPS[["pipe_id"]]}, "gives no pipe of the model a group"),
    ],
)
def test_a_survey_with_nothing_to_fit_is_refused(calibrate, changes, message):
    with pytest.raises(DataError, match=message):
        calibrate(**{"tests": sheet()} | changes)


def test_users_text_stays_text(calibrate, tmp_path):
    names = ["<script>alert(1)</script>", "=1+1", "$x_$ Ø150 主管", "$x_$ Ø150 主管"]
    write_results(calibrate(sheet(), pipes=GROUPS.assign(group=names)), tmp_path)
    report = (tmp_path / "report.html").read_text("utf-8")
    assert "<script" not in report
    assert "&lt;script&gt;alert(1)" in report
    assert "'=1+1," in (tmp_path / "groups.csv").read_text("utf-8-sig")


def test_a_thousand_pipes_with_two_shut_valves(tmp_path):
    town = Town(wntr_model("ky4"))
    survey = town.survey(seed=0, spoil=2)
    result = calibrate_network(wntr_model("ky4"), survey.sheet, town.pipes, Settings())
    assert result.solves <= 6000
    assert result.residuals.query("outlier")["test_id"].tolist() == survey.spoiled
    informed = result.groups.set_index("group").query("informed")
    truth = survey.truth[informed.index]
    assert len(informed) >= 5
    assert truth.between(informed["low"], informed["high"]).all()
    assert (informed["value"] / truth - 1).abs().median() < 0.05

    write_results(result, tmp_path)
    before, after = result.model.pipes, read_model(tmp_path / "calibrated.inp").pipes
    for pipe, group in town.pipes.to_numpy():
        assert (after[pipe].roughness != before[pipe].roughness) == (group in informed.index)
    assert UNLOADED not in informed.index


def test_intervals_cover_the_truth_in_modena(public_data):
    figures = study(Town(public_data / "networks" / "MOD.inp"), surveys=4)
    assert figures["informed groups"] >= 12
    assert figures["coverage, %"] >= 88
    assert figures["median error, %"] < 5
