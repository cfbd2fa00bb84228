"""The step to which readings were rounded, in whichever unit they were written."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from calib.vocabulary.units import METRE_OF_WATER, UNITS

_ROUND_NUMBERS = [digit * 10.0**power for power in range(-3, 2) for digit in (1, 2, 2.5, 5)]
_UNITS = {
    "pressure": {"psi": "psi", "kpa": "kPa", "m": "m", "ft": "ft"},  # a step in bar is one in kPa
    "length": {"m": "m", "ft": "ft", "in": "in"},
}
_LEAST_SHARE = 0.75  # a crew may read between the marks now and then
_BY_CHANCE = 0.004  # eight readings that are all even
_LEAST_VALUES = 4


class Step(NamedTuple):
    metres: float  # of water
    text: str

    @property
    def error(self) -> float:
        return self.metres / 12**0.5


EXACT = Step(0.0, "")


def step_of_gauges(readings: pd.DataFrame) -> Step:
    drop = readings["gauge_drop_pa"].where(readings["pressure_up_pa"].isna())
    values = readings[["pressure_up_pa", "pressure_down_pa", "static_drop_pa"]].assign(drop=drop)
    return _step(values, readings["test"], "pressure")


def step_of_differentials(readings: pd.DataFrame) -> Step:
    return max(
        _step(readings[["pressure_drop_pa"]], readings["test"], "pressure"),
        _step(readings[["head_loss_m"]], readings["test"], "length"),
    )


def _step(columns: pd.DataFrame, test: pd.Series, dimension: str) -> Step:
    """Return the coarsest step of which more values are multiples than a finer one would give."""
    pairs = (np.repeat(test.to_numpy(), columns.shape[1]), columns.to_numpy(float).ravel())
    values = np.unique(np.column_stack(pairs)[np.abs(pairs[1]) > 0], axis=0)[:, 1]
    if len(np.unique(values)) < _LEAST_VALUES:
        return EXACT
    per_metre = METRE_OF_WATER if dimension == "pressure" else 1.0
    steps = [
        Step(number * UNITS[dimension][unit] / per_metre, f"{number:g} {shown}")
        for unit, shown in _UNITS[dimension].items()
        for number in _ROUND_NUMBERS
    ]
    multiples = values / per_metre / np.array([[step.metres] for step in steps])
    whole = np.round(multiples)
    hits = ((np.abs(multiples - whole) < 1e-5) & (whole != 0)).sum(axis=1)
    clear = special.bdtrc(hits - 1, len(values), 0.5) < _BY_CHANCE
    clear &= hits >= _LEAST_SHARE * len(values)
    return max((steps[i] for i in np.flatnonzero(clear)), default=EXACT)
