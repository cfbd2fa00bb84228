"""Inventories in GIS files. Lengths are checked against the published length of a degree."""

import json
import socket
import zipfile

import numpy as np
import pyogrio.raw
import pytest
import shapely

from calib.errors import DataError
from calib.ingest import gis
from calib.ingest.read import read_tables
from calib.settings import Settings

NORTH = [shapely.LineString([(10, 45), (10, 45.01)]), shapely.LineString([(10, 45), (10.01, 45)])]
DEGREES = [1111.3, 788.5]  # m in a hundredth of a degree at 45° N: of latitude, of longitude
IN_FEET = [shapely.LineString([(1e6, 2e5), (1e6, 2e5 + feet)]) for feet in (1000, 500)]
DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON", ".shp": "ESRI Shapefile", ".gdb": "OpenFileGDB"}


def write(path, shapes=NORTH, crs="EPSG:4326", layer=None, **more):
    fields = {"pipe_id": np.array(["007", "Ø8"], object), "dia_mm": np.array([200.0, 150]), **more}
    pyogrio.raw.write(
        path,
        shapely.to_wkb(shapes),
        [np.asarray(values) for values in fields.values()],
        list(fields),
        layer=layer,
        driver=DRIVERS[path.suffix],
        geometry_type=shapes[0].geom_type,
        crs=crs,
    )
    return path


def read(path, **settings):
    (table,) = read_tables(path, "pipes", Settings(**settings))
    return table


@pytest.mark.parametrize("suffix", DRIVERS)
def test_lengths_come_from_lines_in_degrees(tmp_path, suffix):
    frame = read(write(tmp_path / f"mains{suffix}")).frame
    assert frame["pipe_id"].tolist() == ["007", "Ø8"]
    assert frame["length_m"].tolist() == pytest.approx(DEGREES, rel=1e-3)


@pytest.mark.parametrize("suffix", [".shp", ".gdb"])
def test_a_zipped_layer_on_a_map_in_feet(tmp_path, suffix):
    (folder := tmp_path / "export").mkdir()
    write(folder / f"mains{suffix}", IN_FEET, "EPSG:2263")
    with zipfile.ZipFile(tmp_path / "mains.zip", "w") as archive:
        for part in folder.rglob("*"):
            archive.write(part, part.relative_to(tmp_path))
    lengths = read(tmp_path / "mains.zip").frame["length_m"]
    assert lengths.tolist() == pytest.approx([304.8, 152.4], rel=1e-3)


def test_a_length_that_is_stated_wins(tmp_path):
    path = write(tmp_path / "mains.gpkg", length_m=[1200.0, np.nan])
    assert read(path).frame["length_m"].tolist() == pytest.approx([1200, DEGREES[1]], rel=1e-3)


def test_the_layer_of_mains_is_taken_or_asked_for(tmp_path):
    path = tmp_path / "water.gpkg"
    write(path, [shapely.Point(10, 45)] * 2, layer="hydrants")
    write(path, layer="service_laterals", dia_mm=[25.0, 25])
    write(path, layer="water_mains")
    assert read(path).frame["diameter_m"].tolist() == [0.2, 0.15]
    write(path, layer="trunk_mains", dia_mm=[600.0, 600])
    with pytest.raises(DataError, match=r"(?s)water_mains.*trunk_mains|trunk_mains.*water_mains"):
        read(path)
    assert read(path, layer="trunk_mains").frame["diameter_m"].tolist() == [0.6, 0.6]


@pytest.mark.parametrize("suffix", [".geojson", ".gpkg", ".shp"])
def test_a_file_never_makes_it_open_an_address(tmp_path, suffix):
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/x"
        layers = json.loads(write(tmp_path / "plain.geojson").read_bytes())
        linked = layers | {"crs": {"type": "link", "properties": {"href": url}}}
        virtual = f"<OGRVRTDataSource><OGRVRTLayer name='a'><SrcDataSource>{url}</SrcDataSource>"
        path = tmp_path / f"mains{suffix}"
        if suffix == ".geojson":
            path.write_text(json.dumps(linked), "utf-8")
            assert len(read(path).frame) == 2
        else:
            path.write_text(f"{virtual}</OGRVRTLayer></OGRVRTDataSource>", "utf-8")
            with pytest.raises(DataError):
                read(path)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_without_the_extra_it_says_how_to_get_it(tmp_path, monkeypatch):
    path = write(tmp_path / "mains.gpkg")
    monkeypatch.setattr(gis, "find_spec", lambda name: None)
    with pytest.raises(DataError, match=r"\.\[gis\]"):
        read(path)
