"""Which rows are one test, and which are copies from an overlapping export."""

import numpy as np
import pandas as pd

from calib.validate.rows import Rows
from calib.vocabulary.columns import FLOWS, LOSSES

# Under one test_id, timed rows this close together across midnight are one test.
LONGEST_PAUSE = np.timedelta64(6, "h")


def _codes_of(*columns: np.ndarray | pd.api.extensions.ExtensionArray) -> np.ndarray:
    """Number the different rows as `pd.factorize` would. Equal neighbours are looked up once."""
    changes = np.ones(len(columns[0]), dtype=bool)
    changes[1:] = np.any([column[1:] != column[:-1] for column in columns], axis=0)
    starts = np.flatnonzero(changes)
    codes, *others = (pd.factorize(column[changes])[0] for column in columns)
    for more in others:
        codes, _ = pd.factorize(codes * (more.max(initial=0) + 2) + more + 1)
    return np.repeat(codes, np.diff(starts, append=len(changes)))


class Groups:
    """Each row's test, numbered in order of first appearance."""

    def __init__(self, codes: np.ndarray) -> None:
        self.of_row = _codes_of(codes)
        self.first_rows = np.flatnonzero(np.diff(np.maximum.accumulate(self.of_row), prepend=-1))
        self.count = len(self.first_rows)

    def first_row(self, where: np.ndarray) -> np.ndarray:
        """Return each test's first row among those `where` is true, or -1."""
        if where[self.first_rows].all():
            return self.first_rows
        rows, none = np.flatnonzero(where), len(where)
        first = np.full(self.count, none)
        np.minimum.at(first, self.of_row[rows], rows)
        return np.where(first == none, -1, first)

    def first(self, values: pd.Series) -> pd.Series:
        """Return the first value that each test gives."""
        rows = self.first_row(values.notna().to_numpy())
        return pd.Series(values.array.take(rows, allow_fill=True))

    def any(self, where: np.ndarray) -> np.ndarray:
        return np.bincount(self.of_row[where], minlength=self.count) > 0

    def largest(self, values: np.ndarray) -> np.ndarray:
        found = np.full(self.count, np.nan)
        rows = np.flatnonzero(~np.isnan(values))
        found[self.of_row[rows]] = -np.inf
        np.maximum.at(found, self.of_row[rows], values[rows])
        return found

    def spread(self, values: pd.Series) -> pd.Series:
        """Fill each empty row with the first value of its test."""
        if not values.hasnans:
            return values
        return values.fillna(pd.Series(self.first(values).array.take(self.of_row)))


def group_rows(rows: Rows, alone: np.ndarray, phase: np.ndarray) -> tuple[Groups, np.ndarray]:
    """Return the tests, and where a row is a copy. Rows that are `alone` are tests of their own.

    Rows before and after a cleaning are two tests, even on one day.
    """
    pipe, name = (
        _codes_of(rows.text(key).array) if key in rows else np.full(len(rows), -1)
        for key in ("pipe_id", "test_id")
    )
    series = _codes_of(pipe, name) if "test_id" in rows else pipe
    _carry_dates_down(rows, series, name >= 0)
    codes = _codes_of(series, rows["date"].view(np.int64))
    if "condition" in rows:
        # It may be written on one row of each test.
        phase = pd.Series(phase).groupby(codes).ffill().groupby(codes).bfill().to_numpy()
        series, codes = _codes_of(series, phase), _codes_of(codes, phase)
    codes = _join_across_midnight(codes, series, rows["time"], name >= 0)
    original = _originals(rows, pipe)
    alone = alone | (pipe < 0) | rows.faulty("date")
    codes[alone] = -1 - np.flatnonzero(alone)
    return Groups(codes[original]), original != np.arange(len(rows))


def _carry_dates_down(rows: Rows, series: np.ndarray, named: np.ndarray) -> None:
    """Give a named test's date, written on its first row only, to the rows right below."""
    undated = named & ~rows.given("date")
    if "date" in rows and undated.any():
        same = (np.diff(series, prepend=-1) == 0) & (np.diff(rows.table, prepend=-1) == 0)
        source = np.maximum.accumulate(np.where(undated & same, 0, np.arange(len(rows))))
        rows.frame["date"] = rows["date"][source]


def _join_across_midnight(
    codes: np.ndarray, series: np.ndarray, time: np.ndarray, named: np.ndarray
) -> np.ndarray:
    timed = named & ~np.isnat(time)
    if not timed.any():
        return codes
    frame = pd.DataFrame({"series": series[timed], "time": time[timed]})
    days = frame.groupby(codes[timed]).agg(
        series=("series", "first"), start=("time", "min"), end=("time", "max")
    )
    days = days.sort_values(["series", "start"])
    before = days.shift()
    goes_on = (days["series"].diff() == 0) & (days["start"] - before["end"] <= LONGEST_PAUSE)
    joined = np.arange(codes.max() + 1)
    joined[days.index] = days.index.to_series().mask(goes_on).ffill()
    return joined[codes]


def _originals(rows: Rows, pipe: np.ndarray) -> np.ndarray:
    """Return each row's position, or that of the same timestamped row in an earlier file."""
    original = np.arange(len(rows))
    timed = np.flatnonzero(~np.isnat(rows["time"]) & rows.ok)
    if len(rows.tables) < 2 or not len(timed):
        return original
    moment = _codes_of(pipe[timed], rows["time"][timed].view(np.int64))
    # A file may itself hold several rows of one minute: the second matches only a second.
    repeat = pd.Series(moment).groupby(_codes_of(moment, rows.table[timed])).cumcount().to_numpy()
    alike = Groups(_codes_of(moment, repeat))
    first = timed[alike.first_rows[alike.of_row]]
    later, first = timed[first != timed], first[first != timed]
    same = np.ones(len(later), dtype=bool)
    for key in (*FLOWS, *LOSSES):
        same &= np.isclose(rows[key][later], rows[key][first], rtol=0.005, equal_nan=True)
    original[later[same]] = first[same]
    return original
