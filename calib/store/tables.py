"""Tables as CSV: the same bytes for the same table, and safe to open in a spreadsheet.

Text that a spreadsheet would run as a formula gets a leading apostrophe, which `read_csv` takes
off again. A file with any non-ASCII text starts with a byte-order mark, or Excel would garble it.
"""

import codecs
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from calib.vocabulary.glossary import lookup

SIGNIFICANT_DIGITS = 8
_ROWS_AT_ONCE = 100_000
# Apostrophes already there count as part of a formula, so that the guard can be undone exactly.
_FORMULA = r"'*(?:\s*[=+\-@]|[\t\r])"
_PLAIN_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_TYPES = {"text": pa.string(), "number": pa.float64(), "date": pa.timestamp("us")}


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write `frame` with its header. Unknown and infinite values are left empty."""
    texts = [column for _, column in frame.items() if _is_text(column)]
    plain = all(pc.all(pc.string_is_ascii(_arrow(text)), min_count=0).as_py() for text in texts)
    with path.open("wb") as file:
        _write_header(file, frame.columns, plain)
        file.writelines(_rows(frame))


def write_part(frame: pd.DataFrame, path: Path) -> None:
    """Write the rows of `frame` with no header, for `join_parts`."""
    with path.open("wb") as file:
        file.writelines(_rows(frame))


def join_parts(columns: Iterable[str], parts: Sequence[Path], path: Path) -> int:
    """Write the bytes that `write_csv` would for the parts' rows, and count their lines."""
    lines = 0
    with path.open("wb") as file:
        _write_header(file, columns, plain=all(block.isascii() for block in _blocks(parts)))
        for block in _blocks(parts):
            file.write(block)
            lines += block.count(b"\n")
    return lines


def read_csv(path: Path) -> pd.DataFrame:
    """Read what `write_csv` wrote. The glossary's text columns come back exactly: 007 is 007."""
    with path.open("rb") as file:
        names = file.readline().decode("utf-8-sig").rstrip().split(",")
        known = {name: column.kind for name in names if (column := lookup(name))}
        file.seek(0)
        table = pyarrow.csv.read_csv(
            file,
            parse_options=pyarrow.csv.ParseOptions(newlines_in_values=True),
            convert_options=pyarrow.csv.ConvertOptions(
                column_types={name: _TYPES[kind] for name, kind in known.items() if kind in _TYPES},
                null_values=[""],
            ),
        )
    columns = {name: _restore(table[name], known.get(name, "")) for name in table.column_names}
    return pa.table(columns).to_pandas(date_as_object=False)


def _restore(column: pa.ChunkedArray, kind: str) -> pa.ChunkedArray:
    if pa.types.is_string(column.type):
        return pc.replace_substring_regex(column, f"^'({_FORMULA})", r"\1")
    if pa.types.is_null(column.type):  # an empty column has no type to infer
        return column.cast({"bool": pa.bool_(), "count": pa.int64()}.get(kind, pa.float64()))
    return column


def _blocks(paths: Sequence[Path]) -> Iterator[bytes]:
    for path in paths:
        with path.open("rb") as file:
            yield from iter(partial(file.read, 1 << 20), b"")


def _write_header(file: BinaryIO, columns: Iterable[str], plain: bool) -> None:
    file.write((b"" if plain else codecs.BOM_UTF8) + ",".join(columns).encode() + b"\n")


def _rows(frame: pd.DataFrame) -> Iterator[pa.Buffer]:
    # pyarrow's own writer quotes all text or none, and spells booleans in lower case.
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        block = frame.iloc[start : start + _ROWS_AT_ONCE]
        cells = [_cells(column).fill_null("") for _, column in block.items()]
        lines = pc.binary_join_element_wise(pc.binary_join_element_wise(*cells, ","), "", "\n")
        yield pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "")[0].as_buffer()


def _is_text(column: pd.Series) -> bool:
    return column.dtype.kind not in "bifuM"


def _arrow(text: pd.Series) -> pa.Array:
    array = pa.array(text.astype("str"), from_pandas=True).cast(pa.string())
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def _cells(column: pd.Series) -> pa.Array:
    if _is_text(column):
        return _quoted(_guarded(_arrow(column)))
    if column.dtype.kind == "f":
        return pa.array(rounded(column.to_numpy(float)), from_pandas=True).cast(pa.string())
    values = pa.array(column, from_pandas=True)
    if column.dtype.kind == "b":
        return pc.if_else(values, "True", "False")
    if column.dtype.kind == "M":
        stamps = values.cast(pa.timestamp("s"), safe=False).cast(pa.string())
        return pc.replace_substring(stamps, " 00:00:00", "")
    return values.cast(pa.string())


def rounded(values: np.ndarray) -> np.ndarray:
    """Return `values` to the digits that are published, with NaN for what is not finite.

    >>> rounded(np.array([203.19999999999996, -1 / 3e5, -0.0, np.inf])).tolist()
    [203.2, -3.3333333e-06, 0.0, nan]
    """
    values = np.where(np.isfinite(values), values, np.nan)
    exponent = np.floor(np.log10(np.where(np.abs(values) > 0, np.abs(values), 1)))
    scale = 10 ** np.clip(SIGNIFICANT_DIGITS - 1 - exponent, 0, 22)  # 1e22 is the last exact power
    return np.round(values * scale) / scale + 0.0


def _guarded(text: pa.Array) -> pa.Array:
    risky = pc.match_substring_regex(text, f"^{_FORMULA}")
    if not risky.true_count:
        return text
    risky = pc.and_not(risky, pc.match_substring_regex(text, _PLAIN_NUMBER))
    return pc.if_else(risky, pc.binary_join_element_wise("'", text, ""), text)


def _quoted(text: pa.Array) -> pa.Array:
    special = pc.match_substring_regex(text, '[",\r\n]')
    if not special.true_count:
        return text
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(special, quoted, text)
