"""Chezy: V = C_z √(RS), with C_z in m^½/s."""

import numpy as np

from calib.hydraulics import Floats


def gradient(velocity: Floats, diameter: Floats, chezy: Floats) -> Floats:
    """Return the friction gradient.

    >>> float(gradient(1.0, 0.4, 50))
    0.004
    """
    return 4 * velocity**2 / (chezy**2 * diameter)


def coefficient(slope: Floats, velocity: Floats, diameter: Floats) -> Floats:
    """Return the C_z at which the friction gradient is `slope`.

    >>> round(float(coefficient(0.004, 1.0, 0.4)), 6)
    50.0
    """
    return np.sqrt(gradient(velocity, diameter, 1.0) / slope)
