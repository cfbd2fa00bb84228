"""`pipes.gpkg`: the results on the user's own lines, for QGIS or ArcGIS."""

import warnings
from pathlib import Path

import pandas as pd
import pyarrow as pa

from calib.vocabulary.geometry import Geometry


def write_geopackage(pipes: pd.DataFrame, geometry: Geometry, path: Path) -> None:
    """Write the pipes table, in the units it comes in. A pipe with no line keeps its row."""
    import pyogrio  # of the gis extra, without which no inventory has lines
    import shapely

    wkb = geometry.lines.reindex(pipes["pipe_id"]).to_numpy(object, na_value=None)
    lines = shapely.from_wkb(wkb)
    # A layer has one type of geometry.
    kind = "LineString"
    if (single := shapely.get_type_id(lines) == 1).sum() < shapely.is_geometry(lines).sum():
        kind = "MultiLineString"
        lines[single] = shapely.multilinestrings(lines[single, None])
    if shapely.has_z(lines).any():
        kind, lines = f"{kind} Z", shapely.force_3d(lines)
    table = pa.Table.from_pandas(pipes, preserve_index=False)
    table = table.append_column("geom", pa.array(shapely.to_wkb(lines, flavor="iso"), pa.binary()))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        pyogrio.write_arrow(
            table,
            path,
            layer="pipes",
            driver="GPKG",
            geometry_name="geom",
            geometry_type=kind,
            crs=geometry.crs or None,
            dataset_options={"VERSION": "1.2"},  # older QGIS and ArcGIS warn of a later one
        )
