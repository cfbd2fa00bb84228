"""The layers in a GIS file.

GDAL opens whatever it recognises, and some formats (VRT, GeoJSON's crs) point at other files or at
the network. So it sees only copies, under names of ours, of files that start as they should.
"""

import io
import json
import re
import shutil
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from calib.errors import DataError
from calib.ingest import limits
from calib.ingest.grid import Cells, cells_of, cells_of_arrow
from calib.ingest.sources import SHAPEFILE, parts_of

Members = dict[PurePosixPath, Callable[[], IO[bytes]]]

_SHAPEFILE_START, _SQLITE_START = b"\0\0\x27\x0a", b"SQLite format 3\0"
_GDB_TABLE = re.compile(r"a[0-9a-f]{8}\.gdbtabl[ex]")
_DAMAGED = "it cannot be opened as a GIS file. It may be damaged: export it again."


class Features(NamedTuple):
    attributes: dict[str, Cells]
    shapes: np.ndarray  # of shapely, or None
    crs: str


class Layer(NamedTuple):
    name: str
    fields: list[str]
    has_lines: bool
    read: Callable[[], Features]
    cuts_names: bool = False  # to ten letters


@contextmanager
def open_layers(path: Path) -> Iterator[list[Layer]]:
    limits.refuse_over(
        sum(part.stat().st_size for part in parts_of(path)), limits.FILE_BYTES, "bytes in one file"
    )
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder, warnings.catch_warnings():
        # GDAL remarks on measures that it drops, and on dates that are not quite standard.
        warnings.filterwarnings("ignore", module="pyogrio")
        try:
            with _members(path) as members:
                layers = list(_layers(members, Path(folder)))
            yield layers
        except (DataSourceError, DataLayerError, pa.ArrowException, UnicodeError):
            raise DataError(_DAMAGED) from None


@contextmanager
def _members(path: Path) -> Iterator[Members]:
    if path.suffix.lower() != ".zip":
        names = {part: part.relative_to(path.parent).as_posix() for part in parts_of(path)}
        yield {PurePosixPath(name): partial(io.FileIO, part) for part, name in names.items()}
        return
    try:
        with zipfile.ZipFile(path) as archive:
            limits.check_archive(archive)
            yield {
                PurePosixPath(member.filename.replace("\\", "/")): partial(archive.open, member)
                for member in archive.infolist()
                if not re.search(r"(?:^|/)(?:\._|__MACOSX)|/$", member.filename)
            }
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        raise DataError("it cannot be unpacked. It may be damaged or have a password.") from None


def _layers(members: Members, folder: Path) -> Iterator[Layer]:
    def copy(member: PurePosixPath, to: Path) -> bytes:
        to.parent.mkdir(exist_ok=True)
        with members[member]() as source, to.open("wb") as target:
            target.write(start := source.read(100))
            shutil.copyfileobj(source, target)
        return start

    by_lower_case = {str(member).lower(): member for member in members}
    databases: dict[PurePosixPath, Path] = {}
    for number, member in enumerate(sorted(members)):
        suffix = member.suffix.lower()
        ours = folder / f"{number}{suffix}"
        if _GDB_TABLE.fullmatch(member.name.lower()):
            database = databases.setdefault(member.parent, ours.with_suffix(".gdb"))
            copy(member, database / member.name.lower())
        elif suffix in (".geojson", ".json"):
            with members[member]() as file:
                yield from _geojson(member.stem, file.read(), alone=len(members) == 1)
        elif suffix == ".gpkg":
            start = copy(member, ours)
            if not (start.startswith(_SQLITE_START) and start[68:70] == b"GP"):
                raise DataError(_DAMAGED)
            yield from _gdal_layers(ours)
        elif suffix == ".shp":
            for other in SHAPEFILE:
                if part := by_lower_case.get(str(member.with_suffix(other)).lower()):
                    start = copy(part, ours.with_suffix(other))
                    if other == ".shp" and not start.startswith(_SHAPEFILE_START):
                        raise DataError(_DAMAGED)
                elif other in (".shx", ".dbf"):
                    raise DataError(f"{member.stem}{other} is missing. Put it beside the .shp.")
            for layer in _gdal_layers(ours):
                yield layer._replace(name=member.stem, cuts_names=True)
    for database in databases.values():
        yield from _gdal_layers(database)


def _gdal_layers(path: Path) -> Iterator[Layer]:
    for name, shape in pyogrio.list_layers(path):
        about = pyogrio.read_info(path, layer=name)
        has_lines = re.search("LineString|Curve|Unknown", shape or "") is not None
        yield Layer(name, list(about["fields"]), has_lines, partial(_read, path, name, about))


def _read(path: Path, name: str, about: dict[str, Any]) -> Features:
    limits.check_shape(about["features"], len(about["fields"]))
    batches, rows = [], 0
    with pyogrio.open_arrow(path, layer=name, use_pyarrow=True) as (meta, reader):
        for batch in reader:  # a view in a GeoPackage may be far larger than its file
            batches.append(batch)
            limits.check_shape(rows := rows + len(batch), batch.num_columns)
            size = sum(each.nbytes for each in batches)
            limits.refuse_over(size, limits.UNPACKED_BYTES, "bytes when unpacked")
        table = pa.Table.from_batches(batches, reader.schema)
    attributes = {field: _cells(table[field]) for field in meta["fields"]}
    if meta["geometry_type"] is None:
        return Features(attributes, np.full(rows, None), "")
    wkb = table[meta["geometry_name"] or "wkb_geometry"].to_numpy()
    return Features(attributes, shapely.from_wkb(wkb, on_invalid="ignore"), meta["crs"] or "")


def _cells(column: pa.ChunkedArray) -> Cells:
    if pa.types.is_binary(column.type):
        return Cells(pa.nulls(len(column), pa.string()))
    if not pa.types.is_dictionary(column.type) or not column.num_chunks:
        return cells_of_arrow(column)
    # A coded value, which the domain need not list.
    codes, names = pa.concat_arrays([c.indices for c in column.chunks]), column.chunk(0).dictionary
    listed = pc.and_(pc.greater_equal(codes, 0), pc.less(codes, len(names)))
    return Cells(pc.coalesce(names.take(pc.if_else(listed, codes, None)), codes.cast(pa.string())))


def _geojson(name: str, data: bytes, alone: bool) -> Iterator[Layer]:
    try:
        whole = json.loads(data, object_hook=_as_shape)
        features = [whole] if whole["type"] == "Feature" else whole["features"]
        rows = [feature.get("properties") or {} for feature in features]
        fields = list(dict.fromkeys(field for row in rows for field in row))
        shapes = [feature.get("geometry") for feature in features]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        if alone:
            raise DataError("it is not GeoJSON. Export it as GeoJSON or as a GeoPackage.") from None
        return
    limits.check_shape(len(rows), len(fields), limits.SHEET_CELLS)
    attributes = {field: cells_of([row.get(field) for row in rows]) for field in fields}
    if "id" not in map(str.lower, fields) and any("id" in feature for feature in features):
        attributes["id"] = cells_of([feature.get("id") for feature in features])
    lines = np.array([shape if shapely.is_geometry(shape) else None for shape in shapes], object)
    read = Features(attributes, lines, _crs_named(whole.get("crs")))
    yield Layer(
        name, list(attributes), bool((shapely.get_dimensions(shapes) == 1).any()), lambda: read
    )


def _as_shape(member: dict[str, Any]) -> Any:
    """Pack each line as it is parsed: as lists, its coordinates take several times the memory."""
    if member.get("type") not in ("LineString", "MultiLineString") or "coordinates" not in member:
        return member
    single = member["type"] == "LineString"
    try:
        parts = [member["coordinates"]] if single else member["coordinates"]
        lines = [shapely.linestrings(np.array(part, float)[:, :3]) for part in parts]
        return lines[0] if single else shapely.MultiLineString(lines)
    except (ValueError, TypeError, IndexError, shapely.errors.ShapelyError):
        return None


def _crs_named(member: Any) -> str:
    """Return the system that an older GeoJSON file names. A link is read, and never followed."""
    said = json.dumps(member)
    if member is None or "CRS84" in said:
        return "EPSG:4326"
    code = re.search(r"(?i)(epsg|esri)\b.*?\b([0-9]{4,6})\b", said)
    return f"{code[1].upper()}:{code[2]}" if code else ""
