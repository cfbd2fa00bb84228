"""Text files: bytes to cells, each row under the number that a spreadsheet gives it."""

import codecs
import re
from collections import Counter, defaultdict
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from calib.errors import DataError
from calib.ingest import limits
from calib.ingest.grid import Cells, Grid, mask
from calib.threads import side_by_side

_DELIMITERS = ",;\t|"
_SAMPLE_LINES = 200
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "cp950"]
_QUOTED = re.compile(r'"[^"]*"')


def read_delimited(data: bytes, recognised: Callable[[list[str]], int]) -> Grid:
    """Return the cells of a text file. `recognised` counts the known headers in a row."""
    data, notes = _as_utf8(data)
    declared = re.match(rb'"?sep=(.)"?[,;\t]*(?:\r\n|\r|\n)', data, re.IGNORECASE)
    if declared:
        data = data[declared.end() :]  # Excel does not show this line, nor count it
    if not data or data.isspace():
        raise DataError("it is empty. It needs a row of headers and a row for each reading.")
    sample = _QUOTED.sub(_without_delimiters, data[: 2 * limits.LINE_BYTES].decode(errors="ignore"))
    lines = re.split(r"[\r\n]+", sample, maxsplit=_SAMPLE_LINES)[:_SAMPLE_LINES]
    delimiter = declared[1].decode() if declared else _delimiter(lines, recognised)
    widths = Counter(line.count(delimiter) + 1 for line in lines if delimiter in line)
    width = max(widths, key=widths.__getitem__, default=1)
    limits.check_shape(limits.count_lines(data), width)
    columns, row_widths = _parse(data, delimiter, width)
    if b'"' in data:
        _refuse_open_quote(columns, delimiter, width)
    return Grid(list(map(Cells, columns)), delimiter=delimiter, widths=row_widths, notes=notes)


def _without_delimiters(quoted: re.Match) -> str:
    return re.sub(rf"[{_DELIMITERS}\r\n]", " ", quoted[0][1:-1])


def _as_utf8(data: bytes) -> tuple[bytes, list[str]]:
    notes = []
    if encoding := _wide_encoding(data):
        data = data.decode(encoding, errors="replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\0\x1a")  # what a logger pads with
    if len(re.findall(rb"[\0-\x08\x0e-\x1f]", data[:4096])) > 2 + len(data[:4096]) // 50:
        raise DataError("it is not a table. Save it as CSV, xlsx, xls, ods or Parquet.")
    try:
        data.isascii() or data.decode()
    except UnicodeDecodeError:
        mended = data.decode(errors="replace")
        damaged = mended.count("\ufffd")
        if damaged * 2 <= len(re.findall(r"[^\0-\x7f\ufffd]", mended[:200_000])):
            return mended.encode(), ["some bytes are not UTF-8, and are shown as \ufffd."]
        encoding = _code_page(data)
        data = data.decode(encoding, errors="replace").encode()
        notes.append(
            f"read as Windows code page {encoding}. If names look wrong, save it as CSV UTF-8."
        )
    return data, notes


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(data: bytes) -> str:
    """Western accents and signs come singly. Other scripts come in runs, which can be told."""
    head = data[:200_000]
    runs = re.findall(rb"[\x80-\xff]+", head)
    if sum(len(run) for run in runs if len(run) > 3) * 2 <= sum(map(len, runs)):
        return "cp1252"
    from charset_normalizer import from_bytes  # slow to import, and seldom needed

    names = b" ".join(re.findall(rb"[\x80-\xff][^,;\t\r\n]*", head)[:200]) + b" "
    best = from_bytes(names * 20, cp_isolation=_OTHER_SCRIPTS).best()  # it needs a long text
    return best.encoding if best else "cp1252"


def _delimiter(lines: list[str], recognised: Callable[[list[str]], int]) -> str:
    """Return the delimiter under which some row is most like a header."""

    def merit(delimiter: str) -> tuple[int, int]:
        rows = [line.split(delimiter, limits.COLUMNS) for line in lines if delimiter in line]
        return max(map(recognised, rows), default=0), len(rows)

    seen = [each for each in _DELIMITERS if any(each in line for line in lines)] or [","]
    return seen[0] if len(seen) == 1 else max(seen, key=merit)


def _parse(data: bytes, delimiter: str, width: int) -> tuple[list[pa.Array], np.ndarray]:
    """Return the columns, and each row's width. Rows of another width are read by width."""
    ragged: dict[int, list[tuple[int, str]]] = defaultdict(list)

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        ragged[row.actual_columns].append((row.number - 1, row.text))
        return "skip"

    try:
        regular = _read(data, delimiter, width)
    except DataError:
        regular = _read(data, delimiter, width, set_aside)
    widths = np.full(regular.num_rows + sum(map(len, ragged.values())), width)
    limits.check_shape(len(widths), max([width, *ragged]))
    parts, positions = [regular], []
    for other_width, rows in ragged.items():
        where, texts = zip(*rows, strict=True)
        parts.append(_read("\n".join(texts).encode() + b"\n", delimiter, other_width))
        positions.append(np.array(where))
        widths[positions[-1]] = other_width
    table = pa.concat_tables(parts, promote_options="default")
    if ragged:
        table = table.take(
            np.argsort(np.concatenate([np.flatnonzero(widths == width), *positions]))
        )
    return side_by_side(pa.ChunkedArray.combine_chunks, table.columns), widths


def _read(data: bytes, delimiter: str, width: int, on_ragged: Callable | None = None) -> pa.Table:
    names = [str(position) for position in range(width)]
    try:
        return pyarrow.csv.read_csv(
            pa.BufferReader(data if data.endswith((b"\n", b"\r")) else data + b"\n"),
            # Only a single thread knows the number of a ragged row.
            pyarrow.csv.ReadOptions(
                column_names=names, use_threads=not on_ragged, block_size=4 * limits.LINE_BYTES
            ),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=b'"' in data,
                ignore_empty_lines=False,
                invalid_row_handler=on_ragged,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
    except (pa.ArrowException, ValueError) as error:
        raise DataError('it cannot be split into rows. Is a quote (") left open?') from error


def _refuse_open_quote(columns: list[pa.Array], delimiter: str, width: int) -> None:
    """A stray quote swallows the rows below it into one cell, and they would be lost unseen."""
    for text in columns:
        rows = np.flatnonzero(mask(pc.match_substring_regex(text, r"[\r\n]")))
        cells = text.take(rows)
        marks = pc.count_substring(cells, delimiter).to_numpy()
        in_prose = pc.count_substring(cells, f"{delimiter} ").to_numpy()
        swallowing = (marks - in_prose >= max(width - 1, 2)) | (marks >= 5 * width)
        if swallowing.any():
            raise DataError(
                f'row {rows[swallowing][0] + 1} opens a quote (") that swallows the rows below it. '
                "Remove the quote, or close it."
            )
