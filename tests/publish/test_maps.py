import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from pyproj import Geod

from calib.publish.plots import maps
from calib.publish.streets import streets_of
from calib.store.calibration import Geometry

shapely = pytest.importorskip("shapely")
BLOCK = 200 / 0.3048


def place(node):
    return np.array([10_000, 20_000]) + BLOCK * np.array(node.split("-"), float)


def drawn(figure, label):
    return next(line for line in figure.axes[0].lines if line.get_label().startswith(label))


def surveyed(town, move):
    """The town with GIS lines of its own, every other one drawn from its far end."""
    lines = {name: move(line) for name, line in town.network.model.lines().items() if name != "V"}
    shapes = [shapely.linestrings(line[:: (-1) ** n]) for n, line in enumerate(lines.values())]
    return replace(town, geometry=Geometry(pd.Series(shapely.to_wkb(shapes), list(lines)), ""))


def test_each_main_is_drawn_in_the_class_of_its_loss(town_run, town):
    figure, lines = town_run.figures["Capacity lost since new"], town.network.model.lines()
    lost = town.pipes.set_index("pipe_id")["capacity_lost_pct"]
    for label, among in (("Under 10%", lost < 10), ("35 to 50%", lost.between(35, 50))):
        colour = drawn(figure, label).get_color()
        points = np.vstack(
            [s.get_xydata() for s in figure.axes[0].lines if s.get_color() == colour]
        )
        assert among.any()
        expected = np.vstack([lines[pipe] for pipe in lost.index[among]])
        assert points[np.isfinite(points[:, 0])] == pytest.approx(expected)


def test_the_scale_bar_is_true_and_the_map_is_not_stretched(town_run):
    axes = town_run.figures["Capacity lost since new"].axes[0]
    assert axes.texts[0].get_text() == "200 m"
    assert np.ptp(axes.lines[0].get_xdata()) == pytest.approx(BLOCK)
    across, up = np.diff(axes.transData.transform([(0, 0), (BLOCK, BLOCK)]), axis=0)[0]
    assert across == pytest.approx(up, rel=2e-3)


def test_tests_loggers_and_suspects_are_where_the_model_has_them(town_run, town):
    figure = town_run.figures["Tests, loggers and suspected valves"]
    assert drawn(figure, "Logger").get_xydata() == pytest.approx(
        np.array([place("5-5"), place("5-4")])
    )
    assert len(drawn(figure, "Hydrant test").get_xydata()) == 6
    new = town.restrictions.loc[town.restrictions["new"], "link_id"].item()
    suspects = drawn(figure, "Suspected valve").get_xydata()
    assert len(suspects) == 2
    assert suspects[0] == pytest.approx(town.network.model.lines()[new].mean(axis=0))
    assert f"{new} (new)" in [text.get_text() for text in figure.axes[0].texts]
    planned = town_run.figures["How well each main's C is known, and where to test next"]
    assert drawn(planned, "Next test").get_xydata()[0] == pytest.approx(place("1-1"))


def test_the_models_nodes_are_found_on_the_inventorys_own_lines(town):
    def move(points):
        return points[..., ::-1] * 0.3048 + 500_000

    gis = surveyed(town, move)
    # Without this main, the corner at 5-5 is a dead end.
    streets = streets_of(replace(gis, geometry=Geometry(gis.geometry.lines.drop("E4-5"), "")))
    for node in ("0-0", "2-3", "5-5"):
        assert streets.node(node) == pytest.approx(move(place(node)))
    assert streets.middle("V") == pytest.approx(move(place("0-0")))
    assert np.isnan(streets.node("nowhere")).all()
    assert streets.metres_per_unit == pytest.approx(1)


def test_degrees_far_north_keep_a_square_block_square(town):
    def move(points):
        east, north = (points - place("0-0")).T * 0.3048
        start = np.full(len(points), 10.0), np.full(len(points), 60.0)
        ends = Geod(ellps="WGS84").fwd(
            *start, np.degrees(np.arctan2(east, north)), np.hypot(east, north)
        )
        return np.c_[ends[0], ends[1]]

    streets = streets_of(surveyed(town, move))
    span = np.nanmax(streets.points, axis=0) - np.nanmin(streets.points, axis=0)
    assert span * streets.metres_per_unit == pytest.approx([1000, 1000], rel=0.01)


def test_a_main_far_off_or_with_no_line_is_left_out_and_counted(town):
    lines = surveyed(town, lambda points: points + 4e6).geometry.lines.copy()
    lines["E0-0"] = shapely.LineString([(0, 0), (4e6, 4e6)]).wkb
    lines["E1-0"], lines["E2-0"] = None, shapely.LineString().wkb
    lines["E3-0"] = shapely.MultiLineString(
        [shapely.from_wkb(lines[n]) for n in ("E3-0", "N3-3")]
    ).wkb
    gis = replace(town, geometry=Geometry(lines, ""), network=None)
    streets = streets_of(gis)
    assert np.nanmin(streets.points) > 4e6
    assert np.isnan(streets.line("E3-0")[:, 0]).tolist() == [False, False, True] * 2
    assert "far off: 3 mains" in maps.capacity_map(gis, streets).caption


def test_with_no_place_there_is_no_map(town):
    assert streets_of(replace(town, network=None)) is None


@pytest.mark.parametrize("colours", [maps._LOSS, maps._DOUBT])
def test_the_classes_stay_apart_in_grey(colours):
    luminance = np.array([to_rgb(colour) for colour in colours]) ** 2.2 @ [0.2126, 0.7152, 0.0722]
    lightness = 116 * np.cbrt(luminance) - 16  # CIE L*
    assert all(lighter - darker > 6 for lighter, darker in itertools.pairwise([100, *lightness]))
