"""A cohort's tests as the curves see them: a C and a variance each, grouped by pipe."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from calib.hydraulics.hazen_williams import FLOW_EXPONENT

UNNAMED_METER = 0

_LEAST_RELATIVE_SD = 0.002  # a test said to be perfect still needs a finite weight


@dataclass(frozen=True)
class Evidence:
    """One array element per test."""

    # The columns of the tests table that fill the fields below.
    COLUMNS: ClassVar = (
        *("reach", "diameter_m", "age_yr", "velocity_m_s"),
        *("resistance", "resistance_sd", "relative_sd", "meter", "meter_sd", "c", "c_sd"),
    )

    reach: np.ndarray  # the same number for the tests of one pipe
    diameter: np.ndarray
    age: np.ndarray
    velocity: np.ndarray
    resistance: np.ndarray  # C^-1.852, in which the gauges' error is symmetric; may be negative
    resistance_sd: np.ndarray
    relative_sd: np.ndarray  # the error that is a share of C: mostly the meter's
    meter: np.ndarray  # the same number for the tests of one meter
    meter_sd: np.ndarray  # the part of `relative_sd` that is its bias
    c: np.ndarray  # or ln C, once `in_logs`
    variance: np.ndarray
    belief: np.ndarray  # a factor on the weight: 1, or less for a pipe that is nearly wild
    pipe: np.ndarray  # the test's position in a per-pipe array

    @classmethod
    def of(cls, tests: pd.DataFrame) -> "Evidence":
        *columns, sd = (tests[name].to_numpy() for name in cls.COLUMNS)
        # A test with no C has no standard deviation of C either, until it is put on a tangent.
        variance = np.where(sd > 0, sd, 1e3) ** 2
        return cls(*[*columns, variance, np.ones(len(sd)), pd.factorize(columns[0])[0]])

    def take(self, which: np.ndarray) -> "Evidence":
        if which.all():
            return self
        rows = np.flatnonzero(which)
        taken = {f.name: getattr(self, f.name)[rows] for f in fields(self)}
        return replace(self, **taken | {"pipe": pd.factorize(taken["pipe"])[0]})

    def sample(self, most_pipes: int) -> "Evidence":
        """Return the tests of pipes picked evenly."""
        return self.take(self.pipe % (1 + len(self.pipe_variance) // most_pipes) == 0)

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

    def without_bias(self, shared: np.ndarray) -> "Evidence":
        """Return the tests without the part of their error that they have in common."""
        return replace(self, relative_sd=np.sqrt(np.maximum(self.relative_sd**2 - shared**2, 0)))

    def in_logs(self, about: np.ndarray, weighed_at: np.ndarray) -> "Evidence":
        """Return each test's ln C on the tangent at `about`, with its variance at `weighed_at`.

        A measured C is lopsided, and infinite where the loss came out negative. On the tangent
        it is neither.
        """
        log_c = about + (1 - self.resistance * np.exp(FLOW_EXPONENT * about)) / FLOW_EXPONENT
        relative = np.maximum(self.relative_sd, _LEAST_RELATIVE_SD)
        return replace(self, c=log_c, variance=self._gauge_variance(weighed_at) + relative**2)

    def in_logs_around(self, curve: np.ndarray, spread: np.ndarray) -> "Evidence":
        """Return the tests ready to be pooled, given a first idea of the cohort's ln C.

        The weights come from the curve, because a test that reads low by chance also claims a
        small error.
        """
        own, pull = self._touching(curve, spread)
        return self.in_logs(own + pull * (curve - own), weighed_at=curve)

    def around(self, curve: np.ndarray, spread: float) -> "Evidence":
        """Return the same in C, for the models that are fitted to C itself."""
        curve = np.maximum(curve, 10)
        own, pull = self._touching(np.log(curve), spread / curve)
        about = np.exp(own) + pull * (curve - np.exp(own))
        logs = self.in_logs(np.log(about), weighed_at=np.log(curve))
        c = about * (1 + logs.c - np.log(about))
        return replace(self, c=c, variance=logs.variance * curve**2)

    def _touching(self, curve: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each test's own ln C, and how far from it toward the curve the tangent touches.

        There its own bias cancels that of a noisy C: at the measured C for a precise test, and at
        the curve for a vague one.
        """
        least = np.exp(-FLOW_EXPONENT * (curve + np.log(2)))
        gauges = self._gauge_variance(curve)
        own = -np.log(np.maximum(self.resistance, least)) / FLOW_EXPONENT
        return own, np.sqrt(gauges / (gauges + spread**2))

    def _gauge_variance(self, log_c: np.ndarray) -> np.ndarray:
        return (self.resistance_sd * np.exp(FLOW_EXPONENT * log_c) / FLOW_EXPONENT) ** 2


def deviance_of(variances: np.ndarray, freedom: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Return -2 ln of the restricted likelihood of each set of the pipes' `variances`.

    The logarithms are most of the work, and to weigh a grid they need only single precision.
    """
    return np.log(variances, dtype=np.float32).astype(float) @ freedom + (1 / variances) @ squares
