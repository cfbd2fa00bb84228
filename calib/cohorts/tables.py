"""The `fits`, `design` and `pipes` tables."""

import numpy as np
import pandas as pd

from calib.cohorts import tested
from calib.cohorts.choosing import FEW_PIPES
from calib.cohorts.cohort import Cohort, Fleet
from calib.cohorts.curve import Prediction
from calib.cohorts.models import MODELS, VISCOSITY
from calib.hydraulics import equivalents
from calib.reference import handbook
from calib.vocabulary.flags import join_flags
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
            of_model = (fit.pipes, cohort.cv_rmse[name], name == cohort.curve.model, fit.spread)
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
    pipes = fleet.pipes[["pipe_id", "cohort", "diameter_m", "age_yr", "reach", "not_yet_laid"]]
    parts = [
        _pipe_rows(fleet.cohorts[name], members, fleet.as_of)
        for name, members in pipes.groupby("cohort")
    ]
    return pd.concat(parts).sort_index()


def _pipe_rows(cohort: Cohort, pipes: pd.DataFrame, as_of: pd.Timestamp | None) -> pd.DataFrame:
    curve, diameter = cohort.curve, pipes["diameter_m"].to_numpy()
    at = curve.predict(diameter, pipes["age_yr"])
    c, low, high = at.c.copy(), at.c_low.copy(), at.c_high.copy()
    tests, suspect = np.zeros(len(pipes), int), np.zeros(len(pipes), bool)
    if curve.basis == "fitted":
        own = tested.departures(cohort, as_of)
        has = pipes["reach"].isin(own.index).to_numpy()
        own, now = own.loc[pipes["reach"][has]], Prediction(*(column[has] for column in at))
        c[has], low[has], high[has] = tested.combine(cohort, pipes[has], own, now)
        tests[has], suspect[has] = own["tests"], own["suspect"]

    same_loss = equivalents.of_c(c, curve.velocity, diameter, VISCOSITY)
    flags = pipes[["not_yet_laid"]].assign(
        extrapolated=at.extrapolated,
        smoother_than_smooth=same_loss.smoother_than_smooth,
        suspect=suspect,
        unknown_age=pipes["age_yr"].isna(),
        few_pipes=(tests == 0) & (0 < curve.pipes < FEW_PIPES),
        no_reference=np.isnan(c),
    )
    untested = "cohort" if curve.basis == "fitted" else "reference"
    return pipes[["pipe_id", "cohort"]].assign(
        diameter_mm=_millimetres(diameter),
        age_yr=pipes["age_yr"],
        velocity_m_s=curve.velocity,
        **{"c": c, "c_low": low, "c_high": high, "e_mm": 1000 * same_loss.e, "n": same_loss.n},
        basis=pd.array([untested, "tested"], dtype="str").take(np.sign(tests)),
        tests=tests,
        flags=join_flags(flags),
    )


def tests_table(fleet: Fleet) -> pd.DataFrame:
    tests = fleet.tests.assign(unknown_age=fleet.tests["age_yr"].isna())
    tests = tests.drop(columns="not_yet_laid")
    tests = tests.assign(diameter_mm=_millimetres(tests["diameter_m"]), flags=join_flags(tests))
    return tests[
        [
            *("test_id", "pipe_id", "date", "cohort", "diameter_mm", "age_yr", "readings"),
            *("velocity_m_s", "reynolds", "c", "c_low", "c_high", "e_mm", "e_low_mm", "e_high_mm"),
            *("n", "n_low", "n_high", "darcy_f", "chezy", "exponent", "offset_m", "grade", "flags"),
            *("message", "c_sd", "best_law", "length_m", "minor_k", "file", "row"),
        ]
    ]


def _millimetres(diameter: np.ndarray) -> np.ndarray:
    """Rounded, so that a size typed as 350 compares equal to 350."""
    return np.round(1000 * diameter, 9)
