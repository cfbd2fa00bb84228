"""What a calibration through a model found, and what to be wary of, in plain sentences."""

import numpy as np
import pandas as pd

from calib.cohorts.belief import SMOOTHEST_C
from calib.epanet.engine import Engine
from calib.network import hydrants, loggers
from calib.network.fit import Fit
from calib.network.problem import Posterior
from calib.network.results import head_text
from calib.reference.titles import cohort_title
from calib.vocabulary.phrases import count_of, some_of
from calib.vocabulary.units import UnitSystem

_MOST_NAMED = 10
_PLAUSIBLE_C = (25, 175)
_FAR_ROUGHER = 0.6  # of the C that was expected
_FAR_TOO_SMOOTH = 0.09  # in ln C: 175 for 160
_STATIC_MISMATCH = 5.0  # m
_MUCH_MISFIT = 0.05  # of a drop
_LEAST_RANGE = 3  # times a logger's own errors, between the friction of night and of peak
_FAR_OFF = 4 * loggers.ZERO_SD


def held_out_errors(residuals: pd.DataFrame, reading: str) -> tuple[float, float]:
    """Return the RMS error of a `drop` or a `pressure`, in m: before, and when held out."""
    names = [f"{reading}_before_m", f"{reading}_held_out_m"]
    rows = residuals.dropna(subset=names)
    before, after = (((rows[name] - rows[f"{reading}_m"]) ** 2).mean() ** 0.5 for name in names)
    return float(before), float(after)


def found(residuals: pd.DataFrame, informed_share: float, units: UnitSystem) -> list[str]:
    tests = residuals[residuals["kind"] == "hydrant"].drop_duplicates("scene")
    logged, said = residuals[residuals["kind"] == "logger"], []
    if len(tests):
        said.append(
            f"{tests['used'].sum():,} of {count_of(len(tests), 'hydrant test')} entered the fit."
        )
    if len(logged):
        hours = count_of(logged.loc[logged["used"], "scene"].nunique(), "hour")
        said.append(
            f"{count_of(logged['sensor'].nunique(), 'pressure logger')} entered the fit, at "
            f"{hours} chosen from night to peak."
        )
    said.append(
        f"The readings say something of {informed_share:.0%} of the model's length, main by main. "
        "The rest has the values of its cohorts."
    )
    for reading, held in (("drop", "tests"), ("pressure", "time")):
        before, after = held_out_errors(residuals, reading)
        if np.isfinite(after):
            said.append(
                f"On {held} held out of the fit, the error of the simulated {reading} (root mean "
                f"square) is {head_text(before, units)} before calibration and "
                f"{head_text(after, units)} after."
            )
    return said


def attention(fit: Fit, residuals: pd.DataFrame, units: UnitSystem) -> list[str]:
    """Return what needs a look: the tests left out or run dry, and the loggers that are off."""
    scenes = residuals.drop_duplicates("scene")
    tests = scenes[scenes["kind"] == "hydrant"]
    named = tests[~tests["used"]]
    dry = tests[tests["used"] & tests["flags"].str.contains("negative_pressure")]
    said = [
        f"Test {test['test_id']} (row {test['row']}): {test['message']}"
        for test in named.head(_MOST_NAMED).to_dict("records")
    ]
    if len(named) > _MOST_NAMED:
        said.append(f"And {count_of(len(named) - _MOST_NAMED, 'more test')}: see residuals.csv.")
    if len(dry):
        others = f" Other tests that drive some node negative: {some_of(dry['test_id'][1:])}."
        said.append(
            f"Test {dry['test_id'].iloc[0]}: {dry['message'].iloc[0]}" + others * (len(dry) > 1)
        )
    if hours := int((~scenes["used"]).sum() - len(named)):
        said.append(
            f"The model is far from the loggers in {count_of(hours, 'hour')}, which were left out. "
            "Look in residuals.csv for a burst, flushing, or a pump that ran otherwise."
        )
    miss = (residuals["pressure_m"] - residuals["pressure_after_m"]).groupby(residuals["test_id"])
    off = miss.median().loc[lambda by: by.abs() > _FAR_OFF]
    if len(off):
        names = some_of([f"{name} ({head_text(by, units)})" for name, by in off.items()])
        said.append(
            f"These loggers read above or below the model at all hours: {names}. "
            "Check their heights and zeros."
        )
    return said + _on_drops(fit, residuals, units) + _rough_or_throttled(fit)


def _rough_or_throttled(fit: Fit) -> list[str]:
    """A few loggers see so little of a network that a valve can pass for a whole cohort."""
    prior = fit.problem.prior
    share = np.exp(pd.Series(fit.trial.log_c[0] - prior.now.mean).groupby(prior.cohort).median())
    rough = [cohort_title(name) for name in share.index[share < _FAR_ROUGHER]]
    if fit.problem.evidence.tests or not rough:
        return []
    return [
        f"The loggers make these cohorts far rougher than expected: {some_of(rough)}. "
        "A throttled valve on a main that feeds them would look the same. Make a hydrant test."
    ]


def _on_drops(fit: Fit, residuals: pd.DataFrame, units: UnitSystem) -> list[str]:
    if hydrants.MISFIT not in fit.gaussian.parts:
        return []
    said = []
    if (
        misfit := hydrants.USUAL_MISFIT * fit.gaussian.factor(hydrants.MISFIT) ** 0.5
    ) > _MUCH_MISFIT:
        said.append(
            f"The drops scatter by {misfit:.0%} more than gauges, flows and demands explain, so "
            "the intervals were widened. The model's layout may differ from the street's."
        )
    mismatch = (residuals["static_model_m"] - residuals["static_m"]).abs().dropna().median()
    if mismatch > _STATIC_MISMATCH:
        said.append(
            f"Static pressures typically differ from the model's by {head_text(mismatch, units)}. "
            "Only drops are fitted, but check the pressure unit, elevations, tank levels and pumps."
        )
    return said


def warnings(
    fit: Fit, residuals: pd.DataFrame, posterior: Posterior, informed: np.ndarray
) -> list[str]:
    """Return what puts the values themselves in doubt."""
    said, problem = [], fit.problem
    ids = pd.Index(list(problem.evidence.simulator.walls.model.pipes))
    if not fit.settled:
        said.append(
            "The fit to the model was still moving at its last pass, perhaps because a valve or a "
            "pump switches as roughness changes. Take the values and intervals as rough."
        )
    if len(jumpy := residuals.loc[residuals["flags"].str.contains("switching"), "test_id"]):
        said.append(
            "In the model, a valve or a pump switches as roughness changes, in these readings: "
            f"{some_of(jumpy.unique())}. They count for less, and the intervals are wider. Give "
            "its state under link_status."
        )
    excess = problem.asked_for(fit.gaussian, problem.prior.now) - posterior.log_c
    if len(held := ids[informed & (excess > np.minimum(posterior.sd, _FAR_TOO_SMOOTH))]):
        said.append(
            f"The readings ask for a C over {SMOOTHEST_C}, which no real main has, in "
            f"{some_of(held)}. It is raised no further. Check the units of the readings, and the "
            "model's diameters and demands."
        )
    c = pd.Series(np.exp(posterior.log_c), ids)[informed]
    if len(absurd := c.index[~c.between(*_PLAUSIBLE_C)]):
        said.append(
            f"No real main has the roughness found for {some_of(absurd)}. Check the units of the "
            "readings and the model's diameters before you use it."
        )
    for reading in ("drop", "pressure"):
        before, after = held_out_errors(residuals, reading)
        if after > 1.2 * before:
            said.append(
                f"Calibration did not improve the held-out {reading}s. Prefer the old values."
            )
    if cannot_tell(fit):
        said.append(
            "Night and peak lose nearly the same head at every logger, so the records cannot tell "
            "roughness. Open a hydrant while the loggers run."
        )
    return said


def cannot_tell(fit: Fit) -> bool:
    """Tell whether no logger's friction changes by clearly more than its errors."""
    rows = fit.problem.evidence.rows
    logged = (rows["kind"] == "logger").to_numpy() & fit.kept[rows["scene"]]
    if not logged.any():
        return False
    friction = pd.Series(fit.problem.linear.slopes.log_c.sum(axis=1) / 1.852)[logged]
    by_sensor = friction.groupby(rows["sensor"][logged])
    return bool((by_sensor.max() - by_sensor.min()).max() < _LEAST_RANGE * loggers.SCATTER)


def on_gauges(fit: Fit, units: UnitSystem) -> list[str]:
    """Say what the hydrant tests showed of their gauges, and what was assumed of their meters."""
    rows, said = fit.problem.evidence.rows, []
    if hydrants.MISFIT not in fit.gaussian.parts:
        return []
    for name, its in hydrants.gauge_groups(rows).items():
        if abs(fit.gaussian.sizes[name]) > np.log(2):
            sd = rows["sd"][its].median() * (fit.gaussian.factor(name) / 2) ** 0.5
            subject = "your gauges scatter" if name == hydrants.GAUGES else f"{name} scatters"
            said.append(f"In the hydrant tests, {subject} by about {head_text(sd, units)}.")
    if (rows["meter_id"] == "").any():
        said.append(
            "Hydrant tests with no meter_id are taken to share part of their flow's bias, which "
            "does not average out."
        )
    return said


def notes(engine: Engine, fit: Fit) -> list[str]:
    said = list(engine.notes)
    tests = fit.problem.evidence.tests
    if engine.layout.has_schedule and any(not test.state.links_open for test in tests):
        said.append(
            "The model's rules and timed controls do not act on a hydrant test, whatever its "
            "model_time. Give link_status where a pump or valve stood otherwise than at the start."
        )
    return said
