"""A grid as its user sees it: rows that count from the top, be the header stored apart or not."""

import re
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from calib.ingest.grid import Cells, Grid, mask
from calib.ingest.headers import SEARCHED_ROWS
from calib.ingest.unusable import blank_rows

_STARTS_A_NUMBER = r"^(?:DN|[^\pL\pN]*) ?\pN"
_NUMBER = re.compile(r"\s*(?:DN|[-+−.,~≈<>Øø]*) ?\d")
_PLAIN_NUMBER = re.compile(r"[-+]?[\d.,/: -]*\d")
_PANDAS_FILLER = re.compile(r"Unnamed: \d+(?:_level_\d+)?")


def is_number(text: str) -> bool:
    """Tell a cell that starts as a number or a date does, whatever follows."""
    return _NUMBER.match(text) is not None


def is_plain_number(text: str) -> bool:
    return _PLAIN_NUMBER.fullmatch(text) is not None


def numbers_in(cells: Cells) -> np.ndarray:
    """Return where `is_number` holds in a column. Only the odd cells cost a closer look."""
    text = cells.text
    found = (cells.initials >= ord("0")) & (cells.initials <= ord("9"))
    if cells.numbers is not None:
        found |= ~np.isnan(cells.numbers)
    if len(odd := np.flatnonzero(~found & (cells.initials > 0))):
        found[odd] = mask(pc.match_substring_regex(text.take(odd), _STARTS_A_NUMBER))
    return found


def texts_of(cells: Cells) -> list[str]:
    return [(text or "").strip() for text in cells.as_text().to_pylist()]


def cells_saying(texts: list[str]) -> Cells:
    return Cells(pa.array([text or None for text in texts], pa.string()))


def picked(cells: Cells, rows: np.ndarray) -> Cells:
    """Take rows in rising order, without a copy where they follow one another."""
    if len(rows) and rows[-1] - rows[0] == len(rows) - 1 and (np.diff(rows) == 1).all():
        return cells.take(slice(rows[0], rows[-1] + 1))
    return cells.take(rows)


def column_letters(position: int) -> str:
    """Return what a spreadsheet calls a column.

    >>> column_letters(0), column_letters(27)
    ('A', 'AB')
    """
    return (column_letters(position // 26 - 1) if position > 25 else "") + chr(65 + position % 26)


class Sheet:
    """Rows count from 0, so the spreadsheet shows each under the next number."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.above = 1 if grid.header else 0
        self.height = grid.height + self.above
        self.width = len(grid.columns)
        top = grid.top(SEARCHED_ROWS)
        if grid.header:
            top[0] = [_PANDAS_FILLER.sub("", text).strip() for text in top[0]]
        self._texts = dict(enumerate(top))

    def row(self, row: int) -> list[str]:
        """Return a row as text. Beyond the sheet it is empty."""
        if not 0 <= row < self.height:
            return [""] * self.width
        if row not in self._texts:
            self.fetch(np.arange(row, min(row + 8, self.height)))
        return self._texts[row]

    def fetch(self, rows: np.ndarray) -> None:
        """Get many rows ready for `row` at once."""
        if len(rows := rows[rows >= self.above]):
            columns = [texts_of(self.cells(position, rows)) for position in range(self.width)]
            for row, *texts in zip(rows.tolist(), *columns, strict=True):
                self._texts.setdefault(row, texts)

    def next_filled(self, row: int) -> int:
        """Return the next row that holds something, if it is close below."""
        return next((later for later in range(row + 1, row + 6) if any(self.row(later))), row + 1)

    def cells(self, position: int, rows: np.ndarray) -> Cells:
        return picked(self.grid.columns[position], rows - self.above if self.above else rows)

    @cached_property
    def filled(self) -> np.ndarray:
        """The rows that hold something, but for a header that is stored apart."""
        rows = np.arange(self.above, self.height)
        blank = blank_rows(self.grid.columns, self.grid.height)
        return np.delete(rows, blank) if len(blank) else rows

    def filled_between(self, start: int, stop: int) -> np.ndarray:
        first, last = np.searchsorted(self.filled, [start, stop])
        return self.filled[first:last]

    def merged_across(self, row: int) -> dict[int, int]:
        """Return the last column of each cell that is merged across in a row, by its first."""
        return {
            left: right
            for top, left, bottom, right in self.grid.merged
            if top <= row <= bottom and right > left
        }
