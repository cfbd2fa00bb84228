"""Flow from a hydrant outlet: Q[gpm] = 29.84 · coefficient · d[in]² · √p[psi].

The coefficient is 0.9 for a rounded outlet, 0.8 for a square one and 0.7 for a projecting one.
"""

import numpy as np

from calib.hydraulics import Floats
from calib.vocabulary.units import INCH, PSI, US_GALLON

_IN_SI = 29.84 * US_GALLON / 60 / (INCH**2 * PSI**0.5)


def flow(pressure: Floats, outlet_diameter: Floats, coefficient: Floats) -> Floats:
    """Return one outlet's flow, in m³/s, from its pitot `pressure` in Pa. Outlets' flows add.

    >>> round(float(flow(40 * PSI, 2.5 * INCH, 0.9)) / US_GALLON * 60, 1)
    1061.6
    """
    return _IN_SI * coefficient * outlet_diameter**2 * np.sqrt(pressure)
