"""Inventories in GIS files. The modules here need the gis extra, so they are imported on use."""

from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

from calib.errors import DataError
from calib.ingest.grid import Grid
from calib.ingest.table import Table
from calib.settings import Settings


def read_gis(
    path: Path, settings: Settings, tables_of: Callable[[Grid], list[Table]]
) -> list[Table]:
    """Return the tables that `tables_of` makes of the mains' attributes, with their lines added."""
    if not all(map(find_spec, ("pyogrio", "pyproj", "shapely"))):
        raise DataError(
            "it is a GIS file, which needs calib's gis extra. In calib's folder, run: "
            'pip install ".[gis]". Or export its table as CSV.'
        )
    from calib.ingest.gis.mains import read_mains

    return read_mains(path, settings, tables_of)
