"""Manning: V = R^(2/3) S^(1/2) / n. Made for rough turbulent flow; n is the same in US units."""

import numpy as np

from calib.hydraulics import Floats


def gradient(velocity: Floats, diameter: Floats, n: Floats) -> Floats:
    """Return the friction gradient.

    >>> round(float(gradient(0.97117, 0.6, 0.013)), 5)
    0.002
    """
    return (n * velocity) ** 2 / (diameter / 4) ** (4 / 3)


def coefficient(slope: Floats, velocity: Floats, diameter: Floats) -> Floats:
    """Return the n at which the friction gradient is `slope`.

    >>> round(float(coefficient(0.002, 0.97117, 0.6)), 5)
    0.013
    """
    return np.sqrt(slope / gradient(velocity, diameter, 1.0))
