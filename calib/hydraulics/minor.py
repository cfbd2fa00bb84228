"""Loss at fittings: K V²/2g."""

from calib.hydraulics import GRAVITY, Floats


def loss(k: Floats, velocity: Floats) -> Floats:
    """Return the head lost, in m, at fittings whose coefficients sum to `k`.

    >>> round(float(loss(5, 1.59155)), 4)
    0.6457
    """
    return k * velocity**2 / (2 * GRAVITY)
