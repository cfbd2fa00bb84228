"""The files of a run: CSV tables, workbook, plots, report, and any model or GIS layer."""

from collections.abc import Sequence
from pathlib import Path

from calib.advice.drift import Changes
from calib.publish.geopackage import write_geopackage
from calib.publish.model import of_tested_pipes
from calib.publish.report import write_report
from calib.publish.workbook import MAX_ROWS, too_long, write_workbook
from calib.store.calibration import Calibration, in_units
from calib.store.tables import join_parts, read_csv, write_csv
from calib.vocabulary.glossary import TABLES


def write_run_files(
    calibration: Calibration, changes: Changes, folder: Path, reading_parts: Sequence[Path] = ()
) -> None:
    """Fill the existing `folder`.

    Where workers hold the readings, `calibration.readings` is a sample of whole tests, and
    `reading_parts` are their files from `write_part`, in order and in the run's units.
    """
    tables = {}
    for name in TABLES:
        table = changes.pipes if name == "changes" else getattr(calibration, name)
        tables[name] = in_units(table, calibration.units)
    row_counts = {name: len(table) for name, table in tables.items()}
    for name, table in tables.items():
        if name != "readings" or not reading_parts:
            write_csv(table, folder / f"{name}.csv")
    if reading_parts:
        path = folder / "readings.csv"
        row_counts["readings"] = join_parts(tables["readings"].columns, reading_parts, path)
        if row_counts["readings"] <= MAX_ROWS:
            tables["readings"] = read_csv(path)

    write_workbook(calibration, tables, row_counts, folder / "coefficients.xlsx")
    if network := calibration.network:
        model, fitted = network.model, network.roughness
        curves = {name: cohort.curve for name, cohort in calibration.cohorts.items()}
        sound = of_tested_pipes(model, calibration.pipes, calibration.tests, curves)
        (folder / "calibrated.inp").write_bytes(model.with_roughness(fitted | sound))
        if network.added_k:
            (folder / "as-found.inp").write_bytes(model.with_roughness(fitted, network.added_k))
    if calibration.geometry:
        write_geopackage(tables["pipes"], calibration.geometry, folder / "pipes.gpkg")
    left_out = too_long(row_counts)
    if (sampled := len(calibration.readings)) < row_counts["readings"]:
        left_out.append(f"The plots draw on a sample of {sampled:,} of the readings.")
    write_report(calibration, changes, folder, left_out)
