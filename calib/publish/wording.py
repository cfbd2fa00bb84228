"""Names and quantities as an engineer says them. The tables keep their own names and units."""

import pandas as pd

from calib.cohorts.cohort import Cohort
from calib.reference.titles import cohort_title
from calib.vocabulary.glossary import unit_of
from calib.vocabulary.phrases import number
from calib.vocabulary.units import FOOT, INCH, METRE_OF_WATER, PSI, UNITS, UnitSystem


def title_of(cohort: Cohort) -> str:
    """A group of a model's pipes has no material, and keeps the name that it was given."""
    return cohort_title(cohort.name, cohort.material) if cohort.material else cohort.name


def rests_on(cohort: Cohort) -> str:
    """Say how much of a curve is measured, and how much was believed beforehand."""
    if cohort.curve.basis != "fitted":
        return "no test"
    if cohort.start == "none":
        return "tests alone"
    share = tests_percent(cohort)
    return f"tests {share}%, prior {100 - share}%"


def tests_percent(cohort: Cohort) -> int:
    """Return the curve's share from tests, no more exactly than the cohort's findings give it."""
    return 100 if cohort.start == "none" else 5 * round(20 * cohort.tests_share)


def equation(cohort: Cohort, system: UnitSystem) -> str:
    """Return the cohort's equation, with any roughness in the units of `system`."""
    if system == "si" or cohort.curve.model != "roughness_growth":
        return cohort.equation
    start, growth = (term / FOOT for term in cohort.curve.terms)
    return f"e = {start:.2f} + {growth:.4f} t (e in thousandths of a foot, t in years)"


def interval(value: float, low: float, high: float) -> str:
    """Return a C with its interval, which may be open above.

    >>> interval(101.2, 95.4, 108.9), interval(140, 88, float("nan"))
    ('101 (95 to 109)', '140 (88 or more)')
    """
    if pd.isna(low):
        return number(value)
    ends = f"{number(low)} or more" if pd.isna(high) else f"{number(low)} to {number(high)}"
    return f"{number(value)} ({ends})"


def roughness(e_mm: float, system: UnitSystem) -> str:
    """Return an e for a sentence.

    >>> roughness(0.7742, "si"), roughness(0.7742, "us")
    ('0.774 mm', '2.54 thousandths of a foot (0.030 in)')
    """
    if system == "si":
        return f"{e_mm:.3g} mm"
    return f"{e_mm / FOOT:.3g} thousandths of a foot ({e_mm / 1000 / INCH:.3f} in)"


def unit_for_people(si_name: str, system: UnitSystem) -> tuple[str, float]:
    """Return what `unit_of` does, but with e in thousandths of a foot, as EPANET has it."""
    if system == "us" and si_name.startswith("e_"):
        return "0.001 ft", 1 / FOOT
    return unit_of(si_name, system)


def pressure_unit(system: UnitSystem) -> tuple[str, float]:
    """Return the unit in which gauges are read, and the factor from metres of water."""
    return ("psi", METRE_OF_WATER / PSI) if system == "us" else ("m", 1.0)


def long_unit(metres: float, system: UnitSystem) -> tuple[str, float]:
    """Return the unit for so long a run of mains, and its size in m."""
    small, large = ("m", "km") if system == "si" else ("ft", "mi")
    unit = large if metres >= 3 * UNITS["length"][large] else small
    return unit, UNITS["length"][unit]


def day(date: pd.Timestamp) -> str:
    return f"{date.day} {date.month_name()} {date.year}"
