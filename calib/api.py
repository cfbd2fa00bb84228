"""`calibrate()`: the pipeline for a script or a notebook."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from calib import pipeline
from calib.errors import SettingsError
from calib.settings import Settings, load_settings
from calib.store.calibration import TABLES, in_units
from calib.vocabulary.units import UnitSystem

Source: TypeAlias = str | PathLike[str] | pd.DataFrame


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The tables, in the units asked for, and what the report would say beside them."""

    tests: pd.DataFrame
    fits: pd.DataFrame
    design: pd.DataFrame
    pipes: pd.DataFrame
    readings: pd.DataFrame
    rejected: pd.DataFrame
    notes: list[str]
    residuals: pd.DataFrame = field(default_factory=pd.DataFrame)
    restrictions: pd.DataFrame = field(default_factory=pd.DataFrame)
    next_tests: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name}: {len(getattr(self, name)):,} rows" for name in TABLES)
        return f"<Result {sizes}>"


def calibrate(
    tests: Source | Sequence[Source],
    pipes: Source | None = None,
    *,
    model: str | PathLike[str] | None = None,
    settings: Settings | Mapping[str, Any] | str | PathLike[str] | None = None,
    units: UnitSystem | None = None,
    as_of: str | datetime.date | None = None,
) -> Result:
    """Calibrate `tests` (files, folders or DataFrames), with the inventory `pipes` if there is one.

    Hydrant tests and logger records need `model`, an EPANET file.
    Writes nothing and changes no argument. Raises `DataError` if the data is refused, and
    `SettingsError` if the settings or the call are wrong.
    """
    chosen = load_settings(settings)
    if units is not None:
        chosen = load_settings({**chosen.model_dump(exclude_unset=True), "units": units})
    sources = [tests] if isinstance(tests, str | PathLike | pd.DataFrame) else list(tests)
    if not sources:
        raise SettingsError("No tests were given. Pass a file, a folder or a DataFrame.")
    calibration = pipeline.run(
        [_source(one) for one in sources],
        None if pipes is None else _source(pipes),
        chosen,
        pipeline.Plan(_day(as_of), model=None if model is None else Path(model)),
    )
    of_cohorts = [
        f"{cohort.name}: {sentence}"
        for cohort in calibration.cohorts.values()
        for sentence in [
            *cohort.findings,
            *cohort.warnings,
            *(f"The {model} model was skipped: {why}." for model, why in cohort.skipped.items()),
        ]
    ]
    network = calibration.network
    of_network = [*network.findings, *network.attention] if network else []
    return Result(
        **{name: in_units(getattr(calibration, name), calibration.units) for name in TABLES},
        notes=[
            *calibration.warnings,
            *calibration.notes,
            *calibration.instruments,
            *of_network,
            *of_cohorts,
        ],
    )


def _source(given: Source) -> pipeline.Source:
    return given if isinstance(given, pd.DataFrame) else Path(given)


def _day(as_of: str | datetime.date | None) -> pd.Timestamp | None:
    if as_of is None:
        return None
    try:
        return pd.to_datetime(str(as_of), format="ISO8601").tz_localize(None).normalize()
    except (ValueError, AttributeError):
        raise SettingsError(f"as_of is '{as_of}'. Give a date such as 2040-06-30.") from None
