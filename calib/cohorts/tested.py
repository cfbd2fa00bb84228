"""A tested pipe: its own tests, carried to the as-of date, combined with its cohort."""

import numpy as np
import pandas as pd

from calib.cohorts.cohort import Cohort
from calib.cohorts.curve import POSSIBLE_C, Prediction, bounded
from calib.cohorts.evidence import Evidence
from calib.cohorts.membership import YEAR
from calib.vocabulary.uncertainty import Z95

# A pipe's place in its cohort wanders: by the spread between pipes in this many years.
_YEARS_TO_FORGET = 60.0


def departures(cohort: Cohort, as_of: pd.Timestamp | None) -> pd.DataFrame:
    """Return, by reach, how far from the curve its tests put it, and how well that is known."""
    tests, spread = cohort.tests, cohort.curve.spread
    # Where some of a pipe's tests are suspect, its newest says which state it is in.
    by_date = tests.sort_values("date", kind="stable", na_position="first")
    tests = tests[
        tests["suspect"] == by_date.groupby("reach")["suspect"].transform("last").sort_index()
    ]
    measured, fitted = Evidence.of(tests), tests["fitted"].to_numpy()
    pipe = measured.pipe
    suspect = np.bincount(pipe, tests["suspect"]) > 0
    years = ((as_of or pd.NaT) - tests["date"]) / YEAR
    wander = spread**2 * years.abs().fillna(0).to_numpy() / _YEARS_TO_FORGET
    nearest = pd.Series(wander).groupby(pipe).min().to_numpy()

    # A suspect pipe is not of its cohort, and an undated one may be anywhere along its curve.
    undated = cohort.curve.predict(measured.diameter, np.nan) if tests["age_yr"].hasnans else None
    prior = np.full(len(tests), spread**2)
    if undated:
        prior += np.where(tests["age_yr"].isna(), undated.curve_sd**2, 0)
    on_its_own = suspect & (np.bincount(pipe, tests["c_high"].notna()) > 0)
    prior = np.where(on_its_own, 1e6, np.bincount(pipe, prior) / np.bincount(pipe))

    about = np.where(tests["c_high"].notna(), tests["c"], np.maximum(fitted, 10))
    for _ in range(3):
        linear = measured.linearised(about, weighed_at=about)
        own = linear.with_variance(linear.variance + wander - nearest[pipe])
        residual = own.pipe_mean(own.c - fitted)
        # Tests of one pipe that disagree leave doubt that does not average out.
        scatter = own.pipe_mean((own.c - fitted - residual[pipe]) ** 2)
        chance_scatter = 2 * (np.bincount(pipe) - 1) * own.pipe_variance
        variance = own.pipe_variance + np.maximum(scatter - chance_scatter, 0)
        # Days on one meter share its bias, of which the mean above has kept only a part.
        lasting = tests["lasting_sd"].to_numpy() * about
        variance += own.pipe_mean(lasting) ** 2 - own.pipe_mean(own.share * lasting**2)
        trust = prior / (prior + variance)
        about = np.clip(fitted + (trust * residual)[pipe], about / 2, about * 2)

    age = own.pipe_mean(own.age)
    return pd.DataFrame(
        {
            "departure": trust * residual,
            "variance": trust * variance + nearest,
            "trust": trust,
            "age_yr": age,
            "tests": np.bincount(pipe),
            "suspect": suspect,
        },
        index=pd.unique(measured.reach),
    )


def combine(
    cohort: Cohort, pipes: pd.DataFrame, own: pd.DataFrame, now: Prediction
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return C and its interval for tested `pipes`, from their `own` departures and the curve."""
    curve, diameter = cohort.curve, pipes["diameter_m"].to_numpy()
    age_then, age_now = own["age_yr"].to_numpy(), pipes["age_yr"].to_numpy()
    then = curve.predict(diameter, age_then)
    # Without both ages there is no telling how far to carry the tests.
    dated = ~np.isnan(age_then + age_now)
    level = np.where(dated, now.c, then.c)
    carrying = np.where(dated, curve.change_sd(diameter, age_then, age_now), 0)
    trust = own["trust"].to_numpy()
    sd = np.sqrt(own["variance"].to_numpy() + ((1 - trust) * then.curve_sd) ** 2 + carrying**2)

    measured = np.clip(then.c + own["departure"].to_numpy(), *POSSIBLE_C)
    # A pipe that is already far below its cohort loses in proportion, and so never reaches zero.
    c = measured + (level - then.c) * np.where(own["suspect"], np.minimum(measured / then.c, 1), 1)
    c = np.clip(np.maximum(c, measured * level / then.c / 2), *POSSIBLE_C)
    return c, bounded(c - Z95 * sd, c), bounded(c + Z95 * sd, c)
