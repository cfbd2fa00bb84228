"""What the handbooks say. Calibrated values are compared with these, and start from them.

`material` is a cohort's name without its split: `cast_iron`, `cast_iron_lined`. Where the sources
disagree, a range holds them all. docs/method.md names the sources.
"""

import csv
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from calib.hydraulics import Floats
from calib.vocabulary.units import FOOT, INCH

# ACPPA gives no unit for D. Feet is our inference: inches would give a C of 236 at 48 in.
CONCRETE_INTERCEPT = 139.3
CONCRETE_PER_FT = 2.02
CONCRETE = ("concrete", "concrete_lined")


@cache
def table(name: str) -> list[dict[str, str]]:
    """Return the rows of one of this package's CSV files."""
    text = files(__package__).joinpath(f"{name}.csv").read_text(encoding="utf-8")
    return list(csv.DictReader(text.splitlines()))


def _rows(name: str, material: str) -> list[dict[str, str]]:
    rows = [row for row in table(name) if row["material"] == material]
    if not rows and material.endswith("_lined"):
        return _rows(name, "concrete" if material == "concrete_lined" else "lined")
    return rows


def _span(rows: list[dict[str, str]]) -> tuple[float, float]:
    lows, highs = [float(row["low"]) for row in rows], [float(row["high"]) for row in rows]
    return min(lows, default=np.nan), max(highs, default=np.nan)


def concrete_line(diameter: Floats) -> Floats:
    """Return ACPPA's average C of concrete pressure pipe in service: 139.3 + 2.02 D.

    >>> round(float(concrete_line(48 * INCH)), 1)
    147.4
    """
    return CONCRETE_INTERCEPT + CONCRETE_PER_FT * diameter / FOOT


def concrete_design_steps() -> list[tuple[float, float, float]]:
    """Return ACPPA's design C for concrete pressure pipe: (from m, to m, C)."""
    return [
        (float(row["from_in"]) * INCH, float(row["to_in"]) * INCH, float(row["c"]))
        for row in table("concrete_design_c")
    ]


def c_range(material: str, age: Floats) -> tuple[Floats, Floats]:
    """Return the lowest and highest handbook C at each `age`, or NaN for an unknown material.

    Only unlined cast iron is tabulated by age. Past the table's end its last range stands.

    >>> [float(c) for c in c_range("cast_iron", 20.0)]
    [89.0, 100.0]
    """
    rows = _rows("hazen_williams_c", material)
    if material == "cast_iron_lined":
        rows = rows + _rows("hazen_williams_c", "lined")  # its own row is for a fresh lining
    low, high = (np.full(np.shape(age), c) for c in _span(rows))
    if material != "cast_iron":
        return low, high
    by_age = [row for row in rows if row["source"] == "lecture"]
    ages, lows, highs = ([float(row[key]) for row in by_age] for key in ("age_yr", "low", "high"))
    return (
        np.where(np.isnan(age), low, np.interp(age, ages, lows)),
        np.where(np.isnan(age), high, np.interp(age, ages, highs)),
    )


def typical_c(material: str, diameter: Floats, age: Floats) -> Floats:
    """Return one handbook C: ACPPA's line for concrete, otherwise the middle of the range."""
    if material in CONCRETE:
        return concrete_line(diameter) + np.zeros(np.shape(age))
    low, high = c_range(material, age)
    return (low + high) / 2 + np.zeros(np.shape(diameter))


class Experience(NamedTuple):
    """What is expected of a material. All but `new_c` are on the scale of ln C."""

    new_c: float  # NaN for concrete, which has its line
    new_sd: float
    loss: float  # in 50 years
    spread: float  # between mains of 30 years


def experience(material: str) -> Experience | None:
    """Return the centre of a material's prior, if anything is published of it."""
    for row in _rows("priors", material):
        sd, lost, spread = (
            float(row[f"{name}_pct"]) / 100 for name in ("new_sd", "lost_at_50", "spread")
        )
        return Experience(float(row["new_c"] or "nan"), sd, -float(np.log1p(-lost)), spread)
    return None


def n_range(material: str) -> tuple[float, float]:
    """Return the lowest and highest handbook Manning n, or NaN."""
    return _span(_rows("manning_n", material))


def e_range_mm(material: str) -> tuple[float, float]:
    """Return the lowest and highest handbook roughness, or NaN."""
    return _span(_rows("roughness_e", material))
