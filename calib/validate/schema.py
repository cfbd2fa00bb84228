"""The rules of single cells, as a pandera schema built from the column definitions."""

from collections.abc import Collection, Iterable
from functools import partial

import numpy as np
import pandera.pandas as pa

from calib.ingest.headers import Header
from calib.validate.rows import Rows, in_unit_of
from calib.vocabulary.columns import ABOVE_ZERO, COLUMNS, Column


def schema(keys: Iterable[str], required: Collection[str] = ()) -> pa.DataFrameSchema:
    """Return the schema of a frame with these columns: what must be there, and what can be."""
    return pa.DataFrameSchema(
        {
            key: _column_schema(COLUMNS[key], nullable=key not in required)
            for key in keys
            if key in COLUMNS and (COLUMNS[key].is_numeric or key in required)
        }
    )


def _column_schema(column: Column, nullable: bool) -> pa.Column:
    if not column.is_numeric:
        return pa.Column(nullable=nullable)
    # Rows are found from the check's own mask, so pandera need not list every failure.
    possible = pa.Check.in_range(*column.possible, n_failure_cases=1)
    return pa.Column(float, possible, nullable=nullable)


def check_cells(rows: Rows, required: Collection[str] = ()) -> None:
    """Reject each row with an impossible value, or with a `required` cell empty."""
    for key in set(required) - set(rows.frame):
        rows.frame[key] = rows[key] if COLUMNS[key].is_numeric else rows.text(key)
    try:
        schema(rows.frame, required).validate(rows.frame, lazy=True, inplace=True)
    except pa.errors.SchemaErrors as errors:
        for error in errors.schema_errors:
            key = error.schema.name
            if error.reason_code == pa.errors.SchemaErrorReason.SERIES_CONTAINS_NULLS:
                require(rows, key)
            else:
                passed = error.check_output.reindex(rows.frame.index, fill_value=True).to_numpy()
                rows.discard(~passed, key, "impossible", partial(_limits_of, COLUMNS[key]))


def require(rows: Rows, key: str, where: np.ndarray | bool = True, why: str = "") -> None:
    """Reject the rows that need a cell of `key` and leave it empty."""
    message = why or f"The row has no {COLUMNS[key].name}. Fill it in."
    rows.reject(where & ~rows.given(key), key, "missing", message)


def _limits_of(column: Column, header: Header) -> str:
    low, high = in_unit_of(header, np.array(column.possible))
    unit = f" {header.unit}" if header.unit else ""
    start = "above 0" if column.possible[0] == ABOVE_ZERO else f"at least {_round(low)}"
    end = f" and at most {_round(high)}" if np.isfinite(high) else ""
    advice = "Check the value and its unit." if unit else "Check the value."
    return f"The {column.name} must be {start}{end}{unit}. {advice}"


def _round(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.10g}"


def is_unusual(values: np.ndarray, key: str) -> np.ndarray:
    low, high = COLUMNS[key].usual
    return (values < low) | (values > high)


def unusual_cells(rows: Rows) -> np.ndarray:
    """Return where a value is possible but far from ordinary practice."""
    found = np.zeros(len(rows), dtype=bool)
    for key in rows.frame:
        if key in COLUMNS and COLUMNS[key].is_numeric:
            found |= is_unusual(rows[key], key)
    return found
