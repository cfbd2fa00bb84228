"""How likely each test's scatter about its own fit is, for any error of the instruments."""

from dataclasses import replace

import numpy as np

from calib.estimate.laws import Fits
from calib.estimate.observations import Observations
from calib.estimate.regression import Regression
from calib.threads import side_by_side

BLUNDER_CHANCES = np.array([0.01, 0.06])  # for each reading, of a careful crew and a hurried one
_GAUGE_BLUNDER = 7.0  # m: the usual size of one, 10 psi
_WILD_CHANCE = 0.01  # that a test's scatter has nothing to do with the instruments


def blunder_variance(obs: Observations) -> np.ndarray:
    """Return how far a misread value lands. A differential instrument suits the loss it reads."""
    on_range = obs.max(np.abs(obs.loss))[obs.group] / 2
    return np.where(obs.has_offset, _GAUGE_BLUNDER, on_range) ** 2


def scatter_likelihood(fits: Fits, variances: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Return it by chance of a blunder, factor, candidate and test, each test's on its own scale.

    `variances` has a row of gauge variances for each candidate, and `factors` multiply the errors
    that are a share of the loss. The offset and the friction are integrated out. Any of the laws
    may be the true one, and any one reading may be a blunder.
    """
    obs = fits.regression.obs
    copies, tests = len(variances), len(obs.starts)
    rows = np.tile(np.arange(len(obs)), copies)
    many = replace(
        obs.take(rows),
        test=obs.group[rows] + np.repeat(tests * np.arange(copies), len(obs)),
        gauge_variance=variances.ravel(),
    )
    by_c = fits.laws["hazen_williams"]
    friction = (by_c.shape * by_c.line.scale[obs.group] + obs.minor_loss)[rows]
    blunder, everything = blunder_variance(obs)[rows], np.ones(len(many), dtype=bool)

    # On one scale, so that no law is favoured for the size of its shape.
    shapes = [(f.shape * np.sqrt(f.line.variance)[obs.group])[rows] for f in fits.laws.values()]

    def by_law(factor: float) -> list[np.ndarray]:
        regression = Regression(many, factor * friction - many.minor_loss, everything)
        return [_log_likelihood(regression, shape, blunder) for shape in shapes]

    logs = np.stack(side_by_side(by_law, factors), axis=2)
    logs = logs.reshape(*logs.shape[:3], copies, tests)
    likelihood = np.exp(logs - logs.max(axis=(0, 1, 2, 3))).sum(axis=0)
    return likelihood + _WILD_CHANCE * likelihood.mean(axis=(0, 1, 2))


def _log_likelihood(regression: Regression, shape: np.ndarray, blunder: np.ndarray) -> np.ndarray:
    obs, line = regression.obs, regression.fit(shape)
    fitted = line.variance * np.where(regression.offset_variance > 0, regression.offset_variance, 1)
    sound = (np.log(fitted) - obs.sum(np.log(regression.variance)) - line.chi_square) / 2

    # What each reading would add to that if its variance were a blunder's.
    precision = np.maximum(regression.residual_variance(shape, line), 0) * regression.weight**2
    growth = 1 + blunder * precision
    gain = (blunder * (line.residual * regression.weight) ** 2 / growth - np.log(growth)) / 2
    most = np.maximum(obs.max(gain), 0)
    chance = BLUNDER_CHANCES[:, np.newaxis]
    either = np.exp(-most) + chance * obs.sum(np.exp(gain - most[obs.group]))
    return sound + most + np.log(either / (1 + chance * regression.count))
