"""Figures of all the mains together: the cohorts side by side, and the capacity lost."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from calib.publish import ageing, wording
from calib.publish.plots.style import (
    BLUE,
    C_LABEL,
    GREY,
    MARKERS,
    ORANGE,
    PALETTE,
    Plot,
    drawn_of,
    finish,
    name_rows,
    new_axes,
    thinned,
)
from calib.publish.selection import Typical
from calib.reference import handbook
from calib.vocabulary.units import UnitSystem

_MOST_BARS = 6
_MOST_COLOURS = 5
_MOST_POINTS = 300  # of each cohort


def typical_mains(cohorts: Sequence[Typical]) -> Plot | None:
    """Draw each cohort's C now beside the handbook's. One cohort needs no such figure."""
    shown = cohorts[:_MOST_BARS]
    if len(shown) < 2:
        return None
    axes = new_axes("A typical main of each cohort", C_LABEL, "")
    y = np.arange(len(shown))
    c, low, high = np.array([(each.c, each.c_low, each.c_high) for each in shown]).T
    axes.plot(c, y, "o", color=BLUE, ms=7, mec="white", zorder=3, label="Calibrated")
    axes.hlines(y, low, high, color=BLUE, alpha=0.35, lw=5, label="95% of such mains")
    book = np.array([handbook.c_range(each.cohort.material, each.age_yr) for each in shown])
    if np.isfinite(book).any():
        ends = np.c_[book, np.full(len(book), np.nan)].ravel()
        axes.plot(ends, np.repeat(y + 0.2, 3), "|-", color=ORANGE, ms=5, label="Handbook range")
    name_rows(axes, [each.title for each in shown])
    caption = "C at each cohort's middle size and age. Further right is smoother."
    return finish(axes, "cohorts", caption + drawn_of(len(shown), len(cohorts), "cohorts"))


def capacity_lost(lost: ageing.Ageing, system: UnitSystem) -> Plot:
    unit, size = wording.long_unit(lost.today.sum(), system)
    label, size = (f"Length of main ({unit})", size) if lost.by_length else ("Mains (count)", 1)
    axes = new_axes("Mains by capacity lost", label, "", height=2.0)
    rows, later = np.arange(len(ageing.CLASSES)), f"In {ageing.YEARS_AHEAD} years"
    axes.hlines(rows - 0.18, 0, lost.today / size, color=BLUE, lw=9, label="Today")
    axes.hlines(rows + 0.18, 0, lost.ahead / size, color=ORANGE, lw=9, label=later)
    axes.set_xlim(left=0)
    name_rows(axes, ageing.CLASSES)
    return finish(axes, "capacity", "In each pair the upper bar is today's.")


def predicted_against_measured(cohorts: Sequence[Typical]) -> Plot | None:
    """Draw each test against what the other pipes of its cohort predict for it."""
    points = {
        each.title: _predictions(each.cohort.points) for each in cohorts if each.cohort.curve.pipes
    }
    names = [name for name in points if len(points[name])]
    if not names:
        return None
    axes = new_axes("Predicted against measured", "Measured C (no unit)", "Predicted C (no unit)")
    drawn = 0
    for name, colour, marker in zip(names[:_MOST_COLOURS], PALETTE, MARKERS, strict=False):
        rows = thinned(points[name], _MOST_POINTS, keep=points[name]["suspect"])
        look: dict[str, Any] = {"color": colour, "ms": 4.2, "mec": "white", "mew": 0.3}
        label = f" {name}"  # matplotlib passes over a label that starts with an underscore
        axes.plot(rows["c"], rows["held_out"], marker, label=label, **look)
        drawn += len(rows)
    limits = np.array([axes.get_xlim(), axes.get_ylim()])
    ends = limits.min(), limits.max()
    axes.plot(ends, ends, color=GREY, lw=1, zorder=1.8, label="Exact prediction")
    axes.set(xlim=ends, ylim=ends)

    caption = "Each pipe is predicted by a curve fitted without it, as an untested main would be."
    total = sum(map(len, points.values()))
    return finish(axes, "predicted", caption + drawn_of(drawn, total, "tests"))


def _predictions(points: pd.DataFrame) -> pd.DataFrame:
    # The curve itself was fitted without the suspect pipes.
    held_out = points["held_out"].mask(points["suspect"], points["fitted"])
    return points.assign(held_out=held_out).dropna(subset=["c", "held_out"])
