"""Units, which exist only where data comes in and where it goes out. Inside, all is SI."""

import re
from typing import Literal, TypeVar

import numpy as np

UnitSystem = Literal["si", "us"]
Number = TypeVar("Number", float, np.ndarray)

INCH = 0.0254
FOOT = 0.3048
MILE = 1609.344
US_GALLON = 231 * INCH**3
IMPERIAL_GALLON = 4.54609e-3
PSI = 6894.757293168
METRE_OF_WATER = 999.103 * 9.80665  # Pa, at the default 15 °C, so that a head reads as itself
DAY = 86_400

# The size of each unit in SI. The first unit of a dimension is the one used inside.
UNITS: dict[str, dict[str, float]] = {
    "length": {"m": 1, "mm": 1e-3, "cm": 1e-2, "km": 1e3, "ft": FOOT, "in": INCH, "mi": MILE},
    "flow": {
        "m3s": 1,
        "lps": 1e-3,
        "lpm": 1e-3 / 60,
        "lph": 1e-3 / 3600,
        "m3min": 1 / 60,
        "m3h": 1 / 3600,
        "m3d": 1 / DAY,
        "mld": 1e3 / DAY,
        "gpm": US_GALLON / 60,
        "gpd": US_GALLON / DAY,
        "igpm": IMPERIAL_GALLON / 60,
        "cfs": FOOT**3,
        "mgd": 1e6 * US_GALLON / DAY,
    },
    "velocity": {"m_s": 1, "ft_s": FOOT},
    "pressure": {
        "pa": 1,
        "kpa": 1e3,
        "mpa": 1e6,
        "mbar": 1e2,
        "bar": 1e5,
        "kgcm2": 98_066.5,
        "psi": PSI,
        "m": METRE_OF_WATER,
        "ft": METRE_OF_WATER * FOOT,
        # Not plain mm or in, which on a manometer may be of mercury.
        "mmh2o": METRE_OF_WATER * 1e-3,
        "cmh2o": METRE_OF_WATER * 1e-2,
        "inh2o": METRE_OF_WATER * INCH,
    },
    "gradient": {
        "m_m": 1,
        "m_100m": 1e-2,
        "m_km": 1e-3,
        "kpa_m": 1e3 / METRE_OF_WATER,
        "kpa_100m": 10 / METRE_OF_WATER,
        "kpa_km": 1 / METRE_OF_WATER,
        "bar_100m": 1e3 / METRE_OF_WATER,
        "bar_km": 100 / METRE_OF_WATER,
        "psi_100ft": PSI / METRE_OF_WATER / (100 * FOOT),
        "psi_kft": PSI / METRE_OF_WATER / (1000 * FOOT),
        "ft_mi": FOOT / MILE,
        "ft_ft": 1,
        "ft_100ft": 1e-2,
        "ft_kft": 1e-3,
    },
    "temperature": {"c": 1, "f": 5 / 9},
}


def to_si(value: Number, dimension: str, unit: str) -> Number:
    """Return `value`, given in `unit`, in SI (temperatures in °C).

    >>> to_si(59.0, "temperature", "f")
    15.0
    """
    return (value - 32 if unit == "f" else value) * UNITS[dimension][unit]


def from_si(value: Number, dimension: str, unit: str) -> Number:
    """Return the SI `value` in `unit`.

    >>> round(from_si(0.2032, "length", "in"), 9)
    8.0
    """
    zero = 32 if unit == "f" else 0
    return value / UNITS[dimension][unit] + zero


def published_as(name: str, system: UnitSystem) -> tuple[str, float]:
    """Return what the SI output column `name` is called in `system`, and the factor to get there.

    >>> published_as("diameter_mm", "us")[0], published_as("e_design_mm", "us")[0]
    ('diameter_in', 'e_design_ft')
    """
    if system == "si":
        return name, 1.0
    if name == "diameter_mm":
        return "diameter_in", 1e-3 / INCH
    if re.fullmatch(r"(static|residual|drop|pressure)(_\w+)?_m", name):
        return name.removesuffix("_m") + "_psi", METRE_OF_WATER / PSI
    for si, us, factor in (
        ("_mm", "_ft", 1e-3 / FOOT),
        ("_m", "_ft", 1 / FOOT),
        ("_m_s", "_ft_s", 1 / FOOT),
        ("_lps", "_gpm", 1e-3 / UNITS["flow"]["gpm"]),
    ):
        if name.endswith(si):
            return name.removesuffix(si) + us, factor
    return name, 1.0
