"""A model's pipes as mains: their place in the inventory, and their roughness as a C."""

from copy import copy

import numpy as np
import pandas as pd

from calib.epanet import laws
from calib.epanet.inp import Model
from calib.hydraulics import hazen_williams
from calib.reference.materials import UNKNOWN
from calib.vocabulary.phrases import count_of, some_of

_LOG_C_LIMITS = np.log([5.0, 250.0])  # far outside any real main: they only keep the search finite
_MOST_VALUES = 8  # a model with more has been calibrated before, and its values are put in bands
_BAND = 20
_MOST_TAGS = 40  # more are ids or remarks, not kinds of pipe
_MOST_UNLIKE = 1.25  # the ratio of two diameters, beyond which one of them is wrong


class Walls:
    """Turns ln C, which holds at the design velocity, into the model's own coefficient and back."""

    def __init__(self, model: Model, velocity: float) -> None:
        self.model, self.velocity = model, velocity
        self.length, self.diameter, self.given = (
            np.array([getattr(pipe, name) for pipe in model.pipes.values()])
            for name in ("length", "diameter", "roughness")
        )

    def of_size(self, diameter: float) -> "Walls":
        """Return the same for pipes of one diameter."""
        sized = copy(self)
        sized.diameter = np.array(diameter)
        return sized

    def log_c(self, roughness: np.ndarray) -> np.ndarray:
        slope = self._gradient(roughness, self.velocity)
        return np.log(hazen_williams.coefficient(slope, self.velocity, self.diameter))

    def roughness(self, log_c: np.ndarray) -> np.ndarray:
        c = np.exp(np.clip(log_c, *_LOG_C_LIMITS))
        slope = hazen_williams.gradient(self.velocity, self.diameter, c)
        model = self.model
        return laws.roughness(model.formula, slope, self.velocity, self.diameter, model.viscosity)

    def attainable(self, log_c: np.ndarray) -> np.ndarray:
        """Return the ln C that the engine gets: no e is smoother than a smooth wall."""
        return self.log_c(self.roughness(log_c))

    def exponent(self, log_c: np.ndarray, velocity: np.ndarray) -> np.ndarray | float:
        """Return the change of ln(friction) with ln C, in pipes that run at `velocity`."""
        if self.model.formula != "D-W":
            return -hazen_williams.FLOW_EXPONENT
        speed, at, step = np.maximum(np.abs(velocity), 0.05), self.attainable(log_c), 0.01
        now, rougher = (self._gradient(self.roughness(at - by), speed) for by in (0, step))
        return np.log(now / rougher) / step

    def _gradient(self, roughness: np.ndarray, velocity: np.ndarray | float) -> np.ndarray:
        model = self.model
        return laws.gradient(model.formula, roughness, velocity, self.diameter, model.viscosity)


def join_model(pipes: pd.DataFrame, walls: Walls) -> tuple[pd.DataFrame, list[str], list[str]]:
    """Return `pipes` with every pipe of the model among them, then notes and warnings.

    A main with no material is `from_model`: its group, its tag or its roughness stands for one.
    """
    ids = pd.Index(list(walls.model.pipes), dtype="str")
    of_model = pd.DataFrame(
        {
            "diameter_m": walls.diameter,
            "length_m": walls.length,
            "model_c": np.exp(walls.log_c(walls.given)),
        },
        index=ids,
    )
    unlisted = ids.difference(pipes["pipe_id"], sort=False)
    strays = pipes.loc[~pipes["pipe_id"].isin(ids), "pipe_id"]
    notes = [
        f"{place} lacks {count_of(len(names), 'pipe')} of the {other}: {some_of(names)}."
        for place, other, names in (
            ("The inventory", "model", unlisted if len(unlisted) < len(ids) else []),
            ("The model", "inventory", strays),
        )
        if len(names)
    ]
    blanks = {"material": UNKNOWN, "split": "", "group": "", "lined": False}
    added = pd.DataFrame({"pipe_id": unlisted, **blanks})
    pipes = pd.concat([pipes, added], ignore_index=True).astype({"lined": bool})
    known = of_model.reindex(pipes["pipe_id"]).set_axis(pipes.index)

    # The engine's C belongs to the model's diameter, so that is the one to publish it on.
    odd = np.abs(np.log(pipes["diameter_m"] / known["diameter_m"])) > np.log(_MOST_UNLIKE)
    warnings = [
        f"The model and the inventory differ by over a quarter in the size of "
        f"{some_of(pipes.loc[odd, 'pipe_id'])}. The model's is used. Check both."
    ] * bool(odd.any())
    group = pipes["group"].fillna("")
    stand_in = group.mask(group == "", pipes["pipe_id"].map(_kinds(walls, of_model["model_c"])))
    from_model = (pipes["material"] == UNKNOWN) & known["model_c"].notna()
    joined = pipes.assign(
        diameter_m=known["diameter_m"].fillna(pipes["diameter_m"]),
        length_m=known["length_m"].fillna(pipes["length_m"]),
        material=pipes["material"].mask(from_model, stand_in),
        model_c=known["model_c"],
        from_model=from_model,
    )
    return joined, notes, warnings


def _kinds(walls: Walls, c: pd.Series) -> pd.Series:
    """Return what the model itself says of each pipe's kind: its tag, else its roughness."""
    model = walls.model
    if len(np.unique(walls.given)) <= _MOST_VALUES:
        names = pd.Series([f"roughness {model.field(value)}" for value in walls.given], c.index)
    else:
        names = (c.round(6) // _BAND * _BAND).map(lambda low: f"C {low:g} to {low + _BAND:g}")
    tags = pd.Series([pipe.tag or None for pipe in model.pipes.values()], c.index, dtype="str")
    return tags.fillna(names) if tags.nunique() <= _MOST_TAGS else names
