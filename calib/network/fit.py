"""Fit the groups' roughness to hydrant tests: solve, regress, and solve again where that led."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from calib.epanet.engine import Engine
from calib.network.groups import Groups
from calib.network.regression import Estimate, Regression
from calib.network.simulate import HydrantTest, Response, respond, simulate_drops
from calib.vocabulary.units import METRE_OF_WATER

Progress = Callable[[str, float, int], None]  # the stage, its share done, and the solves so far

FOLDS = 10
_MOST_PASSES = 6
_SETTLED = 0.25  # a step, in standard deviations; the step after it is far smaller
_FIRST_FLOOR = -100 * METRE_OF_WATER  # the model may only be too rough: let its tests speak once


@dataclass(frozen=True)
class Fit:
    """The estimate, with `kept` for every test, and what became of each test."""

    estimate: Estimate
    settled: bool
    solved: np.ndarray  # the engine balanced it
    usable: np.ndarray  # and its own hydrants and gauges kept their pressure
    surprise: np.ndarray  # standard deviations from what the other tests predict
    held_out: dict[HydrantTest, np.ndarray]  # drops, in Pa, in a model calibrated without it
    sole_informers: dict[HydrantTest, np.ndarray]  # the groups that rest on it alone
    jumpy: list[HydrantTest]  # their drops leapt as roughness changed, in some pass


def fit_groups(
    engine: Engine,
    tests: Sequence[HydrantTest],
    groups: Groups,
    progress: Progress = lambda stage, share, solves: None,
) -> Fit:
    """Return the groups' shifts. With no usable test they are the prior's."""
    shift, last_step, floor = np.zeros(groups.size), np.zeros(groups.size), _FIRST_FLOOR
    variances, jumped = [], np.zeros(len(tests), dtype=bool)
    for number in range(1, _MOST_PASSES + 1):

        def on_solved(share: float, stage: str = f"Pass {number}") -> None:
            progress(stage, share, engine.solves)

        responses = respond(engine, tests, groups, shift, on_solved)
        on_solved(1.0)
        solved = np.array([_is_finite(response) for response in responses])
        lowest = np.array([response.lowest for response in responses])
        usable = solved & (lowest >= floor)
        jumped |= [response.jumps for response in responses]
        if not usable.any():
            prior = Estimate.prior(groups.size, len(tests))
            return Fit(prior, True, solved, usable, np.full(len(tests), np.nan), {}, {}, [])
        used = list(compress(tests, usable))
        regression = Regression(used, list(compress(responses, usable)), groups, shift)
        estimate = regression.robust()
        variances.append(estimate.sd**2)
        step = (estimate.shift - shift) / estimate.sd
        settled = bool(np.abs(step).max() < _SETTLED and lowest[usable].min() >= 0)
        if settled:
            break
        # In loops, steps can overshoot to and fro. Half a step ends that.
        shift = (shift + estimate.shift) / 2 if step @ last_step < 0 else estimate.shift
        last_step, floor = step, 0.0

    kept, surprise = usable.copy(), np.full(len(tests), np.nan)
    kept[usable], surprise[usable] = estimate.kept, regression.surprise(estimate)
    if not settled:
        # Slopes that change from pass to pass are not to be trusted at their steepest.
        extra = np.max(variances[1:], axis=0) - variances[-1]
        estimate = replace(estimate, covariance=estimate.covariance + np.diag(extra))
    held_out = _held_out(engine, used, groups, regression, estimate, progress)
    sole = {test: regression.informed_only_by(estimate, i) for i, test in enumerate(used)}
    jumpy = list(compress(tests, jumped & usable))
    return Fit(
        replace(estimate, kept=kept), settled, solved, usable, surprise, held_out, sole, jumpy
    )


def _is_finite(response: Response) -> bool:
    return all(np.isfinite(values).all() for values in vars(response).values())


def _held_out(
    engine: Engine,
    tests: list[HydrantTest],
    groups: Groups,
    regression: Regression,
    estimate: Estimate,
    progress: Progress,
) -> dict[HydrantTest, np.ndarray]:
    """Calibrate without each tenth of the tests, and have the engine predict that tenth."""
    drops: dict[HydrantTest, np.ndarray] = {}
    fold_of = np.where(estimate.kept, (np.cumsum(estimate.kept) - 1) % FOLDS, -1)
    folds = fold_of.max() + 1
    for fold in range(folds):
        others = regression.fit(
            estimate.shift, estimate.kept & (fold_of != fold), estimate.widening
        )
        held = list(compress(tests, fold_of == fold))
        roughness = groups.calibrated(others.shift, estimate.informed)
        drops.update(zip(held, simulate_drops(engine, held, roughness), strict=True))
        progress("Held-out tests", (fold + 1) / folds, engine.solves)
    return drops
