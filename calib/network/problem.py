"""The fit, made linear at one trial: readings = slopes · (curves, departures, K) + errors."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from calib.cohorts.belief import no_smoother_than_real
from calib.network.evidence import Evidence, Linear
from calib.network.gaussian import Gaussian, Part
from calib.network.prior import Prior, Year
from calib.network.scenes import SHUT, Restriction, Trial

OUTLIER_SD = 3.5  # one sound test in 2,000 is this far out
_MOST_ASIDE = 1 / 3
_MOST_COHORTS = 6  # whose spread is learnt by itself
# Of the log of a variance. The first makes the prior heavy-tailed, as the cohorts' own is.
_DOUBT_OF_CURVE, _DOUBT_OF_SPREAD = 1.0, 0.9
_WIDEST_CURVE, _WIDEST_SPREAD = 3.0, 2.0  # what needs more is not roughness
DOUBT_OF_LOG_K = 1.5
_LONGEST_STEP = 0.5  # in ln C
_RESTRICTIONS, _TESTED = "restrictions", "spread of tested mains"


class Posterior(NamedTuple):
    """ln C of the model's pipes today. Its covariance is own² + F·Fᵀ − W·Wᵀ."""

    log_c: np.ndarray
    own_sd: np.ndarray
    shared: np.ndarray  # F, pipes by terms
    learnt: np.ndarray  # W, pipes by readings
    own_share: np.ndarray  # of each pipe's own departure, that the readings have shown
    curves: np.ndarray
    curve_covariance: np.ndarray
    spread_factor: dict[str, float]

    @classmethod
    def unchanged(cls, prior: Prior) -> "Posterior":
        mean, loadings, own_sd = prior.now
        (pipes, terms), shared = loadings.shape, loadings.toarray()
        nothing = np.zeros((pipes, 0)), np.zeros(pipes), np.zeros(terms), np.eye(terms)
        return cls(mean, own_sd, shared, *nothing, {})

    @property
    def sd(self) -> np.ndarray:
        variance = self.own_sd**2 + (self.shared**2).sum(axis=1) - (self.learnt**2).sum(axis=1)
        return np.sqrt(np.maximum(variance, 1e-8))

    def mean_of(self, weights: np.ndarray) -> tuple[float, float]:
        """Return a weighted mean of ln C, and its standard deviation."""
        weights = weights / weights.sum()
        parts = (weights * self.own_sd, weights @ self.shared, weights @ self.learnt)
        own, shared, learnt = (part @ part for part in parts)
        return weights @ self.log_c, np.sqrt(max(own + shared - learnt, 1e-8))


class Problem:
    def __init__(self, evidence: Evidence, prior: Prior, linear: Linear, jumps: np.ndarray) -> None:
        """`jumps` is how far each reading leaps when something switches."""
        self.evidence, self.prior, self.linear = evidence, prior, linear
        slopes, trial, count = linear.slopes, linear.trial, len(linear.values)
        self.by_curve = np.zeros((count, prior.now.loadings.shape[1]))
        self.by_own = np.zeros(slopes.log_c.shape)
        self.from_prior = np.zeros(count)  # what the trial adds to the readings of the prior
        years = np.array([scene.year for scene in evidence.scenes])[evidence.scene_of]
        for year, then in prior.years.items():
            per_log_c = slopes.log_c[years == year].astype(float)
            self.by_curve[years == year] = per_log_c @ then.loadings
            self.by_own[years == year] = per_log_c * then.own_sd
            reached = evidence.simulator.walls.attainable(trial.log_c[year])
            self.from_prior[years == year] = per_log_c @ (reached - then.mean)
        self.by_k = np.zeros((count, len(trial.restrictions)))
        for column, each in enumerate(trial.restrictions):
            self.by_k[:, column] = self.acting(each) * slopes.k[:, each.link] * each.k
        self.y = evidence.distance(evidence.observed, linear.values) + self.from_prior

        largest = pd.Series(prior.cohort).value_counts().index[:_MOST_COHORTS]
        self._family = {name: name if name in largest else "" for name in prior.columns}
        self._curve_part = np.empty(self.by_curve.shape[1], object)
        for name, columns in prior.columns.items():
            self._curve_part[columns] = f"curve {self._family[name]}"
        own = [f"spread {self._family[name]}" for name in prior.cohort]
        self._own_part = np.where(prior.tested, _TESTED, own)
        self.signal = self._signal_parts()
        self.parts = self.signal | linear.errors | {"jumps": Part(np.diag(jumps**2))}

    def _signal_parts(self) -> dict[str, Part]:
        parts = {_RESTRICTIONS: Part(_square(DOUBT_OF_LOG_K * self.by_k))}
        for name in dict.fromkeys(self._curve_part):
            covariance = _square(self.by_curve[:, self._curve_part == name])
            parts[name] = Part(covariance, _DOUBT_OF_CURVE, least=0, most=_WIDEST_CURVE)
        for name in dict.fromkeys(self._own_part):
            covariance = _square(self.by_own[:, self._own_part == name])
            parts[name] = Part(
                covariance, 0 if name == _TESTED else _DOUBT_OF_SPREAD, most=_WIDEST_SPREAD
            )
        return parts

    def acting(self, restriction: Restriction) -> np.ndarray:
        """Return the readings that were made while it was there."""
        scenes = self.evidence.scenes
        return np.array([restriction.acts(scene.time) for scene in scenes])[self.evidence.scene_of]

    def given(
        self, kept: np.ndarray, sizes: Mapping[str, float], y: np.ndarray | None = None
    ) -> Gaussian:
        """Return the distribution of the readings of the `kept` scenes."""
        return Gaussian(self.parts, sizes, self.y if y is None else y, kept[self.evidence.scene_of])

    def surprise(self, gaussian: Gaussian) -> np.ndarray:
        return np.array([gaussian.surprise(scene.rows) for scene in self.evidence.scenes])

    def robust(self, usable: np.ndarray, sizes: Mapping[str, float]) -> tuple[Gaussian, np.ndarray]:
        """Return the distribution without the scenes that stand out, and the scenes kept.

        They are judged before the sizes are learnt, or the errors would grow to hide them.
        """
        kept = usable.copy()
        while True:
            gaussian = self.given(kept, sizes)
            surprise = np.where(kept, self.surprise(gaussian), 0)
            worst = np.flatnonzero(surprise > max(OUTLIER_SD, 0.8 * surprise.max()))
            room = int(_MOST_ASIDE * usable.sum()) - (usable & ~kept).sum()
            if not worst.size or room <= 0:
                break
            kept[worst[np.argsort(-surprise[worst])][:room]] = False
        while True:
            gaussian = gaussian.learnt()
            back = usable & ~kept & (self.surprise(gaussian) <= OUTLIER_SD)
            if not back.any():
                return gaussian, kept
            kept |= back
            gaussian = self.given(kept, gaussian.sizes)

    def _factors(self, gaussian: Gaussian) -> tuple[np.ndarray, np.ndarray]:
        """Return the learnt factor on the prior variance of each term, and of each departure."""
        factors = {name: gaussian.factor(name) for name in self.signal}
        curve, own = (
            pd.Series(part).map(factors).to_numpy(float)
            for part in (self._curve_part, self._own_part)
        )
        return curve, own

    def asked_for(self, gaussian: Gaussian, year: Year) -> np.ndarray:
        """Return the ln C that would suit the readings, whether or not a main can have it."""
        of_curve, of_own = self._factors(gaussian)
        curves, departures = gaussian.pull @ self.by_curve, gaussian.pull @ self.by_own
        return year.log_c(of_curve * curves, of_own * departures)

    def best(self, gaussian: Gaussian) -> Trial:
        """Return the likeliest network."""
        steps = np.clip(DOUBT_OF_LOG_K**2 * gaussian.pull @ self.by_k, -1.5, 1.5)
        return Trial(
            {
                year: no_smoother_than_real(self.asked_for(gaussian, then), then.mean)
                for year, then in self.prior.years.items()
            },
            tuple(
                each._replace(k=min(each.k * np.exp(step), SHUT))
                for each, step in zip(self.linear.trial.restrictions, steps, strict=True)
            ),
        )

    def toward(self, best: Trial, share: float = 1.0) -> Trial:
        """Return a trial on the way to `best`, no further than the slopes can be trusted."""
        start = self.linear.trial
        return Trial(
            {
                year: log_c
                + np.clip(share * (best.log_c[year] - log_c), -_LONGEST_STEP, _LONGEST_STEP)
                for year, log_c in start.log_c.items()
            },
            tuple(
                old._replace(k=old.k * (new.k / old.k) ** share)
                for old, new in zip(start.restrictions, best.restrictions, strict=True)
            ),
        )

    def change(self, gaussian: Gaussian) -> np.ndarray:
        """Return how far the readings move from the trial to the likeliest network."""
        return gaussian.sum_of(list(self.signal)) @ gaussian.pull - self.from_prior

    def held_out(self, gaussian: Gaussian) -> np.ndarray:
        """Return each reading as the network fitted without its fold would give it."""
        signal, predicted = gaussian.sum_of(list(self.signal)), np.zeros(len(self.y))
        for rows in self.evidence.rows.groupby("fold").indices.values():
            predicted[rows] = signal[rows] @ gaussian.pull_without(rows)
        return self.evidence.moved(self.linear.values, predicted - self.from_prior)

    def posterior(self, gaussian: Gaussian) -> Posterior:
        now = self.prior.now
        curve_scale, own_scale = map(np.sqrt, self._factors(gaussian))
        of_curves = gaussian.whitened(self.by_curve * curve_scale).T
        of_own = gaussian.whitened(self.by_own * own_scale).T
        shared, own_sd = now.loadings.toarray() * curve_scale, now.own_sd * own_scale
        learnt = shared @ of_curves + own_sd[:, np.newaxis] * of_own
        unfitted = gaussian.whitened(self.linear.unfitted)[:, np.newaxis]
        left = np.eye(len(of_curves)) - _square(of_curves) + _square(of_curves @ unfitted)
        return Posterior(
            log_c=self.best(gaussian).log_c[0],
            own_sd=own_sd,
            shared=np.hstack([shared, learnt @ unfitted]),
            learnt=learnt,
            own_share=(of_own**2).sum(axis=1),
            curves=curve_scale**2 * (gaussian.pull @ self.by_curve),
            curve_covariance=left * np.outer(curve_scale, curve_scale),
            spread_factor={
                name: float(np.exp(gaussian.sizes.get(f"spread {family}", 0) / 2))
                for name, family in self._family.items()
            },
        )


def _square(factor: np.ndarray) -> np.ndarray:
    return factor @ factor.T
