"""The lines and fields of an input file, as the engine splits them, and where they stand in it."""

import codecs
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

_TOKEN = re.compile(rb'"[^"\r]*"?|[^ \t\r]+')
_END_OF_DATA = re.compile(rb"[;\0\x1a]")


class Line(NamedTuple):
    number: int
    section: bytes  # in capitals, as in b"[PIPES]"
    tokens: list[bytes]  # without their quotes
    spans: list[tuple[int, int]]  # of the tokens, in the file

    def says(self, field: int, *keywords: bytes) -> bool:
        """Tell whether a field is one of these keywords, which match by prefix and in any case."""
        return field < len(self.tokens) and self.tokens[field].upper().startswith(keywords)

    def value(self, field: int, default: float = np.nan) -> float:
        """Return a field's number, or `default` if the line has none there."""
        try:
            return float(self.tokens[field])
        except (IndexError, ValueError):
            return default


class Edit(NamedTuple):
    start: int
    end: int
    text: bytes


def data_lines(data: bytes) -> Iterator[Line]:
    """Yield the lines that hold data, up to [END].

    >>> [line[:3] for line in data_lines(b'[Pipes]\\n;id\\n"Main 1"\\tA ;old\\n[END]\\nx')]
    [(3, b'[PIPES]', [b'Main 1', b'A'])]
    """
    section = b""
    start = len(codecs.BOM_UTF8) if data.startswith(codecs.BOM_UTF8) else 0
    for number, text in enumerate(data[start:].split(b"\n"), 1):
        comment = _END_OF_DATA.search(text)
        found = list(
            _TOKEN.finditer(data, start, start + (comment.start() if comment else len(text)))
        )
        start += len(text) + 1
        if not found:
            continue
        if found[0][0].startswith(b"["):
            section = found[0][0].upper()
            if section.startswith(b"[END"):
                return
        elif section:
            tokens = [t[0].strip(b'"') if t[0].startswith(b'"') else t[0] for t in found]
            yield Line(number, section, tokens, [token.span() for token in found])


def within(lines: Iterable[Line], *sections: bytes) -> list[Line]:
    """Return the lines of the sections whose names begin so."""
    return [line for line in lines if line.section.startswith(sections)]


def spelled(value: float) -> bytes:
    """Return a number as a field: six figures, and no exponent."""
    return np.format_float_positional(value, precision=6, fractional=False, trim="-").encode()


def edited(data: bytes, edits: Iterable[Edit]) -> bytes:
    """Return `data` with the edits made. Insertions at one place keep their order."""
    parts, position = [], 0
    for edit in sorted(edits, key=lambda edit: edit[:2]):
        parts += [data[position : edit.start], edit.text]
        position = edit.end
    return b"".join([*parts, data[position:]])
