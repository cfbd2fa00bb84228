"""Where the evidence of a network joins the cohorts: what they hand it, and what they take back."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from calib.cohorts import findings, grid
from calib.cohorts.cohort import Cohort, Fleet, untested
from calib.cohorts.equation import with_equation, written
from calib.cohorts.membership import standing
from calib.cohorts.tested import mains_of, sd_of

SMOOTHEST_C = 160  # a little over a smooth wall's
_CLEARLY = 0.3  # the share of a curve's variance that the network must remove for it to be fitted
_UNKNOWN = (np.log(110.0), 0.3)  # ln C and its doubt, for a main of which nothing is known


@dataclass(frozen=True)
class Belief:
    """ln C at the design velocity of every row of `fleet.pipes`, given the priors and the tests.

    A main whose cohort of that day is not in `columns` has all of its doubt in `own_sd`.
    """

    mean: np.ndarray
    loadings: sparse.csr_array  # on independent standard normals, the same ones on every day
    own_sd: np.ndarray  # each main's independent doubt
    cohort: np.ndarray
    columns: dict[str, slice]  # each cohort's normals


def belief(fleet: Fleet, day: pd.Timestamp | None) -> Belief:
    """Return what is believed on `day`, or else on the fleet's as-of date."""
    day = fleet.as_of if pd.isna(day) else day
    pipes = fleet.pipes if day == fleet.as_of else standing(fleet.pipes, day)
    columns = _columns(fleet)
    mean, own_sd = np.empty((2, len(pipes)))
    entries = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
    for name, rows in pipes.groupby("cohort").indices.items():
        members = pipes.iloc[rows]
        # Such as the cast iron that a main was before its lining.
        cohort = fleet.cohorts.get(str(name)) or untested(str(name), members, fleet.settings)
        mains = mains_of(cohort, members, day)
        mean[rows], own_sd[rows] = mains.mean, mains.own_sd
        if name in columns:
            normals = np.r_[columns[str(name)]]
            where = np.repeat(rows, len(normals)), np.tile(normals, len(rows))
            entries.append((mains.loadings.ravel(), *where))
        else:
            own_sd[rows] = np.hypot(mains.own_sd, sd_of(mains.loadings))
    unknown = np.isnan(mean)
    mean[unknown], own_sd[unknown] = _UNKNOWN
    values, *places = map(np.concatenate, zip(*entries, strict=True))
    shape = (len(pipes), max((each.stop for each in columns.values()), default=0))
    loadings = sparse.csr_array((values, tuple(places)), shape=shape)
    return Belief(mean, loadings, own_sd, pipes["cohort"].to_numpy(), columns)


def no_smoother_than_real(log_c: np.ndarray, before: np.ndarray) -> np.ndarray:
    """A smooth main loses so little that an error of the model would easily pass for a C of 200."""
    return np.minimum(log_c, np.maximum(before, np.log(SMOOTHEST_C)))


def with_network(
    fleet: Fleet,
    mean: np.ndarray,
    covariance: np.ndarray,
    spread_factor: dict[str, float],
    mains: pd.DataFrame,
) -> Fleet:
    """Return the fleet, given a posterior of the normals of its `belief`, and of the model's mains.

    `mains` is indexed like `fleet.pipes`, and has `log_c`, `log_c_sd`, `informed` and `restricted`.
    """
    in_model = fleet.pipes.loc[mains.index].assign(informed=mains["informed"])
    cohorts = dict(fleet.cohorts)
    for name, normals in _columns(fleet).items():
        cohorts[name] = _updated(
            cohorts[name],
            mean[normals],
            covariance[normals, normals],
            spread_factor.get(name, 1.0),
            fleet.pipes[fleet.pipes["cohort"] == name],
            in_model[in_model["cohort"] == name],
        )
    return replace(fleet, cohorts=cohorts, network=mains)


def _columns(fleet: Fleet) -> dict[str, slice]:
    counts = [len(cohort.curve.doubts) for cohort in fleet.cohorts.values()]
    ends = np.cumsum(counts, dtype=int).tolist()
    return {
        name: slice(end - count, end)
        for name, count, end in zip(fleet.cohorts, counts, ends, strict=True)
    }


def _updated(
    cohort: Cohort,
    shift: np.ndarray,
    covariance: np.ndarray,
    spread_factor: float,
    pipes: pd.DataFrame,
    in_model: pd.DataFrame,
) -> Cohort:
    curve = cohort.curve
    if not curve.doubts:
        return cohort
    # A curve may be well known from a great many mains, of which none is well known by itself.
    informed = in_model[in_model["informed"]] if in_model["informed"].any() else in_model
    diameter, age = informed["diameter_m"].to_numpy(), informed["age_yr"].to_numpy()
    loadings = grid.rows(diameter, age) @ curve.loadings
    before, after = np.sum(loadings**2), np.sum(loadings @ covariance * loadings)
    # Evidence that overrules the prior moves the curve, though it may not narrow it.
    moved = np.sum((loadings @ shift) ** 2)
    learnt = float(max(1 - after / (before + moved), 0)) if before else 0.0

    fitted = curve.basis == "fitted" or learnt > _CLEARLY
    added = int((in_model["informed"] & ~in_model["reach"].isin(cohort.tests["reach"])).sum())
    if learnt > _CLEARLY or (fitted and added):
        curve = curve.covering(diameter, age)
        curve = replace(curve, model="constant", pipes=max(curve.pipes + added, 1))
    curve = replace(curve, spreads=tuple(spread_factor * each for each in curve.spreads))
    mean = no_smoother_than_real(curve.mean + curve.loadings @ shift, curve.mean)
    curve = curve.tabled(mean, curve.loadings @ covariance @ curve.loadings.T)
    cohort = replace(cohort, curve=curve, tests_share=1 - (1 - cohort.tests_share) * (1 - learnt))
    if fitted:
        curve = with_equation(curve, cohort.chosen or "constant")
        cohort = replace(cohort, curve=curve, equation=written(curve))
    return replace(cohort, findings=findings.of(cohort, pipes, from_network=added))
