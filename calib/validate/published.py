"""What a published table must satisfy: its pandera schema, built from the glossary."""

import pandas as pd

from calib.validate import pinned
from calib.vocabulary.flags import FLAGS
from calib.vocabulary.glossary import COLUMNS, DTYPES, columns_of
from calib.vocabulary.units import UnitSystem, published_as

# In each, no value is above the next.
_IN_ORDER = (
    ("c_low", "c", "c_high"),
    ("e_low_mm", "e_mm", "e_high_mm"),
    ("n_low", "n", "n_high"),
    ("low", "estimate", "high"),
)
_KNOWN_FLAGS = pinned.Check(
    lambda flags: flags.map(lambda text: set(text.split(";")) <= {"", *FLAGS}), name="known_flags"
)


def published_schema(table: str, units: UnitSystem = "si") -> pinned.Schema:
    names = {name: published_as(name, units)[0] for name in columns_of(table)}
    columns = {
        shown: pinned.Column(
            DTYPES[COLUMNS[name].kind],
            _KNOWN_FLAGS if name == "flags" else None,
            nullable=COLUMNS[name].kind in ("number", "date"),
        )
        for name, shown in names.items()
    }
    checks = [
        _in_order(*(names[name] for name in rising))
        for rising in _IN_ORDER
        if names.keys() >= set(rising)
    ]
    return pinned.Schema(columns, checks=checks, name=table, strict=True, ordered=True)


def _in_order(low: str, value: str, high: str) -> pinned.Check:
    def holds(rows: pd.DataFrame) -> pd.Series:
        return ~((rows[low] > rows[value]) | (rows[value] > rows[high]))

    return pinned.Check(holds, name=f"{value}_within_its_interval", ignore_na=False)
