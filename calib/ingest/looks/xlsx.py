"""The looks of an xlsx file. Its sheets are searched, not parsed: few cells have any to tell."""

import html
import re
import zipfile
from collections.abc import Iterator
from typing import IO
from xml.etree import ElementTree

from calib.ingest import limits
from calib.ingest.grid import NO_VALUE
from calib.ingest.looks.sheet import Looks, Place, says_more

_PERCENT_FORMATS = {"9": "0%", "10": "0.00%"}  # of those that are built in
_PREFIX = re.compile(rb"<(/?)\w+:")
_FILLED_CELL = re.compile(
    rb"""<(?:\w+:)?c [^>]*?\br=["']([A-Za-z]+)([0-9]+)["'][^>]*(?<!/)>(?!</)"""
)
_ADDRESS = rb"""<c(?=[^>]*\sr=["']([A-Za-z]+)([0-9]+))"""
_ERROR = re.compile(_ADDRESS + rb"""[^>]*\st=["']e["'][^>]*>(?:(?!</c>).)*?<v>([^<]+)""", re.DOTALL)
_FORMULA = _ADDRESS + rb"([^>]*)>\s*<f\b[^>]*?(?:/>|>([^<]*)</f>)\s*"
_EMPTY_FORMULA = re.compile(_FORMULA + rb"(?:<v\s*/>|<v></v>|</c>)")
_ANY_FORMULA = re.compile(_FORMULA)
_CALCULATED = re.compile(rb"(?:</f>|<f\b[^>]*/>)\s*<v>(?!0?<)")
_HIDDEN = re.compile(rb"""<(row|col)(\s[^>]*\bhidden=["'](?:1|true)[^>]*)>""")
_UNNUMBERED = re.compile(rb"<(?:c|row)(?! r=)(?=[\s>/])(?![^>]*\sr=)")


def chunks(part: IO[bytes], before: bytes = b"<") -> Iterator[bytes]:
    """Yield XML in pieces, each of which ends where a `before` starts."""
    rest = b""
    while piece := part.read(4 * limits.MB):
        text = rest + piece
        cut = max(text.rfind(before), len(text) - limits.MB, 0)
        rest = text[cut:]
        yield text[:cut]
    yield rest


def extents(part: IO[bytes]) -> Iterator[tuple[int, int]]:
    """Yield the rows and columns that a sheet's cells span, as far as it has been read."""
    rows = columns = 0
    for chunk in chunks(part):
        if cells := _FILLED_CELL.findall(chunk):
            letters, numbers = map(set, zip(*cells, strict=True))
            rows = max(rows, *map(int, numbers))
            columns = max(columns, *map(_column_number, letters))
            yield rows, columns


def _column_number(letters: bytes) -> int:
    return sum((code - 64) * 26**power for power, code in enumerate(letters.upper()[:8][::-1]))


def _place(letters: bytes, number: bytes) -> Place:
    return int(number) - 1, _column_number(letters) - 1


def read_looks(archive: zipfile.ZipFile) -> dict[str, Looks]:
    names = {name.lower().replace("\\", "/"): name for name in archive.namelist()}

    def parsed(name: str) -> ElementTree.Element:
        return ElementTree.fromstring(archive.read(names[name]) if name in names else "<none/>")

    book, links = parsed("xl/workbook.xml"), parsed("xl/_rels/workbook.xml.rels")
    targets = {link.get("Id"): link.get("Target", "").lower() for link in links}
    styles = _styles(parsed("xl/styles.xml"))
    # Programs that cannot calculate store 0 for every formula, and ask Excel to do it on opening.
    deferred = any(c.get("fullCalcOnLoad") in ("1", "true") for c in book.iterfind("{*}calcPr"))
    found = {}
    for sheet in book.iterfind("{*}sheets/{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        target = "xl/" + targets.get(link, "").removeprefix("/").removeprefix("xl/")
        if target in names and sheet.get("state", "visible") == "visible":
            with archive.open(names[target]) as part:
                found[sheet.get("name", "")] = _looks(part, styles, deferred)
    return found


def _styles(root: ElementTree.Element) -> dict[bytes, tuple[str, bool]]:
    """Return the number format of each style that matters, and whether it is struck through."""
    codes = _PERCENT_FORMATS | {
        code.get("numFmtId", ""): code.get("formatCode", "")
        for code in root.iterfind("{*}numFmts/{*}numFmt")
    }
    struck = {
        str(number)
        for number, font in enumerate(root.iterfind("{*}fonts/{*}font"))
        if any(line.get("val") not in ("0", "false") for line in font.iterfind("{*}strike"))
    }
    styles = {}
    for number, style in enumerate(root.iterfind("{*}cellXfs/{*}xf")):
        code = codes.get(style.get("numFmtId", ""), "")
        styles[b"%d" % number] = (code if says_more(code) else "", style.get("fontId") in struck)
    return {number: style for number, style in styles.items() if any(style)}


def _looks(part: IO[bytes], styles: dict[bytes, tuple[str, bool]], deferred: bool) -> Looks:
    looks = Looks()
    zeros: dict[tuple[int, int], str] = {}
    styled = re.compile(rb"""<c(?=[^>]*\ss=["'](%s)["'])""" % b"|".join(styles) + _ADDRESS[2:])
    for chunk in _plain_chunks(part):
        for style, letters, number in styled.findall(chunk) if styles else ():
            code, struck = styles[style]
            if code:
                looks.formats[_place(letters, number)] = code
            if struck:
                looks.struck.add(_place(letters, number))
        if b't="e"' in chunk or b"t='e'" in chunk:
            for letters, number, error in _ERROR.findall(chunk):
                looks.broken[_place(letters, number)] = error.decode(errors="replace")
        if b"<f" in chunk:
            looks.broken |= _formulas(_EMPTY_FORMULA, chunk)
            deferred = deferred and not _CALCULATED.search(chunk)
            zeros |= _formulas(_ANY_FORMULA, chunk) if deferred else {}
        for tag, attributes in _HIDDEN.findall(chunk) if b"hidden=" in chunk else ():
            at = {k: int(v) for k, v in re.findall(rb"""(\w+)=["']([0-9]+)["']""", attributes)}
            if tag == b"row":
                looks.hidden_rows.append(at[b"r"] - 1)
            else:
                last = min(at.get(b"max", 0), limits.COLUMNS)
                looks.hidden_columns += range(at.get(b"min", 1) - 1, last)
    looks.broken |= zeros if deferred else {}
    return looks


def _formulas(pattern: re.Pattern[bytes], chunk: bytes) -> dict[Place, str]:
    """Return the formulas that `pattern` finds, but for those whose value is an empty text."""
    return {
        _place(letters, number): f"{NO_VALUE}={html.unescape(formula.decode(errors='replace'))}"
        for letters, number, attributes, formula in pattern.findall(chunk)
        if not re.search(rb"""\st=["']str""", attributes)
    }


def _plain_chunks(part: IO[bytes]) -> Iterator[bytes]:
    """Yield whole rows as Excel writes them: some programs add prefixes, or omit addresses."""
    row = column = 0

    def addressed(tag: re.Match[bytes]) -> bytes:
        nonlocal row, column
        given = re.search(rb"""\sr=["']([A-Za-z]*)([0-9]+)""", tag[2])
        if tag[1] == b"row":
            row, column = int(given[2]) if given else row + 1, 0
        else:
            column = _column_number(given[1]) if given else column + 1
        letters, rest = b"", column if tag[1] == b"c" else 0
        while rest:
            rest, letter = divmod(rest - 1, 26)
            letters = bytes([65 + letter]) + letters
        return tag[0] if given else b'<%s r="%s%d"%s' % (tag[1], letters, row, tag[2])

    prefix = re.search(rb"<(\w+:)?worksheet\b", part.read(4096))
    before = b"<%srow" % ((prefix and prefix[1]) or b"")
    part.seek(0)
    for chunk in chunks(part, before):
        chunk = chunk if before == b"<row" else _PREFIX.sub(rb"<\1", chunk)
        if _UNNUMBERED.search(chunk):
            chunk = re.sub(rb"<(row|c)(?=[\s>/])([^>]*)", addressed, chunk)
        yield chunk
