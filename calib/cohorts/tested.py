"""Each main on a given day: its cohort's curve, moved by its own tests and by any cleaning."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from calib.cohorts import grid
from calib.cohorts.cohort import Cohort
from calib.cohorts.curve import POSSIBLE_C, TabledCurve
from calib.cohorts.evidence import Evidence
from calib.cohorts.membership import YEAR

# A pipe's place in its cohort wanders: by the spread between pipes in this many years.
_YEARS_TO_FORGET = 60.0
# A cohort may correct a main's own test only once other mains were tested: this doubt about ln C,
# over their number, joins the spread.
_DOUBT_OF_ONE_PIPE = 0.4
_YEARS_TO_FOUL = 15.0  # in which a cleaned main may lose most of what it gained
_LEAST_FOULING = 0.1  # of ln C, where the curve cannot say what it gained


class Mains(NamedTuple):
    """ln C = `mean` + `loadings` @ the curve's normals + an independent error of `own_sd`."""

    mean: np.ndarray
    loadings: np.ndarray
    own_sd: np.ndarray
    tests: np.ndarray
    suspect: np.ndarray


def mains_of(cohort: Cohort, pipes: pd.DataFrame, day: pd.Timestamp | None) -> Mains:
    """Return what is known of `pipes`, which stand in `cohort` on `day`."""
    curve, diameter = cohort.curve, pipes["diameter_m"].to_numpy()
    age, cleaned = pipes["age_yr"].to_numpy(), pipes["cleaned"].to_numpy()
    none = np.zeros(len(pipes), int)
    mains = Mains(*_on_curve(curve, diameter, age), none, none > 0)

    # Cleaned, and not tested since: anywhere from its cohort to a new main.
    new, new_loadings, _ = _on_curve(curve, diameter[cleaned], np.zeros(cleaned.sum()))
    gain = np.maximum(new - mains.mean[cleaned], 0)
    mains.mean[cleaned] += gain / 2
    mains.loadings[cleaned] = (mains.loadings[cleaned] + new_loadings) / 2
    mains.own_sd[cleaned] = np.hypot(mains.own_sd[cleaned], gain / np.sqrt(12))

    # A cleaning parts a reach's life in two, and only the tests of one part speak for it.
    part = 2 * pipes["reach"].to_numpy() + cleaned
    tests = cohort.tests.assign(reach=2 * cohort.tests["reach"] + cohort.tests["after_cleaning"])
    tests = tests[tests["reach"].isin(part)]
    if tests.empty:
        return mains
    years = (((day or pd.NaT) - tests["date"]) / YEAR).fillna(0)
    if tests["age_yr"].hasnans:
        age_now = pd.Series(age).groupby(part).first().reindex(tests["reach"]).to_numpy()
        tests = tests.assign(age_yr=tests["age_yr"].fillna((age_now - years).clip(0)))
    own = _measured(curve, _of_present_state(tests.assign(years=years)))
    has = np.isin(part, own.index)
    for column, values in zip(mains, _carried(curve, own.loc[part[has]], age[has]), strict=True):
        column[has] = values
    return mains


def sd_of(loadings: np.ndarray) -> np.ndarray:
    """Return the doubt that each main has from its curve."""
    return np.sqrt(np.einsum("ij,ij->i", loadings, loadings))


def _on_curve(
    curve: TabledCurve, diameter: np.ndarray, age: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows = grid.rows(diameter, age)
    return rows @ curve.mean, rows @ curve.loadings, curve.spread(diameter, age)


def _of_present_state(tests: pd.DataFrame) -> pd.DataFrame:
    """Where some of a pipe's tests are suspect, its newest says which state it is in."""
    doubted = tests[["reach", "date", "suspect"]]
    doubted = doubted[tests["reach"].isin(tests["reach"][tests["suspect"]])]
    by_date = doubted.sort_values("date", kind="stable", na_position="first")
    newest = by_date.groupby("reach")["suspect"].transform("last")
    return tests[~tests.index.isin(by_date.index[by_date["suspect"] != newest])]


def _measured(curve: TabledCurve, tests: pd.DataFrame) -> pd.DataFrame:
    """Return, by reach, the ln C that its tests show, their error, and how far to trust them."""
    measured = Evidence.of(tests)
    pipe, shared = measured.pipe, tests["shared_sd"].to_numpy()
    bounded, cleaned = tests["c_high"].notna().to_numpy(), tests["after_cleaning"].to_numpy()
    own_log_c = np.log(tests["c"].where(bounded, 130.0).to_numpy())
    level = grid.rows(measured.diameter, measured.age) @ curve.mean
    level = np.where(np.isnan(level), measured.pipe_mean(own_log_c)[pipe], level)
    fitted = level + tests["to_test_velocity"].to_numpy()
    spread = np.nan_to_num(curve.spread(measured.diameter, measured.age), nan=_LEAST_FOULING)

    def is_any(flag: np.ndarray) -> np.ndarray:
        return np.bincount(pipe, flag) > 0

    # A suspect or a cleaned pipe is not of its cohort.
    suspect, years = is_any(tests["suspect"].to_numpy()), tests["years"].to_numpy()
    prior = measured.pipe_mean(spread**2) + (_DOUBT_OF_ONE_PIPE / max(curve.pipes, 1)) ** 2
    prior = np.where((suspect | is_any(cleaned)) & is_any(bounded), 1e4, prior)
    wander = spread**2 * np.abs(years) / _YEARS_TO_FORGET
    nearest = pd.Series(wander).groupby(pipe).min().to_numpy()

    about, measured = np.where(bounded, own_log_c, fitted), measured.without_bias(shared)
    for _ in range(3):
        linear = measured.in_logs(about, weighed_at=about)
        own = linear.with_variance(linear.variance + wander - nearest[pipe])
        residual = own.pipe_mean(own.c - fitted)
        # Tests of one pipe that disagree leave doubt that does not average out.
        scatter = own.pipe_mean((own.c - fitted - residual[pipe]) ** 2)
        chance_scatter = 2 * (np.bincount(pipe) - 1) * own.pipe_variance
        variance = own.pipe_variance + np.maximum(scatter - chance_scatter, 0)
        trust = prior / (prior + variance)
        about = np.clip(fitted + (trust * residual)[pipe], about - 0.7, about + 0.7)

    # Each meter's bias stays whole, however many of the pipe's tests it made.
    on_meter, pairs = pd.factorize(measured.meter * len(trust) + pipe)
    bias = np.bincount(pairs % len(trust), np.bincount(on_meter, own.share * shared) ** 2) ** 0.5
    size, age = own.pipe_mean(own.diameter), own.pipe_mean(own.age)
    level_then = grid.rows(size, age) @ curve.mean
    return pd.DataFrame(
        {
            "log_c": np.where(np.isnan(level_then), own.pipe_mean(level), level_then) + residual,
            **{"variance": variance, "bias": bias, "trust": trust, "wander": nearest},
            **{"diameter_m": size, "age_yr": age, "years": own.pipe_mean(years)},
            **{"tests": np.bincount(pipe), "suspect": suspect, "cleaned": is_any(cleaned)},
        },
        index=pd.unique(measured.reach),
    )


def _carried(curve: TabledCurve, own: pd.DataFrame, age: np.ndarray) -> Mains:
    """Return tested mains, carried along the curve from the day of their tests.

    The segments of a reach have one C, whatever their sizes.
    """
    trust, years = own["trust"].to_numpy(), own["years"].to_numpy()
    diameter, age_then = own["diameter_m"].to_numpy(), own["age_yr"].to_numpy()
    age = np.where(np.isnan(age), np.maximum(age_then + years, 0), age)
    now, loadings, spread = _on_curve(curve, diameter, age)
    then, loadings_then, spread_then = _on_curve(curve, diameter, age_then)
    now, then, spread, spread_then = np.nan_to_num([now, then, spread, spread_then])  # no curve
    departure = trust * (own["log_c"].to_numpy() - then)
    loadings -= trust[:, np.newaxis] * loadings_then

    # The curve may be off by the same meter's bias, so the two errors add in full.
    bias = trust * own["bias"].to_numpy()
    in_curve = (1 - trust) * np.minimum(sd_of(loadings_then), own["bias"])
    variance = trust * own["variance"] + bias * (bias + 2 * in_curve)
    variance += own["wander"] + (spread - spread_then) ** 2

    gained = np.where(curve.log_c != (), np.maximum(departure, 0), _LEAST_FOULING)
    fouled = own["cleaned"] * gained * -np.expm1(-np.maximum(years, 0) / _YEARS_TO_FOUL)
    return Mains(
        np.clip(now + departure - fouled / 2, *np.log(POSSIBLE_C)),
        loadings,
        np.sqrt(variance + fouled**2 / 12),
        own["tests"].to_numpy(),
        own["suspect"].to_numpy(),
    )
