"""The few tests that the instruments are learnt from.

A sample of the samples of any batches is the sample of the whole, so a run that is spread over
workers learns exactly what a plain one does.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pandas as pd

from calib.estimate.series import LEAST_ROWS

MOST_TESTS = 200  # of one instrument, whose error they give to about 5%
_MOST_READINGS = 24  # of one test
_GOLDEN = (5**0.5 - 1) / 2  # its multiples fall evenly, whatever the rhythm of a sheet's rows


class Kind(IntEnum):
    NONE = 0  # an earlier result, or a logged series, whose lingering errors do not show as scatter
    GAUGES = 1
    STATED_GAUGES = 2
    DIFFERENTIAL = 3


class Sample(NamedTuple):
    tests: pd.DataFrame  # with the `kind` of their instrument
    readings: pd.DataFrame


def kinds(tests: pd.DataFrame, readings: pd.DataFrame) -> np.ndarray:
    """Return the kind of instrument that measured each test's loss."""
    test = readings["test"].to_numpy()

    def count(where: pd.Series) -> np.ndarray:
        return np.bincount(test[where.to_numpy()], minlength=len(tests))

    gauged = count(readings["gauge_drop_pa"].notna()) > 0
    none = tests["c_measured"].notna().to_numpy() | (count(readings["time"].notna()) >= LEAST_ROWS)
    return np.select(
        [none, ~gauged, count(readings["pressure_sd_stated"]) > 0],
        [Kind.NONE, Kind.DIFFERENTIAL, Kind.STATED_GAUGES],
        Kind.GAUGES,
    )


def sample_of(tests: pd.DataFrame, readings: pd.DataFrame) -> Sample:
    """Return what a batch of whole tests hands in."""
    return draw(Sample(tests.assign(kind=kinds(tests, readings)), readings), MOST_TESTS)


def joined(samples: Sequence[Sample]) -> Sample:
    samples = [sample for sample in samples if len(sample.tests)] or samples
    starts = np.cumsum([0, *(len(sample.tests) for sample in samples)])
    readings = [
        sample.readings.assign(test=sample.readings["test"] + start)
        for sample, start in zip(samples, starts, strict=False)
    ]
    return Sample(
        pd.concat([sample.tests for sample in samples], ignore_index=True),
        pd.concat(readings, ignore_index=True),
    )


def draw(sample: Sample, most: int) -> Sample:
    """Return up to `most` tests of each instrument, in an order that only their own rows decide."""
    tests, readings = sample
    file, _ = pd.factorize(tests["file"], sort=True)
    order = np.lexsort((file, tests["row"].to_numpy() * _GOLDEN % 1))
    instruments = tests[["gauge_id", "kind"]].take(order)
    turn = instruments.groupby(["gauge_id", "kind"], sort=False).cumcount()
    picked = order[(turn < most) & (instruments["kind"] != Kind.NONE)]

    place = np.full(len(tests), -1)
    place[picked] = np.arange(len(picked))
    test = place[readings["test"].to_numpy()]
    rows = np.flatnonzero(test >= 0)
    rows = rows[np.argsort(test[rows], kind="stable")]
    rows = rows[_thinned(test[rows])]
    return Sample(
        tests.take(picked).reset_index(drop=True),
        readings.take(rows).assign(test=test[rows]).reset_index(drop=True),
    )


def _thinned(test: np.ndarray) -> np.ndarray:
    """Return which rows to keep, evenly through each test. `test` is sorted."""
    position = np.arange(len(test)) - np.searchsorted(test, test)
    return position % -(-np.bincount(test)[test] // _MOST_READINGS) == 0
