"""A run in a few plain lines, for the terminal. The report opens with the same facts."""

import pandas as pd

from calib.cohorts.cohort import Cohort
from calib.publish.page import interval
from calib.publish.selection import has_flag, ranked_cohorts
from calib.store.calibration import Calibration
from calib.vocabulary.glossary import quantity, unit_of
from calib.vocabulary.phrases import count_of, some_of
from calib.vocabulary.units import UnitSystem

_MOST_COHORTS = 12
_MOST_RULES = 5
_MOST_NOTES = 12
_FEW_TESTS = 6
_LONGEST_LINE = 600


def summarise(calibration: Calibration) -> str:
    """Return the tests, each cohort's equation, what needs attention, and what was assumed."""
    notes = calibration.notes
    sections = {
        "Tests:": each_of_few_tests(calibration),
        "Cohorts:": _cohort_lines(calibration),
        "Needs attention:": attention(calibration),
        "Rejected, by rule:": _rejection_lines(calibration.rejected),
        "Notes:": notes[:_MOST_NOTES] + _more(len(notes) - _MOST_NOTES, "report.html"),
    }
    blocks = [
        "\n".join([title, *(f"  {_one_line(line)}" for line in lines)])
        for title, lines in sections.items()
        if lines
    ]
    return "\n\n".join([_overview(calibration), *blocks])


def each_of_few_tests(calibration: Calibration) -> list[str]:
    """Return each test's result where there are so few that they, not a curve, are the answer."""
    if len(calibration.tests) > _FEW_TESTS:
        return []
    return [_result(test, calibration.units) for test in calibration.tests.to_dict("records")]


def _result(test: dict, system: UnitSystem) -> str:
    name = test["pipe_id"] + ("" if pd.isna(test["date"]) else f", {test['date']:%Y-%m-%d}")
    if pd.isna(test["c"]):
        return f"{name}: {test['message']}"
    return (
        f"{name}: C = {interval(test['c'], test['c_low'], test['c_high'])}, "
        f"e = {quantity(test['e_mm'], 'e_mm', system)}, n = {test['n']:.4f} "
        f"at {quantity(test['velocity_m_s'], 'velocity_m_s', system)}. {test['message']}"
    ).rstrip()


def attention(calibration: Calibration) -> list[str]:
    """Return what someone should act on, the gravest first."""
    tests = calibration.tests
    suspect = tests.loc[has_flag(tests, "suspect"), "pipe_id"].drop_duplicates()
    failed = tests["c"].isna()
    set_aside = ~failed & (has_flag(tests, "implausible_c") | has_flag(tests, "not_isolated"))
    poor = ~failed & ~set_aside & (tests["grade"] == "poor")
    said = []
    if len(suspect):
        said.append(
            f"{count_of(len(suspect), 'suspect pipe')}, far from the rest of the cohort: "
            f"{some_of(suspect)}. Look for a part-shut valve or a wrong size."
        )
    for among, problem, advice in (
        (failed, "with no result", "The table of tests says why."),
        (set_aside, "kept out of the curves", "The main was not isolated, or C is implausible."),
        (poor, "graded poor", "Test again with more flow, or with the gauges further apart."),
        (has_flag(tests, "outlier"), "with an outlier left out", "Check the field sheet."),
    ):
        if among.any():
            pipes = some_of(tests.loc[among, "pipe_id"].unique(), 3)
            said.append(f"{count_of(among.sum(), 'test')} {problem}, on {pipes}. {advice}")
    if rows := rejected_rows(calibration.rejected):
        said.append(f"{count_of(rows, 'row')} rejected. rejected.csv says how to mend each one.")
    return said


def equation(cohort: Cohort, system: UnitSystem) -> str:
    """Return the cohort's equation, with any roughness in the units of `system`."""
    if system == "si" or cohort.curve.model != "roughness_growth":
        return cohort.equation
    start, growth = (term * unit_of("e_mm", system)[1] for term in cohort.curve.terms)
    return f"e = {start:.6f} + {growth:.7f} t (e in ft, t in years)"


def rejected_rows(rejected: pd.DataFrame) -> int:
    """Return the number of rows rejected. One row may break several rules."""
    return len(rejected[["file", "row"]].drop_duplicates())


def rejections_by_rule(rejected: pd.DataFrame) -> pd.DataFrame:
    """Return the first case of each rule and column, with its `cases`, the commonest first."""
    kind = ["rule", "column"]
    cases = rejected.groupby(kind, dropna=False)["row"].transform("size")
    firsts = rejected.assign(cases=cases).drop_duplicates(kind)
    return firsts.sort_values("cases", ascending=False, kind="stable")


def _overview(calibration: Calibration) -> str:
    tests, pipes = calibration.tests, calibration.pipes
    grades = tests["grade"].where(tests["c"].notna(), "with no result").value_counts()
    graded = ", ".join(
        f"{grades[grade]:,} {grade}"
        for grade in ("good", "fair", "poor", "with no result")
        if grade in grades
    )
    tested = count_of(tests["pipe_id"].nunique(), "pipe")
    as_of = "" if calibration.as_of is None else f", as of {calibration.as_of:%Y-%m-%d}"
    return (
        f"{count_of(len(tests), 'test')} on {tested}: {graded}.\n"
        f"Coefficients for {count_of(pipes['c'].count(), 'main')}{as_of}."
    )


def _cohort_lines(calibration: Calibration) -> list[str]:
    cohorts = ranked_cohorts(calibration)
    fitted = [each for each in cohorts if each.fitted]
    lines = []
    for each in fitted[:_MOST_COHORTS]:
        lines += [
            f"{each.cohort.name}: {equation(each.cohort, calibration.units)}",
            f"    {count_of(each.cohort.curve.pipes, 'pipe')} tested; a typical main has "
            f"C = {interval(each.c, each.c_low, each.c_high)}",
        ]
    lines += _more(len(fitted) - _MOST_COHORTS, "fits.csv")
    if untested := [each.cohort.name for each in cohorts if not each.fitted]:
        lines.append(f"No usable test, so handbook values at best: {some_of(untested)}")
    return lines


def _rejection_lines(rejected: pd.DataFrame) -> list[str]:
    rules = rejections_by_rule(rejected)
    lines = [
        f"{case['cases']:,} x {case['rule']}, first at {case['file']} row {case['row']}: "
        f"{case['message']}"
        for case in rules.head(_MOST_RULES).to_dict("records")
    ]
    return lines + _more(rules["cases"].iloc[_MOST_RULES:].sum(), "rejected.csv")


def _more(how_many: int, where: str) -> list[str]:
    return [f"and {how_many:,} more, in {where}"] if how_many > 0 else []


def _one_line(text: str) -> str:
    """Spell out control characters, so that an id cannot steer the terminal."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:_LONGEST_LINE])
    return shown + ("..." if len(text) > _LONGEST_LINE else "")
