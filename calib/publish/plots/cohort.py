"""A cohort's figures: its curve against age and size, and how well the curve fits."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import ndtri

from calib.cohorts.cohort import Cohort
from calib.cohorts.curve import Curve
from calib.cohorts.models import MODELS, VISCOSITY
from calib.hydraulics import equivalents
from calib.publish.plots.style import (
    BLUE,
    C_LABEL,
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
from calib.publish.wording import title_of, unit_for_people
from calib.reference import handbook
from calib.vocabulary.glossary import unit_of
from calib.vocabulary.units import UnitSystem

_AGE_LABEL = "Age (years)"
_RESIDUAL_LABEL = "Residual (standard deviations)"
_MOST_POINTS = 250
_FEWEST_FOR_DIAGNOSTICS = 5


class _Band(NamedTuple):
    """A line with its 95% range, or points with their intervals."""

    x: np.ndarray
    y: np.ndarray
    low: np.ndarray
    high: np.ndarray


def cohort_plots(
    cohort: Cohort,
    tests: pd.DataFrame,
    mains: pd.DataFrame,
    system: UnitSystem,
    stem: str,
    *,
    in_full: bool,
) -> list[Plot]:
    """Return the figures that the cohort's evidence can support, or only the most telling one."""
    points = cohort.points
    measured = mains[mains["basis"] == "network"] if points.empty else points
    dated = measured["age_yr"].notna().any()
    if points.empty and not dated:
        return []
    drawing = _Drawing(cohort, measured, system, stem)
    if not in_full:
        by_age = dated and cohort.curve.model != "diameter"
        return [drawing.c_against_age() if by_age else drawing.c_against_diameter()]
    plots = [drawing.c_against_diameter()]
    if dated:
        plots.insert(0, drawing.c_against_age())
    if dated and not points.empty:
        plots += drawing.e_and_n_against_age(tests)
    if points["residual"].count() >= _FEWEST_FOR_DIAGNOSTICS:
        plots += [drawing.residuals(), drawing.normal_plot()]
    return plots


class _Drawing:
    """Curves against age are for the middle size measured; against size, for the middle age.

    What was `measured` is the isolated tests or, with none, the mains informed through a model.
    """

    def __init__(
        self, cohort: Cohort, measured: pd.DataFrame, system: UnitSystem, stem: str
    ) -> None:
        self.cohort, self.measured, self.system, self.stem = cohort, measured, system, stem
        self.curve: Curve = cohort.curve
        self.what = "test" if "suspect" in measured else "main"
        if "suspect" not in measured:
            measured = measured.assign(suspect=False)
        self.points = thinned(measured, _MOST_POINTS, keep=measured["suspect"])
        self.suspect = self.points["suspect"].to_numpy(bool)
        self.left_out = drawn_of(len(self.points), len(measured), f"{self.what}s")
        if self.what == "main":
            self.left_out += " Mains are as fitted through the model, so they lean to the curve."

        self.diameter = measured["diameter_mm"].quantile(0.5, interpolation="lower") / 1000
        self.age = float(np.round(measured["age_yr"].dropna().median()))
        self.ages = np.linspace(0, np.fmax(1.1 * measured["age_yr"].max() + 15, 40), 200)
        self.size_unit, per_mm = unit_of("diameter_mm", system)
        self.per_m = per_mm * 1000
        self.size = f"{self.diameter * self.per_m:.4g} {self.size_unit}"
        self.by_age = self.curve.predict(np.full_like(self.ages, self.diameter), self.ages)

    def c_against_age(self) -> Plot:
        axes = self._axes("C against age", _AGE_LABEL, C_LABEL)
        line = _Band(self.ages, self.by_age.c, self.by_age.c_low, self.by_age.c_high)
        tests = _intervals(self.points, self.points["age_yr"], "c", "c_low", "c_high")
        _draw(axes, tests, self.suspect, line, self.by_age.extrapolated, f"Fit for {self.size}")
        _draw_handbook(axes, self.ages, *handbook.c_range(self.cohort.material, self.ages))
        _limit(axes, tests, line)
        return self._finish(
            axes,
            "c-age",
            f"C against age. The curve is for mains of {self.size}, and the band should hold 95 "
            f"in 100 of them. Each {self.what} is at its own size and velocity.",
        )

    def c_against_diameter(self) -> Plot:
        concrete = self.cohort.material in handbook.CONCRETE
        label = f"Diameter ({self.size_unit})"
        axes = self._axes("C against diameter", label, C_LABEL)
        tested = self.measured["diameter_mm"] / 1000
        sizes = np.linspace(0.6 * tested.min(), 1.25 * tested.max(), 200)
        ages = np.full_like(sizes, self.age)
        found = self.curve.predict(sizes, ages)
        line = _Band(sizes * self.per_m, found.c, found.c_low, found.c_high)
        x = _side_by_side(self.points["diameter_mm"] / 1000 * self.per_m, np.ptp(line.x) / 14)
        tests = _intervals(self.points, x, "c", "c_low", "c_high")
        when = "" if np.isnan(self.age) else f" at {self.age:.0f} years"
        _draw(axes, tests, self.suspect, line, found.extrapolated, f"Fit{when}")
        if concrete:
            _draw_concrete(axes, self.cohort, sizes, self.per_m)
        else:
            _draw_handbook(axes, line.x, *handbook.c_range(self.cohort.material, ages))
        _limit(axes, tests, line)
        caption = f"C against diameter{when}. {self.what.title()}s of one size stand side by side."
        return self._finish(axes, "c-diameter", caption)

    def e_and_n_against_age(self, all_tests: pd.DataFrame) -> list[Plot]:
        rows = all_tests.loc[self.points.index[~self.suspect]]  # their e would flatten the rest
        same_loss = [  # a high C is a low e or n
            equivalents.of_c(c, self.curve.velocity, self.diameter, VISCOSITY)
            for c in (self.by_age.c, self.by_age.c_high, self.by_age.c_low)
        ]
        e_unit, per_mm = unit_for_people("e_mm", self.system)
        e_range = np.multiply(handbook.e_range_mm(self.cohort.material), per_mm)
        e_tests = _intervals(rows, rows["age_yr"], "e_mm", "e_low_mm", "e_high_mm", per_mm)
        e_line = _Band(self.ages, *(each.e * 1000 * per_mm for each in same_loss))
        n_range = np.array(handbook.n_range(self.cohort.material))
        n_tests = _intervals(rows, rows["age_yr"], "n", "n_low", "n_high")
        n_line = _Band(self.ages, *(each.n for each in same_loss))
        return [
            self._equivalent("e", f"Roughness e ({e_unit})", e_tests, e_line, e_range),
            self._equivalent("n", "Manning n (s/∛m)", n_tests, n_line, n_range),
        ]

    def _equivalent(
        self, name: str, label: str, tests: _Band, line: _Band, book: np.ndarray
    ) -> Plot:
        axes = self._axes(f"{name} against age", _AGE_LABEL, label)
        none = np.zeros(len(tests.x), bool)
        _draw(axes, tests, none, line, self.by_age.extrapolated, f"Fit for {self.size}")
        _draw_handbook(axes, self.ages[[0, -1]], np.full(2, book[0]), np.full(2, book[1]))
        _limit(axes, tests, line)
        caption = (
            f"The {name} that loses the same head as the curve of C, and each test's own {name}."
        )
        if self.suspect.any():
            caption += " Suspect pipes are left out."
        return self._finish(axes, f"{name}-age", caption)

    def residuals(self) -> Plot:
        x, label = self.points["fitted"], "Fitted C (no unit)"
        if self.curve.model == "constant":
            x, label = self.points["age_yr"], _AGE_LABEL
            if x.isna().any():
                x = self.points["diameter_mm"] / 1000 * self.per_m
                label = f"Diameter ({self.size_unit})"
        axes = self._axes("residuals", label, _RESIDUAL_LABEL)
        _draw_points(axes, x, self.points["residual"], self.suspect)
        ends = axes.set_xlim(axes.get_xlim())
        axes.fill_between(ends, -2, 2, color=BLUE, alpha=0.1, lw=0, label="Where 95% should lie")
        axes.axhline(0, color=BLUE, linewidth=1.2, zorder=1.9)
        low, high = axes.get_ylim()
        axes.set_ylim(min(low, -3), max(high, 3))
        caption = "Each test's distance from the curve. A slope or a bend means a missed trend."
        return self._finish(axes, "residuals", caption)

    def normal_plot(self) -> Plot:
        axes = self._axes("normal plot", "Normal score (standard deviations)", _RESIDUAL_LABEL)
        residual = self.cohort.points["residual"]
        score = ndtri((residual.rank(method="first") - 0.5) / residual.count())
        ends = [score.min(), score.max()]
        _draw_points(axes, score[self.points.index], self.points["residual"], self.suspect)
        axes.plot(ends, ends, color=BLUE, linewidth=1.2, zorder=1.9, label="Normal scatter")
        caption = "Points near the line mean that the scatter is as the intervals assume."
        return self._finish(axes, "normal", caption)

    def _axes(self, subject: str, x_label: str, y_label: str) -> Axes:
        return new_axes(f"{title_of(self.cohort)}: {subject}", x_label, y_label)

    def _finish(self, axes: Axes, suffix: str, caption: str) -> Plot:
        if suffix.endswith(("age", "diameter")):
            axes.lines[0].set_label(f"{self.what.title()}, 95% interval")
        return finish(axes, f"{self.stem}-{suffix}", caption + self.left_out)


def _side_by_side(x: pd.Series, width: float) -> pd.Series:
    """Spread equal values over at most `width`, so that their intervals can be told apart."""
    width = np.min(0.6 * np.diff(np.unique(x)), initial=width)
    rank, equals = x.groupby(x).cumcount(), x.groupby(x).transform("size")
    return x + (rank - (equals - 1) / 2) * width / np.maximum(equals, 8)


def _intervals(
    rows: pd.DataFrame, x: pd.Series, value: str, low: str, high: str, factor: float = 1
) -> _Band:
    return _Band(x.to_numpy(), *(rows[name].to_numpy() * factor for name in (value, low, high)))


def _draw_points(axes: Axes, x: np.ndarray, y: np.ndarray, suspect: np.ndarray) -> None:
    axes.plot(x[~suspect], y[~suspect], "o", color=INK, ms=3.6, mec="white", mew=0.4, label="Test")
    if suspect.any():
        axes.plot(x[suspect], y[suspect], "x", color=VERMILION, ms=6, mew=1.6, label="Suspect pipe")


def _draw(
    axes: Axes, tests: _Band, suspect: np.ndarray, line: _Band, beyond: np.ndarray, label: str
) -> None:
    """Draw the tests over the curve, which is dashed and paler where it is extrapolated."""
    _draw_points(axes, tests.x, tests.y, suspect)
    axes.lines[0].set_zorder(3)
    within = ~beyond
    if within.any():
        axes.plot(line.x, np.where(within, line.y, np.nan), color=BLUE, lw=2, label=label)
    if beyond.any():
        beyond = np.convolve(beyond, np.ones(3), "same") > 0  # so that the two parts meet
        dashed = np.where(beyond, line.y, np.nan)
        axes.plot(line.x, dashed, "--", color=BLUE, lw=1.3, label="Extrapolated")
    for where, alpha in ((within, 0.18), (beyond, 0.07)):
        if where.any():
            axes.fill_between(line.x, line.low, line.high, where, color=BLUE, alpha=alpha, lw=0)
    axes.collections[0].set_label("95% prediction band")


def _limit(axes: Axes, tests: _Band, line: _Band) -> None:
    """Frame the curve and the tests, then add intervals: the widest must not set the scale."""
    curves = [drawn.get_ydata() for drawn in axes.lines if drawn.get_linestyle() != "None"]
    values = np.concatenate([tests.y[np.isfinite(tests.high)], *curves])
    for ends in (np.r_[tests.low, tests.high], np.r_[line.low, line.high]):
        if np.isfinite(ends).any():
            values = np.r_[values, np.percentile(ends[np.isfinite(ends)], [2, 92])]
    low, high = np.nanmin(values), np.nanmax(values)
    margin = 0.06 * (high - low) or 0.1 * high or 1
    axes.set(xlim=line.x[[0, -1]], ylim=(max(low - margin, -margin / 2), high + margin))
    open_ended = np.where(np.isnan(tests.high) & np.isfinite(tests.low), high + margin, tests.high)
    alpha = 0.6 if len(tests.x) < 60 else 0.25
    axes.vlines(tests.x, tests.low, open_ended, color=GREY, lw=0.7, alpha=alpha, zorder=1.9)


def _draw_handbook(axes: Axes, x: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    if np.isfinite(low).any():
        gap = [np.nan]
        label = "Handbook" if np.array_equal(low, high) else "Handbook range"
        axes.plot(np.r_[x, gap, x], np.r_[low, gap, high], "-.", color=ORANGE, lw=1.2, label=label)


def _draw_concrete(axes: Axes, cohort: Cohort, sizes: np.ndarray, per_m: float) -> None:
    """Draw ACPPA's line and design steps, and the tests' own line if another curve was chosen."""
    if "diameter" in cohort.fits and cohort.curve.model != "diameter":
        own = MODELS["diameter"].level(cohort.fits["diameter"].terms, sizes, np.nan)
        axes.plot(sizes * per_m, own, ":", color=INK, lw=1.2, label="Tests' own line")
    label = f"{handbook.CONCRETE_INTERCEPT} + {handbook.CONCRETE_PER_FT} D (ft)"
    axes.plot(sizes * per_m, handbook.concrete_line(sizes), "-.", color=ORANGE, lw=1.4, label=label)
    x, c = [], []
    for start, end, design_c in handbook.concrete_design_steps():
        x += [start * per_m, min(end, max(start, sizes[-1])) * per_m, np.nan]
        c += [design_c, design_c, np.nan]
    axes.plot(x, c, color=ORANGE, lw=2.4, solid_capstyle="butt", label="ACPPA design steps")
