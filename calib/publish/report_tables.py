"""The report's tables, rounded for reading and in the run's units."""

from collections.abc import Mapping, Sequence

import pandas as pd

from calib.publish import ageing, wording
from calib.publish.grids import Grid, grid_of
from calib.publish.page import Table
from calib.publish.selection import Typical, by_concern, rejections_by_rule
from calib.publish.wording import interval
from calib.reference.titles import cohort_title
from calib.store.calibration import Calibration, Input
from calib.vocabulary.glossary import lookup
from calib.vocabulary.phrases import EMPTY, count_of, number
from calib.vocabulary.units import UnitSystem

_MOST_TESTS = 120
_MOST_NEAR_THE_TOP = 15
_SIZE_MARGIN = 1.55
_MOST_ROWS = 40
_LONGEST_CELL = 300


def design_grid(design: pd.DataFrame, owned: pd.Series, system: UnitSystem) -> Grid:
    """Lay out one cohort's design C and expected C, for the sizes around those `owned`, in mm."""
    near = design["diameter_mm"].between(owned.min() / _SIZE_MARGIN, owned.max() * _SIZE_MARGIN)
    return grid_of(design[near] if near.any() else design, {"c_design": 0, "c": 0}, system)


def models_table(fits: pd.DataFrame, skipped: Mapping[str, str]) -> Table:
    """Return one cohort's rows of `fits`, a model to a row."""
    terms = [
        f"{row.term} {row.estimate:.4g} ({row.low:.3g} to {row.high:.3g})"
        for row in fits.itertuples()
    ]
    models = fits.assign(terms=terms).groupby("model", sort=False)
    first = models.head(1)
    cells = pd.DataFrame(
        {
            "Model": first["model"] + first["chosen"].map({True: " (chosen)", False: ""}),
            "Terms, with 95% intervals": models["terms"].agg("; ".join).to_numpy(),
            "Error in C": [number(error, 1) for error in first["cv_rmse"]],
        }
    )
    by_reason: dict[str, list[str]] = {}
    for model, reason in skipped.items():
        by_reason.setdefault(reason, []).append(model)
    left_out = "; ".join(f"{', '.join(names)} ({reason})" for reason, names in by_reason.items())
    return Table(cells, ("Error in C",), f"Not fitted: {left_out}." if left_out else "")


def cohorts_table(cohorts: Sequence[Typical], system: UnitSystem) -> Table:
    rows = pd.DataFrame(
        {
            "name": each.title,
            "mains": each.mains,
            "tested": each.cohort.curve.pipes,
            "diameter_mm": each.diameter_mm,
            "age_yr": each.age_yr,
            "c": interval(each.c, each.c_low, each.c_high),
            "design": each.c_design,
            "lost": each.lost_pct,
            "basis": wording.rests_on(each.cohort) if pd.notna(each.c) else "nothing",
        }
        for each in cohorts
    )
    headings = {
        "name": "Cohort",
        "mains": "Mains",
        "tested": "Tested",
        "diameter_mm": "Typical size",
        "age_yr": "Typical age",
        "c": "C (95% of such mains)",
        "design": "Design C",
        "lost": "Capacity lost (%)",
        "basis": "Rests on",
    }
    return shown(rows, headings, system, "design.csv", decimals={"age_yr": 0})


def ageing_table(lost: ageing.Ageing, system: UnitSystem) -> Table:
    unit, size = wording.long_unit(lost.today.sum(), system) if lost.by_length else ("mains", 1)
    cells = {"Capacity lost": list(ageing.CLASSES)}
    for when, amounts in (("Today", lost.today), (f"In {ageing.YEARS_AHEAD} years", lost.ahead)):
        cells[f"{when} ({unit})"] = [
            f"{number(amount / size, int(size > 1))} ({amount / amounts.sum():.0%})"
            for amount in amounts
        ]
    notes = ["Each main is taken to follow its cohort's curve, with no cleaning or renewal."]
    if not lost.by_length:
        notes.append("Give each main's length in the inventory to see lengths here.")
    if lost.undated:
        undated = count_of(lost.undated, "main")
        notes.append(f"Of unknown age, and aged as the cohort is on average: {undated}.")
    if lost.left_out:
        notes.append(
            f"Left out, with no length or no C when new: {count_of(lost.left_out, 'main')}."
        )
    return Table(pd.DataFrame(cells), tuple(cells)[1:], " ".join(notes))


def next_tests_table(calibration: Calibration) -> Table:
    headings = {
        "rank": "Rank",
        "flow_node": "Flow hydrant",
        "gauge_node": "Gauge",
        "pipe_id": "Main",
        "flow_lps": "Flow",
        "length_m": "Gauge spacing",
        "gain_pct": "Doubt removed (%)",
        "reason": "Why",
    }
    rows, decimals = calibration.next_tests, {"flow_lps": 0, "length_m": 0}
    headings = those_filled(rows, headings)
    return shown(rows, headings, calibration.units, "next_tests.csv", decimals=decimals)


def tests_table(tests: pd.DataFrame, system: UnitSystem) -> Table:
    rows = by_concern(tests).head(_MOST_TESTS)
    rows = rows.assign(
        c=list(map(interval, rows["c"], rows["c_low"], rows["c_high"])),
        remark=(rows["flags"].str.replace(";", ", ") + ". " + rows["message"]).str.strip(". "),
    )
    headings = {
        "pipe_id": "Pipe",
        "c": "C (95% interval)",
        "grade": "Grade",
        "date": "Date",
        "diameter_mm": "Size",
        "velocity_m_s": "Velocity",
        "e_mm": "e",
        "n": "n",
        "remark": "Flags",
    }
    if not all(map(str.startswith, rows["test_id"], rows["pipe_id"])):  # the crews' own ids
        headings = {"test_id": "Test", **headings}
    return shown(rows, headings, system, "tests.csv", most=_MOST_TESTS, total=len(tests))


def pipe_changes_table(changes: pd.DataFrame, system: UnitSystem) -> Table:
    headings = {
        "pipe_id": "Pipe",
        "c_before": "C before",
        "c_after": "C now",
        "c_expected": "C expected",
        "change_pct": "Change (%)",
        "significant": "Significant",
        "date_before": "Earlier test",
        "date_after": "Newest test",
    }
    compared = changes[changes["change_pct"].notna()]
    if compared["note"].any():
        headings["note"] = "Note"
    return shown(compared, headings, system, "changes.csv", _MOST_NEAR_THE_TOP, total=len(changes))


def cohort_changes_table(changes: pd.DataFrame, system: UnitSystem) -> Table:
    headings = {
        "cohort": "Cohort",
        "c_before": "C before",
        "c_after": "C now",
        "significant": "Significant",
        "diameter_mm": "At size",
        "age_yr": "At age",
        "pipes_before": "Tested before",
        "pipes_after": "Tested now",
    }
    rows = changes.sort_values("significant", ascending=False, kind="stable")
    rows = rows.assign(cohort=[cohort_title(name) for name in rows["cohort"]])
    return shown(rows, headings, system, "the output of calib diff")


def rejected_table(rejected: pd.DataFrame) -> Table:
    """Return every broken rule or, where they are many, the first case of each kind."""
    headings = {"file": "File", "row": "Row", "column": "Column", "value": "Value"}
    if len(rejected) <= _MOST_ROWS:
        return shown(rejected, headings | {"message": "What to do"}, "si", "rejected.csv")
    headings = {"cases": "Cases", **headings, "message": "What to do"}
    table = shown(rejections_by_rule(rejected), headings, "si", "rejected.csv")
    note = f"The first case of each kind is shown. All {len(rejected):,} are in rejected.csv."
    return Table(table.cells, table.numbers, note)


def inputs_table(calibration: Calibration) -> Table:
    rows = pd.DataFrame(calibration.inputs, columns=Input._fields, dtype=object).infer_objects()
    rows["sha256"] = [digest[:12] for digest in rows["sha256"]]
    headings = {"file": "File", "kind": "Holds", "rows": "Rows", "sha256": "SHA-256 begins"}
    return shown(rows, headings, "si", "manifest.json")


def those_filled(rows: pd.DataFrame, headings: Mapping[str, str]) -> dict[str, str]:
    """Return the `headings` of the columns that hold anything."""
    return {
        name: heading
        for name, heading in headings.items()
        if (rows[name].notna() & (rows[name] != "")).any()
    }


def shown(
    rows: pd.DataFrame,
    headings: Mapping[str, str],
    system: UnitSystem,
    rest_in: str,
    most: int = _MOST_ROWS,
    total: int = 0,
    decimals: Mapping[str, int] | None = None,
) -> Table:
    """Format the first rows of an SI table, and say where the others are."""
    total, rows = total or len(rows), rows.head(most)
    cells, numbers = {}, []
    for name, heading in headings.items():
        factor = 1.0
        if name.endswith(("_mm", "_m", "_m_s", "_lps", "_yr")):
            unit, factor = wording.unit_for_people(name, system)
            heading += f" ({unit})"
        places = (decimals or {}).get(name, known.decimals if (known := lookup(name)) else 0)
        cells[heading] = _cells(rows[name], factor, places)
        if rows[name].dtype.kind in "if" or name == "c":
            numbers.append(heading)
    left_out = total - len(rows)
    note = f"{count_of(left_out, 'more row')} not shown here: see {rest_in}." if left_out else ""
    return Table(pd.DataFrame(cells), tuple(numbers), note)


def _cells(column: pd.Series, factor: float, decimals: int) -> list[str]:
    kind = column.dtype.kind
    if kind == "b":
        return ["yes" if value else "no" for value in column]
    if kind == "M":
        return column.dt.strftime("%Y-%m-%d").fillna(EMPTY).tolist()
    if column.name == "row":
        return [str(row) for row in column]
    if column.name == "diameter_mm":
        return [EMPTY if pd.isna(size) else f"{size * factor:.4g}" for size in column]
    if kind in "if":
        return [number(value * factor, decimals) for value in column]
    texts = column.astype("str").fillna("")
    return [text[:_LONGEST_CELL] + "…" * (len(text) > _LONGEST_CELL) for text in texts]
