"""EPANET's calibration files: lines of place, time and value, the place given only when it changes.

Such a file states neither its quantity nor its unit, so its comments are kept for validation.
"""

import codecs
import re
from pathlib import PurePath

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from calib.ingest.delimited import _as_utf8
from calib.ingest.grid import distinct, mask
from calib.ingest.headers import Header
from calib.ingest.logger_labels import OTHER, categorical, understand
from calib.ingest.table import FAULT_COLUMNS, Table

NOT_A_SHEET = (
    "it is an EPANET calibration file (place, time, value), which holds logger records. "
    "To calibrate from it, give it to calib run --model MODEL.inp."
)

_NUMBER = r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?"
_LINE = (
    r'^\s*(?:(?P<place>"[^"]+"|[^\s;]+)\s+)?'
    r"(?P<hours>[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)"
    r"(?::(?P<minutes>[0-5]?[0-9])(?::(?P<seconds>[0-5]?[0-9]))?)?"
    rf"\s+(?P<value>{_NUMBER})\s*(?:;.*)?$"
)
_SAMPLE_BYTES = 16_384


def read_calibration_file(data: bytes, name: str) -> Table | None:
    """Return the records in a calibration file, or None if `data` is anything else."""
    if not _is_one(data, name):
        return None
    data, notes = _as_utf8(data)
    text = pa.array([data], pa.large_binary()).cast(pa.large_string())
    lines = pc.split_pattern(text, "\n" if b"\n" in data else "\r").flatten().cast(pa.string())
    lines = pc.utf8_trim_whitespace(lines)
    is_comment = mask(pc.starts_with(lines, ";"))
    rows = np.flatnonzero(~is_comment & mask(pc.not_equal(lines, "")))
    parts = pc.extract_regex(lines.take(rows), _LINE)
    hours, minutes, seconds, values = (
        _floats(pc.struct_field(parts, key)) for key in ("hours", "minutes", "seconds", "value")
    )
    # A broken line may have named a new place, so the lines under it belong to none.
    broken = mask(parts.is_null())
    first = pc.struct_field(pc.extract_regex(lines.take(rows), r"^(?P<p>\S+)\s+\S+\s+[^\s;]"), "p")
    place = pc.coalesce(pc.struct_field(parts, "place"), first)
    place = pc.fill_null_forward(pc.if_else(pc.equal(place, ""), None, place))
    places, place_codes = distinct(pc.utf8_trim(place.fill_null(""), '"'))

    comments = {0: ""} | _telling_comments(lines, is_comment)
    comment = np.searchsorted(list(comments), rows, side="right") - 1
    labels = [understand(text) for text in comments.values()]
    frame = pd.DataFrame(
        {
            "row": rows + 1,
            "sensor": categorical(places.to_pylist(), place_codes),
            "source": categorical(["place"], np.zeros(len(rows), int)),
            "context": categorical([PurePath(name).stem], np.zeros(len(rows), int)),
            "quantity": categorical([label.quantity for label in labels], comment),
            "unit": categorical([label.unit for label in labels], comment),
            "elapsed_s": hours * 3600 + np.nan_to_num(minutes) * 60 + np.nan_to_num(seconds),
            "value": values,
        }
    )
    shown = pd.array(lines.take(rows[broken]), dtype="str")
    fault = (np.flatnonzero(broken), "time", "", shown, "no_time", "")
    faults = pd.DataFrame(dict(zip(FAULT_COLUMNS, fault, strict=True)))
    headers = [Header(0, "place", "tag"), Header(1, "time", "time"), Header(2, "value", "value")]
    notes = [f"{name}: {note}" for note in ["read as an EPANET calibration file.", *notes]]
    return Table("loggers", name, "", frame, faults, headers, notes)


def _is_one(data: bytes, name: str) -> bool:
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    top = data[:_SAMPLE_BYTES].decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
    lines = [line.strip() for line in top.splitlines()[: -1 if len(data) > _SAMPLE_BYTES else None]]
    found = [re.match(_LINE, line) for line in lines if line and not line.startswith(";")]
    places = [line["place"] for line in found if line]
    if not (found and found[0] and places[0]) or len(places) < 0.7 * len(found):
        return False
    # Three columns of a table that has lost its header look much the same.
    return (
        name.lower().endswith((".dat", ".cal"))
        or any(line.startswith(";") for line in lines)
        or len(set(places)) < len(places) / 2
        or None in places
    )


def _floats(text: pa.Array) -> np.ndarray:
    text = pc.if_else(pc.equal(text, ""), None, pc.replace_substring(text, ",", "."))
    return text.cast(pa.float64()).to_numpy(zero_copy_only=False)


def _telling_comments(lines: pa.Array, is_comment: np.ndarray) -> dict[int, str]:
    """Return, by line, the comment of each block that best says what the values below it are."""
    rows = np.flatnonzero(is_comment)
    telling = {}
    for block in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1):
        texts = [text.lstrip("; ") for text in lines.take(block).to_pylist()]
        named = [text for text in texts if understand(text).quantity]
        if named:
            telling[int(block[0])] = max(named, key=_merit)
    return telling


def _merit(comment: str) -> tuple[bool, bool]:
    label = understand(comment)
    return label.quantity != OTHER, bool(label.unit)
