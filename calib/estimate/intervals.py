"""From fitted losses to C, e and n with their intervals.

Errors are symmetric in head loss, so the interval is built there and its ends are mapped.
"""

import numpy as np

from calib.estimate.laws import Fits, LawFit, free_exponent, roughness
from calib.estimate.regression import widening
from calib.estimate.series import is_logged
from calib.hydraulics import chezy, darcy, hazen_williams, manning
from calib.vocabulary.uncertainty import Z95

_LOW_LOSS = 5  # a loss under this many times the gauges' error is flagged
_EXPONENTS_OF_THE_LAWS = (1.7, 2.0)


def coefficients(fits: Fits, meter_sd: np.ndarray) -> dict[str, np.ndarray]:
    """Return each test's results, as columns.

    `meter_sd` is the flow meter's bias, as a share, by position in the table of tests.
    """
    at, regression, obs = fits.reference, fits.regression, fits.regression.obs
    meter_sd = meter_sd[obs.test[obs.starts]]
    by_c, by_e, by_n = fits.laws.values()
    sd_c, sd_e, sd_n = (_scale_sd(fits, law, meter_sd) for law in fits.laws.values())
    scale = by_c.line.scale
    negative = scale + Z95 * sd_c < 0

    def ends(law: LawFit, sd: np.ndarray) -> np.ndarray:
        """The gradient's estimate, lower end and upper end."""
        gradient = law.gradient + Z95 * np.outer([0, -1, 1], sd * law.unit_gradient)
        return np.where(negative, np.nan, gradient)

    def positive(gradient: np.ndarray) -> np.ndarray:
        return np.where(gradient > 0, gradient, np.nan)

    c = hazen_williams.coefficient(positive(ends(by_c, sd_c)), at.velocity, at.diameter)
    n = manning.coefficient(positive(ends(by_n, sd_n)), at.velocity, at.diameter)
    e = roughness(ends(by_e, sd_e), at)
    gradient = positive(by_e.gradient)

    # Cohorts need the gauges' part of the error apart from the part that is a share of the loss.
    gauge_sd = np.sqrt(obs.sum(by_c.line.influence**2 * obs.gauge_variance * obs.redundancy))
    factor, _ = _widening(fits, by_c.line.chi_square)
    as_share_of_c = 1 / (hazen_williams.FLOW_EXPONENT * np.maximum(np.abs(scale), 1e-30))

    exponent, exponent_sd = free_exponent(fits)
    best_factor, excess_scatter = _widening(fits, fits.chi_square)
    from_the_laws = np.abs(exponent - np.clip(exponent, *_EXPONENTS_OF_THE_LAWS))
    best = fits.best()
    offset = np.choose(best, [law.line.offset for law in fits.laws.values()])
    return {
        "velocity_m_s": at.velocity,
        "reynolds": darcy.reynolds_number(at.velocity, at.diameter, at.viscosity),
        "c": c[0],
        "c_low": c[2],
        "c_high": c[1],
        "c_sd": c[0] * sd_c / positive(scale) / hazen_williams.FLOW_EXPONENT,
        "e_mm": np.where(gradient > 0, 1000 * e[0], np.nan),
        "e_low_mm": 1000 * e[1],
        "e_high_mm": 1000 * e[2],
        "n": n[0],
        "n_low": n[1],
        "n_high": n[2],
        "darcy_f": darcy.friction_from_gradient(gradient, at.velocity, at.diameter),
        "chezy": chezy.coefficient(gradient, at.velocity, at.diameter),
        "exponent": exponent,
        "best_law": np.where(np.isnan(exponent), np.nan, best),
        "offset_m": np.where(regression.offset_variance > 0, offset, np.nan),
        "resistance": np.where(negative, np.nan, scale),
        "resistance_sd": np.sqrt(factor) * gauge_sd,
        "relative_sd": np.sqrt(np.maximum(sd_c**2 - factor * gauge_sd**2, 0)) * as_share_of_c,
        # The part of `relative_sd` that tests with one meter have in common.
        "meter_sd": np.abs(_meter_bias(fits, by_c, meter_sd)) * as_share_of_c,
        "lasting_sd": np.where(obs.max(is_logged(obs)), meter_sd, 0),  # a logger keeps its meter
        "negative_loss": negative,
        "low_head_loss": (scale < _LOW_LOSS * gauge_sd) & ~negative,
        "excess_scatter": excess_scatter,
        "odd_exponent": from_the_laws > 3 * exponent_sd * np.sqrt(best_factor),
        "smoother_than_smooth": darcy.coefficient(gradient, at.velocity, at.diameter, at.viscosity)
        < 0,
        "minor_loss_dominant": _minor_share(fits, by_c) > np.maximum(scale, 0),
    }


def _widening(fits: Fits, chi_square: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return widening(chi_square, fits.regression.dof, fits.regression.obs.most_redundancy)


def _minor_share(fits: Fits, law: LawFit) -> np.ndarray:
    """Return the minor loss on the footing of the law's scale."""
    obs = fits.regression.obs
    return obs.sum(law.line.influence * obs.minor_loss)


def _scale_sd(fits: Fits, law: LawFit, meter_sd: np.ndarray) -> np.ndarray:
    """Return the fit's own error together with the meter's bias, which no repeat averages out."""
    factor, _ = _widening(fits, law.line.chi_square)
    return np.sqrt(factor * law.line.variance + _meter_bias(fits, law, meter_sd) ** 2)


def _meter_bias(fits: Fits, law: LawFit, meter_sd: np.ndarray) -> np.ndarray:
    return meter_sd * (law.exponent * law.line.scale + 2 * _minor_share(fits, law))
