"""The coefficients that give the same head loss as each other, at one velocity."""

from typing import NamedTuple

import numpy as np

from calib.hydraulics import Floats, chezy, darcy, hazen_williams, manning


class Equivalents(NamedTuple):
    c: Floats
    e: Floats  # m; 0 where `smoother_than_smooth`
    n: Floats
    darcy_f: Floats
    chezy: Floats
    smoother_than_smooth: Floats


def of_gradient(
    slope: Floats, velocity: Floats, diameter: Floats, viscosity: Floats
) -> Equivalents:
    """Return the coefficient of each law at which the friction gradient is `slope`.

    >>> round(float(of_gradient(6.25651 / 300, 1.59155, 0.2, 1.0034e-6).n), 6)
    0.012315
    """
    e = darcy.coefficient(slope, velocity, diameter, viscosity)
    return Equivalents(
        c=hazen_williams.coefficient(slope, velocity, diameter),
        e=np.maximum(e, 0),
        n=manning.coefficient(slope, velocity, diameter),
        darcy_f=darcy.friction_from_gradient(slope, velocity, diameter),
        chezy=chezy.coefficient(slope, velocity, diameter),
        smoother_than_smooth=e < -1e-12,  # rounding must not flag the smooth wall itself
    )


def of_c(c: Floats, velocity: Floats, diameter: Floats, viscosity: Floats) -> Equivalents:
    """Return the coefficients that lose what Hazen-Williams loses with `c`."""
    slope = hazen_williams.gradient(velocity, diameter, c)
    return of_gradient(slope, velocity, diameter, viscosity)


def c_of_roughness(e: Floats, velocity: Floats, diameter: Floats, viscosity: Floats) -> Floats:
    """Return the C that loses what a wall of roughness `e`, in m, loses.

    >>> round(float(c_of_roughness(0.001, 1.59155, 0.2, 1.0034e-6)), 1)
    102.8
    """
    slope = darcy.gradient(velocity, diameter, e, viscosity)
    return hazen_williams.coefficient(slope, velocity, diameter)
