"""How much calib will read from one file. Each limit is checked before the memory is spent."""

import re
import zipfile
from typing import BinaryIO

import numpy as np

from calib.errors import DataError

MB = 1_000_000

FILE_BYTES = 500 * MB
UNPACKED_BYTES = 500 * MB
ROWS = 10_000_000
COLUMNS = 1000
LINE_BYTES = 1 * MB
CELLS = 200_000_000
SHEET_CELLS = 20_000_000  # a workbook's cell costs far more memory than a CSV file's


def refuse_over(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise DataError(
            f"it is over the limit of {limit:,} {what}. Split it, or remove what is not data."
        )


def check_shape(rows: int, columns: int, cells: int = CELLS) -> None:
    refuse_over(rows, ROWS, "rows")
    refuse_over(columns, COLUMNS, "columns")
    refuse_over(rows * columns, cells, "cells, counting the empty ones")


def check_archive(archive: zipfile.ZipFile) -> None:
    unpacked = sum(member.file_size for member in archive.infolist())
    refuse_over(unpacked, UNPACKED_BYTES, "bytes when unpacked")


def check_lines(file: BinaryIO) -> None:
    """Refuse a text file with too many lines or too long a one, holding only a piece at a time."""
    lines = unfinished = 0
    while piece := file.read(LINE_BYTES):
        end = re.search(rb"[\r\n]", piece)
        unfinished += end.start() if end else len(piece)
        refuse_over(unfinished, LINE_BYTES, "bytes in one line")
        if end:
            unfinished = len(piece) - 1 - max(piece.rfind(b"\n"), piece.rfind(b"\r"))
        lines += count_lines(piece)
        refuse_over(lines, ROWS, "rows")


def count_lines(data: bytes) -> int:
    """Count the ends of lines. numpy does it several times faster than `bytes.count`.

    >>> [count_lines(b"P1,20" + end) for end in (b"", b"\\r", b"\\r\\n" * MB)]
    [0, 1, 1000000]
    """
    end = ord("\n" if b"\n" in data else "\r")
    pieces = np.array_split(np.frombuffer(data, np.uint8), 1 + len(data) // MB)
    return sum(int(np.count_nonzero(piece == end)) for piece in pieces)
