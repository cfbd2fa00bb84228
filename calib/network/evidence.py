"""All that was read in the network, and how far a guess at the network is from it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calib.network import hydrants, loggers
from calib.network.gaussian import Part
from calib.network.scenes import Scene, Simulator, Slopes, Trial
from calib.validate.loggers import Records
from calib.validate.run import Checked
from calib.vocabulary.units import METRE_OF_WATER

FOLDS = 10
_MOST_SHORTFALL = 100.0  # m: beyond it the model is not low, but cut off


@dataclass(frozen=True)
class Linear:
    """The readings at one trial, and their slopes. Zero where there is no balance."""

    trial: Trial
    values: np.ndarray
    slopes: Slopes
    errors: dict[str, Part]
    unfitted: np.ndarray  # one more shared error: it widens the intervals, and moves nothing
    solved: np.ndarray  # per scene, like the rest
    lowest: np.ndarray  # pressure at a test's own hydrants and gauges, from the static read
    switches: list[bytes]


class Evidence:
    """`rows` has a row for each reading. Hydrant tests come first, there and in `scenes`."""

    def __init__(
        self, simulator: Simulator, tests: Checked | None, records: Records | None, demand_sd: float
    ) -> None:
        self.simulator, self._demand_sd = simulator, demand_sd
        layout = simulator.engine.layout
        none: tuple[list[Scene], pd.DataFrame] = [], pd.DataFrame()
        self.tests, gauges = hydrants.hydrant_scenes(tests, layout) if tests else none
        logged, readings = loggers.logger_scenes(records, layout) if records else none
        self._logged = [replace(scene, rows=scene.rows + len(gauges)) for scene in logged]
        if self.tests:
            gauges["fold"] = gauges["scene"] % FOLDS
        if logged:
            readings["scene"] += len(self.tests)
            readings["fold"] += FOLDS
        self.rows = pd.concat([gauges, readings], ignore_index=True)
        self.scenes = self.tests + self._logged
        if not self.scenes:  # isolated tests alone
            self.rows = pd.DataFrame(columns=["observed", "scene", "knee"], dtype=float)
        self.observed = self.rows["observed"].to_numpy()
        self.scene_of = self.rows["scene"].to_numpy()
        self._knee = np.minimum(self.rows["knee"].to_numpy(), 1e9)
        self._source_sd = loggers.source_doubts(self._logged, simulator, len(self.rows))

    def restate(self, trial: Trial) -> None:
        """Work out the states that the loggers saw, in the network of `trial`."""
        stood = loggers.as_they_stood(self._logged, self.observed, self.simulator, trial)
        self.scenes = self.tests + stood

    def values(self, trial: Trial, among: np.ndarray | None = None) -> np.ndarray:
        """Return the readings that `trial` gives, in all scenes or `among` some."""
        scenes = self.scenes if among is None else [self.scenes[i] for i in np.flatnonzero(among)]
        return self.simulator.values(trial, scenes, len(self.rows))

    def distance(self, values: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Return `values` less `start`, on the tangent of a scale that is even in ln C."""
        steps = np.arcsinh(values / self._knee) - np.arcsinh(start / self._knee)
        return steps * np.hypot(start, self._knee)

    def moved(self, start: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """Undo `distance`."""
        steps = np.clip(distance / np.hypot(start, self._knee), -10, 10)
        return self._knee * np.sinh(np.arcsinh(start / self._knee) + steps)

    def linearise(self, trial: Trial) -> Linear:
        simulator, layout = self.simulator, self.simulator.engine.layout
        values, slopes = np.zeros(len(self.rows)), simulator.no_slopes(len(self.rows))
        solved, lowest = np.zeros(len(self.scenes), bool), np.zeros(len(self.scenes))
        switches, demand = [b""] * len(self.scenes), np.zeros(len(layout.nodes))
        for view in simulator.views(trial, self.scenes):
            scene, number = view.scene, self.scene_of[view.scene.rows[0]]
            found = simulator.slopes(trial, view)
            if not all(np.isfinite(part).all() for part in found):
                continue
            solved[number], switches[number], values[scene.rows] = True, view.switches, view.values
            for whole, part in zip(slopes, found, strict=True):
                whole[scene.rows] = part
            demand += view.before.demand
            own = [*scene.nodes, *(layout.nodes[node] for node in scene.hydrants)]
            lowest[number] = view.during.pressure[own].min() / METRE_OF_WATER + _MOST_SHORTFALL
            if scene.hydrants:
                # Only drops are fitted, so a model that is merely too low must not cost a test.
                static = view.before.pressure[scene.nodes] / METRE_OF_WATER
                shortfall = np.max(self.rows["static_m"].to_numpy()[scene.rows] - static)
                lowest[number] += np.clip(shortfall, 0, _MOST_SHORTFALL) - _MOST_SHORTFALL
        share = np.maximum(demand, 0) / max(np.maximum(demand, 0).sum(), 1e-12)
        errors = hydrants.drop_errors(self.rows, values, slopes) | loggers.record_errors(
            self.rows, slopes, layout, share, self._source_sd, self._demand_sd
        )
        logged = (self.rows["kind"] != "hydrant").to_numpy()
        unfitted = logged * slopes.demand.sum(axis=1) * self._demand_sd * loggers.TOTAL_IN_DOUBT
        return Linear(trial, values, slopes, errors, unfitted, solved, lowest, switches)
