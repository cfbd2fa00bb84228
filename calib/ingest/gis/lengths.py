"""The length of a line on the ground, and what a layer's own lengths are worth beside it."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyproj
import shapely

from calib.vocabulary.units import FOOT

# A main is seldom shorter than its line, and seldom much longer than one drawn straight.
_LIKE_THE_LINE = (0.75, 1.7)


@contextmanager
def _offline() -> Iterator[None]:
    enabled = pyproj.network.is_network_enabled()
    pyproj.network.set_network_enabled(False)
    try:
        yield
    finally:
        pyproj.network.set_network_enabled(enabled)


def on_the_ground(lines: np.ndarray, crs: str) -> np.ndarray | None:
    """Return each line's length in m, or None if its coordinates are not those of `crs`."""
    parts, line_of_part = shapely.get_parts(lines, return_index=True)
    points, part_of_point = shapely.get_coordinates(parts, return_index=True)
    try:
        with _offline():
            system = pyproj.CRS(crs).to_2d()
            system = system.source_crs if system.is_bound and system.source_crs else system
            steps = _steps(points, system)
    except pyproj.exceptions.ProjError:
        return None
    within = part_of_point[1:] == part_of_point[:-1]
    of_line = line_of_part[part_of_point[1:][within]]
    lengths = np.bincount(of_line, steps[within], len(lines)).astype(float)
    if within.any() and not np.isfinite(steps[within]).any():
        return None
    return np.where(np.isfinite(lengths) & (lengths > 0), lengths, np.nan)


def _steps(points: np.ndarray, system: pyproj.CRS) -> np.ndarray:
    """Return the distance from each point to the next."""
    globe, ellipsoid = system.geodetic_crs, system.get_geod()
    if globe is None or ellipsoid is None:  # a site's own grid
        known = system.axis_info and "undefined" not in system.name.lower()
        unit = system.axis_info[0].unit_conversion_factor if known else np.nan
        return np.hypot(*np.diff(points, axis=0).T) * unit
    angles = pyproj.Transformer.from_crs(system, globe, always_xy=True).transform(*points.T)
    east, north = np.degrees(np.array(angles) * globe.axis_info[0].unit_conversion_factor)
    return np.asarray(ellipsoid.inv(east[:-1], north[:-1], east[1:], north[1:])[2])


def typical_ratio(stated: np.ndarray, measured: np.ndarray) -> float:
    both = (stated > 0) & (measured > 0)
    return float(np.median(stated[both] / measured[both])) if both.any() else np.nan


def unit_shown(stated: np.ndarray, ground: np.ndarray) -> str | None:
    """Return the unit in which lengths with none are like those of their lines."""
    units = {"m": 1, "ft": FOOT}
    return next((unit for unit in units if are_alike(stated * units[unit], ground)), None)


def are_alike(stated: np.ndarray, ground: np.ndarray) -> bool:
    return _LIKE_THE_LINE[0] < typical_ratio(stated, ground) < _LIKE_THE_LINE[1]


def are_stretched(stated: np.ndarray, ground: np.ndarray, lines: np.ndarray) -> bool:
    """Tell lengths, in m, that a GIS measured on Web Mercator or another map that is not to scale.

    That may have been before the layer was exported in degrees.
    """
    north = np.radians(shapely.bounds(lines)[:, 1])
    for on_the_map in (shapely.length(lines), ground / np.cos(north)):
        both = (stated > 0) & (ground > 0) & (on_the_map > 0)
        same = np.abs(stated[both] / on_the_map[both] - 1) < 0.005
        if same.sum() > both.sum() / 2 and abs(typical_ratio(stated, ground) - 1) > 0.02:
            return True
    return False
