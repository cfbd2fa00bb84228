"""Darcy-Weisbach, S = f V²/2gD, with Colebrook-White for f.

1/√f = −2 log₁₀(e/3.7D + 2.51/(Re √f))
"""

import math

import numpy as np

from calib.hydraulics import GRAVITY, Floats

LAMINAR_BELOW = 2000
TURBULENT_ABOVE = 4000
_TWO_LOG10 = 2 / math.log(10)


def reynolds_number(velocity: Floats, diameter: Floats, viscosity: Floats) -> Floats:
    """Return |V|·D/ν."""
    return np.abs(velocity) * diameter / viscosity


def colebrook(reynolds: Floats, relative_roughness: Floats) -> Floats:
    """Return f in turbulent flow, to 1e-12. Valid for Re > 4000.

    >>> round(float(colebrook(317_233, 0.0)), 6)
    0.014311
    """
    terms = relative_roughness / 3.7, 2.51 / reynolds
    # Single precision is twice as fast, and comes near enough for one last step in double.
    wall, viscous = (np.asarray(term, np.float32) for term in terms)
    x = -_TWO_LOG10 * np.log(wall + 7 * viscous)
    for _ in range(2):  # a fixed count makes each value independent of its neighbours
        x = _newton_step(x, wall, viscous)
    return 1 / _newton_step(x.astype(float), *terms) ** 2


def _newton_step(x: Floats, wall: Floats, viscous: Floats) -> Floats:
    """Return a better x = 1/√f."""
    inner = wall + viscous * x
    return x - (x + _TWO_LOG10 * np.log(inner)) / (1 + _TWO_LOG10 * viscous / inner)


def friction_factor(reynolds: Floats, relative_roughness: Floats) -> Floats:
    """Return f in any regime: 64/Re, Colebrook-White, and a straight line between the two.

    >>> float(friction_factor(1000, 0.01))
    0.064
    """
    laminar = 64 / np.minimum(reynolds, LAMINAR_BELOW)
    turbulent = colebrook(np.maximum(reynolds, TURBULENT_ABOVE), relative_roughness)
    share = np.clip((reynolds - LAMINAR_BELOW) / (TURBULENT_ABOVE - LAMINAR_BELOW), 0, 1)
    return (1 - share) * laminar + share * turbulent


def roughness(friction: Floats, reynolds: Floats, diameter: Floats) -> Floats:
    """Return the wall roughness, in m, at which Colebrook-White gives `friction`.

    Negative where the flow lost less than a smooth wall would. Valid for Re > 4000.

    >>> round(float(roughness(0.032296, 317_233, 0.2)), 6)
    0.001189
    """
    x = 1 / np.sqrt(friction)
    return 3.7 * diameter * (np.exp(-x / _TWO_LOG10) - 2.51 * x / reynolds)


def friction_from_gradient(slope: Floats, velocity: Floats, diameter: Floats) -> Floats:
    """Return the f at which the friction gradient is `slope`."""
    return 2 * GRAVITY * diameter * slope / velocity**2


def gradient(velocity: Floats, diameter: Floats, e: Floats, viscosity: Floats) -> Floats:
    """Return the friction gradient of a wall of roughness `e`, in m.

    >>> round(float(gradient(1.59155, 0.2, 0.0, 1.0034e-6)) * 300, 3)
    2.772
    """
    friction = friction_factor(reynolds_number(velocity, diameter, viscosity), e / diameter)
    return friction * velocity**2 / (2 * GRAVITY * diameter)


def coefficient(slope: Floats, velocity: Floats, diameter: Floats, viscosity: Floats) -> Floats:
    """Return the roughness, in m, at which the gradient is `slope`. See `roughness`."""
    friction = friction_from_gradient(slope, velocity, diameter)
    return roughness(friction, reynolds_number(velocity, diameter, viscosity), diameter)
