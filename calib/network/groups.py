"""Groups of a model's pipes that share one roughness, and the scale on which it is fitted.

A group's `shift` is ln(C / C in the model). For e and n it is that of the C with the same loss, at
1 m/s in the group's mean diameter, so one prior and one rule for "informed" serve every formula.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from calib.epanet import laws
from calib.epanet.inp import Model
from calib.hydraulics import hazen_williams

_VELOCITY = 1.0  # m/s
_LOWEST_C, _HIGHEST_C = 10.0, 200.0  # far outside any real main: they only keep the search finite


class Groups:
    """The named groups in order of name, then, if there are any, the pipes that have no group.

    Those are never changed, but they shift together in the fit: their doubt belongs in the
    intervals of the others.
    """

    def __init__(self, model: Model, group_of: Mapping[str, str]) -> None:
        self.model = model
        self.names = sorted({group_of[pipe_id] for pipe_id in model.pipes if pipe_id in group_of})
        position = {name: i for i, name in enumerate(self.names)}
        self.of_pipe = np.array(
            [position.get(group_of.get(p, ""), len(position)) for p in model.pipes]
        )
        self.size = int(self.of_pipe.max()) + 1
        pipes = pd.DataFrame(model.pipes.values())
        self.lengths = pipes["length"].to_numpy()
        self.in_model = pipes["roughness"].to_numpy()
        self._diameter = self._mean(pipes["diameter"].to_numpy())
        # The mean is of C: that of e would follow one wild value.
        diameter = self._diameter[self.of_pipe]
        self._own_slopes = self._gradient(self.in_model, diameter)
        self.c_before = self._mean(
            hazen_williams.coefficient(self._own_slopes, _VELOCITY, diameter)
        )
        self._slope = hazen_williams.gradient(_VELOCITY, self._diameter, self.c_before)
        self.before = self.values(np.zeros(self.size))

        highest = np.full(self.size, _HIGHEST_C)
        if model.formula == "D-W":
            smooth = self._gradient(np.array(laws.SMOOTH_WALL), self._diameter)
            highest = hazen_williams.coefficient(smooth, _VELOCITY, self._diameter)
        self.lowest = np.minimum(np.log(_LOWEST_C / self.c_before), -0.1)
        self.highest = np.maximum(np.log(highest / self.c_before), 0)

    def values(self, shift: np.ndarray) -> np.ndarray:
        """Return each group's C, n, or e in m."""
        return self._shifted(self._slope, self._diameter, shift)

    def trial(self, shift: np.ndarray) -> np.ndarray:
        """Return each pipe's roughness with every group at its `shift`."""
        own = self._shifted(self._own_slopes, self._diameter[self.of_pipe], shift[self.of_pipe])
        return np.where(self.of_pipe < len(self.names), self.values(shift)[self.of_pipe], own)

    def calibrated(self, shift: np.ndarray, informed: np.ndarray) -> np.ndarray:
        """Return each pipe's roughness with only the informed, named groups changed."""
        changed = informed[self.of_pipe] & (self.of_pipe < len(self.names))
        return np.where(changed, self.trial(shift), self.in_model)

    def _mean(self, values: np.ndarray) -> np.ndarray:
        weighted = np.bincount(self.of_pipe, values * self.lengths)
        return weighted / np.bincount(self.of_pipe, self.lengths)

    def _gradient(self, roughness: np.ndarray, diameter: np.ndarray) -> np.ndarray:
        model = self.model
        return laws.gradient(model.formula, roughness, _VELOCITY, diameter, model.viscosity)

    def _shifted(self, slope: np.ndarray, diameter: np.ndarray, shift: np.ndarray) -> np.ndarray:
        slope = slope * np.exp(-hazen_williams.FLOW_EXPONENT * shift)
        return laws.roughness(self.model.formula, slope, _VELOCITY, diameter, self.model.viscosity)
