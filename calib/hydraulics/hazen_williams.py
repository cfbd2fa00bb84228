"""Hazen-Williams in EPANET's form: S = 10.66683 Q^1.852 / (C^1.852 D^4.871).

Made for turbulent water in pipes over 50 mm. A pipe's C changes with its velocity.
"""

import numpy as np

from calib.hydraulics import Floats

FLOW_EXPONENT = 1.852
DIAMETER_EXPONENT = 4.871
_IN_VELOCITY = 10.66683 * (np.pi / 4) ** FLOW_EXPONENT


def gradient(velocity: Floats, diameter: Floats, c: Floats) -> Floats:
    """Return the friction gradient.

    >>> round(float(gradient(1.59155, 0.2, 100)) * 300, 3)
    6.257
    """
    size = diameter ** (DIAMETER_EXPONENT - 2 * FLOW_EXPONENT)
    return _IN_VELOCITY * (velocity / c) ** FLOW_EXPONENT / size


def coefficient(slope: Floats, velocity: Floats, diameter: Floats) -> Floats:
    """Return the C at which the friction gradient is `slope`.

    >>> round(float(coefficient(6.25651 / 300, 1.59155, 0.2)), 2)
    100.0
    """
    return (gradient(velocity, diameter, 1.0) / slope) ** (1 / FLOW_EXPONENT)


def carry(c: Floats, diameter: Floats, new_diameter: Floats) -> Floats:
    """Return the C that loses the same head at the same flow on `new_diameter`.

    >>> round(float(carry(158, 5.88, 6)), 1)
    149.8
    """
    return c * (diameter / new_diameter) ** (DIAMETER_EXPONENT / FLOW_EXPONENT)
