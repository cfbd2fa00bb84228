"""Maps of the mains. Each class has its own shade and width, so that none needs its colour."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from calib.publish import ageing
from calib.publish.plots.lettering import DPI, fitted, width_of
from calib.publish.plots.style import (
    BLUE,
    FULL_PAGE,
    GREEN,
    GREY,
    INK,
    SIDE,
    VERMILION,
    Plot,
    finish,
    new_axes,
)
from calib.publish.selection import has_flag, open_restrictions
from calib.publish.streets import Streets
from calib.store.calibration import Calibration
from calib.vocabulary.phrases import count_of
from calib.vocabulary.units import FOOT, UNITS, UnitSystem

# Both run from light to dark in even steps, in grey too.
_LOSS = ("#b9c4cf", "#eba23a", "#dc4f36", "#8f2468", "#1b0c41")
_DOUBT = ("#c9cfb4", "#78bd9c", "#3a91ad", "#23589c", "#0b1d51")
_WIDTHS = (0.75, 0.95, 1.15, 1.4, 1.65)
_BASE = "#b4bec8"
_C_EDGES = (130, 110, 90, 70)
_C_CLASSES = ("C of 130 or more", "110 to 130", "90 to 110", "70 to 90", "Under 70")
_DOUBT_EDGES = (5, 10, 15, 25)  # half the width of C's interval, in percent
_DOUBT_CLASSES = ("Within ±5%", "±5 to 10%", "±10 to 15%", "±15 to 25%", "Over ±25%")

_HEIGHTS = (3.0, 8.2)  # inches
_MARGIN, _FOR_SCALE_BAR = 45, 40  # pixels
_POINTS_AT_ONCE = 20_000  # a longer path can overflow the rasteriser
_MOST_CALLED_OUT = 20
_CALL_OUT_SIZE = 10


def capacity_map(calibration: Calibration, streets: Streets) -> Plot:
    """Draw the capacity lost or, where no main's C when new is known, C itself."""
    pipes = calibration.pipes.set_index("pipe_id")
    if pipes["capacity_lost_pct"].count() > pipes["c"].count() / 2:
        drawing = _Map("Capacity lost since new", streets, calibration)
        drawing.classes(pipes["capacity_lost_pct"], ageing.EDGES, ageing.CLASSES, _LOSS)
        caption = "The flow that each main has lost, at equal head loss, since it was new."
    else:
        drawing = _Map("Hazen-Williams C", streets, calibration)
        drawing.classes(pipes["c"], _C_EDGES, _C_CLASSES, _LOSS)
        caption = "Each main's C."
    return drawing.finish("map-capacity", f"{caption} Darker and wider is worse.")


def certainty_map(calibration: Calibration, streets: Streets) -> Plot:
    pipes, planned = calibration.pipes.set_index("pipe_id"), calibration.next_tests
    title = "How well each main's C is known" + ", and where to test next" * (not planned.empty)
    drawing = _Map(title, streets, calibration)
    doubt = 50 * (pipes["c_high"] - pipes["c_low"]) / pipes["c"]
    drawing.classes(doubt, _DOUBT_EDGES, _DOUBT_CLASSES, _DOUBT)
    places = [
        streets.node(test["flow_node"].split(";")[0])
        if test["flow_node"]
        else streets.middle(test["pipe_id"])
        for test in planned.to_dict("records")
    ]
    drawing.mark(places, "Next test, by rank", "o", VERMILION, 9)
    drawing.call_out(places, [str(rank) for rank in planned["rank"]])
    caption = "The 95% interval of each main's C. Darker and wider is less well known."
    return drawing.finish("map-certainty", caption)


def evidence_map(calibration: Calibration, streets: Streets) -> Plot:
    drawing = _Map("Tests, loggers and suspected valves", streets, calibration)
    drawing.stroke(streets.points, color=_BASE, lw=0.8 * drawing.pen)
    rows, tests = calibration.residuals, calibration.tests
    hydrants, loggers = rows[rows["kind"] == "hydrant"], rows[rows["kind"] == "logger"]
    flowed = hydrants["flow_node"].str.split(";").explode().unique()
    tested = tests["pipe_id"].unique()
    size = float(np.clip(70 / np.sqrt(1 + len(flowed) + len(tested)), 3, 7))
    if len(tested) > _POINTS_AT_ONCE / 10:
        among = streets.ids.isin(tested)[streets.owner]
        drawing.stroke(streets.points[among], color=INK, lw=drawing.pen, label="Isolated test")
    else:
        drawing.mark([streets.middle(pipe) for pipe in tested], "Isolated test", "D", INK, size - 1)
    drawing.mark([streets.node(node) for node in flowed], "Hydrant test", "o", BLUE, size)
    loggers = loggers.drop_duplicates("test_id")
    logged = [streets.node(node) for node in loggers["gauge_node"]]
    drawing.mark(logged, "Logger", "^", GREEN, 9)

    valves = open_restrictions(calibration)
    others = [link for links in valves["alternatives"] for link in links.split(";") if link]
    if others:
        lines = np.vstack([np.vstack([streets.line(link), [np.nan] * 2]) for link in others])
        drawing.stroke(lines, color=VERMILION, lw=3, label="Or one of these links")
    places = [streets.middle(link) for link in valves["link_id"]]
    drawing.mark(places, "Suspected valve", "X", VERMILION, 13)
    names = (
        valves["link_id"] + valves["new"].map({True: " (new)", False: ""}).astype(str)
    ).tolist()
    odd = tests.loc[has_flag(tests, "suspect"), "pipe_id"].unique()[:_MOST_CALLED_OUT]
    odd_places = [streets.middle(pipe) for pipe in odd]
    drawing.mark(odd_places, "Suspect pipe", "P", VERMILION, 12)
    places, names = [*places, *odd_places], [*names, *odd]
    if len(names) + len(logged) <= _MOST_CALLED_OUT:
        places, names = [*places, *logged], [*names, *loggers["test_id"]]
    drawing.call_out(places, names)
    return drawing.finish("map-tests", "Where the evidence comes from, and what to check.")


class _Map:
    def __init__(self, title: str, streets: Streets, calibration: Calibration) -> None:
        self.streets, self.mains = streets, calibration.pipes["pipe_id"]
        low, high = np.nanmin(streets.points, axis=0), np.nanmax(streets.points, axis=0)
        span, width = high - low, FULL_PAGE * DPI - 2 * SIDE
        border = np.array([2 * _MARGIN, 2 * _MARGIN + _FOR_SCALE_BAR])
        self.pixel = max(span / ([width, _HEIGHTS[1] * DPI] - border))  # in the map's units
        height = max(span[1] / self.pixel + border[1], _HEIGHTS[0] * DPI)
        half = np.array([width, height]) * self.pixel / 2
        centre = (low + high) / 2 - [0, _FOR_SCALE_BAR * self.pixel / 2]
        self.low, self.high = centre - half, centre + half
        self.axes: Axes = new_axes(title, "", "", width=FULL_PAGE, height=height / DPI)
        self.axes.set(xlim=(self.low[0], self.high[0]), ylim=(self.low[1], self.high[1]))
        self.axes.set(xticks=[], yticks=[])
        # In points: fine enough that the streets of a city stay apart.
        self.pen = float(np.clip(2.0 * (300 / len(streets.ids)) ** 0.3, 0.45, 2.2))
        self.unplaced = 0
        self._scale_bar(calibration.units)

    def classes(
        self, values: pd.Series, edges: Sequence[int], names: Sequence[str], colours: Sequence[str]
    ) -> None:
        """Draw each main in the class of its value. `values` are by pipe_id."""
        value = values.reindex(self.streets.ids).to_numpy(float)
        rank = np.where(np.isnan(value), -1, np.digitize(value, edges))[self.streets.owner]
        points, unknown = self.streets.points, values.isna().any()
        for position, (name, colour, width) in enumerate(zip(names, colours, _WIDTHS, strict=True)):
            self.stroke(points[rank == position], color=colour, lw=width * self.pen)
            self.axes.plot([], [], color=colour, lw=2.4 * width, label=name)
        look: dict[str, Any] = {
            "color": GREY,
            "ls": ":",
            "zorder": 1.5,
            "label": "Not known" * bool(unknown),
        }
        self.stroke(points[rank < 0], lw=0.6 * self.pen, **look)

    def stroke(self, points: np.ndarray, label: str = "", **look: Any) -> None:
        for first in range(0, len(points), _POINTS_AT_ONCE):
            x, y = points[first : first + _POINTS_AT_ONCE + 1].T
            self.axes.plot(x, y, label=label * (not first), solid_capstyle="round", **look)

    def mark(
        self, places: Sequence[np.ndarray], label: str, marker: str, colour: str, size: float
    ) -> None:
        shown = [place for place in places if self._holds(place)]
        self.unplaced += len(places) - len(shown)
        if shown:
            look: dict[str, Any] = {
                "color": colour,
                "ms": size,
                "mec": "white",
                "mew": size / 10,
                "zorder": 3,
            }
            self.axes.plot(*np.transpose(shown), marker, label=label, **look)

    def call_out(self, places: Sequence[np.ndarray], names: Sequence[str]) -> None:
        """Name each place, at the nearest spot where the name covers no other place or name."""
        shown = [pair for pair in zip(places, names, strict=True) if self._holds(pair[0])]
        shown = shown[:_MOST_CALLED_OUT]
        taken = [(place, np.full(2, 12 * self.pixel)) for place, _ in shown]  # centre, half size
        turns = np.radians([45, 135, 315, 225, 90, 270, 0, 180])
        ways = np.c_[np.cos(turns), np.sin(turns)]
        for place, name in shown:
            text = fitted(name, _CALL_OUT_SIZE, room=260)
            half = np.array([width_of(text, _CALL_OUT_SIZE) / 2 + 6, 15]) * self.pixel
            tries = [
                (end, end + np.sign(way.round(3)) * half)
                for reach in (18, 45, 75, 110, 150)
                for way in ways
                if self._holds(end := place + way * reach * self.pixel)
            ]
            free = (
                (end, spot)
                for end, spot in tries
                if self._holds(spot - half) and self._holds(spot + half)
                if not any((abs(spot - other) < half + size).all() for other, size in taken)
            )
            end, spot = next(free, tries[-1])
            taken.append((spot, half))
            self.axes.plot(*np.transpose([place, end]), color=INK, lw=0.8, zorder=2.5)
            corners = spot[0] + half[0] * np.array([-1, 1]), spot[1] - half[1], spot[1] + half[1]
            self.axes.fill_between(*corners, facecolor="white", edgecolor=INK, lw=0.7, zorder=4)
            self.axes.text(spot[0], spot[1], text, size=_CALL_OUT_SIZE, color=INK, ha="center")

    def finish(self, name: str, caption: str) -> Plot:
        if np.isnan(self.streets.metres_per_unit):
            caption += " Not to scale."
        if missing := int((~self.mains.isin(self.streets.ids)).sum()):
            caption += f" Not shown, with no place or one far off: {count_of(missing, 'main')}."
        if self.unplaced:
            caption += f" Not marked, for want of a place: {count_of(self.unplaced, 'point')}."
        return finish(self.axes, name, caption)

    def _holds(self, place: np.ndarray) -> bool:
        return bool(((self.low <= place) & (place <= self.high)).all())

    def _scale_bar(self, system: UnitSystem) -> None:
        metres = (self.high - self.low)[0] / 5 * self.streets.metres_per_unit
        if np.isnan(metres):
            return
        unit, size = ("km", 1000.0) if system == "si" else ("mi", UNITS["length"]["mi"])
        if metres < size:
            unit, size = ("m", 1.0) if system == "si" else ("ft", FOOT)
        decade = 10 ** np.floor(np.log10(metres / size))
        length = decade * max(step for step in (1, 2, 5) if step * decade <= metres / size)
        x, y = self.low + np.array([_MARGIN, 20]) * self.pixel
        end = x + length * size / self.streets.metres_per_unit
        self.axes.plot([x, end], [y, y], "|-", color=INK, lw=1, ms=6)
        self.axes.text(end + 12 * self.pixel, y, f"{length:,g} {unit}", size=9, color=INK)
