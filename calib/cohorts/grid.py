"""The ages and sizes at which a curve is tabled. Between them ln C is interpolated.

Stored curves are tables on this grid, so changing it needs a new format of stored run.
"""

import numpy as np
from scipy import sparse

AGES = np.array([0.0, 2, 5, 10, 15, 20, 30, 40, 50, 60, 70, 80, 90, 100, 120, 150, 200])
SIZES = np.array([0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.2, 1.8, 2.6, 4.0])  # m
SHAPE = (len(AGES) + 1, len(SIZES))  # the last row is for mains of unknown age
NODES = SHAPE[0] * SHAPE[1]


def rows(diameter: np.ndarray, age: np.ndarray) -> sparse.csr_array:
    """Return the matrix that reads a flattened table at each size and age.

    >>> table = np.add.outer(np.append(AGES, -1), 0 * SIZES).ravel()
    >>> (rows(np.array([0.2, 0.3]), np.array([33.0, np.nan])) @ table).round(6).tolist()
    [33.0, -1.0]
    """
    ages, by_age = _either_side(AGES, age)
    unknown = np.isnan(age)
    ages[:, unknown], by_age[:, unknown] = len(AGES), [[1], [0]]
    sizes, by_size = _either_side(np.log(SIZES), np.log(diameter))
    nodes = (ages[:, np.newaxis] * len(SIZES) + sizes).reshape(4, -1).T
    weights = (by_age[:, np.newaxis] * by_size).reshape(4, -1).T
    starts = np.arange(0, nodes.size + 1, 4)
    return sparse.csr_array((weights.ravel(), nodes.ravel(), starts), shape=(len(age), NODES))


def age_shares(ages: np.ndarray) -> np.ndarray:
    """Return the weights that average a table's rows over some known `ages`."""
    knots, weights = _either_side(AGES, ages)
    return np.bincount(knots.ravel(), weights.ravel(), len(AGES)) / len(ages)


def variance_over_ages(log_c: np.ndarray, ages: np.ndarray, diameter: np.ndarray) -> np.ndarray:
    """Return how much a table varies over `ages`: what it costs not to know a main's age."""
    if not len(ages):
        return np.zeros(len(diameter))
    dated, shares = log_c.reshape(SHAPE)[:-1], age_shares(ages)
    return np.interp(np.log(diameter), np.log(SIZES), shares @ (dated - shares @ dated) ** 2)


def _either_side(knots: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    # With so few knots, counting those passed is several times faster than a search.
    passed = values >= knots[1:-1, np.newaxis]
    below = passed.view(np.uint8).sum(axis=0, dtype=np.uint8).astype(int)
    share = np.clip((values - knots[below]) / np.diff(knots)[below], 0, 1)
    return np.array([below, below + 1]), np.array([1 - share, share])
