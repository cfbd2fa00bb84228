"""What is written on a test's first row only holds for the rows right below it."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from calib.ingest.grid import Cells, mask
from calib.ingest.headers import Header
from calib.ingest.kinds import READINGS
from calib.ingest.layout.pieces import Piece
from calib.vocabulary.columns import PIPE_COLUMNS

_DITTO = pa.array(['"', "''", "〃", "”", "„", "»", "ditto", "Ditto", "idem", "dito", "same"])
_STARTS_A_DITTO = np.isin(np.arange(256), Cells(_DITTO).initials)
_OF_THE_PIPE = {column.key for column in PIPE_COLUMNS}
_OF_THE_TEST = {*_OF_THE_PIPE, "test_id", "date", "test_day", "flow_node"}


def filled_down(piece: Piece) -> tuple[Piece, np.ndarray]:
    """Return the piece with the gaps filled, and which rows took their name from above."""
    columns = {
        h: _without_dittos(c) if h.key in _OF_THE_TEST else c for h, c in piece.columns.items()
    }
    own = {header.key: header for header in columns if not header.is_fact}
    follows = np.zeros(len(piece.rows), dtype=bool)
    name = own.get("pipe_id") or own.get("test_id")
    if name and (blank := _blank(columns[name])).any():
        follows = _continuing(piece, blank, columns)
        columns = _carried(columns, follows, _OF_THE_TEST)
    if "date" in own and (blank := _blank(columns[own["date"]])).any():
        same_day = _continuing(piece, blank, columns)
        columns = _carried(columns, same_day, {"date"})
    return Piece(piece.rows, columns), follows


def _blank(cells: Cells) -> np.ndarray:
    blank = cells.initials == 0
    if (cells.initials == ord(" ")).any():
        blank |= mask(pc.ascii_is_space(cells.text))
    return blank if cells.numbers is None else blank & np.isnan(cells.numbers)


def _last(given: np.ndarray) -> np.ndarray:
    """Return for each row the nearest one, itself or above, of those that are `given`."""
    return np.maximum.accumulate(np.where(given, np.arange(len(given)), 0))


def _without_dittos(cells: Cells) -> Cells:
    if not _STARTS_A_DITTO[cells.initials].any():
        return cells
    dittos = pc.is_in(cells.text, _DITTO)
    return cells.take(_last(~mask(dittos))) if dittos.true_count else cells


def _continuing(piece: Piece, blank: np.ndarray, columns: dict[Header, Cells]) -> np.ndarray:
    """Return the blank rows that go on from the one above. One forgotten cell is no such habit."""
    follows = blank & (np.arange(len(blank)) > 0)
    readings = [cells for header, cells in columns.items() if header.key in READINGS]
    follows &= ~np.all([_blank(cells) for cells in readings], axis=0)
    head, restates = _last(~blank), np.zeros_like(blank)
    for header, cells in columns.items():
        if header.key in _OF_THE_PIPE:
            text = cells.as_text()
            follows &= _blank(cells) | ~mask(pc.not_equal(text, text.take(head)))
            restates |= ~_blank(cells) & (header.key != "pipe_id") & (not header.is_fact)
    # After an empty row, one that gives the pipe's facts anew may be of another pipe.
    follows &= ~(restates & (np.diff(piece.rows, prepend=0) > 1))
    follows &= ~blank[_last(~follows)]
    has_followers = ~blank[:-1] & follows[1:]
    is_habit = 2 * has_followers.sum() >= (~blank).sum()
    return follows & is_habit & (follows.sum() > 1 or not (follows & restates).any())


def _carried(
    columns: dict[Header, Cells], follows: np.ndarray, keys: set[str]
) -> dict[Header, Cells]:
    return {
        header: cells.take(_last(~(follows & _blank(cells)))) if header.key in keys else cells
        for header, cells in columns.items()
    }
