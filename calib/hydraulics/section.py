"""A circular pipe, full or part full. A `depth` of NaN means full."""

import numpy as np

from calib.hydraulics import Floats


def _wetted_angle(bore: Floats, depth: Floats) -> Floats:
    if np.shape(depth) in ((), np.shape(bore)) and np.isnan(depth).all():
        return 2 * np.pi  # as nearly always, and the sines of a million readings are slow
    return 2 * np.arccos(1 - 2 * np.fmin(depth / bore, 1.0))


def area(bore: Floats, depth: Floats = np.nan) -> Floats:
    """Return the area of the flow, in m²: D²(θ − sin θ)/8.

    >>> round(float(area(2.0, 1.0)), 5)
    1.5708
    """
    angle = _wetted_angle(bore, depth)
    return bore**2 * (angle - np.sin(angle)) / 8


def hydraulic_diameter(bore: Floats, depth: Floats = np.nan) -> Floats:
    """Return 4R, in m, which stands for the diameter in every law.

    >>> round(float(hydraulic_diameter(0.6, 0.15)), 4)
    0.3519
    """
    angle = _wetted_angle(bore, depth)
    return bore * (1 - np.sin(angle) / angle)
