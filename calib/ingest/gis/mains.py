"""The layer of mains becomes a table of pipes, with a line and a length for each."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from calib.errors import DataError
from calib.ingest.gis import lengths
from calib.ingest.gis.files import Features, Layer, open_layers
from calib.ingest.grid import Cells, Grid
from calib.ingest.headers import MAPPED, Header, Matcher
from calib.ingest.sources import digest
from calib.ingest.table import LINE, Table
from calib.settings import Settings
from calib.vocabulary.columns import SIZES, TABLES, in_si
from calib.vocabulary.languages import mentions
from calib.vocabulary.letters import squash
from calib.vocabulary.phrases import count_of
from calib.vocabulary.units import UNITS

_LENGTH = "length_m"
_CUT_AT = 10
# Kept by the GIS, in the map's units, which may be degrees or another map's.
_OWN_LENGTH = re.compile("(?:shape?|geom|geometry)?stlen.*|(?:shape?|geom|geometry)len?.*")


def read_mains(
    path: Path, settings: Settings, tables_of: Callable[[Grid], list[Table]]
) -> list[Table]:
    matcher = Matcher("pipes", settings)
    with open_layers(path) as layers:
        layer = _choose(layers, matcher, settings.layer)
        features = layer.read()
    lines = features.shapes.copy()
    lines[~np.isin(shapely.get_type_id(lines), (1, 5)) | shapely.is_empty(lines)] = None
    has_lines = shapely.is_geometry(lines).any()
    ground = lengths.on_the_ground(lines, features.crs) if has_lines else None

    notes = [f"layer '{layer.name}' was taken for the mains."] if len(layers) > 1 else []
    columns = {}
    for field, cells in features.attributes.items():
        name = _completed(field, cells, matcher) if layer.cuts_names else field
        if name := _with_unit(name, cells, matcher, ground):
            columns[name] = cells
            notes += [f"field '{field}' was read as {name}."] if name != field else []
    grid = Grid(list(columns.values()), header=list(columns), notes=notes)
    tables = [replace(table, sha256=digest(path), path=path) for table in tables_of(grid)]
    return [
        _with_lines(table, features._replace(shapes=lines), ground)
        if has_lines and table.kind == "pipes"
        else table
        for table in tables
    ]


def _choose(layers: list[Layer], matcher: Matcher, named: str | None) -> Layer:
    if not layers:
        raise DataError("it holds no GIS layer: no .gpkg, .geojson, .shp or .gdb with one.")
    if len(layers) == 1:
        return layers[0]
    if named is not None:
        found = [layer for layer in layers if layer.name.casefold() == named.casefold()]
    else:
        found = layers = [layer for layer in layers if layer.has_lines] or layers
        found = [layer for layer in found if not _is_named(layer, "other_lines")] or found
        sized = [
            layer
            for layer in found
            if any(matcher.header(field).key in (*SIZES, "material") for field in layer.fields)
        ]
        found = [layer for layer in sized or found if _is_named(layer, "mains")] or sized or found
    if len(found) == 1:
        return found[0]
    names = [layer.name for layer in found or layers]
    if len(set(names)) < len(names):
        raise DataError(f"it has layers of one name: {', '.join(names)}. Export the mains alone.")
    problem = "it is not clear which layer holds the mains" if found else f"it has no layer {named}"
    raise DataError(
        f"{problem}. Name one of {', '.join(layer.name for layer in layers)} in calib.toml, "
        f'as in layer = "{names[0]}".'
    )


def _is_named(layer: Layer, concept: str) -> bool:
    return mentions(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", layer.name), concept)


def _completed(field: str, cells: Cells, matcher: Matcher) -> str:
    """Return the name that a shapefile cut short, if only one fits: DIAMETER_M may be in mm."""
    if len(field) != _CUT_AT or matcher.header(field).rank == MAPPED:
        return field
    stated = cells.numbers[cells.numbers > 0] if cells.numbers is not None else np.zeros(0)
    fits: dict[tuple[str, str | None], str] = {}
    for column in TABLES["pipes"]:
        for name in (column.name, *column.aliases.split(), *column.guesses.split()):
            for unit in UNITS.get(column.holds, [None]):
                whole = f"{name}_{unit}" if unit else name
                spelt = (whole, whole.replace("_", ""))
                if not any(each[:_CUT_AT] == field.lower() for each in spelt):
                    continue
                # The values may tell mm from m only where the name still shows the m.
                if unit and len(field) <= len(name if "_" in field else squash(name)) + 1:
                    return field
                typical = in_si(np.median(stated), column, unit) if unit and len(stated) else None
                if typical is None or column.usual[0] <= typical <= column.usual[1]:
                    fits.setdefault((column.key, unit), whole)
    header = matcher.header(field)
    return field if len(fits) != 1 or (header.key, header.unit) in fits else fits.popitem()[1]


def _with_unit(name: str, cells: Cells, matcher: Matcher, ground: np.ndarray | None) -> str:
    """Return a length's name with the unit that the lines show, or "" if they are to replace it."""
    header = matcher.header(name)
    if header.rank == MAPPED:
        return name
    if _OWN_LENGTH.fullmatch(squash(name)) and not header.unit:
        return ""
    if header.key != _LENGTH or header.unit or ground is None or cells.numbers is None:
        return name
    unit = lengths.unit_shown(cells.numbers, ground)
    return f"{name} ({unit})" if unit else ""


def _with_lines(table: Table, features: Features, ground: np.ndarray | None) -> Table:
    positions = table.frame["row"].to_numpy() - 2
    lines = features.shapes[positions]
    frame = table.frame.assign(**{LINE: pd.Series(shapely.to_wkb(lines, output_dimension=3))})
    stated = frame[_LENGTH].to_numpy() if _LENGTH in frame else np.full(len(frame), np.nan)
    headers, notes, warnings = table.headers, [], []
    if ground is None:
        warnings += [] if (stated > 0).any() else [
            "its coordinate system is missing, or is not that of its lines, so they give no "
            "lengths. Set it in the GIS and export it again: a shapefile needs its .prj."
        ]  # fmt: skip
    else:
        ground = ground[positions]
        if lengths.are_stretched(stated, ground, lines):
            warnings.append(
                "its lengths were measured on a map that is not to scale, such as Web Mercator. "
                "Those of the lines on the ground were used."
            )
            stated = np.where(np.isnan(ground), stated, np.nan)
        ratio = lengths.typical_ratio(stated, ground)
        if np.isfinite(ratio) and not lengths.are_alike(stated, ground):
            warnings.append(
                f"its lengths are {ratio:.2g} times those of its lines, and were used as they "
                "stand. Check their unit, and the coordinate system."
            )
        measured = (np.isnan(stated) | (stated == 0)) & ~np.isnan(ground)
        frame[_LENGTH] = np.where(measured, ground, stated)
        if measured.any():
            notes.append(f"the length of {count_of(measured.sum(), 'main')} is that of the line.")
        if not table.headers_of(_LENGTH):
            headers = [*headers, Header(len(features.attributes), "(the line)", _LENGTH, "m")]
    return replace(
        table,
        frame=frame,
        headers=headers,
        crs="" if ground is None else features.crs,
        notes=[*table.notes, *(f"{table.file}: {note}" for note in notes)],
        warnings=[*table.warnings, *(f"{table.file}: {warning}" for warning in warnings)],
    )
