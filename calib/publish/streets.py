"""Where the mains lie, for the maps: on the inventory's lines, or else as the model draws them."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from calib.epanet.inp import Model
from calib.epanet.text import within
from calib.publish.selection import lengths_of
from calib.store.calibration import Calibration

_NOWHERE = np.full(2, np.nan)
_STRAY = 3  # spans of the central nine tenths of the mains, beyond which one is off the map
_TRUE_TO_SCALE = 1.15  # the ratio of the quartiles of stated over drawn length
_WIDEST_IN_DEGREES = 10


@dataclass(frozen=True)
class Streets:
    """Lines in a plane with equal scales. A row of NaN lifts the pen after each stroke."""

    ids: pd.Index  # of the links drawn
    points: np.ndarray
    owner: np.ndarray  # each point's place in `ids`, in rising order
    metres_per_unit: float  # NaN for a schematic
    ends: dict[str, tuple[str, str]]  # of the model's links
    nodes: dict[str, np.ndarray]  # empty where the lines are not the model's

    def line(self, link: str) -> np.ndarray:
        """Return a link's points. One that the inventory lacks runs from node to node."""
        if link in self.ids:
            return self._points_of(link)
        nodes = [self.node(name) for name in self.ends.get(link, ())]
        return np.array([node for node in nodes if np.isfinite(node).all()] or [_NOWHERE])

    def middle(self, link: str) -> np.ndarray:
        points = self.line(link)
        along = np.r_[0, np.nan_to_num(np.hypot(*np.diff(points, axis=0).T)).cumsum()]
        drawn = np.isfinite(points[:, 0])
        if not drawn.any():
            return _NOWHERE
        return np.array([np.interp(along[-1] / 2, along[drawn], axis) for axis in points[drawn].T])

    def node(self, name: str) -> np.ndarray:
        """Return a node's place. On an inventory's lines, it is where its pipes' ends meet."""
        if self.nodes:
            return self.nodes.get(name, _NOWHERE)
        pipes = self._pipes_at.get(name, [])
        if len(pipes) != 1:
            return self._meeting(pipes)
        # A line may be drawn from either end, so a dead end is the one far from the next node.
        tips, (start, end) = self._tips(pipes[0]), self.ends[pipes[0]]
        beyond = self._meeting(self._pipes_at[end if name == start else start])
        return tips[np.argmax(np.hypot(*(tips - beyond).T))]

    def _meeting(self, pipes: list[str]) -> np.ndarray:
        if not pipes:
            return _NOWHERE
        tips = np.array([self._tips(pipe) for pipe in pipes])
        apart = np.linalg.norm(tips.reshape(-1, 1, 1, 2) - tips, axis=-1)
        return tips.reshape(-1, 2)[np.argmin(apart.min(axis=2).sum(axis=1))]

    def _points_of(self, link: str) -> np.ndarray:
        at = self.ids.get_loc(link)
        return self.points[self.owner.searchsorted(at) : self.owner.searchsorted(at, "right")]

    def _tips(self, pipe: str) -> np.ndarray:
        return self._points_of(pipe)[[0, -2]]

    @cached_property
    def _pipes_at(self) -> dict[str, list[str]]:
        pipes, drawn = defaultdict(list), set(self.ids)
        for link, nodes in self.ends.items():
            for node in nodes if link in drawn else ():
                pipes[node].append(link)
        return pipes


def streets_of(calibration: Calibration) -> Streets | None:
    """Return the lines to draw, or None if the mains have no place."""
    mains, network = calibration.pipes["pipe_id"], calibration.network
    lines = network.model.lines() if network else {}
    surveyed = calibration.geometry.lines.dropna() if calibration.geometry else pd.Series()
    surveyed = surveyed[surveyed.index.isin(mains) & ~surveyed.index.duplicated()]
    if len(surveyed) > len(lines) / 2:
        ids, nodes = surveyed.index, {}
        points, stroke, owner = _from_wkb(surveyed)
    elif network and lines:
        ids, nodes = pd.Index(list(lines)), network.model.points()
        points = np.vstack(list(lines.values()))
        stroke = owner = np.repeat(range(len(ids)), [len(line) for line in lines.values()])
    else:
        return None
    if not len(points):
        return None

    kept = ~np.isin(owner, owner[_strays(points, owner)])
    points, stroke, owner = points[kept], stroke[kept], owner[kept]
    if not len(points) or not np.ptp(points, axis=0).any():
        return None
    drawn, owner = np.unique(owner, return_inverse=True)
    stretch = _stretch(points)
    lifts = np.r_[np.flatnonzero(np.diff(stroke)) + 1, len(stroke)]
    points = np.insert(points * stretch, lifts, np.nan, axis=0)
    owner = np.insert(owner, lifts, owner[lifts - 1])
    scale = _metres_per_unit(points, owner, lengths_of(calibration, ids[drawn]))
    places = {name: stretch * place for name, place in nodes.items()}
    ends = _ends(network.model) if network else {}
    return Streets(ids[drawn], points, owner, scale, ends, places)


def _ends(model: Model) -> dict[str, tuple[str, str]]:
    links = (row for row in within(model.rows, b"[PIPE", b"[PUMP", b"[VALV") if row.tokens[2:])
    return {model.name(row): (model.name(row, 1), model.name(row, 2)) for row in links}


def _from_wkb(lines: pd.Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    import shapely  # of the gis extra, without which there are no such lines

    shapes = shapely.from_wkb(lines.to_numpy(object), on_invalid="ignore")
    parts, owner = shapely.get_parts(shapes, return_index=True)
    points, stroke = shapely.get_coordinates(parts, return_index=True)
    return points, stroke, owner[stroke]


def _strays(points: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """Mark the points that would shrink the town to a dot, such as a node left at 0, 0."""
    finite = np.isfinite(points).all(axis=1)
    if owner[-1] < 10 or not finite.any():
        return ~finite
    low, high = np.percentile(points[finite], [5, 95], axis=0, method="nearest")
    reach = _STRAY * max(high - low)
    return ~((points >= low - reach) & (points <= high + reach)).all(axis=1)


def _stretch(points: np.ndarray) -> np.ndarray:
    """Narrow the degrees of longitude, which are told by their size: a model names no system."""
    in_degrees = (np.abs(points) <= (360, 90)).all() and np.ptp(
        points, 0
    ).max() < _WIDEST_IN_DEGREES
    return np.array([np.cos(np.radians(points[:, 1].mean())) if in_degrees else 1, 1])


def _metres_per_unit(points: np.ndarray, owner: np.ndarray, lengths: np.ndarray) -> float:
    """Take the scale from the mains' own lengths, which holds in any coordinate system."""
    drawn = np.bincount(owner[1:], np.nan_to_num(np.hypot(*np.diff(points, axis=0).T)))
    known = (drawn > 0) & (lengths > 0)
    if not known.any():
        return np.nan
    low, middle, high = np.percentile(lengths[known] / drawn[known], [25, 50, 75])
    return middle if high < _TRUE_TO_SCALE * low else np.nan
