"""What a cohort's tests alone say: each model that they can identify, and the one they favour."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from calib.cohorts.evidence import Evidence
from calib.cohorts.fitting import SPREAD_PRIOR, Fit, fit_model, held_out
from calib.cohorts.models import MODELS

_SIZE_STEP = np.log(1.1)  # sizes closer than this are one size
_AGE_STEP = 3.0  # years
_INSEPARABLE = 0.98  # correlation of size and age
_ENOUGH_PIPES_TO_START, _MOST_PIPES = 1000, 5000
_ERRORS_FOR_A_TREND = 0.5  # to beat a constant: one whole error misses a third of the noisy trends
_LEAST_GAIN_PER_TERM = 3.0  # in χ²: with few pipes, a standard error can be small by luck


class Choice(NamedTuple):
    fits: dict[str, Fit]
    chosen: str
    cv_rmse: dict[str, float]
    skipped: dict[str, str]


def choose_model(tests: Evidence, published: str = "") -> Choice:
    """Fit every model that `tests` can identify, and pick one.

    A model that is `published` for such pipes needs only to predict better than a constant.
    """
    tests, spread = _weighed(tests.sample(_MOST_PIPES))
    weight = 1 / (spread**2 + tests.pipe_variance)
    fits, errors, skipped = {}, {}, {}
    for name in MODELS:
        used = _usable(name, tests)
        subset = tests.take(used)
        if reason := why_not(name, subset):
            skipped[name] = reason
            continue
        fits[name] = fit_model(name, subset, fit_model(name, subset.sample(_ENOUGH_PIPES_TO_START)))
        predicted = np.full(len(used), np.nan)
        predicted[used] = held_out(fits[name], subset)
        errors[name] = _pipe_errors(tests, predicted)

    chosen = _simplest_good(fits, {name: weight * each for name, each in errors.items()}, published)
    return Choice(
        fits, chosen, {name: _rmse(each, weight) for name, each in errors.items()}, skipped
    )


def _weighed(tests: Evidence) -> tuple[Evidence, float]:
    """Return the tests weighed on a rough curve of their own, and their spread about it."""
    level = np.nanmedian(tests.c)
    tests, spread = tests.around(np.full(len(tests.c), level), SPREAD_PRIOR), SPREAD_PRIOR
    for _ in range(2):
        some = tests.sample(_ENOUGH_PIPES_TO_START)
        dated = some.take(_usable("age_linear", some))
        by_age = not why_not("age_linear", dated) and len(dated.pipe_variance) > 4
        fit = fit_model("age_linear", dated) if by_age else fit_model("constant", some)
        curve = np.nan_to_num(fit.c(tests), nan=level)
        tests, spread = tests.around(np.maximum(curve, level / 2), fit.spread), fit.spread
    return tests, spread


def why_not(name: str, tests: Evidence) -> str:
    """Return why `tests` cannot identify the model, or nothing if they can."""
    model = MODELS[name]
    if name == "constant":
        return ""
    if not tests.c.size:
        return "no test has an age"
    if (pipes := len(tests.pipe_variance)) <= len(model.terms):
        dated = "of known age " if model.ages_needed else ""
        return f"it needs {len(model.terms) + 1} tested pipes {dated}and has {pipes}"
    if not _varies(np.log(tests.diameter), tests.pipe, _SIZE_STEP, model.sizes_needed):
        return "the pipes tested are of one size, or all but one are"
    if not _varies(tests.age, tests.pipe, _AGE_STEP, model.ages_needed):
        return "too few different ages were tested"
    if model.sizes_needed and model.ages_needed and abs(size_age_correlation(tests)) > _INSEPARABLE:
        return "size and age move together in the pipes tested"
    return ""


def size_age_correlation(tests: Evidence) -> float:
    covariance = np.cov(tests.diameter, tests.age, aweights=tests.share)
    return float(covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]))


def _varies(values: np.ndarray, pipe: np.ndarray, step: float, needed: int) -> bool:
    """Return whether `needed` values lie a `step` apart, and the range hangs on no single pipe."""
    if not needed:
        return True
    low, high = values.min(), values.max()
    between = (values >= low + step) & (values <= high - step)
    others = (values[pipe != pipe[end]] for end in (values.argmin(), values.argmax()))
    return all(np.ptp(rest) >= step for rest in others) and (needed < 3 or between.any())


def _usable(name: str, tests: Evidence) -> np.ndarray:
    return ~np.isnan(tests.age) | (MODELS[name].ages_needed == 0)


def _believable(fit: Fit) -> bool:
    return fit.model == "constant" or fit.pipes > 2 * len(fit.terms)


def _pipe_errors(tests: Evidence, predicted: np.ndarray) -> np.ndarray:
    """Return each pipe's mean squared error; NaN for a pipe that was not predicted."""
    known = ~np.isnan(predicted)
    share = tests.pipe_mean(known)
    squared = tests.pipe_mean(np.where(known, tests.c - predicted, 0) ** 2)
    return squared / np.where(share > 0, share, np.nan)


def _rmse(squared: np.ndarray, weight: np.ndarray) -> float:
    known = ~np.isnan(squared)
    return (
        float(np.average(squared[known], weights=weight[known]) ** 0.5) if known.any() else np.nan
    )


def _simplest_good(fits: dict[str, Fit], losses: dict[str, np.ndarray], published: str) -> str:
    """Let more terms win only by more than the noise of the held-out difference."""

    def size(name: str) -> int:
        return len(fits[name].terms)

    def beats(rival: str, holder: str) -> bool:
        gain = losses[holder] - losses[rival]
        gain = gain[~np.isnan(gain)]
        extra_terms = 0 if rival == published else size(rival) - size(holder)
        noise = gain.std(ddof=1) * np.sqrt(len(gain)) if extra_terms else 0
        noise *= _ERRORS_FOR_A_TREND if holder == "constant" else 1
        return gain.sum() > max(noise, _LEAST_GAIN_PER_TERM * extra_terms)

    chosen = "constant"
    rivals = sorted((name for name in fits if name != chosen and _believable(fits[name])), key=size)
    for _, (best, *others) in groupby(rivals, key=size):
        for other in others:
            best = other if beats(other, best) else best
        chosen = best if beats(best, chosen) and beats(best, "constant") else chosen
    return chosen
