"""Robust least squares for the groups' shifts, on drops extrapolated from one set of solves.

Nothing here calls the engine, so leaving out a test and fitting again costs no solve.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import least_squares
from scipy.special import chdtrc, ndtri

from calib.hydraulics.hazen_williams import FLOW_EXPONENT
from calib.network.groups import Groups
from calib.network.simulate import HydrantTest, Response, resistance
from calib.vocabulary.uncertainty import SD_PER_MEDIAN, Z95

PRIOR_SD = 0.25  # of C, as a share of the model's
OUTLIER_SD = 3.5  # one sound test in 2,000 is this far out
_CAUCHY_WIDTHS = (10.0, 2.5)  # wide first: at the start, sound tests are far out too


@dataclass(frozen=True)
class Estimate:
    shift: np.ndarray
    covariance: np.ndarray
    kept: np.ndarray  # per test
    widening: float  # of the stated errors, to match the scatter; never below 1

    @classmethod
    def prior(cls, groups: int, tests: int) -> "Estimate":
        return cls(np.zeros(groups), np.eye(groups) * PRIOR_SD**2, np.zeros(tests, dtype=bool), 1.0)

    @property
    def sd(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))

    @property
    def informed(self) -> np.ndarray:
        return self.sd <= PRIOR_SD / 2

    @property
    def prior_share(self) -> np.ndarray:
        """How much of what is known of each group comes from the prior, from 0 to 1."""
        return self.sd**2 * _prior_information(self.shift)

    def interval(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the 95% ends: symmetric in C where the prior rules, in ln C where the tests do."""
        reach = np.minimum(Z95 * self.sd * self.prior_share, 0.99)
        low, high = (self.shift + np.log1p(end) / self.prior_share for end in (-reach, reach))
        return low, high


class Regression:
    """The tests' misfits near the shifts `origin`, in units of their own errors."""

    def __init__(
        self,
        tests: Sequence[HydrantTest],
        responses: Sequence[Response],
        groups: Groups,
        origin: np.ndarray,
    ) -> None:
        self._origin, self._bounds = origin, (groups.lowest, groups.highest)
        whitened = np.vstack(list(map(_whitened, tests, responses)))
        self._misfit, self._slopes = whitened[:, 0], whitened[:, 1:]
        gauges = [len(test.gauges) for test in tests]
        self._test = np.repeat(np.arange(len(tests)), gauges)
        self._rows = np.split(np.arange(len(self._test)), np.cumsum(gauges)[:-1])

    def robust(self) -> Estimate:
        """Fit by Cauchy's loss to see which tests stand out, then by least squares without them."""
        everything = np.ones(len(self._rows), dtype=bool)
        shift = self._origin
        for width in _CAUCHY_WIDTHS:
            shift = self._minimise(shift, everything, 1.0, width)
        misfits = self._misfits(shift)
        distance = np.array([_sds(misfits[rows] @ misfits[rows], len(rows)) for rows in self._rows])
        # Where the model is poor everywhere, a test must stand out from the others.
        scatter = max(1.0, float(np.median(distance)) * SD_PER_MEDIAN)
        estimate = self._widened(shift, distance <= OUTLIER_SD * scatter, scatter)
        tried = {estimate.kept.tobytes()}
        while (kept := self._reconsidered(estimate)).tobytes() not in tried:
            tried.add(kept.tobytes())
            estimate = self._widened(estimate.shift, kept, scatter)
        return self._widened(estimate.shift, estimate.kept, 1.0)

    def fit(self, start: np.ndarray, kept: np.ndarray, widening: float) -> Estimate:
        """Return the least-squares estimate from the prior and the tests that are `kept`."""
        shift = self._minimise(start, kept, widening)
        return Estimate(shift, self._covariance(shift, kept, widening), kept, widening)

    def surprise(self, estimate: Estimate) -> np.ndarray:
        """Return how many standard deviations each test is from what the others predict."""
        misfits = self._misfits(estimate.shift) / estimate.widening
        slopes = self._slopes_at(estimate.shift) / estimate.widening
        found = []
        for rows, kept in zip(self._rows, estimate.kept, strict=True):
            leverage = slopes[rows] @ estimate.covariance @ slopes[rows].T
            variance = np.eye(len(rows)) + (-leverage if kept else leverage)
            found.append(_sds(misfits[rows] @ np.linalg.solve(variance, misfits[rows]), len(rows)))
        return np.array(found)

    def informed_only_by(self, estimate: Estimate, test: int) -> np.ndarray:
        """Return the groups that would not be informed without this test."""
        others = estimate.kept & (np.arange(len(estimate.kept)) != test)
        covariance = self._covariance(estimate.shift, others, estimate.widening)
        without = replace(estimate, covariance=covariance)
        # A group that only just counts as informed rests on every test alike.
        return np.flatnonzero(
            estimate.informed & ~without.informed & (without.sd > 2 * estimate.sd)
        )

    def _covariance(self, shift: np.ndarray, kept: np.ndarray, widening: float) -> np.ndarray:
        slopes = self._slopes_at(shift)[kept[self._test]] / widening
        return np.linalg.inv(slopes.T @ slopes + np.diag(_prior_information(shift)))

    def _reconsidered(self, estimate: Estimate) -> np.ndarray:
        """Drop the worst test that stands out, or else take back the best that does not."""
        surprise, kept = self.surprise(estimate), estimate.kept.copy()
        if (kept & (surprise > OUTLIER_SD)).any():
            kept[np.argmax(np.where(kept, surprise, -np.inf))] = False
        elif (~kept & (surprise <= OUTLIER_SD)).any():
            kept[np.argmin(np.where(kept, np.inf, surprise))] = True
        return kept

    def _widened(self, start: np.ndarray, kept: np.ndarray, least: float) -> Estimate:
        """Fit with the errors scaled up to the scatter of the kept tests, by `least` or more."""
        plain = self.fit(start, kept, 1.0)
        misfits = self._misfits(plain.shift)[kept[self._test]]
        freedom = max(len(misfits) - np.sum(1 - plain.prior_share), 1)
        return self.fit(plain.shift, kept, max(least, float(np.sqrt(misfits @ misfits / freedom))))

    def _misfits(self, shift: np.ndarray) -> np.ndarray:
        return self._misfit + self._slopes @ resistance(shift - self._origin)

    def _slopes_at(self, shift: np.ndarray) -> np.ndarray:
        return self._slopes * np.exp(-FLOW_EXPONENT * (shift - self._origin))

    def _minimise(
        self, start: np.ndarray, kept: np.ndarray, widening: float, width: float | None = None
    ) -> np.ndarray:
        rows = kept[self._test]

        def residuals(shift: np.ndarray) -> np.ndarray:
            return np.r_[self._misfits(shift)[rows] / widening, np.expm1(shift) / PRIOR_SD]

        def jacobian(shift: np.ndarray) -> np.ndarray:
            prior = np.diag(np.exp(shift) / PRIOR_SD)
            return np.vstack([self._slopes_at(shift)[rows] / widening, prior])

        loss = partial(_cauchy, tests=int(rows.sum()), width=width) if width else "linear"
        return least_squares(residuals, start, jacobian, self._bounds, "dogbox", loss=loss).x


def _prior_information(shift: np.ndarray) -> np.ndarray:
    return (np.exp(shift) / PRIOR_SD) ** 2


def _whitened(test: HydrantTest, response: Response) -> np.ndarray:
    """Return a row per gauge, of misfit and slopes, with independent errors of size 1.

    A test's gauges share its errors of flow and demand. Their sizes follow the simulated drop:
    weights that followed the observed one would favour the tests that read low.
    """
    flow, demand = response.per_flow * test.flow_sd, response.per_demand * test.demand_sd
    covariance = np.diag(test.drop_sd**2) + np.outer(flow, flow) + np.outer(demand, demand)
    rows = np.column_stack([response.drop - test.drop, response.per_shift])
    return np.linalg.solve(np.linalg.cholesky(covariance), rows)


def _cauchy(squares: np.ndarray, tests: int, width: float) -> np.ndarray:
    """Return the loss and its two derivatives, for scipy. The prior's rows stay least squares."""
    loss = np.array([squares, np.ones_like(squares), np.zeros_like(squares)])
    grown = 1 + squares[:tests] / width**2
    loss[0, :tests], loss[1, :tests] = width**2 * np.log(grown), 1 / grown
    return loss


def _sds(chi_square: float, gauges: int) -> float:
    """Return the size of one normal error that is as unlikely as `chi_square`.

    >>> round(_sds(9.0, 1), 6), round(_sds(5.991, 2), 2)
    (3.0, 1.96)
    """
    chance = chdtrc(gauges, chi_square)
    return float(-ndtri(chance / 2) if chance > 1e-300 else np.sqrt(chi_square))
