"""The isolated tests that would most reduce the doubt about the mains, where there is no model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from calib.advice.teaching import Doubt, choose
from calib.cohorts.belief import belief
from calib.cohorts.cohort import Cohort, Fleet
from calib.estimate.instruments.found import as_pressure
from calib.hydraulics import Floats, hazen_williams
from calib.reference.titles import cohort_title
from calib.settings import Settings
from calib.vocabulary.phrases import count_of
from calib.vocabulary.units import METRE_OF_WATER, UnitSystem, from_si, to_si

# What a crew can do, by our judgement.
_USUAL_VELOCITY, _TOP_VELOCITY = 1.5, 2.4  # m/s: 5 and 8 ft/s
_TOP_FLOW = 0.095  # m³/s: 1,500 gpm, from two outlets
_SPACINGS = (100.0, 1000.0)  # m; the first gives way to a shorter main
_SPACING_UNKNOWN = 300.0
_LOSSES = (3.0, 14.0)  # m: up to 20 psi
_SMALLEST_MAIN = 0.05
_LOSS_OVER_ERROR = 20  # at which the gauges matter no more than an ordinary meter
_GAUGE_READINGS = 4  # a static and a flowing one at each end
_COMMON_BIAS = 0.5  # the share of the meter's variance that the new tests have in common

_LONGEST, _TYPICAL = 1000, 4000  # mains that are looked at, in a large inventory


def isolated_tests(
    fleet: Fleet, gauge_error: float | None, units: UnitSystem, count: int = 10
) -> pd.DataFrame:
    """Return the rows of `next_tests`. `gauge_error` is in m of water: None if none was learnt."""
    lengths = fleet.pipes["length_m"].where(fleet.pipes["length_m"] > 0)
    all_weights = lengths.fillna(lengths.dropna().median() if lengths.any() else 1.0).to_numpy()
    all_weights = all_weights * ~fleet.pipes["abandoned"].to_numpy(bool)
    own, standing_in, shares = _looked_at(all_weights)
    rows = np.concatenate([own, standing_in])
    pipes = fleet.pipes.assign(length_m=lengths).iloc[rows].reset_index(drop=True)
    known = belief(replace(fleet, pipes=pipes), None)
    weights = np.concatenate([all_weights[own], shares])

    testable = np.flatnonzero(((pipes["diameter_m"] >= _SMALLEST_MAIN) & (weights > 0))[: len(own)])
    if gauge_error is None:
        gauge_error = (fleet.settings.default("pressure_sd_pa") or 0.0) / METRE_OF_WATER
    plans = plan(pipes.iloc[testable], np.exp(known.mean[testable]), gauge_error, units)
    noise, common = _errors(plans, gauge_error, fleet.settings)
    # The bias that the tests share is one more unknown, which nobody wants to know for itself.
    sensitivity = sparse.hstack(
        [sparse.eye_array(len(pipes), format="csr")[testable], np.ones((len(testable), 1))],
        format="csr",
    )
    shared = sparse.vstack([known.loadings, sparse.csr_array((1, known.loadings.shape[1]))])
    doubt = Doubt(np.append(known.own_sd, common), shared)
    reaches = pipes["reach"].to_numpy()[testable]
    best, gains = choose(sensitivity, noise, doubt, np.append(weights, 0), count, reaches)

    chosen = plans.iloc[best].assign(rank=np.arange(1, len(best) + 1), gain_pct=gains)
    variance = known.own_sd**2
    total = weights @ (variance + known.loadings.power(2).sum(axis=1))
    alone = (weights * variance**2)[chosen.index] / (variance[chosen.index] + noise[best])
    mains = pipes.loc[chosen.index].assign(
        for_itself=100 * alone / total > gains / 2,
        loss_m=chosen["loss_m"],
        earlier=lambda mains: mains.groupby("cohort").cumcount(),
    )
    reasons = [_reason(main, fleet.cohorts[str(main.cohort)], units) for main in mains.itertuples()]
    return chosen.assign(reason=reasons).drop(columns="loss_m").reset_index(drop=True)


def _looked_at(lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the mains that may be tested, others to stand in for the rest, and their lengths."""
    if len(lengths) <= _LONGEST + _TYPICAL:
        return np.arange(len(lengths)), np.arange(0), np.zeros(0)
    ends = np.cumsum(lengths)
    # Not at even steps, which could fall in with a rhythm in the inventory.
    places = np.arange(1, _TYPICAL + 1) * (5**0.5 - 1) / 2 % 1
    typical = np.searchsorted(ends, places * ends[-1])
    own = np.union1d(np.argsort(-lengths, kind="stable")[:_LONGEST], typical[: _TYPICAL // 2])
    rest = np.cumsum(np.where(np.isin(np.arange(len(lengths)), own), 0, lengths))
    standing_in = np.searchsorted(rest, places * rest[-1])
    return own, standing_in, np.full(_TYPICAL, rest[-1] / _TYPICAL)


def plan(pipes: pd.DataFrame, c: np.ndarray, gauge_error: float, units: UnitSystem) -> pd.DataFrame:
    """Return a flow and a gauge spacing for each main, in round figures, and the loss to expect."""
    diameter = pipes["diameter_m"].to_numpy()
    area = np.pi / 4 * diameter**2
    room = np.minimum(pipes["length_m"].fillna(_SPACING_UNKNOWN).to_numpy(), _SPACINGS[1])
    wanted = np.clip(_LOSS_OVER_ERROR * _GAUGE_READINGS**0.5 * gauge_error, *_LOSSES)

    def velocity_for(length: np.ndarray | float) -> np.ndarray:
        slope = wanted / length / hazen_williams.gradient(1.0, diameter, c)
        return slope ** (1 / hazen_williams.FLOW_EXPONENT)

    velocity = np.clip(velocity_for(room), _USUAL_VELOCITY, _TOP_VELOCITY)
    velocity = np.minimum(velocity, velocity_for(np.minimum(room, _SPACINGS[0])))
    flow = round_flow(np.minimum(velocity * area, _TOP_FLOW), units)
    gradient = hazen_williams.gradient(flow / area, diameter, c)
    length = _rounded(np.minimum(wanted / gradient, room), "length", "ft" if units == "us" else "m")
    return pipes[["pipe_id"]].assign(flow_lps=1e3 * flow, length_m=length, loss_m=gradient * length)


def round_flow(flow: Floats, units: UnitSystem) -> np.ndarray:
    return _rounded(np.asarray(flow), "flow", "gpm" if units == "us" else "lps")


def _rounded(values: np.ndarray, dimension: str, unit: str) -> np.ndarray:
    """Return SI values cut down to two figures in `unit`."""
    shown = from_si(values, dimension, unit) * (1 + 1e-9)
    step = 10 ** (np.floor(np.log10(shown)) - 1)
    return to_si(np.floor(shown / step) * step, dimension, unit)


def _errors(plans: pd.DataFrame, gauge: float, settings: Settings) -> tuple[np.ndarray, float]:
    """Return the variance of ln C that is each test's own, and the error that all share."""
    bias, scatter = (
        (settings.default(k) or 0.0) / 100 for k in ("flow_sd_pct", "flow_scatter_pct")
    )
    gauges = _GAUGE_READINGS * (gauge / plans["loss_m"] / hazen_williams.FLOW_EXPONENT) ** 2
    own = gauges.to_numpy() + scatter**2 + (1 - _COMMON_BIAS) * bias**2
    return np.maximum(own, 1e-6), _COMMON_BIAS**0.5 * bias


def _reason(main: Any, cohort: Cohort, units: UnitSystem) -> str:
    unit = "in" if units == "us" else "mm"
    size = from_si(main.diameter_m, "length", unit)
    what = f"{size:.0f} {unit} {cohort_title(cohort.name, cohort.material)}"
    if not np.isnan(main.age_yr):
        what += f", {count_of(round(main.age_yr), 'year')} old"
    loss = as_pressure(main.loss_m, units)
    return f"{what}. {_why(main, cohort)} Expect to lose about {loss} between the gauges."


def _why(main: Any, cohort: Cohort) -> str:
    curve = cohort.curve
    if (cohort.tests["reach"] == main.reach).any():
        return "Its earlier tests are too old or too vague to fix its C today."
    if curve.basis == "reference" and not main.earlier:
        return "No main of its kind has a usable test, so they all rest on published values."
    if main.for_itself:
        if main.cleaned:
            return "It was cleaned and not tested since, so its C could be far from its kind's."
        kind = "A long main of a kind whose" if main.length_m > _SPACINGS[0] else "Its kind's"
        return f"{kind} C varies from main to main: only its own test can say."
    if curve.age_range and main.age_yr > curve.age_range[1]:
        return "Older than any of its kind that was tested, so it shows how far they age."
    if curve.age_range and main.age_yr < curve.age_range[0]:
        return "Newer than any of its kind that was tested, so it shows where they start."
    sizes = curve.diameter_range
    if sizes and not sizes[0] <= main.diameter_m <= sizes[1]:
        return "No main of its kind was tested at such a size."
    if curve.basis == "reference":
        return "One test is not enough for a kind of main that has had none."
    return f"It firms up the curve of its kind, which rests on {count_of(curve.pipes, 'main')}."
