"""The cells of a table, whatever it was stored in, before anything is known of their meaning."""

import datetime as dt
import decimal
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

Area = tuple[int, int, int, int]  # top, left, bottom and right, all within it

NO_TEXT = pa.scalar(None, pa.string())
# Like Excel's errors, these stand in a cell for a value that must not be used.
STRUCK, NO_VALUE = "#struck through: ", "#no value: "
_INVISIBLE = " \t\r\n\v\f\u00a0\u2007\u2009\u202f\u200b\u200e\u200f\u3000\ufeff"
_EMPTY_MARKS = pa.array(["", "-", "--", "---", "–", "—", "n/a", "#n/a", "null", "<null>", "<na>"])
_EMPTY_WORDS = pa.array(["na", "n.a.", "nan", "nat", "none", "blank", "(blank)", "unknown", "unk"])


class Shown(NamedTuple):
    """A stored number whose format says more than its digits: 007, 5% or 8 in."""

    text: str
    number: float


@dataclass(frozen=True)
class Cells:
    """One column. A cell holds text, a number that was stored as one, both (`Shown`) or nothing."""

    text: pa.Array
    numbers: np.ndarray | None = None

    def take(self, rows: np.ndarray | slice) -> "Cells":
        text = self.text[rows] if isinstance(rows, slice) else self.text.take(rows)
        return Cells(text, None if self.numbers is None else self.numbers[rows])

    def as_text(self) -> pa.Array:
        """Return every cell as a spreadsheet shows it: 7, not 7.0."""
        if self.numbers is None:
            return self.text
        whole = (np.abs(self.numbers) < 1e18) & (self.numbers == np.trunc(self.numbers))
        integers = pa.array(np.where(whole, self.numbers, 0).astype(np.int64), mask=~whole)
        others = pa.array(self.numbers, mask=whole | np.isnan(self.numbers))
        return pc.coalesce(self.text, integers.cast(pa.string()), others.cast(pa.string()))

    def as_stored(self) -> "Cells":
        """Return the cells without what a format adds to their numbers."""
        if self.numbers is None:
            return self
        return Cells(pc.if_else(np.isnan(self.numbers), self.text, NO_TEXT), self.numbers)

    @cached_property
    def initials(self) -> np.ndarray:
        """Each text's first byte, or 0. It tells the few odd cells from the plain ones at once."""
        data, starts = _bytes_of(self.text)
        if not data.size:
            return np.zeros(len(self.text), np.uint8)
        first = data.take(starts[:-1], mode="clip")
        first *= starts[1:] > starts[:-1]
        return first * mask(self.text.is_valid()) if self.text.null_count else first

    def is_blank(self) -> np.ndarray:
        # No mark of an empty cell starts with a digit.
        blank = (self.initials < ord("0")) | (self.initials > ord("9"))
        rows = np.flatnonzero(blank)
        blank[rows] = mask(tidy(self.text if blank.all() else self.text.take(rows)).is_null())
        return blank if self.numbers is None else blank & np.isnan(self.numbers)


@dataclass(frozen=True)
class Grid:
    """A sheet, from its row 1 down. With `header` set, that is row 1 and the cells start at 2."""

    columns: list[Cells]
    sheet: str = ""
    header: list[str] | None = None
    delimiter: str = ""
    widths: np.ndarray | None = None  # in a text file, how many cells each row had
    notes: list[str] = field(default_factory=list)
    # Of a workbook, counting from 0. A row is struck through if all its numbers are.
    struck_rows: tuple[int, ...] = ()
    hidden_rows: tuple[int, ...] = ()
    hidden_columns: tuple[int, ...] = ()
    merged: tuple[Area, ...] = ()

    @property
    def height(self) -> int:
        return len(self.columns[0].text) if self.columns else 0

    def top(self, count: int) -> list[list[str]]:
        """Return the first rows as text."""
        shown = [cells.take(slice(count)).as_text().to_pylist() for cells in self.columns]
        rows = [*([self.header] if self.header else []), *zip(*shown, strict=True)]
        return [[(cell or "").strip(_INVISIBLE) for cell in row] for row in rows]


class Problem(NamedTuple):
    """The cells of a column that could not be read, and why."""

    where: np.ndarray
    rule: str
    message: str


def mask(condition: pa.Array) -> np.ndarray:
    return condition.fill_null(False).to_numpy(zero_copy_only=False)


def _bytes_of(text: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Return the bytes behind the cells, and where each cell starts, then where the last ends."""
    text = text.cast(pa.string())
    _, offsets, data = text.buffers()
    if not len(text) or data is None:
        return np.zeros(0, np.uint8), np.zeros(len(text) + 1, np.int32)
    starts = np.frombuffer(offsets, np.int32, len(text) + 1, 4 * text.offset)
    return np.frombuffer(data, np.uint8), starts


def has_sign(text: pa.Array, sign: str) -> bool:
    """Tell whether any cell holds `sign`. A glance at the bytes mostly shows that none can.

    >>> cells = pa.array(["1,5", "2.5", None, "à"])  # à ends in the same byte as a no-break space
    >>> has_sign(cells, ","), has_sign(cells[1:], ","), has_sign(cells, "\\u00a0")
    (True, False, False)
    """
    data, starts = _bytes_of(text)
    is_possible = (data[starts[0] : starts[-1]] == sign.encode()[-1]).any()
    return bool(is_possible and pc.match_substring(text, sign).true_count)


def tidy(text: pa.Array, *, words_too: bool = False) -> pa.Array:
    """Trim the spaces, and empty the cells that say they are empty.

    `words_too` is for numbers and dates: as a pipe's name or a zone's, "NA" may be meant.
    """
    text = pc.utf8_trim(text, _INVISIBLE)
    marks = pa.concat_arrays([_EMPTY_MARKS, _EMPTY_WORDS]) if words_too else _EMPTY_MARKS
    return pc.if_else(pc.is_in(pc.ascii_lower(text), marks), NO_TEXT, text)


def narrow(text: pa.Array) -> pa.Array:
    """Write the full-width digits and signs of East Asian keyboards as the ordinary ones."""
    if pc.all(pc.string_is_ascii(text), min_count=0).as_py():
        return text
    wide = pc.match_substring_regex(text, "[\uff01-\uff5e\u3380-\u33df]")
    return pc.if_else(wide, pc.utf8_normalize(text, "NFKC"), text)


def distinct(text: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """Return the different values, the empty one among them, and which one each cell holds."""
    encoded = text.dictionary_encode(null_encoding="encode")
    return encoded.dictionary, encoded.indices.to_numpy()


def cells_of(values: Sequence[Any]) -> Cells:
    """Return a column of mixed Python values, as a workbook or a DataFrame of objects holds."""
    # A workbook gives a logger's midnight as a plain date.
    timed = any(isinstance(value, dt.datetime) for value in values)
    texts: list[str | None] = [None] * len(values)
    floats = np.full(len(values), np.nan)
    for position, value in enumerate(values):
        if type(value) is float or _is_number(value):
            floats[position] = value
        elif type(value) is Shown:
            texts[position], floats[position] = value
        elif not (value is None or value is pd.NA or value is pd.NaT):
            texts[position] = _as_text(value, timed) or None
    return Cells(pa.array(texts, pa.string()), floats)


def _is_number(value: Any) -> bool:
    if isinstance(value, str | bool | np.timedelta64):
        return False
    if isinstance(value, numbers.Integral):
        return abs(int(value)) < 2**53  # a longer one is an id, and needs all its digits
    return isinstance(value, numbers.Real | decimal.Decimal)


def _as_text(value: Any, timed: bool) -> str:
    if type(value) is dt.date and timed:
        return f"{value} 00:00:00"
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(value).encode(errors="replace").decode()


def grid_of_frame(frame: pd.DataFrame) -> Grid:
    """Return a DataFrame's cells. A named index counts as columns."""
    series = [frame.iloc[:, position] for position in range(frame.shape[1])]
    for level, name in enumerate(frame.index.names):
        if name is not None and name not in frame.columns:
            series.append(frame.index.get_level_values(level).to_series())
    names = [column.name if isinstance(column.name, tuple) else (column.name,) for column in series]
    header = [" ".join(_as_text(part, timed=False) for part in name) for name in names]
    return Grid([_cells_of_series(column) for column in series], header=header)


def _cells_of_series(series: pd.Series) -> Cells:
    if series.dtype == object and pd.api.types.infer_dtype(series) != "string":
        return cells_of(series.tolist())
    try:
        return cells_of_arrow(pa.array(series, from_pandas=True))
    except (pa.ArrowException, UnicodeError, TypeError):
        return cells_of(series.tolist())


def cells_of_arrow(array: pa.Array | pa.ChunkedArray) -> Cells:
    if isinstance(array, pa.ChunkedArray):
        array = array.combine_chunks()
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if isinstance(array.type, pa.ExtensionType) and array.type.extension_name == "pandas.period":
        # Stored as a count, which would pass for an Excel serial.
        array = pa.array(array.to_pandas().astype("str"))
    if pa.types.is_float32(array.type):  # by way of text, so that 0.2 stays 0.2
        array = array.cast(pa.string()).cast(pa.float64())
    try:
        if pa.types.is_integer(array.type) or pa.types.is_floating(array.type):
            floats = array.cast(pa.float64()).to_numpy(zero_copy_only=False)
            return Cells(pa.nulls(len(array), pa.string()), floats)
    except pa.ArrowInvalid:
        pass  # integers too long for a float are ids
    if not (pa.types.is_decimal(array.type) or pa.types.is_duration(array.type)):
        try:
            return Cells(array.cast(pa.string()))
        except pa.ArrowException:
            pass  # a GIS geometry, or a list
    return cells_of(array.to_pylist())
