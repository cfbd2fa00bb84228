"""report.html and its plots: findings first, then cohorts, tests, method and inputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from calib.advice.drift import Changes
from calib.publish import report_tables
from calib.publish.page import Table, write_page
from calib.publish.plots import overview
from calib.publish.plots.cohort import cohort_plots
from calib.publish.plots.readings import loss_against_flow, moody
from calib.publish.plots.style import Plot, file_stems
from calib.publish.selection import Typical, ranked_cohorts, tests_to_plot
from calib.publish.summary import attention, each_of_few_tests, equation, rejected_rows
from calib.store.calibration import Calibration
from calib.vocabulary.flags import FLAGS
from calib.vocabulary.glossary import quantity
from calib.vocabulary.phrases import count_of, some_of

# These keep a report small enough to mail, and quick to write.
_COHORTS_IN_FINDINGS = 8
_COHORTS_WITH_EVERY_PLOT = 6
_COHORTS_WITH_A_SECTION = 20


@dataclass(frozen=True)
class _Section:
    typical: Typical
    equation: str
    plots: list[Plot]
    design: report_tables.DesignGrid
    models: Table


def write_report(
    calibration: Calibration, changes: Changes, folder: Path, left_out: Sequence[str] = ()
) -> None:
    """Write report.html and plots/. `left_out` says what the run's other files do not hold."""
    system = calibration.units
    cohorts = ranked_cohorts(calibration)
    fitted = [each for each in cohorts if each.fitted]
    sections = _sections(calibration, fitted[:_COHORTS_WITH_A_SECTION])
    comparisons = _drawn(
        overview.typical_mains(fitted), overview.predicted_against_measured(fitted)
    )
    test_plots = _test_plots(calibration)

    (folder / "plots").mkdir(exist_ok=True)
    for plot in [*comparisons, *test_plots, *(p for section in sections for p in section.plots)]:
        plot.save(folder / "plots")

    tests = report_tables.tests_table(calibration.tests, system)
    others = cohorts[min(len(fitted), _COHORTS_IN_FINDINGS) :]
    write_page(
        "report.html",
        folder / "report.html",
        calibration=calibration,
        subtitle=_subtitle(calibration),
        tiles=_tiles(calibration, fitted),
        few_tests=each_of_few_tests(calibration),
        findings=sections[:_COHORTS_IN_FINDINGS],
        other_cohorts=report_tables.cohorts_table(others, system) if others else None,
        attention=[*_fallen(changes), *attention(calibration)],
        changes=changes,
        pipe_changes=report_tables.pipe_changes_table(changes.pipes, system),
        cohort_changes=report_tables.cohort_changes_table(changes.cohorts, system),
        comparisons=comparisons,
        sections=sections,
        left_out=[*_cohorts_left_out(len(fitted)), *left_out],
        velocity=design_velocity(calibration),
        test_plots=test_plots,
        tests=tests,
        flags=_flags_in(tests),
        rejected=report_tables.rejected_table(calibration.rejected),
        inputs=report_tables.inputs_table(calibration),
    )


def design_velocity(calibration: Calibration) -> str:
    return quantity(calibration.settings.design_velocity_m_s, "velocity_m_s", calibration.units)


def _sections(calibration: Calibration, cohorts: Sequence[Typical]) -> list[_Section]:
    system, design = calibration.units, calibration.design
    pipes, fits = calibration.pipes, calibration.fits
    stems = file_stems(each.cohort.name for each in cohorts)
    sections = []
    for rank, (each, stem) in enumerate(zip(cohorts, stems, strict=True)):
        cohort, in_full = each.cohort, rank < _COHORTS_WITH_EVERY_PLOT
        plots = cohort_plots(cohort, calibration.tests, system, stem, in_full=in_full)
        owned = pipes.loc[pipes["cohort"] == cohort.name, "diameter_mm"]
        grid = report_tables.design_grid(design[design["cohort"] == cohort.name], owned, system)
        models = report_tables.models_table(fits[fits["cohort"] == cohort.name], cohort.skipped)
        sections.append(_Section(each, equation(cohort, system), plots, grid, models))
    return sections


def _test_plots(calibration: Calibration) -> list[Plot]:
    plots = _drawn(moody(calibration.readings))
    for number, (test, readings) in enumerate(tests_to_plot(calibration), start=1):
        stem = f"{number}-{file_stems([test['test_id']])[0]}"
        plots.append(loss_against_flow(test, readings, calibration.units, stem))
    return plots


def _drawn(*plots: Plot | None) -> list[Plot]:
    return [plot for plot in plots if plot]


def _day(date: pd.Timestamp) -> str:
    return f"{date.day} {date.month_name()} {date.year}"


def _subtitle(calibration: Calibration) -> str:
    first, last = calibration.tests["date"].min(), calibration.tests["date"].max()
    said = f"From {count_of(len(calibration.tests), 'field test')}"
    if pd.isna(first):
        said += " with no date"
    else:
        said += f" on {_day(first)}" if first == last else f", {_day(first)} to {_day(last)}"
    if calibration.as_of is not None:
        said += f". Values as of {_day(calibration.as_of)}"
    return f"{said}, in {calibration.units.upper()} units."


def _tiles(calibration: Calibration, fitted: Sequence[Typical]) -> list[tuple[str, str]]:
    tests, basis = calibration.tests, calibration.pipes["basis"]
    sound = (tests["grade"] != "poor").sum()
    tiles = [
        (f"{(basis == 'tested').sum():,}", f"of {count_of(len(basis), 'main')} tested"),
        (f"{len(fitted):,}", f"of {count_of(len(calibration.cohorts), 'cohort')} calibrated"),
        (f"{sound:,}", f"of {count_of(len(tests), 'test')} good or fair"),
    ]
    rejected = rejected_rows(calibration.rejected)
    return [*tiles, (f"{rejected:,}", f"input {'row' if rejected == 1 else 'rows'} rejected")]


def _fallen(changes: Changes) -> list[str]:
    pipes = changes.pipes
    fallen = pipes.loc[pipes["significant"] & (pipes["change_pct"] < 0), "pipe_id"]
    said = f"{count_of(len(fallen), 'pipe')} much rougher than in earlier tests: {some_of(fallen)}."
    return [f"{said} See the changes below."] if len(fallen) else []


def _cohorts_left_out(fitted: int) -> list[str]:
    said = []
    if fitted > _COHORTS_WITH_EVERY_PLOT:
        said.append(f"Only the {_COHORTS_WITH_EVERY_PLOT} largest cohorts have every plot.")
    if fitted > _COHORTS_WITH_A_SECTION:
        said.append(
            f"The {_COHORTS_WITH_A_SECTION} largest of the {fitted:,} fitted cohorts have a "
            "section. The others are in fits.csv, design.csv and the workbook."
        )
    return said


def _flags_in(tests: Table) -> dict[str, str]:
    remarks = " ".join(tests.cells["Flags"])
    return {flag: meaning for flag, meaning in FLAGS.items() if flag in remarks}
