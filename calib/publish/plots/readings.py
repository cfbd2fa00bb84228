"""Figures of the readings themselves: the Moody diagram, and one test's loss against flow."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, NullLocator, StrMethodFormatter

from calib.hydraulics import darcy, hazen_williams, manning, minor
from calib.publish.plots.style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    VERMILION,
    Plot,
    drawn_of,
    finish,
    new_axes,
    thinned,
)
from calib.publish.wording import interval
from calib.vocabulary.glossary import unit_of
from calib.vocabulary.units import UnitSystem

_MOST_READINGS = 2000
_RELATIVE_ROUGHNESS = (1e-4, 1e-3, 5e-3, 0.02, 0.05)
_FRICTION_SHOWN = (0.004, 0.5)
_WIDE_RANGE = 10  # of flows, beyond which the axes are logarithmic


def moody(readings: pd.DataFrame) -> Plot | None:
    """Draw the readings on Colebrook-White's curves, or return None if none has a place there."""
    if readings.empty:
        return None
    flowing = readings.loc[readings["reynolds"] > 0, ["reynolds", "darcy_f", "used", "flags"]]
    flowing = flowing.dropna()
    on_chart = flowing[flowing["darcy_f"].between(*_FRICTION_SHOWN)]
    if on_chart.empty:
        return None
    drawn = thinned(on_chart, _MOST_READINGS, keep=~on_chart["used"])
    axes = new_axes("Moody diagram", "Reynolds number (no unit)", "Darcy f (no unit)")
    axes.set(xscale="log", yscale="log")
    _draw_readings(
        axes, drawn["reynolds"], drawn["darcy_f"], drawn, size=5 if len(drawn) < 30 else 2.6
    )

    lowest, highest = min(drawn["reynolds"].min() / 1.5, 1e4), max(drawn["reynolds"].max() * 2, 1e6)
    reynolds = np.geomspace(max(lowest, darcy.TURBULENT_ABOVE), highest, 80)
    axes.plot(reynolds, darcy.colebrook(reynolds, 0.0), color=BLUE, lw=1.8, label="Smooth wall")
    for relative in _RELATIVE_ROUGHNESS:
        friction = darcy.colebrook(reynolds, relative)
        axes.plot(reynolds, friction, color=GREY, lw=0.7, zorder=1.8)
        axes.text(highest * 1.08, friction[-1], f"{relative:g}", size=7.5, color=GREY, va="center")
    axes.lines[-1].set_label("Rough walls, by e/D")
    if lowest < darcy.LAMINAR_BELOW:
        laminar = np.array([max(lowest, 64 / _FRICTION_SHOWN[1]), darcy.LAMINAR_BELOW])
        axes.plot(laminar, 64 / laminar, "--", color=BLUE, lw=1.2, label="Laminar")
    axes.set_xlim(lowest, highest * (highest / lowest) ** 0.11)  # room for the curves' labels
    axes.xaxis.set(major_formatter=_power_of_ten, minor_locator=NullLocator())
    _plain_log_ticks(axes.yaxis)

    caption = "Each reading's friction. Far below the smooth wall, suspect the bore or the meter."
    return finish(axes, "moody", caption + drawn_of(len(drawn), len(flowing), "flowing readings"))


def loss_against_flow(
    test: dict[str, Any], readings: pd.DataFrame, system: UnitSystem, stem: str
) -> Plot:
    """Draw one test's readings with the fit of each law. `test` is its row in `tests`."""
    flow_unit, per_lps = unit_of("flow_lps", system)
    head_unit, per_m = unit_of("head_loss_m", system)
    has_length = np.isfinite(test["length_m"])
    y_label = f"Head loss ({head_unit})" if has_length else f"Loss ({head_unit}/1000 {head_unit})"
    per_gradient = test["length_m"] * per_m if has_length else 1000
    axes = new_axes(f"Test {test['test_id']}", f"Flow ({flow_unit})", y_label)

    drawn = thinned(readings, _MOST_READINGS, keep=~readings["used"])
    flow = drawn["flow_lps"].abs() * per_lps
    loss = drawn["gradient"] * per_gradient * np.where(drawn["flow_lps"] < 0, -1, 1)
    _draw_readings(axes, flow, loss, drawn, size=5 if len(drawn) < 30 else 3)
    wide = (flow > 0).all() and (loss > 0).all() and flow.max() > _WIDE_RANGE * flow.min()
    if wide:
        axes.set(xscale="log", yscale="log")
        _plain_log_ticks(axes.xaxis)
        _plain_log_ticks(axes.yaxis)

    caption = f"Pipe {test['pipe_id']}: "
    if np.isnan(test["c"]):
        caption += "no result."
    else:
        caption += f"C = {interval(test['c'], test['c_low'], test['c_high'])}, {test['grade']}."
        if "part_full" in test["flags"]:
            caption += " It ran part full, so no one curve joins the readings."
        else:
            flows = np.geomspace(flow.min() if wide else flow.max() / 1000, 1.05 * flow.max(), 120)
            _draw_laws(axes, test, flows, flows / per_lps / 1000, per_gradient)
    if test["flags"]:
        caption += f" Flagged {test['flags'].replace(';', ', ')}."
    return finish(axes, f"test-{stem}", caption + drawn_of(len(drawn), len(readings), "readings"))


def _draw_laws(
    axes: Axes, test: dict[str, Any], x: np.ndarray, flow: np.ndarray, per_gradient: float
) -> None:
    diameter = test["diameter_mm"] / 1000
    velocity = flow / (np.pi / 4 * diameter**2)
    viscosity = test["velocity_m_s"] * diameter / test["reynolds"]
    fittings = np.nan_to_num(minor.loss(test["minor_k"], velocity) / test["length_m"])
    e = min(test["e_mm"] / 1000, diameter)
    for label, gradient, colour, style in (
        ("Hazen-Williams", hazen_williams.gradient(velocity, diameter, test["c"]), BLUE, "-"),
        ("Darcy-Weisbach", darcy.gradient(velocity, diameter, e, viscosity), ORANGE, "--"),
        ("Manning", manning.gradient(velocity, diameter, test["n"]), GREEN, ":"),
    ):
        axes.plot(x, (gradient + fittings) * per_gradient, style, color=colour, lw=1.4, label=label)


def _draw_readings(axes: Axes, x: pd.Series, y: pd.Series, rows: pd.DataFrame, size: float) -> None:
    outlier = rows["flags"].str.contains("outlier")
    looks: list[tuple[str, pd.Series, dict[str, Any]]] = [
        ("Reading", rows["used"], {"marker": "o", "color": INK, "ms": size, "mew": 0}),
        ("Outlier", outlier, {"marker": "x", "color": VERMILION, "ms": 6, "mew": 1.6}),
        (
            "Unused",
            ~rows["used"] & ~outlier,
            {"marker": "s", "color": GREY, "ms": 4, "mfc": "none"},
        ),
    ]
    for label, among, look in looks:
        if among.any():
            alpha = 0.55 if among.sum() > 200 else 1
            axes.plot(x[among], y[among], ls="", label=label, zorder=3, alpha=alpha, **look)


def _power_of_ten(value: float, _position: int) -> str:
    """Return 10⁵ without matplotlib's typesetter, which is slow to start."""
    return "10" + str(round(np.log10(value))).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


def _plain_log_ticks(axis: Axis) -> None:
    low, high = axis.get_data_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(NullLocator())
