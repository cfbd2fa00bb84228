"""The friction laws as EPANET's engine has them, solved for the roughness to put in a model.

Its Hazen-Williams is ours. For Darcy-Weisbach it takes Swamee-Jain's f and g = 32.2 ft/s², and for
Manning it rounds 1.486 to 1.49 and 4/3 to 1.333.
"""

import numpy as np

from calib.hydraulics import Floats, darcy, hazen_williams
from calib.vocabulary.units import FOOT

SMOOTH_WALL = 1e-6  # m; the engine refuses a roughness of 0
_GRAVITY = 32.2 * FOOT


def gradient(
    formula: str, roughness: Floats, velocity: Floats, diameter: Floats, viscosity: float
) -> Floats:
    """Return the friction gradient that the engine computes in turbulent flow."""
    if formula == "H-W":
        return hazen_williams.gradient(velocity, diameter, roughness)
    if formula == "C-M":
        return (roughness * velocity / FOOT / 1.49) ** 2 / (diameter / FOOT / 4) ** 1.333
    inner = roughness / (3.7 * diameter) + _viscous_term(velocity, diameter, viscosity)
    return velocity**2 / (8 * _GRAVITY * diameter * np.log10(inner) ** 2)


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
