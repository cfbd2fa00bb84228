"""Weighted least squares of `loss = offset + scale · shape`, for every test at once.

Two unknowns need only sums per test, so nothing here loops over tests.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from calib.estimate.observations import Observations
from calib.vocabulary.uncertainty import Z95

_FLOW_EXPONENT = 1.9  # how a flow error reaches the loss; near enough for all three laws
_CHANCE_OF_CLEAR_SCATTER = 0.025
_INSTRUMENT_DOF = 2  # the stated precision is worth this many readings, even when it looks wrong


@dataclass(frozen=True)
class Line:
    """A fit. `residual` and `influence` are per observation, the rest per test."""

    scale: np.ndarray  # NaN where the flows cannot separate friction from the offset
    offset: np.ndarray  # 0 where the test has none
    variance: np.ndarray
    chi_square: np.ndarray
    residual: np.ndarray
    influence: np.ndarray  # scale = Σ influence · loss


class Regression:
    """The weights of a set of observations, ready to fit any law's shape.

    `friction` is the loss expected of each observation. Errors that are a share of the loss are
    sized from it and not from the measurement, which would favour the readings that came out low.
    """

    def __init__(self, obs: Observations, friction: np.ndarray, kept: np.ndarray) -> None:
        self.obs = obs
        self.kept = kept
        scatter = obs.loss_scatter**2 + (_FLOW_EXPONENT * obs.flow_scatter) ** 2
        self.variance = obs.gauge_variance + scatter * (friction + obs.minor_loss) ** 2
        self._precision = kept / self.variance
        self.weight = self._precision / obs.redundancy
        self._offset_weight = self.weight * obs.has_offset
        self._offset_information = total = obs.sum(self._offset_weight)
        self.offset_variance = np.divide(1, total, out=np.zeros_like(total), where=total > 0)
        self.count = obs.sum(kept)
        self.dof = self.count - 1 - (total > 0)
        self._loss_offset, self._centred_loss = self._parted(obs.loss - obs.minor_loss)

    def _parted(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the part of `values` that each test's offset explains, and the rest."""
        offset = self.obs.sum(self._offset_weight * values) * self.offset_variance
        return offset, values - offset[self.obs.group] * self.obs.has_offset

    def centre(self, values: np.ndarray) -> np.ndarray:
        return self._parted(values)[1]

    def fit(self, shape: np.ndarray) -> Line:
        obs = self.obs
        shape_offset, centred = self._parted(shape)
        weighted = self.weight * centred
        information = obs.sum(weighted * centred)
        separable = information > 1e-18 * self._offset_information * shape_offset**2
        variance = 1 / np.where(separable, information, np.nan)
        influence = variance[obs.group] * weighted
        scale = obs.sum(influence * self._centred_loss)
        residual = self._centred_loss - scale[obs.group] * centred
        chi_square = obs.sum(residual**2 * self._precision)
        offset = self._loss_offset - scale * shape_offset
        return Line(scale, offset, variance, chi_square, residual, influence)

    def residual_variance(self, shape: np.ndarray, line: Line) -> np.ndarray:
        group = self.obs.group
        fit_variance = (
            self.obs.has_offset * self.offset_variance[group]
            + self.centre(shape) ** 2 * line.variance[group]
        )
        fit_variance /= self.obs.redundancy
        return self.variance + np.where(self.kept, -fit_variance, fit_variance)

    def studentised(self, shape: np.ndarray, line: Line) -> np.ndarray:
        """Return how far each observation lies from the fit of the others, in standard errors."""
        variance = self.residual_variance(shape, line)
        # An observation that alone fixes an unknown cannot be checked.
        checkable = variance > 1e-6 * self.variance
        return np.abs(line.residual) / np.sqrt(np.where(checkable, variance, np.inf))


def by_distinct(function: Callable[[np.ndarray], np.ndarray], counts: np.ndarray) -> np.ndarray:
    """Apply a slow `function`, such as a quantile, once to each of the few different counts."""
    codes, distinct = pd.factorize(counts, use_na_sentinel=False)
    return function(distinct)[codes]


def scatters_clearly(chi_square: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """Return where the residuals are clearly more than the instruments explain."""
    clear = chi_square > dof + 2  # a cheap first cut: the exact limit is slow to compute
    clear &= dof > 0
    limit = by_distinct(lambda each: special.chdtri(each, _CHANCE_OF_CLEAR_SCATTER), dof[clear])
    clear[clear] = chi_square[clear] > limit
    return clear


def widening(
    chi_square: np.ndarray, dof: np.ndarray, redundancy: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the factor, never under 1, on a fit's variance, and where the scatter was clear."""
    ratio = np.maximum(chi_square / np.maximum(dof, 1), 1)
    clear = scatters_clearly(chi_square / redundancy, dof / redundancy)
    # Correlated errors hide in the fit, so a logged series is given no benefit of the doubt.
    factor = np.where(clear | (redundancy > 1), ratio, 1.0)
    worth = dof[clear] / redundancy[clear] + _INSTRUMENT_DOF
    student = by_distinct(lambda each: special.stdtrit(each, 0.975), worth)
    factor[clear] *= (student / Z95) ** 2
    return factor, clear
