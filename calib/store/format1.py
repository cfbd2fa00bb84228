"""The curve that runs of format 1 store. It must predict what it did then, so never change it."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from calib.cohorts.curve import POSSIBLE_C, Curve, bounded
from calib.cohorts.models import MODELS, VISCOSITY
from calib.hydraulics import equivalents
from calib.reference import handbook
from calib.vocabulary.uncertainty import Z95

# Beyond the data these are judgement, not measurement. All are standard deviations of C.
_DOUBT_PER_DOUBLING = 4.0
_DOUBT_PER_CHANGE = 0.4  # share of the change that the curve predicts past its last test
_DOUBT_OF_UNKNOWN_AGE = 4.0
_DOUBT_OF_HANDBOOK = 15 / Z95  # the band of Walski, Sharp and Shields' (1988) general age curve

_EXPECTED_LIMITS = (40.0, 165.0)  # where extrapolation stops, unless tests lie further out


class _Band(NamedTuple):
    """The expected C, and the curve's standard deviation below and above it."""

    c: np.ndarray
    below: np.ndarray
    above: np.ndarray


@dataclass(frozen=True)
class FormulaCurve(Curve):
    """One of the models, with its terms. The spread between pipes is in C, at every age."""

    covariance: tuple[tuple[float, ...], ...] = ()
    spread: float = _DOUBT_OF_HANDBOOK
    doubt_per_year: float = 0.15  # beyond the ages tested

    def _predict(self, diameter: np.ndarray, age: np.ndarray) -> tuple[np.ndarray, ...]:
        band = self._band(diameter, age)
        below, above = np.hypot(band.below, self.spread), np.hypot(band.above, self.spread)
        z_design = NormalDist().inv_cdf(self.exceedance)
        low, design = band.c - Z95 * below, band.c - z_design * (below if z_design > 0 else above)

        if self.age_range:
            # However little is known of them, younger pipes are no rougher than those tested.
            young = age < self.age_range[0]
            edge = self._band(diameter[young], np.full(young.sum(), self.age_range[0]))
            change = band.c[young] - edge.c
            sd = np.hypot(edge.below, self.spread)
            doubt = np.hypot(sd, self.doubt_per_year * (self.age_range[0] - age[young]))
            sd = np.where(change > 0, sd, doubt)
            low[young] = np.maximum(low[young], edge.c - Z95 * sd)
            design[young] = np.maximum(design[young], edge.c - z_design * sd)

        ends = (bounded(value, band.c) for value in (low, band.c + Z95 * above, design))
        return band.c, *ends, (band.below + band.above) / 2

    def _band(self, diameter: np.ndarray, age: np.ndarray) -> _Band:
        unknown = np.isnan(age)
        if self.model == "reference":
            low, high = handbook.c_range(self.material, age)
            sd = np.hypot((high - low) / np.sqrt(12), unknown * _DOUBT_OF_UNKNOWN_AGE)
            return _Band(handbook.typical_c(self.material, diameter, age), sd, sd)

        band = self._dated_band(diameter, np.where(unknown, (self.age_range or (0,))[0], age))
        if self.age_range is None:
            # Undated pipes are like those tested. What a given age does to them is not known.
            doubt = ~unknown * _DOUBT_OF_UNKNOWN_AGE
            return _Band(band.c, np.hypot(band.below, doubt), np.hypot(band.above, doubt))
        if unknown.any():
            sizes, size_of = np.unique(diameter[unknown], return_inverse=True)
            any_age = self._dated_band(*np.broadcast_arrays(sizes, np.c_[list(self.typical_ages)]))
            doubt = any_age.c.var(axis=0) + _DOUBT_OF_UNKNOWN_AGE**2
            band.c[unknown] = any_age.c.mean(axis=0)[size_of]
            band.below[unknown] = np.sqrt(np.mean(any_age.below**2, axis=0) + doubt)[size_of]
            band.above[unknown] = np.sqrt(np.mean(any_age.above**2, axis=0) + doubt)[size_of]
        return band

    def _dated_band(self, diameter: np.ndarray, age: np.ndarray) -> _Band:
        model, terms = MODELS[self.model], np.array(self.terms)
        near_size = np.clip(diameter, *self.diameter_range or (0, np.inf))
        near_age = np.clip(age, *self.age_range or (0, np.inf))
        nearest = model.c(terms, near_size, near_age, self.velocity)
        nearest = np.clip(nearest, *POSSIBLE_C)
        floor, ceiling = np.minimum(nearest, _EXPECTED_LIMITS[0]), _EXPECTED_LIMITS[1]
        at_edge = model.c(terms, diameter, near_age, self.velocity)
        at_edge = np.clip(at_edge, floor, np.maximum(nearest, ceiling))

        # Past the ages tested a main may only roughen, and a new one is at best a smooth wall.
        smooth = equivalents.c_of_roughness(0.0, self.velocity, diameter, VISCOSITY)
        level = model.level(terms, diameter, age)
        unbounded = model.to_c(level, diameter, self.velocity)
        c = np.clip(
            unbounded,
            np.where(age > near_age, floor, at_edge),
            np.where(age < near_age, np.maximum(at_edge, smooth), at_edge),
        )

        slopes = model.level_slopes(terms, diameter, age)
        variance = ((slopes @ np.array(self.covariance)) * slopes).sum(axis=-1)
        reach = Z95 * np.sqrt(np.maximum(variance, 0))
        ends = [model.to_c(level + side * reach, diameter, self.velocity) for side in (-1, 1)]
        doubt = np.sqrt(
            (self.doubt_per_year * (age - near_age)) ** 2
            + (_DOUBT_PER_DOUBLING * np.log2(diameter / near_size)) ** 2
            + (_DOUBT_PER_CHANGE * (c - nearest)) ** 2
        )
        below, above = unbounded - np.minimum(*ends), np.maximum(*ends) - unbounded
        return _Band(c, np.hypot(below / Z95, doubt), np.hypot(above / Z95, doubt))
