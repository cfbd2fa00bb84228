"""Each friction law fitted to the readings under its own form."""

from dataclasses import dataclass

import numpy as np

from calib.estimate.observations import Observations
from calib.estimate.regression import Line, Regression
from calib.hydraulics import darcy, hazen_williams, manning

LAWS = ("hazen_williams", "darcy", "manning")

_FIRST_GUESS = 110.0**-hazen_williams.FLOW_EXPONENT
_STILL = 1e-9  # m/s: stands for no flow where a formula divides by the velocity
_EXPONENT_LIMITS = (0.5, 3.5)


@dataclass(frozen=True)
class Reference:
    """The conditions at which each test's friction is best determined."""

    velocity: np.ndarray
    diameter: np.ndarray
    viscosity: np.ndarray


@dataclass(frozen=True)
class LawFit:
    shape: np.ndarray  # the law's loss for each observation, at a scale of 1
    line: Line
    unit_gradient: np.ndarray  # the law's gradient at the reference, at a scale of 1
    exponent: np.ndarray | float  # of the flow, at the reference

    @property
    def gradient(self) -> np.ndarray:
        return self.line.scale * self.unit_gradient


@dataclass(frozen=True)
class Fits:
    regression: Regression
    reference: Reference
    laws: dict[str, LawFit]

    @property
    def chi_square(self) -> np.ndarray:
        """Per test, under the law that fits it best."""
        return np.min([law.line.chi_square for law in self.laws.values()], axis=0)

    def best(self) -> np.ndarray:
        """Return, per test, the position in `laws` of the one that fits best."""
        return np.argmin([law.line.chi_square for law in self.laws.values()], axis=0)

    def of_best(self, per_law: list[np.ndarray]) -> np.ndarray:
        """Return, per observation, the value that belongs to its test's best law."""
        return np.choose(self.best()[self.regression.obs.group], per_law)


def fit_laws(obs: Observations, kept: np.ndarray) -> Fits:
    """Fit the three laws to the `kept` observations of each test."""
    speed, run = np.maximum(np.abs(obs.velocity), _STILL), obs.length * np.sign(obs.velocity)

    # The first pass only sizes the errors for the second.
    shape = obs.loss_at_unit_c
    rough = Regression(obs, shape * _FIRST_GUESS, kept).fit(shape)
    expected = np.fmax(np.abs(rough.scale), _FIRST_GUESS / 100)
    regression = Regression(obs, shape * expected[obs.group], kept)
    line = regression.fit(shape)
    at = _reference(regression, shape, line, speed)
    unit = hazen_williams.gradient(at.velocity, at.diameter, 1.0)
    by_c = LawFit(shape, line, unit, hazen_williams.FLOW_EXPONENT)

    shape = run * manning.gradient(speed, obs.diameter, 1.0)
    unit = manning.gradient(at.velocity, at.diameter, 1.0)
    by_n = LawFit(shape, regression.fit(shape), unit, 2.0)

    by_e = _fit_colebrook(regression, at, by_c.gradient)
    return Fits(regression, at, dict(zip(LAWS, (by_c, by_e, by_n), strict=True)))


def _fit_colebrook(regression: Regression, at: Reference, gradient: np.ndarray) -> LawFit:
    """Its shape depends on e, but so weakly at the reference that two passes settle it."""
    obs = regression.obs
    flowing = np.flatnonzero(obs.velocity)  # it is slow, and a third of the rows may be static
    velocity, diameter, viscosity, group = (
        each[flowing] for each in (obs.velocity, obs.diameter, obs.viscosity, obs.group)
    )
    speed, run = np.maximum(np.abs(velocity), _STILL), obs.length[flowing] * np.sign(velocity)
    shape = np.zeros(len(obs))
    for _ in range(2):
        e = np.fmin(roughness(gradient, at), at.diameter)
        shape[flowing] = run * darcy.gradient(speed, diameter, e[group], viscosity)
        line = regression.fit(shape)
        unit = darcy.gradient(at.velocity, at.diameter, e, at.viscosity)
        gradient = line.scale * unit
    faster = darcy.gradient(1.01 * at.velocity, at.diameter, e, at.viscosity)
    return LawFit(shape, line, unit, np.log(faster / unit) / np.log(1.01))


def roughness(gradient: np.ndarray, at: Reference) -> np.ndarray:
    """Return the e of each gradient: 0 for a smooth wall's loss or less."""
    positive = np.maximum(gradient, 1e-30)
    return np.maximum(darcy.coefficient(positive, at.velocity, at.diameter, at.viscosity), 0)


def _reference(
    regression: Regression, shape: np.ndarray, line: Line, speed: np.ndarray
) -> Reference:
    """Find the velocity at which a wrong exponent would not move the fitted loss."""
    obs = regression.obs
    log_speed = np.log(speed)
    pivot = obs.sum(line.influence * shape * log_speed)
    highest = obs.max(np.where(regression.kept, log_speed, np.log(_STILL)))
    lowest = -obs.max(np.where(regression.kept, -log_speed, -np.inf))

    weight = regression.weight * shape**2
    total = np.where(np.isnan(line.scale), np.nan, obs.sum(weight))
    return Reference(
        velocity=np.exp(np.clip(pivot, lowest, highest)),
        diameter=obs.sum(weight * obs.diameter) / total,
        viscosity=obs.sum(weight * obs.viscosity) / total,
    )


def free_exponent(fits: Fits) -> tuple[np.ndarray, np.ndarray]:
    """Return m of S = k·Q^m and its standard error, by Gauss-Newton from Hazen-Williams.

    NaN where the readings say nothing about it.
    """
    regression, start = fits.regression, fits.laws["hazen_williams"]
    obs = regression.obs
    log_speed = np.log(
        np.maximum(np.abs(obs.velocity), _STILL) / fits.reference.velocity[obs.group]
    )
    exponent = np.full(len(obs.starts), start.exponent)
    shape, line = start.shape, start.line
    for turn in range(4):
        if turn:
            shape = start.shape * np.exp((exponent - start.exponent)[obs.group] * log_speed)
            line = regression.fit(shape)
        # The loss's change with m, less what the offset and the scale can take up.
        change = line.scale[obs.group] * shape * log_speed
        change -= obs.sum(line.influence * change)[obs.group] * shape
        change = regression.centre(change)
        information = np.maximum(obs.sum(regression.weight * change**2), 1e-12)
        step = obs.sum(regression.weight * change * line.residual) / information
        exponent = np.clip(exponent + np.clip(step, -0.5, 0.5), *_EXPONENT_LIMITS)
    known = (information > 1) & (line.scale > 0)
    return np.where(known, exponent, np.nan), np.where(known, information**-0.5, np.nan)
