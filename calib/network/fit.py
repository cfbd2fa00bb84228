"""Fit the mains to all that was read: solve, update, look for a restriction, and solve again."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from calib.hydraulics.hazen_williams import FLOW_EXPONENT
from calib.network import restrictions
from calib.network.evidence import Evidence
from calib.network.gaussian import Gaussian
from calib.network.prior import Prior
from calib.network.problem import Problem
from calib.network.restrictions import needs_rare_c
from calib.network.scenes import Restriction, Trial

Progress = Callable[[str], None]

_MOST_PASSES = 8
_MOST_RESTRICTIONS = 12
# The error of a linear step is about its square, so after one this short none is needed.
_SHORT_STEP = 0.1
_FIRST_FLOOR = -100.0  # m: the model may only be too rough, so let its tests speak once
_PROBE = 0.1  # in ln C


@dataclass(frozen=True)
class Fit:
    problem: Problem
    gaussian: Gaussian
    trial: Trial  # the likeliest network
    usable: np.ndarray  # per scene: it was solved, and its hydrants and gauges kept their pressure
    kept: np.ndarray  # and it is no outlier
    settled: bool
    jumps: np.ndarray  # per reading


def fit_network(evidence: Evidence, prior: Prior, progress: Progress) -> Fit:
    fitter = _Fitter(evidence, prior, progress)
    start = Trial({year: then.mean for year, then in prior.years.items()})
    evidence.restate(start)
    fit = fitter.settle(start, _FIRST_FLOOR)
    if not fit.usable.any():
        return fit
    if len(evidence.scenes) > len(evidence.tests):
        evidence.restate(fit.trial)
        fit = fitter.settle(fit.trial)
    if fitter.find_jumps(fit):
        fit = fitter.settle(fit.trial)
    for _ in range(_MOST_RESTRICTIONS):
        progress("Looking for a shut valve")
        found = restrictions.find_restriction(fit.problem, fit.gaussian, fit.kept, fit.usable)
        if found is None:
            break
        fit = fitter.settle(_with(fit.problem.linear.trial, *fit.trial.restrictions, found))
    while fit.trial.restrictions and (
        needless := restrictions.needless_restriction(fit.problem, fit.gaussian, fit.kept)
    ):
        others = (each for each in fit.trial.restrictions if each.link != needless.link)
        without = fitter.settle(_with(fit.trial, *others))
        if needs_rare_c(without.problem) and not needs_rare_c(fit.problem):
            break  # it was needed after all
        fit = without
    return fit


def _with(trial: Trial, *found: Restriction) -> Trial:
    return trial._replace(restrictions=found)


class _Fitter:
    def __init__(self, evidence: Evidence, prior: Prior, progress: Progress) -> None:
        self.evidence, self.prior, self.progress = evidence, prior, progress
        self.jumps = np.zeros(len(evidence.rows))
        self.sizes: dict[str, float] = {}
        self.passes = 0

    def settle(self, trial: Trial, floor: float = 0.0) -> Fit:
        """Take Gauss-Newton steps from `trial` until they are short."""
        last_change = np.zeros(len(self.evidence.rows))
        for _ in range(_MOST_PASSES):
            linear = self.evidence.linearise(trial)
            problem = Problem(self.evidence, self.prior, linear, self.jumps)
            usable = linear.solved & (linear.lowest >= floor)
            gaussian, kept = problem.robust(usable, self.sizes)
            self.sizes, self.passes, floor = gaussian.sizes, self.passes + 1, 0.0
            solves = self.evidence.simulator.engine.solves
            self.progress(f"Pass {self.passes}: {solves:,} solves so far")

            best, change = problem.best(gaussian), problem.change(gaussian)
            settled = _is_short(problem, best) and bool((linear.lowest[usable] >= 0).all())
            if settled or not usable.any():
                break
            # In loops, steps can overshoot to and fro. Half a step ends that.
            overshot = change @ gaussian.precision @ last_change < 0 and self.passes > 2
            trial, last_change = problem.toward(best, 0.5 if overshot else 1), change
        return Fit(problem, gaussian, best, usable, kept, settled, self.jumps)

    def find_jumps(self, fit: Fit) -> bool:
        """Find the readings that leap, or level off, with mains a little rougher or smoother.

        That is then part of their error: their slopes say nothing of the switch's other side.
        """
        evidence, linear = self.evidence, fit.problem.linear
        layout = evidence.simulator.engine.layout
        if not (layout.valves or layout.controlled):
            return False
        jumps = np.zeros(len(evidence.rows))
        slope = linear.slopes.log_c.sum(axis=1)
        for shift in (-_PROBE, _PROBE):
            log_c = {year: values + shift for year, values in linear.trial.log_c.items()}
            for view in evidence.simulator.views(
                linear.trial._replace(log_c=log_c), evidence.scenes
            ):
                rows, number = view.scene.rows, evidence.scene_of[view.scene.rows[0]]
                if linear.solved[number] and view.switches != linear.switches[number]:
                    smooth = shift * slope[rows]
                    leap = np.abs(view.values - linear.values[rows] - smooth)
                    leaps = leap > 0.3 * np.abs(smooth) + evidence.rows["sd"].to_numpy()[rows] / 2
                    jumps[rows] = np.maximum(jumps[rows], leap * leaps)
        self.jumps = jumps
        return bool(jumps.any())


def _is_short(problem: Problem, best: Trial) -> bool:
    """Tell whether every reading's mains and restrictions move little, on the whole."""
    start, slopes = problem.linear.trial, np.abs(problem.linear.slopes.log_c)
    attainable = problem.evidence.simulator.walls.attainable
    step = np.max(
        [np.abs(attainable(best.log_c[y]) - attainable(start.log_c[y])) for y in start.log_c],
        axis=0,
    )
    pairs = zip(start.restrictions, best.restrictions, strict=True)
    in_k = np.array([np.log(new.k / old.k) / FLOW_EXPONENT for old, new in pairs])
    bend = slopes @ step**2 + np.abs(problem.by_k) @ in_k**2
    allowed = _SHORT_STEP**2 / 4 * slopes.sum(axis=1) + 0.2 * problem.evidence.rows["sd"].to_numpy()
    return bool((bend <= allowed).all())
