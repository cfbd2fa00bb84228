"""The lines of an inventory that came from GIS."""

from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import pandas as pd


class Geometry(NamedTuple):
    lines: "pd.Series"  # WKB, by pipe_id
    crs: str
