"""The order of the steps. `calibrate()`, `--direct` and the Prefect flow all run this."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from calib.advice.next_tests import isolated_tests
from calib.cohorts import tables as cohort_tables
from calib.cohorts.cohort import Fleet, fit_cohorts
from calib.estimate.run import Estimates, estimate_tests
from calib.estimate.verdicts import notes_on, refuse_if_no_result
from calib.ingest.read import Table, read_tables
from calib.ingest.sources import find_files
from calib.settings import Settings
from calib.store.calibration import Calibration, Input, table_of
from calib.validate.own_c import compare_own_c
from calib.validate.run import Checked, refuse_if_unfit, refuse_without_model, validate
from calib.vocabulary.columns import TableKind
from calib.vocabulary.units import UnitSystem

if TYPE_CHECKING:  # a run with no model does not load the engine
    from calib.network.run import Fitted
    from calib.network.survey import Survey

Source: TypeAlias = Path | pd.DataFrame
Step = Callable[[Callable[..., Any]], Callable[..., Any]]
Read = Callable[[Any, TableKind, Settings], list[Table]]


@dataclass(frozen=True)
class Plan:
    """What is asked for, beyond the tables and the settings, and how the steps are to be run."""

    as_of: pd.Timestamp | None = None
    strict: bool = False
    model: Path | None = None
    by_group: bool = False  # as `calib network`: hydrant tests alone, and a value for each group
    step: Step = lambda function: function  # wraps each: to name it, or to make it a Prefect task
    progress: Callable[[str], None] = lambda text: None


_PLAIN = Plan()


def run(
    tests: Sequence[Source],
    pipes: Source | None,
    settings: Settings,
    plan: Plan = _PLAIN,
    read: Read = read_tables,
) -> Calibration:
    _keep_freed_memory()
    step = plan.step
    tables = step(read_inputs)(tests, pipes, settings, plan, read)
    checked, survey = step(validate_rows)(tables, settings, plan)
    inputs = [Input(table.file, table.kind, table.sha256, len(table.frame)) for table in tables]
    del tables
    estimates = step(estimate_tests)(checked.tests, checked.readings, settings.design_velocity_m_s)
    return pool(checked, estimates, survey, inputs, settings, plan)


def _keep_freed_memory() -> None:
    """Once it has freed a block this large, glibc stops returning each column to the system.

    Fetching the pages anew for the next column is slow. See M_MMAP_THRESHOLD in mallopt(3).
    """
    np.empty(32_000_000, np.uint8)


def pool(
    checked: Checked,
    estimates: Estimates,
    survey: "Survey | None",
    inputs: list[Input],
    settings: Settings,
    plan: Plan,
) -> Calibration:
    """Run the steps that need all the tests at once. Those before can be run batch by batch."""
    step, as_of, tests = plan.step, plan.as_of, estimates.tests
    units = settings.units or checked.system
    if not checked.in_network:
        refuse_if_no_result(tests)
    warnings = [*checked.warnings, *compare_own_c(tests), *estimates.instruments.warnings(units)]
    fitted = None
    if survey is None:
        fleet = step(fit_cohorts)(tests, checked.pipes, settings, as_of)
    else:
        from calib.network.run import fit_through_model

        model = survey.engine.model
        digest = hashlib.sha256(model.data).hexdigest()
        inputs = [*inputs, Input(model.path.name, "model", digest, len(model.pipes))]
        tests, checked = survey.with_every_main(tests, checked, settings, plan.by_group)
        newest = pd.Series([tests["date"].max(), survey.newest], dtype="M8[us]").max()
        fleet = step(fit_cohorts)(tests, checked.pipes, settings, as_of or newest)
        fitted = step(fit_through_model)(fleet, survey, units, plan.progress, plan.by_group)
        fleet = fitted.fleet
    calibration = Calibration(
        **step(tabulate)(fleet, units),
        readings=estimates.readings,
        rejected=checked.rejected,
        cohorts=fleet.cohorts,
        notes=[*checked.notes, *notes_on(tests), *fleet.notes],
        settings=settings,
        units=units,
        as_of=fleet.as_of,
        inputs=inputs,
        faulty_rows=sum(count.rejected for count in checked.row_counts),
        geometry=checked.geometry,
        lengths=fleet.pipes.set_index("pipe_id")["length_m"],
        warnings=warnings + fleet.warnings,
        instruments=estimates.instruments.notes(units),
    )
    if fitted:
        calibration = _with_network(calibration, fitted)
    if plan.by_group:
        return calibration
    next_tests = step(choose_next_tests)(fleet, fitted, estimates.instruments.gauge_error, units)
    return replace(calibration, next_tests=next_tests)


def read_inputs(
    tests: Sequence[Source],
    pipes: Source | None,
    settings: Settings,
    plan: Plan,
    read: Read = read_tables,
) -> list[Table]:
    kind: TableKind = "hydrants" if plan.by_group else "tests"
    tables = [] if pipes is None else read(pipes, "pipes", settings)
    for source in tests:
        for one in find_files([source]) if isinstance(source, Path) else [source]:
            tables += read(one, kind, settings)
    return tables


def open_model(tables: Sequence[Table], settings: Settings, plan: Plan) -> "Survey | None":
    if plan.model is None:
        refuse_without_model(tables)
        return None
    from calib.network.survey import open_survey

    survey = open_survey(plan.model, tables, settings)
    for warning in survey.warnings:
        plan.progress(warning)
    return survey


def check_rows(
    tables: list[Table], settings: Settings, plan: Plan
) -> tuple[Checked, "Survey | None"]:
    if survey := open_model(tables, settings, plan):
        return survey.joined(validate(tables, settings, survey.sizes), tables), survey
    return validate(tables, settings), None


def validate_rows(
    tables: list[Table], settings: Settings, plan: Plan
) -> tuple[Checked, "Survey | None"]:
    checked, survey = check_rows(tables, settings, plan)
    refuse_if_unfit(checked, settings, plan.strict)
    return checked, survey


def tabulate(fleet: Fleet, units: UnitSystem) -> dict[str, pd.DataFrame]:
    return {
        "tests": cohort_tables.tests_table(fleet),
        "fits": cohort_tables.fits_table(fleet),
        "design": cohort_tables.design_table(fleet, units),
        "pipes": cohort_tables.pipes_table(fleet),
    }


def choose_next_tests(
    fleet: Fleet, fitted: "Fitted | None", gauge_error: float | None, units: UnitSystem
) -> pd.DataFrame:
    if fitted is None:
        return table_of("next_tests", isolated_tests(fleet, gauge_error, units))
    from calib.advice.next_hydrants import hydrant_tests

    return table_of("next_tests", hydrant_tests(fitted, units))


def _with_network(calibration: Calibration, fitted: "Fitted") -> Calibration:
    from calib.advice.cleaning import costly_mains

    return replace(
        calibration,
        residuals=table_of("residuals", fitted.residuals),
        restrictions=table_of("restrictions", fitted.restrictions),
        network=fitted.outcome(costly_mains(fitted, calibration.pipes)),
        warnings=calibration.warnings + fitted.warnings,
        notes=calibration.notes + fitted.notes,
        instruments=calibration.instruments + fitted.instruments,
    )
