"""Workbooks (xlsx, xls, ods) and Parquet files: bytes to cells."""

import io
import zipfile
import zlib
from dataclasses import replace
from xml.etree.ElementTree import ParseError

import pandas as pd
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from calib.errors import DataError
from calib.ingest import limits
from calib.ingest.grid import Grid, cells_of_arrow
from calib.ingest.looks import ods, xlsx
from calib.ingest.looks.sheet import Looks, grid_of_sheet

ZIP, OLD_EXCEL, PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"

_DAMAGED = "it cannot be opened. It may be damaged or have a password. Save it again as xlsx."
_VALUES_ONLY = (
    "only its values could be read: not its errors, its formats, nor what is struck through or "
    "hidden. Save it again as xlsx."
)


def read_workbook(data: bytes) -> list[Grid]:
    """Return the cells of each sheet that is not hidden."""
    try:
        if data.startswith(ZIP):
            _check_size(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        looks = _looks(data)
        return [
            _grid(book, sheet.name, looks.get(sheet.name))
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]
    except DataError:
        raise
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, OSError) as error:
        raise DataError(f"{_DAMAGED} ({error})") from None
    except (RuntimeError, ValueError, OverflowError, ParseError):
        raise DataError(_DAMAGED) from None
    except BaseException as error:
        if type(error).__name__ == "PanicException":  # calamine's, which cannot be imported
            raise DataError(_DAMAGED) from None
        raise


def _looks(data: bytes) -> dict[str, Looks]:
    if data.startswith(ZIP):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return (ods if "content.xml" in archive.namelist() else xlsx).read_looks(archive)
    from calib.ingest.looks import xls  # seldom needed

    try:
        return xls.read_looks(data)
    except Exception:  # xlrd is stricter than calamine, and has no one error
        return {}


def _grid(book: CalamineWorkbook, name: str, looks: Looks | None) -> Grid:
    sheet = book.get_sheet_by_name(name)
    last_row, last_column = sheet.end or (0, 0)
    limits.check_shape(last_row + 1, last_column + 1, limits.SHEET_CELLS)
    known = looks or Looks()
    known.merged += [(*first, *last) for first, last in sheet.merged_cell_ranges or ()]
    grid = grid_of_sheet(name, sheet.to_python(skip_empty_area=False), known)
    return grid if looks else replace(grid, notes=[_VALUES_ONLY])


def _check_size(data: bytes) -> None:
    """Refuse a workbook that unpacks large, or whose one far cell makes a vast sheet."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check_archive(archive)
        for name in archive.namelist():
            if name.endswith(".xml"):
                with archive.open(name) as part:
                    for rows, columns in (ods if name == "content.xml" else xlsx).extents(part):
                        limits.check_shape(rows, columns, limits.SHEET_CELLS)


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
