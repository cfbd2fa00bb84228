"""What a report shows first, and how much of it. The tables always hold everything."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from calib.cohorts.cohort import Cohort
from calib.publish.wording import title_of
from calib.store.calibration import Calibration

# A test with one of these flags, gravest first, needs a second look.
_CONCERNS = (
    "suspect",
    "implausible_c",
    "negative_loss",
    "no_usable_flow",
    "not_isolated",
    "outlier",
    "offset_disagrees",
    "odd_exponent",
    "excess_scatter",
    "low_head_loss",
)
_TESTS_PLOTTED = 4


@dataclass(frozen=True)
class Typical:
    """A cohort, with its main of middle size and age on the as-of date."""

    cohort: Cohort
    mains: int
    diameter_mm: float
    age_yr: float
    c: float
    c_low: float
    c_high: float
    c_design: float
    lost_pct: float  # of its capacity when new: the middle of its mains'

    @property
    def title(self) -> str:
        return title_of(self.cohort)

    @property
    def fitted(self) -> bool:
        return self.cohort.curve.basis == "fitted"


def ranked_cohorts(calibration: Calibration) -> list[Typical]:
    """Return the cohorts that have a curve, then the rest. Those with most mains come first."""
    by_cohort = calibration.pipes.groupby("cohort")
    mains, middle = by_cohort.size(), by_cohort[["diameter_mm", "age_yr"]].median()
    lost = by_cohort["capacity_lost_pct"].median()
    ranked = []
    for name, cohort in calibration.cohorts.items():
        # A cohort has no mains left once all of them have been relined.
        at = middle.loc[name] if name in mains else cohort.points[middle.columns].median()
        now = cohort.curve.predict(at["diameter_mm"] / 1000, at["age_yr"])
        values = (*at, now.c, now.c_low, now.c_high, now.c_design, lost.get(name, np.nan))
        ranked.append(Typical(cohort, int(mains.get(name, 0)), *map(float, values)))
    return sorted(ranked, key=lambda typical: (not typical.fitted, -typical.mains))


def by_groups(calibration: Calibration) -> bool:
    """Whether this is `calib network`, whose answer is a value for each group and has no curves."""
    return calibration.network is not None and calibration.network.groups is not None


def lengths_of(calibration: Calibration, ids: pd.Series | pd.Index) -> np.ndarray:
    return calibration.lengths.reindex(ids).to_numpy(float)


def open_restrictions(calibration: Calibration) -> pd.DataFrame:
    """Return the suspects that are still there, the new ones first."""
    rows = calibration.restrictions
    return rows[rows["until"].isna()].sort_values("new", ascending=False, kind="stable")


def rejected_rows(rejected: pd.DataFrame) -> int:
    """Return the number of rows rejected. One row may break several rules."""
    return len(rejected[["file", "row"]].drop_duplicates())


def rejections_by_rule(rejected: pd.DataFrame) -> pd.DataFrame:
    """Return the first case of each rule and column, with its `cases`, the commonest first."""
    kind = ["rule", "column"]
    cases = rejected.groupby(kind, dropna=False)["row"].transform("size")
    firsts = rejected.assign(cases=cases).drop_duplicates(kind)
    return firsts.sort_values("cases", ascending=False, kind="stable")


def has_flag(table: pd.DataFrame, flag: str) -> pd.Series:
    return table["flags"].str.contains(flag, regex=False)


def by_concern(tests: pd.DataFrame) -> pd.DataFrame:
    """Return the tests with the gravest first, and each one's rank of concern as `concern`."""
    grades = [tests["grade"] == grade for grade in ("poor", "fair")]
    reasons = [*(has_flag(tests, flag) for flag in _CONCERNS), *grades]
    concern = np.select(reasons, range(len(reasons)), len(reasons))
    return tests.assign(concern=concern).sort_values("concern", kind="stable")


def tests_to_plot(calibration: Calibration) -> list[tuple[dict, pd.DataFrame]]:
    """Return the best-determined test and one for each grave concern, with their readings."""
    tests, readings = calibration.tests, calibration.readings
    if tests.empty:
        return []
    readings = readings[readings["gradient"].notna()]
    # `readings` may be a sample. A test whose first row is in it can be drawn.
    first_rows = readings.loc[readings["row"].isin(tests["row"]), ["file", "row"]]
    tests = by_concern(tests.merge(first_rows.drop_duplicates(), on=["file", "row"]))
    best = (tests["c_sd"] / tests["c"]).sort_values(kind="stable").index[:1]
    one_of_each_first = tests.groupby("concern").cumcount().sort_values(kind="stable").index
    chosen = tests.loc[best.append(one_of_each_first).unique()[:_TESTS_PLOTTED]]
    return [(test, _readings_of(test, readings)) for test in chosen.to_dict("records")]


def _readings_of(test: dict, readings: pd.DataFrame) -> pd.DataFrame:
    rows = readings[(readings["pipe_id"] == test["pipe_id"])]
    same_day = rows["date"].isna() if pd.isna(test["date"]) else rows["date"] == test["date"]
    return rows[same_day & (rows["test_id"] == test["test_id"])]
