"""Rows that are no readings: averages and totals, and those struck through or marked void."""

import re
from collections.abc import Iterator
from functools import cache

import numpy as np
import pyarrow.compute as pc

from calib.ingest.grid import Cells, mask
from calib.ingest.headers import MAPPED, Header
from calib.ingest.layout.pieces import Piece
from calib.ingest.layout.sheet import Sheet, numbers_in
from calib.ingest.table import LeftOut
from calib.ingest.terms import phrase_of
from calib.threads import side_by_side
from calib.vocabulary.columns import COLUMNS
from calib.vocabulary.languages import means, mentions, pattern, section
from calib.vocabulary.spelling import words

_SUMMARY = "This row sums up others, so it is no reading."
_VOID = "This row is marked as void, so it is left out."
_STRUCK = "This row is struck through, so it is left out."
_SHORT = 4  # words, in a label such as "Mean of 3 runs"


def sort_out(piece: Piece, sheet: Sheet, of_readings: bool) -> tuple[dict[int, LeftOut], list[str]]:
    """Return the rows to leave out, by position, and a warning for each that is in doubt."""
    found: dict[int, LeftOut] = {}
    doubts = []

    def leave(position: int, header: str, text: str, rule: str, message: str) -> None:
        row = int(piece.rows[position]) + 1
        found.setdefault(int(position), LeftOut(row, header, text, rule, message))

    for position in np.flatnonzero(np.isin(piece.rows, sheet.grid.struck_rows)).tolist():
        leave(position, "", "", "struck_through", _STRUCK)
    headers = [header for header in piece.columns if header.key or header.rank != MAPPED]
    marks = side_by_side(lambda h: list(_marks(h, piece.columns[h], of_readings)), headers)
    for header, its_marks in zip(headers, marks, strict=True):
        for text, positions in its_marks:
            if of_readings and _is_void(text, header):
                for position in positions:
                    leave(position, header.text, text, "void", _VOID)
            elif of_readings and mentions(text, "void"):
                doubts.append(
                    f"row {piece.rows[positions[0]] + 1} says '{text[:80]}', and was used. If it "
                    "is spoilt, start its remark with 'void'. If not, reword it."
                )
            elif not header.is_fact:
                for position in positions:
                    if _is_summary(text, header, piece, position, of_readings):
                        leave(position, header.text, text, "summary_row", _SUMMARY)
    return found, doubts


@cache
def _stems() -> str:
    """Return a rough pattern, which spares most cells a closer look."""
    phrases = section("words")["void"] | section("words")["summary"]
    stems = {re.sub("[aeiouy]", ".", max(phrase, key=len)[:5]) for phrase in phrases}
    return rf"(?i)(?:^|[^\pL])(?:{'|'.join(sorted(stems))})"


def _is_verdict(header: Header) -> bool:
    """Tell a column of yes and no, headed such as 'Valid?' or 'Void'."""
    phrase = header.phrase
    is_valid = phrase.says("valid") and phrase.terms <= {"valid", "test", "run"}
    return not header.key and (means(header.text, "void") or (is_valid and not phrase.unknown))


def _marks(header: Header, cells: Cells, of_readings: bool) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each text of a column that may mark its row, and the positions that hold it."""
    text = cells.as_text() if _is_verdict(header) else cells.text
    if header.key in COLUMNS and header.column.holds != "text":
        said = text.take(np.flatnonzero(~numbers_in(cells))).unique().drop_null()
    else:
        said = pc.run_end_encode(text).values.unique().drop_null()  # a name comes in runs
    if not (of_readings and _is_verdict(header)):
        said = said.filter(pc.match_substring_regex(said, _stems()))
    for each in said.to_pylist():
        if _is_verdict(header) or mentions(each, "void") or mentions(each, "summary"):
            yield each, np.flatnonzero(mask(pc.equal(text, each)))


def _is_void(text: str, header: Header) -> bool:
    """'Test void' cancels its row. 'Repeat of the void test' does not."""
    if _is_verdict(header) and means(text, "yes" if means(header.text, "void") else "no"):
        return True
    said = " ".join(words(text))
    found = re.search(pattern("void"), said)
    if found is None:
        return False
    before = phrase_of(said[: found.start()])
    is_first = before.terms <= {"test", "run"} and set(before.unknown) <= {"this", "is", "was"}
    last_clause = re.split(r"[,;.(]|\s[-–]\s", text.rstrip(".!) "))[-1]
    return (is_first and not before.labels) or means(last_clause, "void")


def _is_summary(text: str, header: Header, piece: Piece, position: int, of_readings: bool) -> bool:
    """A pipe may be called Mean Street, and a step of a test Max: such rows are whole."""
    is_whole_word = means(text, "summary")
    if header.phrase.says("remarks") and not is_whole_word:
        return False
    if is_whole_word and of_readings and (header.key == "pipe_id" or phrase_of(text).says("mean")):
        return True
    if len(words(text)) > _SHORT or not (is_whole_word or of_readings):
        return False
    above = np.array([max(position - 1, 0), position])
    blanks = {
        h: c.take(above).is_blank() for h, c in piece.columns.items() if h.key and not h.is_fact
    }
    has_name = any(h.key == "pipe_id" and not blank[1] for h, blank in blanks.items())
    if not has_name:
        return of_readings or header.key != "material"
    lacks = sum(blank[1] and not blank[0] for blank in blanks.values())
    is_named_so = is_whole_word or bool({*words(text)} & {"average", "mean", "total", "subtotal"})
    return is_named_so and lacks >= 2
