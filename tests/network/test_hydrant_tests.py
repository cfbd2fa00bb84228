"""Hydrant tests as evidence in a run."""

import math

import numpy as np
import pandas as pd
import pytest

import calib
from benchmarks import network as studies
from benchmarks.town import Town, wntr_model
from calib.errors import DataError


@pytest.fixture
def run(line, write_model):
    def run(tests, model=None, pipes=line.groups, **settings):
        path = write_model(model or line.model())
        return calib.calibrate(tests, pipes, model=path, settings=settings)

    return run


def width(result):
    near = result.pipes.iloc[0]
    return math.log(near["c_high"] / near["c_low"]) / 2


def said(result):
    return " ".join(result.notes)


@pytest.mark.parametrize(
    ("formula", "start", "truth", "column", "close"),
    [
        ("H-W", 130, [90, 110], "c", 0.02),
        ("D-W", 0.1, [2, 0.5], "e_mm", 0.15),
        ("C-M", 0.01, [0.014, 0.012], "n", 0.02),
    ],
)
def test_every_main_gets_its_value(run, line, formula, start, truth, column, close):
    pipes = run(line.sheet(*truth, formula), line.model(formula, start)).pipes
    assert pipes[column][:2].tolist() == pytest.approx(truth, rel=close)
    assert pipes["basis"][:2].tolist() == ["network"] * 2
    assert len(pipes) == 4


@pytest.mark.parametrize(("truth", "found", "warned"), [(152, 152, False), (190, 160, True)])
def test_no_main_is_made_smoother_than_a_real_one(run, line, truth, found, warned):
    result = run(line.sheet(truth, 110), line.model("H-W", 150))
    near = result.pipes.iloc[0]
    assert near["c"] == pytest.approx(found, rel=0.03)
    assert result.design.loc[result.design["cohort"] == near["cohort"], "c"].max() < 160.001
    assert ("ask for a C over 160" in " ".join(result.notes)) == warned


def test_an_impossible_c_is_warned_of_though_the_model_had_it_already(run, line):
    model = line.model().replace("1 R A 1000 200 130", "1 R A 1000 200 200")
    result = run(line.sheet(190, 125), model, line.groups.assign(group="all"))
    assert "No real main has the roughness found for 1" in said(result)


def test_with_no_inventory_tags_make_the_cohorts(run, line):
    result = run(line.sheet(), line.model(more="[TAGS]\nLINK 1 old\nLINK 2 new"), pipes=None)
    assert result.pipes["cohort"].tolist() == ["old", "new", "roughness 130", "roughness 143"]


def test_isolated_and_hydrant_tests_are_one_fit(run, line):
    """The hydrant tests see only the sum of two losses. An isolated test of one parts them."""
    hydrants = line.sheet(80, 125).iloc[1::2]
    flows = np.array([0.03, 0.05])
    isolated = pd.DataFrame(
        {"pipe_id": "1", "flow_m3s": flows, "head_loss_m": line.loss(flows, 80)}
    )
    alone, both = (run(tests).pipes["c"][1] for tests in (hydrants, [hydrants, isolated]))
    assert alone < 105
    assert both == pytest.approx(125, rel=0.06)


def test_one_meters_bias_does_not_average_out(run, line):
    tests = line.sheet(130, 130, repeats=8).assign(flow_sd_pct=4, flow_scatter_pct=0)
    shared, apart = (
        width(run(tests.assign(meter_id=ids))) for ids in ("M", list("abcdefghijklmnop"))
    )
    assert shared == pytest.approx(1.96 * 0.04, rel=0.15)
    assert apart < 0.6 * shared


def test_doubt_about_demand_widens_the_interval(run, line):
    tests = line.sheet().iloc[::2]
    flow = tests["flow_lps"] / 1000
    tests = tests.assign(residual_m=80 - line.loss(flow + 0.04, 120) + line.loss(0.04, 120))
    sure, unsure = (run(tests.assign(demand_sd_pct=sd), line.model(demand=40)) for sd in (0, 50))
    assert sure.pipes["c"][0] == pytest.approx(120, abs=2)
    assert width(unsure) > 2 * width(sure)


def test_scatter_beyond_the_instruments_widens_it(run, line):
    tests = line.sheet(repeats=8)
    tests["flow_lps"] *= np.tile([0.9, 0.95, 1.1, 1.05, 1.1, 1.1, 0.9, 0.9], 2)
    assert width(run(tests)) > 1.4 * width(run(line.sheet(repeats=8)))


def test_a_held_out_test_does_not_see_itself(run, line):
    (row,) = run(line.sheet().iloc[[0]]).residuals.itertuples()
    assert row.drop_after_m == pytest.approx(row.drop_m, rel=0.06)
    assert row.drop_held_out_m == pytest.approx(row.drop_before_m, rel=0.08)


def test_available_flow_is_that_of_the_fire_formula(run):
    test = {"flow_node": "B", "gauge_node": "B", "flow_gpm": 500, "static_psi": [70, 18]}
    result = run(pd.DataFrame(test).assign(residual_psi=[60, 8]), units="us")
    available = result.residuals["available_flow_gpm"]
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
def test_a_test_that_drives_pressure_negative_is_named(run, line, cells, message):
    result = run(pd.concat([line.sheet(), line.sheet().iloc[[0]].assign(**cells)]))
    assert result.residuals["used"].tolist() == [True] * 6 + [False]
    assert result.residuals["message"].str.contains(message).tolist() == [False] * 6 + [True]
    assert result.pipes["c"][0] == pytest.approx(90, rel=0.02)


def test_a_model_that_is_merely_too_low_keeps_its_tests(run, line):
    result = run(line.sheet(), line.model().replace("R 80", "R 30"))
    assert result.pipes["c"][0] == pytest.approx(90, rel=0.02)
    assert "Static pressures typically differ from the model's by 50.0 m" in said(result)


def test_a_valve_that_flips_does_not_pass_for_precision(run, line):
    """The bypass opens just short of the pressure that the test leaves at A."""
    tests = line.sheet(130, 130).iloc[[0]].assign(flow_sd_pct=0, flow_scatter_pct=0)
    control = f"LINK bypass OPEN IF NODE A BELOW {tests['residual_m'][0] - 0.2}"
    more = f"[PIPES]\nbypass R A 1000 200 130 0 CLOSED\n[CONTROLS]\n{control}"
    plain, switched = run(tests), run(tests, line.model(more=more))
    assert width(switched) > 2 * width(plain)
    assert "switches as roughness changes" in said(switched)
    assert "switches" not in said(plain)


def test_a_high_point_that_runs_dry_is_named_and_its_test_kept(run, line):
    result = run(line.sheet(), line.model().replace("D 0", "D 59"))
    assert result.residuals["used"].all()
    assert "at D. It was kept" in said(result)


def test_an_unknown_node_is_a_rejected_row(run, line):
    result = run(line.sheet().assign(gauge_node=list("ABABAX")))
    assert result.rejected[["row", "value"]].to_numpy().tolist() == [[7, "X"]]


def test_an_unused_column_flags_hydrant_tests_too(run, line):
    result = run(line.sheet().assign(**{"Second stream (gpm)": 300}))
    assert "Second stream" in result.notes[0]
    assert result.residuals["flags"].str.contains("unused_column").all()


def test_what_cannot_be_fitted_is_refused(run, line):
    with pytest.raises(DataError, match=r"(?s)No test is usable.*negative.*unit"):
        run(line.sheet().assign(flow_lps=700))
    with pytest.raises(DataError, match=r"(?s)does not solve.*cut . off"):
        run(line.sheet(), line.model(more="[STATUS]\n1 CLOSED"))
    with pytest.raises(DataError, match="hardly match"):
        run(line.sheet(), pipes=line.groups.assign(pipe_id=list("wxyz")))
    with pytest.raises(DataError, match="--model"):
        calib.calibrate(line.sheet())


def test_a_thousand_mains_from_120_tests(tmp_path):
    figures = studies.hydrants(Town(wntr_model("ky4"), tmp_path, seed=0))
    assert figures["times the true curves'"] <= 1.25
    assert 90 <= figures["covered, %"] <= 99.5
    assert figures["held-out drops, median error %"] <= 3
    assert figures["restrictions"] == 0


def test_a_shut_pipe_is_named_and_kept_out_of_the_curves(tmp_path):
    figures = studies.valves(Town(wntr_model("ky4"), tmp_path, seed=0))
    assert figures["named"]
    assert figures["among"] <= 25
    assert figures["times the true curves'"] <= 1.25


def test_the_advised_tests_leave_20_psi_and_remove_much_of_the_doubt(tmp_path):
    """Beside tests at random, one town is too noisy a measure. The benchmark takes many."""
    figures = studies.next_tests(Town(wntr_model("ky4"), tmp_path, seed=0), draws=1)
    assert figures["least pressure, psi"] >= 20
    assert figures["10 advised: doubt, %"] <= 75


def test_the_part_shut_valves_of_c_town_are_found(public_data):
    town = public_data / "c-town"
    result = calib.calibrate(town / "hydrants.csv", town / "groups.csv", model=town / "c-town.inp")
    assert studies.naming(result.restrictions, "P337")["named"]
    zones = result.pipes.groupby("cohort")["c"].mean()
    assert zones.tolist() == pytest.approx([83, 91, 109, 94, 107], rel=0.12)
