"""report.html and its plots: what was found and what to do, then the grounds for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from calib.advice.drift import Changes
from calib.publish import findings, model_tables, report_tables, wording
from calib.publish.ageing import ageing_of
from calib.publish.grids import Grid
from calib.publish.page import Table, write_page
from calib.publish.plots import maps, overview, through_model
from calib.publish.plots.cohort import cohort_plots
from calib.publish.plots.readings import loss_against_flow, moody
from calib.publish.plots.style import Plot, file_stems
from calib.publish.selection import (
    Typical,
    by_groups,
    open_restrictions,
    ranked_cohorts,
    rejected_rows,
    tests_to_plot,
)
from calib.publish.streets import streets_of
from calib.store.calibration import Calibration
from calib.vocabulary.flags import FLAGS
from calib.vocabulary.phrases import count_of, some_of

# These keep a report small enough to mail, and quick to write.
_COHORTS_WITH_EVERY_PLOT = 6
_COHORTS_WITH_A_SECTION = 20
_NO_TABLE = Table(pd.DataFrame())


@dataclass(frozen=True)
class _Section:
    typical: Typical
    equation: str
    plots: list[Plot]
    design: Grid
    models: Table


def write_report(
    calibration: Calibration, changes: Changes | None, folder: Path, left_out: Sequence[str] = ()
) -> None:
    """Write report.html and plots/. `left_out` says what the run's other files do not hold.

    `calib network` keeps no runs, so it has no `changes`, and it gets no plots/.
    """
    system, grouped = calibration.units, by_groups(calibration)
    cohorts = [] if grouped else ranked_cohorts(calibration)
    fitted = [each for each in cohorts if each.fitted]
    sections = _sections(calibration, fitted[:_COHORTS_WITH_A_SECTION])
    plots, tables = _plots(calibration, fitted), _tables(calibration, cohorts, changes)
    if not grouped and (lost := ageing_of(calibration)) and len(calibration.pipes) > 1:
        plots["ageing"] = [overview.capacity_lost(lost, system)]
        tables["ageing"] = report_tables.ageing_table(lost, system)
    if not grouped:
        (folder / "plots").mkdir(exist_ok=True)
        for some in [*plots.values(), *(section.plots for section in sections)]:
            for plot in some:
                plot.save(folder / "plots")

    write_page(
        "report.html",
        folder / "report.html",
        calibration=calibration,
        grouped=grouped,
        subtitle=findings.evidence(calibration),
        found=findings.found(calibration, cohorts),
        to_do=[*_fallen(changes), *findings.to_do(calibration, cohorts)],
        tiles=_tiles(calibration, fitted),
        attention=findings.attention(calibration),
        changes=changes,
        sections=sections,
        plots=plots,
        tables={name: table for name, table in tables.items() if not table.cells.empty},
        flags={name: _flags_in(tables.get(name, _NO_TABLE)) for name in ("tests", "hydrants")},
        left_out=[*_cohorts_left_out(len(fitted)), *left_out],
        velocity=findings.design_velocity(calibration),
        exceedance=findings.exceedance(calibration),
    )


def _plots(calibration: Calibration, fitted: Sequence[Typical]) -> dict[str, list[Plot]]:
    streets, grouped = streets_of(calibration), by_groups(calibration)
    of_mains = None if grouped else streets
    return {
        "capacity_map": _drawn(maps.capacity_map(calibration, of_mains) if of_mains else None),
        "certainty_map": _drawn(maps.certainty_map(calibration, of_mains) if of_mains else None),
        "evidence_map": _drawn(maps.evidence_map(calibration, streets) if streets else None),
        "comparisons": _drawn(
            overview.typical_mains(fitted), overview.predicted_against_measured(fitted)
        ),
        "groups": through_model.group_plots(calibration) if grouped else [],
        "drops": through_model.drop_plots(calibration),
        "loggers": through_model.logger_plots(calibration),
        "tests": _test_plots(calibration),
    }


def _tables(
    calibration: Calibration, cohorts: Sequence[Typical], changes: Changes | None
) -> dict[str, Table]:
    system = calibration.units
    tables = {
        "rejected": report_tables.rejected_table(calibration.rejected),
        "inputs": report_tables.inputs_table(calibration),
    }
    if cohorts:
        tables["cohorts"] = report_tables.cohorts_table(cohorts, system)
        tables["next_tests"] = report_tables.next_tests_table(calibration)
    if not calibration.tests.empty:
        tables["tests"] = report_tables.tests_table(calibration.tests, system)
    if changes:
        tables["pipe_changes"] = report_tables.pipe_changes_table(changes.pipes, system)
        tables["cohort_changes"] = report_tables.cohort_changes_table(changes.cohorts, system)
    if calibration.network:
        tables["errors"] = model_tables.errors_table(calibration)
        tables["restrictions"] = model_tables.restrictions_table(calibration)
        tables["hydrants"] = model_tables.hydrants_table(calibration)
        tables["loggers"] = model_tables.loggers_table(calibration)
        if by_groups(calibration):
            tables["groups"] = model_tables.groups_table(calibration)
        else:
            tables["costly"] = model_tables.costly_table(calibration)
    return tables


def _sections(calibration: Calibration, cohorts: Sequence[Typical]) -> list[_Section]:
    system, design = calibration.units, calibration.design
    pipes, fits = calibration.pipes, calibration.fits
    stems = file_stems(each.cohort.name for each in cohorts)
    sections = []
    for rank, (each, stem) in enumerate(zip(cohorts, stems, strict=True)):
        cohort, in_full = each.cohort, rank < _COHORTS_WITH_EVERY_PLOT
        mains = pipes[pipes["cohort"] == cohort.name]
        rows = design[design["cohort"] == cohort.name]
        sections.append(
            _Section(
                each,
                wording.equation(cohort, system),
                cohort_plots(cohort, calibration.tests, mains, system, stem, in_full=in_full),
                report_tables.design_grid(rows, mains["diameter_mm"], system),
                report_tables.models_table(fits[fits["cohort"] == cohort.name], cohort.skipped),
            )
        )
    return sections


def _test_plots(calibration: Calibration) -> list[Plot]:
    plots = _drawn(moody(calibration.readings))
    for number, (test, readings) in enumerate(tests_to_plot(calibration), start=1):
        stem = f"{number}-{file_stems([test['test_id']])[0]}"
        plots.append(loss_against_flow(test, readings, calibration.units, stem))
    return plots


def _drawn(*plots: Plot | None) -> list[Plot]:
    return [plot for plot in plots if plot]


def _tiles(calibration: Calibration, fitted: Sequence[Typical]) -> list[tuple[str, str]]:
    tests, basis, network = calibration.tests, calibration.pipes["basis"], calibration.network
    if network and network.groups is not None:
        informed = network.groups["informed"]
        tiles = [(f"{informed.sum():,}", f"of {count_of(len(informed), 'group')} informed")]
    else:
        tiles = [
            (f"{len(fitted):,}", f"of {count_of(len(calibration.cohorts), 'cohort')} calibrated")
        ]
    if network:
        valves = len(open_restrictions(calibration))
        tiles.append((f"{network.informed_share:.0%}", "of the network's length informed"))
        tiles.append((f"{valves:,}", f"suspected {'valve' if valves == 1 else 'valves'}"))
    else:
        sound = (tests["grade"] != "poor").sum()
        tiles.append(
            (f"{(basis == 'tested').sum():,}", f"of {count_of(len(basis), 'main')} tested")
        )
        tiles.append((f"{sound:,}", f"of {count_of(len(tests), 'test')} good or fair"))
    rejected = rejected_rows(calibration.rejected)
    return [*tiles, (f"{rejected:,}", f"input {'row' if rejected == 1 else 'rows'} rejected")]


def _fallen(changes: Changes | None) -> list[str]:
    if changes is None:
        return []
    pipes = changes.pipes
    fallen = pipes.loc[pipes["significant"] & (pipes["change_pct"] < 0), "pipe_id"]
    said = f"{count_of(len(fallen), 'pipe')} much rougher than in earlier tests: {some_of(fallen)}."
    return [f"Check {said} See the changes below."] if len(fallen) else []


def _cohorts_left_out(fitted: int) -> list[str]:
    said = []
    if fitted > _COHORTS_WITH_EVERY_PLOT:
        said.append(f"Only the {_COHORTS_WITH_EVERY_PLOT} largest cohorts have every plot.")
    if fitted > _COHORTS_WITH_A_SECTION:
        said.append(
            f"The {_COHORTS_WITH_A_SECTION} largest of the {fitted:,} fitted cohorts have a "
            "section. The others are in design.csv and the workbook."
        )
    return said


def _flags_in(table: Table) -> dict[str, str]:
    remarks = " ".join(table.cells.get("Flags", []))
    return {flag: meaning for flag, meaning in FLAGS.items() if flag in remarks}
