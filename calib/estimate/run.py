"""The estimate step: accepted readings in, one result per test out.

Once the instruments are learnt, a test's result depends on its own rows alone. So any batch of
whole tests gives the same numbers.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise, repeat

import numpy as np
import pandas as pd

from calib.estimate import series
from calib.estimate.blunders import find_blunders
from calib.estimate.dilution import limit_dilution
from calib.estimate.instruments.found import Instruments
from calib.estimate.instruments.learn import learn
from calib.estimate.instruments.sample import sample_of
from calib.estimate.intervals import coefficients
from calib.estimate.laws import LAWS, Fits, fit_laws
from calib.estimate.observations import SURVEY, Observations, in_heads, observe
from calib.estimate.verdicts import ASSUMED_C_SD, judge
from calib.hydraulics import darcy, equivalents, hazen_williams, minor
from calib.threads import both, side_by_side
from calib.vocabulary.flags import join_flags
from calib.vocabulary.uncertainty import Z95

_BATCH = 250_000  # readings fitted together: more take memory, and fewer take time
_SMALL_DIAMETER = 0.05
_READING_FLAGS = ["not_turbulent", "reverse_flow", "part_full", "unusual_value", "pumper_outlet"]


@dataclass(frozen=True)
class Estimates:
    tests: pd.DataFrame  # the validated tests, with their results and flags as further columns
    readings: pd.DataFrame  # the published table
    instruments: Instruments


def estimate_tests(
    tests: pd.DataFrame,
    readings: pd.DataFrame,
    design_velocity: float,
    instruments: Instruments | None = None,
) -> Estimates:
    """Fit C, e and n to each test. A `c_measured` with no velocity is put at `design_velocity`.

    The `instruments` are learnt from these tests, unless they are only a batch of a run.
    """
    instruments = instruments or learn([sample_of(tests, readings)])
    readings = instruments.applied(tests, readings)
    their_tests, their_readings = zip(*_batches(tests, readings), strict=True)
    batches = side_by_side(_estimate, their_tests, their_readings, repeat(design_velocity))
    fitted, published = zip(*batches, strict=True)
    results, table = both(
        lambda: pd.concat(fitted, ignore_index=True), lambda: pd.concat(published).sort_index()
    )
    return Estimates(results, table, instruments)


def _batches(
    tests: pd.DataFrame, readings: pd.DataFrame
) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """Yield runs of whole tests, numbered from 0, with their readings."""
    if not readings["test"].is_monotonic_increasing:
        readings = readings.sort_values("test", kind="stable")
    test = readings["test"].to_numpy()
    for first, last in pairwise([*np.union1d([0], test[::_BATCH]), len(tests)]):
        rows = readings.iloc[slice(*np.searchsorted(test, [first, last]))]
        yield tests.iloc[first:last].reset_index(drop=True), rows.assign(test=rows["test"] - first)


def _estimate(
    tests: pd.DataFrame, readings: pd.DataFrame, design_velocity: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    heads = in_heads(tests, readings)
    obs = observe(tests, heads)
    unsteady = series.find_unsteady(obs)
    steady = obs.take(~unsteady)
    results, blunder = _fit(steady, tests["flow_sd_pct"].to_numpy() / 100)

    def is_reading(among: np.ndarray) -> np.ndarray:
        return np.bincount(among[among >= 0], minlength=len(heads)) > 0

    def is_test(among: np.ndarray) -> np.ndarray:
        return np.bincount(among, minlength=len(tests)) > 0

    test = heads["test"].to_numpy()
    given = tests["c_measured"].notna().to_numpy()
    heads = heads.assign(
        unsteady=is_reading(obs.reading[unsteady]),
        outlier=is_reading(steady.reading[blunder]),
        used=is_reading(steady.reading[~blunder]) | (given[test] & ~heads["duplicate"]),
        c_measured=given[test],
    )
    parts = [results]
    if given.any():
        parts.append(_earlier_results(tests.loc[given], heads.loc[given[test]], design_velocity))
    results = _stack(parts, tests.index)
    found = {
        **results,
        **{flag: is_test(test[heads[flag]]) for flag in [*_READING_FLAGS, "unsteady"]},
        "readings": np.bincount(test[heads["used"]], minlength=len(tests)),
        "outlier": is_test(steady.test[blunder & (steady.reading != SURVEY)]),
        "offset_disagrees": is_test(steady.test[blunder & (steady.reading == SURVEY)]),
        "no_usable_flow": results["velocity_m_s"].isna(),
        "small_diameter": tests["diameter_m"] < _SMALL_DIAMETER,
        "c_measured": given,
        "sd_assumed": given & tests["c_sd"].isna(),
    }
    tests = pd.DataFrame({**tests, **found}, copy=False)  # `assign` would copy each column
    return judge(tests), _readings_table(tests, heads)


def _fit(obs: Observations, meter_sd: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the results by test, and which observations are blunders."""
    obs = limit_dilution(obs)
    fits = fit_laws(obs, np.ones(len(obs), dtype=bool))
    blunder = find_blunders(fits)
    results = coefficients(fits, meter_sd)
    # Few tests have a blunder or are logged, and only those need to be fitted again.
    again = obs.max(blunder | series.is_logged(obs))
    if again.any():
        rows = again[obs.group]
        for name, values in coefficients(_refit(obs.take(rows), ~blunder[rows]), meter_sd).items():
            results[name][again] = values
    return pd.DataFrame(results, obs.test[obs.starts], copy=False), blunder


def _refit(obs: Observations, kept: np.ndarray) -> Fits:
    fits = fit_laws(obs, kept)
    if series.is_logged(obs).any():
        redundancy = np.maximum(obs.redundancy, series.redundancy(fits))
        fits = fit_laws(replace(obs, redundancy=redundancy), kept)
    return fits


def _earlier_results(tests: pd.DataFrame, heads: pd.DataFrame, velocity: float) -> pd.DataFrame:
    """Return the rows of `c_measured` in the shape of fitted results."""
    row = heads.drop_duplicates("test").set_index("test").reindex(tests.index)
    c = tests["c_measured"]
    sd = tests["c_sd"].fillna(ASSUMED_C_SD * c)
    low, high = np.maximum(c - Z95 * sd, c / 10), c + Z95 * sd
    speed = row["velocity"].abs().where(row["velocity"].abs() > 0, velocity)
    conditions = [column.to_numpy() for column in (speed, row["diameter"], row["viscosity"])]
    mid, rough, smooth = (equivalents.of_c(x.to_numpy(), *conditions) for x in (c, low, high))
    return pd.DataFrame(
        {
            "velocity_m_s": speed,
            "reynolds": darcy.reynolds_number(speed, row["diameter"], row["viscosity"]),
            **{"c": c, "c_low": low, "c_high": high, "c_sd": sd},
            **{"e_mm": 1e3 * mid.e, "e_low_mm": 1e3 * smooth.e, "e_high_mm": 1e3 * rough.e},
            **{"n": mid.n, "n_low": smooth.n, "n_high": rough.n},
            "darcy_f": mid.darcy_f,
            "chezy": mid.chezy,
            "resistance": c**-hazen_williams.FLOW_EXPONENT,
            "resistance_sd": 0.0,
            "relative_sd": sd / c,
            "meter_sd": 0.0,
            "lasting_sd": 0.0,
            "smoother_than_smooth": mid.smoother_than_smooth,
        }
    )


def _stack(parts: list[pd.DataFrame], index: pd.Index) -> pd.DataFrame:
    """Return a row for every test: empty and unflagged where there was nothing to fit."""
    flags = parts[0].select_dtypes(bool).columns
    table = pd.concat([part.astype(float) for part in parts]).reindex(index)
    law = pd.array([*LAWS, ""], dtype="str").take(table["best_law"].fillna(-1).to_numpy(int))
    return table.assign(**(table[flags] == 1), best_law=law)


def _readings_table(tests: pd.DataFrame, heads: pd.DataFrame) -> pd.DataFrame:
    test = heads["test"].to_numpy()
    offset = tests["offset_m"].to_numpy()[test]
    loss = heads["loss"] - np.where(heads["has_offset"], offset, 0)
    velocity = heads["velocity"].where(heads["velocity"] != 0)
    friction = (loss * np.sign(velocity) - minor.loss(heads["minor_k"], velocity)) / heads["length"]
    return pd.DataFrame(
        {
            "file": heads["file"],
            "row": heads["row"],
            **{name: tests[name].array.take(test) for name in ("test_id", "pipe_id", "date")},
            "flow_lps": 1000 * heads["flow_m3s"],
            "head_loss_m": loss.where(heads["has_length"]),
            "gradient": loss / heads["length"],
            "velocity_m_s": heads["velocity"],
            "reynolds": heads["reynolds"],
            "darcy_f": darcy.friction_from_gradient(friction, velocity, heads["diameter"]),
            "used": heads["used"],
            "flags": join_flags(heads),
        },
        copy=False,
    )
