"""A cohort's curve: what it says of a pipe that nobody has tested.

A run stores its curves, so a field added here needs a default, and none may change its meaning.
"""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from calib.cohorts import grid
from calib.hydraulics import Floats
from calib.vocabulary.uncertainty import Z95

# Extrapolation stops at the first pair, and intervals at the second, unless tests lie further out.
_EXPECTED_LIMITS = (40.0, 165.0)
_INTERVAL_LIMITS = (25.0, 175.0)
POSSIBLE_C = (10.0, 250.0)  # whatever the tests say
_AGE_SLACK = 1.0  # years
_SIZE_SLACK = 1.05  # 8 in and 200 mm are one size
_MOST_SKEW = 0.25
_NORMALS = 20  # enough to hold a curve's doubt to a thousandth of ln C


class Prediction(NamedTuple):
    c: np.ndarray
    c_low: np.ndarray
    c_high: np.ndarray
    c_design: np.ndarray
    curve_sd: np.ndarray  # of the curve alone, without the spread between pipes
    extrapolated: np.ndarray


@dataclass(frozen=True)
class Curve(ABC):
    """What the curves of every format of stored run have in common."""

    material: str
    velocity: float
    exceedance: float
    model: str = "reference"  # the form of its equation
    pipes: int = 0
    terms: tuple[float, ...] = ()
    _: KW_ONLY
    diameter_range: tuple[float, float] | None = None
    age_range: tuple[float, float] | None = None
    typical_ages: tuple[float, ...] = ()  # even quantiles, for a main of unknown age

    @property
    def basis(self) -> str:
        return "reference" if self.model == "reference" else "fitted"

    def predict(self, diameter_m: Floats, age_yr: Floats) -> Prediction:
        """Return C at the design velocity, with its 95% prediction interval. An age may be NaN."""
        diameter, age = np.broadcast_arrays(
            np.asarray(diameter_m, float), np.asarray(age_yr, float)
        )
        shape, diameter, age = diameter.shape, diameter.ravel(), age.ravel()
        columns = (*self._predict(diameter, age), self.is_beyond(diameter, age))
        return Prediction(*(column.reshape(shape) for column in columns))

    @abstractmethod
    def _predict(self, diameter: np.ndarray, age: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the columns of a `Prediction`, but for the last."""

    def is_beyond(self, diameter: np.ndarray, age: np.ndarray) -> np.ndarray:
        if self.diameter_range is None:
            return np.zeros(len(diameter), dtype=bool)
        smallest, largest = self.diameter_range
        odd_size = (diameter < smallest / _SIZE_SLACK) | (diameter > largest * _SIZE_SLACK)
        if self.age_range is None:
            return odd_size | ~np.isnan(age)
        return odd_size | (np.abs(age - np.clip(age, *self.age_range)) > _AGE_SLACK)


@dataclass(frozen=True, kw_only=True)
class TabledCurve(Curve):
    """ln C on the grid is normal: `log_c`, plus each of `doubts` times a standard normal.

    With no table, nothing is known, and every prediction is NaN.
    """

    log_c: tuple[float, ...] = field(default=(), repr=False)
    doubts: tuple[tuple[float, ...], ...] = field(default=(), repr=False)
    spreads: tuple[float, ...] = field(default=(), repr=False)  # of ln C between mains, by age

    @cached_property
    def mean(self) -> np.ndarray:
        return np.array(self.log_c or [np.nan] * grid.NODES)

    @cached_property
    def loadings(self) -> np.ndarray:
        """The doubts, as (nodes, normals)."""
        return np.reshape(self.doubts, (-1, grid.NODES)).T.copy()

    def spread(self, diameter: np.ndarray, age: np.ndarray) -> np.ndarray:
        """Return the standard deviation of ln C between mains of one size and age."""
        *dated, undated = self.spreads or [np.nan] * grid.SHAPE[0]
        spread, unknown = np.interp(age, grid.AGES, dated), np.isnan(age)
        ages = grid.variance_over_ages(self.mean, np.array(self.typical_ages), diameter[unknown])
        spread[unknown] = np.sqrt(undated**2 + ages)
        return spread

    def _predict(self, diameter: np.ndarray, age: np.ndarray) -> tuple[np.ndarray, ...]:
        rows = grid.rows(diameter, age)
        c = np.exp(rows @ self.mean)
        doubt = np.linalg.norm(rows @ self.loadings, axis=1)
        sd = np.hypot(doubt, self.spread(diameter, age))
        z_design = NormalDist().inv_cdf(self.exceedance)
        return c, *(quantile(c, sd, z) for z in (-Z95, Z95, -z_design)), c * doubt

    def tabled(self, mean: np.ndarray, covariance: np.ndarray) -> "TabledCurve":
        """Return this curve with another table, kept physical beyond its ranges."""
        variances, shapes = np.linalg.eigh(covariance)
        doubts = (shapes * np.sqrt(np.maximum(variances, 0))).T[::-1][:_NORMALS]
        doubts *= np.sign(doubts @ np.sqrt(np.arange(grid.NODES)))[:, np.newaxis]  # not by chance

        table = mean.reshape(grid.SHAPE).copy()
        # Past the oldest main measured, a main may only roughen.
        last = np.searchsorted(grid.AGES, self.age_range[1]) if self.age_range else 0
        if self.age_range or self.basis == "reference":
            table[last:-1] = np.minimum.accumulate(table[last:-1])
        limits = np.log(_EXPECTED_LIMITS)
        if self.diameter_range:
            corners = np.meshgrid(self.diameter_range, self.age_range or np.nan)
            measured = mean[grid.rows(*(each.ravel() for each in corners)).indices]
            limits = np.clip(np.append(limits, measured), *np.log(POSSIBLE_C))
        table = np.clip(table, limits.min(), limits.max())
        return replace(
            self, log_c=tuple(table.ravel().tolist()), doubts=tuple(map(tuple, doubts.tolist()))
        )

    def covering(self, diameter: np.ndarray, age: np.ndarray) -> "TabledCurve":
        """Return this curve with its ranges widened to hold these measured mains."""

        def widened(known: tuple[float, ...] | None, more: np.ndarray) -> tuple | None:
            values = np.append(known or (), more[~np.isnan(more)])
            return (float(values.min()), float(values.max())) if values.size else None

        return replace(
            self,
            diameter_range=widened(self.diameter_range, diameter),
            age_range=widened(self.age_range, age),
        )


def quantile(c: np.ndarray, sd: np.ndarray, z: float) -> np.ndarray:
    """Return the C that lies `z` standard deviations of ln C from `c`.

    A few mains age far faster than the rest, so a wide spread reaches further down.
    """
    return bounded(c * np.exp(z * sd * (1 + np.minimum(sd, _MOST_SKEW) * (z < 0))), c)


def bounded(end: np.ndarray, c: np.ndarray) -> np.ndarray:
    """Return the `end` of an interval around `c`, kept to what a real main can have."""
    lowest, highest = _INTERVAL_LIMITS
    return np.clip(end, np.minimum(lowest, 0.6 * c), np.maximum(highest, 1.2 * c))
