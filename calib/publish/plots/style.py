"""One look for every plot, set on each figure so that matplotlib's global state stays as it was.

The margins are fixed, because automatic layout draws every figure twice.
"""

import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator
from PIL import Image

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

_DPI = 160
_WIDTH, _AXES_HEIGHT = 5.2, 2.58  # inches, as are the margins
_LEFT, _RIGHT, _TOP = 0.76, 0.2, 0.4
_ABOVE_LEGEND, _LEGEND_ROW, _BELOW_LEGEND = 0.42, 0.18, 0.14
_FONT = "DejaVu Sans"
_FALLBACK_FONTS = (
    "Microsoft YaHei",
    "Malgun Gothic",
    "Nirmala UI",
    "Leelawadee UI",
    "Arial Unicode MS",
    "Noto Sans CJK JP",
)


@dataclass(frozen=True)
class Plot:
    """A finished figure. `name` is its file's stem, and `caption` says how to read it."""

    name: str
    caption: str
    png: bytes

    def save(self, folder: Path) -> None:
        (folder / f"{self.name}.png").write_bytes(self.png)


def new_axes(title: str, x_label: str, y_label: str, *, legend_rows: int = 2) -> Axes:
    """Return the axes of a new figure. `title` may hold users' text."""
    bottom = _ABOVE_LEGEND + _LEGEND_ROW * legend_rows + _BELOW_LEGEND
    width, tall, height = _WIDTH - _LEFT - _RIGHT, _AXES_HEIGHT, bottom + _AXES_HEIGHT + _TOP
    figure = Figure(figsize=(_WIDTH, height), dpi=_DPI, facecolor="white")
    figure.set_layout_engine("none")
    FigureCanvasAgg(figure)
    axes = figure.add_axes((_LEFT / _WIDTH, bottom / height, width / _WIDTH, tall / height))
    heading = figure.text(_LEFT / _WIDTH, 1 - 0.26 / height, title, size=10.5, color=INK)
    keep_as_text(heading, width)
    axes.set_title("", y=1)  # a fixed position, like the labels', spares measuring every tick
    axes.set_xlabel(x_label, size=9, color=INK)
    axes.set_ylabel(y_label, size=9, color=INK)
    axes.xaxis.set_label_coords(0.5, -0.25 / tall)
    axes.yaxis.set_label_coords(-0.56 / width, 0.5)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(GREY)
    axes.tick_params(which="both", bottom=False, left=False, labelsize=8.5, labelcolor=GREY, pad=1)
    axes.grid(color=FAINT, linewidth=0.7)
    axes.set_axisbelow(True)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    axes.ticklabel_format(useOffset=False, style="plain")
    return axes


def keep_as_text(label: Text, room: float) -> None:
    """Show users' text in `label` as it was typed, cut in the middle to fit `room` inches."""
    text = label.get_text()
    text, fonts = _printable(text[:100] + text[100:][-100:])
    label.set(text=text, family=fonts, parse_math=False, usetex=False)
    keep = len(text)
    while (excess := label.get_window_extent().width / (room * _DPI)) > 1 and keep > 4:
        keep = min(keep - 1, int(keep / excess))
        label.set_text(f"{text[: keep // 2]}…{text[-(keep // 2) :]}")


def _printable(text: str) -> tuple[str, list[str]]:
    """Return `text` and the fonts for it. A character that no font has shows its code point."""
    text, fonts = " ".join(text.split()), [_FONT]
    missing = _missing(text, _FONT)
    if missing:
        installed = set(font_manager.get_font_names())
        for font in (font for font in _FALLBACK_FONTS if font in installed):
            fonts.append(font)
            missing = _missing(missing, font)
    return "".join(f"[U+{ord(c):04X}]" if c in missing else c for c in text), fonts


def _missing(characters: Iterable[str], family: str) -> set[str]:
    font = font_manager.get_font(
        font_manager.findfont(font_manager.FontProperties(family=[family]))
    )
    return {c for c in characters if not font.get_char_index(ord(c))}


def add_legend(axes: Axes, handles: Sequence[Artist], labels: Sequence[str]) -> Legend:
    """Put the entries, three to a row, below the axes, where they can cover nothing."""
    return axes.figure.legend(
        handles,
        labels,
        loc="upper center",
        bbox_to_anchor=(
            0.5,
            axes.get_position().y0 - _ABOVE_LEGEND * _DPI / axes.figure.bbox.height,
        ),
        ncols=2 if len(labels) == 4 else 3,
        frameon=False,
        fontsize=8,
        labelcolor=INK,
        columnspacing=1.3,
        handlelength=1.9,
        handletextpad=0.5,
    )


def finish(axes: Axes, name: str, caption: str) -> Plot:
    """Draw the figure, with a legend of its labelled artists."""
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        add_legend(axes, handles, labels)
    canvas = axes.figure.canvas
    assert isinstance(canvas, FigureCanvasAgg)
    canvas.draw()
    image = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba())
    png = io.BytesIO()
    image.convert("RGB").save(png, "png", dpi=(_DPI, _DPI), compress_level=3)
    return Plot(name, caption, png.getvalue())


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
