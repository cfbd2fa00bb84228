"""The order of the steps. `calibrate()`, `--direct` and the Prefect flow all run this."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from calib.cohorts import tables as cohort_tables
from calib.cohorts.cohort import Fleet, fit_cohorts
from calib.estimate.run import Estimates, estimate_tests
from calib.estimate.verdicts import notes_on, refuse_if_no_result
from calib.ingest.read import Table, read_tables
from calib.ingest.sources import find_files
from calib.settings import Settings
from calib.store.calibration import Calibration, Input
from calib.validate.run import Checked, refuse_if_unfit, validate
from calib.vocabulary.columns import TableKind
from calib.vocabulary.units import UnitSystem

Source: TypeAlias = Path | pd.DataFrame
Step = Callable[[Callable[..., Any]], Callable[..., Any]]
Read = Callable[[Any, TableKind, Settings], list[Table]]


def run(
    tests: Sequence[Source],
    pipes: Source | None,
    settings: Settings,
    as_of: pd.Timestamp | None = None,
    strict: bool = False,
    step: Step = lambda function: function,
    read: Read = read_tables,
) -> Calibration:
    """Calibrate. `step` wraps each step: to show progress, or to make it a Prefect task."""
    tables = step(read_inputs)(tests, pipes, settings, read)
    checked = step(validate_rows)(tables, settings, strict)
    inputs = [Input(table.file, table.kind, table.sha256, len(table.frame)) for table in tables]
    del tables
    estimates = step(estimate_tests)(checked.tests, checked.readings, settings.design_velocity_m_s)
    return pool(checked, estimates, inputs, settings, as_of, step)


def pool(
    checked: Checked,
    estimates: Estimates,
    inputs: list[Input],
    settings: Settings,
    as_of: pd.Timestamp | None,
    step: Step,
) -> Calibration:
    """Run the steps that need all the tests at once. Those before can be run batch by batch."""
    refuse_if_no_result(estimates.tests)
    fleet = step(fit_cohorts)(estimates.tests, checked.pipes, settings, as_of)
    units = settings.units or checked.system
    return Calibration(
        **step(tabulate)(fleet, units),
        readings=estimates.readings,
        rejected=checked.rejected,
        cohorts=fleet.cohorts,
        notes=[*checked.notes, *notes_on(estimates.tests), *fleet.notes],
        settings=settings,
        units=units,
        as_of=fleet.as_of,
        inputs=inputs,
        warnings=checked.warnings,
    )


def read_inputs(
    tests: Sequence[Source], pipes: Source | None, settings: Settings, read: Read
) -> list[Table]:
    tables = [] if pipes is None else read(pipes, "pipes", settings)
    for source in tests:
        for one in find_files([source]) if isinstance(source, Path) else [source]:
            tables += read(one, "tests", settings)
    return tables


def validate_rows(tables: list[Table], settings: Settings, strict: bool) -> Checked:
    checked = validate(tables, settings)
    refuse_if_unfit(checked, settings, strict)
    return checked


def tabulate(fleet: Fleet, units: UnitSystem) -> dict[str, pd.DataFrame]:
    return {
        "tests": cohort_tables.tests_table(fleet),
        "fits": cohort_tables.fits_table(fleet),
        "design": cohort_tables.design_table(fleet, units),
        "pipes": cohort_tables.pipes_table(fleet),
    }
