"""The six curves of C against diameter and age. To add one, add it to `MODELS`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from calib.hydraulics import Floats, equivalents, water
from calib.vocabulary.units import FOOT

VISCOSITY = water.viscosity(water.DEFAULT_TEMPERATURE)


def _as_it_is(level: Floats, diameter: Floats, velocity: Floats) -> Floats:
    return level


def _c_of_roughness(e_mm: Floats, diameter: Floats, velocity: Floats) -> Floats:
    e = np.clip(e_mm / 1000, 0, diameter)
    return equivalents.c_of_roughness(e, velocity, diameter, VISCOSITY)


@dataclass(frozen=True)
class Model:
    """C = to_c(level(terms, diameter, age), diameter, velocity)."""

    terms: tuple[str, ...]
    equation: str  # a format string over the terms
    level: Callable[[Floats, Floats, Floats], Floats]
    sizes_needed: int = 0
    ages_needed: int = 0
    to_c: Callable[[Floats, Floats, Floats], Floats] = _as_it_is
    # A model that is not linear in its terms has a first guess, and bounds that keep it physical.
    start: tuple[float, ...] | None = None
    lower: tuple[float, ...] | float = -np.inf
    upper: tuple[float, ...] | float = np.inf

    @property
    def first_guess(self) -> np.ndarray:
        return np.array(self.start or [0.0] * len(self.terms), float)

    def c(self, terms: Floats, diameter: Floats, age: Floats, velocity: Floats) -> Floats:
        return self.to_c(self.level(terms, diameter, age), diameter, velocity)

    def level_slopes(self, terms: np.ndarray, diameter: Floats, age: Floats) -> np.ndarray:
        """Return the level's derivative by each term, in the last axis."""
        step = 1e-20  # a complex step is exact, where a finite difference would round
        nudged = terms + 1j * step * np.eye(len(terms))
        return np.stack([self.level(t, diameter, age).imag / step for t in nudged], axis=-1)

    def slopes(self, terms: np.ndarray, diameter: Floats, age: Floats, velocity: Floats) -> Floats:
        """Return C's derivative by each term, in the last axis."""
        if self.to_c is _as_it_is:
            return self.level_slopes(terms, diameter, age)
        level, step = self.level(terms, diameter, age), 1e-6
        rise = self.to_c(level + step, diameter, velocity) - self.to_c(level, diameter, velocity)
        return self.level_slopes(terms, diameter, age) * (rise / step)[..., np.newaxis]


MODELS = {
    "constant": Model(
        ("intercept",),
        "C = {0:.1f}",
        lambda t, diameter, age: t[0] + 0 * diameter,
    ),
    "diameter": Model(
        ("intercept", "per_ft"),
        "C = {0:.1f} + {1:.2f} D (D in ft)",
        lambda t, diameter, age: t[0] + t[1] * diameter / FOOT,
        sizes_needed=2,
    ),
    "age_linear": Model(
        ("intercept", "per_year"),
        "C = {0:.1f} + {1:.3f} t (t in years)",
        lambda t, diameter, age: t[0] + t[1] * age,
        ages_needed=2,
    ),
    "diameter_age": Model(
        ("intercept", "per_ft", "per_year"),
        "C = {0:.1f} + {1:.2f} D + {2:.3f} t (D in ft, t in years)",
        lambda t, diameter, age: t[0] + t[1] * diameter / FOOT + t[2] * age,
        sizes_needed=2,
        ages_needed=2,
    ),
    "age_exponential": Model(
        ("intercept", "floor", "rate_per_year"),
        "C = {1:.1f} + ({0:.1f} - {1:.1f}) exp(-{2:.4f} t) (t in years)",
        lambda t, diameter, age: t[1] + (t[0] - t[1]) * np.exp(-t[2] * age),
        ages_needed=3,
        start=(130, 80, 0.02),
        lower=(20, 0, 0.001),
        upper=(200, 200, 0.3),
    ),
    "roughness_growth": Model(
        ("e0_mm", "growth_mm_per_year"),
        "e = {0:.3f} + {1:.4f} t (e in mm, t in years)",
        lambda t, diameter, age: t[0] + t[1] * age,
        ages_needed=2,
        to_c=_c_of_roughness,
        start=(0.2, 0.02),
        lower=(0, 0),
        upper=(100, 5),
    ),
}
