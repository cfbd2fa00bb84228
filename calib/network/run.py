"""The steps of a network calibration, in order. The flow and `--direct` both run this."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from calib.cohorts.membership import standing
from calib.epanet.engine import Engine, State
from calib.epanet.inp import read_model
from calib.errors import DataError
from calib.ingest.read import read_tables
from calib.ingest.sources import find_files
from calib.network.findings import notes_on, warnings_on
from calib.network.fit import Progress, fit_groups
from calib.network.groups import Groups
from calib.network.results import NetworkCalibration, group_table, residual_table
from calib.network.simulate import HydrantTest
from calib.reference.materials import UNKNOWN
from calib.settings import Settings
from calib.validate.hydrants import validate_hydrants
from calib.validate.run import Checked, refuse_if_unfit
from calib.vocabulary.phrases import count_of, some_of
from calib.vocabulary.units import UnitSystem


@dataclass(frozen=True)
class Survey:
    """A model that solves, its groups, and the tests that were accepted for it."""

    engine: Engine
    groups: Groups
    checked: Checked
    units: UnitSystem


def calibrate_network(
    model: Path,
    hydrants: Path | pd.DataFrame,
    pipes: Path | pd.DataFrame,
    settings: Settings,
    step: Callable[[Callable[..., Any]], Callable[..., Any]] = lambda function: function,
    progress: Progress = lambda stage, share, solves: None,
) -> NetworkCalibration:
    """Calibrate, and write nothing. `step` wraps each step, as in `calib.pipeline.run`."""
    survey = step(read_survey)(model, hydrants, pipes, settings)
    return step(fit_roughness)(survey, progress)


def read_survey(
    path: Path, hydrants: Path | pd.DataFrame, pipes: Path | pd.DataFrame, settings: Settings
) -> Survey:
    tables = read_tables(pipes, "pipes", settings)
    for sheet in find_files([hydrants]) if isinstance(hydrants, Path) else [hydrants]:
        tables += read_tables(sheet, "hydrants", settings)
    names = [t.frame.filter(["pipe_id", "flow_node", "gauge_node"]).to_numpy().flat for t in tables]
    model = read_model(path, {name for cells in names for name in cells})
    engine = Engine(model)
    checked = validate_hydrants(tables, engine.layout, settings)
    refuse_if_unfit(checked, settings)

    group_of = group_names(checked.pipes)
    if not group_of.keys() & model.pipes.keys():
        raise DataError(
            f"{tables[0].file} gives no pipe of the model a group. It needs a pipe_id as in the "
            f"model ({next(iter(model.pipes))}), and a group, or a material and an install_year."
        )
    if strays := [pipe_id for pipe_id in group_of if pipe_id not in model.pipes]:
        checked.notes.append(
            f"The model lacks {count_of(len(strays), 'pipe')} of {tables[0].file}: "
            f"{some_of(strays)}."
        )
    return Survey(engine, Groups(model, group_of), checked, settings.units or model.system)


def fit_roughness(survey: Survey, progress: Progress) -> NetworkCalibration:
    engine, groups, checked = survey.engine, survey.groups, survey.checked
    tests = hydrant_tests(checked)
    fit = fit_groups(engine, tests, groups, progress)
    residuals = residual_table(engine, tests, checked.readings, groups, fit, survey.units)
    if not fit.usable.any():
        faults = residuals.drop_duplicates("test").head(5).to_dict("records")
        lines = "".join(f"\n  Test {test['test_id']}: {test['message']}" for test in faults)
        raise DataError(
            f"No test is usable: {engine.model.path} does not solve, or not with positive "
            f"pressures, for any of them.{lines}"
        )
    roughness = groups.calibrated(fit.estimate.shift, fit.estimate.informed)
    return NetworkCalibration(
        model=engine.model,
        groups=group_table(groups, fit),
        residuals=residuals,
        rejected=checked.rejected,
        roughness=dict(zip(engine.model.pipes, roughness.tolist(), strict=True)),
        warnings=warnings_on(groups, fit, residuals, survey.units),
        notes=checked.notes + notes_on(groups, fit, engine.layout, tests),
        files=[engine.model.path.name, *(table.file for table in checked.row_counts)],
        units=survey.units,
        solves=engine.solves,
    )


def group_names(pipes: pd.DataFrame) -> dict[str, str]:
    """Return each pipe's own group, or else its cohort and decade, as in `cast_iron/1920s`."""
    cohort = standing(pipes, pd.Timestamp("2200"))["cohort"]  # after every lining
    year = pipes["lined_date"].fillna(pipes["install_date"]).dt.year
    decade = year.map(lambda year: "" if pd.isna(year) else f"/{year // 10 * 10:.0f}s").astype(str)
    names = pipes["group"].mask(pipes["group"] == "", cohort + decade)
    known = (pipes["group"] != "") | (names != UNKNOWN)
    return dict(zip(pipes["pipe_id"][known], names[known], strict=True))


def hydrant_tests(checked: Checked) -> list[HydrantTest]:
    tests = []
    gauges_of_tests = (gauges for _, gauges in checked.readings.groupby("test"))
    for test, gauges in zip(checked.tests.to_dict("records"), gauges_of_tests, strict=True):
        state = State(test["model_time"], test["tank_levels"] or (), test["link_status"] or ())
        tests.append(
            HydrantTest(
                test_id=test["test_id"],
                state=state,
                flows=test["flows"],
                gauges=gauges["gauge_node"].tolist(),
                static=gauges["static_pa"].to_numpy(),
                drop=(gauges["static_pa"] - gauges["residual_pa"]).to_numpy(),
                drop_sd=gauges["drop_sd_pa"].to_numpy(),
                flow_sd=test["flow_sd"],
                demand_sd=test["demand_sd"],
            )
        )
    return tests
