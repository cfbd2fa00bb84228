"""Logger records as evidence in a run."""

import numpy as np
import pandas as pd
import pytest

import calib
from benchmarks import district
from benchmarks import network as studies
from benchmarks.town import Town, wntr_model

DAY = [0.3, 0.3, 0.4, 0.8, 1.5, 1.3, 1.1, 1.0, 1.2, 1.6, 1.2, 0.6]


def model(line, pattern=DAY):
    factors = " ".join(map(str, pattern))
    more = f"[PATTERNS]\nday {factors}\n[TIMES]\nPATTERN TIMESTEP 2:00\nDURATION 48:00"
    return line.model(more=more).replace("B 0\n", "B 0 25 day\n")


def records(line, pattern=DAY, days=2, zero=0.0, k=0.0):
    """`k` is that of a valve on pipe 2."""
    flow = 0.025 * np.tile(np.repeat(pattern, 2), days)
    noise = np.random.default_rng(0).normal(0, 0.03, (2, len(flow)))
    at_a = 80 - line.loss(flow, 90)
    at_b = at_a - line.loss(flow, 110) - k * (flow / (np.pi * 0.01)) ** 2 / 19.62
    times = pd.date_range("2025-06-02", periods=len(flow), freq="h")
    heads = {"A pressure (m)": at_a + noise[0] + zero, "B pressure (m)": at_b + noise[1] - zero}
    return pd.DataFrame({"timestamp": times, **heads})


def test_a_wrong_height_does_not_pass_for_roughness(line, write_model):
    result = calib.calibrate(records(line, zero=0.5), line.groups, model=write_model(model(line)))
    assert result.pipes["c"][:2].tolist() == pytest.approx([90, 110], rel=0.04)
    assert set(result.residuals["gauge_node"]) == {"A", "B"}


def test_a_longer_record_does_not_shrink_the_interval_to_nothing(line, write_model):
    path = write_model(model(line))
    short, long = (
        calib.calibrate(records(line, days=n), model=path).pipes.iloc[0] for n in (2, 60)
    )
    assert long["c_high"] - long["c_low"] > 0.7 * (short["c_high"] - short["c_low"])


def test_records_with_no_range_cannot_tell_roughness(line, write_model):
    flat = [0.15, 0.16] * 6
    result = calib.calibrate(records(line, flat, zero=0.4), model=write_model(model(line, flat)))
    assert any("cannot tell roughness" in note for note in result.notes)
    assert result.pipes["c_low"][0] < 100 < 130 < result.pipes["c_high"][0]


def test_a_valve_throttled_on_the_last_days_is_dated(line, write_model):
    logged = records(line, days=7)
    logged.iloc[-48:] = records(line, days=7, k=150).iloc[-48:]
    result = calib.calibrate(logged, line.groups, model=write_model(model(line)))
    (found,) = result.restrictions.itertuples()
    assert (found.link_id, found.minor_k) == ("2", pytest.approx(150, rel=0.25))
    assert f"{found.since:%d}" == "07"
    assert result.pipes["c"][1] == pytest.approx(110, rel=0.05)


def test_a_week_with_wrong_demands_and_tanks_that_fill(tmp_path):
    town = Town(wntr_model("ky4"), tmp_path, seed=0, demand_sd=0.2)
    nodes, zeros = town.logger_sites(20)
    logged = town.logged(nodes, range(168), zeros)
    logged["level_m"] += town.random.normal(0, 0.02, len(logged))
    result = studies.run(town, logged)
    figures = town.score(result.pipes)
    assert figures["covered, %"] >= 90
    assert figures["times the true curves'"] <= 1.4
    assert result.restrictions.empty


def test_a_published_district_from_its_first_day(public_data, tmp_path):
    files = public_data / "stkl" / "stkl.inp", public_data / "stkl" / "loggers.csv"
    figures = district.study(*files, tmp_path)
    assert figures["mean squared error as given, m²"] == pytest.approx(3.8, abs=0.05)
    assert figures["as published, m²"] <= 0.2
    assert figures["pipes with a C of 45 to 165, %"] >= 98


def test_links_in_loops_do_not_crowd_out_a_throttled_valve(public_data, tmp_path):
    files = public_data / "stkl" / "stkl.inp", public_data / "stkl" / "loggers.csv"
    figures = district.planted(*files, tmp_path, seed=10)
    assert figures["as published, m²"] <= 0.2
    assert figures["lowest C"] > 70
    assert figures["named"] >= 1


@pytest.mark.parametrize(("start", "told"), [(130, False), (175, True)])
def test_a_cohort_far_rougher_than_expected_may_be_a_valve(line, write_model, start, told):
    path = write_model(model(line).replace(" 200 130", f" 200 {start}"))
    result = calib.calibrate(records(line), line.groups, model=path)
    assert ("far rougher than expected: near" in " ".join(result.notes)) == told
