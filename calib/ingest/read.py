"""A file or a DataFrame becomes tables of known columns."""

import hashlib
import os
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from calib.errors import DataError, SettingsError
from calib.ingest import binary, kinds, limits
from calib.ingest.delimited import read_delimited
from calib.ingest.gis import read_gis
from calib.ingest.grid import Cells, Grid, cells_of, grid_of_frame
from calib.ingest.headers import Header, Matcher
from calib.ingest.layout.sheet import Sheet
from calib.ingest.logger_epanet import NOT_A_SHEET, read_calibration_file
from calib.ingest.loggers import read_loggers
from calib.ingest.sheets import Reading
from calib.ingest.sources import is_gis
from calib.ingest.table import FAULT_COLUMNS, Body, Table
from calib.settings import Settings
from calib.threads import both
from calib.vocabulary.columns import TableKind, column_named
from calib.vocabulary.phrases import printable, some_of


def read_tables(
    source: str | os.PathLike | pd.DataFrame, kind: TableKind, settings: Settings
) -> list[Table]:
    """Return the tables of `kind` in a file or a DataFrame. Raise DataError if it cannot be read.

    Among the tests there may be hydrant tests and an inventory, as sheets or as files of a folder.
    They are returned too, each as its own kind. A file that is none of these is of kind "other".
    """
    path = None if isinstance(source, pd.DataFrame) else Path(source)
    name = path.name.encode(errors="replace").decode() if path else f"{kind} DataFrame"
    try:
        if isinstance(source, pd.DataFrame):
            tables = _tables([grid_of_frame(source)], name, kind, settings)
            return [replace(table, sha256=fingerprint(table)) for table in tables]
        if is_gis(Path(source)):
            return read_gis(
                Path(source), settings, lambda grid: _tables([grid], name, kind, settings)
            )
        data = _read_bytes(Path(source))
        tables, digest = both(
            partial(_tables_in, data, name, kind, settings), partial(hashlib.sha256, data)
        )
    except OSError as error:
        advice = " If it is open in Excel, close it." if isinstance(error, PermissionError) else ""
        raise DataError(f"Cannot read {path}: {error.strerror or error}.{advice}") from error
    except DataError as error:
        raise DataError(printable(f"{path or name}: {error}")) from None
    return [replace(table, sha256=digest.hexdigest(), path=path) for table in tables]


def table_of_defaults(settings: Settings) -> Table:
    """Return the user's [defaults] as a table of one row, read as cells of a file would be."""
    cells: dict[Header, Cells] = {}
    for name, value in settings.defaults.items():
        if found := column_named(name):
            cells[Header(len(cells), name, found[0].key, found[1])] = cells_of([value])
    body = Body(cells, "", settings)
    if body.faults:
        fault = body.faults[0].iloc[0]
        raise SettingsError(f"[defaults]: {fault['column']} = {fault['value']}: {fault['message']}")
    frame = pd.DataFrame({"row": [0], **body.values})
    return Table("tests", "[defaults]", "", frame, pd.DataFrame(columns=FAULT_COLUMNS), list(cells))


def fingerprint(table: Table) -> str:
    """Return a hash of what a table says, whatever it was saved as."""
    frame = table.frame[sorted(set(table.frame) - {"row"})]
    rounded = frame.astype(dict.fromkeys(frame.select_dtypes(float), "float32"))
    digest = hashlib.sha256(" ".join(frame).encode())
    for part in (rounded, table.faults[["position", "value"]]):
        digest.update(pd.util.hash_pandas_object(part, index=False).to_numpy().tobytes())
    return digest.hexdigest()


def _read_bytes(path: Path) -> bytes:
    limits.refuse_over(path.stat().st_size, limits.FILE_BYTES, "bytes in one file")
    with path.open("rb") as file:
        if file.seekable():
            if file.read(4) not in (binary.ZIP, binary.OLD_EXCEL, binary.PARQUET):
                limits.check_lines(file)
            file.seek(0)
        return file.read()


def _tables_in(data: bytes, name: str, kind: TableKind, settings: Settings) -> list[Table]:
    if records := read_calibration_file(data, name):
        if kind != "tests":
            raise DataError(NOT_A_SHEET)
        return [records]
    return _tables(_grids(data, Matcher(kind, settings)), name, kind, settings)


def _grids(data: bytes, matcher: Matcher) -> list[Grid]:
    """Go by what the file holds: other programs often save text under the name .xls."""
    if data.startswith((binary.ZIP, binary.OLD_EXCEL)):
        return binary.read_workbook(data)
    if data.startswith(binary.PARQUET):
        return [binary.read_parquet(data)]
    return [read_delimited(data, matcher.recognised)]


def _tables(grids: list[Grid], name: str, kind: TableKind, settings: Settings) -> list[Table]:
    if not any(grid.columns for grid in grids):
        raise DataError("it is empty. It needs a row of headers, and rows of data below it.")
    grids = [grid for grid in grids if grid.columns]
    records = []
    if kind == "tests":
        labels = [f"{name} [{grid.sheet}]" if len(grids) > 1 else name for grid in grids]
        logged = [read_loggers(*pair, settings) for pair in zip(grids, labels, strict=True)]
        records = list(filter(None, logged))
        grids = [grid for grid, table in zip(grids, logged, strict=True) if table is None]
    chosen, others = _choose([Sheet(grid) for grid in grids], kind, settings, bool(records))
    if not chosen and not records:
        return [_unrelated(others, name)]
    tables = []
    for reading in chosen:
        sheet = reading.sheet.grid.sheet
        try:
            table = reading.table(f"{name} [{sheet}]" if len(chosen + records) > 1 else name)
        except DataError as error:
            raise DataError(f"sheet '{sheet}': {error}" if sheet else error) from None
        if len(table.frame) or table.left_out:
            tables.append(replace(table, found=reading.kind == "pipes" != kind))
    if not (tables := tables + records):
        raise DataError("it has headers, but is empty below them. Add the rows of data.")
    for other in others:
        remark = (
            f"{name}: sheet '{other.sheet.grid.sheet}' was not read: it lacks columns that a "
            f"table of {kind} needs."
        )
        if kind != "pipes" and other.looks_like_tests():
            tables[0].warnings.append(remark)
        elif len(other.all_keys) >= 3 and (kind != "pipes" or "pipe_id" in other.all_keys):
            tables[0].notes.append(remark)
    return tables


def _choose(
    sheets: list[Sheet], kind: TableKind, settings: Settings, has_records: bool
) -> tuple[list[Reading], list[Reading]]:
    """Return the sheets to read, each as what it is, and those that are nothing that we know."""
    if len(sheets) == 1 and kind != "tests":
        return [Reading(sheets[0], kind, settings)], []
    known: list[Reading] = []
    others: list[Reading] = []
    for sheet in sheets:
        reading = Reading(sheet, "tests" if kind == "pipes" else kind, settings)
        if reading.is_whole:
            known.append(reading)
        elif kinds.is_inventory(reading.all_keys):
            known.append(Reading(sheet, "pipes", settings))
        elif {"flow_node", "gauge_node"} <= (
            hydrants := Reading(sheet, "hydrants", settings)
        ).all_keys:
            known.append(hydrants)
        else:
            others.append(reading)
    chosen = [reading for reading in known if kind in ("tests", reading.kind)]
    is_told = any(reading.kind in (kind, "hydrants") for reading in chosen)
    if is_told or has_records:
        return chosen, others
    # Reading the likeliest sheet will say what it lacks.
    likely = [other for other in others if other.looks_like_tests()] if kind == "tests" else others
    if kind != "tests":
        likely = [Reading(each.sheet, kind, settings) for each in likely or known]
    if likely:
        best = max(likely, key=lambda reading: len(reading.all_keys))
        return [*chosen, best], [other for other in others if other.sheet is not best.sheet]
    return chosen, others


def _unrelated(readings: list[Reading], name: str) -> Table:
    """Return what stands for a file among the tests that has nothing to do with them."""
    headers = [header for reading in readings for header in reading.pieces[0].columns]
    note = (
        f"{name} was passed over: it has no flow and no loss. "
        f"Its headers are: {some_of([header.text[:40] for header in headers if header.text], 12)}."
    )
    frame, faults = pd.DataFrame({"row": []}), pd.DataFrame(columns=FAULT_COLUMNS)
    return Table("other", name, "", frame, faults, [], [printable(note)])
