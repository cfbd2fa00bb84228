"""How likely the tests' distances from their cohorts are, for any error of the instruments.

Mains differ by a share of their C, and the gauges err by a fixed head. So poor gauges show in the
tests with small losses, which stray furthest. The curve here is a rough one, and is integrated
out: it only has to tell those two apart.
"""

import numpy as np
import pandas as pd
from scipy import special

from calib.estimate.instruments.scatter import blunder_variance
from calib.estimate.laws import Fits
from calib.estimate.verdicts import REAL_C
from calib.hydraulics.hazen_williams import FLOW_EXPONENT

_MOST_TESTS = 80  # more would make the rough curve's own faults look like evidence
_STEP = 0.03
_LOG_C = np.arange(np.log(REAL_C[0]), np.log(REAL_C[1]), _STEP)
_LEVELS = np.arange(np.log(40), np.log(160), _STEP)  # of a cohort, at its mean age
_USUAL_LEVEL, _LEVEL_SD = np.log(120), 0.3
_SPREADS = np.array([0.02, 0.04, 0.07, 0.11, 0.16, 0.21, 0.27, 0.35])
_AGEING = np.array([0, -0.002, -0.005, -0.009, -0.014])  # of ln C, in a year
_BLUNDER_CHANCE = 0.04  # of a test
_WILD_CHANCE = 0.03  # swapped gauges, an open bypass, a wrong size
_WILD_DECADES = 4


def stray_log_likelihood(tests: pd.DataFrame, fits: Fits, variances: np.ndarray) -> np.ndarray:
    """Return it for each row of gauge `variances`."""
    obs, line = fits.regression.obs, fits.laws["hazen_williams"].line
    tests = tests.take(obs.test[obs.starts]).reset_index(drop=True).assign(resistance=line.scale)
    # A wrong unit moves a whole file, and must not pass for poor gauges.
    middle = tests.groupby("file")["resistance"].transform("median")
    sound = middle.between(*np.power(REAL_C[::-1], -FLOW_EXPONENT)) & ~tests["not_isolated"]
    tests = tests[sound & tests["resistance"].notna()].head(_MOST_TESTS)

    gauges = obs.sum((line.influence**2 * variances).T).T
    blunder = obs.max(line.influence**2 * blunder_variance(obs))
    lined = tests["lined"] & ~(tests["lined_date"] > tests["date"])
    age = (tests["date"] - tests["lined_date"].where(lined).fillna(tests["install_date"])).dt.days
    total = np.zeros(len(variances))
    for _, cohort in tests.assign(age=age / 365.25).groupby([tests["material"], lined]):
        total += _of_cohort(cohort, gauges[:, cohort.index], blunder[cohort.index])
    return total


def _of_cohort(tests: pd.DataFrame, gauges: np.ndarray, blunder: np.ndarray) -> np.ndarray:
    measured = tests["resistance"].to_numpy()[:, None]
    years = (tests["age"] - tests["age"].mean()).fillna(0).to_numpy()[:, None]
    share = FLOW_EXPONENT * np.hypot(tests["flow_sd_pct"].to_numpy()[:, None] / 100, _STEP / 2)
    size = np.maximum(np.abs(measured), REAL_C[1] ** -FLOW_EXPONENT)
    wild = _WILD_CHANCE / (2 * _WILD_DECADES * np.log(10) * size)

    level, spread = (grid.ravel() for grid in np.meshgrid(_LEVELS, _SPREADS))
    mains = _STEP * _normal(_LOG_C[:, None] - level, spread**2)
    prior = np.log(_normal(level - _USUAL_LEVEL, _LEVEL_SD**2))
    logs = []
    for ageing in _AGEING if years.any() else [0]:
        true = np.exp(-FLOW_EXPONENT * (_LOG_C + ageing * years))
        error, meter = measured - true, (share * true) ** 2
        density = _normal(error, meter + gauges[:, :, None])
        density += _BLUNDER_CHANCE * _normal(error, meter + blunder[:, None])
        of_tests = (density.reshape(-1, len(_LOG_C)) @ mains).reshape(*gauges.shape, -1)
        logs.append(np.log(of_tests + wild.astype(np.float32)).sum(axis=1) + prior)
    return special.logsumexp(logs, axis=(0, 2))


def _normal(error: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
    """Return the density. Single precision is ample, and without the far tails it is quick."""
    square, twice = np.asarray(error**2, np.float32), np.asarray(2 * variance, np.float32)
    return np.exp(-np.minimum(square / twice, 30)) / np.sqrt(np.pi * twice)
