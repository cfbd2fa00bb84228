"""Which observations would teach most about the mains, known before any of them is made."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

Matrix: TypeAlias = np.ndarray | sparse.sparray

_NEXT_TO_NOTHING = 1e-9  # of the doubt


@dataclass(frozen=True)
class Doubt:
    """The covariance of the mains' ln C: diag(own_sd²) + shared · sharedᵀ − learnt · learntᵀ.

    Both matrices have a row for each main, and few columns.
    """

    own_sd: np.ndarray
    shared: Matrix
    learnt: np.ndarray | None = None


def choose(
    sensitivity: Matrix,
    noise: np.ndarray,
    doubt: Doubt,
    weights: np.ndarray,
    count: int = 10,
    groups: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the best candidates in order, and the percentage of today's doubt that each removes.

    A candidate observes its row of `sensitivity` times the mains' ln C, with an error of variance
    `noise`. The doubt is the sum of the mains' variances times their `weights`. Each choice allows
    for those before it, and no two are from one of the `groups`.

    Of two mains that are known equally well, the longer is worth more:

    >>> doubt = Doubt(np.ones(2), np.zeros((2, 0)))
    >>> choose(np.eye(2), np.ones(2), doubt, weights=np.array([1.0, 3.0]))
    (array([1, 0]), array([37.5, 12.5]))
    """
    own = doubt.own_sd**2
    learnt = np.zeros((len(own), 0)) if doubt.learnt is None else doubt.learnt
    thin = np.hstack([_dense(doubt.shared), learnt])
    sign = np.repeat([1.0, -1.0], [doubt.shared.shape[1], learnt.shape[1]])
    total = weights @ (own + thin**2 @ sign)

    # A candidate's gain is `reach`, its weighted squared covariance with the mains, over `spread`.
    along, squares = sensitivity @ thin * sign, sensitivity * sensitivity
    weighted = weights[:, np.newaxis] * thin
    spread = squares @ own + along**2 @ sign + noise
    crossed = 2 * (sensitivity @ (own[:, np.newaxis] * weighted)) + along @ (thin.T @ weighted)
    reach = squares @ (weights * own**2) + np.sum(along * crossed, axis=1)

    taught = np.zeros((len(own), 0))

    def covariance_with(values: np.ndarray) -> np.ndarray:
        return own * values + thin @ (sign * (values @ thin)) - taught @ (values @ taught)

    groups = np.arange(len(noise)) if groups is None else groups
    is_open = np.ones(len(noise), dtype=bool)
    rows: list[int] = []
    gains: list[float] = []
    while len(rows) < count and is_open.any():
        gain = np.where(is_open, reach / np.maximum(spread, noise), 0)
        best = int(gain.argmax())
        if not gain[best] > _NEXT_TO_NOTHING * total:
            break
        rows.append(best)
        gains.append(100 * gain[best] / total)
        is_open &= groups != groups[best]

        lesson = covariance_with(_dense(sensitivity[[best]])[0]) / np.sqrt(spread[best])
        overlap = sensitivity @ lesson
        shared = sensitivity @ covariance_with(weights * lesson)
        reach = reach - overlap * (2 * shared - overlap * (weights @ lesson**2))
        spread = spread - overlap**2
        taught = np.column_stack([taught, lesson])
    return np.array(rows, dtype=int), np.round(gains, 9)


def _dense(matrix: Matrix) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
