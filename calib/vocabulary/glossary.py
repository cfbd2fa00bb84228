"""Each output column, defined once. The CSV reader, workbook, report and docs all draw on this."""

from typing import Literal, NamedTuple

from calib.vocabulary.units import UnitSystem, published_as

TABLES = {
    "design": "cohort, diameter and age",
    "pipes": "pipe, tested or not",
    "tests": "test",
    "fits": "cohort, model and term",
    "changes": "pipe with a new test since the previous run",
    "rejected": "broken rule",
    "readings": "accepted input row",
    "residuals": "gauge of a hydrant test, or logger at a time that was fitted",
    "restrictions": "link suspected of being shut or throttled",
    "next_tests": "test worth making, the best first",
}
LATER_TABLES = ("residuals", "restrictions", "next_tests")  # format 1 lacks them
_COLUMNS_OF = {
    "design": """cohort diameter_mm age_yr velocity_m_s c c_low c_high c_design e_mm e_design_mm n
        n_design reference_c basis pipes flags""",
    "pipes": """pipe_id cohort diameter_mm age_yr velocity_m_s c c_low c_high e_mm n basis tests
        flags capacity_lost_pct""",
    "tests": """test_id pipe_id date cohort diameter_mm age_yr readings velocity_m_s reynolds c
        c_low c_high e_mm e_low_mm e_high_mm n n_low n_high darcy_f chezy exponent offset_m grade
        flags message c_sd best_law length_m minor_k file row""",
    "fits": "cohort model term estimate low high pipes cv_rmse chosen spread",
    "changes": """pipe_id c_before c_after significant c_expected change_pct cohort diameter_mm
        date_before date_after tests_before note""",
    "rejected": "file row column value rule message",
    "readings": """file row test_id pipe_id date flow_lps head_loss_m gradient velocity_m_s reynolds
        darcy_f used flags""",
    "residuals": """kind file row test_id flow_node gauge_node date flow_lps static_m residual_m
        drop_m drop_before_m drop_after_m drop_held_out_m static_model_m available_flow_lps
        pressure_m pressure_before_m pressure_after_m pressure_held_out_m misfit_sd used flags
        message""",
    "restrictions": "link_id alternatives minor_k message since until new",
    "next_tests": "rank pipe_id flow_node gauge_node flow_lps length_m gain_pct reason",
}
DTYPES = {"text": "str", "number": "float", "count": "int64", "date": "M8[us]", "bool": "bool"}


def columns_of(table: str) -> list[str]:
    return _COLUMNS_OF[table].split()


class Column(NamedTuple):
    kind: Literal["text", "number", "count", "date", "bool"]
    meaning: str
    decimals: int = 0  # shown in the workbook and the report; the stored value keeps more


def _text(meaning: str) -> Column:
    return Column("text", meaning)


def _number(decimals: int, meaning: str) -> Column:
    return Column("number", meaning, decimals)


COLUMNS = {
    # What and where
    "file": _text("The input file, with the sheet if it is a workbook."),
    "row": Column("count", "The row number that a spreadsheet shows. For a test, its first row."),
    "test_id": _text("The test's id as given, or one made of the pipe and the day."),
    "pipe_id": _text("The pipe's id as given."),
    "date": Column("date", "The day of the test."),
    "cohort": _text("The pipes expected to age alike: one material, with relined pipes apart."),
    "diameter_mm": _number(1, "The diameter that the row's coefficients hold for."),
    "length_m": _number(1, "The distance between the gauges, or its equivalent in `mixed_sizes`."),
    "minor_k": _number(2, "The sum of the loss coefficients K between the gauges, or that added."),
    "age_yr": _number(1, "Years since laying, or since lining where there is one."),
    # Hydraulics
    "flow_lps": _number(2, "The whole flow between the gauges, background flow included."),
    "head_loss_m": _number(3, "The loss between the gauges, with the fitted offset removed."),
    "gradient": _number(5, "The measured loss per length of pipe. It has no unit."),
    "velocity_m_s": _number(2, "The mean velocity. A row's coefficients hold at this velocity."),
    "reynolds": _number(0, "The Reynolds number."),
    "darcy_f": _number(4, "The Darcy friction factor."),
    # Coefficients
    "c": _number(1, "The Hazen-Williams C. Higher is smoother."),
    "c_low": _number(1, "The low end of C's 95% interval."),
    "c_high": _number(1, "The high end of C's 95% interval. Empty if the loss may be zero."),
    "c_sd": _number(1, "The standard deviation of C."),
    "c_design": _number(1, "The C that the share `design_exceedance` of such pipes should beat."),
    "reference_c": _number(1, "The handbook's C for this material, size and age."),
    "e_mm": _number(3, "The Colebrook-White wall roughness. Lower is smoother."),
    "e_low_mm": _number(3, "The low end of e's 95% interval."),
    "e_high_mm": _number(3, "The high end of e's 95% interval."),
    "e_design_mm": _number(3, "The roughness that loses the same head as `c_design`."),
    "n": _number(4, "The Manning n, the same in both unit systems. Lower is smoother."),
    "n_low": _number(4, "The low end of n's 95% interval."),
    "n_high": _number(4, "The high end of n's 95% interval."),
    "n_design": _number(4, "The n that loses the same head as `c_design`."),
    "chezy": _number(1, "The Chezy coefficient, in m^½/s in both unit systems."),
    # How a test went
    "used": Column("bool", "Whether the reading entered the fit."),
    "readings": Column("count", "The number of readings used in the test's fit."),
    "exponent": _number(2, "The m of loss = k·Q^m: near 1.75 on a smooth wall, 2 on a rough one."),
    "offset_m": _number(2, "What the gauges show at no flow, beyond any surveyed heights."),
    "best_law": _text("The friction law that fits the test's readings best."),
    "grade": _text("`good` if C's interval is within ±7.5%, `fair` within ±15%, else `poor`."),
    "flags": _text("What is unusual about the row, joined by `;`."),
    # Cohorts
    "basis": _text("What it rests on: `tested`, `network`, `cohort`, `fitted` or `reference`."),
    "capacity_lost_pct": _number(1, "The flow lost at equal head loss, against the main when new."),
    "tests": Column("count", "The number of tests of this pipe."),
    "pipes": Column("count", "The number of measured pipes behind the cohort's curve."),
    "model": _text("The form of the curve."),
    "term": _text("The model's parameter. Its name gives its unit, in both unit systems."),
    "estimate": _number(4, "The fitted value of the term."),
    "low": _number(4, "The low end of the term's 95% interval."),
    "high": _number(4, "The high end of the term's 95% interval."),
    "cv_rmse": _number(2, "The typical error in C when pipes left out of the fit are predicted."),
    "spread": _number(1, "The standard deviation of C between pipes, around the curve."),
    "chosen": Column("bool", "Whether the cohort's tests, taken alone, favour this model."),
    # Changes
    "c_before": _number(1, "C from the pipe's earlier tests."),
    "c_after": _number(1, "C from the pipe's newest test."),
    "significant": Column("bool", "Whether the change is more than the uncertainty explains."),
    "c_expected": _number(1, "`c_before`, carried to the newest test's velocity and age."),
    "change_pct": _number(1, "How far `c_after` lies from `c_expected`, in percent."),
    "date_before": Column("date", "The day of the last of the earlier tests."),
    "date_after": Column("date", "The day of the newest test."),
    "tests_before": Column("count", "The number of earlier tests behind `c_before`."),
    "note": _text("Why there is no comparison, or that the pipe was renewed in between."),
    # Through a model
    "kind": _text("`hydrant` or `logger`. A logger's `test_id` is its name."),
    "flow_node": _text("The model's node at the open hydrant. Several are joined by `;`."),
    "gauge_node": _text("The model's node at the gauge or the logger."),
    "static_m": _number(2, "The gauge's pressure before the hydrant flowed."),
    "residual_m": _number(2, "The gauge's pressure while it flowed."),
    "drop_m": _number(2, "The static pressure less the residual."),
    "drop_before_m": _number(2, "The drop in the model as given."),
    "drop_after_m": _number(2, "The drop in the calibrated model, with any restrictions in."),
    "drop_held_out_m": _number(2, "The drop as predicted without this tenth of the tests."),
    "static_model_m": _number(2, "The static pressure in the calibrated model."),
    "available_flow_lps": _number(1, "The flow that leaves 20 psi at the gauge, by this test."),
    "pressure_m": _number(2, "The logger's pressure."),
    "pressure_before_m": _number(2, "That pressure in the model as given."),
    "pressure_after_m": _number(2, "The same in the calibrated model, with any restrictions in."),
    "pressure_held_out_m": _number(2, "The same as predicted without this stretch of time."),
    "misfit_sd": _number(1, "How many standard deviations it is from what the rest predict."),
    "link_id": _text("The model's pipe or valve."),
    "alternatives": _text("The links, joined by `;`, that explain the readings about as well."),
    "since": Column("date", "When the restriction first shows. Empty if from the start."),
    "until": Column("date", "When it last shows. Empty if it is still there."),
    "new": Column("bool", "Whether the previous run lacked it."),
    # What to test next
    "rank": Column("count", "The order in which to make the tests."),
    "gain_pct": _number(1, "The share of the doubt about the network's C that the test removes."),
    "reason": _text("Why the test is worth making."),
    # Rejected rows
    "column": _text("The column at fault."),
    "value": _text("What the cell held."),
    "rule": _text("The name of the rule that was broken."),
    "message": _text("What is wrong and what to do. In `tests`, why there is no result."),
}

_SI_NAMES = {published_as(name, "us")[0]: name for name in COLUMNS}
_MORE_DECIMALS_IN_US = {"_gpm": -1, "_in": 1}
_UNIT_LABELS = {"m_s": "m/s", "ft_s": "ft/s", "lps": "L/s", "yr": "years"}


def lookup(name: str) -> Column | None:
    """Return the definition of a column, named in either unit system.

    >>> lookup("e_mm").decimals, lookup("e_ft").decimals, lookup("colour")
    (3, 6, None)
    """
    si_name = _SI_NAMES.get(name, name)
    column = COLUMNS.get(si_name)
    if column is None or si_name == name:
        return column
    if si_name.endswith("_mm") and name.endswith("_ft"):
        return column._replace(decimals=column.decimals + 3)
    return column._replace(
        decimals=column.decimals + _MORE_DECIMALS_IN_US.get(name[name.rindex("_") :], 0)
    )


def unit_of(si_name: str, system: UnitSystem) -> tuple[str, float]:
    """Return the label of a column's unit in `system`, and the factor from its SI value.

    >>> unit_of("velocity_m_s", "si"), unit_of("flow_lps", "us")[0]
    (('m/s', 1.0), 'gpm')
    """
    name, factor = published_as(si_name, system)
    unit = "_".join(name.split("_")[-2 if name.endswith("_s") else -1 :])
    return _UNIT_LABELS.get(unit, unit), factor


def quantity(value: float, si_name: str, system: UnitSystem) -> str:
    """Return a value of the SI column `si_name` for a sentence.

    >>> quantity(1.0, "velocity_m_s", "us"), quantity(1.1894, "e_mm", "si")
    ('3.28 ft/s', '1.19 mm')
    """
    unit, factor = unit_of(si_name, system)
    return f"{value * factor:.3g} {unit}"
