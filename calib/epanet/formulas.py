"""Roughness that belongs to another formula than the model's own: the commonest slip in a model."""

from collections.abc import Collection

import numpy as np

from calib.epanet.inp import Model
from calib.vocabulary.phrases import some_of

_NAMES = {"H-W": "a Hazen-Williams C", "D-W": "a Darcy-Weisbach e", "C-M": "a Manning's n"}
_LEAST_C, _MOST_N = 10.0, 0.1
_MOST_E = {"si": 50.0, "us": 80.0}  # mm, and thousandths of a foot: from here on it is a C


def foreign_pipes(model: Model) -> list[str]:
    """Return the pipes whose roughness no main has by the model's formula."""
    values = np.array([pipe.roughness for pipe in model.pipes.values()]) / model.roughness_unit
    if model.formula == "H-W":
        foreign = values < _LEAST_C
    elif model.formula == "C-M":
        foreign = (values > _MOST_N) | (values == 0)
    else:
        foreign = values >= _MOST_E[model.system]
    return [name for name, is_foreign in zip(model.pipes, foreign, strict=True) if is_foreign]


def describe_foreign(model: Model, pipes: Collection[str]) -> str:
    value = np.median([model.pipes[name].roughness for name in pipes]) / model.roughness_unit
    if value == 0:
        guess = "a placeholder"
    elif value < _MOST_N:
        guess = f"{_NAMES['C-M']} (C-M) or {_NAMES['D-W']} (D-W)"
    elif value < _LEAST_C:
        guess = f"{_NAMES['D-W']} (D-W)"
    else:
        guess = f"{_NAMES['H-W']} (H-W)"
        guess += " or Strickler's coefficient, which is 1/n" if model.formula == "C-M" else ""
    return (
        f"The model's HEADLOSS formula is {model.formula}, so each roughness is read as "
        f"{_NAMES[model.formula]}. But {len(pipes):,} of its {len(model.pipes):,} pipes "
        f"({some_of(pipes, 3)}) hold about {value:g}, which looks like {guess}."
    )
