import numpy as np
import pandas as pd
import pytest

import calib
from benchmarks import planted

MODELS = {"constant", "diameter", "age_linear", "diameter_age", "age_exponential"} | {
    "roughness_growth"
}


def earlier(c, age, diameter=200.0, material="cast iron", **columns):
    """Return rows of `c_measured`, one pipe each, tested in the middle of 2024."""
    c, age, diameter = np.broadcast_arrays(c, age, diameter)
    return pd.DataFrame(
        {"pipe_id": [f"P{i}" for i in range(len(c))], "material": material, "c_measured": c}
        | {"diameter_mm": diameter, "install_year": 2024 - age, "date": "2024-07-01", **columns}
    )


@pytest.fixture
def aged():
    rng = np.random.default_rng(1)
    age, diameter = rng.integers(20, 71, 40), rng.choice([150, 200, 300], 40)
    return earlier(130 - 0.7 * age + rng.normal(0, 3, 40), age, diameter, c_sd=1.0)


def terms(result, model):
    return result.fits[result.fits["model"] == model].set_index("term")["estimate"]


def pipe(result, pipe_id):
    return result.pipes.set_index("pipe_id").loc[pipe_id]


def inventory(**columns):
    return pd.DataFrame({"material": "cast iron", "diameter_mm": 200, **columns})


@pytest.mark.parametrize(
    ("model", "truth", "curve"),
    [
        ("diameter", [139.3, 2.02], lambda mm, t: 139.3 + 2.02 * mm / 304.8),
        ("age_linear", [135, -0.5], lambda mm, t: 135 - 0.5 * t),
        ("diameter_age", [120, 9, -0.5], lambda mm, t: 120 + 9 * mm / 304.8 - 0.5 * t),
        ("age_exponential", [140, 70, 0.05], lambda mm, t: 70 + 70 * np.exp(-0.05 * t)),
        (
            "roughness_growth",
            [0.3, 0.06],
            lambda mm, t: planted.c_of(planted.colebrook(0.3 + 0.06 * t, 1, mm / 1e3), 1, mm / 1e3),
        ),
    ],
)
def test_each_model_recovers_its_own_curve_and_is_chosen(model, truth, curve):
    rng = np.random.default_rng(2)
    age, mm = rng.integers(1, 90, 60), rng.choice([150, 300, 600, 1200], 60)
    result = calib.calibrate(earlier(curve(mm, age) + rng.normal(0, 0.1, 60), age, mm))
    assert set(result.fits["model"]) == MODELS
    assert set(result.fits.loc[result.fits["chosen"], "model"]) == {model}
    assert terms(result, model).tolist() == pytest.approx(truth, rel=0.02)


def test_cv_rmse_is_that_of_refitting_without_each_pipe(aged):
    age, c = 2024 - aged["install_year"], aged["c_measured"]
    errors = [c[i] - np.polyval(np.polyfit(age.drop(i), c.drop(i), 1), age[i]) for i in aged.index]
    fits = calib.calibrate(aged.drop(columns="c_sd")).fits.set_index("model")
    assert fits["cv_rmse"]["age_linear"].iloc[0] == pytest.approx(
        np.sqrt(np.mean(np.square(errors))), rel=0.01
    )


def test_a_wild_pipe_is_named_keeps_its_own_c_and_leaves_the_curve_alone(aged):
    wild = earlier([35], [21], pipe_id="shut", c_sd=1.0)
    clean, spoiled = calib.calibrate(aged), calib.calibrate(pd.concat([aged, wild]))
    assert (spoiled.design["c"] - clean.design["c"]).abs().max() < 0.1
    assert spoiled.pipes.loc[
        spoiled.pipes["flags"].str.contains("suspect"), "pipe_id"
    ].tolist() == ["shut"]
    assert pipe(spoiled, "shut")["c"] == pytest.approx(35, abs=0.5)


def test_tested_untested_undated_and_unknown_pipes(aged):
    pipes = inventory(
        pipe_id=["like", "undated", "ancient", "plastic", "odd"],
        install_year=[1980, None, 1900, 2000, 2000],
        material=["CI", "CI", "CI", "PVC", "bamboo"],
    )
    table = calib.calibrate(aged, pipes).pipes.set_index("pipe_id")
    width = table["c_high"] - table["c_low"]
    assert table["basis"][:6].tolist() == ["cohort"] * 3 + ["reference"] * 2 + ["tested"]
    assert width["P0"] < width["like"] < min(width["undated"], width["ancient"])
    assert table["c"]["like"] == pytest.approx(130 - 0.7 * 44, abs=2)
    assert 140 <= table["c"]["plastic"] <= 150
    assert table["flags"][1:5].str.contains("unknown_age|extrapolated|no_reference").tolist() == [
        *(True, True, False, True)
    ]


def test_a_tested_pipe_ages_along_its_cohort(aged):
    now, later = (pipe(calib.calibrate(aged, as_of=day), "P0") for day in (None, "2034-07-01"))
    assert later["age_yr"] - now["age_yr"] == pytest.approx(10, abs=0.01)
    assert later["c"] - now["c"] == pytest.approx(-7, abs=1)
    assert later["c_high"] - later["c_low"] > now["c_high"] - now["c_low"]


def test_relining_changes_the_cohort_and_restarts_the_age(aged):
    relined = inventory(pipe_id=["R"], install_year=1950, lined_year=2020)
    tests = pd.DataFrame(
        {"pipe_id": "R", "date": ["2015-07-01", "2023-07-01"], "c_measured": [84, 132]}
    )
    result = calib.calibrate([aged, tests], relined)
    own = result.tests[result.tests["pipe_id"] == "R"]
    assert own["cohort"].tolist() == ["cast_iron", "cast_iron_lined"]
    assert own["age_yr"].tolist() == pytest.approx([65, 3], abs=0.01)
    assert pipe(result, "R")["c"] == pytest.approx(132, abs=1)


def test_covered_segments_count_as_tested_and_the_reach_as_one_pipe():
    pipes = inventory(pipe_id=["P0", "P1", "B", "C"], install_year=1980)
    result = calib.calibrate(earlier([90, 94], 44, covers=["B; P1; lost", None]), pipes)
    assert result.pipes["basis"].tolist() == ["tested", "tested", "tested", "cohort"]
    assert result.fits["pipes"].tolist() == [1]
    assert any("lost" in note for note in result.notes)


def test_a_measured_bore_is_carried_to_the_inventorys_size():
    pipes = pd.DataFrame({"pipe_id": ["A"], "diameter_in": 6})
    test = pd.DataFrame({"pipe_id": ["A"], "diameter_in": 5.88, "c_measured": 158})
    result = calib.calibrate(test, pipes)
    assert result.tests[["diameter_in", "c"]].iloc[0].tolist() == [5.88, 158]
    assert result.pipes[["diameter_in", "c"]].iloc[0].tolist() == pytest.approx(
        [6, 149.8], abs=0.05
    )


def test_a_test_that_was_not_isolated_stays_out_of_the_cohort(aged):
    looped = earlier([110], [44], pipe_id="looped", isolated="no")
    result = calib.calibrate([aged, looped])
    assert set(result.fits["pipes"]) == {40}
    assert pipe(result, "looped")["basis"] == "cohort"


@pytest.mark.parametrize(
    ("tests", "models"),
    [
        (earlier([95], [50]), {"constant"}),
        (earlier([95, 70], [20, 60], [150, 300]), {"constant"}),
        (
            earlier([120, 101, 78, 62, 41], [5, 12, 20, 26, 33]),
            MODELS - {"diameter", "diameter_age"},
        ),
        (earlier([80, 99, 91, 85, 104], 40, [100, 300, 200, 150, 400]), {"constant", "diameter"}),
        (earlier([80, 99, 91, 85, 88], 40, date=None), {"constant"}),
        (earlier([90] * 8, np.arange(8) * 9), MODELS - {"diameter", "diameter_age"}),
        (earlier(100 + 7 * np.arange(8), np.arange(8) * 3), MODELS - {"diameter", "diameter_age"}),
    ],
)
def test_thin_data_gives_physical_values_to_100_years(tests, models):
    result = calib.calibrate(tests, as_of="2124-01-01")
    design = result.design
    assert set(result.fits["model"]) == models
    assert sum("skipped" in note for note in result.notes) == len(MODELS - models)
    for table in (design, result.pipes):
        assert table["c"].between(15, 170).all()
        assert (table["c_low"] > 5).all()
        assert ((table["c_low"] < table["c"]) & (table["c"] < table["c_high"])).all()
        assert (table["c_high"] < 200).all()
    assert (design["c_design"].between(design["c_low"], design["c"])).all()
    assert (design["e_design_mm"] < design["diameter_mm"]).all()
    assert design.loc[design["age_yr"] == 100, "flags"].str.contains("extrapolated").all()
    late = design[design["age_yr"] >= 70].groupby("diameter_mm")["c"]
    assert (late.diff().dropna() <= 1e-9).all()


def test_design_values_lose_the_same_head_under_each_law(aged):
    settings = {"design_velocity": "1.5 m/s", "design_exceedance": 0.975}
    design = calib.calibrate(aged, settings=settings).design
    design = design[~design["flags"].str.contains("smoother")]
    diameter = design["diameter_mm"] / 1000
    for c, e, n in [("c", "e_mm", "n"), ("c_design", "e_design_mm", "n_design")]:
        loss = planted.hazen_williams(design[c], 1.5, diameter)
        np.testing.assert_allclose(planted.colebrook(design[e], 1.5, diameter), loss, rtol=1e-4)
        np.testing.assert_allclose(planted.manning(design[n], 1.5, diameter), loss, rtol=1e-6)
    np.testing.assert_allclose(design["c_design"], design["c_low"])


@pytest.mark.parametrize(("shift", "verdict"), [(0, "less"), (-10, "more")])
def test_concrete_is_compared_with_the_published_line(shift, verdict):
    mm = np.tile([400, 900, 1500, 2100], 6)
    c = 139.3 + 2.02 * mm / 304.8 + shift + np.repeat([-3, -2, -1, 1, 2, 3], 4)
    notes = calib.calibrate(earlier(c, 30, mm, "PCCP")).notes
    assert any(f"139.3 + 2.02 D by {verdict} than the uncertainty" in note for note in notes)


def test_warnings_on_velocity_and_on_age_moving_with_size():
    age = np.arange(10, 90, 8)
    tests = earlier(100 - age / 4, age, np.repeat([400, 300, 200, 150, 100], 2), velocity_m_s=3)
    notes = " ".join(calib.calibrate(tests).notes)
    assert "3.0 times the design velocity" in notes
    assert "Age and diameter move together" in notes


def test_unwin(public_data):
    settings = {"cohort_by": ["material", "condition"]}
    fits = calib.calibrate(public_data / "unwin-1911.csv", settings=settings).fits
    c = fits[fits["chosen"]].set_index("cohort")["estimate"]
    found = [c[f"cast_iron/{condition}"] for condition in ("new", "cleaned", "incrusted")]
    assert found == pytest.approx([129, 116, 85], abs=0.6)


@pytest.mark.parametrize(("day", "suspect"), [("2025-07-01", True), ("2023-07-01", False)])
def test_one_wild_test_of_a_pipe_counts_only_while_it_is_the_newest(aged, day, suspect):
    sound = aged["c_measured"][0]
    result = calib.calibrate([aged, aged.head(1).assign(date=day, c_measured=sound / 2)])
    assert result.tests["flags"].str.contains("suspect").tolist() == [False] * 40 + [True]
    assert ("suspect" in pipe(result, "P0")["flags"]) == suspect
    assert pipe(result, "P0")["c"] == pytest.approx(sound / 2 if suspect else sound, abs=1.5)
