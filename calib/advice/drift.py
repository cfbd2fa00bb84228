"""What moved between two runs, and whether by more than the uncertainty.

A pipe's newest test is set against what its earlier tests predict for it. The comparison is made in
resistance, C^-1.852, to which head loss is proportional.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from calib.hydraulics import Floats, equivalents, hazen_williams, water
from calib.hydraulics.hazen_williams import FLOW_EXPONENT
from calib.reference.titles import cohort_title
from calib.vocabulary.uncertainty import Z95

if TYPE_CHECKING:
    from calib.cohorts.curve import Curve

TAIL = 0.025  # of a 95% interval
# Up to a pitot's bias, a test's error in C scales with C. Any more comes from the gauges, and is a
# fixed amount of loss.
METER_ERROR = 0.05
# Real mains do not follow Colebrook-White or their cohort's curve exactly.
DOUBT_OF_ALLOWANCE = 0.5

PIPE_COLUMNS = [
    *("pipe_id", "c_before", "c_after", "significant", "c_expected", "change_pct", "cohort"),
    *("diameter_mm", "date_before", "date_after", "tests_before", "note"),
]
COHORT_COLUMNS = [
    *("cohort", "c_before", "c_after", "significant", "diameter_mm", "age_yr"),
    *("pipes_before", "pipes_after"),
]
FIRST_TEST, RENEWED, NO_RESULT = "first test", "relined or replaced", "no usable result"
CLEANED = "cleaned"


@dataclass(frozen=True)
class Changes:
    pipes: pd.DataFrame  # a row per pipe with a new test: changes.csv
    cohorts: pd.DataFrame  # a row per tested cohort, at a typical size and age
    first_run: bool = False
    valves: list[str] = field(default_factory=list)  # restrictions that came or went

    def sentences(self) -> list[str]:
        """Return the findings in plain words, the gravest first."""
        if self.first_run:
            return ["There is no earlier run to compare with."]
        return self.valves + _pipe_sentences(self.pipes) + _cohort_sentences(self.cohorts)


def compare(
    old_tests: pd.DataFrame | None,
    new_tests: pd.DataFrame,
    old_curves: Mapping[str, "Curve"] | None,
    new_curves: Mapping[str, "Curve"],
) -> Changes:
    """Compare two runs, given their `tests` tables in SI. The old ones are None for a first run."""
    if old_tests is None:
        pipes, cohorts = _table([], PIPE_COLUMNS), _table([], COHORT_COLUMNS)
        return Changes(pipes, cohorts, first_run=True)
    old, new = _prepared(old_tests), _prepared(new_tests)
    old_curves = old_curves or {}
    # The old curve says what ageing was expected: the new one has seen the tests on trial.
    pipes = _pipe_changes(old, new, {**new_curves, **old_curves})
    return Changes(pipes, _cohort_changes(old, new, old_curves, new_curves))


def _table(rows: pd.DataFrame | list[dict], columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=columns).astype({"significant": bool})


def _prepared(tests: pd.DataFrame) -> pd.DataFrame:
    """Return what the comparison needs, typed alike whether it was stored or is fresh."""
    text = tests[["pipe_id", "test_id", "cohort", "flags"]].fillna("").astype("str")
    numbers = tests[["diameter_mm", "age_yr", "velocity_m_s", "reynolds", "c", "c_sd"]]
    frame = pd.concat([text, numbers.astype(float)], axis=1)
    frame["date"] = pd.to_datetime(tests["date"]).astype("datetime64[s]")
    frame["usable"] = (frame["c"] > 0) & ~frame["flags"].str.contains("not_isolated")
    frame["cleaned"] = frame["flags"].str.contains("after_cleaning")
    viscosity = frame["velocity_m_s"].abs() * frame["diameter_mm"] / 1000 / frame["reynolds"]
    known = (viscosity > 0) & ~frame["flags"].str.contains("part_full")
    frame["viscosity"] = viscosity.where(known, water.viscosity(water.DEFAULT_TEMPERATURE))
    error = (frame["c_sd"] / frame["c"]).fillna(METER_ERROR).clip(lower=1e-4)
    frame["meter_var"] = error.clip(upper=METER_ERROR) ** 2
    frame["gauge_var"] = error**2 - frame["meter_var"]
    return frame.reset_index(drop=True)


def _is_new(old: pd.DataFrame, new: pd.DataFrame) -> np.ndarray:
    """Pair off each pipe's tests of a day by result, then by id: either may have been changed."""

    def keys(tests: pd.DataFrame, by: str) -> pd.MultiIndex:
        key = tests.assign(
            day=tests["date"].to_numpy().view("int64"), result=tests["c"].round(3).fillna(0)
        )[["pipe_id", "day", by]]
        return pd.MultiIndex.from_frame(key.assign(repeat=key.groupby(list(key)).cumcount()))

    unpaired = new
    for by in ("result", "test_id"):
        before, after = keys(old, by), keys(unpaired, by)
        old, unpaired = old[~before.isin(after)], unpaired[~after.isin(before)]
    return new.index.isin(unpaired.index)


def _pipe_changes(
    old: pd.DataFrame, new: pd.DataFrame, curves: Mapping[str, "Curve"]
) -> pd.DataFrame:
    tests = new.assign(new=_is_new(old, new))
    tests = tests[tests["pipe_id"].isin(tests.loc[tests["new"], "pipe_id"])]
    if tests.empty:
        return _table([], PIPE_COLUMNS)
    newest = _newest(tests)
    history = _history(tests.drop(newest.index), old.assign(new=False), newest)
    table = newest.set_index("pipe_id")
    table = table.join(_pooled(_with_allowances(history, curves)))
    table["c_after"] = table["c"].where(table["usable"])
    table["date_after"] = table["date"]
    table["change_pct"] = 100 * (table["c_after"] / table["c_expected"] - 1)
    # A cleaning is meant to raise C. A fall after one is still news.
    cleaned = table["cleaned_since"].eq(True) & table["renewed"].eq(False)
    table["significant"] = _significant(_z_score(table).mask(cleaned & (table["change_pct"] > 0)))
    table["tests_before"] = table["tests_before"].fillna(0).astype(int)
    table["note"] = np.select(
        [~table["usable"], table["tests_before"] == 0, table["renewed"].eq(True), cleaned],
        [NO_RESULT, FIRST_TEST, RENEWED, CLEANED],
        default="",
    )
    table = table.reset_index().sort_values(
        ["significant", "change_pct", "pipe_id"], ascending=[False, True, True], ignore_index=True
    )
    return _table(table, PIPE_COLUMNS)


def _newest(tests: pd.DataFrame) -> pd.DataFrame:
    """Return each pipe's newest test with a result; where no new test has one, the failed test."""
    has_news = (tests["new"] & tests["usable"]).groupby(tests["pipe_id"]).transform("any")
    candidates = tests[np.where(has_news, tests["usable"], tests["new"])]
    just_arrived = candidates["new"] & candidates["date"].isna()
    in_order = candidates.assign(just_arrived=just_arrived).sort_values(
        ["just_arrived", "date", "cleaned", "new"], na_position="first", kind="stable"
    )
    return in_order.drop_duplicates("pipe_id", keep="last")


def _history(others: pd.DataFrame, old: pd.DataFrame, newest: pd.DataFrame) -> pd.DataFrame:
    """Return the tests to judge each newest test by, with its columns alongside as `*_now`."""
    # A run on this year's file alone still has the previous run for a history.
    only_in_old = ~old["pipe_id"].isin(pd.concat([others, newest]).query("not new")["pipe_id"])
    tests = pd.concat([others, old[only_in_old]])
    tests = tests[tests["usable"] & ~tests["flags"].str.contains("implausible_c")]
    tests = tests.merge(newest, on="pipe_id", suffixes=("", "_now"))
    tests = tests[~(tests["date"] > tests["date_now"])]

    years_passed = (tests["date_now"] - tests["date"]).dt.days / 365.25
    clock_reset = tests["age_yr"] + years_passed - tests["age_yr_now"] > 1
    material, material_now = (
        tests[name].str.replace("/.*", "", regex=True) for name in ("cohort", "cohort_now")
    )
    tests["renewed"] = clock_reset | (material != material_now)
    tests["cleaned_since"] = tests["cleaned_now"] & ~tests["cleaned"]
    # Prefer tests of the same wall, then those known before: two new low tests must not hide
    # each other.
    rank = 4 * tests["renewed"] + 2 * tests["cleaned_since"] + tests["new"]
    return tests[rank == rank.groupby(tests["pipe_id"]).transform("min")]


def _with_allowances(history: pd.DataFrame, curves: Mapping[str, "Curve"]) -> pd.DataFrame:
    """Carry each earlier C to the newest test's bore, then to its velocity, water and age."""
    bore = history["diameter_mm_now"] / 1000
    c = hazen_williams.carry(history["c"], history["diameter_mm"] / 1000, bore)
    velocity = history["velocity_m_s"] * (history["diameter_mm"] / history["diameter_mm_now"]) ** 2
    now = history["velocity_m_s_now"], history["viscosity_now"]
    for_flow = _flow_factor(c, bore, (velocity, history["viscosity"]), now).fillna(1)

    for_age = pd.Series(1.0, index=history.index)
    ageing = history[~history["renewed"]].dropna(subset=["age_yr", "age_yr_now"])
    for name, tests in ageing[ageing["cohort_now"].isin(curves)].groupby("cohort_now"):
        before, after = (
            curves[str(name)].predict(bore[tests.index].to_numpy(), tests[age].to_numpy()).c
            for age in ("age_yr", "age_yr_now")
        )
        for_age[tests.index] = np.nan_to_num(after / before, nan=1)

    doubt = DOUBT_OF_ALLOWANCE**2 * (np.log(for_flow) ** 2 + np.log(for_age) ** 2)
    return history.assign(c_before=c, c_expected=c * for_flow * for_age, doubt_var=doubt)


def _flow_factor(
    c: Floats, bore: Floats, then: tuple[Floats, Floats], now: tuple[Floats, Floats]
) -> Floats:
    """Return how the C of an unchanged wall moves between two (velocity, viscosity) states."""
    e = equivalents.of_c(c, then[0], bore, then[1]).e
    before, after = (equivalents.c_of_roughness(e, v, bore, nu) for v, nu in (then, now))
    return after / before


def _pooled(history: pd.DataFrame) -> pd.DataFrame:
    """Return each pipe's weighted history. Its variances are relative, as a test's are."""
    pipe = history["pipe_id"]

    def total(values: pd.Series) -> pd.Series:
        return values.groupby(pipe).transform("sum")

    resistance = history["c_expected"] ** -FLOW_EXPONENT
    # The meter's part is taken at a common resistance, lest a test's own error set its weight.
    typical = resistance.groupby(pipe).transform("median")
    variance = history["meter_var"] * typical**2 + history["gauge_var"] * resistance**2
    weight = 1 / variance / total(1 / variance)
    mean = total(weight * resistance)

    count = pipe.groupby(pipe).transform("size")
    freedom = np.maximum(count - 1, 1)
    chi_square = total((resistance - mean) ** 2 / variance) / FLOW_EXPONENT**2
    erratic = (chi_square / freedom).where(special.chdtrc(freedom, chi_square) < 0.01, 1)
    pooled = {
        "c_before": total(weight * history["c_before"] ** -FLOW_EXPONENT) ** (-1 / FLOW_EXPONENT),
        "c_expected": mean ** (-1 / FLOW_EXPONENT),
        "meter_var_before": erratic * total(weight**2 * history["meter_var"])
        + total(weight * history["doubt_var"]),
        "gauge_var_before": erratic
        * total((weight * resistance / mean) ** 2 * history["gauge_var"]),
        "date_before": history["date"].groupby(pipe).transform("max"),
        "tests_before": count,
        **history[["renewed", "cleaned_since"]],
    }
    return pd.DataFrame(pooled).groupby(pipe).first()


def _z_score(table: pd.DataFrame) -> pd.Series:
    """Return the change in standard deviations: of log C for good tests, of loss for poor ones."""
    ratio = (table["c_expected"] / table["c_after"]) ** FLOW_EXPONENT
    logarithmic_mean = ((ratio - 1) / np.log(ratio)).where(ratio != 1, 1)
    meters = (table["meter_var"] + table["meter_var_before"]) * logarithmic_mean**2
    gauges = table["gauge_var"] * ratio**2 + table["gauge_var_before"]
    # A meter's error also moves the velocity allowed for, so in a rough main it acts as a square.
    return (1 - ratio) / np.sqrt(2**2 * meters + FLOW_EXPONENT**2 * gauges)


def _significant(z: pd.Series) -> pd.Series:
    """Judge one pipe by its 95% interval, and many more strictly, to keep false alarms few.

    Rises get Bonferroni's correction. Falls get only its square root, since a shut valve that is
    missed costs more than a needless visit: among 200 unchanged pipes, 0.35 are named on average.
    """
    pipes = max(z.count(), 1)
    return (z < special.ndtri(TAIL / np.sqrt(pipes))) | (z > -special.ndtri(TAIL / pipes))


def _cohort_changes(
    old: pd.DataFrame,
    new: pd.DataFrame,
    old_curves: Mapping[str, "Curve"],
    new_curves: Mapping[str, "Curve"],
) -> pd.DataFrame:
    """Read both runs' curves at the same place: the middle of what the older run had tested."""
    tested = pd.concat([old, new[~new["cohort"].isin(old["cohort"])]])
    places = tested.groupby("cohort").indices
    rows = []
    for name in sorted({*old_curves, *new_curves}):
        before, after = old_curves.get(name), new_curves.get(name)
        fitted = [curve for curve in (before, after) if curve and curve.pipes]
        if not fitted:
            continue
        diameter, age = _middle(tested.iloc[places.get(name, [])], fitted[0])
        c_before, sd_before = _read(before, diameter / 1000, age)
        c_after, sd_after = _read(after, diameter / 1000, age)
        if before and after and before.velocity != after.velocity:
            viscosity = water.viscosity(water.DEFAULT_TEMPERATURE)
            states = (before.velocity, viscosity), (after.velocity, viscosity)
            c_before *= _flow_factor(c_before, diameter / 1000, *states)
        significant = abs(c_after - c_before) > Z95 * np.hypot(sd_before, sd_after)
        counts = [curve.pipes if curve else 0 for curve in (before, after)]
        row = [name, c_before, c_after, significant, diameter, age, *counts]
        rows.append(dict(zip(COHORT_COLUMNS, row, strict=True)))
    return _table(rows, COHORT_COLUMNS)


def _middle(tests: pd.DataFrame, curve: "Curve") -> tuple[float, float]:
    """Return a typical diameter in mm, and age. A network fit has no tests to give them."""
    if tests.empty:
        sizes, ages = curve.diameter_range or [np.nan], curve.age_range or [np.nan]
        return 1000 * float(np.mean(sizes)), float(np.round(np.mean(ages)))
    diameter = tests["diameter_mm"].quantile(0.5, interpolation="lower")
    return diameter, float(np.round(tests["age_yr"].dropna().median()))


def _read(curve: "Curve | None", diameter: float, age: float) -> tuple[float, float]:
    if curve is None:
        return np.nan, np.nan
    prediction = curve.predict(diameter, age)
    return float(prediction.c), float(prediction.curve_sd)


def _pipe_sentences(pipes: pd.DataFrame, most_named: int = 10) -> list[str]:
    if pipes.empty:
        return ["No pipe has a new test."]
    moved = pipes[pipes["significant"]]
    sentences = [_verdict(pipe) for pipe in moved.head(most_named).to_dict("records")]
    if len(moved) > most_named:
        sentences.append(f"{len(moved) - most_named} more moved by more than the uncertainty.")
    cleaned = pipes[(pipes["note"] == CLEANED) & ~pipes["significant"]]
    sentences += [
        f"Pipe {pipe['pipe_id']} was cleaned, and went from C = {pipe['c_before']:.0f} to "
        f"{pipe['c_after']:.0f}."
        for pipe in cleaned.head(most_named).to_dict("records")
    ]
    sentences.append(
        f"Pipes with a new test: {len(pipes)}. Compared with earlier tests: "
        f"{pipes['change_pct'].count()}. Moved by more than the uncertainty: {len(moved)}."
    )
    return sentences


def _verdict(pipe: dict) -> str:
    fell = pipe["change_pct"] < 0
    if pipe["note"] == RENEWED:
        advice = "It was relined or replaced in between."
    elif pipe["note"] == CLEANED:
        advice = "It was cleaned in between. Was a valve left part shut after the work?"
    elif fell:
        advice = "Look for a part-shut valve, or fast tuberculation."
    else:
        advice = "Was it cleaned, a valve reopened, or the main fed from both ends?"
    return (
        f"Pipe {pipe['pipe_id']} went from C = {pipe['c_before']:.0f} to {pipe['c_after']:.0f}, "
        f"{abs(pipe['change_pct']):.0f}% {'below' if fell else 'above'} what its earlier tests "
        f"predict. {advice}"
    )


def _cohort_sentences(cohorts: pd.DataFrame) -> list[str]:
    sentences = [
        f"Cohort {cohort_title(cohort['cohort'])} moved from C = {cohort['c_before']:.0f} to "
        f"{cohort['c_after']:.0f} at a typical size and age, which is more than the uncertainty."
        for cohort in cohorts[cohorts["significant"]].to_dict("records")
    ]
    return sentences or ["No cohort's curve moved by more than the uncertainty."]
