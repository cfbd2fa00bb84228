"""What ageing has cost: the mains by their capacity lost, today and in twenty years."""

from dataclasses import dataclass

import numpy as np

from calib.cohorts.tables import capacity_lost_after
from calib.publish.selection import lengths_of
from calib.store.calibration import Calibration

YEARS_AHEAD = 20
EDGES = (10, 20, 35, 50)  # percent of capacity lost
CLASSES = ("Under 10%", "10 to 20%", "20 to 35%", "35 to 50%", "50% or more")
_MOST_UNMEASURED = 0.1  # the share of mains with no length, beyond which they are counted instead


@dataclass(frozen=True)
class Ageing:
    """An amount of main for each of `CLASSES`: its length in m, or else a count of mains."""

    today: np.ndarray
    ahead: np.ndarray
    mean_pct: tuple[float, float]  # of capacity lost, today and ahead
    by_length: bool
    left_out: int  # mains whose loss, or length, is not known
    undated: int  # mains that age as their cohort does on average


def ageing_of(calibration: Calibration) -> Ageing | None:
    pipes = calibration.pipes[calibration.pipes["capacity_lost_pct"].notna()]
    if pipes.empty:
        return None
    lengths = lengths_of(calibration, pipes["pipe_id"])
    by_length = bool(np.mean(~(lengths > 0)) <= _MOST_UNMEASURED)
    amount = np.nan_to_num(lengths) if by_length else np.ones(len(pipes))
    today = pipes["capacity_lost_pct"].to_numpy()
    ahead = np.fmax(today, capacity_lost_after(calibration.cohorts, pipes, YEARS_AHEAD).to_numpy())
    now, then = (
        np.bincount(np.digitize(lost, EDGES), amount, len(CLASSES)) for lost in (today, ahead)
    )
    left_out = len(calibration.pipes) - int(np.count_nonzero(amount))
    means = (float(np.average(today, weights=amount)), float(np.average(ahead, weights=amount)))
    return Ageing(now, then, means, by_length, left_out, int(pipes["age_yr"].isna().sum()))
