"""Finding the misread gauge.

Blunders hide each other by dragging the fit. So the worst readings are set aside in rounds, and
then every one that agrees with the fit of the rest is taken back.
"""

import numpy as np
from scipy import special

from calib.estimate.laws import Fits, fit_laws
from calib.estimate.observations import Observations
from calib.estimate.regression import by_distinct, scatters_clearly
from calib.vocabulary.uncertainty import SD_PER_MEDIAN

_FALSE_ALARMS_PER_TEST = 0.002
_MOST_SET_ASIDE = 1 / 4
_ROUNDS = 8
_LONG_TEST = 20  # from this many readings, no single one moves the fit and several go in a round
_CLEAR_LEAD = 4.0  # in χ²: how much better one culprit must explain a test than the next


def find_blunders(fits: Fits) -> np.ndarray:
    """Return which observations are blunders, given the fits to all of them."""
    obs = fits.regression.obs
    blunder = np.zeros(len(obs), dtype=bool)
    doubtful = (fits.regression.dof >= 2) & (fits.chi_square > _limit(obs) ** 2)
    rows = doubtful[obs.group]
    if rows.any():
        subset = obs.take(rows)
        blunder[rows] = _confirm(subset, _set_aside(subset))
    return blunder


def _limit(obs: Observations) -> np.ndarray:
    return -by_distinct(special.ndtri, _FALSE_ALARMS_PER_TEST / 2 / np.bincount(obs.group))


def _distances(fits: Fits) -> np.ndarray:
    """Return each observation's studentised residual, a row per law."""
    return np.array([fits.regression.studentised(f.shape, f.line) for f in fits.laws.values()])


def _set_aside(obs: Observations) -> np.ndarray:
    aside = np.zeros(len(obs), dtype=bool)
    rows = np.arange(len(obs))
    for _ in range(_ROUNDS):
        active = obs.take(rows)
        worst = _worst(fit_laws(active, ~aside[rows]))
        aside[rows[worst]] = True
        rows = rows[active.max(worst)[active.group]]
        if not rows.size:
            break
    return aside


def _worst(fits: Fits) -> np.ndarray:
    """Return the observations to set aside next."""
    obs, kept, dof = fits.regression.obs, fits.regression.kept, fits.regression.dof
    chi_squares = np.array([law.line.chi_square for law in fits.laws.values()])
    # Each reading is judged by the law that would fit best without it.
    without = (chi_squares[:, obs.group] - _distances(fits) ** 2).min(axis=0)
    gain = np.where(kept, fits.chi_square[obs.group] - without, 0)
    most = obs.max(gain)
    first = obs.max(np.where(gain == most[obs.group], np.arange(len(obs)), -1))
    leader = np.arange(len(obs)) == first[obs.group]

    # Where dropping another reading would mend the test as well, there is no saying which it is.
    runner_up = obs.max(np.where(leader, 0, gain))
    mended = ~scatters_clearly(fits.chi_square - runner_up, dof - 1)
    count = np.bincount(obs.group)
    undecided = (most - runner_up < _CLEAR_LEAD) & mended & (count < _LONG_TEST)

    room = obs.sum(~kept) + 1 <= np.maximum(1, _MOST_SET_ASIDE * count)
    allowed = room & (dof >= 2) & ~undecided
    near_leader = (count >= _LONG_TEST)[obs.group] & (gain > most[obs.group] / 2)
    near_leader &= (obs.sum(near_leader) <= _MOST_SET_ASIDE * count)[obs.group]
    return (leader | near_leader) & allowed[obs.group] & (gain > _limit(obs)[obs.group] ** 2)


def _confirm(obs: Observations, aside: np.ndarray) -> np.ndarray:
    fits = fit_laws(obs, ~aside)
    distance = fits.of_best(list(_distances(fits)))
    # If the rest scatter too, the instruments are worse than stated, and a blunder must stand out
    # from that.
    noisy = scatters_clearly(fits.chi_square, fits.regression.dof)
    scale = np.where(noisy, np.maximum(1, SD_PER_MEDIAN * obs.median(distance)), 1)
    return aside & (distance > (_limit(obs) * scale)[obs.group])
