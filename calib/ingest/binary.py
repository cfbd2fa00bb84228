"""Workbooks (xlsx, xls, ods) and Parquet files: bytes to cells."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO

import pandas as pd
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from calib.errors import DataError
from calib.ingest import limits
from calib.ingest.grid import Grid, cells_of, cells_of_arrow

ZIP, OLD_EXCEL, PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"

_DAMAGED = "it cannot be opened. It may be damaged or have a password. Save it again as xlsx."
_FILLED_CELL = re.compile(
    rb"""<(?:\w+:)?c [^>]*?\br=["']([A-Za-z]+)([0-9]+)["'][^>]*(?<!/)>(?!</)"""
)
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(\s[^>]*)?>")
_ODS_REPEATS = re.compile(rb"""-repeated=["']([0-9]{1,12})""")


def read_workbook(data: bytes) -> list[Grid]:
    """Return the cells of each sheet that is not hidden."""
    try:
        if data.startswith(ZIP):
            _check_size(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        return [
            _grid(book, sheet.name)
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]
    except DataError:
        raise
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, OSError) as error:
        raise DataError(f"{_DAMAGED} ({error})") from None
    except (RuntimeError, ValueError, OverflowError):
        raise DataError(_DAMAGED) from None
    except BaseException as error:
        if type(error).__name__ == "PanicException":  # calamine's, which cannot be imported
            raise DataError(_DAMAGED) from None
        raise


def _grid(book: CalamineWorkbook, name: str) -> Grid:
    sheet = book.get_sheet_by_name(name)
    last_row, last_column = sheet.end or (0, 0)
    limits.check_shape(last_row + 1, last_column + 1, limits.SHEET_CELLS)
    rows = sheet.to_python(skip_empty_area=False)
    # A cell merged down over a test's rows is meant for them all.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        if top < len(rows) and left < len(rows[top]) and rows[top][left] != "":
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
    return Grid([cells_of(column) for column in zip(*rows, strict=True)], sheet=name)


def _check_size(data: bytes) -> None:
    """Refuse a workbook that unpacks large, or whose one far cell makes a vast sheet."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.refuse_over(unpacked, limits.UNPACKED_BYTES, "bytes when unpacked")
        for name in archive.namelist():
            if name.endswith(".xml"):
                with archive.open(name) as part:
                    extents = _ods_extents(part) if name == "content.xml" else _xlsx_extents(part)
                    for rows, columns in extents:
                        limits.check_shape(rows, columns, limits.SHEET_CELLS)


def _chunks(part: IO[bytes]) -> Iterator[bytes]:
    """Yield XML in pieces that end between tags."""
    rest = b""
    while piece := part.read(4 * limits.MB):
        text, _, rest = (rest + piece).rpartition(b"<")
        rest = b"<" + rest[: limits.MB]
        yield text


def _xlsx_extents(part: IO[bytes]) -> Iterator[tuple[int, int]]:
    rows = columns = 0
    for chunk in _chunks(part):
        if cells := _FILLED_CELL.findall(chunk):
            letters, numbers = map(set, zip(*cells, strict=True))
            rows = max(rows, *map(int, numbers))
            columns = max(columns, *map(_column_number, letters))
            yield rows, columns


def _column_number(letters: bytes) -> int:
    return sum((code - 64) * 26**power for power, code in enumerate(letters.upper()[:8][::-1]))


def _ods_extents(part: IO[bytes]) -> Iterator[tuple[int, int]]:
    row = column = widest = 0
    for chunk in _chunks(part):
        for tag, attributes in _ODS_TAG.findall(chunk):
            repeats = int(found[1]) if (found := _ODS_REPEATS.search(attributes)) else 1
            if tag == b"table":
                row = widest = 0
            elif tag == b"table-row":
                row, column = row + repeats, 0
            else:
                column += repeats
                if b"value-type" in attributes:
                    widest = max(widest, column)
                    yield row, widest


def read_parquet(data: bytes) -> Grid:
    import pyarrow.parquet  # slow to import, and seldom needed

    # pandas teaches Arrow its periods only on first use. Until then they are read as plain counts.
    pa.array(pd.PeriodIndex([], freq="D"))
    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        limits.check_shape(about.num_rows, about.num_columns)
        unpacked = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        limits.refuse_over(unpacked, limits.UNPACKED_BYTES, "bytes when unpacked")
        table = file.read()
        return Grid([cells_of_arrow(column) for column in table.columns], header=table.column_names)
    except DataError:
        raise
    except (pa.ArrowException, OSError, ValueError):
        raise DataError("it cannot be opened as Parquet. Export it again.") from None
