"""Cells that hold no value and yet are not empty: errors, bare formulas, what is struck through."""

from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from calib.ingest.grid import NO_TEXT, NO_VALUE, STRUCK, Cells, Problem, mask

NOT_AVAILABLE = r"(?i)^#N/?[ADV]$"  # a look-up that found nothing, in Excel's languages
_ERROR = r"^(?:#[¡¿]?[\p{Lu}/0]+[!?]|#{3,}|Err:[0-9]{3})$"
_LOST_CELL = r"^#¡?(?:REF|BEZUG)!$"
_KINDS = (
    (
        f"{_ERROR}|{NOT_AVAILABLE}",
        "cell_error",
        "The spreadsheet shows an error here. Mend the formula, or type the value.",
    ),
    (
        f"^{NO_VALUE}",
        "cell_error",
        "This formula was never calculated. Open the workbook in Excel and save it.",
    ),
    (f"^{STRUCK}", "struck_through", "This cell is struck through. Correct it, or delete the row."),
)


def matching(cells: Cells, pattern: str) -> np.ndarray:
    """Return which cells match a pattern of this module. Few start as they do, so it is quick."""
    found = (cells.initials == ord("#")) | (cells.initials == ord("E"))
    rows = np.flatnonzero(found)
    found[rows] = mask(pc.match_substring_regex(cells.text.take(rows), pattern))
    return found


def unusable(cells: Cells) -> list[Problem]:
    if not matching(cells, "^(?:#|Err:)").any():
        return []
    return [Problem(matching(cells, pattern), *why) for pattern, *why in _KINDS]


def emptied(cells: Cells, where: np.ndarray) -> Cells:
    return Cells(pc.if_else(pa.array(where), NO_TEXT, cells.text), cells.numbers)


def blank_rows(columns: list[Cells], height: int) -> np.ndarray:
    """Return the positions of the rows that hold nothing. Each column narrows the search.

    A formula that was filled down past the last reading shows an error, and that is nothing too.
    """

    def narrowed(rows: np.ndarray, column: Cells) -> np.ndarray:
        cells = column if len(rows) == len(column.text) else column.take(rows)
        return rows[cells.is_blank() | matching(cells, _ERROR) & ~matching(cells, _LOST_CELL)]

    return reduce(narrowed, columns[::-1], np.arange(height))  # the last are mostly numbers
