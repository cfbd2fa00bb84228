"""Cells under known headers become a table of known columns, in SI."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from calib.ingest.answers import is_lined, yes_or_no
from calib.ingest.dates import Dates, read_dates
from calib.ingest.grid import Cells, Problem, distinct, has_sign, mask, tidy
from calib.ingest.headers import Header
from calib.ingest.numbers import NumberColumn, decimal_marks
from calib.ingest.unusable import NOT_AVAILABLE, emptied, matching, unusable
from calib.settings import Settings
from calib.threads import both, side_by_side
from calib.vocabulary.columns import COLUMNS, FLOWS, SIZES, US_UNITS, TableKind
from calib.vocabulary.phrases import count_of
from calib.vocabulary.units import UnitSystem

FAULT_COLUMNS = ["position", "key", "column", "value", "rule", "message"]
IS_YEAR = "_is_year"  # after a date's key: true where only the year was given
LINE = "line"  # in the frame of a GIS layer: each pipe's geometry, as WKB


class LeftOut(NamedTuple):
    """A row that is no reading, and no fault either."""

    row: int
    column: str
    value: str
    rule: str
    message: str


@dataclass(frozen=True)
class Table:
    """One table as it was read.

    `frame` has `row` and the known columns that the file has, in SI. A cell that is empty or could
    not be read is NaN; `faults` lists the latter, by `position` in the frame.
    """

    kind: TableKind
    file: str
    sha256: str
    frame: pd.DataFrame
    faults: pd.DataFrame
    headers: list[Header]
    notes: list[str] = field(default_factory=list)
    # Where two columns give one quantity: which of them each row's value came from.
    origins: dict[str, np.ndarray] = field(default_factory=dict)
    path: Path | None = None
    found: bool = False  # an inventory that came among the tests, unasked
    warnings: list[str] = field(default_factory=list)  # notes that may change the answer
    layout: list[str] = field(default_factory=list)  # how it lay on its sheet, for calib check
    left_out: list[LeftOut] = field(default_factory=list)
    crs: str = ""  # the coordinate system of its lines

    @property
    def system(self) -> UnitSystem | None:
        """The unit system of the table's diameters, if it has any."""
        for key in SIZES:
            if (headers := self.headers_of(key)) and self.frame[key].notna().any():
                return "us" if headers[0].unit in US_UNITS else "si"
        return None

    def headers_of(self, key: str) -> list[Header]:
        return [header for header in self.headers if header.key == key]


class Body:
    """The data rows of one table, read column by column."""

    def __init__(self, cells: dict[Header, Cells], delimiter: str, settings: Settings) -> None:
        self.cells = dict(cells)
        self.values: dict[str, np.ndarray | pd.api.extensions.ExtensionArray] = {}
        self.origins: dict[str, np.ndarray] = {}
        self.faults: list[pd.DataFrame] = []
        self.notes: list[str] = []
        self.warnings: list[str] = []
        holds = {h: COLUMNS[h.key].holds if h.key in COLUMNS else "text" for h in cells}
        numeric = [h for h in cells if holds[h] not in ("text", "date", "yes_no")]
        has_flows = any(header.key in FLOWS for header in cells)
        for header in cells:
            self._set_aside(header, (has_flows and header in numeric) or header.key == "fittings")
        self._read_numbers(numeric, delimiter, settings.decimal_mark)
        _, texts = both(
            lambda: self._read_dates([h for h in cells if holds[h] == "date"], settings.day_first),
            lambda: {h: _as_names(self.cells[h]) for h in cells if holds[h] == "text"},
        )
        self._read_answers([h for h in cells if holds[h] == "yes_no"])
        self._merge_texts(texts)

    def _report(self, header: Header, problems: list[Problem]) -> None:
        for where, rule, message in problems:
            if where.any():
                rows = np.flatnonzero(where)
                shown = pd.array(self.cells[header].take(rows).as_text(), dtype="str")
                parts = (rows, header.key, header.text, shown, rule, message)
                self.faults.append(pd.DataFrame(dict(zip(FAULT_COLUMNS, parts, strict=True))))

    def _set_aside(self, header: Header, is_measured: bool) -> None:
        """Make faults of a column's errors. Of what only describes a pipe, #N/A says not known."""
        cells = self.cells[header]
        if not (problems := unusable(cells)):
            return
        unknown = matching(cells, NOT_AVAILABLE) & (not is_measured)
        if unknown.any():
            rows = count_of(unknown.sum(), "row")
            self.notes.append(f"in column '{header.text}', #N/A on {rows} was taken as not known.")
        self._report(header, [each._replace(where=each.where & ~unknown) for each in problems])
        self.cells[header] = emptied(cells, np.any([each.where for each in problems], axis=0))

    def _report_clash(self, header: Header, where: np.ndarray) -> None:
        first = next(other for other in self.cells if other.key == header.key)
        other = "the date" if first is header else f"column '{first.text}'"
        message = f"This disagrees with {other}. Correct one of the two, or empty it."
        self._report(header, [Problem(where, "columns_disagree", message)])

    def _read_numbers(self, headers: list[Header], delimiter: str, setting: str | None) -> None:
        columns = side_by_side(NumberColumn, headers, map(self.cells.get, headers))
        marks, notes = decimal_marks(columns, delimiter, setting)
        self.notes += notes
        read = side_by_side(NumberColumn.read, columns, marks)
        for place, (column, (values, problems)) in enumerate(zip(columns, read, strict=True)):
            key = column.header.key
            self._report(column.header, problems)
            self.warnings += column.warnings
            if key in self.values:
                earlier = np.asarray(self.values[key])
                clash = _differ(earlier, values, key)
                self._report_clash(column.header, clash)
                origin = self.origins.setdefault(key, np.zeros(len(values), dtype=np.int16))
                origin[np.isnan(earlier)] = sum(h.key == key for h in headers[:place])
                values = np.where(clash, np.nan, np.where(np.isnan(earlier), values, earlier))
            self.values[key] = values

    def _read_dates(self, headers: list[Header], day_first: bool | None) -> None:
        merged: dict[str, Dates] = {}
        for header in sorted(headers, key=lambda header: header.key == "time"):
            dates, problems, notes = read_dates(self.cells[header], header, day_first)
            read = ~(np.isnat(dates.day) & np.isnan(dates.clock))
            if header.key == "time" and problems[0].where.sum() > read.sum():
                self.notes.append(
                    f"column '{header.text}' is ignored: it is not in times as 14:30."
                )
                continue
            self.notes += notes
            self._report(header, problems)
            key = "date" if header.key == "time" else header.key
            if key in merged:
                self._report_clash(header, _complete(merged[key], dates))
            merged.setdefault(key, dates)
        for key, dates in merged.items():
            self.values[key] = dates.day.astype("datetime64[us]")
            self.values[key + IS_YEAR] = dates.is_year
        if "date" in merged:
            self.values["time"] = merged["date"].instants()

    def _read_answers(self, headers: list[Header]) -> None:
        """Read yes and no as 1 and 0. One yes is enough."""
        for header in headers:
            texts, codes = distinct(tidy(self.cells[header].as_text()))
            read = is_lined if header.key == "lining" else yes_or_no
            answers = [read(text or "") for text in texts.to_pylist()]
            odd = np.array([answer is None for answer in answers], bool)[codes]
            self._report(header, [Problem(odd, "not_yes_or_no", "Write yes or no.")])
            values = np.array(answers, float)[codes]
            self.values[header.key] = np.fmax(values, self.values.get(header.key, np.nan))

    def _merge_texts(self, columns: dict[Header, pa.Array]) -> None:
        texts: dict[str, pa.Array] = {}
        for header, text in columns.items():
            if header.key in texts:
                self._report_clash(header, mask(pc.not_equal(texts[header.key], text)))
                text = pc.coalesce(texts[header.key], text)
            texts[header.key] = text
        self.values |= {key: pd.array(text, dtype="str") for key, text in texts.items()}


def _as_names(cells: Cells) -> pa.Array:
    text = tidy(cells.as_text())
    return pc.replace_substring(text, "\u00a0", " ") if has_sign(text, "\u00a0") else text


def _differ(first: np.ndarray, second: np.ndarray, key: str) -> np.ndarray:
    """Tell two values apart by more than rounding in another unit would."""
    # The zero of an elevation or a temperature is arbitrary, so a ratio means nothing.
    allowed = {"elevation_up_m": 0.1, "elevation_down_m": 0.1, "temperature_c": 0.6}.get(key)
    return np.abs(first - second) > (allowed or 0.005 * np.abs(first) + 1e-12)


def _complete(dates: Dates, more: Dates) -> np.ndarray:
    """Fill `dates` in from a second column for the same date. Return where the two disagree."""
    both = ~np.isnat(dates.day) & ~np.isnat(more.day)
    years = [side.day.astype("datetime64[Y]") for side in (dates, more)]
    clash = both & np.where(
        dates.is_year | more.is_year, years[0] != years[1], dates.day != more.day
    )
    better = ~np.isnat(more.day) & (np.isnat(dates.day) | dates.is_year)
    dates.day[better], dates.is_year[better] = more.day[better], more.is_year[better]
    timed = ~np.isnan(more.clock) & ~(dates.clock > 0)
    dates.clock[timed], dates.offset[timed] = more.clock[timed], more.offset[timed]
    return clash
