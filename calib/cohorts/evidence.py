"""A cohort's tests as the curves see them: a C and a variance each, grouped by pipe."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from calib.hydraulics.hazen_williams import FLOW_EXPONENT

_LEAST_RELATIVE_SD = 0.002  # a test said to be perfect still needs a finite weight


@dataclass(frozen=True)
class Evidence:
    """One array element per test."""

    # The columns of the tests table that fill the fields below.
    COLUMNS: ClassVar = (
        *("reach", "diameter_m", "age_yr", "velocity_m_s"),
        *("resistance", "resistance_sd", "relative_sd", "c", "c_sd"),
    )

    reach: np.ndarray  # the same number for the tests of one pipe
    diameter: np.ndarray
    age: np.ndarray
    velocity: np.ndarray
    resistance: np.ndarray  # C^-1.852, in which the gauges' error is symmetric; may be negative
    resistance_sd: np.ndarray
    relative_sd: np.ndarray  # the error that is a share of C: mostly the meter's
    c: np.ndarray
    variance: np.ndarray
    belief: np.ndarray  # a factor on the weight: 1, or less for a pipe that is nearly wild

    @classmethod
    def of(cls, tests: pd.DataFrame) -> "Evidence":
        *columns, sd = (tests[name].to_numpy() for name in cls.COLUMNS)
        return cls(*[*columns, sd**2, np.ones(len(sd))])

    def take(self, which: np.ndarray) -> "Evidence":
        if which.all():
            return self
        rows = np.flatnonzero(which)
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)})

    def sample(self, most_pipes: int) -> "Evidence":
        """Return the tests of pipes picked evenly."""
        return self.take(self.pipe % (1 + len(self.pipe_variance) // most_pipes) == 0)

    @cached_property
    def pipe(self) -> np.ndarray:
        """Each test's position in a per-pipe array."""
        return pd.factorize(self.reach)[0]

    @cached_property
    def pipe_variance(self) -> np.ndarray:
        """The variance of each pipe's mean C."""
        return 1 / np.bincount(self.pipe, 1 / self.variance)

    @cached_property
    def share(self) -> np.ndarray:
        """Each test's share in its pipe. However often tested, a pipe's shares add up to one."""
        return self.pipe_variance[self.pipe] / self.variance

    def pipe_mean(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.pipe, self.share * values)

    def with_variance(self, variance: np.ndarray) -> "Evidence":
        return replace(self, variance=variance)

    def linearised(self, about: np.ndarray, weighed_at: np.ndarray) -> "Evidence":
        """Return each test's C on the tangent at `about`, with its variance at `weighed_at`.

        A measured C is lopsided, and infinite where the loss came out negative. On the tangent
        it is neither.
        """
        c = about * (1 - (self.resistance * about**FLOW_EXPONENT - 1) / FLOW_EXPONENT)
        relative = np.maximum(self.relative_sd, _LEAST_RELATIVE_SD)
        variance = self._gauge_variance(weighed_at) + (relative * weighed_at) ** 2
        return replace(self, c=c, variance=variance)

    def around(self, curve: np.ndarray, spread: float) -> "Evidence":
        """Return the tests ready to be pooled, given a first idea of the cohort's `curve`.

        The weights come from the curve, because a test that reads low by chance also claims a
        small error. The tangent touches where its own bias cancels that of a noisy C: at the
        measured C for a precise test, and at the curve for a vague one.
        """
        curve = np.maximum(curve, 10)
        gauges = self._gauge_variance(curve)
        own = np.maximum(self.resistance, (2 * curve) ** -FLOW_EXPONENT) ** (-1 / FLOW_EXPONENT)
        pull = np.sqrt(gauges / (gauges + spread**2))
        return self.linearised(own + pull * (curve - own), weighed_at=curve)

    def _gauge_variance(self, c: np.ndarray) -> np.ndarray:
        return (self.resistance_sd * c ** (FLOW_EXPONENT + 1) / FLOW_EXPONENT) ** 2
