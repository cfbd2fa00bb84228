"""The looks of an OpenDocument spreadsheet."""

import html
import re
import zipfile
from collections.abc import Iterator
from itertools import product
from typing import IO
from xml.etree import ElementTree

from calib.ingest import limits
from calib.ingest.grid import NO_VALUE
from calib.ingest.looks.sheet import Looks, says_more
from calib.ingest.looks.xlsx import chunks

_TAG = re.compile(
    rb"<table:(table|table-row|table-column|table-cell|covered-table-cell)(\s[^>]*)?>"
    rb"(?:\s*<text:p>(#[^<]*|Err:[0-9]+)<)?"
)
_REPEATS = re.compile(rb"""-repeated=["']([0-9]{1,12})""")
_ATTRIBUTE = re.compile(rb"""([\w-]+)=(?:"([^"]*)"|'([^']*)')""")
_STYLE = re.compile(rb"""style-name=["']([^"']*)""")
_NOTABLE = re.compile(rb"-spanned=|:formula=|percentage")


def _tags(part: IO[bytes]) -> Iterator[tuple[bytes, bytes, bytes, range, range]]:
    """Yield each tag, its attributes, any error that it shows, and its rows and columns."""
    rows = columns = range(0)
    for chunk in chunks(part, b"<table:"):
        for tag, attributes, error in _TAG.findall(chunk):
            repeats = int(found[1]) if (found := _REPEATS.search(attributes)) else 1
            if tag == b"table":
                rows = columns = range(0)
            elif tag == b"table-row":
                rows, columns = range(rows.stop, rows.stop + repeats), range(0)
            else:
                columns = range(columns.stop, columns.stop + repeats)
            yield tag, attributes, error, rows, columns


def extents(part: IO[bytes]) -> Iterator[tuple[int, int]]:
    """Yield the rows and columns that a sheet's cells span, as far as it has been read."""
    widest = 0
    for tag, attributes, _, rows, columns in _tags(part):
        if tag == b"table":
            widest = 0
        elif b"value-type" in attributes or b":formula=" in attributes:
            widest = max(widest, columns.stop)
            yield rows.stop, widest


def read_looks(archive: zipfile.ZipFile) -> dict[str, Looks]:
    styles = _styles(archive)
    found, looks = {}, Looks()
    defaults: dict[int, bytes] = {}  # the style of each column's cells
    hidden: list[range] = []
    with archive.open("content.xml") as part:
        for tag, attributes, error, rows, columns in _tags(part):
            if tag == b"table":
                looks = found[_named(attributes).get("name", "")] = Looks()
                defaults, hidden = {}, []
            elif tag == b"table-row":
                hidden += [rows] if _is_hidden(attributes) else []
            elif tag == b"table-column":
                within = range(columns.start, min(columns.stop, limits.COLUMNS))
                style = _named(attributes).get("default-cell-style-name", "")
                defaults |= dict.fromkeys(within, style.encode())
                looks.hidden_columns += within if _is_hidden(attributes) else ()
            elif b"value-type" in attributes or b":formula=" in attributes:
                while hidden:  # only now, for a million empty rows at the end may be hidden too
                    looks.hidden_rows += hidden.pop(0)
                own = _STYLE.search(attributes)
                for row, column in product(rows, columns):
                    code, struck = styles.get(own[1] if own else defaults.get(column), ("", False))
                    if code:
                        looks.formats[row, column] = code
                    if struck:
                        looks.struck.add((row, column))
                    if _NOTABLE.search(attributes):
                        _note(looks, row, column, attributes, error)
    return found


def _named(attributes: bytes) -> dict[str, str]:
    pairs = _ATTRIBUTE.findall(attributes)
    return {name.decode(): html.unescape((a or b).decode(errors="replace")) for name, a, b in pairs}


def _is_hidden(attributes: bytes) -> bool:
    return b"visibility" in attributes and _named(attributes).get("visibility") != "visible"


def _note(looks: Looks, row: int, column: int, attributes: bytes, error: bytes) -> None:
    # A formula whose result is an empty text has no type either, but it holds a paragraph.
    cell, is_empty = _named(attributes), attributes.endswith(b"/")
    down, across = (int(cell.get(f"number-{way}-spanned", 1)) for way in ("rows", "columns"))
    if down * across > 1:
        looks.merged.append((row, column, row + down - 1, column + across - 1))
    if cell.get("value-type") == "percentage":
        looks.formats[row, column] = "0%"
    if "formula" in cell and error:
        looks.broken[row, column] = error.decode(errors="replace")
    elif "formula" in cell and "value-type" not in cell and is_empty:
        looks.broken[row, column] = NO_VALUE + cell["formula"].removeprefix("of:")


def _styles(archive: zipfile.ZipFile) -> dict[bytes | None, tuple[str, bool]]:
    """Return each cell style's number format, as Excel's, and whether it is struck through."""
    codes: dict[str, str] = {}
    own: dict[str, dict[str, str]] = {}
    for name in {"styles.xml", "content.xml"} & set(archive.namelist()):
        with archive.open(name) as part:
            for event, element in ElementTree.iterparse(part, ("start", "end")):
                tag = _local(element.tag)
                if tag == "body":
                    break
                if event == "end" and tag == "number-style":
                    codes[_attributes(element).get("name", "")] = "".join(map(_code, element))
                elif event == "end" and tag == "style":
                    merged = {k: v for each in element.iter() for k, v in _attributes(each).items()}
                    own[_attributes(element).get("name", "")] = merged
    styles: dict[bytes | None, tuple[str, bool]] = {}
    for name, style in own.items():
        style = own.get(style.get("parent-style-name", ""), {}) | style
        code = codes.get(style.get("data-style-name", ""), "")
        struck = style.get("text-line-through-style", "none") != "none"
        styles[name.encode()] = (code if says_more(code) else "", struck)
    return styles


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.items()}


def _code(part: ElementTree.Element) -> str:
    if _local(part.tag) == "number":
        digits = min(int(_attributes(part).get("min-integer-digits", 1)), 30)
        return "0" * digits or "#"
    return (
        "".join(f"\\{letter}" for letter in part.text or "") if _local(part.tag) == "text" else ""
    )
