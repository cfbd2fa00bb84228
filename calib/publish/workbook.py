"""coefficients.xlsx: a page of summary, the design values, every table, and a glossary."""

from collections.abc import Callable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
from xlsxwriter.format import Format
from xlsxwriter.worksheet import Worksheet

from calib.publish.design_sheets import (
    HEADER,
    WRAPPED,
    Book,
    add_design_grids,
    add_summary,
    decimals,
)
from calib.store.calibration import Calibration
from calib.store.tables import rounded
from calib.vocabulary.flags import FLAGS
from calib.vocabulary.glossary import TABLES, lookup

# A tenth of Excel's own limit: beyond this a sheet is slow to write, and slower to open.
MAX_ROWS = 100_000
_ROWS_PRINTED = 120
_EXCEL_DATES_FROM = pd.Timestamp("1900-03-01")
_EXCEL_DAY_ZERO = pd.Timestamp("1899-12-30")


def too_long(row_counts: Mapping[str, int]) -> list[str]:
    """Return a sentence for each table that the workbook leaves to its CSV file."""
    return [
        f"The {name} table has {rows:,} rows, too many for the workbook: it is in {name}.csv only."
        for name, rows in row_counts.items()
        if rows > MAX_ROWS
    ]


def write_workbook(
    calibration: Calibration,
    tables: Mapping[str, pd.DataFrame],
    row_counts: Mapping[str, int],
    path: Path,
) -> None:
    """Write the run's `tables`, which are in its units, after the sheets that are for reading."""
    with TemporaryDirectory(dir=path.parent, ignore_cleanup_errors=True) as scratch:
        book = Book(path, scratch, calibration.units)
        add_summary(book, calibration)
        add_design_grids(book, calibration, too_long(row_counts))
        for name, frame in tables.items():
            sheet = book.sheet(name)
            if notice := too_long({name: row_counts[name]}):
                sheet.write_string(0, 0, notice[0])
            else:
                _add_table(book, sheet, frame)
        _add_glossary(book, tables)
        book.close()


def _number_format(name: str) -> str:
    column = lookup(name)
    if column is None or column.kind != "number":
        return "General"
    return decimals(column.decimals)


def _add_table(book: Book, sheet: Worksheet, frame: pd.DataFrame) -> None:
    writers, values = [], []
    for position, name in enumerate(frame.columns):
        write, cells, look, width = _prepare(book, sheet, frame[name])
        writers.append(write)
        values.append(cells)
        sheet.set_column(position, position, max(width, len(name) + 4), look)  # 4: the filter arrow
        sheet.write_string(0, position, name, book.look(HEADER))
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(frame), frame.shape[1] - 1)
    sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
    sheet.repeat_rows(0)
    if len(frame) > _ROWS_PRINTED:
        sheet.print_area(0, 0, _ROWS_PRINTED, frame.shape[1] - 1)
        sheet.set_header(
            f"&L&A&RThe first {_ROWS_PRINTED} of {len(frame):,} rows. "
            "To print them all, clear the print area."
        )
    for row, line in enumerate(zip(*values, strict=True), start=1):
        for position, cell in enumerate(line):
            if cell == cell and cell != "":  # neither NaN nor blank
                writers[position](row, position, cell)


def _prepare(
    book: Book, sheet: Worksheet, column: pd.Series
) -> tuple[Callable[[int, int, Any], object], list, Format | None, int]:
    """Return how to write a column: the function, its values, their format and the width."""
    kind = column.dtype.kind
    if kind == "b":
        return sheet.write_boolean, column.tolist(), None, 8
    if kind in "iuf":
        look = book.look(num_format=_number_format(str(column.name)))
        return sheet.write_number, rounded(column.to_numpy(float)).tolist(), look, 11
    if kind == "M":
        serial = (column - _EXCEL_DAY_ZERO) / pd.Timedelta(days=1)
        too_early = column < _EXCEL_DATES_FROM
        cells = serial.astype(object).mask(too_early, column[too_early].dt.strftime("%Y-%m-%d"))
        return sheet.write, cells.tolist(), book.look(num_format="yyyy-mm-dd"), 12
    text = column.astype("str").fillna("")
    width = min(int(text.str.len().to_numpy().max(initial=0)) + 2, 70)
    return sheet.write_string, text.tolist(), book.look(num_format="@"), width


def _add_glossary(book: Book, tables: Mapping[str, pd.DataFrame]) -> None:
    sheet = book.sheet("columns", upright=True)
    for position, width in enumerate([12, 24, 90]):
        sheet.set_column(position, position, width, book.look(WRAPPED))
    sheet.write_row(0, 0, ["sheet", "name", "meaning"], book.look(HEADER))
    lines = []
    for table, frame in tables.items():
        lines.append((table, "(a row)", f"One row per {TABLES[table]}."))
        lines += [(table, name, known.meaning) for name in frame if (known := lookup(name))]
    lines += [("flags", name, meaning) for name, meaning in FLAGS.items()]
    for row, line in enumerate(lines, start=1):
        for position, text in enumerate(line):
            sheet.write_string(row, position, text.replace("`", ""))
    sheet.freeze_panes(1, 0)
    sheet.repeat_rows(0)
    sheet.autofilter(0, 0, len(lines), 2)
