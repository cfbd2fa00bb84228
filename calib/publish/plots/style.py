"""One look for every plot, set on each figure so that matplotlib's global state stays as it was.

matplotlib draws the data and chooses the ticks. `finish` lays the frame out around them.
"""

import io
import re
from collections.abc import Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import Collection, LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedFormatter, FixedLocator, MaxNLocator
from matplotlib.transforms import IdentityTransform
from PIL import Image

from calib.publish.plots.lettering import DPI, Label, fitted, letter, width_of

# Okabe and Ito's palette, which stays distinct with the common kinds of colour blindness.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY = PALETTE = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
)
MARKERS = "osD^vP"
INK, GREY, FAINT = "#1f2933", "#66727f", "#e6eaee"

C_LABEL = "Hazen-Williams C (no unit)"

HALF_PAGE, FULL_PAGE = 5.2, 10.4  # inches
_AXES_HEIGHT = 2.58
# In pixels.
_TOP, SIDE, _LEFT, _BELOW_AXES = 64, 32, 112, 72
_LEGEND_ROW, _SAMPLE, _GAP = 30, 36, 9
_LONGEST_TICK, _LONGEST_ENTRY = 280, 330
# In points.
_TITLE_SIZE, _LABEL_SIZE, _TICK_SIZE, _LEGEND_SIZE = 10.5, 9, 8.5, 8
_ALIGN = {"left": 0.0, "center": 0.5, "right": 1.0}
_PACKER = ThreadPoolExecutor(1)  # writes one plot's PNG while the next is drawn


@dataclass(frozen=True)
class Plot:
    """A finished figure. `name` is its file's stem, and `caption` says how to read it."""

    name: str
    caption: str
    packing: Future[bytes]

    @property
    def png(self) -> bytes:
        return self.packing.result()

    def save(self, folder: Path) -> None:
        (folder / f"{self.name}.png").write_bytes(self.png)


def new_axes(
    title: str,
    x_label: str,
    y_label: str,
    *,
    width: float = HALF_PAGE,
    height: float = _AXES_HEIGHT,
) -> Axes:
    """Return the axes of a new figure. `width` is the figure's, and `height` the axes' own.

    Any text may be a user's: the title, the ticks, the legend, and what `axes.text` adds.
    """
    figure = Figure(figsize=(width, height), dpi=DPI, facecolor="white")
    figure.set_layout_engine("none")
    axes = figure.add_axes((0, 0, 1, 1), label=title, xlabel=x_label, ylabel=y_label)
    axes.set_axis_off()
    axes.set_title("", y=1)  # a fixed position spares measuring every tick
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    axes.ticklabel_format(useOffset=False, style="plain")
    return axes


def name_rows(axes: Axes, names: Sequence[str]) -> None:
    """Give the rows at y = 0, 1, 2 and so on their names, from the top down."""
    axes.yaxis.set(
        major_locator=FixedLocator(range(len(names))), major_formatter=FixedFormatter(names)
    )
    axes.set_ylim(len(names) - 0.5, -0.5)


def finish(axes: Axes, name: str, caption: str) -> Plot:
    """Draw the figure, with a legend of its labelled artists below, where it covers nothing."""
    figure = axes.get_figure(root=True)
    assert figure is not None
    width, tall = (round(side) for side in figure.bbox.size)
    across, down = _ticks(axes.xaxis), _ticks(axes.yaxis)
    left = SIDE
    if down:
        widest = max(width_of(text, _TICK_SIZE) for text in down.values())
        left = max(_LEFT, widest + _GAP + (48 if axes.get_ylabel() else _GAP))
    handles, names = axes.get_legend_handles_labels()
    entries = _entries(names, width)
    floor = _TOP + tall  # like every place from here on, in pixels from the top
    legend_top = floor + (_BELOW_AXES if axes.get_xlabel() else 0) + _LEGEND_ROW
    height = legend_top + round(max((entry.y for entry in entries), default=-18)) + _LEGEND_ROW
    figure.set_size_inches((width + 0.01) / DPI, (height + 0.01) / DPI)  # cut to whole pixels
    axes.set_position((left / width, 1 - floor / height, 1 - (left + SIDE) / width, tall / height))

    def place(x: float, y: float) -> tuple[float, float]:
        x, y = axes.transData.transform((x, y))
        return x, height - y

    x0, y0 = axes.get_xlim()[0], axes.get_ylim()[0]
    xs, ys = [place(x, y0)[0] for x in across], [place(x0, y)[1] for y in down]
    grid: list[list[tuple[float, float]]] = [[(x, height - _TOP), (x, height - floor)] for x in xs]
    grid += [[(left, height - y), (width - SIDE, height - y)] for y in ys]
    _rule(figure, grid, FAINT, zorder=-1)
    if across:
        _rule(figure, [[(left, height - floor), (width - SIDE, height - floor)]], GREY, zorder=1)

    start = min(left, _LEFT)
    title = fitted(str(axes.get_label()), _TITLE_SIZE, width - start - _GAP)
    labels = [
        Label(title, start, _TOP / 2, _TITLE_SIZE, INK, align=0),
        Label(axes.get_xlabel(), (left + width - SIDE) / 2, floor + 52, _LABEL_SIZE, INK),
        Label(axes.get_ylabel(), 24, _TOP + tall / 2, _LABEL_SIZE, INK, upright=True),
    ]
    for x, text in zip(xs, across.values(), strict=True):
        labels.append(Label(text, x, floor + 23, _TICK_SIZE, GREY))
    for y, text in zip(ys, down.values(), strict=True):
        labels.append(Label(text, left - _GAP, y, _TICK_SIZE, GREY, align=1))
    for handle, entry in zip(handles, entries, strict=True):
        labels.append(entry._replace(y=legend_top + entry.y))
        figure.add_artist(_sample(handle, entry.x - _GAP, height - labels[-1].y))
    image = _image(figure, [label for label in labels if label.text])
    return Plot(name, caption, _PACKER.submit(_png, image))


def _ticks(axis: Axis) -> dict[float, str]:
    low, high = sorted(axis.get_view_interval())
    slack = 1e-9 * (high - low)
    places = list(axis.get_majorticklocs())
    texts = axis.get_major_formatter().format_ticks(places)
    return {
        at: fitted(text, _TICK_SIZE, _LONGEST_TICK)
        for at, text in zip(places, texts, strict=True)
        if low - slack <= at <= high + slack
    }


def _entries(names: Sequence[str], width: int) -> list[Label]:
    """Lay the legend's words out in as few rows as fit, centred, with the first row at y = 0."""
    texts = [fitted(name, _LEGEND_SIZE, _LONGEST_ENTRY) for name in names]
    sizes = [_SAMPLE + width_of(text, _LEGEND_SIZE) + 3 * _GAP for text in texts]
    for rows in range(1, len(texts) + 1):
        columns = [max(sizes[first : first + rows]) for first in range(0, len(sizes), rows)]
        if sum(columns) <= width:
            starts = (width - sum(columns)) / 2 + np.cumsum([_SAMPLE + 2 * _GAP, *columns])
            return [
                Label(text, starts[i // rows], i % rows * _LEGEND_ROW, _LEGEND_SIZE, INK, align=0)
                for i, text in enumerate(texts)
            ]
    return []


def _sample(handle: Artist, right: float, y: float) -> Line2D:
    """Return a short stretch of `handle` for the legend."""
    sample = Line2D([right - _SAMPLE, right - _SAMPLE / 2, right], [y] * 3, markevery=[1])
    if isinstance(handle, Line2D):
        sample.update_from(handle)
    elif isinstance(handle, LineCollection):
        sample.set(color=handle.get_edgecolor()[0], linewidth=np.ravel(handle.get_linewidth())[0])
    else:
        assert isinstance(handle, Collection)
        sample.set(color=handle.get_facecolor()[0], linewidth=7)
    sample.set(transform=IdentityTransform(), clip_on=False, solid_capstyle="butt")
    return sample


def _rule(figure: Figure, lines: list, colour: str, zorder: int) -> None:
    look: dict[str, Any] = {"colors": colour, "linewidths": 0.7, "zorder": zorder}
    figure.add_artist(LineCollection(lines, transform=IdentityTransform(), **look))


def _image(figure: Figure, frame: list[Label]) -> Image.Image:
    canvas, texts = FigureCanvasAgg(figure), list(figure.axes[0].texts)
    for text in texts:
        text.set_visible(False)
    canvas.draw()
    width, height = canvas.get_width_height()
    image = Image.frombuffer("RGBA", (width, height), canvas.buffer_rgba()).convert("RGB")
    letter(image, frame)
    on_axes = []
    for text in texts:
        x, y = text.get_transform().transform(text.get_position())
        size, align = float(text.get_fontsize()), _ALIGN[text.get_horizontalalignment()]
        words = fitted(text.get_text(), size, _LONGEST_ENTRY)
        on_axes.append(Label(words, x, height - y, size, str(text.get_color()), align))
    letter(image, on_axes, halo=True)
    return image


def _png(image: Image.Image) -> bytes:
    """A plot has few colours. With a palette its file is a third the size, and quicker to write."""
    image = image.quantize(256, Image.Quantize.FASTOCTREE)
    palette = np.reshape(image.getpalette() or [], (-1, 3))
    paper = np.asarray(image)[0, 0]
    palette[paper] = 255  # it was averaged with its near shades
    image.putpalette(palette.astype("uint8").tobytes())
    png = io.BytesIO()
    image.save(png, "png", dpi=(DPI, DPI), compress_level=4)
    return png.getvalue()


def file_stems(names: Iterable[str]) -> list[str]:
    """Return a stem for each name that is safe, and distinct, on any file system.

    Each is meant to go before a suffix such as `-c-age`, which keeps `con` legal on Windows.

    >>> file_stems(["pvc/North", "pvc/north", "../a", "主管"])
    ['pvc_north', 'pvc_north_2', 'a', 'unnamed']
    """
    stems: list[str] = []
    for name in names:
        stem = base = re.sub("[^a-z0-9]+", "_", name.lower())[:40].strip("_") or "unnamed"
        copy = 1
        while stem in stems:
            copy += 1
            stem = f"{base}_{copy}"
        stems.append(stem)
    return stems


def thinned(rows: pd.DataFrame, most: int, keep: pd.Series) -> pd.DataFrame:
    """Return up to `most` rows, evenly spaced. Those to `keep` get up to a tenth of the places."""
    if len(rows) <= most:
        return rows
    special = _spaced(np.flatnonzero(keep), most // 10)
    ordinary = _spaced(np.flatnonzero(~keep), most - len(special))
    return rows.iloc[np.union1d(special, ordinary)]


def drawn_of(drawn: int, total: int, what: str) -> str:
    """Return the end of a caption that says how much was drawn, if not all."""
    return f" {drawn:,} of the {total:,} {what} are drawn." if drawn < total else ""


def _spaced(positions: np.ndarray, most: int) -> np.ndarray:
    return positions[np.linspace(0, len(positions) - 1, min(most, len(positions)), dtype=int)]
