"""What was found and what to do: the few lines that open the terminal, report and workbook."""

from collections.abc import Sequence

import pandas as pd

from calib.publish import ageing, wording
from calib.publish.selection import Typical, by_groups, has_flag, open_restrictions, rejected_rows
from calib.store.calibration import Calibration
from calib.vocabulary.glossary import quantity, unit_of
from calib.vocabulary.phrases import count_of, number, some_of
from calib.vocabulary.units import UnitSystem

_FEW_TESTS = 6
_MOST_COHORTS = 6
_MOST_VALVES = 5
_MUCH_LOST = 2  # the first of `ageing.CLASSES` that is worth a headline


def found(calibration: Calibration, cohorts: Sequence[Typical]) -> list[str]:
    """Return the answer first, then what it rests on."""
    tests, network = calibration.tests, calibration.network
    said = []
    if len(tests) <= _FEW_TESTS:  # so few that they, not a curve, are the answer
        said += [_result(test, calibration.units) for test in tests.to_dict("records")]
    if not by_groups(calibration):
        said += [*_roughest(cohorts), *_capacity(calibration), _coverage(calibration)]
    return said + (network.findings if network else [])


def to_do(calibration: Calibration, cohorts: Sequence[Typical]) -> list[str]:
    """Return what someone should do, the most pressing first."""
    tests, network = calibration.tests, calibration.network
    said = _valves(calibration)
    if len(suspect := tests.loc[has_flag(tests, "suspect"), "pipe_id"].drop_duplicates()):
        said.append(
            f"Check {count_of(len(suspect), 'suspect pipe')}, far from the rest of the cohort, "
            f"for a part-shut valve or a wrong size: {some_of(suspect)}."
            + " In calibrated.inp its cohort's value stands for it."
            * bool(calibration.network)
        )
    if rows := rejected_rows(calibration.rejected):
        said.append(f"Mend {count_of(rows, 'rejected row')}: rejected.csv says how.")
    if not by_groups(calibration):
        said += [*_design(calibration, cohorts), *_cleaning(calibration), *_next_test(calibration)]
    if network and network.added_k:
        said.append(
            "Plan with calibrated.inp, which has the suspected valves open. as-found.inp has "
            "them in, and gives today's pressures."
        )
    elif network:
        said.append("Plan with calibrated.inp: your model, with only its roughness changed.")
    return said


def attention(calibration: Calibration) -> list[str]:
    """Return the tests that went wrong, and the doubts about the fit through a model."""
    tests = calibration.tests
    failed = tests["c"].isna()
    set_aside = ~failed & (has_flag(tests, "implausible_c") | has_flag(tests, "not_isolated"))
    poor = ~failed & ~set_aside & (tests["grade"] == "poor")
    said = list(calibration.network.attention) if calibration.network else []
    for among, problem, advice in (
        (failed, "with no result", "The table of tests says why."),
        (set_aside, "kept out of the curves", "The main was not isolated, or C is implausible."),
        (poor, "graded poor", "Test again with more flow, or with the gauges further apart."),
        (has_flag(tests, "outlier"), "with an outlier left out", "Check the field sheet."),
    ):
        if among.any():
            pipes = some_of(tests.loc[among, "pipe_id"].unique(), 3)
            said.append(f"{count_of(among.sum(), 'test')} {problem}, on {pipes}. {advice}")
    return said


def evidence(calibration: Calibration) -> str:
    """Say what a run was made from, and for which day."""
    rows, tests = calibration.residuals, calibration.tests
    counts = {
        "isolated test" if calibration.network else "field test": len(tests),
        "hydrant test": len(rows[rows["kind"] == "hydrant"].drop_duplicates(["test_id", "date"])),
        "logger": rows.loc[rows["kind"] == "logger", "test_id"].nunique(),
    }
    said = "From " + (", ".join(count_of(n, kind) for kind, n in counts.items() if n) or "no test")
    dates = pd.Series([*tests["date"].agg(["min", "max"]), *rows["date"]]).dropna()
    if dates.empty:
        said += " with no date"
    else:
        first, last = wording.day(dates.min()), wording.day(dates.max())
        said += f" on {first}" if first == last else f", {first} to {last}"
    if calibration.network:
        said += f", through the model {calibration.network.model.path.name}"
    if calibration.as_of is not None:
        said += f". Values as of {wording.day(calibration.as_of)}"
    return f"{said}, in {calibration.units.upper()} units."


def design_velocity(calibration: Calibration) -> str:
    return quantity(calibration.settings.design_velocity_m_s, "velocity_m_s", calibration.units)


def exceedance(calibration: Calibration) -> str:
    return f"{100 * calibration.settings.design_exceedance:g}%"


def _result(test: dict, system: UnitSystem) -> str:
    name = test["pipe_id"] + ("" if pd.isna(test["date"]) else f", {test['date']:%Y-%m-%d}")
    if pd.isna(test["c"]):
        return f"{name}: {test['message']}"
    return (
        f"{name}: C = {wording.interval(test['c'], test['c_low'], test['c_high'])}, "
        f"e = {wording.roughness(test['e_mm'], system)}, n = {test['n']:.4f} "
        f"at {quantity(test['velocity_m_s'], 'velocity_m_s', system)}. {test['message']}"
    ).rstrip()


def _roughest(cohorts: Sequence[Typical]) -> list[str]:
    fitted = [each for each in cohorts if each.fitted and each.mains]
    if sum(each.mains for each in fitted) < 2:
        return []
    worst = min(fitted, key=lambda each: each.c)
    c = wording.interval(worst.c, worst.c_low, worst.c_high)
    lost = f", and has lost {worst.lost_pct:.0f}% of its capacity" if worst.lost_pct >= 1 else ""
    which = "The roughest cohort tested is" if len(fitted) > 1 else "The one cohort tested is"
    return [f"{which} {worst.title}: a typical main has C = {c}{lost}."]


def _capacity(calibration: Calibration) -> list[str]:
    lost = ageing.ageing_of(calibration)
    if lost is None or len(calibration.pipes) - lost.left_out < 2:
        return []
    total, much = lost.today.sum(), lost.today[_MUCH_LOST:].sum()
    unit, size = wording.long_unit(total, calibration.units) if lost.by_length else ("mains", 1)
    whole, part = (number(amount / size, int(size > 1)) for amount in (total, much))
    said = (
        f"On average the mains have lost {lost.mean_pct[0]:z.0f}% of their capacity, and in "
        f"{ageing.YEARS_AHEAD} years it will be {lost.mean_pct[1]:z.0f}%."
    )
    edge = ageing.EDGES[_MUCH_LOST - 1]
    worst = f" {part} of the {whole} {unit} ({much / total:.0%}) have lost {edge}% or more."
    return [said + worst * bool(much)]


def _coverage(calibration: Calibration) -> str:
    tests, pipes = calibration.tests, calibration.pipes
    as_of = "" if calibration.as_of is None else f", as of {calibration.as_of:%Y-%m-%d}"
    said = f"Coefficients for {count_of(pipes['c'].count(), 'main')}{as_of}"
    if untested := (pipes["c"].notna() & (pipes["basis"] == "reference")).sum():
        said += f"; no test bears on {untested:,} of them"
    if tests.empty:
        return f"{said}."
    grades = tests["grade"].where(tests["c"].notna(), "with no result").value_counts()
    graded = ", ".join(
        f"{grades[grade]:,} {grade}"
        for grade in ("good", "fair", "poor", "with no result")
        if grade in grades
    )
    kind = "isolated test" if calibration.network else "test"
    tested = count_of(tests["pipe_id"].nunique(), "pipe")
    return f"{count_of(len(tests), kind)} on {tested}: {graded}. {said}."


def _valves(calibration: Calibration) -> list[str]:
    valves = open_restrictions(calibration)
    said = [
        f"{'NEW: ' * valve['new']}Check {valve['link_id']}. {valve['message']}"
        for valve in valves.head(_MOST_VALVES).to_dict("records")
    ]
    if len(rest := valves["link_id"].iloc[_MOST_VALVES:]):
        said.append(f"Check also {some_of(rest)}: restrictions.csv says why.")
    return said


def _design(calibration: Calibration, cohorts: Sequence[Typical]) -> list[str]:
    fitted = [each for each in cohorts if each.fitted]
    if not fitted:
        return []
    values = "; ".join(f"{each.c_design:.0f} for {each.title}" for each in fitted[:_MOST_COHORTS])
    others = "cohorts, " * (len(fitted) > _MOST_COHORTS)
    return [
        f"For a typical main today, design with C = {values}. {exceedance(calibration)} of such "
        f"mains should do better. coefficients.xlsx has other {others}sizes and ages, and e and n."
    ]


def _cleaning(calibration: Calibration) -> list[str]:
    if calibration.network is None or (costly := calibration.network.costly.head(3)).empty:
        return []
    return [f"Clean or line first where ageing wastes most power: {some_of(costly['pipe_id'])}."]


def _next_test(calibration: Calibration) -> list[str]:
    if calibration.next_tests.empty:
        return []
    test, system = calibration.next_tests.iloc[0], calibration.units

    def amount(name: str) -> str:
        unit, factor = unit_of(name, system)
        return f"{number(test[name] * factor)} {unit}"

    if test["flow_node"]:
        how = f"flow {amount('flow_lps')} at {test['flow_node']}, with the gauge at "
        how += test["gauge_node"]
    else:
        how = (
            f"{test['pipe_id']} at {amount('flow_lps')}, with the gauges {amount('length_m')} apart"
        )
    more = len(calibration.next_tests) - 1
    return [f"Test next: {how}." + f" next_tests.csv has {more:,} more." * bool(more)]
