"""One sheet becomes one table: its blocks are found, sorted out, stacked and read."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from calib.errors import DataError
from calib.ingest import kinds, unused
from calib.ingest.headers import GUESS, LOOSE, Matcher, is_any_unit
from calib.ingest.layout.blocks import Block, find_blocks
from calib.ingest.layout.ditto import filled_down
from calib.ingest.layout.pieces import Piece, by_run, piece_of, stacked
from calib.ingest.layout.sheet import Sheet
from calib.ingest.not_readings import sort_out
from calib.ingest.settle import refuse_without_unit, settle
from calib.ingest.table import FAULT_COLUMNS, Body, LeftOut, Table
from calib.ingest.terms import BRACKETS, header_words
from calib.ingest.unusable import blank_rows
from calib.settings import Settings
from calib.vocabulary.columns import FLOWS, LOSSES, TableKind
from calib.vocabulary.languages import mentions
from calib.vocabulary.phrases import count_of, some_of

_NOTE = "This line of text is no row of the table."
_OTHER_TABLE = "This row is of another table on the sheet, which is not read."


class Reading:
    """A sheet, taken as a table of one kind. Nothing is refused until `table` is asked for."""

    def __init__(self, sheet: Sheet, kind: TableKind, settings: Settings) -> None:
        self.sheet, self.kind, self.settings = sheet, kind, settings
        self.matcher = Matcher(kind, settings)
        self.blocks = find_blocks(sheet, self.matcher)
        self.pieces = [piece_of(sheet, block, self.matcher) for block in self.blocks]
        self.keys = [{h.key for h in settle(list(p.columns), kind)} - {""} for p in self.pieces]
        self._of_readings = kind in ("tests", "hydrants")

    @property
    def is_whole(self) -> bool:
        return any(kinds.has_readings(keys, self.kind) for keys in self.keys)

    @property
    def all_keys(self) -> set[str]:
        return set().union(*self.keys)

    def looks_like_tests(self, pieces: list[Piece] | None = None) -> bool:
        """Tell what may be tests under headers that are not understood, from another matter."""
        columns = [pair for piece in pieces or self.pieces for pair in piece.columns.items()]
        headers = [
            header
            for header, cells in columns
            if (header.key in kinds.READINGS and (header.unit or header.rank > GUESS))
            or unused.looks_measured(header, cells, "hydrants")
        ]
        flow = any(h.key in FLOWS or h.phrase.says("flow pitot") for h in headers)
        loss = any(h.key in LOSSES or h.phrase.says(unused.OF_THE_LOSS) for h in headers)
        return flow + loss + any(header.key == "pipe_id" for header, _ in columns) >= 2

    def table(self, label: str) -> Table:
        self._left_out: list[LeftOut] = []
        self._warnings: list[str] = []
        self._layout: list[str] = []
        runs, overlong = [], []
        for block, piece, is_read in zip(self.blocks, self.pieces, self._chosen(), strict=True):
            self._account_for_text(block)
            if not is_read:
                self._pass_over(block, piece)
                continue
            try:
                runs += self._runs(block, piece)
            except DataError as error:
                where = f"from row {block.heading.top + 1}, " if len(self.blocks) > 1 else ""
                raise DataError(f"{where}{error}") from None
            overlong.append(_overlong(self.sheet, block))
        return self._read(stacked(runs), np.concatenate(overlong), label)

    def _chosen(self) -> list[bool]:
        """Tell the blocks to read. One that looks like tests is read, if only to be refused."""
        if not self.is_whole:
            best = max(self.keys, key=len)
            return [keys is best for keys in self.keys]
        # Beside readings, a block of results only sums them up.
        has_losses = any(not keys.isdisjoint(LOSSES) for keys in self.keys)
        return [
            kinds.has_readings(keys - {"c_measured"} if has_losses else keys, self.kind)
            or (self._of_readings and len(piece.rows) > 0 and self.looks_like_tests([piece]))
            for keys, piece in zip(self.keys, self.pieces, strict=True)
        ]

    def _runs(self, block: Block, piece: Piece) -> list[Piece]:
        left_out, doubts = sort_out(piece, self.sheet, self._of_readings)
        self._left_out += left_out.values()
        self._warnings += doubts
        follows = np.zeros(len(piece.rows), dtype=bool)
        if self._of_readings:
            summaries = [n for n, row in left_out.items() if row.rule == "summary_row"]
            spoilt = piece.rows[[n for n in left_out if n not in summaries]]
            piece, follows = filled_down(piece.without(np.array(summaries, dtype=int)))
            is_spoilt = np.isin(piece.rows, spoilt)
            for row in piece.rows[:-1][is_spoilt[:-1] & ~follows[:-1] & (follows & ~is_spoilt)[1:]]:
                self._warnings.append(
                    f"row {row + 1} is left out, but the rows of its test below it were used. "
                    "If the whole test is spoilt, mark each of them."
                )
            piece = piece.without(np.flatnonzero(is_spoilt))
        else:
            piece = piece.without(np.array(list(left_out), dtype=int))
        runs = by_run(piece, self.matcher)
        for run in runs:
            refuse_without_unit(list(run.columns))
            kinds.require(list(run.columns), self.kind, self.settings.given_defaults)
        self._layout.append(", ".join(_description(block, len(runs), int(follows.sum()))) + ".")
        return runs

    def _account_for_text(self, block: Block) -> None:
        self._left_out += [LeftOut(n.row + 1, "", n.text, "text_row", _NOTE) for n in block.notes]
        self._warnings += [
            f"row {aside.row + 1} says '{aside.text[:80]}', but no reading was left out for it. "
            "Write 'void' in a column of remarks, on each row that is spoilt."
            for aside in block.asides
            if self._of_readings and mentions(aside.text, "void")
        ]
        self._warnings += [
            f"row {note.row + 1} ('{note.text[:80]}') names units, but was not understood as "
            "headers. The rows below it were read in the units above."
            for note in block.notes
            if any(is_any_unit(header_words(part[0])) for part in BRACKETS.finditer(note.text))
            and note.row < block.rows.max(initial=0)
        ]

    def _pass_over(self, block: Block, piece: Piece) -> None:
        rows = dict.fromkeys(piece.rows.tolist())
        self._left_out += [LeftOut(row + 1, "", "", "other_table", _OTHER_TABLE) for row in rows]
        if rows:
            headers = some_of([header.text for header in piece.columns], 8)
            self._warnings.append(
                f"the table from row {block.heading.top + 1} ({headers}) was not read. If it is "
                "an inventory, give it a worksheet or a file of its own."
            )

    def _read(self, piece: Piece, overlong: np.ndarray, label: str) -> Table:
        grid, headers = self.sheet.grid, list(piece.columns)
        used = {header: cells for header, cells in piece.columns.items() if header.key}
        body = Body(used, grid.delimiter, self.settings)
        frame = pd.DataFrame({"row": piece.rows + 1, **body.values}, copy=False)
        warnings = body.warnings + self._warnings
        warnings += [unused.doubt_about(header) for header in used if header.rank == LOOSE]
        for header, cells in piece.columns.items() if self._of_readings else ():
            if not header.key and unused.may_matter(header, cells, body.values, self.kind):
                warnings.append(unused.warning_on(header))
                frame["unused_column"] = np.fmax(frame.get("unused_column", 0), ~cells.is_blank())
        if len(hidden := np.intersect1d(grid.hidden_rows, piece.rows if grid.hidden_rows else [])):
            rows = some_of([str(row + 1) for row in hidden])
            warnings.append(f"hidden rows were read like the others: {rows}. Delete spoilt ones.")
        notes = grid.notes + body.notes + unused.notes_on_unused(headers)
        notes += [
            f"column '{header.text}' is hidden, and was read."
            for header in used
            if header.position in grid.hidden_columns and not header.is_fact
        ]
        if left_out := sorted(set(self._left_out)):
            reasons = dict.fromkeys(row.rule.replace("_", " ") for row in left_out)
            notes.append(
                f"{count_of(len(left_out), 'row')} left out ({', '.join(reasons)}): "
                f"{some_of([str(row.row) for row in left_out])}. rejected.csv lists them."
            )
        message = (
            "The row has more cells than the header, so its values may be under the wrong columns. "
            f"Remove the extra '{grid.delimiter}', or put quotes around the value that holds it."
        )
        pushed = np.flatnonzero(np.isin(piece.rows, overlong)) if len(overlong) else overlong
        parts = (pushed, "", "", "", "too_many_cells", message)
        faults = [*body.faults, pd.DataFrame(dict(zip(FAULT_COLUMNS, parts, strict=True)))]
        return Table(
            kind=self.kind,
            file=label,
            sha256="",
            frame=frame,
            faults=pd.concat(faults, ignore_index=True),
            headers=[h if h.text else replace(h, text=unused.name_of(h)) for h in headers],
            notes=[f"{label}: {note}" for note in notes],
            origins=body.origins,
            warnings=[f"{label}: {warning}" for warning in dict.fromkeys(warnings)],
            layout=self._layout,
            left_out=left_out,
        )


def _span(first: int, last: int) -> str:
    return f"row {first + 1}" if first == last else f"rows {first + 1} to {last + 1}"


def _description(block: Block, runs: int, filled: int) -> Iterator[str]:
    if block.heading.headers:
        yield f"Headers in {_span(block.heading.top, block.heading.bottom)}"
        if len(block.rows):
            yield f"data in {_span(block.rows[0], block.rows[-1])}"
    else:
        yield "A form"
    if rows := [fact.row for fact in block.facts]:
        yield f"labels with their values in {_span(min(rows), max(rows))}"
    if runs > 1:
        yield f"{runs} runs side by side"
    if filled:
        yield f"{count_of(filled, 'row')} named by the row above"


def _overlong(sheet: Sheet, block: Block) -> np.ndarray:
    """Return the rows of a text file that a stray delimiter has pushed to the right."""
    grid, rows = sheet.grid, block.rows
    if grid.widths is None or not len(rows) or block.beside:
        return np.arange(0)
    width = grid.widths[block.heading.top : block.heading.bottom + 1].max()
    long = np.flatnonzero(grid.widths[rows] > width)
    shifted = np.ones(len(long), dtype=bool)
    shifted[blank_rows([cells.take(rows[long]) for cells in grid.columns[width:]], len(long))] = (
        False
    )
    if 0 < len(long) < len(rows) / 2:
        # The cell pushed over the edge may be an empty one, in a column that is mostly empty.
        empty = grid.columns[width - 1].take(rows).is_blank()
        shifted |= ~empty[long] & (empty.mean() >= 0.5)
    return rows[long[shifted]]
