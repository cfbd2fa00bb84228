"""coefficients.xlsx: the design values as engineers lay them out, every table, and a glossary."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import xlsxwriter
from xlsxwriter.format import Format
from xlsxwriter.worksheet import Worksheet

from calib.store.tables import rounded
from calib.vocabulary.flags import FLAGS
from calib.vocabulary.glossary import TABLES, lookup, unit_of
from calib.vocabulary.units import UnitSystem, published_as

# A tenth of Excel's own limit: beyond this a sheet is slow to write, and slower to open.
MAX_ROWS = 100_000
_EXCEL_DATES_FROM = pd.Timestamp("1900-03-01")
_EXCEL_DAY_ZERO = pd.Timestamp("1899-12-30")

_TITLE = {"bold": True, "font_size": 13}
_HEADER = {"bold": True, "font_color": "#ffffff", "bg_color": "#00639b"}
_LIGHT_HEADER = {"bold": True, "bg_color": "#dceaf4"}
_EXTRAPOLATED = {"italic": True, "font_color": "#66727f", "bg_color": "#f4f7fa"}
_WRAPPED = {"text_wrap": True, "valign": "top"}
_GRIDS = {
    "c_design": "Design C",
    "c": "Expected C",
    "e_design_mm": "Design e",
    "n_design": "Design n",
}


class _Book(xlsxwriter.Workbook):
    def __init__(self, path: Path, scratch: str) -> None:
        super().__init__(path, {"constant_memory": True, "tmpdir": scratch})
        self._looks: dict[tuple, Format] = {}

    def look(self, *styles: Mapping[str, object], **more: object) -> Format:
        """Return the one format that has these properties."""
        properties = {key: value for style in (*styles, more) for key, value in style.items()}
        key = tuple(properties.items())
        if key not in self._looks:
            self._looks[key] = self.add_format(properties)
        return self._looks[key]


def too_long(row_counts: Mapping[str, int]) -> list[str]:
    """Return a sentence for each table that the workbook leaves to its CSV file."""
    return [
        f"The {name} table has {rows:,} rows, too many for the workbook: it is in {name}.csv only."
        for name, rows in row_counts.items()
        if rows > MAX_ROWS
    ]


def write_workbook(
    tables: Mapping[str, pd.DataFrame],
    row_counts: Mapping[str, int],
    system: UnitSystem,
    about: Sequence[str],
    path: Path,
) -> None:
    """Write `tables`, which are in the units of `system`. `about` heads the first sheet."""
    with TemporaryDirectory(dir=path.parent, ignore_cleanup_errors=True) as scratch:
        book = _Book(path, scratch)
        _add_design_grids(book, tables["design"], system, [*about, *too_long(row_counts)])
        for name, frame in tables.items():
            sheet = book.add_worksheet(name)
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
    return "0." + "0" * column.decimals if column.decimals else "#,##0"


def _add_table(book: _Book, sheet: Worksheet, frame: pd.DataFrame) -> None:
    writers, values = [], []
    for position, name in enumerate(frame.columns):
        write, cells, look, width = _prepare(book, sheet, frame[name])
        writers.append(write)
        values.append(cells)
        sheet.set_column(position, position, max(width, len(name) + 4), look)  # 4: the filter arrow
        sheet.write_string(0, position, name, book.look(_HEADER))
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(frame), frame.shape[1] - 1)
    sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
    sheet.set_landscape()
    sheet.repeat_rows(0)
    for row, line in enumerate(zip(*values, strict=True), start=1):
        for position, cell in enumerate(line):
            if cell == cell and cell != "":  # neither NaN nor blank
                writers[position](row, position, cell)


def _prepare(
    book: _Book, sheet: Worksheet, column: pd.Series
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


def _add_design_grids(
    book: _Book, design: pd.DataFrame, system: UnitSystem, about: Iterable[str]
) -> None:
    sheet = book.add_worksheet("design by size and age")
    sheet.hide_gridlines(2)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    sheet.set_column(0, 0, 26)
    sheet.set_column(1, 40, 10)
    sheet.write_string(0, 0, "Design values by size and age", book.look(_TITLE))
    lines = [*about, "Values in grey italics lie beyond the ages or sizes tested."]
    for row, line in enumerate(lines, start=1):
        sheet.write_string(row, 0, line)
    if len(design) > MAX_ROWS:
        return
    row = len(lines) + 2
    for cohort, rows in design.groupby("cohort", sort=False):
        basis = "fitted to tests" if rows["basis"].iloc[0] == "fitted" else "handbook values"
        sheet.write_string(row, 0, f"{cohort} ({basis})", book.look(_TITLE))
        row += 1
        for si_name, title in _GRIDS.items():
            if si_name.endswith("_mm"):
                title += f" ({unit_of(si_name, system)[0]})"
            name = published_as(si_name, system)[0]
            row = _add_grid(book, sheet, row, title, rows, name, system) + 1


def _add_grid(
    book: _Book,
    sheet: Worksheet,
    row: int,
    title: str,
    design: pd.DataFrame,
    name: str,
    system: UnitSystem,
) -> int:
    """Write one value with size down and age across, and return the row after the last."""
    sizes, down = np.unique(design[published_as("diameter_mm", system)[0]], return_inverse=True)
    ages, across = np.unique(design["age_yr"], return_inverse=True)
    sheet.write_string(row, 0, title, book.look(_HEADER))
    for position, age in enumerate(ages, start=1):
        label = "any age" if np.isnan(age) else age
        sheet.write(row, position, label, book.look(_HEADER, num_format='0 "yr"', align="right"))
    size_format = f'General "{unit_of("diameter_mm", system)[0]}"'
    size_look = book.look(_LIGHT_HEADER, num_format=size_format, align="left")
    looks = [book.look(style, num_format=_number_format(name)) for style in ({}, _EXTRAPOLATED)]
    values = rounded(design[name].to_numpy(float))
    beyond = design["flags"].str.contains("extrapolated").tolist()
    for position, size in enumerate(rounded(sizes)):
        row += 1
        sheet.write_number(row, 0, size, size_look)
        for cell in np.flatnonzero((down == position) & ~np.isnan(values)):
            sheet.write_number(row, across[cell] + 1, values[cell], looks[beyond[cell]])
    return row + 1


def _add_glossary(book: _Book, tables: Mapping[str, pd.DataFrame]) -> None:
    sheet = book.add_worksheet("columns")
    for position, width in enumerate([10, 24, 100]):
        sheet.set_column(position, position, width, book.look(_WRAPPED))
    sheet.write_row(0, 0, ["sheet", "name", "meaning"], book.look(_HEADER))
    lines = []
    for table, frame in tables.items():
        lines.append((table, "(a row)", f"One row per {TABLES[table]}."))
        lines += [(table, name, known.meaning) for name in frame if (known := lookup(name))]
    lines += [("flags", name, meaning) for name, meaning in FLAGS.items()]
    for row, line in enumerate(lines, start=1):
        for position, text in enumerate(line):
            sheet.write_string(row, position, text.replace("`", ""))
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(lines), 2)
