"""The files of `calib network`, which replace the last ones and are no stored run."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from calib.errors import SettingsError
from calib.publish.report import write_report
from calib.store.calibration import Calibration, in_units
from calib.store.staging import refuse_to_overwrite, staged
from calib.store.tables import write_csv

MODEL_FILE = "calibrated.inp"
_TABLES = ("groups", "residuals", "restrictions", "rejected")
_COEFFICIENT_COLUMNS = {
    "H-W": ("c_before", "c", "c_low", "c_high"),
    "D-W": ("e_before_mm", "e_mm", "e_low_mm", "e_high_mm"),
    "C-M": ("n_before", "n", "n_low", "n_high"),
}


def check_out(out: Path, inputs: Sequence[Path]) -> None:
    """Refuse a folder that cannot be one, or where a result would replace an input."""
    if out.is_file():
        raise SettingsError(f"--out needs a folder, and {out} is a file.")
    for name in (MODEL_FILE, "report.html", *(f"{table}.csv" for table in _TABLES)):
        refuse_to_overwrite(out / name, inputs)


def write_results(calibration: Calibration, out: Path) -> None:
    network = calibration.network
    assert network and network.groups is not None
    of_hydrants = calibration.residuals.filter(regex="^(?!kind|date|pressure_)")
    groups = _groups(network.groups, network.model.formula)
    tables = (groups, of_hydrants, calibration.restrictions, calibration.rejected)
    with staged(out) as folder:
        for name, table in zip(_TABLES, tables, strict=True):
            write_csv(in_units(table, calibration.units), folder / f"{name}.csv")
        (folder / MODEL_FILE).write_bytes(network.model.with_roughness(network.roughness))
        write_report(calibration, None, folder)


def _groups(groups: pd.DataFrame, formula: str) -> pd.DataFrame:
    values = groups[["before", "value", "low", "high"]] * (1000 if formula == "D-W" else 1)
    values = values.set_axis(_COEFFICIENT_COLUMNS[formula], axis=1)
    return pd.concat([groups[["group", "pipes"]], values, groups["informed"]], axis=1)
