"""Liquid water at atmospheric pressure, 0 to 99 °C.

Both properties are polynomials in t/100 that we fitted to IAPWS-95.
"""

import numpy as np
from numpy.polynomial.polynomial import polyval

from calib.hydraulics import GRAVITY, Floats

DEFAULT_TEMPERATURE = 15.0

_DENSITY = (999.85527, 6.1409, -83.19728, 64.30289, -39.49295, 10.75066)
_LOG_VISCOSITY = (0.58278, -3.46181, 3.3804, -3.17921, 2.01736, -0.56483)


def density(temperature: Floats) -> Floats:
    """Return the density, in kg/m³, at `temperature` in °C. Within 0.002%.

    >>> round(float(density(20)), 1)
    998.2
    """
    return polyval(temperature / 100, _DENSITY)


def viscosity(temperature: Floats) -> Floats:
    """Return the kinematic viscosity, in m²/s, at `temperature` in °C. Within 0.06%.

    >>> round(float(viscosity(10)) * 1e6, 2)
    1.31
    """
    return 1e-6 * np.exp(polyval(temperature / 100, _LOG_VISCOSITY))


def head(pressure: Floats, temperature: Floats) -> Floats:
    """Return the height of water, in m, that `pressure` in Pa holds up: p/ρg.

    >>> round(float(head(100_000, 15)), 2)
    10.21
    """
    return pressure / (density(temperature) * GRAVITY)
