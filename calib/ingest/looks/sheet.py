"""What a sheet shows beyond its values, and the cells that come of the two together."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from calib.ingest.grid import STRUCK, Area, Grid, Shown, cells_of

Place = tuple[int, int]  # a row and a column, from 0

_FORMAT_PART = re.compile(r'"[^"]*"|\\.|[_*].|\[[^\]]*\]|General|.', re.IGNORECASE | re.DOTALL)
_TYPED_NUMBER = re.compile(r"\s*[-+]?[0-9][0-9.,\s]*")


@dataclass
class Looks:
    formats: dict[Place, str] = field(default_factory=dict)  # only those that `says_more`
    struck: set[Place] = field(default_factory=set)
    broken: dict[Place, str] = field(default_factory=dict)  # errors, and formulas with no value
    hidden_rows: list[int] = field(default_factory=list)
    hidden_columns: list[int] = field(default_factory=list)
    merged: list[Area] = field(default_factory=list)


@lru_cache(maxsize=1024)
def _dress(code: str) -> tuple[str, str, str, int]:
    """Return what a number format puts before the digits, their mask, what follows, and a scale."""
    before, digits, after, scale = "", "", "", 1
    for part in _FORMAT_PART.findall(code):
        if part == ";":
            break
        if part in ("0", "#", "?") or part.lower() == "general":
            digits, after = digits + after + part, ""
        elif part in (".", ",") and not after:
            digits += part
        elif part.lower() in "dmyhs@":
            return "", "", "", 1
        elif part[0] not in "_*[":
            scale = 100 if part == "%" else scale
            literal = part[1:-1] if part[0] == '"' else part[-1]
            before, after = (before, after + literal) if digits else (before + literal, after)
    return before, digits, after, scale


def _is_padded(digits: str) -> bool:
    return re.fullmatch(r"0[- /0]*0", digits) is not None


def says_more(code: str) -> bool:
    """Tell a number format that changes what is read, as 0%, 000 or 0" mm" do."""
    before, digits, after, _ = _dress(code)
    return bool(digits) and (_is_padded(digits) or bool((before + after).strip(" $€£¥()+-")))


def shown(number: float, code: str) -> Shown:
    """Return a number in its format, but never rounded.

    >>> shown(7, '"P-"000').text, shown(0.025, "0%"), shown(8, r'0\\"').text
    ('P-007', Shown(text='2.5%', number=2.5), '8"')
    """
    before, digits, after, scale = _dress(code)
    text = f"{number * scale:.15g}"
    value = number if scale == 1 else float(text)
    if _is_padded(digits) and text.isdigit():
        figures = list(text.zfill(digits.count("0")))
        filled = [figures.pop() if mark == "0" else mark for mark in reversed(digits)]
        text = "".join(figures + filled[::-1])
    return Shown(before + text + after, value)


def grid_of_sheet(name: str, rows: list[list[Any]], looks: Looks) -> Grid:
    """Return the cells of a sheet as it shows them. `rows` is changed."""
    _widen(rows, looks.broken)
    height, width = len(rows), len(rows[0]) if rows else 0
    for (row, column), text in looks.broken.items():
        rows[row][column] = text
    for (row, column), code in looks.formats.items():
        if row < height and column < width and type(rows[row][column]) in (int, float):
            rows[row][column] = shown(rows[row][column], code)
    struck_rows = _strike(rows, {(r, c) for r, c in looks.struck if r < height and c < width})
    merged = [area for area in looks.merged if area[0] < height and area[1] < width]
    # A cell merged down over a test's rows is meant for them all.
    for top, left, bottom, _ in merged:
        for below in rows[top + 1 : bottom + 1] if rows[top][left] != "" else ():
            below[left] = rows[top][left]
    return Grid(
        [cells_of(column) for column in zip(*rows, strict=True)],
        sheet=name,
        struck_rows=struck_rows,
        hidden_rows=tuple(row for row in looks.hidden_rows if row < height),
        hidden_columns=tuple(column for column in looks.hidden_columns if column < width),
        merged=tuple(merged),
    )


def _widen(rows: list[list[Any]], places: dict[Place, str]) -> None:
    """Make room for formulas with no value, where calamine sees no cell."""
    if places:
        width = max(len(rows[0]) if rows else 0, *(column + 1 for _, column in places))
        rows += [[] for _ in range(len(rows), max(places)[0] + 1)]
        for row in rows:
            row += [""] * (width - len(row))


def _is_number(value: Any) -> bool:
    if isinstance(value, str):
        return _TYPED_NUMBER.fullmatch(value) is not None
    return type(value) in (int, float, Shown)


def _strike(rows: list[list[Any]], struck: set[Place]) -> tuple[int, ...]:
    """Return the rows whose every number is struck through. Elsewhere, mark the struck cells."""
    by_row = defaultdict(set)
    for row, column in struck:
        if rows[row][column] != "":
            by_row[row].add(column)
    whole = []
    for row, columns in sorted(by_row.items()):
        filled = {column for column, value in enumerate(rows[row]) if value != ""}
        if ({column for column in filled if _is_number(rows[row][column])} or filled) <= columns:
            whole.append(row)
            continue
        for column in columns:
            rows[row][column] = STRUCK + cells_of([rows[row][column]]).as_text()[0].as_py()
    return tuple(whole)
