"""What is believed of the model's pipes before the network speaks, in each year that it does."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from calib.cohorts.belief import belief
from calib.cohorts.cohort import Fleet
from calib.epanet.inp import Model
from calib.network.scenes import Scene


class Year(NamedTuple):
    """ln C = mean + loadings · curves + own_sd · departures, both being standard normal."""

    mean: np.ndarray
    loadings: csr_array
    own_sd: np.ndarray

    def log_c(self, curves: np.ndarray, departures: np.ndarray) -> np.ndarray:
        return self.mean + self.loadings @ curves + self.own_sd * departures


class Prior:
    def __init__(self, fleet: Fleet, model: Model, scenes: Sequence[Scene]) -> None:
        self.mains = pd.Index(fleet.pipes["pipe_id"]).get_indexer(list(model.pipes))
        pipes = fleet.pipes.iloc[self.mains]
        times = pd.Series([scene.time for scene in scenes], dtype="M8[us]").dropna()
        days = {0: fleet.as_of, **times.groupby(times.dt.year).median()}
        beliefs = {year: belief(fleet, day) for year, day in days.items()}

        # A cohort that starts from the model keeps the differences between its pipes there.
        given = np.log(pipes["model_c"])
        own_start = (given - given.groupby(pipes["cohort"]).transform("median")).to_numpy()
        own_start = own_start * pipes["from_model"].to_numpy(bool)
        self.years = {
            year: Year(
                each.mean[self.mains] + own_start,
                each.loadings[self.mains],
                each.own_sd[self.mains],
            )
            for year, each in beliefs.items()
        }
        self.columns = beliefs[0].columns
        self.cohort = beliefs[0].cohort[self.mains]
        self.tested = pipes["pipe_id"].isin(fleet.tests["pipe_id"]).to_numpy()

    @property
    def now(self) -> Year:
        return self.years[0]
