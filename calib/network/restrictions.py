"""Finding shut and throttled valves, which must not pass for roughness.

An open valve has no slope to follow. So every link is scored by how well a loss there would explain
what is left over, the best few are tried in the engine, and one is kept if it gains clearly.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from calib.network.gaussian import Gaussian
from calib.network.loggers import limits_reached
from calib.network.problem import DOUBT_OF_LOG_K, OUTLIER_SD, Problem
from calib.network.scenes import SHUT, Restriction

MOST_ALTERNATIVES = 24
_FALSE_ALARMS = 0.03  # in a sound town
_SCREENED, _TRIED = 20, 5
_ALIKE = 0.995  # the correlation of two links' patterns, from which one trial serves both
_AS_GOOD = 6.0  # in χ²
_COST_OF_A_DATE = 8.0  # in χ²: there are many days on which a valve might have been shut
_FELT = 0.1  # of a reading's error: where a link has less effect, the scene is not solved again
_LEAST_EFFECT = 0.5  # m, at some gauge: less is within what any model gets wrong
_LOG_RARE_C = np.log(50)
_LEAST_K = 5.0  # less is an ordinary fitting


class _Candidate(NamedTuple):
    restriction: Restriction
    gain: float
    pattern: np.ndarray  # its effect on the readings


def least_gain(problem: Problem) -> float:
    """Return the χ² that the best of all links seldom gains in a sound town."""
    rows, links = problem.evidence.rows, problem.linear.slopes.k.shape[1]
    logged = rows["kind"] != "hydrant"
    gauges = (~logged).sum() + rows.loc[logged, "test_id"].nunique()
    needed = float(special.ndtri(_FALSE_ALARMS / min(gauges, links)) ** 2)
    # Where the alternative is a C that hardly any main has, less evidence will do.
    return needed / 4 if needs_rare_c(problem) else needed


def needs_rare_c(problem: Problem) -> bool:
    lowest = np.quantile(problem.linear.trial.log_c[0] - _LOG_RARE_C, 0.01)
    unforeseen = np.quantile(problem.prior.now.mean - _LOG_RARE_C, 0.01) > 0.4
    return bool(lowest < 0 and unforeseen)


def find_restriction(
    problem: Problem, fitted: Gaussian, kept: np.ndarray, usable: np.ndarray
) -> Restriction | None:
    """Return the one further restriction that explains most, if any clearly does."""
    # A loose prior would hide one, by spreading it over the pipes near by.
    sizes = {n: min(s, 0) if n in problem.signal else s for n, s in fitted.sizes.items()}
    needed, found = least_gain(problem), []
    # A blunder among the outliers could lead the search astray, so look without them too.
    for scenes in [usable] if (kept == usable).all() else [usable, kept]:
        search = _Search(problem, problem.given(scenes, sizes))
        guesses = filter(search.can_matter, islice(search.candidates(needed / 2), _SCREENED))
        tried = [search.in_the_engine(each) for each in islice(guesses, _TRIED)]
        tried = [each for each in tried if each.restriction.k >= _LEAST_K]
        notable = [each for each in tried if np.abs(each.pattern).max() >= _LEAST_EFFECT]
        for best in sorted(notable, key=lambda each: -each.gain)[:2]:
            gain = _gain(problem, fitted, kept, usable, best) - _cost(best.restriction)
            if gain > needed:
                found.append((gain, search.with_alternatives(best, tried)))
        if found:
            return max(found, key=lambda each: each[0])[1]
    return None


def needless_restriction(
    problem: Problem, fitted: Gaussian, kept: np.ndarray
) -> Restriction | None:
    """Return the restriction that later finds have made least needed, if it is not needed."""
    trial, evidence, gains = problem.linear.trial, problem.evidence, {}
    for each in trial.restrictions:
        others = tuple(other for other in trial.restrictions if other != each)
        values = evidence.values(trial._replace(restrictions=others))
        effect = np.nan_to_num(evidence.distance(values, problem.linear.values))
        if np.abs(effect).max() < _LEAST_EFFECT / 2:  # the fit has since all but opened it
            return each
        without = problem.given(kept, fitted.sizes, problem.y - effect)
        # The others may grow to stand in for it, but its own doubt is not to.
        own = problem.by_k[:, trial.restrictions.index(each)]
        gains[each] = without.deviance - fitted.deviance + _regained(without, own)
    weakest = min(gains, key=gains.__getitem__)
    return weakest if len(gains) > 1 and gains[weakest] < least_gain(problem) / 2 else None


def _regained(gaussian: Gaussian, pattern: np.ndarray) -> float:
    """Return the χ² that a prior variance along `pattern` has saved."""
    variance = DOUBT_OF_LOG_K**2
    left = max(1 - variance * pattern @ gaussian.precision @ pattern, 1e-9)
    return variance * (pattern @ gaussian.pull) ** 2 / left


def _cost(restriction: Restriction) -> float:
    return _COST_OF_A_DATE * bool(restriction.since or restriction.until)


def _gain(
    problem: Problem, fitted: Gaussian, kept: np.ndarray, usable: np.ndarray, best: _Candidate
) -> float:
    """Return the fall in deviance, on the scenes that were kept and on those that it explains."""
    y, before = problem.y - best.pattern, fitted
    if (kept != usable).any():
        was, now = (problem.surprise(problem.given(kept, fitted.sizes, v)) for v in (problem.y, y))
        kept = kept | (usable & (now < np.maximum(OUTLIER_SD, was / 2)))
        before = problem.given(kept, fitted.sizes).learnt()
    return before.deviance - problem.given(kept, fitted.sizes, y).learnt().deviance


class _Search:
    def __init__(self, problem: Problem, gaussian: Gaussian) -> None:
        self.problem, self.gaussian = problem, gaussian
        layout = problem.evidence.simulator.engine.layout
        # A full tank shuts its own pipe, and that is no fault.
        reached = (limits_reached(scene, layout) for scene in problem.evidence.scenes)
        full = [layout.nodes[tank] for pairs in reached for tank, _ in pairs]
        free = (layout.link_kinds != "pump") & ~np.isin(layout.ends, full).any(axis=1)
        free[[each.link for each in problem.linear.trial.restrictions]] = False
        self.links, self.is_valve = np.flatnonzero(free), layout.link_kinds == "valve"

    def candidates(self, least: float) -> Iterator[_Candidate]:
        """Yield the links that promise most, no two alike."""
        precision, pulled = self.gaussian.precision, list[np.ndarray]()
        seen: set[int] = set()
        scored = sorted(self._scored(least), key=lambda each: -each.gain)
        for each in scored:
            if each.restriction.link in seen:
                continue
            seen.add(each.restriction.link)
            weighted = precision @ each.pattern
            weighted /= np.sqrt(weighted @ each.pattern)
            likeness = [weighted @ other for other in pulled]
            if max(likeness, default=0) < _ALIKE:
                yield each
                pulled.append(each.pattern / (weighted @ each.pattern))

    def _scored(self, least: float) -> Iterator[_Candidate]:
        """Yield each link that gains `least` by its slopes, at the dates that suit it best."""
        evidence, slopes = self.problem.evidence, self.problem.linear.slopes
        times = evidence.rows["date"].fillna(pd.Timestamp.max.floor("D"))
        order = np.argsort(times.to_numpy(), kind="stable")
        dates = evidence.rows["date"].iloc[order].reset_index(drop=True)
        starts = np.flatnonzero(dates.diff() > pd.Timedelta(0))
        precision = self.gaussian.precision[np.ix_(order, order)]
        pull = self.gaussian.pull[order, np.newaxis]
        for throttled in (True, False):
            patterns = (slopes.k if throttled else slopes.cut)[np.ix_(order, self.links)]
            earlier = np.tril(precision, -1) @ patterns
            later = precision @ patterns - earlier - np.diag(precision)[:, np.newaxis] * patterns
            own = np.diag(precision)[:, np.newaxis] * patterns**2
            # Running sums give the fit of a loss that ends, or starts, at every date at once.
            met = np.cumsum(pull * patterns, axis=0)
            up_to = np.cumsum(own + 2 * patterns * earlier, axis=0)
            onward = np.cumsum((own + 2 * patterns * later)[::-1], axis=0)[::-1]
            along = np.vstack([met[-1], met[-1] - met[starts - 1], met[starts - 1]])
            size = np.maximum(np.vstack([up_to[-1], onward[starts], up_to[starts - 1]]), 1e-12)
            gains = np.maximum(along, 0) ** 2 / size
            reach = np.maximum.accumulate(np.abs(patterns)[::-1])[::-1]
            early = np.maximum.accumulate(np.abs(patterns))[starts - 1]
            gains *= np.vstack([reach[0], reach[starts], early]) * along / size >= _LEAST_EFFECT
            gains[1:] -= _COST_OF_A_DATE
            windows = [
                (None, None),
                *((dates[start], None) for start in starts),
                *((None, dates[start - 1]) for start in starts),
            ]
            best = gains.argmax(axis=0)
            gain = gains.max(axis=0)
            for column in np.argsort(-gain)[: min(200, (gain > least).sum())]:
                link, window = int(self.links[column]), best[column]
                k = along[window, column] / size[window, column] if throttled else 1e3
                each = Restriction(link, min(float(k), SHUT), *windows[window])
                pattern = (slopes.k if throttled else slopes.cut)[:, link] * self.problem.acting(
                    each
                )
                scale = along[window, column] / size[window, column]
                yield _Candidate(each, gain[column], pattern.astype(float) * scale)

    def can_matter(self, guess: _Candidate) -> bool:
        """Shut it where it should show most. In a loop, many links promise much and do nothing."""
        evidence = self.problem.evidence
        most = evidence.scene_of[np.abs(guess.pattern).argmax()]
        shut = guess.restriction._replace(k=SHUT)
        effect = self._effect(shut, np.arange(len(evidence.scenes)) == most)
        # No balance at all is an effect too: it is the only way to some part of the network.
        return not (np.abs(effect[evidence.scene_of == most]) < _LEAST_EFFECT).all()

    def _effect(self, restriction: Restriction, scenes: np.ndarray) -> np.ndarray:
        evidence, linear = self.problem.evidence, self.problem.linear
        trial = linear.trial._replace(restrictions=(*linear.trial.restrictions, restriction))
        return evidence.distance(evidence.values(trial, scenes), linear.values)

    def in_the_engine(self, guess: _Candidate) -> _Candidate:
        """Return the candidate at the K that serves best, with its true effect and gain."""
        evidence, gaussian = self.problem.evidence, self.gaussian
        felt = np.abs(guess.pattern) * np.sqrt(np.diag(gaussian.precision)) > _FELT
        scenes = np.bincount(evidence.scene_of, felt) > 0
        tried: dict[float, _Candidate] = {}

        def attempt(k: float) -> _Candidate:
            each = guess.restriction._replace(k=min(k, SHUT))
            if each.k not in tried:
                effect = np.nan_to_num(self._effect(each, scenes))
                gain = 2 * effect @ gaussian.pull - effect @ gaussian.precision @ effect
                tried[each.k] = _Candidate(each, gain - _cost(each), effect)
            return tried[each.k]

        k = guess.restriction.k
        for _ in range(5):
            effect = attempt(k).pattern
            wanted = effect @ gaussian.pull / max(effect @ gaussian.precision @ effect, 1e-12)
            if abs(wanted - 1) < 0.05 or (k >= SHUT and wanted > 1):
                break
            # As flow finds another way round, more K does ever less.
            k = min(k * np.clip(wanted, 0.05, 8) ** (2 if wanted > 1 else 1.2), SHUT)
        if wanted > 1.05:
            attempt(SHUT)
        return max(tried.values(), key=lambda each: each.gain)

    def with_alternatives(self, best: _Candidate, tried: list[_Candidate]) -> Restriction:
        """Add the links whose pattern fits its effect about as well as its own does."""
        slopes, precision = self.problem.linear.slopes, self.gaussian.precision
        acting, own = self.problem.acting(best.restriction)[:, np.newaxis], best.restriction.link
        weighted = precision @ best.pattern
        explained = np.zeros(slopes.k.shape[1])
        for patterns in (slopes.k * acting, slopes.cut * acting):
            size = np.maximum((patterns * (precision @ patterns)).sum(axis=0), 1e-30)
            explained = np.maximum(explained, np.maximum(weighted @ patterns, 0) ** 2 / size)
        slack = max(_AS_GOOD, 0.01 * explained[own])
        near = self.links[explained[self.links] >= explained[own] - slack]
        near = near[np.argsort(np.abs(explained[near] - explained[own]), kind="stable")]
        rivals = [each.restriction.link for each in tried if each.gain >= best.gain - _AS_GOOD]
        others = [link for link in dict.fromkeys([*rivals, *near.tolist()]) if link != own]
        return best.restriction._replace(alternatives=tuple(others[:MOST_ALTERNATIVES]))
