"""One calibration, whole: what the pipeline returns and what is published."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from calib.settings import Settings
from calib.vocabulary.units import UnitSystem, published_as

if TYPE_CHECKING:  # reading a stored run must not pay for the fitting libraries
    from calib.cohorts.cohort import Cohort

TABLES = ("tests", "fits", "design", "pipes", "readings", "rejected")

_SI_NAMES = (
    *("diameter_mm", "length_m", "velocity_m_s", "flow_lps", "head_loss_m", "offset_m"),
    *("e_mm", "e_low_mm", "e_high_mm", "e_design_mm"),
)


class Input(NamedTuple):
    file: str
    kind: str
    sha256: str
    rows: int


@dataclass(frozen=True)
class Calibration:
    """The tables here carry their SI names. `units` is the system to show them in."""

    tests: pd.DataFrame
    fits: pd.DataFrame
    design: pd.DataFrame
    pipes: pd.DataFrame
    readings: pd.DataFrame
    rejected: pd.DataFrame
    cohorts: dict[str, "Cohort"]
    notes: list[str]
    settings: Settings
    units: UnitSystem
    as_of: pd.Timestamp | None
    inputs: list[Input]


def in_units(table: pd.DataFrame, system: UnitSystem) -> pd.DataFrame:
    """Return an SI table with the names and values of `system`."""
    if system == "si":
        return table
    shown = {name: published_as(name, system) for name in table}
    values = {name: table[name] * by for name, (new, by) in shown.items() if new != name}
    if "diameter_mm" in values:
        values["diameter_mm"] = values["diameter_mm"].round(9)  # 8 in, not 7.999999999999999
    return table.assign(**values).rename(columns={name: new for name, (new, _) in shown.items()})


def back_to_si(table: pd.DataFrame) -> pd.DataFrame:
    """Return a published table, in either system, with its SI names and values."""
    for name in _SI_NAMES:
        shown, factor = published_as(name, "us")
        if shown in table:
            table = table.assign(**{shown: table[shown] / factor}).rename(columns={shown: name})
    return table
