"""An equation that stands for a tabled curve, to be read or typed into a spreadsheet."""

from dataclasses import replace

import numpy as np

from calib.cohorts.curve import TabledCurve
from calib.cohorts.fitting import solve
from calib.cohorts.models import MODELS

_NEAR_ENOUGH = 1.0  # root mean square, in C
_SIMPLEST_FIRST = sorted(MODELS, key=lambda name: len(MODELS[name].terms))


def with_equation(curve: TabledCurve, favoured: str = "constant") -> TabledCurve:
    """Name the form that follows the curve over the sizes and ages measured, and give its terms.

    That is the one `favoured` by the tests if it will do, else the simplest that will.
    """
    sizes = np.geomspace(*curve.diameter_range or (0.2, 0.2), 4)
    ages = np.linspace(*curve.age_range or (np.nan, np.nan), 8)
    diameter, age = (each.ravel() for each in np.meshgrid(sizes, ages))
    c, where = curve.predict(diameter, age).c, (diameter, age, curve.velocity)
    one_size, one_age = sizes[-1] < 1.05 * sizes[0], not np.ptp(ages) > 1
    tried = []
    for name in dict.fromkeys([favoured, *_SIMPLEST_FIRST]):
        model = MODELS[name]
        if (model.sizes_needed and one_size) or (model.ages_needed and one_age):
            continue
        terms = solve(model, c, where, np.full(len(c), 100.0), model.first_guess)
        tried.append((np.sqrt(np.mean((model.c(terms, *where) - c) ** 2)), name, terms.tolist()))
        if tried[-1][0] < _NEAR_ENOUGH:
            break
    _, name, terms = min(tried)
    return replace(curve, model=name, terms=tuple(terms))


def written(curve: TabledCurve) -> str:
    return MODELS[curve.model].equation.format(*curve.terms).replace("+ -", "- ")
