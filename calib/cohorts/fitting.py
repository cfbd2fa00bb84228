"""One model fitted to a cohort's tests alone, with the spread between its pipes."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize
from statsmodels.regression.linear_model import WLS

from calib.cohorts.evidence import Evidence, deviance_of
from calib.cohorts.models import MODELS, Model
from calib.hydraulics import Floats

# With few pipes the data cannot tell the spread, and this half-normal prior, in C, stands in.
SPREAD_PRIOR = 12.0

_SPREADS = np.geomspace(0.3, 80, 140)
_ENOUGH_PIPES_FOR_SPREAD = 2000


@dataclass(frozen=True)
class Fit:
    model: str
    terms: np.ndarray
    covariance: np.ndarray
    spread: float
    pipes: int

    def c(self, tests: Evidence) -> np.ndarray:
        """Return the curve at each test's own size, age and velocity."""
        return MODELS[self.model].c(self.terms, tests.diameter, tests.age, tests.velocity)

    def slopes(self, tests: Evidence) -> np.ndarray:
        return MODELS[self.model].slopes(self.terms, tests.diameter, tests.age, tests.velocity)

    def pipe_residuals(self, tests: Evidence) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each pipe's residual, its variance, and the variance of the curve there."""
        slopes = np.stack([tests.pipe_mean(column) for column in self.slopes(tests).T], axis=-1)
        return (
            tests.pipe_mean(tests.c - self.c(tests)),
            self.spread**2 + tests.pipe_variance,
            ((slopes @ self.covariance) * slopes).sum(axis=-1),
        )


def fit_model(name: str, tests: Evidence, near: Fit | None = None) -> Fit:
    """Fit the terms and the spread in turn, starting from an earlier fit if there is one."""
    model = MODELS[name]
    terms = near.terms if near else model.first_guess
    spread = near.spread if near else SPREAD_PRIOR
    pipes = len(tests.pipe_variance)
    for _ in range(1 if near else 2):
        weight = _weights(tests, spread)
        terms = solve(model, tests.c, (tests.diameter, tests.age, tests.velocity), weight, terms)
        slopes = model.slopes(terms, tests.diameter, tests.age, tests.velocity)
        trial = Fit(name, terms, _covariance(model, slopes, weight), spread, pipes)
        spread = _spread(trial, tests)
    return Fit(name, terms, _covariance(model, slopes, _weights(tests, spread)), spread, pipes)


def held_out(fit: Fit, tests: Evidence) -> np.ndarray:
    """Return each test's C as predicted by a fit without its pipe.

    Exact for the linear models; one Gauss-Newton step from the full fit for the others.
    """
    model = MODELS[fit.model]
    if fit.pipes < 2:
        return np.full(len(tests.c), np.nan)
    slopes, weight = fit.slopes(tests), _weights(tests, fit.spread)
    slopes = slopes * ~(np.isclose(fit.terms, model.lower) | np.isclose(fit.terms, model.upper))
    weighted = slopes.T * weight

    def without_each_pipe(values: np.ndarray) -> np.ndarray:
        return values.sum() - np.bincount(tests.pipe, values)

    information = np.array([[without_each_pipe(w * s) for s in slopes.T] for w in weighted]).T
    residual = tests.c - fit.c(tests)
    pull = np.array([without_each_pipe(w * residual) for w in weighted]).T
    step = np.linalg.solve(information + _vague_prior(model), pull[..., np.newaxis])[..., 0]
    terms = np.clip(fit.terms + step, model.lower, model.upper)[tests.pipe]
    return model.c(terms.T, tests.diameter, tests.age, tests.velocity)


def _weights(tests: Evidence, spread: float) -> np.ndarray:
    return tests.share / (spread**2 + tests.pipe_variance)[tests.pipe]


def solve(
    model: Model, c: np.ndarray, where: tuple[Floats, ...], weight: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """Return the terms that come nearest to `c` at each diameter, age and velocity."""
    if model.start is None:
        design = model.level_slopes(start, *where[:2])
        return WLS(c, design, weights=weight, hasconst=True).fit().params
    root = np.sqrt(weight)
    return optimize.least_squares(
        lambda terms: root * (model.c(terms, *where) - c),
        start,
        jac=lambda terms: root[:, np.newaxis] * model.slopes(terms, *where),
        bounds=(model.lower, model.upper),
        method="dogbox",
        x_scale=model.start,
        ftol=0.01 / len(root),  # stop once a step gains a hundredth of a unit of χ²
        max_nfev=60,
    ).x


def _vague_prior(model: Model) -> np.ndarray:
    """Return the precision that the bounds alone give, so that a flat direction stays finite."""
    width = np.minimum(np.subtract(model.upper, model.lower), 1e5)
    return np.eye(len(model.terms)) / width**2


def _covariance(model: Model, slopes: np.ndarray, weight: np.ndarray) -> np.ndarray:
    return np.linalg.inv((slopes.T * weight) @ slopes + _vague_prior(model))


def _spread(fit: Fit, tests: Evidence) -> float:
    """Return the root of the posterior mean of the variance between pipes.

    The likelihood is the restricted one, by way of each pipe's leverage. Its peak is often at
    zero when tests are noisy, which would promise that all pipes are alike; the mean never is.
    """
    tests = tests.sample(_ENOUGH_PIPES_FOR_SPREAD)
    residual, variance, curve_variance = fit.pipe_residuals(tests)
    freedom = 1 - np.minimum(curve_variance / variance, 1)
    total = _SPREADS[:, np.newaxis] ** 2 + tests.pipe_variance
    deviance = deviance_of(total, freedom, residual**2)
    deviance += (_SPREADS / SPREAD_PRIOR) ** 2
    chance = _SPREADS * np.exp((deviance.min() - deviance) / 2)  # the grid is even in log
    return float(np.sqrt(np.average(_SPREADS**2, weights=chance)))
