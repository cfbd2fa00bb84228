"""The cohort step: tests in, a curve for every cohort out."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from calib.cohorts import findings
from calib.cohorts.choosing import Choice, choose_model
from calib.cohorts.curve import DOUBT_PER_YEAR, POSSIBLE_C, Curve
from calib.cohorts.evidence import Evidence
from calib.cohorts.fitting import Fit
from calib.cohorts.membership import all_pipes, join_reaches, standing
from calib.cohorts.models import MODELS
from calib.reference import handbook
from calib.settings import Settings
from calib.threads import side_by_side

# A `c_measured` with no `c_sd` may be exact. Its scatter must then show as spread between pipes,
# which an assumed error would hide.
_POOLED_SD_OF_C_MEASURED = 0.002
_SHOWN = ["test_id", "pipe_id", "date", "age_yr", "velocity_m_s", "c", "c_low", "c_high", "c_sd"]


@dataclass(frozen=True)
class Cohort:
    name: str
    material: str  # as the handbook tables know it
    curve: Curve
    equation: str
    tests: pd.DataFrame  # those pooled, carried to their pipe's size, with the fit beside them
    findings: list[str]
    warnings: list[str] = field(default_factory=list)
    fits: dict[str, Fit] = field(default_factory=dict)
    cv_rmse: dict[str, float] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)  # model: why

    @property
    def points(self) -> pd.DataFrame:
        """The tests as a plot shows them."""
        shown = self.tests[[*_SHOWN, "fitted", "held_out", "residual", "suspect"]]
        return shown.assign(diameter_mm=1000 * self.tests["diameter_m"])


@dataclass(frozen=True)
class Fleet:
    cohorts: dict[str, Cohort]
    tests: pd.DataFrame  # with the cohort and age of their day
    pipes: pd.DataFrame  # with the cohort and age of the as-of date
    as_of: pd.Timestamp | None
    notes: list[str]


def fit_cohorts(
    tests: pd.DataFrame, inventory: pd.DataFrame, settings: Settings, as_of: pd.Timestamp | None
) -> Fleet:
    """Fit every cohort that has a test or a pipe. `as_of` defaults to the newest test's date."""
    day = tests["date"].max() if as_of is None else as_of
    tests = standing(tests, tests["date"])
    pipes, own = all_pipes(inventory, tests)
    pipes, carried, notes = join_reaches(standing(pipes, day), tests, own)

    poolable = carried["resistance"].notna() & ~carried["not_isolated"] & ~carried["implausible_c"]
    # Readings at odds that leave C unbounded hide a blunder, and the error model knows no blunders.
    poolable &= ~(carried["excess_scatter"] & carried["c_high"].isna())
    pooled = carried.loc[
        poolable, [*_SHOWN, *Evidence.COLUMNS, "cohort", "sd_assumed", "lasting_sd"]
    ]
    pooled = pooled.loc[:, ~pooled.columns.duplicated()]
    members = pd.concat([frame[["cohort", "handbook_material"]] for frame in (tests, pipes)])
    tests_of, pipes_of = pooled.groupby("cohort").indices, pipes.groupby("cohort").indices
    materials = dict(members.drop_duplicates("cohort").sort_values("cohort").to_numpy())
    tested = {name: pooled.iloc[tests_of.get(name, [])] for name in materials}
    # The linear algebra library's own threads gain nothing on such thin matrices, and hog a core.
    with threadpool_limits(1, "blas"):
        choices = side_by_side(_choose, map(_evidence, tested.values()), materials.values())
    owned = pipes[["diameter_m", "age_yr"]]
    cohorts = {
        name: _cohort(
            name, material, tested[name], choice, owned.iloc[pipes_of.get(name, [])], settings
        )
        for (name, material), choice in zip(materials.items(), choices, strict=True)
    }
    suspect = pd.concat([cohort.tests["suspect"] for cohort in cohorts.values()])
    tests["suspect"] = suspect.reindex(tests.index, fill_value=False)
    return Fleet(cohorts, tests, pipes, None if pd.isna(day) else day, notes)


def _cohort(
    name: str,
    material: str,
    tests: pd.DataFrame,
    choice: Choice | None,
    pipes: pd.DataFrame,
    settings: Settings,
) -> Cohort:
    curve = Curve(material, settings.design_velocity_m_s, settings.design_exceedance)
    if choice is None:
        none = tests.head(0).assign(fitted=0.0, held_out=0.0, residual=0.0, suspect=False)
        said = findings.of_reference(curve, pipes, vague_tests=len(tests))
        return Cohort(name, material, curve, "handbook values", none, said)

    fit, evidence = choice.fits[choice.chosen], choice.tests
    curve = _fitted_curve(curve, choice)
    fitted = fit.c(evidence)
    undated = np.isnan(fitted)
    fitted[undated] = curve.predict(evidence.diameter[undated], np.nan).c
    tests = tests.assign(
        fitted=fitted,
        held_out=choice.held_out[choice.chosen],
        residual=(evidence.c - fitted) / np.sqrt(fit.spread**2 + evidence.variance),
        suspect=choice.suspect,
    )
    return Cohort(
        name,
        material,
        curve,
        MODELS[fit.model].equation.format(*fit.terms).replace("+ -", "- "),
        tests,
        findings.of_fit(curve, choice, pipes),
        findings.warnings(curve, choice, tests),
        choice.fits,
        choice.cv_rmse,
        choice.skipped,
    )


def _evidence(tests: pd.DataFrame) -> Evidence | None:
    """Tests that cannot tell their loss from zero add to a curve, but cannot make one alone."""
    if tests["c_high"].isna().all():
        return None
    exact = tests["relative_sd"].mask(tests["sd_assumed"], _POOLED_SD_OF_C_MEASURED)
    return Evidence.of(tests.assign(relative_sd=exact))


def _choose(tests: Evidence | None, material: str) -> Choice | None:
    if tests is None:
        return None
    choice = choose_model(tests, published="diameter" if material in handbook.CONCRETE else "")
    return choice if POSSIBLE_C[0] < choice.fits["constant"].terms[0] < POSSIBLE_C[1] else None


def _fitted_curve(reference: Curve, choice: Choice) -> Curve:
    fit = choice.fits[choice.chosen]
    tests = choice.used_by(fit.model)
    dated = ~np.isnan(tests.age)
    ages, shares = tests.age[dated], tests.share[dated]
    typical = []
    if ages.size:
        typical = np.quantile(ages, np.arange(0.05, 1, 0.1), weights=shares, method="inverted_cdf")
    return Curve(
        reference.material,
        reference.velocity,
        reference.exceedance,
        model=fit.model,
        pipes=fit.pipes,
        terms=tuple(fit.terms.tolist()),
        covariance=tuple(map(tuple, fit.covariance.tolist())),
        spread=fit.spread,
        diameter_range=(float(tests.diameter.min()), float(tests.diameter.max())),
        age_range=(float(ages.min()), float(ages.max())) if ages.size else None,
        typical_ages=tuple(map(float, typical)),
        doubt_per_year=_doubt_per_year(choice),
    )


def _doubt_per_year(choice: Choice) -> float:
    """No clear trend is not no trend: allow for the one that the tests could not rule out."""
    if MODELS[choice.chosen].ages_needed:
        return DOUBT_PER_YEAR[0]
    line = choice.fits.get("age_linear")
    possible = np.sqrt(line.terms[1] ** 2 + line.covariance[1, 1]) if line else np.inf
    return float(np.clip(possible, *DOUBT_PER_YEAR))
