"""Normal observations whose covariance is a sum of parts, each of a size that they help to learn.

All is in the space of the observations, so the cost does not grow with the number of mains.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, special
from scipy.linalg import blas

_MOST_STEPS = 12
_LONGEST_STEP = 2.0
_SMALL_GAIN = 0.3  # in deviance
_JITTER = 1e-9  # of each variance: keeps rounding from spoiling the factorisation


class Part(NamedTuple):
    """One source of variation. Its `size` is the log of a factor on `covariance`."""

    covariance: np.ndarray
    doubt: float = 0.0  # the prior standard deviation of its size, about 0
    least: float = -np.inf  # of its size
    most: float = np.inf


class Gaussian:
    """The observations `y` of the rows that are `kept`, with each part at its size."""

    def __init__(
        self, parts: Mapping[str, Part], sizes: Mapping[str, float], y: np.ndarray, kept: np.ndarray
    ) -> None:
        self.parts, self.y, self.kept = parts, y, kept
        self.sizes = {name: sizes.get(name, 0.0) for name in parts}
        self.covariance = self.sum_of(list(parts))
        block = np.ix_(kept, kept)
        inner = self.covariance[block]
        inner[np.diag_indices_from(inner)] *= 1 + _JITTER
        self.root = linalg.cholesky(inner, lower=True, check_finite=False)
        half = np.tril(linalg.lapack.dpotri(self.root, lower=True)[0]) if kept.any() else inner
        self.precision = np.zeros_like(self.covariance)  # zero for the rows left out
        self.precision[block] = half + np.tril(half, -1).T
        self.pull = self.precision @ y
        prior = sum((self.sizes[name] / p.doubt) ** 2 for name, p in parts.items() if p.doubt)
        self.deviance = y @ self.pull + 2 * np.log(np.diag(self.root)).sum() + prior

    def factor(self, name: str) -> float:
        return float(np.exp(self.sizes[name]))

    def sum_of(self, names: Sequence[str]) -> np.ndarray:
        total = np.zeros((len(self.y), len(self.y)))
        for name in names:  # in place, as the copies of `+=` would cost more than the sum
            blas.daxpy(self.parts[name].covariance.ravel(), total.ravel(), a=self.factor(name))
        return total

    def learnt(self) -> "Gaussian":
        """Return the same with the likeliest sizes, by Newton's method on average information."""
        best, names = self, [name for name, part in self.parts.items() if part.doubt]
        least, most = np.transpose([self.parts[name][2:] for name in names])
        for _ in range(_MOST_STEPS):
            sizes = np.array([best.sizes[name] for name in names])
            slope, curvature = best._derivatives(names)
            free = np.where(slope < 0, sizes < most, sizes > least)
            step = np.zeros(len(names))
            step[free] = -np.linalg.solve(curvature[np.ix_(free, free)], slope[free])
            if -slope @ step / 2 < _SMALL_GAIN:
                break
            step *= min(1, _LONGEST_STEP / np.abs(step).max())
            for share in (1, 0.3, 0.1):
                moved = dict(zip(names, np.clip(sizes + share * step, least, most), strict=True))
                trial = Gaussian(self.parts, moved, self.y, self.kept)
                if trial.deviance < best.deviance:
                    best = trial
                    break
            else:
                break
        return best

    def _derivatives(self, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
        factor = np.array([self.factor(name) for name in names])
        prior = np.array([2 / self.parts[name].doubt ** 2 for name in names])
        parts = [self.parts[name].covariance for name in names]
        moved = np.array([part @ self.pull for part in parts]) * factor[:, np.newaxis]
        expected = factor * [np.vdot(self.precision, part) for part in parts]
        slope = expected - moved @ self.pull + prior * np.log(factor)
        return slope, moved @ self.precision @ moved.T + np.diag(prior)

    def surprise(self, rows: np.ndarray) -> float:
        """Return how many standard deviations these rows are from what the others predict."""
        if self.kept[rows].all():
            pull = self.pull[rows]
            chi_square = pull @ np.linalg.solve(self.precision[np.ix_(rows, rows)], pull)
        else:
            shared = self.covariance[rows]
            miss = self.y[rows] - shared @ self.pull
            variance = shared[:, rows] - shared @ self.precision @ shared.T
            chi_square = miss @ np.linalg.solve(variance, miss)
        return standard_deviations(max(chi_square, 0), len(rows))

    def pull_without(self, rows: np.ndarray) -> np.ndarray:
        """Return what `pull` would be had these rows been left out too."""
        rows = rows[self.kept[rows]]
        own = np.linalg.solve(self.precision[np.ix_(rows, rows)], self.pull[rows])
        return self.pull - self.precision[:, rows] @ own

    def whitened(self, covariance: np.ndarray) -> np.ndarray:
        """Given the rows' covariance with some unknowns, return W: theirs falls by WᵀW."""
        return linalg.solve_triangular(self.root, covariance[self.kept], lower=True)


def standard_deviations(chi_square: float, count: int) -> float:
    """Return the size of one normal error that is as unlikely as `chi_square`.

    >>> round(standard_deviations(9.0, 1), 6), round(standard_deviations(5.991, 2), 2)
    (3.0, 1.96)
    """
    chance = special.chdtrc(count, chi_square)
    return float(-special.ndtri(chance / 2) if chance > 1e-300 else np.sqrt(chi_square))
