"""The prior times the likelihood of a cohort's isolated tests.

A test's ln C = the curve + its main's own departure + its meter's bias + its own error. Given the
spread of the departures, each of the prior's curves is updated exactly and weighed by how well it
foretold the tests. Given that curve, the spread is weighed on a grid. The two steps take turns.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, special

from calib.cohorts import grid
from calib.cohorts.evidence import UNNAMED_METER, Evidence, deviance_of
from calib.cohorts.models import VISCOSITY
from calib.cohorts.prior import Prior
from calib.hydraulics import equivalents
from calib.vocabulary.uncertainty import SD_PER_MEDIAN

FEW_PIPES = 5  # under this, the tests cannot show a wild pipe, a trend or the spread

# The spread of ln C at age t is s * ((25 + t) / 55) ** power.
_SPREADS = np.geomspace(0.004, 0.4, 44)
_POWERS = np.array([0, 0.3, 0.6, 1, 1.4, 1.9, 2.5])
_DOUBT_OF_SPREAD, _TAILS = 0.5, 8  # the scale of ln s, and its degrees of freedom
_WIDEST = 0.45
# With no meter named, the share of the bias's variance that all tests have in common.
_COMMON = np.array([0.1, 0.5, 0.9])
_MOST_METERS = 12  # with more, the rarer ones average out by themselves
_ENOUGH_PIPES = 1000  # for all but the curve's last update
_TURNS = 3

_FALSE_ALARMS_PER_COHORT = 0.01
_DOUBTFUL = 2.5  # standard deviations
_MOST_DOUBTFUL = 0.2


@dataclass(frozen=True)
class Posterior:
    """The unknowns are ln C on the grid, how far Colebrook-White holds, and each meter's bias."""

    prior: Prior
    velocity: float
    meters: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray
    spreads: np.ndarray  # by age on the grid, then for an unknown age
    common: float
    typical_ages: np.ndarray  # none if no test is dated: the spread then holds the ages' effect

    @property
    def log_c(self) -> np.ndarray:
        return self.mean[: grid.NODES]


@dataclass(frozen=True)
class Reading:
    """Tests as the likelihood sees them: `log_c` = `rows` @ the unknowns + independent errors."""

    tests: Evidence  # with ln C as their `c`, and without the bias that they share
    rows: sparse.csr_array
    to_test_velocity: np.ndarray  # what Colebrook-White adds to ln C
    shared_sd: np.ndarray
    spread: np.ndarray

    @property
    def pipe_variance(self) -> np.ndarray:
        return self.tests.pipe_mean(self.spread**2) + self.tests.pipe_variance

    @property
    def weight(self) -> np.ndarray:
        """However often it was tested, a pipe counts once."""
        return self.tests.belief * self.tests.share / self.pipe_variance[self.tests.pipe]

    def residual(self, known: Posterior) -> np.ndarray:
        return self.tests.c - self.rows @ known.mean

    def curve_variance(self, known: Posterior) -> np.ndarray:
        """Return the doubt about what each pipe should read."""
        step = 1 + self.rows.shape[0] // (4 * _ENOUGH_PIPES)
        rows = self.rows[::step]
        each = (rows * (rows @ known.covariance)).sum(axis=1)
        # Among so many tests it is next to nothing, and its mean will do.
        return self.tests.pipe_mean(each if step == 1 else each.mean())

    def distance(self, known: Posterior) -> np.ndarray:
        """Return how many standard deviations each pipe lies from what `known` foretells."""
        off = np.abs(self.tests.pipe_mean(self.residual(known)))
        return off / np.sqrt(self.pipe_variance + self.curve_variance(known))


def before_tests(prior: Prior, velocity: float, tests: Evidence | None = None) -> Posterior:
    meter = np.array([], int) if tests is None else tests.meter[tests.meter_sd > 0]
    names, uses = np.unique(meter, return_counts=True)
    meters = np.sort(names[np.argsort(-uses, kind="stable")[:_MOST_METERS]])
    size = grid.NODES + 1 + len(meters)
    mean, covariance = _mix(prior, np.zeros((size, size)), np.zeros(size))
    spreads, common = _mean_spread(prior, np.zeros((len(_COMMON), len(_POWERS), len(_SPREADS))))
    ages = prior.ages[:0] if tests is not None and np.isnan(tests.age).all() else prior.ages
    return Posterior(prior, velocity, meters, mean, covariance, spreads, common, ages)


def learn(
    prior: Prior, tests: Evidence, velocity: float, confirmed: np.ndarray
) -> tuple[Posterior, Reading]:
    """Return the posterior, and the tests as it read them. A wild one has a `belief` of 0.

    A test that is `confirmed` is never wild.
    """
    start = before_tests(prior, velocity, tests)
    pipes = len(tests.pipe_variance)
    some = tests.sample(_ENOUGH_PIPES)
    if pipes < FEW_PIPES:
        # So few can be judged only by the prior, but those that agree may then overrule it.
        distance = read(start, tests).distance(start)
        doubtful = (distance > _DOUBTFUL) & (np.argsort(np.argsort(-distance)) < max(pipes // 2, 1))
        known = _settle(start, tests, ~doubtful[tests.pipe])
    else:
        known = _settle(start, some, np.ones(len(some.c), bool))
        reading = read(known, some)
        distance = np.abs(some.pipe_mean(reading.residual(known))) / reading.pipe_variance**0.5
        far = max(
            _DOUBTFUL * SD_PER_MEDIAN * np.median(distance),
            np.quantile(distance, 1 - _MOST_DOUBTFUL),
        )
        doubtful = distance > far
        if doubtful.any():
            known = _settle(known, some, ~doubtful[some.pipe])
        if some is not tests:
            doubtful = np.ones(pipes, bool)

    reading = read(known, tests)
    belief = np.maximum(_belief(known, reading, doubtful), confirmed)
    if some is not tests:  # the sample has fixed the tangents and the spread
        reading = replace(reading, tests=replace(reading.tests, belief=belief))
        return _update_curve(known, reading), reading
    if doubtful.any() or not belief.all():
        tests = replace(tests, belief=belief)
        known = _settle(known, tests, belief > 0) if belief.any() else start
    return known, read(known, tests)


def read(known: Posterior, tests: Evidence, curve: np.ndarray | None = None) -> Reading:
    """Put the tests on the scale of ln C, about the `curve` or else about the one `known`."""
    places = grid.rows(tests.diameter, tests.age)
    log_c = np.clip(places @ known.log_c, np.log(10), np.log(250))
    spread = np.interp(tests.age, grid.AGES, known.spreads[:-1])
    spread = np.where(np.isnan(spread), known.spreads[-1], spread)
    spread = np.sqrt(spread**2 + _cost_of_no_age(known, tests))

    faster = np.zeros(len(log_c))
    if len(tests.pipe_variance) >= FEW_PIPES:
        e = equivalents.of_c(np.exp(log_c), known.velocity, tests.diameter, VISCOSITY).e
        e = np.minimum(e, tests.diameter)
        at_test, at_design = (
            equivalents.c_of_roughness(e, velocity, tests.diameter, VISCOSITY)
            for velocity in (tests.velocity, known.velocity)
        )
        faster = np.log(at_test / at_design)

    shared = tests.meter_sd * np.where(tests.meter == UNNAMED_METER, known.common**0.5, 1)
    on_meter = tests.meter[:, np.newaxis] == known.meters
    others = np.c_[faster, on_meter * shared[:, np.newaxis]]
    rows = sparse.hstack([places, sparse.csr_array(others)], format="csr")
    about = log_c + others @ known.mean[grid.NODES :] if curve is None else curve
    apart = tests.without_bias(shared * on_meter.any(axis=1))
    return Reading(apart.in_logs_around(about, spread), rows, faster, shared, spread)


def wild_limit(count: int) -> float:
    return max(3.0, -special.ndtri(_FALSE_ALARMS_PER_COHORT / 2 / count))


def _settle(known: Posterior, tests: Evidence, kept: np.ndarray) -> Posterior:
    if not kept.any():
        return known
    tests = tests.take(kept)
    # A tangent far from the tests misleads, so the first touches at their own level.
    curve = grid.rows(tests.diameter, tests.age) @ known.log_c
    measured = tests.c > 0
    curve += np.median(np.log(tests.c[measured]) - curve[measured]) if measured.any() else 0
    for turn in range(_TURNS):
        reading = read(known, tests, None if turn else curve)
        known = _update_curve(known, reading)
        if turn < _TURNS - 1:
            known = _update_spread(known, reading)
    return known


def _belief(known: Posterior, reading: Reading, doubtful: np.ndarray) -> np.ndarray:
    """Return each test's weight, by its distance from a curve made without the `doubtful` pipes.

    It fades over the last standard deviation, so that crossing the limit cannot jolt the curve.
    """
    tests, residual = reading.tests, reading.residual(known)
    # One test may be far from both the curve and a test of its own pipe that is near it.
    limit = wild_limit(len(residual))
    doubt = reading.curve_variance(known)[tests.pipe]
    far = residual**2 > limit**2 * (reading.spread**2 + tests.variance + doubt)
    from_own = residual - tests.pipe_mean(residual)[tests.pipe]
    unlike_own = from_own**2 > limit**2 * tests.variance * (1 - tests.share)
    stray = far & unlike_own & (tests.pipe_mean(~far) > 0)[tests.pipe]

    kept = tests.with_variance(np.where(stray, 1e12, tests.variance))
    inside = wild_limit(len(doubtful)) - replace(reading, tests=kept).distance(known)
    return np.where(doubtful, np.clip(inside, 0, 1), 1)[tests.pipe] * ~stray


def _cost_of_no_age(known: Posterior, tests: Evidence) -> np.ndarray:
    over_ages = grid.variance_over_ages(known.log_c, known.typical_ages, tests.diameter)
    return np.isnan(tests.age) * over_ages


def _update_curve(known: Posterior, reading: Reading) -> Posterior:
    weighted = reading.rows.T * reading.weight
    information, pull = (weighted @ reading.rows).toarray(), weighted @ reading.tests.c
    mean, covariance = _mix(known.prior, information, pull)
    return replace(known, mean=mean, covariance=covariance)


def _mix(prior: Prior, information: np.ndarray, pull: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mixture's moments, where the ln likelihood of x is (pull - information·x/2)·x."""
    laws, nodes, normals = prior.doubts.shape
    meters = len(pull) - nodes - 1
    means = np.c_[prior.means, prior.by_colebrook, np.zeros((laws, meters))]
    doubts = np.pad(prior.doubts, [(0, 0), (0, 1 + meters), (0, meters)])
    doubts[:, nodes + 1 :, normals:] = np.eye(meters)
    widths = np.pad(prior.widths, [(0, 0), (0, meters)], constant_values=1)

    # Each law's normals, under each width.
    seen = np.flatnonzero(information.diagonal())
    information, pull, at = information[np.ix_(seen, seen)], pull[seen], means[:, seen]
    across = doubts[:, seen].mT
    precision = (across @ information @ across.mT)[:, np.newaxis]
    precision = precision + np.eye(normals + meters) / widths[:, np.newaxis] ** 2
    gradient = (across @ (pull - at @ information)[..., np.newaxis])[:, np.newaxis]
    within = np.linalg.inv(precision)
    steps = within @ gradient

    foretold = (at * (pull - at @ information / 2)).sum(axis=1, keepdims=True)
    foretold = (
        foretold + ((gradient * steps).sum(axis=(2, 3)) - np.linalg.slogdet(precision)[1]) / 2
    )
    chances = special.softmax(foretold - np.log(widths).sum(axis=1) + np.log(prior.chances))

    each = (means[:, np.newaxis] + (doubts @ steps[..., 0].mT).mT).reshape(chances.size, -1)
    mean = chances.ravel() @ each
    between = (each - mean).T * chances.ravel() @ (each - mean)
    within = doubts @ np.einsum("jw,jwkl->jkl", chances, within)
    return mean, between + np.tensordot(within, doubts, ((0, 2), (0, 2)))


def _update_spread(known: Posterior, reading: Reading) -> Posterior:
    """Weigh each spread by the restricted likelihood, by way of each pipe's leverage."""
    tests = reading.tests
    belief, residual = tests.pipe_mean(tests.belief), tests.pipe_mean(reading.residual(known))
    freedom = 1 - np.minimum(belief * reading.curve_variance(known) / reading.pipe_variance, 1)
    age = tests.pipe_mean(np.nan_to_num(tests.age, nan=known.prior.ages.mean()))
    unnamed = tests.pipe_mean(tests.share * (tests.meter == UNNAMED_METER) * tests.meter_sd**2)
    errors = np.maximum(tests.pipe_variance + np.outer(known.common - _COMMON, unnamed), 0)
    errors += tests.pipe_mean(_cost_of_no_age(known, tests))
    total = _spreads_at(age) ** 2 + errors[:, np.newaxis, np.newaxis]
    deviance = deviance_of(total, belief * freedom, belief * residual**2)
    spreads, common = _mean_spread(known.prior, deviance)
    return replace(known, spreads=spreads, common=common)


def _spreads_at(age: np.ndarray) -> np.ndarray:
    growth = ((25 + age) / 55) ** _POWERS[:, np.newaxis, np.newaxis]
    return np.minimum(_SPREADS[:, np.newaxis] * growth, _WIDEST)


def _mean_spread(prior: Prior, deviance: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the root of the mean variance by age, and the mean common share of the bias.

    The likeliest spread is often zero when tests are noisy, which would promise that all pipes
    are alike. The mean never is.
    """
    off = np.log(_SPREADS / prior.spread) / _DOUBT_OF_SPREAD
    # Mains drift apart as they age, so the spread is expected to grow where the loss is large.
    usual_power = 0.4 + 3 * prior.loss
    deviance = deviance + (_TAILS + 1) * np.log1p(off**2 / _TAILS)
    chances = special.softmax(-deviance / 2 - (_POWERS / usual_power)[:, np.newaxis] ** 1.5)
    variances = _spreads_at(np.append(grid.AGES, prior.ages.mean())) ** 2
    spreads = np.sqrt(np.tensordot(chances.sum(axis=0), variances))
    return spreads, float(chances.sum(axis=(1, 2)) @ _COMMON)
