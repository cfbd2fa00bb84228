"""The model against what was measured, before and after: drops, loggers and groups."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from calib.publish import wording
from calib.publish.model_tables import errors, roughness_of_groups, rows_of
from calib.publish.plots.lettering import fitted
from calib.publish.plots.style import (
    BLUE,
    FAINT,
    FULL_PAGE,
    GREY,
    INK,
    ORANGE,
    VERMILION,
    Plot,
    drawn_of,
    finish,
    name_rows,
    new_axes,
)
from calib.store.calibration import Calibration
from calib.vocabulary.phrases import number

_GROUPS_PER_PLOT, _MOST_GROUP_PLOTS = 12, 4
_LOGGERS_PER_PLOT, _MOST_LOGGER_PLOTS = 18, 4
_PANEL_HEIGHT = 1.5  # inches
_NOTE_SIZE = 7.5


def drop_plots(calibration: Calibration) -> list[Plot]:
    """Return simulated against observed drops, before and after, on the same scale."""
    rows, unit = rows_of(calibration, "hydrant"), wording.pressure_unit(calibration.units)[0]
    if rows.empty:
        return []
    # A model that is far out, or cut off, must not squeeze the tests into a corner.
    observed = max(rows["observed"].max(), 0.1)
    top = 1.06 * np.clip(rows[["observed", "before", "after"]].max().max(), observed, 2 * observed)
    bottom = min(0, 1.5 * rows["observed"].min())
    size = 5 if len(rows) < 100 else 3.5
    plots = []
    for stage, caption in (
        ("before", "The model as given. A test below the line dropped more than the model does."),
        ("after", "The calibrated model, and each test as predicted by a fit made without it."),
    ):
        labels = f"Observed drop ({unit})", f"Simulated drop ({unit})"
        axes = new_axes(f"Drops {stage} calibration", *labels, height=3.4)
        axes.plot([bottom, top], [bottom, top], color=GREY, lw=0.9, label="Agreement")
        held_out = rows["used"] & rows["held_out"].notna() & (stage == "after")
        for among, column, label, look in (
            (rows["used"], stage, "Test", {"marker": "o", "color": BLUE, "mew": 0, "zorder": 3}),
            (held_out, "held_out", "Held out", {"marker": "s", "color": ORANGE, "mfc": "none"}),
            (~rows["used"], stage, "Left out", {"marker": "X", "color": VERMILION}),
        ):
            if among.any():
                x, y = rows.loc[among, "observed"], rows.loc[among, column]
                axes.plot(x, y, ls="", ms=size, alpha=0.85, label=label, **look)
        axes.set(xlim=(bottom, top), ylim=(bottom, top))
        drawn = drawn_of(int(rows[stage].between(bottom, top).sum()), len(rows), "drops")
        plots.append(finish(axes, f"drops-{stage}", caption + drawn))
    return plots


def logger_plots(calibration: Calibration) -> list[Plot]:
    """Return a panel for each logger, the worst fitted first."""
    rows, unit = rows_of(calibration, "logger"), wording.pressure_unit(calibration.units)[0]
    loggers = [each.sort_values("date", kind="stable") for _, each in rows.groupby("test_id")]
    loggers.sort(key=lambda each: -np.nan_to_num(errors(each)["after"]))
    drawn = loggers[: _LOGGERS_PER_PLOT * _MOST_LOGGER_PLOTS]
    columns = 3 if len(drawn) > 8 else min(len(drawn), 2)
    plots = []
    for page, first in enumerate(range(0, len(drawn), _LOGGERS_PER_PLOT), start=1):
        panels = drawn[first : first + _LOGGERS_PER_PLOT]
        lines = -(-len(panels) // columns)
        title = f"Loggers against the model: pressure ({unit})"
        axes = new_axes(title, "", "", width=FULL_PAGE, height=lines * _PANEL_HEIGHT)
        strokes = [
            _panel(axes, logger, position % columns, -(position // columns) - 1, columns)
            for position, logger in enumerate(panels)
        ]
        every = pd.concat(strokes)
        axes.plot(every["x"], every["observed"], "o", color=INK, ms=2.6, zorder=3, label="Logged")
        axes.plot(every["x"], every["before"], "--", color=ORANGE, lw=1, label="Model as given")
        axes.plot(every["x"], every["after"], color=BLUE, lw=1.1, label="Calibrated")
        axes.set(xlim=(0, columns), ylim=(-lines, 0), xticks=[], yticks=[])
        caption = (
            "The times that were fitted, in order and evenly spaced, the worst logger first. "
            "The error is the root mean square, as given and as calibrated."
        )
        plots.append(
            finish(axes, f"loggers-{page}", caption + drawn_of(len(drawn), len(loggers), "loggers"))
        )
    return plots


def _panel(axes: Axes, rows: pd.DataFrame, left: int, foot: int, columns: int) -> pd.DataFrame:
    """Frame a logger in the unit square at `left` and `foot`, and return its points there.

    All the panels share one pair of axes: one each would take twenty times as long to draw.
    """
    values = rows[["observed", "before", "after"]]
    low, high = values.min().min(), values.max().max()
    step = 10 ** np.floor(np.log10(max(high - low, 1)) - 0.5)
    low, high = np.floor(low / step) * step, (np.floor(high / step) + 1) * step
    x0, x1, y0, y1 = left + 0.035 * columns, left + 1 - 0.012 * columns, foot + 0.2, foot + 0.84
    axes.plot([x0, x1, np.nan, x0, x1], [y0, y0, np.nan, y1, y1], color=FAINT, lw=0.9, zorder=1)

    error = errors(rows)
    name = fitted(rows["test_id"].iloc[0], 8.5, room=220)
    axes.text(x0, foot + 0.93, name, size=8.5, color=INK)
    notes = [
        (
            x1,
            foot + 0.93,
            f"error {number(error['before'], 2)} → {number(error['after'], 2)}",
            "right",
        ),
        (x0 - 0.004 * columns, y0, f"{low:z.6g}", "right"),
        (x0 - 0.004 * columns, y1, f"{high:z.6g}", "right"),
    ]
    if rows["date"].notna().all():
        first, last = rows["date"].iloc[[0, -1]]
        form = "%Y-%m-%d %H:%M" if last - first < pd.Timedelta(days=3) else "%Y-%m-%d"
        notes += [(x0, foot + 0.12, first.strftime(form), "left")]
        notes += [(x1, foot + 0.12, last.strftime(form), "right")]
    for x, y, text, side in notes:
        axes.text(x, y, text, size=_NOTE_SIZE, color=GREY, ha=side)
    points = (y0 + (y1 - y0) * (values - low) / (high - low)).reset_index(drop=True)
    return points.assign(x=np.linspace(x0, x1, len(rows))).reindex(range(len(rows) + 1))


def group_plots(calibration: Calibration) -> list[Plot]:
    """Return `calib network`'s groups with their intervals, the informed ones first."""
    groups, label, _ = roughness_of_groups(calibration)
    groups = groups.sort_values("informed", ascending=False, kind="stable")
    groups = groups.head(_GROUPS_PER_PLOT * _MOST_GROUP_PLOTS)
    if groups.empty:
        return []
    parts = np.array_split(np.arange(len(groups)), -(-len(groups) // _GROUPS_PER_PLOT))
    return [_group_plot(groups.iloc[part].reset_index(drop=True), label) for part in parts]


def _group_plot(groups: pd.DataFrame, label: str) -> Plot:
    axes = new_axes("Roughness by group", label, "")
    informed = groups["informed"]
    for among, colour, style, name in (
        (informed, BLUE, "solid", "Calibrated"),
        (~informed, GREY, "dotted", "Not informed"),
    ):
        if among.any():
            part = groups[among]
            axes.hlines(part.index, part["low"], part["high"], colour, linestyle=style, label=name)
    axes.plot(groups["value"][informed], groups.index[informed], "o", color=BLUE, markersize=5)
    axes.plot(groups["before"], groups.index, "D", color=GREY, mfc="white", ms=5, label="Before")
    name_rows(axes, list(groups["group"]))
    if label.startswith("e"):
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set_xlim(max(groups["low"].min(), 1e-4) / 4, groups["high"].max() * 4)
    return finish(axes, "groups", "Each bar is a 95% interval. Only informed groups are changed.")
