"""Are the intervals true, and do the curves predict? A seeded study on planted truth.

Run `python -m benchmarks.study`. docs/validation.md holds its figures.
"""

import numpy as np
import pandas as pd

import calib
from benchmarks import planted
from benchmarks.worlds import show, survey

BOUNDS = {"c": ("c_low", "c_high"), "e_mm": ("e_low_mm", "e_high_mm"), "n": ("n_low", "n_high")}
DESIGNS = {
    "static and four flows": {},
    "one reading": {"shares": (1,)},
    "pitot, static and four flows": {"pitot": True},
}
TRENDS = ("growth in e", "linear decay", "diameter line", "no trend")
ODDNESS = (-35, -25, -15, 15, 25)  # in C, where the spread between pipes is 7


def covers(table, truth, low="c_low", high="c_high"):
    """An empty upper end is unbounded; a test with no interval at all counts as a miss."""
    bottom = table[low].fillna(0) if low == "n_low" else table[low]
    top = table[high].fillna(np.inf) if high == "c_high" else table[high]
    return (bottom.to_numpy() <= np.asarray(truth)) & (np.asarray(truth) <= top.to_numpy())


def coverage(law, count, blunders=0.0, seed=1, **design):
    rng = np.random.default_rng(seed)
    pipes = planted.random_pipes(rng, count, law)
    sheet = planted.field_sheet(rng, pipes, law, blunders=blunders, **design)
    tests = calib.calibrate(sheet).tests.set_index("pipe_id").reindex(pipes["pipe_id"])
    return covers(tests, pipes["truth"], *BOUNDS[law]).mean()


def median_errors(count, blunders=0.0, seed=2):
    """Return the median error of C, in %, of calib, of the best estimator and of a spreadsheet.

    The best estimator is generalised least squares that is told every variance and every blunder.
    """
    rng = np.random.default_rng(seed)
    pipes = planted.random_pipes(rng, count, "c")
    sheet = planted.field_sheet(rng, pipes, "c", blunders=blunders)
    drop = (sheet["pressure_up_psi"] - sheet["pressure_down_psi"]) * planted.PSI
    loss = drop / (planted.DENSITY * planted.G) + sheet["elevation_up_m"] - 100
    velocity = sheet["flow_m3s"] / planted.area(sheet["diameter_m"])
    shape = sheet["length_m"] * planted.hazen_williams(1.0, velocity, sheet["diameter_m"])
    loss, shape, sound = (x.to_numpy().reshape(count, -1) for x in (loss, shape, ~sheet["blunder"]))

    best = []
    for y, x, keep, c in zip(loss, shape, sound, pipes["truth"], strict=True):
        scatter = 1.852 * planted.FLOW_SCATTER * x[keep] / c**1.852
        covariance = np.diag(2 * planted.GAUGE_SD**2 + scatter**2) + planted.OFFSET_SD**2
        weight = np.linalg.solve(covariance, x[keep])
        best.append(max(weight @ y[keep] / (weight @ x[keep]), 1e-9) ** (-1 / 1.852))
    each = pd.DataFrame(shape / loss).where(lambda ratio: ratio > 0) ** (1 / 1.852)

    ours = calib.calibrate(sheet).tests["c"]
    estimates = {"calib": ours, "best": best, "spreadsheet": each.mean(axis=1)}
    return {
        name: 100 * np.median((c / pipes["truth"] - 1).abs().fillna(np.inf))
        for name, c in estimates.items()
    }


def cohort(rng, trend, count):
    """Return a cohort's pipes, with their `truth`, their C at 1 m/s and the true curve there."""
    age, diameter = rng.integers(5, 91, count), rng.choice(planted.SIZES, count)
    law, material, noise = "c", "cast iron", rng.normal(0, 1, count)
    if trend == "growth in e":
        law, truth = "e_mm", (0.2 + 0.08 * age) * np.exp(0.45 * noise)
        c, curve = (
            planted.c_of(planted.colebrook(e, 1.0, diameter), 1.0, diameter)
            for e in (truth, 0.2 + 0.08 * age)
        )
    else:
        if trend == "diameter line":
            material, diameter = "concrete", rng.choice([16, 24, 36, 48, 72, 96], count) * 0.0254
        material = "pvc" if trend == "no trend" else material
        curve, spread = {
            "linear decay": (130 - 0.6 * age, 7),
            "diameter line": (139.3 + 2.02 * diameter / 0.3048, 4),
            "no trend": (np.full(count, 140.0), 5),
        }[trend]
        truth = c = curve + spread * noise
    pipes = pd.DataFrame(
        {
            "pipe_id": [f"P{i}" for i in range(count)],
            **{"material": material, "diameter_m": diameter, "install_year": 2024 - age},
            **{"truth": truth, "c": c, "curve": curve},
        }
    )
    return pipes, law


def calibrate(sheet, pipes):
    return calib.calibrate(sheet, pipes[["pipe_id", "material", "diameter_m", "install_year"]])


def prediction(trend, surveys, seed=3, tested=40, untested=300, **how):
    """Return how well `tested` pipes predict the others, over repeated surveys."""
    rng, tables = np.random.default_rng(seed), []
    for _ in range(surveys):
        pipes, law = cohort(rng, trend, tested + untested)
        result = calibrate(survey(rng, pipes.head(tested), law, **how), pipes)
        # With no test of its own material, a cohort gets the handbook's values.
        elsewhere = survey(rng, pipes.head(1), law).assign(pipe_id="other", material="other")
        handbook = calibrate(elsewhere, pipes).pipes["c"]
        table = result.pipes.assign(true=pipes["c"], curve=pipes["curve"], handbook=handbook)
        tables.append(table)
    table = pd.concat(tables)
    rest, own = table[table["basis"] == "cohort"], table[table["basis"] == "tested"]
    floor = np.sqrt(((rest["curve"] - rest["true"]) ** 2).mean())
    rmse = np.sqrt(((rest["c"] - rest["true"]) ** 2).mean())
    return {
        "true curve's RMSE": floor,
        "calib's ratio": rmse / floor,
        "handbook's ratio": np.sqrt(((rest["handbook"] - rest["true"]) ** 2).mean()) / floor,
        "coverage": covers(rest, rest["true"]).mean(),
        "width / ideal": (rest["c_high"] - rest["c_low"]).mean() / (3.92 * rmse),
        "tested pipes' coverage": covers(own, own["true"]).mean(),
    }


def concrete_line(surveys, seed=4):
    """Return each term's mean estimate, that mean's standard error, and its coverage."""
    rng, fits = np.random.default_rng(seed), []
    for _ in range(surveys):
        pipes, law = cohort(rng, "diameter line", 40)
        fits.append(calibrate(survey(rng, pipes, law), pipes).fits.query("model == 'diameter'"))
    table = pd.concat(fits)
    truth = table["term"].map({"intercept": 139.3, "per_ft": 2.02})
    table["covered"] = covers(table, truth, "low", "high")
    return table.groupby("term").agg(
        mean=("estimate", "mean"), error=("estimate", "sem"), coverage=("covered", "mean")
    )


def odd_pipe_shift(oddness, seed):
    """Return the curve's largest move, in C, when one odd pipe is tested 300 times, not once."""
    rng = np.random.default_rng(seed)
    pipes, law = cohort(rng, "linear decay", 40)
    pipes.loc[0, "truth"] = pipes.loc[0, "curve"] + oddness
    once = survey(rng, pipes, law, blunders=0)
    again = survey(rng, pipes.loc[[0] * 299].reset_index(drop=True), law, blunders=0)
    again["date"] -= pd.to_timedelta(1 + np.arange(len(again)) // 5, unit="D")
    before, after = (calibrate(sheet, pipes).design for sheet in (once, pd.concat([once, again])))
    within = ~before["flags"].str.contains("extrapolated")
    return (after["c"] - before["c"])[within].abs().max()


def logger_coverage(days, correlation=0.9, seed=5):
    rows = planted.logger_days(np.random.default_rng(seed), days, correlation)
    return covers(calib.calibrate(rows).tests, 110.0).mean()


def main():
    for blunders in (0, 0.03):
        by_design = {
            law: {name: coverage(law, 3000, blunders, **how) for name, how in DESIGNS.items()}
            for law in BOUNDS
        }
        show(f"Coverage of 3,000 tests, with {blunders:.0%} of readings off by 10 psi", by_design)
    show("Median error of C, %", {f"{b:.0%} blunders": median_errors(3000, b) for b in (0, 0.03)})
    show("Untested pipes, 40 surveys of 40", {trend: prediction(trend, 40) for trend in TRENDS})
    weak = {trend: prediction(trend, 20, drop=(2, 5)) for trend in TRENDS}
    show("The same from weak tests, with drops of 2 to 5 m, 20 surveys", weak)
    show("Concrete planted on 139.3 + 2.02 D, 100 surveys", concrete_line(100))
    shifts = {by: [odd_pipe_shift(by, seed) for seed in range(10)] for by in ODDNESS}
    show("Largest move of the curve, by oddness", pd.DataFrame(shifts).agg(["median", "max"]))
    show("Cohorts of those 10 in which it is 1.5 or more", (pd.DataFrame(shifts) >= 1.5).sum())
    by_lag = {lag: [logger_coverage(365, lag)] for lag in (0.0, 0.5, 0.9, 0.97)}
    show("Coverage of a year of logged days, by correlation from row to row", by_lag)


if __name__ == "__main__":
    main()
