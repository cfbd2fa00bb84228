"""Blocks become plain columns: a fact is a column of one value, and each run has its own rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from calib.ingest.alike import numbered, runs_of
from calib.ingest.dress import unit_in_cells
from calib.ingest.grid import Cells
from calib.ingest.headers import MAPPED, WORDED, Header, Matcher, is_any_unit
from calib.ingest.kinds import READINGS, STATICS
from calib.ingest.layout.blocks import Block
from calib.ingest.layout.facts import Fact
from calib.ingest.layout.sheet import Sheet, cells_saying, texts_of
from calib.ingest.settle import settle
from calib.ingest.terms import header_words
from calib.ingest.unusable import blank_rows

_AFTER_A_NUMBER = re.compile(r"[-+]?[\d.,/ ]*\d[ -]*(\D.{0,11})")
_SAMPLED = 500  # cells, for the unit that they name


@dataclass(frozen=True)
class Piece:
    """Rows of a sheet, and their cells under each header."""

    rows: np.ndarray
    columns: dict[Header, Cells]

    def take(self, positions: np.ndarray) -> "Piece":
        columns = {header: cells.take(positions) for header, cells in self.columns.items()}
        return Piece(self.rows[positions], columns)

    def without(self, positions: np.ndarray) -> "Piece":
        return (
            self.take(np.delete(np.arange(len(self.rows)), positions)) if len(positions) else self
        )

    @property
    def keys(self) -> set[str]:
        return {header.key for header in self.columns} - {""}


def piece_of(sheet: Sheet, block: Block, matcher: Matcher) -> Piece:
    """Return a block's columns and facts, under their headers as they first match."""
    rows, places = block.rows, list[int]()
    if not block.heading.headers:
        rows, places = _rows_of_form(block.facts, matcher)
    columns = {
        header: sheet.cells(header.position, _with_merged(sheet, header, rows))
        for header in block.heading.headers
        if header.position not in block.beside
    }
    columns = {h: cells for h, cells in columns.items() if h.text or not cells.is_blank().all()}
    in_table = {header.key for header in columns if header.rank >= WORDED}
    for number, fact in enumerate(block.facts):
        header = replace(matcher.header(fact.label, sheet.width + number), is_fact=True)
        is_reading = header.key in READINGS and header.key not in STATICS
        if places and (is_reading or len(fact.values.keys() & places) > 1):
            cells = _joined([_cell(sheet, fact, place) for place in places])
        else:
            cells = _cell(sheet, fact, min(fact.values)).take(np.zeros(len(rows), dtype=int))
            if header.key and header.column.is_numeric and len({*fact.values.values()}) > 1:
                header = header.unused("it has several values")
        if header.key and header.key in in_table:
            header = header.unused(f"the table gives {header.column.name}")
        columns[header] = cells
    return Piece(rows, {_with_unit(h, cells, matcher): cells for h, cells in columns.items()})


def _rows_of_form(facts: Sequence[Fact], matcher: Matcher) -> tuple[np.ndarray, list[int]]:
    """Return a row for each run of a form, and the columns of the runs if it has several."""
    readings = [fact for fact in facts if matcher.header(fact.label).key in READINGS] or facts
    places = sorted({place for fact in readings if len(fact.values) > 1 for place in fact.values})
    return np.full(len(places) or 1, readings[0].row), places


def _cell(sheet: Sheet, fact: Fact, position: int) -> Cells:
    """Return a fact's value: the sheet's own cell where it has one, for that knows its number."""
    text = fact.values.get(position, "")
    for row in (fact.row, fact.row + 1):
        if text and row >= sheet.above and sheet.row(row)[position] == text:
            return sheet.cells(position, np.array([row]))
    return cells_saying([text])


def _with_merged(sheet: Sheet, header: Header, rows: np.ndarray) -> np.ndarray:
    """Return the row that holds each row's cell: for cells merged downwards, the top one."""
    sources = rows
    for top, left, bottom, _ in sheet.grid.merged if len(rows) else ():
        if left == header.position and bottom > top >= rows[0]:
            sources = np.where((top <= rows) & (rows <= bottom), top, sources)
    return sources


def unit_after_numbers(cells: Cells) -> str:
    """Return the unit that the first cell with one has after its number, as it was typed."""
    for text in texts_of(cells.take(slice(20))):
        found = _AFTER_A_NUMBER.fullmatch(text)
        if found and is_any_unit(header_words(f"({found[1]})")):
            return found[1]
    return ""


def _with_unit(header: Header, cells: Cells, matcher: Matcher) -> Header:
    """Take the unit from the cells where the header has none. It may tell the column, too."""
    if header.rank == MAPPED or header.phrase.unit or not header.text:
        return header
    if header.lacks_unit and (unit := unit_in_cells(cells.take(slice(_SAMPLED)), header.column)):
        return replace(header, unit=unit, unit_in_cells=True)
    if (header.lacks_unit or not header.key) and (typed := unit_after_numbers(cells)):
        named = matcher.header(f"{header.text} ({typed})")
        if named.unit:
            return replace(
                header, key=named.key, unit=named.unit, rank=named.rank, unit_in_cells=True
            )
    return header


def by_run(piece: Piece, matcher: Matcher) -> list[Piece]:
    """Return a piece for each run that the rows hold, with its headers settled."""
    cells = {header.position: cells for header, cells in piece.columns.items()}
    of_readings = matcher.kind in ("tests", "hydrants")
    runs = runs_of(list(piece.columns)) if of_readings else [list(piece.columns)]
    shared = set.intersection(*({header.position for header in run} for run in runs))
    pieces = []
    for run in runs:
        headers = settle(numbered(run) if of_readings else run, matcher.kind)
        splits = matcher.split_headers(headers) if matcher.kind in ("tests", "pipes") else []
        taken = {split.position for split in splits}
        headers = [h for h in headers if h.key or h.position not in taken] + splits
        headers.sort(key=lambda header: header.position)
        own = [cells[h.position] for h in headers if h.key in READINGS and h.position not in shared]
        whole = Piece(piece.rows, {header: cells[header.position] for header in headers})
        pieces.append(whole.without(blank_rows(own, len(piece.rows))) if own else whole)
    return pieces


def stacked(pieces: Sequence[Piece]) -> Piece:
    """Return one piece, in the order of the rows. A column is empty where a piece lacks it."""
    if len(pieces) == 1:
        return pieces[0]
    alike: dict[tuple[Header, int], tuple[Header, dict[int, Cells]]] = {}
    for number, piece in enumerate(pieces):
        seen: Counter[Header] = Counter()
        for header, cells in piece.columns.items():
            anywhere = replace(header, position=0)
            alike.setdefault((anywhere, seen[anywhere]), (header, {}))[1][number] = cells
            seen[anywhere] += 1
    empty = [Cells(pa.nulls(len(piece.rows), pa.string())) for piece in pieces]
    columns = {
        header: _joined([parts.get(number, none) for number, none in enumerate(empty)])
        for header, parts in alike.values()
    }
    rows = np.concatenate([piece.rows for piece in pieces])
    return Piece(rows, columns).take(np.argsort(rows, kind="stable"))


def _joined(parts: Sequence[Cells]) -> Cells:
    text = pa.concat_arrays([part.text for part in parts])
    if all(part.numbers is None for part in parts):
        return Cells(text)
    numbers = [np.full(len(p.text), np.nan) if p.numbers is None else p.numbers for p in parts]
    return Cells(text, np.concatenate(numbers))
