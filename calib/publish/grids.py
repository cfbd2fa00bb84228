"""Design values with size down and age across, and no value spread over rows or columns."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calib.publish.selection import has_flag
from calib.publish.wording import unit_for_people
from calib.vocabulary.units import UnitSystem


@dataclass(frozen=True)
class Grid:
    """A size or an age is None where the values, as shown, are the same at all of them."""

    size_unit: str
    sizes: list[float | None]
    ages: list[float | None]
    values: np.ndarray  # by size, age and column, in units for people
    beyond: np.ndarray  # by size and age: whether it is extrapolated


def grid_of(design: pd.DataFrame, decimals: Mapping[str, int], system: UnitSystem) -> Grid:
    """Lay out one cohort's rows of `design`. `decimals` has the places of each column shown."""
    sizes, down = np.unique(design["diameter_mm"], return_inverse=True)
    ages, across = np.unique(design["age_yr"], return_inverse=True)
    factors = [unit_for_people(name, system)[1] for name in decimals]
    values = np.full((len(sizes), len(ages), len(decimals)), np.nan)
    values[down, across] = design[list(decimals)].to_numpy() * factors
    beyond = np.zeros(values.shape[:2], bool)
    beyond[down, across] = has_flag(design, "extrapolated")

    unit, factor = unit_for_people("diameter_mm", system)
    headings = [np.round(sizes * factor, 6).tolist(), ages.tolist()]
    for axis in (0, 1):
        digits = np.nan_to_num(np.round(values * 10.0 ** np.array(list(decimals.values()))))
        if len(headings[axis]) > 1 and not np.ptp(digits, axis=axis).any():
            values, beyond = values.take([0], axis), np.asarray(beyond.all(axis, keepdims=True))
            headings[axis] = [None]
    return Grid(unit, headings[0], headings[1], values, beyond)
