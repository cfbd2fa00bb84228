"""The `fits`, `design` and `pipes` tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from calib.cohorts import grid
from calib.cohorts.cohort import Cohort, Fleet
from calib.cohorts.curve import POSSIBLE_C, TabledCurve, quantile
from calib.cohorts.models import MODELS, VISCOSITY
from calib.cohorts.posterior import FEW_PIPES
from calib.cohorts.tested import mains_of, sd_of
from calib.hydraulics import equivalents
from calib.reference import handbook
from calib.threads import side_by_side
from calib.vocabulary.flags import join_flags
from calib.vocabulary.glossary import columns_of
from calib.vocabulary.uncertainty import Z95
from calib.vocabulary.units import INCH, UnitSystem

_AGES = np.arange(0.0, 101, 10)
_MM = [100, 150, 200, 250, 300, 350, 400, 450, 500, 600, 700, 750, 800, 900, 1000, 1200]
_INCHES = [4, 6, 8, 10, 12, 14, 16, 18, 20, 24, 30, 36, 42, 48]
_SIZES = {
    "si": np.array([50, 80, *_MM, *range(1400, 3601, 200)]) / 1000,
    "us": np.array([2, 3, *_INCHES, *range(54, 145, 6)]) * INCH,
}
_USUAL_SIZES = (0.1, 48 * INCH)  # a cohort gets the sizes outside these only if it has such pipes
_PIPE_FLAGS = ["not_yet_laid", "abandoned", "bore_unknown"]
_OF_NETWORK = ["log_c", "log_c_sd", "informed", "restricted"]
_FITS_COLUMNS = {
    **{"cohort": "str", "model": "str", "term": "str"},
    **{"estimate": float, "low": float, "high": float},
    **{"pipes": int, "cv_rmse": float, "chosen": bool, "spread": float},
}


def fits_table(fleet: Fleet) -> pd.DataFrame:
    rows = []
    for cohort in fleet.cohorts.values():
        for name, fit in cohort.fits.items():
            model, reach = MODELS[name], Z95 * np.sqrt(np.diag(fit.covariance))
            low, high = np.clip([fit.terms - reach, fit.terms + reach], model.lower, model.upper)
            of_model = (fit.pipes, cohort.cv_rmse[name], name == cohort.chosen, fit.spread)
            for of_term in zip(model.terms, fit.terms, low, high, strict=True):
                rows.append((cohort.name, name, *of_term, *of_model))
    return pd.DataFrame(rows, columns=list(_FITS_COLUMNS)).astype(_FITS_COLUMNS)


def design_table(fleet: Fleet, system: UnitSystem) -> pd.DataFrame:
    owned = fleet.pipes.groupby("cohort")["diameter_m"].agg(["min", "max"])
    parts = []
    for cohort in fleet.cohorts.values():
        extremes = [*_USUAL_SIZES, *owned.reindex([cohort.name]).iloc[0].dropna()]
        if cohort.material in handbook.CONCRETE:
            extremes.append(np.inf)
        sizes = _SIZES[system]
        sizes = sizes[(sizes >= min(extremes) / 1.1) & (sizes <= max(extremes) * 1.1)]
        parts.append(_design_rows(cohort, np.repeat(sizes, len(_AGES)), np.tile(_AGES, len(sizes))))
    return pd.concat(parts).dropna(subset="c").reset_index(drop=True)


def _design_rows(cohort: Cohort, diameter: np.ndarray, age: np.ndarray) -> pd.DataFrame:
    curve = cohort.curve
    at = curve.predict(diameter, age)
    expected = equivalents.of_c(at.c, curve.velocity, diameter, VISCOSITY)
    cautious = equivalents.of_c(at.c_design, curve.velocity, diameter, VISCOSITY)
    flags = {
        "extrapolated": at.extrapolated,
        "smoother_than_smooth": expected.smoother_than_smooth | cautious.smoother_than_smooth,
        "few_pipes": 0 < curve.pipes < FEW_PIPES,
    }
    return pd.DataFrame(
        {
            "cohort": cohort.name,
            "diameter_mm": _millimetres(diameter),
            "age_yr": age,
            "velocity_m_s": curve.velocity,
            **{"c": at.c, "c_low": at.c_low, "c_high": at.c_high, "c_design": at.c_design},
            **{"e_mm": 1000 * expected.e, "e_design_mm": 1000 * cautious.e},
            **{"n": expected.n, "n_design": cautious.n},
            "reference_c": handbook.typical_c(cohort.material, diameter, age),
            "basis": curve.basis,
            "pipes": curve.pipes,
            "flags": join_flags(pd.DataFrame(flags)),
        }
    )


def pipes_table(fleet: Fleet) -> pd.DataFrame:
    columns = ["pipe_id", "cohort", "diameter_m", "age_yr", "reach", "cleaned", *_PIPE_FLAGS]
    pipes = fleet.pipes[columns]
    if fleet.network is not None:  # here, since threads cannot share a look-up in one index
        pipes = pipes.join(fleet.network[_OF_NETWORK].astype(float))
    members = pipes.groupby("cohort").indices

    def rows_of(name: str) -> pd.DataFrame:
        return _pipe_rows(fleet.cohorts[name], pipes.take(members[name]), fleet)

    with threadpool_limits(1, "blas"):
        return pd.concat(side_by_side(rows_of, members)).sort_index()


def _pipe_rows(cohort: Cohort, pipes: pd.DataFrame, fleet: Fleet) -> pd.DataFrame:
    curve, diameter, age = cohort.curve, pipes["diameter_m"].to_numpy(), pipes["age_yr"].to_numpy()
    mains = mains_of(cohort, pipes, fleet.as_of)
    log_c, sd = mains.mean, np.hypot(mains.own_sd, sd_of(mains.loadings))
    informed = restricted = np.zeros(len(pipes), bool)
    if fleet.network is not None:
        log_c, sd = np.where(pipes["log_c"].isna(), [log_c, sd], pipes[["log_c", "log_c_sd"]].T)
        informed, restricted = (pipes[["informed", "restricted"]] == 1).to_numpy().T
    c, tested = np.clip(np.exp(log_c), *POSSIBLE_C), mains.tests > 0

    same_loss = equivalents.of_c(c, curve.velocity, diameter, VISCOSITY)
    flags = pipes[_PIPE_FLAGS].assign(
        extrapolated=curve.is_beyond(diameter, age),
        smoother_than_smooth=same_loss.smoother_than_smooth,
        suspect=mains.suspect,
        restricted=restricted,
        cleaned_not_retested=pipes["cleaned"] & ~tested,
        unknown_age=np.isnan(age),
        few_pipes=~tested & (0 < curve.pipes < FEW_PIPES),
        no_reference=np.isnan(c),
    )
    bases = ["cohort" if curve.basis == "fitted" else "reference", "network", "tested"]
    return pipes[["pipe_id", "cohort"]].assign(
        diameter_mm=_millimetres(diameter),
        age_yr=age,
        velocity_m_s=curve.velocity,
        c=c,
        c_low=quantile(c, sd, -Z95),
        c_high=quantile(c, sd, Z95),
        e_mm=1000 * same_loss.e,
        n=same_loss.n,
        basis=pd.array(bases, dtype="str").take(np.where(tested, 2, informed)),
        tests=mains.tests,
        flags=join_flags(flags),
        capacity_lost_pct=_lost_pct(cohort, diameter, c),
    )


def capacity_lost_after(
    cohorts: Mapping[str, Cohort], pipes: pd.DataFrame, years: float = 20.0
) -> pd.Series:
    """Return `capacity_lost_pct` so many `years` on, for each row of a `pipes` table in SI.

    Each main keeps its place in its cohort. One of unknown age ages as its cohort does on average.
    """
    lost = pd.Series(np.nan, pipes.index)
    for name, mains in pipes.groupby("cohort"):
        cohort, diameter = cohorts[str(name)], mains["diameter_mm"].to_numpy() / 1000
        change = _change(cohort.curve, diameter, mains["age_yr"].to_numpy(), years)
        lost[mains.index] = _lost_pct(cohort, diameter, mains["c"].to_numpy() * np.exp(change))
    return lost


def _change(curve: TabledCurve, diameter: np.ndarray, age: np.ndarray, years: float) -> np.ndarray:
    def from_age(age: np.ndarray) -> np.ndarray:
        return (grid.rows(diameter, age + years) - grid.rows(diameter, age)) @ curve.mean

    guesses = (curve.typical_ages or (45.0,)) if np.isnan(age).any() else (0.0,)
    return np.minimum(np.mean([from_age(np.nan_to_num(age, nan=t)) for t in guesses], axis=0), 0)


def _lost_pct(cohort: Cohort, diameter: np.ndarray, c: np.ndarray) -> np.ndarray:
    """At equal head loss, flow is in proportion to C. A main better than new has lost nothing."""
    if cohort.start != "handbook" and cohort.curve.age_range is None:
        return np.full(len(c), np.nan)  # nothing says what it was when new
    new = np.exp(grid.rows(diameter, np.zeros(len(c))) @ cohort.curve.mean)
    return np.maximum(100 * (1 - c / new), 0)


def tests_table(fleet: Fleet) -> pd.DataFrame:
    tests = fleet.tests.assign(unknown_age=fleet.tests["age_yr"].isna())
    tests = tests.drop(columns="not_yet_laid")
    tests = tests.assign(diameter_mm=_millimetres(tests["diameter_m"]), flags=join_flags(tests))
    return tests[columns_of("tests")]


def _millimetres(diameter: np.ndarray) -> np.ndarray:
    """Rounded, so that a size typed as 350 compares equal to 350."""
    return np.round(1000 * diameter, 9)
