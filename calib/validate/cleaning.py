"""A cleaning is an event in a main's life. A date tells of it, or a test's condition does."""

from dataclasses import replace

import numpy as np
import pandas as pd

from calib.ingest.headers import SPLIT
from calib.ingest.table import IS_YEAR, Table
from calib.validate.rows import Rows
from calib.vocabulary.languages import means, mentions
from calib.vocabulary.phrases import some_of
from calib.vocabulary.spelling import words

BEFORE, AFTER = -1.0, 1.0
_ONE_JOB = pd.Timedelta(days=730)  # a test "after" is after what was done this recently


def phase_of(text: str) -> float:
    """Return whether a condition is before or after a cleaning, or 0 if it says neither.

    >>> [phase_of(text) for text in ("Post-pigging", "not yet cleaned", "after rain", "poor")]
    [1.0, -1.0, 0.0, 0.0]
    """
    bare = " ".join(
        word for word in words(text) if not word.isdigit() and word not in ("test", "run")
    )
    of_cleaning = mentions(text, "cleaning")
    if means(bare, "before_cleaning") or (
        of_cleaning and (mentions(text, "before_cleaning") or mentions(text, "not_done"))
    ):
        return BEFORE
    if means(bare, "after_cleaning") or (of_cleaning and mentions(text, "after_cleaning")):
        return AFTER
    return 0.0


def answers_as_condition(table: Table) -> Table:
    """A column 'Cleaned' may hold yes and no, where a date was expected."""
    faults = table.faults
    if "cleaned_date" not in table.frame or faults.empty:
        return table
    said = faults.loc[faults["key"] == "cleaned_date", "value"].map(
        lambda text: "after" if means(text, "yes") else "before" if means(text, "no") else text
    )
    said = said[said.map(phase_of) != 0].astype("str")
    condition = said.set_axis(faults["position"][said.index]).reindex(range(len(table.frame)))
    if "condition" in table.frame:
        condition = condition.fillna(table.frame["condition"])
    frame = table.frame.assign(condition=condition.array)
    return replace(table, frame=frame, faults=faults.drop(said.index))


def phases(rows: Rows) -> np.ndarray:
    """Return each row's phase, or NaN. A column that splits the cohorts tells of no event."""
    if "condition" not in rows:
        return rows["condition"]
    codes, texts = pd.factorize(rows.text("condition"))
    splits = {h.text for table in rows.tables for h in table.headers if h.key.startswith(SPLIT)}
    is_split = rows.headed("condition", lambda header: header.text in splits)
    return np.where(is_split, np.nan, np.array([*map(phase_of, texts), np.nan])[codes])


def settle(tests: pd.DataFrame, pipes: pd.DataFrame) -> list[str]:
    """Set each main's last `cleaned_date`, and its tests' `after_cleaning`. Return any warning.

    It takes all the tests, since one that is marked "after" dates a cleaning for the later ones.
    """
    if tests.empty:
        return []
    told = tests["cleaned_date"].notna() | (tests["phase"] == AFTER)
    if not told.any():
        return []
    mine = tests[tests["pipe_id"].isin(tests.loc[told, "pipe_id"])]
    day, pipe = mine["date"], mine["pipe_id"]

    def of_pipe(values: pd.Series, how: str) -> pd.Series:
        return values.groupby(pipe).transform(how)

    # After a cleaning and lining, it is the lining that counts.
    relined = mine["lined"] & (
        ~of_pipe(mine["lined"], "all") | (day - mine["lined_date"] < _ONE_JOB)
    )
    before, after = mine["phase"] == BEFORE, (mine["phase"] == AFTER) & ~relined
    last_before = of_pipe(day.where(before & (day <= of_pipe(day.where(after), "max"))), "max")
    first_after = of_pipe(day.where(after & ~(day < last_before)), "min")

    stated = of_pipe(mine["cleaned_date"], "max")
    is_year = of_pipe(mine["cleaned_date" + IS_YEAR] & (mine["cleaned_date"] == stated), "any")
    earliest = stated.mask(is_year, stated - pd.offsets.YearBegin())
    # The tests may tell of a later cleaning than the stated one, or date that one better.
    by_tests = (first_after >= earliest) & (
        is_year | (last_before > stated) | (first_after - stated > _ONE_JOB)
    )
    by_tests |= stated.isna() | first_after.between(earliest - _ONE_JOB / 4, stated)
    cleaned = first_after.where(by_tests, earliest)
    unsure = ~by_tests & ((day == stated) | (is_year & (day.dt.year == stated.dt.year)))
    is_after = (day >= cleaned) & ~(before & (unsure | (day == cleaned))) | (after & day.isna())

    tests.loc[mine.index, "after_cleaning"] = is_after
    tests.loc[mine.index, "cleaned_date"] = cleaned
    dated = cleaned.groupby(pipe).first().reindex(pipes["pipe_id"]).set_axis(pipes.index)
    pipes["cleaned_date"] = dated.fillna(pipes["cleaned_date"])
    if len(doubtful := pipe[unsure & ~before & ~after].unique()):
        return [
            "A test on the day, or in the year, of a cleaning is taken to be after it, on "
            f"{some_of(doubtful)}. If it came before, give its condition as 'before cleaning'."
        ]
    return []
