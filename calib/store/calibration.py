"""One calibration, whole: what the pipeline returns and what is published."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from calib.settings import Settings
from calib.vocabulary.geometry import Geometry
from calib.vocabulary.glossary import COLUMNS, DTYPES, LATER_TABLES, columns_of
from calib.vocabulary.units import UnitSystem, published_as

if TYPE_CHECKING:  # reading a stored run must not pay for the fitting libraries
    from calib.cohorts.cohort import Cohort
    from calib.network.outcome import Outcome

TABLES = ("tests", "fits", "design", "pipes", "readings", "rejected", *LATER_TABLES)

_SI_NAMES = (
    *("diameter_mm", "length_m", "velocity_m_s", "flow_lps", "head_loss_m", "offset_m"),
    *("e_mm", "e_low_mm", "e_high_mm", "e_design_mm"),
)


class Input(NamedTuple):
    file: str
    kind: str
    sha256: str
    rows: int


def table_of(name: str, rows: pd.DataFrame | None = None) -> pd.DataFrame:
    """Return a table with all its columns, empty where `rows` lack them."""
    kinds = {column: COLUMNS[column].kind for column in columns_of(name)}
    table = pd.DataFrame(rows).reindex(columns=list(kinds)).reset_index(drop=True)
    table = table.astype({column: DTYPES[kind] for column, kind in kinds.items()})
    return table.fillna({column: "" for column, kind in kinds.items() if kind == "text"})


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
    warnings: list[str] = field(default_factory=list)  # notes that may change the answer
    residuals: pd.DataFrame = field(default_factory=lambda: table_of("residuals"))
    restrictions: pd.DataFrame = field(default_factory=lambda: table_of("restrictions"))
    next_tests: pd.DataFrame = field(default_factory=lambda: table_of("next_tests"))
    faulty_rows: int = 0  # of those rejected: the others were averages, or void
    network: "Outcome | None" = None
    geometry: Geometry | None = None
    lengths: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))  # m, by pipe_id
    instruments: list[str] = field(default_factory=list)  # what was learnt of them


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
