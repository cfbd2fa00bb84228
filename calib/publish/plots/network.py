"""The network report's plots."""

import numpy as np
import pandas as pd

from calib.network.findings import coefficient_label
from calib.network.results import NetworkCalibration, pressure_unit
from calib.publish.plots.style import (
    BLUE,
    GREY,
    VERMILION,
    Plot,
    finish,
    name_rows,
    new_axes,
)

_GROUPS_PER_PLOT = 12
_MOST_GROUP_PLOTS = 4


def drop_plots(result: NetworkCalibration) -> list[Plot]:
    """Return simulated against observed drops, before and after, on the same scale."""
    unit, size = pressure_unit(result.units)
    rows = result.residuals
    drops = rows[["drop_pa", "drop_before_pa", "drop_after_pa"]] / size
    top = 1.06 * max(drops[rows["used"] | rows["outlier"]].max().max(), drops["drop_pa"].max())
    plots = []
    for when, caption in (
        ("before", "The model as given. A test below the line dropped more than the model does."),
        ("after", "The calibrated model. A test that is left out has no say in it."),
    ):
        axes = new_axes(
            f"Drops {when} calibration", f"Observed drop ({unit})", f"Simulated drop ({unit})"
        )
        axes.plot([0, top], [0, top], color=GREY, linewidth=0.9, label="Agreement")
        for shown, marker, colour, label in (
            (rows["used"], "o", BLUE, "Test"),
            (~rows["used"], "X", VERMILION, "Left out"),
        ):
            if shown.any():
                x, y = drops.loc[shown, "drop_pa"], drops.loc[shown, f"drop_{when}_pa"]
                axes.plot(x, y, marker, color=colour, markersize=5, alpha=0.8, label=label)
        axes.set(xlim=(0, top), ylim=(0, top))
        plots.append(finish(axes, f"drops-{when}", caption))
    return plots


def group_plots(result: NetworkCalibration) -> list[Plot]:
    """Return the groups with their intervals, the informed ones first."""
    groups = result.groups.sort_values("informed", ascending=False, kind="stable")
    groups = groups.head(_GROUPS_PER_PLOT * _MOST_GROUP_PLOTS)
    parts = np.array_split(np.arange(len(groups)), -(-len(groups) // _GROUPS_PER_PLOT))
    return [_group_plot(result, groups.iloc[part]) for part in parts]


def _group_plot(result: NetworkCalibration, groups: pd.DataFrame) -> Plot:
    label, factor, _ = coefficient_label(result)
    axes = new_axes("Roughness by group", label, "")
    values = groups[["before", "value", "low", "high"]].reset_index(drop=True) * factor
    informed = groups["informed"].to_numpy()
    for shown, colour, style, name in (
        (informed, BLUE, "solid", "Calibrated"),
        (~informed, GREY, "dotted", "Not informed"),
    ):
        if shown.any():
            part = values[shown]
            axes.hlines(part.index, part["low"], part["high"], colour, linestyle=style, label=name)
    axes.plot(values["value"][informed], values.index[informed], "o", color=BLUE, markersize=5)
    axes.plot(values["before"], values.index, "D", color=GREY, mfc="white", ms=5, label="Before")
    name_rows(axes, list(groups["group"]))
    if result.model.formula == "D-W":
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set_xlim(values["low"].min() / 4, values["high"].max() * 4)
    return finish(axes, "groups", "Each bar is a 95% interval. Only informed groups are changed.")
