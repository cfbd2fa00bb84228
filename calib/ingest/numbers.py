"""Text to numbers. Each column's decimal mark is decided from all of its values."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from calib.errors import DataError
from calib.ingest.dress import PERCENT, undress
from calib.ingest.grid import NO_TEXT, Cells, Problem, has_sign, mask
from calib.ingest.headers import Header
from calib.vocabulary.columns import in_si
from calib.vocabulary.phrases import count_of

_OTHER = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}
_EXPONENT = "(?:[eE][-+]?[0-9]+)?"
_PLAIN = rf"^-?[0-9]+(?:\.[0-9]+)?{_EXPONENT}$"
_EITHER = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"  # 1.234 may be a thousand times 1.234


def _pattern(mark: str) -> str:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{_OTHER[mark]}][0-9]{{3}})+)"
    return rf"^[-+]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}$"


def _floats(text: pa.Array) -> np.ndarray:
    return text.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)


def _convert(text: pa.Array, mark: str) -> np.ndarray:
    text = pc.if_else(pc.match_substring_regex(text, _pattern(mark)), text, NO_TEXT)
    return _floats(pc.replace_substring(pc.replace_substring(text, _OTHER[mark], ""), mark, "."))


def _votes(text: pa.Array) -> Counter[str]:
    """Count the values that can be read under one decimal mark only."""
    point, comma = (mask(pc.match_substring_regex(text, _pattern(mark))) for mark in ".,")
    return Counter({".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())})


def _sure_mark(text: pa.Array) -> str | None:
    """The quick way: the top rows show the decimal mark, and no row has the other sign."""
    ((mark, votes),) = _votes(text[:1000]).most_common(1)
    return mark if votes >= 20 and not has_sign(text, _OTHER[mark]) else None


@dataclass
class NumberColumn:
    """A column of numbers. Most cells are plain and read at once; only the odd ones cost more."""

    header: Header
    cells: Cells

    def __post_init__(self) -> None:
        self.text, self.numbers = self.cells.text, self.cells.numbers
        self.units: dict[str, np.ndarray] = {}  # the rows that name each unit
        self.sure_mark = _sure_mark(self.text)
        if self.sure_mark == ",":
            self.text = pc.replace_substring(self.text, ",", ".")
        try:
            self.plain = _floats(self.text)
            self.odd = np.zeros(len(self.text), dtype=bool)
        except pa.ArrowInvalid:
            is_plain = pc.match_substring_regex(self.text, _PLAIN)
            self.plain = _floats(pc.if_else(is_plain, self.text, NO_TEXT))
            self.odd = mask(pc.invert(is_plain))
            rows = np.flatnonzero(self.odd)
            odd = Cells(self.text, self.numbers).take(rows)
            bare = undress(odd, self.header.column, self.header.unit)
            self.text = pc.replace_with_mask(self.text, self.odd, bare.text)
            self.numbers = (
                np.full(len(self.text), np.nan) if self.numbers is None else self.numbers.copy()
            )
            self.numbers[rows] = bare.numbers
            self.units = {unit: rows[where] for unit, where in bare.units.items()}

    @property
    def has_commas(self) -> bool:
        odd = self.text.take(np.flatnonzero(self.odd))
        return self.sure_mark == "," or bool(mask(pc.match_substring(odd, ",")).any())

    @cached_property
    def _distinct(self) -> pa.Array:
        return self.text.unique().drop_null()

    @cached_property
    def own_mark(self) -> str | None:
        return self.sure_mark or _winner(_votes(self._distinct))

    @cached_property
    def doubtful(self) -> pa.Array:
        return self._distinct.filter(pc.match_substring_regex(self._distinct, _EITHER))

    def is_usual(self, mark: str) -> bool:
        """Tell whether most doubtful values are ordinary ones under `mark`."""
        column = self.header.column
        values = in_si(_convert(self.doubtful, mark), column, self.header.unit)
        low, high = np.clip(column.usual, *column.possible)
        return bool(np.mean((low <= values) & (values <= high)) > 0.5)

    def read(self, mark: str) -> tuple[np.ndarray, list[Problem]]:
        """Return the values in SI, with NaN where a cell is empty or unreadable. Call it once."""
        has_points = mark == "." or self.sure_mark is not None
        redo = self.odd if has_points else self.odd | ~np.isnan(self.plain)
        values = self.plain
        text = self.text.take(np.flatnonzero(redo))
        values[redo] = _convert(text, "." if has_points else mark)
        unreadable = np.zeros(len(values), dtype=bool)
        unreadable[redo] = np.isnan(values[redo]) & mask(text.is_valid())
        if self.numbers is not None:
            values = np.where(np.isnan(self.numbers), values, self.numbers)
        unreadable |= (values > 1e30) | (values < -1e30)
        values[unreadable] = np.nan
        message = (
            f"This is not a number. Type the number alone, with a decimal {_MARK_NAMES[mark]}, "
            "or leave the cell empty."
        )
        problems = [Problem(unreadable, "not_a_number", message)]
        if self.header.unit_in_cells:
            bare = np.abs(values) > 0
            for rows in self.units.values():
                bare[rows] = False
            values[bare] = np.nan
            message = (
                "Neither this cell nor its header has a unit. Give one, as the other cells do."
            )
            problems.append(Problem(bare, "missing_unit", message))
        return self._in_si(values), problems

    def _in_si(self, values: np.ndarray) -> np.ndarray:
        column = self.header.column
        own = [
            (rows, values[rows] / 100 if unit == PERCENT else in_si(values[rows], column, unit))
            for unit, rows in self.units.items()
        ]
        values = in_si(values, column, self.header.unit)
        for rows, converted in own:
            values[rows] = converted
        return values

    @property
    def warnings(self) -> list[str]:
        header = self.header
        if getattr(header, "unit_in_cells", False):
            return []
        return [
            f"column '{header.text}' is in {header.unit}, but on {count_of(len(rows), 'row')} the "
            f"cell says {unit}, as in {self.cells.text[rows[0]]}. The cell's unit was used."
            for unit, rows in self.units.items()
            if unit not in (header.unit, PERCENT)
        ]


def decimal_marks(
    columns: list[NumberColumn], delimiter: str, setting: str | None
) -> tuple[list[str], list[str]]:
    """Return each column's decimal mark, and a note on any that was judged by size alone."""
    if delimiter in (",", "") and setting != "," and not any(c.has_commas for c in columns):
        return ["."] * len(columns), []
    marks, notes = [], []
    for column in columns:
        own = column.own_mark
        elsewhere = _winner(Counter(other.own_mark for other in columns if other is not column))
        if column.sure_mark or not len(column.doubtful):
            marks.append(own or setting or elsewhere or ".")
            continue
        marks.append(_resolve(column, own, elsewhere, delimiter, setting))
        if not (own or elsewhere or setting):
            example = column.doubtful[:1]
            notes.append(
                f"in column '{column.header.text}', {example[0]} was read as "
                f"{_convert(example, marks[-1])[0]:g}. If that is wrong, set decimal_mark."
            )
    return marks, notes


def _winner(votes: Counter) -> str | None:
    return None if votes["."] == votes[","] else max(".,", key=votes.__getitem__)


def _resolve(
    column: NumberColumn,
    own: str | None,
    elsewhere: str | None,
    delimiter: str,
    setting: str | None,
) -> str:
    """Return the decimal mark of a column that holds values like 1.234 or 1,234."""
    example = column.doubtful[0].as_py()
    seen = example[-4]
    evidence = own or setting or elsewhere
    if seen == evidence == elsewhere or (not evidence and seen == "." and delimiter in (",", "")):
        return seen
    as_decimal, as_thousands = column.is_usual(seen), column.is_usual(_OTHER[seen])
    # One slip, such as 1,20 among 1,200 and 1,450, must not turn a whole column into nonsense.
    if evidence and (as_decimal == as_thousands or as_decimal == (evidence == seen)):
        return evidence
    if setting:
        return setting
    if evidence is None and as_decimal != as_thousands:
        return seen if as_decimal else _OTHER[seen]
    if evidence is None and (delimiter, seen) in ((";", ","), ("\t", "."), (",", ",")):
        return "," if delimiter == ";" else "."
    raise DataError(
        f"in column '{column.header.text}', {example} is ambiguous: the {_MARK_NAMES[seen]} may "
        'mark decimals or thousands. Set decimal_mark = "." or "," in calib.toml.'
    )
