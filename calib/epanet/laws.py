"""The friction laws as EPANET's engine has them, solved for the roughness to put in a model.

Its Hazen-Williams is ours. For Darcy-Weisbach it takes Swamee-Jain's f and g = 32.2 ft/s², and for
Manning it rounds 1.486 to 1.49 and 4/3 to 1.333.
"""

import numpy as np

from calib.hydraulics import Floats, darcy, hazen_williams
from calib.vocabulary.units import FOOT

SMOOTH_WALL = 1e-6  # m; the engine refuses a roughness of 0
NO_ROUGHNESS = 1e-12  # m; stands in for the 0 that 2.2 allowed
_GRAVITY = 32.2 * FOOT


def gradient(
    formula: str, roughness: Floats, velocity: Floats, diameter: Floats, viscosity: float
) -> Floats:
    """Return the friction gradient that the engine computes."""
    if formula == "H-W":
        return hazen_williams.gradient(velocity, diameter, roughness)
    if formula == "C-M":
        return (roughness * velocity / FOOT / 1.49) ** 2 / (diameter / FOOT / 4) ** 1.333
    reynolds = darcy.reynolds_number(velocity, diameter, viscosity)
    return (
        _friction_factor(roughness / diameter, reynolds) * velocity**2 / (2 * _GRAVITY * diameter)
    )


def minor_loss(k: Floats, velocity: Floats) -> Floats:
    """Return the head that the engine loses at a fitting, by its rounded 8/(gπ²) in feet."""
    return 0.02517 * (np.pi / 4) ** 2 / FOOT * k * velocity**2


def segment(x: np.ndarray, at: Floats) -> np.ndarray:
    """Return which straight piece of a curve holds at `at`. The outer pieces run on for ever."""
    return np.asarray(np.clip(np.searchsorted(x, at) - 1, 0, len(x) - 2))


def curve_slope(x: np.ndarray, y: np.ndarray, at: float) -> float:
    return float((np.diff(y) / np.diff(x))[segment(x, at)])


def roughness(
    formula: str, slope: Floats, velocity: Floats, diameter: Floats, viscosity: float
) -> Floats:
    """Return the C, n, or e in m at which the engine's gradient is `slope`.

    e is `SMOOTH_WALL` where even that loses more.

    >>> from calib.hydraulics import manning
    >>> slope = manning.gradient(1.59155, 0.2, 0.013)
    >>> round(float(roughness("C-M", slope, 1.59155, 0.2, 1e-6)), 5)
    0.01304
    """
    if formula == "H-W":
        return hazen_williams.coefficient(slope, velocity, diameter)
    if formula == "C-M":
        return np.sqrt(slope / gradient(formula, 1.0, velocity, diameter, viscosity))
    inner = 10 ** -np.sqrt(velocity**2 / (8 * _GRAVITY * diameter * slope))
    e = 3.7 * diameter * (inner - _viscous_term(velocity, diameter, viscosity))
    return np.maximum(e, SMOOTH_WALL)


def _viscous_term(velocity: Floats, diameter: Floats, viscosity: float) -> Floats:
    return 5.74 / darcy.reynolds_number(velocity, diameter, viscosity) ** 0.9


def _friction_factor(relative: Floats, reynolds: Floats) -> Floats:
    """Return 64/Re up to 2,000, Swamee-Jain's from 4,000, and between them a smooth cubic."""
    viscous = 5.74 / np.maximum(reynolds, 4000) ** 0.9
    inner = relative / 3.7 + viscous
    turbulent = 0.25 / np.log10(inner) ** 2
    # Hermite's cubic in t, which runs from 0 to 1 over the gap, from both ends' values and slopes.
    t, slope = reynolds / 2000 - 1, 0.9 * turbulent * viscous / (inner * np.log(inner))
    gap = 0.032 * (1 + t) * (1 - t) ** 2 + t**2 * (turbulent * (3 - 2 * t) + slope * (t - 1))
    return np.where(t <= 0, 64 / reynolds, np.where(t < 1, gap, turbulent))
