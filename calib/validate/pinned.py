"""pandera, held to one behaviour whatever its environment variables and its config say.

Those can turn validation off, or swap its backend. The user's own schemas still obey them.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd


@contextmanager
def _without_unknown_depth() -> Iterator[None]:
    """pandera cannot even be imported under a depth that it does not know."""
    name = "PANDERA_VALIDATION_DEPTH"
    known = os.environ.get(name) in (None, "SCHEMA_ONLY", "DATA_ONLY", "SCHEMA_AND_DATA")
    hidden = {} if known else {name: os.environ.pop(name)}
    try:
        yield
    finally:
        os.environ.update(hidden)


with _without_unknown_depth():
    import pandera.pandas as pa
    from pandera.backends.pandas.checks import PandasCheckBackend
    from pandera.backends.pandas.components import ColumnBackend
    from pandera.backends.pandas.container import DataFrameSchemaBackend
    from pandera.config import ValidationDepth, config_context


class _CheckBackend(PandasCheckBackend):
    def _get_series_failure_cases(self, check_obj: Any, check_output: pd.Series) -> Any:
        """One case is enough, as rows are found from the mask. Listing all of them is slow."""
        return None if check_output.all() else check_obj.iloc[[np.argmin(check_output)]]


class Check(pa.Check):
    @classmethod
    def get_backend(cls, *_: Any, **__: Any) -> Any:
        return _CheckBackend


class Column(pa.Column):
    @classmethod
    def get_backend(cls, *_: Any, **__: Any) -> Any:
        return ColumnBackend()


class Schema(pa.DataFrameSchema):
    @classmethod
    def get_backend(cls, *_: Any, **__: Any) -> Any:
        return DataFrameSchemaBackend()

    def validate(self, *arguments: Any, **options: Any) -> Any:
        depth = ValidationDepth.SCHEMA_AND_DATA
        with config_context(validation_enabled=True, validation_depth=depth):
            return super().validate(*arguments, **options)


def within(low: float, high: float, name: str) -> Check:
    """Return the check that each value, if there is one, lies from `low` to `high`."""
    return Check(
        lambda values: ~((values < low) | (values > high)),
        name=name,
        error=f"{name}: not from {low:g} to {high:g}",
        ignore_na=False,
    )


def failures(schema: Schema, frame: pd.DataFrame) -> list[tuple[str, Check | None, np.ndarray]]:
    """Return the column, the check and the rows of each failure. Empty cells have no check."""
    try:
        schema.validate(frame, lazy=True, inplace=True)
    except pa.errors.SchemaErrors as errors:
        return [_failure(error, frame) for error in errors.schema_errors]
    return []


def _failure(error: Any, frame: pd.DataFrame) -> tuple[str, Check | None, np.ndarray]:
    key, reasons = error.schema.name, pa.errors.SchemaErrorReason
    if error.reason_code == reasons.SERIES_CONTAINS_NULLS:
        return key, None, frame[key].isna().to_numpy()
    if error.reason_code != reasons.DATAFRAME_CHECK:
        raise error  # a fault of the check, and not of the data
    return key, error.check, ~error.check_output.reindex(frame.index, fill_value=True).to_numpy()
