"""The report's tables, rounded for reading and in the run's units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from calib.publish.page import Table, interval
from calib.publish.selection import Typical, by_concern, has_flag
from calib.publish.summary import rejections_by_rule
from calib.store.calibration import Calibration
from calib.vocabulary.glossary import lookup, unit_of
from calib.vocabulary.phrases import EMPTY, count_of, number
from calib.vocabulary.units import UnitSystem, published_as

_MOST_TESTS = 120
_MOST_NEAR_THE_TOP = 15
_SIZE_MARGIN = 1.55
_MOST_ROWS = 40
_LONGEST_CELL = 300


@dataclass(frozen=True)
class DesignGrid:
    """Size down, age across. A cell is (design C, expected C, extrapolated)."""

    size_heading: str
    ages: list[str]
    rows: list[tuple[str, list[tuple[str, str, bool]]]]


def design_grid(design: pd.DataFrame, owned: pd.Series, system: UnitSystem) -> DesignGrid:
    """Lay out one cohort's rows of `design`, for the sizes around those `owned`, in mm."""
    near = design["diameter_mm"].between(owned.min() / _SIZE_MARGIN, owned.max() * _SIZE_MARGIN)
    design = design[near] if near.any() else design
    unit, factor = unit_of("diameter_mm", system)
    design = design.assign(beyond=has_flag(design, "extrapolated"))
    rows = []
    for size, ages in design.groupby("diameter_mm"):
        values = zip(ages["c_design"], ages["c"], ages["beyond"], strict=True)
        cells = [(number(cautious), number(c), beyond) for cautious, c, beyond in values]
        rows.append((f"{size * factor:g}", cells))
    return DesignGrid(f"Size ({unit})", [f"{age:g} yr" for age in design["age_yr"].unique()], rows)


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
            "name": each.cohort.name,
            "mains": each.mains,
            "tested": each.cohort.curve.pipes,
            "diameter_mm": each.diameter_mm,
            "age_yr": each.age_yr,
            "c": interval(each.c, each.c_low, each.c_high),
            "basis": "tests" if each.fitted else "none" if pd.isna(each.c) else "handbook",
        }
        for each in cohorts
    )
    headings = {
        "name": "Cohort",
        "c": "C (95% of such mains)",
        "basis": "Rests on",
        "mains": "Mains",
        "tested": "Tested",
        "diameter_mm": "Typical size",
        "age_yr": "Typical age",
    }
    return _shown(rows, headings, system, "design.csv", _MOST_NEAR_THE_TOP)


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
    return _shown(rows, headings, system, "tests.csv", most=_MOST_TESTS, total=len(tests))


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
    return _shown(compared, headings, system, "changes.csv", _MOST_NEAR_THE_TOP, total=len(changes))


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
    return _shown(rows, headings, system, "the output of calib diff")


def rejected_table(rejected: pd.DataFrame) -> Table:
    """Return every broken rule or, where they are many, the first case of each kind."""
    headings = {"file": "File", "row": "Row", "column": "Column", "value": "Value"}
    if len(rejected) <= _MOST_ROWS:
        return _shown(rejected, headings | {"message": "What to do"}, "si", "rejected.csv")
    headings = {"cases": "Cases", **headings, "message": "What to do"}
    table = _shown(rejections_by_rule(rejected), headings, "si", "rejected.csv")
    note = f"The first case of each kind is shown. All {len(rejected):,} are in rejected.csv."
    return Table(table.cells, table.numbers, note)


def inputs_table(calibration: Calibration) -> Table:
    rows = pd.DataFrame(calibration.inputs)
    rows["sha256"] = rows["sha256"].str[:12]
    headings = {"file": "File", "kind": "Holds", "rows": "Rows", "sha256": "SHA-256 begins"}
    return _shown(rows, headings, "si", "manifest.json")


def _shown(
    rows: pd.DataFrame,
    headings: Mapping[str, str],
    system: UnitSystem,
    rest_in: str,
    most: int = _MOST_ROWS,
    total: int = 0,
) -> Table:
    """Format the first rows of an SI table, and say where the others are."""
    total, rows = total or len(rows), rows.head(most)
    cells, numbers = {}, []
    for name, heading in headings.items():
        if name.endswith(("_mm", "_m_s", "_yr")):
            heading += f" ({unit_of(name, system)[0]})"
        cells[heading] = _cells(rows[name], system)
        if rows[name].dtype.kind in "if" or name == "c":
            numbers.append(heading)
    left_out = total - len(rows)
    note = f"{count_of(left_out, 'more row')} not shown here: see {rest_in}." if left_out else ""
    return Table(pd.DataFrame(cells), tuple(numbers), note)


def _cells(column: pd.Series, system: UnitSystem) -> list[str]:
    name, factor = published_as(str(column.name), system)
    kind = column.dtype.kind
    if kind == "b":
        return ["yes" if value else "no" for value in column]
    if kind == "M":
        return column.dt.strftime("%Y-%m-%d").fillna(EMPTY).tolist()
    if name == "row":
        return [str(row) for row in column]
    if column.name == "diameter_mm":
        return [EMPTY if pd.isna(size) else f"{size * factor:.4g}" for size in column]
    if kind in "if":
        decimals = known.decimals if (known := lookup(name)) else 0
        return [number(value * factor, decimals) for value in column]
    texts = column.astype("str").fillna("")
    return [text[:_LONGEST_CELL] + "…" * (len(text) > _LONGEST_CELL) for text in texts]
