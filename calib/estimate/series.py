"""What sets a logger's rows apart from a crew's readings: surges, and errors that linger."""

import numpy as np

from calib.estimate.laws import Fits
from calib.estimate.observations import Observations
from calib.hydraulics import GRAVITY

LEAST_ROWS = 12  # fewer timed rows than this are a crew's readings, each taken at a settled flow
_LONGEST_STEP = 1800  # s: rows further apart say nothing about how fast the flow changed
_TIMES_USUAL_CHANGE = 5
_SHARE_OF_MEAN_FLOW = 0.15


def is_logged(obs: Observations) -> np.ndarray:
    """Return which observations are rows of a logged series."""
    timed = ~np.isnan(obs.seconds)
    return timed & (obs.sum(timed) >= LEAST_ROWS)[obs.group]


def find_unsteady(obs: Observations) -> np.ndarray:
    """Return the logged rows on either side of a sudden change of flow."""
    unsteady = np.zeros(len(obs), dtype=bool)
    logged = is_logged(obs)
    if not logged.any():
        return unsteady
    series = obs.take(logged)
    change = np.abs(np.diff(series.velocity, prepend=np.nan))
    step = np.diff(series.seconds, prepend=np.nan)
    change[series.starts] = np.nan

    mean_speed = series.sum(np.abs(series.velocity)) / np.bincount(series.group)
    large = change > _SHARE_OF_MEAN_FLOW * mean_speed[series.group]
    # Speeding up the column of water takes a head of L/g · dV/dt, which would pass for friction.
    felt = series.length / GRAVITY * change > np.sqrt(series.gauge_variance) * step
    unusual = change > _TIMES_USUAL_CHANGE * series.median(change)[series.group]
    sudden = unusual & (large | (felt & series.has_offset)) & (step <= _LONGEST_STEP)
    unsteady[logged] = sudden | np.roll(sudden, -1)
    return unsteady


def redundancy(fits: Fits) -> np.ndarray:
    """Return, per observation, how many such rows are worth one independent reading.

    The residuals' correlation from row to row tells how much of the error lingers, but one day
    cannot tell for how long. It is taken to last for a quarter of the series, or longer if the
    correlation says so.
    """
    regression, obs = fits.regression, fits.regression.obs
    logged = is_logged(obs)
    residual = fits.of_best([law.line.residual for law in fits.laws.values()])
    rows = np.flatnonzero(logged & regression.kept)
    group, error = obs.group[rows], (residual / np.sqrt(regression.variance))[rows]

    def per_test(values: np.ndarray) -> np.ndarray:
        return np.bincount(group, weights=values, minlength=len(obs.starts))

    count = per_test(np.ones(len(rows)))
    with_next = np.where(group == np.roll(group, -1), error * np.roll(error, -1), 0)
    correlation = per_test(with_next) / np.maximum(per_test(error**2), 1e-12)
    # Fitting two unknowns takes some correlation out of the residuals.
    correlation = np.clip(correlation + (2 + 4 * correlation) / np.maximum(count, 1), 0, 0.999)
    memory = np.clip((1 + correlation) / (1 - correlation), count / 4, count / 2)
    factor = np.fmax(1 + correlation * (memory - 1), 1)
    return np.where(logged, factor[obs.group], 1.0)
