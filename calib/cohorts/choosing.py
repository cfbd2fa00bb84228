"""Which models a cohort's tests can identify, which pipes are wild, and which model to use."""

from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
from scipy import special

from calib.cohorts.evidence import Evidence
from calib.cohorts.fitting import SPREAD_PRIOR, Fit, fit_model, held_out
from calib.cohorts.models import MODELS
from calib.vocabulary.uncertainty import SD_PER_MEDIAN

FEW_PIPES = 5  # under this, no pipe can be called wild and no trend can be believed

_SIZE_STEP = np.log(1.1)  # sizes closer than this are one size
_AGE_STEP = 3.0  # years
_INSEPARABLE = 0.98  # correlation of size and age
_FALSE_ALARMS_PER_COHORT = 0.01
_DOUBTFUL = 2.5  # robust standard deviations
_MOST_DOUBTFUL = 0.2
_FADING = 1.0  # standard deviations, over which a doubtful pipe's weight falls to nothing
_ENOUGH_PIPES_TO_SCREEN = 1000
_ERRORS_FOR_A_TREND = 0.5  # to beat a constant: one whole error misses a third of the noisy trends
_LEAST_GAIN_PER_TERM = 3.0  # in χ²: with few pipes, a standard error can be small by luck


@dataclass(frozen=True)
class Choice:
    tests: Evidence  # all of them, ready to be pooled
    suspect: np.ndarray  # per test
    fits: dict[str, Fit]
    held_out: dict[str, np.ndarray]  # per test; NaN for a test that the model did not use
    cv_rmse: dict[str, float]
    chosen: str
    skipped: dict[str, str]

    def used_by(self, model: str) -> Evidence:
        return self.tests.take(~self.suspect & _usable(model, self.tests))


def choose_model(tests: Evidence, published: str = "") -> Choice:
    """Fit every model that `tests` can identify, without the wild pipes, and pick one.

    A model that is `published` for such pipes needs only to predict better than a constant.
    """
    tests = tests.around(np.full(len(tests.c), np.nanmedian(tests.c)), SPREAD_PRIOR)
    starts, screening = _screen_models(tests)
    tests, screening, suspect = _find_suspects(tests, screening, starts["constant"])

    fits, predictions, skipped = {}, {}, {}
    for name in MODELS:
        used = ~suspect & _usable(name, tests)
        subset = tests.take(used)
        if reason := why_not(name, subset):
            skipped[name] = reason
            continue
        first = fit_model(name, subset.sample(_ENOUGH_PIPES_TO_SCREEN), starts.get(name))
        fits[name] = fit_model(name, subset, first)
        predictions[name] = np.full(len(used), np.nan)
        predictions[name][used] = held_out(fits[name], subset)

    weight = 1 / (screening.spread**2 + tests.pipe_variance)
    errors = {name: _pipe_errors(tests, c) for name, c in predictions.items()}
    cv_rmse = {name: _rmse(error, weight) for name, error in errors.items()}
    weight = weight * tests.pipe_mean(tests.belief)
    losses = {name: weight * error for name, error in errors.items()}
    chosen = _simplest_good(fits, losses, published)
    return Choice(tests, suspect, fits, predictions, cv_rmse, chosen, skipped)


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


def _screen_models(tests: Evidence) -> tuple[dict[str, Fit], Fit]:
    """Return a robust first fit of each model, and the one by which to judge who is wild.

    Under a wrong model an ordinary pipe looks wild, or a wild one ordinary.
    """
    some = tests.sample(_ENOUGH_PIPES_TO_SCREEN)
    fits = {}
    for name in MODELS:
        subset = some.take(_usable(name, some))
        if not why_not(name, subset):
            fits[name], _ = _find_wild(fit_model(name, subset), subset)
    rivals = [fit for fit in fits.values() if _believable(fit)]
    for fit in rivals:
        some = some.take(_usable(fit.model, some))

    def penalised_misfit(fit: Fit) -> float:
        residual, variance, _ = fit.pipe_residuals(some)
        capped = np.minimum(residual**2 / variance, _wild_limit(len(residual)) ** 2)
        return float(np.sum(np.log(variance) + capped) + 4 * len(fit.terms))

    return fits, min(rivals, key=penalised_misfit)


def _find_suspects(
    tests: Evidence, screening: Fit, constant: Fit
) -> tuple[Evidence, Fit, np.ndarray]:
    """Return the tests weighed on a robust curve, that curve, and which tests are wild."""
    dated = _usable(screening.model, tests)
    for _ in range(2):
        curve = np.where(dated, screening.c(tests), constant.terms[0])
        tests = tests.around(curve, screening.spread)
        stray = _strays(tests, curve, screening.spread)
        judged = tests.take(dated & ~stray)
        screening, belief = _find_wild(screening, judged)
    of_reach = np.ones(tests.reach.max() + 1)
    if not dated.all():
        of_reach[tests.reach] = _find_wild(constant, tests)[1]
        of_reach[tests.reach[dated]] = 1
    of_reach[judged.reach] = belief
    belief = of_reach[tests.reach]
    return replace(tests, belief=belief), screening, stray | (belief == 0)


def _strays(tests: Evidence, curve: np.ndarray, spread: float) -> np.ndarray:
    """Return the tests far from both the curve and a test of their own pipe that is near it."""
    residual = tests.c - curve
    limit = _wild_limit(len(residual))
    far = residual**2 > limit**2 * (spread**2 + tests.variance)
    from_own = residual - tests.pipe_mean(residual)[tests.pipe]
    unlike_own = from_own**2 > limit**2 * tests.variance * (1 - tests.share)
    has_near = np.bincount(tests.pipe, ~far)[tests.pipe] > 0
    return far & unlike_own & has_near & (len(tests.pipe_variance) >= FEW_PIPES)


def _wild_limit(pipes: int) -> float:
    return max(3.0, -special.ndtri(_FALSE_ALARMS_PER_COHORT / 2 / pipes))


def _find_wild(start: Fit, tests: Evidence) -> tuple[Fit, np.ndarray]:
    """Return a fit without the doubtful pipes, and each test's `belief` by its distance from it.

    Belief fades, so that a pipe on the edge of being wild cannot move the curve by crossing it.
    """
    fit, pipes = start, len(tests.pipe_variance)
    aside = np.zeros(pipes, dtype=bool)
    if pipes < FEW_PIPES:
        return fit_model(fit.model, tests, fit), np.ones(len(tests.c))

    residual, variance, curve_variance = fit.pipe_residuals(tests)
    distance = np.abs(residual) / np.sqrt(np.maximum(variance - curve_variance, variance / 20))
    far = max(
        _DOUBTFUL * SD_PER_MEDIAN * np.median(distance), np.quantile(distance, 1 - _MOST_DOUBTFUL)
    )
    rest = tests.take(distance[tests.pipe] <= far)
    if not why_not(fit.model, rest):
        aside = distance > far
    fit = fit_model(fit.model, rest if aside.any() else tests, fit)

    residual, variance, curve_variance = fit.pipe_residuals(tests)
    inside = _wild_limit(pipes) - np.abs(residual) / np.sqrt(variance + curve_variance)
    return fit, np.where(aside, np.clip(inside / _FADING, 0, 1), 1)[tests.pipe]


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
