"""Each instrument's error, as a posterior over a grid of candidates, and the error to use for it.

The first candidate is the error that was assumed: the stated one, or the default.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special
from scipy.optimize import brentq

from calib.estimate.instruments import rounding
from calib.estimate.instruments.found import Instrument, Instruments
from calib.estimate.instruments.sample import MOST_TESTS, Kind, Sample, draw, joined
from calib.estimate.instruments.scatter import scatter_likelihood
from calib.estimate.instruments.strays import stray_log_likelihood
from calib.estimate.laws import Fits, fit_laws
from calib.estimate.observations import SURVEY, Observations, in_heads, observe
from calib.vocabulary.uncertainty import Z95
from calib.vocabulary.units import METRE_OF_WATER, PSI

# Candidates, in metres of water, and factors on the errors that are a share of the loss.
_GAUGE_PSI = 0.5 * 2 ** (np.arange(-28, 23) / 6)
_GAUGE_ERRORS = _GAUGE_PSI * PSI / METRE_OF_WATER
_DIFFERENTIAL_ERRORS = np.geomspace(0.001, 3, len(_GAUGE_PSI))
_FACTORS = np.array([0.3, 1, 1.5, 2.2, 3.3, 5, 7.5])

# The priors are our judgement. Most gauges are as assumed, and the rest 0.05 to 5 psi.
_FACTOR_PRIOR = np.array([0.1, 0.7, 0.07, 0.05, 0.04, 0.03, 0.01])
_AS_ASSUMED = 0.6
_OTHER_GAUGES = np.exp(-((np.log(_GAUGE_PSI / 0.5) / 1.2) ** 2) / 2)
_MIXED_CHANCE = 0.1  # that the tests of one `gauge_id`, or of none, used two kinds of gauge
_MIXED_SHARES = np.array([0.35, 0.7])  # of the coarser; a smaller one would mimic blunders
_MIXED_APART = 2.5
_COARSEST_MIXED = 3 * PSI / METRE_OF_WATER  # beyond this, the coarser readings are blunders

_CLEAR = 0.95  # how sure it must be that a stated error is too small
_NEAR = (0.85, 1.1)  # this near to the assumed error, its 95% interval holds 92.5 to 98%
_FEW_CHECKS = 10  # readings beyond those that the fits need: too few to narrow an interval by
_AMPLE_CHECKS = 30  # enough to do without the cohorts
_MOST_GAUGE_IDS = 200
_TESTS_IN_ALL, _FEWEST_TESTS = 600, 20


@dataclass(frozen=True)
class _Evidence:
    """What the tests of one instrument say."""

    kind: Kind
    step: rounding.Step
    assumed: float
    errors: np.ndarray  # the candidates
    likelihood: np.ndarray  # by whether gauges are mixed, factor, and (the coarser) candidate
    tests: int
    checks: int


def learn(samples: Sequence[Sample]) -> Instruments:
    """Return what the samples of all a run's batches show of the instruments."""
    tests, readings = joined(samples)
    named = tests["gauge_id"].nunique() <= _MOST_GAUGE_IDS
    tests = tests if named else tests.assign(gauge_id="")
    share = _TESTS_IN_ALL // max(tests["gauge_id"].nunique(), 1)
    tests, readings = draw(Sample(tests, readings), min(max(share, _FEWEST_TESTS), MOST_TESTS))
    if tests.empty:
        return Instruments()
    obs = observe(tests, in_heads(tests, readings))
    obs = obs.take(obs.has_offset == (tests["kind"].to_numpy() != Kind.DIFFERENTIAL)[obs.test])
    evidence = {}
    for (name, kind), own in tests.groupby(["gauge_id", "kind"]):
        rows, theirs = np.isin(obs.test, own.index), readings["test"].isin(own.index)
        if rows.any():
            found = _evidence(Kind(kind), tests, readings[theirs], obs.take(rows))
            evidence[str(name), found.kind] = found
    priors = _priors(list(evidence.values()))
    alone = sum(each.tests for each in evidence.values()) == 1
    return Instruments(
        {
            key: _decide(each, prior, alone)
            for (key, each), prior in zip(evidence.items(), priors, strict=True)
        },
        named,
    )


def _evidence(
    kind: Kind, tests: pd.DataFrame, readings: pd.DataFrame, obs: Observations
) -> _Evidence:
    if kind == Kind.DIFFERENTIAL:
        step, grid = rounding.step_of_differentials(readings), _DIFFERENTIAL_ERRORS
        assumed = readings["head_loss_sd_m"].min()
    else:
        step, grid = rounding.step_of_gauges(readings), _GAUGE_ERRORS
        assumed = readings["pressure_sd_pa"].min() / METRE_OF_WATER
    # An error that is less than the rounding's cannot have included it.
    first = assumed if step.error < assumed else np.hypot(assumed, step.error)
    errors = np.append(first, np.hypot(grid, step.error))
    if kind != Kind.GAUGES:
        errors = np.maximum(errors, first)
    has_length = tests["length_m"].notna().to_numpy()

    def variances(of: Observations) -> np.ndarray:
        variance = np.where(of.has_offset, 2, has_length[of.test]) * errors[:, None] ** 2
        if kind != Kind.GAUGES:
            variance = np.maximum(variance, of.gauge_variance)
        return np.where(of.reading == SURVEY, of.gauge_variance, variance)

    # Without scatter there is no telling two kinds of gauge apart.
    log, checks = np.zeros((2, len(_FACTORS), len(errors))), 0
    if checkable := _checkable(obs):
        by_crew = scatter_likelihood(checkable, variances(checkable.regression.obs), _FACTORS)
        logs = [[np.log(each).sum(axis=2), _mixed(each, errors)] for each in by_crew]
        log = np.logaddexp.reduce(logs)
        checks = int(checkable.regression.dof.sum())
    if checks < _AMPLE_CHECKS and len(obs.starts) > 1:
        log += stray_log_likelihood(tests, _fit(obs), variances(obs))
    return _Evidence(kind, step, assumed, errors, np.exp(log - log.max()), len(obs.starts), checks)


def _fit(obs: Observations) -> Fits:
    return fit_laws(obs, np.ones(len(obs), dtype=bool))


def _checkable(obs: Observations) -> Fits | None:
    """Return the fits of the tests that have a reading to spare.

    The survey's error is not the gauges'. A needle that has not moved is not a second reading.
    """
    again = pd.DataFrame({"test": obs.test, "velocity": obs.velocity, "loss": obs.loss})
    obs = obs.take((obs.reading != SURVEY) & ~again.duplicated().to_numpy())
    if not len(obs):
        return None
    fits = _fit(obs)
    spare = (fits.regression.dof > 0) & np.isfinite(fits.chi_square)
    return _fit(obs.take(spare[obs.group])) if spare.any() else None


def _mixed(likelihood: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return the log-likelihood that some tests have each error, and the others a much finer."""
    log = np.full(likelihood.shape[:2], -np.inf)
    share = _MIXED_SHARES[:, None, None, None]
    for coarse in np.flatnonzero(errors <= _COARSEST_MIXED):
        finer = np.flatnonzero(errors * _MIXED_APART <= errors[coarse])[::-3]
        if finer.size:
            either = share * likelihood[:, [coarse]] + (1 - share) * likelihood[:, finer]
            each = np.log(either).sum(axis=3)
            log[:, coarse] = np.logaddexp.reduce(each, axis=(0, 2)) - np.log(each[:, 0].size)
    return log


def _posterior(evidence: _Evidence, prior: np.ndarray) -> np.ndarray:
    mixed = np.array([1 - _MIXED_CHANCE, _MIXED_CHANCE])[:, None, None]
    joint = evidence.likelihood * mixed * _FACTOR_PRIOR[:, None] * prior
    return joint / joint.sum()


def _priors(evidence: list[_Evidence]) -> list[np.ndarray]:
    """Return each instrument's prior. A gauge of which nothing is stated may be like the others."""

    def prior(others: np.ndarray) -> np.ndarray:
        return np.append(_AS_ASSUMED, (1 - _AS_ASSUMED) * others / others.sum())

    base, flat = prior(_OTHER_GAUGES), prior(np.ones(len(_GAUGE_PSI)))
    priors = [base if each.kind != Kind.DIFFERENTIAL else flat for each in evidence]
    unstated = [i for i, each in enumerate(evidence) if each.kind == Kind.GAUGES]
    for _ in range(5):
        own = {i: _posterior(evidence[i], priors[i]).sum(axis=(0, 1)) for i in unstated}
        total = base + sum(own.values())
        for i in unstated:
            priors[i] = (np.maximum(total - own[i], base)) / len(unstated)
    return priors


def _decide(evidence: _Evidence, prior: np.ndarray, alone: bool) -> Instrument:
    errors, first = evidence.errors, float(evidence.errors[0])
    as_assumed = Instrument(
        evidence.kind, evidence.tests, evidence.step, evidence.assumed, first, first
    )
    if alone and evidence.checks < _FEW_CHECKS:
        return as_assumed
    joint = _posterior(evidence, prior)
    worse = (errors > _NEAR[1] * first) | (_FACTORS[:, None] > 1)
    if evidence.kind != Kind.GAUGES and joint[:, worse].sum() < _CLEAR:
        return as_assumed

    chance = joint.sum(axis=(0, 1))
    used = _holding_95(errors, chance)
    too_few = evidence.checks + evidence.tests < _FEW_CHECKS
    if used < _NEAR[1] * first and (used > _NEAR[0] * first or too_few):
        used = first
    return replace(
        as_assumed,
        likeliest=_median(errors, chance),
        used=used,
        factor=max(_median(_FACTORS, joint.sum(axis=(0, 2))), 1),
        mixed=bool(joint[1].sum() > 0.5),
    )


def _median(values: np.ndarray, chance: np.ndarray) -> float:
    return float(np.quantile(values, 0.5, weights=chance, method="inverted_cdf"))


def _holding_95(errors: np.ndarray, chance: np.ndarray) -> float:
    """Return the one error whose 95% interval holds 95 times in 100, over all the candidates."""

    def excess_misses(error: float) -> float:
        return 2 * chance @ special.ndtr(-Z95 * error / np.maximum(errors, 1e-9)) - 0.05

    if excess_misses(1e-6) < 0:
        return 0.0
    # Rounded, so that the last bits of a sum cannot differ from one machine to another.
    return float(f"{brentq(excess_misses, 1e-6, 2 * errors.max()):.3g}")
