"""Many readings at nearly one flow.

A meter's scatter looks like a change of flow that the loss does not follow, which pulls the fit
toward no friction at all. More readings shrink the interval but not that pull, so past a point
they are given no more weight.
"""

from dataclasses import replace

import numpy as np

from calib.estimate.observations import Observations
from calib.estimate.regression import Regression
from calib.hydraulics import hazen_williams

_MOST_PULL = 0.4  # in standard errors, which costs a 95% interval under two points
# The pull is a share of the friction, which a pulled fit understates. So take it as no less.
_ROUGH_MAIN = 80.0**-hazen_williams.FLOW_EXPONENT
_PASSES = 6


def limit_dilution(obs: Observations) -> Observations:
    """Return `obs`, with a `redundancy` at which that pull is small beside the fit's error."""
    active, rows = obs, np.arange(len(obs))
    for _ in range(_PASSES):
        excess = _pull(active)[active.group] / _MOST_PULL
        if not (excess > 1).any():
            break
        redundancy = obs.redundancy.copy()
        redundancy[rows] *= np.where(_scatters(active), np.fmax(excess, 1), 1)
        obs, rows = replace(obs, redundancy=redundancy), rows[excess > 1]
        active = obs.take(rows)
    return obs


def _scatters(obs: Observations) -> np.ndarray:
    """With no offset to fit, the mean flow sets the friction, and its changes hardly count."""
    return obs.has_offset & (obs.velocity != 0) & (obs.reading >= 0)


def _pull(obs: Observations) -> np.ndarray:
    """Return how far the scatter moves each test's fit, in standard errors."""
    shape = obs.loss_at_unit_c
    regression = Regression(obs, shape * _ROUGH_MAIN, np.ones(len(obs), dtype=bool))
    line = regression.fit(shape)
    false_change = _scatters(obs) * hazen_williams.FLOW_EXPONENT * obs.flow_scatter * shape
    false_information = obs.sum(regression.weight * false_change**2)
    return np.fmax(line.scale, _ROUGH_MAIN) * false_information * np.sqrt(line.variance)
