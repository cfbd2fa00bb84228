"""What a cohort's fit means, in plain sentences."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.stats.diagnostic import het_breuschpagan
from statsmodels.stats.stattools import jarque_bera

from calib.cohorts import grid
from calib.cohorts.choosing import size_age_correlation
from calib.cohorts.curve import TabledCurve
from calib.cohorts.evidence import UNNAMED_METER, Evidence
from calib.cohorts.fitting import Fit
from calib.cohorts.posterior import FEW_PIPES
from calib.reference import handbook
from calib.vocabulary.phrases import count_of, some_of
from calib.vocabulary.uncertainty import Z95

if TYPE_CHECKING:
    from calib.cohorts.cohort import Cohort

_TOGETHER = 0.7  # correlation of size and age
_ENOUGH_FOR_DIAGNOSTICS = 15
_UNLIKELY = 0.01
_FAR = 1.3  # a factor beyond the handbook's range
_STARTS = {"handbook": "published experience", "model": "the C in your model"}


def of(
    cohort: "Cohort", pipes: pd.DataFrame, vague: bool = False, from_network: int = 0
) -> list[str]:
    """Say what C is now, how fast it falls, how it compares, and how far to trust it."""
    curve = cohort.curve
    if pipes.empty:  # all of them have since been relined
        pipes = cohort.tests
    if curve.basis == "reference":
        return [_of_reference(cohort, pipes, vague)]
    diameter, age = pipes["diameter_m"].median(), pipes["age_yr"].dropna().median()
    now = curve.predict(diameter, age)
    aged = "" if np.isnan(age) else f", {age:.0f} years old,"
    tested = cohort.tests.loc[cohort.tests["fitted"].notna() & ~cohort.tests["suspect"], "reach"]
    sources = [count_of(tested.nunique(), "tested pipe")] if len(tested) else []
    if from_network or not sources:
        mains = f" of {count_of(from_network, 'main')}" if from_network else ""
        sources.append(f"the network's evidence{mains}")
    return [
        f"A typical main{aged} has a C of {now.c:.0f}.",
        _trend(curve, diameter, age),
        *_against_handbook(cohort),
        f"This rests on {' and '.join(sources)}: 95% of untested mains like it should lie between "
        f"{now.c_low:.0f} and {now.c_high:.0f}.",
        _share(cohort),
    ]


def _of_reference(cohort: "Cohort", pipes: pd.DataFrame, vague: bool) -> str:
    why = "The tests could not tell their head loss from zero" if vague else "No usable test"
    c = cohort.curve.predict(pipes["diameter_m"], pipes["age_yr"]).c
    if not cohort.curve.log_c:
        return f"{why}, and the handbooks have no value for this material."
    whose = "your model's" if cohort.start == "model" else "the handbook's"
    about = f": C is about {np.median(c):.0f}" if len(c) else ""
    return f"{why}, so the values are {whose}, not measured{about}."


def _share(cohort: "Cohort") -> str:
    percent = 5 * round(20 * cohort.tests_share)
    if cohort.start == "none":
        return "The curve is from the measurements alone, with no published value behind it."
    if percent == 100:
        return f"The curve is nearly all measurement, and owes little to {_STARTS[cohort.start]}."
    return (
        f"The curve is about {percent}% measurement and {100 - percent}% {_STARTS[cohort.start]}."
    )


def _trend(curve: TabledCurve, diameter: float, age: float) -> str:
    youngest, oldest = curve.age_range or (0, 0)
    if oldest == youngest or curve.pipes < FEW_PIPES:
        return "The tests cannot say how C changes with age."
    rows = grid.rows(np.full(2, diameter), np.array([youngest, oldest]))
    (change,), doubt = np.diff(rows @ curve.mean), np.diff(rows @ curve.loadings, axis=0)
    if abs(change) < Z95 * np.linalg.norm(doubt):
        return "The tests show no clear change with age."
    age = np.clip(np.nan_to_num(age, nan=(youngest + oldest) / 2), youngest, oldest)
    ages = np.clip([age - 10, age + 10], youngest, oldest)
    (per_decade,) = 10 * np.diff(curve.predict(diameter, ages).c) / np.diff(ages)
    return f"C {'falls' if per_decade < 0 else 'rises'} by about {abs(per_decade):.1f} a decade."


def _against_handbook(cohort: "Cohort") -> list[str]:
    """Compare what the tests alone say, since the curve has already heard the handbook."""
    if cohort.material in handbook.CONCRETE and "diameter" in cohort.fits:
        return [_against_concrete_line(cohort.fits["diameter"])]
    if not cohort.fits:
        return []
    fit, tests = cohort.fits[cohort.chosen], cohort.tests[cohort.tests["fitted"].notna()]
    used = Evidence.of(tests)
    if fit.pipes < len(used.pipe_variance):
        used = used.take(~tests["suspect"].to_numpy(bool))
    used = used.take(~np.isnan(fit.c(used)))
    slopes = np.average(fit.slopes(used), axis=0, weights=used.share)
    low, high = handbook.c_range(cohort.material, used.age)
    mean, low, high = np.average([fit.c(used), low, high], axis=1, weights=used.share)
    if np.isnan(low):
        return []
    reach = Z95 * np.sqrt(slopes @ fit.covariance @ slopes)
    start, span = f"The pipes tested average {mean:.0f} ± {reach:.0f}", _span(low, high)
    if low <= mean <= high:
        return [f"{start}, within the handbook's {span}."]
    side = "below" if mean < low else "above"
    clear = "more" if max(low - mean, mean - high) > reach else "less"
    return [f"{start}, {side} the handbook's {span} by {clear} than the uncertainty."]


def _span(low: float, high: float) -> str:
    return f"{low:.0f}" if round(low) == round(high) else f"{low:.0f} to {high:.0f}"


def of_meters(tests: pd.DataFrame) -> list[str]:
    unnamed = tests.loc[(tests["meter"] == UNNAMED_METER) & (tests["meter_sd"] > 0), "reach"]
    if unnamed.nunique() < 2:
        return []
    return [
        "Tests with no `meter_id` are taken to share about half of their flow meter's bias, which "
        "does not average out of a curve. Name each test's meter to say which ones share it."
    ]


def far_from_experience(cohort: "Cohort") -> list[str]:
    """Name the odd tests of a cohort that is too small to show them by itself."""
    tests = cohort.tests[cohort.tests["fitted"].notna()]
    if not 0 < tests["reach"].nunique() < FEW_PIPES:
        return []
    low, high = handbook.c_range(cohort.material, tests["age_yr"].to_numpy())
    known = handbook.experience(cohort.material)
    # Where ageing is fast, sound mains lie far outside the handbook's range.
    far = _FAR * np.exp(known.loss * tests["age_yr"].fillna(50) / 50 if known else 0)
    odd = (
        tests["suspect"] | (tests["c_high"] < low / far) | (tests["c_low"] > high * far)
    ).to_numpy()
    said = []
    for test, *span in zip(tests[odd].itertuples(), low[odd], high[odd], strict=True):
        against = "the other tests" if np.isnan(span[0]) else f"the handbook's {_span(*span)}"
        reads = f"reads C = {test.c:.0f}" if test.c > 0 else "loses almost no head"
        kept = "It is suspect, and left out of the curve. " if test.suspect else ""
        said.append(
            (
                test.pipe_id,
                f"{test.pipe_id} {reads}, far from {against}. {kept}"
                "Check its size, its material, the units and its valves.",
            )
        )
    return list(dict(said).values())


def _against_concrete_line(fit: Fit) -> str:
    gap = fit.terms - (handbook.CONCRETE_INTERCEPT, handbook.CONCRETE_PER_FT)
    differs = special.chdtrc(2, gap @ np.linalg.solve(fit.covariance, gap)) < 0.05
    ours = "C = {:.1f} + {:.2f} D".format(*fit.terms).replace("+ -", "- ")
    return (
        f"Against diameter in feet, {ours}: it differs from the published "
        f"{handbook.CONCRETE_INTERCEPT} + {handbook.CONCRETE_PER_FT} D by "
        f"{'more' if differs else 'less'} than the uncertainty."
    )


def warnings(cohort: "Cohort", alone: Evidence) -> list[str]:
    """Say what a reviewer should know before trusting the curve."""
    curve, tests = cohort.curve, cohort.tests[cohort.tests["fitted"].notna()]
    said = []
    if tests["suspect"].any():
        names = some_of(tests.loc[tests["suspect"], "pipe_id"].unique())
        said.append(
            f"Far from the rest, and left out of the curve: {names}. Check valves and size."
        )
    if curve.pipes < FEW_PIPES:
        said.append("With under five tested pipes, the spread between pipes is mostly assumed.")

    ratio = np.median(alone.pipe_mean(alone.velocity)) / curve.velocity
    if not 0.5 <= ratio <= 2:
        said.append(
            f"The tests ran at about {ratio:.1f} times the design velocity. "
            + (
                "Colebrook-White carries them to it, as far as they follow that law."
                if tests["to_test_velocity"].any()
                else "C is taken as measured, though it changes with velocity."
            )
        )
    if {"diameter", "age_linear"} <= cohort.fits.keys() and curve.pipes >= FEW_PIPES:
        correlation = size_age_correlation(alone.take(~np.isnan(alone.age)))
        if abs(correlation) > _TOGETHER:
            said.append(
                f"Age and diameter move together in the pipes tested (correlation "
                f"{correlation:.2f}), so the effect of one may pass for that of the other."
            )
    sound = tests[["reach", "residual", "fitted"]][~tests["suspect"]]
    return said + _diagnostics(sound.drop_duplicates("reach"))


def _diagnostics(tests: pd.DataFrame) -> list[str]:
    """Check the assumptions of the prediction interval, on one test of each pipe."""
    residual = tests["residual"].to_numpy()
    if len(residual) < _ENOUGH_FOR_DIAGNOSTICS or residual.std() < 0.1:
        return []
    said = []
    _, chance, skew, kurtosis = jarque_bera(residual)
    if chance < _UNLIKELY and (abs(skew) > 0.5 or kurtosis > 4):
        said.append("The residuals are not normal, so the intervals are approximate.")
    if np.ptp(fitted := tests["fitted"].to_numpy()) > 1:
        correlation = np.corrcoef(residual**2, fitted)[0, 1]
        by_fitted = np.c_[np.ones(len(fitted)), fitted]
        if abs(correlation) > 0.1 and het_breuschpagan(residual, by_fitted)[1] < _UNLIKELY:
            end = "smoother" if correlation > 0 else "rougher"
            said.append(f"The {end} pipes scatter more, so their intervals may be too narrow.")
    return said
