"""The cohort step: tests in, a curve for every cohort out."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from calib.cohorts import findings, grid, prior
from calib.cohorts.choosing import choose_model
from calib.cohorts.curve import POSSIBLE_C, TabledCurve
from calib.cohorts.equation import with_equation, written
from calib.cohorts.evidence import UNNAMED_METER, Evidence
from calib.cohorts.fitting import Fit
from calib.cohorts.membership import all_pipes, join_reaches, standing
from calib.cohorts.posterior import FEW_PIPES, Posterior, Reading, before_tests, learn
from calib.reference import handbook
from calib.settings import Settings
from calib.threads import side_by_side

# A `c_measured` with no `c_sd` may be exact. Its scatter must then show as spread between pipes,
# which an assumed error would hide.
_POOLED_SD_OF_C_MEASURED = 0.002
_ANY_AGES = np.array([10.0, 80])  # the range of a cohort in which no main has a date
_SHOWN = ["test_id", "pipe_id", "date", "age_yr", "velocity_m_s", "c", "c_low", "c_high", "c_sd"]
_KEPT = [*_SHOWN, *Evidence.COLUMNS, "cohort", "sd_assumed", "lasting_sd", "after_cleaning"]
_OF_PIPES = ["diameter_m", "age_yr", "model_c", "from_model"]
_UNFITTED = {
    **{"fitted": np.nan, "held_out": np.nan, "residual": np.nan},
    **{"suspect": False, "to_test_velocity": 0.0},
}
_NO_TESTS = pd.DataFrame(columns=list(dict.fromkeys(_KEPT)), dtype=float).assign(**_UNFITTED)


@dataclass(frozen=True)
class Cohort:
    name: str
    material: str  # as the handbook tables know it
    curve: TabledCurve
    equation: str  # the curve, nearly, over the sizes and ages measured
    tests: pd.DataFrame  # carried to their pipe's size, with the curve beside them
    start: prior.Source  # where its prior comes from
    tests_share: float = 0.0  # how much of the curve is measurement, and not the prior
    findings: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # What the isolated tests alone say.
    fits: dict[str, Fit] = field(default_factory=dict)
    chosen: str = ""
    cv_rmse: dict[str, float] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)  # model: why

    @property
    def points(self) -> pd.DataFrame:
        """The tests as a plot shows them. Those after a cleaning are no part of the curve."""
        tests = self.tests[self.tests["fitted"].notna()]
        shown = tests[[*_SHOWN, "fitted", "held_out", "residual", "suspect"]]
        return shown.assign(diameter_mm=1000 * tests["diameter_m"])


@dataclass(frozen=True)
class Fleet:
    cohorts: dict[str, Cohort]
    tests: pd.DataFrame  # with the cohort and age of their day
    pipes: pd.DataFrame  # with the cohort and age of the as-of date
    as_of: pd.Timestamp | None
    notes: list[str]
    warnings: list[str]
    settings: Settings
    network: pd.DataFrame | None = None  # the posterior of the mains in a network model


def fit_cohorts(
    tests: pd.DataFrame, inventory: pd.DataFrame, settings: Settings, as_of: pd.Timestamp | None
) -> Fleet:
    """Fit every cohort that has a test or a pipe. `as_of` defaults to the newest test's date."""
    day = tests["date"].max() if as_of is None else as_of
    tests = standing(tests, tests["date"])
    pipes, own = all_pipes(inventory, tests)
    # The inventory's rows come first among the pipes.
    of_model = inventory.reindex(columns=["model_c", "from_model"]).reset_index(drop=True)
    pipes = pipes.assign(**of_model.astype(float))
    pipes, carried, notes = join_reaches(standing(pipes, day), tests, own)

    poolable = carried["resistance"].notna() & ~carried["not_isolated"] & ~carried["implausible_c"]
    # Readings at odds that leave C unbounded hide a blunder, and the error model knows no blunders.
    poolable &= ~(carried["excess_scatter"] & carried["c_high"].isna())
    meter = pd.factorize(carried["meter_id"], sort=True)[0] + 1
    carried = carried.assign(meter=np.where(carried["meter_id"] == "", UNNAMED_METER, meter))
    kept, owned = carried[list(dict.fromkeys(_KEPT))], pipes[_OF_PIPES]
    tests_of, pipes_of = tests.groupby("cohort").indices, pipes.groupby("cohort").indices

    def fit(name: str) -> Cohort:
        tested, mains = (rows.get(name, np.arange(0)) for rows in (tests_of, pipes_of))
        frame, rows = (tests, tested) if len(tested) else (pipes, mains)
        material = frame["handbook_material"].iloc[rows[0]]
        pooled = kept.iloc[tested[poolable.to_numpy()[tested]]]
        return _fit(name, material, pooled, owned.iloc[mains], settings)

    # The linear algebra library's own threads gain nothing on such thin matrices, and hog a core.
    with threadpool_limits(1, "blas"):
        fitted = side_by_side(fit, sorted(tests_of | pipes_of))
    suspect = [each.tests.index[each.tests["suspect"]].to_numpy() for each in fitted]
    tests["suspect"] = tests.index.isin(np.concatenate([[], *suspect]))
    return Fleet(
        {cohort.name: cohort for cohort in fitted},
        tests,
        pipes,
        None if pd.isna(day) else day,
        [*notes, *findings.of_meters(kept[["reach", "meter", "meter_sd"]][poolable])],
        [sentence for cohort in fitted for sentence in findings.far_from_experience(cohort)],
        settings,
    )


def untested(name: str, pipes: pd.DataFrame, settings: Settings) -> Cohort:
    """Return the cohort of `pipes` as its prior has it."""
    return _fit(name, pipes["handbook_material"].iloc[0], _NO_TESTS, pipes, settings)


def _fit(
    name: str, material: str, tests: pd.DataFrame, pipes: pd.DataFrame, settings: Settings
) -> Cohort:
    if len(pipes) and (pipes["from_model"] == 1).all():
        material = ""  # a group of the model's, whatever it is called
    tests = tests.assign(**_UNFITTED, shared_sd=tests["meter_sd"])
    cleaned = tests["after_cleaning"].to_numpy(bool)
    # A low C that a cleaning cured was roughness, and neither a shut valve nor a wrong size.
    restored = tests["reach"].map(tests[cleaned].groupby("reach")["c_low"].max())
    as_found = tests.assign(confirmed=restored > tests["c_high"])[~cleaned]
    # Tests that cannot tell their loss from zero add to a curve, but cannot make one alone.
    measured = as_found["c"].where(as_found["c_high"].notna()).dropna().median()
    usable = POSSIBLE_C[0] < measured < POSSIBLE_C[1]
    start = _prior(material, as_found, pipes, measured if usable else np.nan, settings)

    curve = TabledCurve(material, settings.design_velocity_m_s, settings.design_exceedance)
    source = start.source if start else "none"
    cohort = Cohort(name, material, curve, f"{source} values", tests[cleaned], source)
    if start and usable:
        cohort = _with_tests(cohort, start, as_found, pipes)
    elif start:
        cohort = replace(cohort, curve=_tabled(curve, before_tests(start, curve.velocity)))
    if cohort.curve.basis == "reference" and source == "none":
        cohort = replace(cohort, equation="no values")
    vague = not usable and len(as_found) > 0
    return replace(cohort, findings=findings.of(cohort, pipes, vague=vague))


def _prior(
    material: str, tests: pd.DataFrame, pipes: pd.DataFrame, measured: float, settings: Settings
) -> prior.Prior | None:
    known = pipes["age_yr"].dropna() if pipes["age_yr"].notna().any() else tests["age_yr"].dropna()
    ages = np.quantile(known if len(known) else _ANY_AGES, np.arange(0.05, 1, 0.1))
    in_model = pipes["model_c"].where(pipes["model_c"] > 0).dropna().median()
    published = prior.published(material, ages)
    if published and settings.use_handbook:
        return published
    if in_model > 0:
        return prior.around(in_model, "model", ages)
    # With nothing measured there is no curve to pull, and the handbook stands in.
    return prior.around(measured, "none", ages) if measured > 0 else published


def _tabled(curve: TabledCurve, known: Posterior) -> TabledCurve:
    spreads, ages = tuple(known.spreads.tolist()), tuple(known.typical_ages.tolist())
    curve = replace(curve, spreads=spreads, typical_ages=ages)
    return curve.tabled(known.log_c, known.covariance[: grid.NODES, : grid.NODES])


def _with_tests(
    cohort: Cohort, start: prior.Prior, tests: pd.DataFrame, pipes: pd.DataFrame
) -> Cohort:
    exact = tests["relative_sd"].mask(tests["sd_assumed"], _POOLED_SD_OF_C_MEASURED)
    evidence = Evidence.of(tests.assign(relative_sd=exact))
    known, reading = learn(start, evidence, cohort.curve.velocity, tests["confirmed"].to_numpy())
    believed = reading.tests.belief > 0
    curve, used = cohort.curve, evidence.take(believed)
    if believed.any():
        curve = replace(curve, model="constant", pipes=len(used.pipe_variance))
        curve = curve.covering(used.diameter, used.age)
    curve = _tabled(curve, known)
    tests = tests.drop(columns="confirmed").assign(**_beside(curve, known, reading))
    tests["shared_sd"] = np.maximum(reading.shared_sd, tests["lasting_sd"])

    # Among a few tests only the prior can call one wild, and the prior has no say in these fits.
    alone = used if len(evidence.pipe_variance) >= FEW_PIPES and believed.any() else evidence
    choice = choose_model(alone, "diameter" if cohort.material in handbook.CONCRETE else "")
    cohort = replace(
        cohort,
        curve=curve,
        tests=pd.concat([tests, cohort.tests]) if len(cohort.tests) else tests,
        **choice._asdict(),
    )
    if believed.any():
        curve = with_equation(curve, choice.chosen)
        share = _tests_share(known, reading, pipes if len(pipes) else tests)
        cohort = replace(cohort, curve=curve, equation=written(curve), tests_share=share)
    return replace(cohort, warnings=findings.warnings(cohort, alone))


def _beside(curve: TabledCurve, known: Posterior, reading: Reading) -> dict[str, np.ndarray]:
    """Return the columns that set the curve beside each test."""
    tests, residual = reading.tests, reading.residual(known)
    faster = known.mean[grid.NODES] * reading.to_test_velocity
    fitted = grid.rows(tests.diameter, tests.age) @ curve.mean + faster
    leverage = tests.pipe_mean(tests.belief) * reading.curve_variance(known) / reading.pipe_variance
    own_pull = tests.pipe_mean(residual) * leverage / np.maximum(1 - leverage, 0.1)
    return {
        "fitted": np.exp(fitted),
        "held_out": np.exp(fitted - own_pull[tests.pipe] + (0 if curve.pipes > 1 else np.nan)),
        "residual": residual / np.sqrt(reading.spread**2 + tests.variance),
        "suspect": tests.belief == 0,
        "to_test_velocity": faster,
    }


def _tests_share(known: Posterior, reading: Reading, mains: pd.DataFrame) -> float:
    """Return the share of a rise in every test that would reach the cohort's mains."""
    rise = (known.covariance @ (reading.rows.T @ reading.weight))[: grid.NODES]
    at = grid.rows(mains["diameter_m"].to_numpy(), mains["age_yr"].to_numpy())
    return float(np.clip(at @ rise, 0, 1).mean())
