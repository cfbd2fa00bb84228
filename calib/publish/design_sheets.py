"""The workbook's sheets that are for reading and printing: the summary, and the design values."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xlsxwriter
from xlsxwriter.format import Format
from xlsxwriter.worksheet import Worksheet

from calib.cohorts.models import VISCOSITY
from calib.hydraulics import equivalents
from calib.publish import findings, wording
from calib.publish.grids import Grid, grid_of
from calib.publish.selection import Typical, ranked_cohorts
from calib.store.calibration import Calibration
from calib.store.tables import rounded
from calib.vocabulary.phrases import some_of
from calib.vocabulary.units import UnitSystem

HEADER = {"bold": True, "font_color": "#ffffff", "bg_color": "#00639b"}
WRAPPED = {"text_wrap": True, "valign": "top"}
_TITLE = {"bold": True, "font_size": 13}
_LIGHT_HEADER = {"bold": True, "bg_color": "#dceaf4"}
_RULED = {"bottom": 1, "bottom_color": "#dde3e9"}
_NOTE = {"font_color": "#5a6673"}
_WARNING = {"font_color": "#b23c00"}
_EXTRAPOLATED = {"italic": True, "font_color": "#66727f", "bg_color": "#f4f7fa"}
_GRIDS = {
    "c_design": ("Design C", 1),
    "c": ("Expected C", 1),
    "e_design_mm": ("Design e", 3),
    "n_design": ("Design n", 4),
}
_LETTER, _A4 = 1, 9  # Excel's codes
_COLUMNS = 12  # of both sheets
_LINE_HEIGHT, _LETTERS_PER_LINE = 15, 125
_MOST_COHORTS, _MOST_SENTENCES, _LONGEST_SENTENCE = 20, 8, 500  # on the summary's one page
_MOST_GRIDDED = 50  # cohorts
_ROWS_PER_PAGE = 57


class Book(xlsxwriter.Workbook):
    def __init__(self, path: Path, scratch: str, system: UnitSystem) -> None:
        super().__init__(path, {"constant_memory": True, "tmpdir": scratch})
        self._looks: dict[tuple, Format] = {}
        self._paper = _LETTER if system == "us" else _A4

    def look(self, *styles: Mapping[str, object], **more: object) -> Format:
        """Return the one format that has these properties."""
        properties = {key: value for style in (*styles, more) for key, value in style.items()}
        key = tuple(properties.items())
        if key not in self._looks:
            self._looks[key] = self.add_format(properties)
        return self._looks[key]

    def sheet(self, name: str, *, upright: bool = False) -> Worksheet:
        """Add a sheet that prints one page wide."""
        sheet = self.add_worksheet(name)
        if not upright:
            sheet.set_landscape()
        sheet.set_paper(self._paper)
        sheet.set_margins(0.5, 0.5, 0.65, 0.65)
        sheet.set_header("&L&A")
        sheet.set_footer("&RPage &P")
        sheet.fit_to_pages(1, 0)
        return sheet


def decimals(places: int) -> str:
    """Return Excel's format for so many decimal places."""
    return "0." + "0" * places if places else "#,##0"


def add_summary(book: Book, calibration: Calibration) -> None:
    cohorts = ranked_cohorts(calibration)
    fitted = [each for each in cohorts if each.fitted]
    page = _Page(book, "summary", upright=False)
    page.sheet.fit_to_pages(1, 1)
    page.say(["Roughness of the water mains"], _TITLE)
    page.say([findings.evidence(calibration)], _NOTE)
    page.section("Warnings, which may change the answer", calibration.warnings, _WARNING)
    notes = []
    if fitted:
        page.row += 1
        _add_cohorts(page, calibration, fitted[:_MOST_COHORTS])
        notes.append(f"Each row is a typical main today. {_about_design(calibration)}")
    if len(fitted) > _MOST_COHORTS:
        notes.append(
            f"These are the largest of {len(fitted):,} tested cohorts: see the design sheet."
        )
    if untested := [each.title for each in cohorts if not each.fitted]:
        notes.append(f"No usable test, so no measured value: {some_of(untested)}.")
    page.say(notes, _NOTE)
    page.section("What was found", findings.found(calibration, cohorts))
    page.section("What to do", findings.to_do(calibration, cohorts))


def add_design_grids(book: Book, calibration: Calibration, left_out: Sequence[str]) -> None:
    """Lay out the tested cohorts' values. The others get one grid, and it is seldom a grid."""
    page = _Page(book, "design by size and age", upright=True)
    design = calibration.design
    rows_of = design.groupby("cohort").indices
    cohorts = [each for each in ranked_cohorts(calibration) if each.cohort.name in rows_of]
    if len(cohorts) > _MOST_GRIDDED:
        left_out = [*left_out, f"The first {_MOST_GRIDDED} cohorts are here. design.csv has all."]
    page.say(["Design values by size and age"], _TITLE)
    italics = "Values in grey italics lie beyond the ages or sizes tested."
    page.say([f"{_about_design(calibration)} {italics}", *left_out], _NOTE)
    for each in cohorts[:_MOST_GRIDDED]:
        rows = design.iloc[rows_of[each.cohort.name]]
        grids = {
            name: grid_of(rows, {name: _GRIDS[name][1]}, calibration.units)
            for name in (_GRIDS if each.fitted else ["c_design", "c"])
        }
        page.keep_together(sum(len(grid.sizes) + 2 for grid in grids.values()) + 1)
        page.row += 1
        page.say([f"{each.title} ({wording.rests_on(each.cohort)})"], _TITLE)
        for name, grid in grids.items():
            title, places = _GRIDS[name]
            if name.endswith("_mm"):
                title += f" ({wording.unit_for_people(name, calibration.units)[0]})"
            if page.keep_together(len(grid.sizes) + 1):
                page.say([f"{each.title}, continued"], _TITLE)
            _add_grid(page, title, grid, places)
    page.sheet.set_h_pagebreaks(page.breaks)


class _Page:
    """A sheet that is written from the top down."""

    def __init__(self, book: Book, name: str, *, upright: bool) -> None:
        self.book, self.sheet = book, book.sheet(name, upright=upright)
        self.row = 0
        self.breaks: list[int] = []
        self.sheet.hide_gridlines(2)
        self.sheet.set_column(0, 0, 24)
        self.sheet.set_column(1, _COLUMNS - 1, 9.3)

    def say(self, sentences: Sequence[str], *styles: Mapping[str, object]) -> None:
        look = self.book.look(WRAPPED, *styles)
        for sentence in sentences:
            text = sentence[:_LONGEST_SENTENCE] + "…" * (len(sentence) > _LONGEST_SENTENCE)
            lines = math.ceil(len(text) / _LETTERS_PER_LINE)
            self.sheet.set_row(self.row, _LINE_HEIGHT * lines + 3)  # merged cells do not grow
            self.sheet.merge_range(self.row, 0, self.row, _COLUMNS - 1, "", look)
            self.sheet.write_string(self.row, 0, text, look)
            self.row += 1

    def section(self, title: str, sentences: Sequence[str], *styles: Mapping[str, object]) -> None:
        if sentences:
            self.row += 1
            self.say([title], _LIGHT_HEADER, *styles)
            self.say(sentences[:_MOST_SENTENCES], *styles)
            if len(sentences) > _MOST_SENTENCES:
                self.say(
                    [f"And {len(sentences) - _MOST_SENTENCES:,} more, in report.html."], *styles
                )

    def keep_together(self, rows: int) -> bool:
        """Start a page if so many rows would not fit on this one, and say whether it did."""
        used = self.row - max(self.breaks, default=0)
        if turned := used + rows > _ROWS_PER_PAGE and used > _ROWS_PER_PAGE / 6:
            self.breaks.append(self.row)
        return turned


def _about_design(calibration: Calibration) -> str:
    return (
        f"Values hold at {findings.design_velocity(calibration)}, for the diameter as stated. "
        f"{findings.exceedance(calibration)} of such mains should do better than the design C. "
        "The design e and n lose the same head as it."
    )


def _add_cohorts(page: _Page, calibration: Calibration, cohorts: Sequence[Typical]) -> None:
    typical = pd.DataFrame([vars(each) for each in cohorts])
    size_unit, per_size = wording.unit_for_people("diameter_mm", calibration.units)
    e_unit, per_e = wording.unit_for_people("e_mm", calibration.units)
    velocity, diameter = calibration.settings.design_velocity_m_s, typical["diameter_mm"].to_numpy()
    same = equivalents.of_c(typical["c_design"].to_numpy(), velocity, diameter / 1000, VISCOSITY)
    columns = {
        "Mains": (typical["mains"], decimals(0)),
        f"Typical size ({size_unit})": (np.round(diameter * per_size, 1), "General"),
        "Typical age (years)": (typical["age_yr"], decimals(0)),
        "C": (typical["c"], decimals(0)),
        "95% of mains from": (typical["c_low"], decimals(0)),
        "to": (typical["c_high"], decimals(0)),
        "Design C": (typical["c_design"], decimals(0)),
        f"Design e ({e_unit})": (1000 * same.e * per_e, decimals(3)),
        "Design n": (same.n, decimals(4)),
        "Capacity lost": (typical["lost_pct"] / 100, "0%"),
        "Share from tests": ([wording.tests_percent(each.cohort) / 100 for each in cohorts], "0%"),
    }
    sheet, look = page.sheet, page.book.look
    sheet.set_row(page.row, 3 * _LINE_HEIGHT)
    sheet.write_string(page.row, 0, "Tested cohort", look(HEADER))
    sheet.write_row(page.row, 1, list(columns), look(HEADER, text_wrap=True, align="right"))
    for position, each in enumerate(cohorts):
        page.row += 1
        sheet.write_string(page.row, 0, each.title, look(_RULED, text_wrap=True))
        for column, (name, (values, shape)) in enumerate(columns.items(), start=1):
            style = look(_RULED, num_format=shape, bold=name == "Design C")
            value = rounded(np.asarray(values, float))[position]
            sheet.write(page.row, column, None if np.isnan(value) else value, style)
    page.row += 1


def _add_grid(page: _Page, title: str, grid: Grid, places: int) -> None:
    sheet, look = page.sheet, page.book.look
    sheet.write_string(page.row, 0, title, look(HEADER))
    ages = ["any age" if age is None else age for age in grid.ages]
    sheet.write_row(page.row, 1, ages, look(HEADER, num_format='0 "yr"', align="right"))
    size_look = look(_LIGHT_HEADER, num_format=f'General "{grid.size_unit}"', align="left")
    looks = [look(style, num_format=decimals(places)) for style in ({}, _EXTRAPOLATED)]
    cells = zip(
        grid.sizes, rounded(grid.values[..., 0]).tolist(), grid.beyond.tolist(), strict=True
    )
    for size, values, beyond in cells:
        page.row += 1
        sheet.write(page.row, 0, "any size" if size is None else size, size_look)
        for column, (value, far) in enumerate(zip(values, beyond, strict=True), start=1):
            if not math.isnan(value):
                sheet.write_number(page.row, column, value, looks[far])
    page.row += 2
