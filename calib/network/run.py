"""The network step: the cohorts as isolated tests left them, updated by all else that was read."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from calib.cohorts.belief import with_network
from calib.cohorts.cohort import Fleet
from calib.errors import DataError
from calib.network import findings
from calib.network.evidence import Evidence
from calib.network.fit import Progress, fit_network
from calib.network.groups import Groups
from calib.network.hydrants import GAUGES
from calib.network.outcome import Outcome
from calib.network.prior import Prior
from calib.network.problem import Posterior
from calib.network.results import Results
from calib.network.scenes import Restriction, Simulator
from calib.network.survey import Survey
from calib.vocabulary.units import METRE_OF_WATER, UnitSystem

_INFORMED = 0.01  # the share of a main's own departure from its cohort that must have shown


@dataclass(frozen=True)
class Fitted:
    fleet: Fleet
    simulator: Simulator
    posterior: Posterior
    drop_sd: float  # m: the error of a drop, from the gauge
    residuals: pd.DataFrame = field(default_factory=pd.DataFrame)
    restrictions: pd.DataFrame = field(default_factory=pd.DataFrame)
    in_place: tuple[Restriction, ...] = ()  # today
    informed_share: float = 0.0
    findings: list[str] = field(default_factory=list)
    attention: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    instruments: list[str] = field(default_factory=list)
    groups: Groups | None = None

    def outcome(self, costly: pd.DataFrame) -> Outcome:
        walls, groups = self.simulator.walls, self.groups
        values = groups.roughness if groups else walls.roughness(self.posterior.log_c)
        roughness = dict(zip(walls.model.pipes, values.tolist(), strict=True))
        links = list(self.simulator.engine.layout.links)
        added_k = {links[each.link]: each.k for each in self.in_place}
        return Outcome(
            model=walls.model,
            findings=self.findings + (groups.findings if groups else []),
            attention=self.attention + (groups.attention if groups else []),
            informed_share=self.informed_share,
            costly=costly,
            roughness=roughness,
            added_k=added_k,
            groups=groups.table if groups else None,
        )


def fit_through_model(
    fleet: Fleet, survey: Survey, units: UnitSystem, progress: Progress, by_group: bool = False
) -> Fitted:
    settings, engine = fleet.settings, survey.engine
    simulator = Simulator(engine, settings.design_velocity_m_s)
    demand_sd = (settings.default("demand_sd_pct") or 0) / 100
    evidence = Evidence(simulator, survey.hydrants, survey.records, demand_sd)
    prior = Prior(fleet, engine.model, evidence.scenes)
    drop_sd = 2**0.5 * (settings.default("pressure_sd_pa") or 0) / METRE_OF_WATER
    if not evidence.scenes:
        if fleet.tests.empty:
            raise DataError("No logger reads a pressure or a head at a junction of the model.")
        return Fitted(
            fleet, simulator, Posterior.unchanged(prior), drop_sd, notes=list(engine.notes)
        )

    # The matrices are small, and the library's threads would only wait on each other.
    with threadpool_limits(1, "blas"):
        fit = fit_network(evidence, prior, progress)
        results = Results(fit, units)
        residuals = results.residuals()
        posterior = fit.problem.posterior(fit.gaussian)
    if not fit.usable.any() and fleet.tests.empty:
        faults = residuals.drop_duplicates("scene").head(5).to_dict("records")
        raise DataError(
            f"No test is usable: {engine.model.path} does not solve, or not with positive "
            "pressures, for any of them."
            + "".join(f"\n  Test {test['test_id']}: {test['message']}" for test in faults)
        )

    in_place = tuple(each for each in fit.trial.restrictions if each.acts())
    informed = posterior.own_share >= _INFORMED
    mains = {
        "log_c": posterior.log_c,
        "log_c_sd": posterior.sd,
        "informed": informed,
        "restricted": np.isin(engine.layout.pipe_links, [each.link for each in in_place]),
    }
    share = float(np.average(informed, weights=simulator.walls.length))
    group = fleet.pipes["group"].fillna("").to_numpy()[prior.mains]
    groups = Groups(group, fit, posterior) if by_group else None
    return Fitted(
        fleet=with_network(
            fleet,
            posterior.curves,
            posterior.curve_covariance,
            posterior.spread_factor,
            pd.DataFrame(mains, fleet.pipes.index[prior.mains]),
        ),
        simulator=simulator,
        posterior=posterior,
        drop_sd=drop_sd * np.exp(fit.gaussian.sizes.get(GAUGES, 0) / 2),
        residuals=residuals,
        restrictions=results.restrictions(),
        in_place=in_place,
        informed_share=share,
        findings=findings.found(residuals, share, units),
        attention=findings.attention(fit, residuals, units),
        warnings=findings.warnings(fit, residuals, posterior, informed),
        notes=findings.notes(engine, fit) + (groups.notes if groups else []),
        instruments=findings.on_gauges(fit, units),
        groups=groups,
    )
