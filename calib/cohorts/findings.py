"""What a cohort's fit means, in plain sentences."""

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.stats.stattools import jarque_bera

from calib.cohorts.choosing import FEW_PIPES, Choice, size_age_correlation
from calib.cohorts.curve import Curve
from calib.cohorts.fitting import Fit
from calib.cohorts.models import MODELS
from calib.reference import handbook
from calib.vocabulary.phrases import some_of
from calib.vocabulary.uncertainty import Z95

_TOGETHER = 0.7  # correlation of size and age
_ENOUGH_FOR_DIAGNOSTICS = 15
_UNLIKELY = 0.01


def of_reference(curve: Curve, pipes: pd.DataFrame, vague_tests: int) -> list[str]:
    why = "The tests could not tell their head loss from zero" if vague_tests else "No usable test"
    c = curve.predict(pipes["diameter_m"], pipes["age_yr"]).c
    if np.isnan(c).all():
        return [f"{why}, and the handbooks have no value for this material."]
    return [
        f"{why}, so the values are the handbook's, not measured: C is about {np.median(c):.0f}."
    ]


def of_fit(curve: Curve, choice: Choice, pipes: pd.DataFrame) -> list[str]:
    """Say what C is now, how fast it falls, how it compares, and how far to trust it."""
    if pipes.empty:  # all of them have since been relined
        pipes = pd.DataFrame({"diameter_m": choice.tests.diameter, "age_yr": choice.tests.age})
    diameter = pipes["diameter_m"].median()
    age = pipes["age_yr"].dropna().median()
    now = curve.predict(diameter, age)
    aged = "" if np.isnan(age) else f", {age:.0f} years old,"
    tested = "1 tested pipe" if curve.pipes == 1 else f"{curve.pipes:,} tested pipes"
    return [
        f"A typical main{aged} has a C of {now.c:.0f}.",
        _trend(curve, choice, diameter, age),
        *_against_handbook(curve, choice),
        f"This rests on {tested}: 95% of untested mains like it should lie between "
        f"{now.c_low:.0f} and {now.c_high:.0f}.",
    ]


def _trend(curve: Curve, choice: Choice, diameter: float, age: float) -> str:
    model = MODELS[curve.model]
    if curve.age_range and model.ages_needed:
        age = np.clip(np.nan_to_num(age, nan=np.median(curve.typical_ages)), *curve.age_range)
        c = model.c(curve.terms, diameter, np.array([age, age + 0.1]), curve.velocity)
        per_decade = 100 * (c[1] - c[0])
        return (
            f"C {'falls' if per_decade < 0 else 'rises'} by about {abs(per_decade):.1f} a decade."
        )
    if "age_linear" in choice.fits and curve.pipes >= FEW_PIPES:
        return "The tests show no clear change with age."
    return "The tests cannot say how C changes with age."


def _against_handbook(curve: Curve, choice: Choice) -> list[str]:
    if curve.material in handbook.CONCRETE and "diameter" in choice.fits:
        return [_against_concrete_line(choice.fits["diameter"])]
    mean, sd, low, high = handbook_gap(curve, choice)
    if np.isnan(low):
        return []
    span = f"{low:.0f}" if round(low) == round(high) else f"{low:.0f} to {high:.0f}"
    start = f"The pipes tested average {mean:.0f} ± {Z95 * sd:.0f}"
    if low <= mean <= high:
        return [f"{start}, within the handbook's {span}."]
    side = "below" if mean < low else "above"
    clear = "more" if max(low - mean, mean - high) > Z95 * sd else "less"
    return [f"{start}, {side} the handbook's {span} by {clear} than the uncertainty."]


def handbook_gap(curve: Curve, choice: Choice) -> tuple[float, float, float, float]:
    """Return the tested pipes' mean C on the curve, its error, and the handbook's range there."""
    fit, tests = choice.fits[curve.model], choice.used_by(curve.model)
    slopes = np.average(fit.slopes(tests), axis=0, weights=tests.share)
    low, high = handbook.c_range(curve.material, tests.age)
    mean, low, high = np.average([fit.c(tests), low, high], axis=1, weights=tests.share)
    return mean, np.sqrt(slopes @ fit.covariance @ slopes), low, high


def _against_concrete_line(fit: Fit) -> str:
    gap = fit.terms - (handbook.CONCRETE_INTERCEPT, handbook.CONCRETE_PER_FT)
    differs = special.chdtrc(2, gap @ np.linalg.solve(fit.covariance, gap)) < 0.05
    ours = "C = {:.1f} + {:.2f} D".format(*fit.terms).replace("+ -", "- ")
    return (
        f"Against diameter in feet, {ours}: it differs from the published "
        f"{handbook.CONCRETE_INTERCEPT} + {handbook.CONCRETE_PER_FT} D by "
        f"{'more' if differs else 'less'} than the uncertainty."
    )


def warnings(curve: Curve, choice: Choice, tests: pd.DataFrame) -> list[str]:
    """Say what a reviewer should know before trusting the curve."""
    said = []
    if tests["suspect"].any():
        names = some_of(tests.loc[tests["suspect"], "pipe_id"].unique())
        said.append(
            f"Far from the rest, and left out of the curve: {names}. Check valves and size."
        )
    if curve.pipes < FEW_PIPES:
        said.append("With under five tested pipes, the spread between pipes is mostly assumed.")
    if (undated := choice.fits["constant"].pipes - curve.pipes) > 0:
        said.append(f"Tested pipes of unknown age are not in the curve: {undated:,} of them.")

    ratio = np.median(choice.tests.pipe_mean(choice.tests.velocity)) / curve.velocity
    if not 0.5 <= ratio <= 2:
        carried = curve.model == "roughness_growth"
        said.append(
            f"The tests ran at about {ratio:.1f} times the design velocity. "
            + (
                "Colebrook-White carries them to it."
                if carried
                else "C is taken as measured, though it changes with velocity."
            )
        )
    if {"diameter", "age_linear"} <= choice.fits.keys() and curve.pipes >= FEW_PIPES:
        correlation = size_age_correlation(choice.used_by("age_linear"))
        if abs(correlation) > _TOGETHER:
            said.append(
                f"Age and diameter move together in the pipes tested (correlation "
                f"{correlation:.2f}), so the effect of one may pass for that of the other."
            )
    return said + _diagnostics(tests.loc[~tests["suspect"]].drop_duplicates("reach"))


def _diagnostics(tests: pd.DataFrame) -> list[str]:
    """Check the assumptions of the prediction interval, on one test of each pipe."""
    residual = tests["residual"].to_numpy()
    if len(residual) < _ENOUGH_FOR_DIAGNOSTICS or residual.std() < 0.1:
        return []
    said = []
    _, chance, skew, kurtosis = jarque_bera(residual)
    if chance < _UNLIKELY and (abs(skew) > 0.5 or kurtosis > 4):
        said.append("The residuals are not normal, so the intervals are approximate.")
    if np.ptp(tests["fitted"].to_numpy()) > 1:
        # Koenker's form of the Breusch-Pagan test.
        correlation = np.corrcoef(residual**2, tests["fitted"])[0, 1]
        if special.chdtrc(1, len(residual) * correlation**2) < _UNLIKELY and abs(correlation) > 0.1:
            end = "smoother" if correlation > 0 else "rougher"
            said.append(f"The {end} pipes scatter more, so their intervals may be too narrow.")
    return said
