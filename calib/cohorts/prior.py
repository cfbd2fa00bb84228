"""What is believed of a cohort's curve before any test: a mixture of plausible curves of ln C.

Each is one law of ageing at one rate, with a normal doubt about it. The published figures are in
reference/priors.csv. Those here are our judgement, and are standard deviations of ln C.
"""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
from scipy import special

from calib.cohorts import grid
from calib.cohorts.models import VISCOSITY
from calib.hydraulics import equivalents
from calib.reference import handbook

Source = Literal["handbook", "model", "none"]

# The rates of ageing: what ln C loses in 50 years, in a main of 200 mm.
_LOSSES = np.array([0.005, 0.02, 0.045, 0.08, 0.13, 0.2, 0.3, 0.42, 0.58, 0.8, 1.15])
_DOUBT_OF_RATE = 0.7  # of the logarithm of the loss, as the scale of Student's t
_TAILS = 4  # its degrees of freedom
_LAWS = ("roughness growth", "steady", "levelling")
# The heavy tails: a chance that the doubt about the level, or the effect of size, is much wider.
_CHANCES, _OF_LEVEL, _OF_SIZE, _OF_SHAPE = np.transpose(
    [(0.83, 1, 1, 1), (0.07, 1, 6, 1), (0.085, 3.5, 2, 2), (0.015, 10, 8, 5)]
)
_BENDS = np.arange(1, 7)
_UNPUBLISHED = {
    "model": handbook.Experience(np.nan, new_sd=0.13, loss=0.15, spread=0.055),
    "none": handbook.Experience(np.nan, new_sd=0.3, loss=0.15, spread=0.055),
}


@dataclass(frozen=True)
class Prior:
    """Under law j and width w, ln C on the grid is means[j] + doubts[j] @ (widths[w] * normals)."""

    source: Source
    chances: np.ndarray  # (laws, widths)
    means: np.ndarray  # (laws, nodes)
    doubts: np.ndarray  # (laws, nodes, normals)
    widths: np.ndarray  # (widths, normals)
    by_colebrook: np.ndarray  # (laws,) whether C changes with velocity as a fixed roughness has it
    spread: float  # the likeliest one between mains, at 30 years
    loss: float  # the likeliest one in 50 years
    ages: np.ndarray  # those among which a main of unknown age is taken to lie


def published(material: str, ages: np.ndarray) -> Prior | None:
    """Return the prior from published experience, if there is any for `material`."""
    known = handbook.experience(material)
    if known is None:
        return None
    is_concrete = material in handbook.CONCRETE
    new = handbook.concrete_line(grid.SIZES) if is_concrete else known.new_c
    losses = _losses(float(np.min(new)))
    return _prior("handbook", known, np.log(new) - losses, 0.2 * losses, losses, ages)


def around(c: float, source: Source, ages: np.ndarray) -> Prior:
    """Return a wide prior on `c` at the cohort's own `ages`, with no direction to its ageing."""
    losses = _losses(130.0)
    centred = losses - (grid.age_shares(ages) @ losses)[:, np.newaxis]
    flat = np.full(losses.shape, np.log(c))
    return _prior(source, _UNPUBLISHED[source], flat, centred, losses, ages)


def _prior(
    source: Source,
    known: handbook.Experience,
    means: np.ndarray,
    doubt_of_rate: np.ndarray,
    losses: np.ndarray,
    ages: np.ndarray,
) -> Prior:
    loss = np.tile(_LOSSES, len(_LAWS))[:, np.newaxis, np.newaxis]
    age, size = grid.AGES[:, np.newaxis], np.log(grid.SIZES / 0.25)
    # Smooth bends that vanish in a new main, and let the tests leave every law.
    along = np.sqrt((age + 10) / 10) - 1
    bends = [np.sin((k - 0.5) * np.pi * along / along.max()) / k**1.3 for k in _BENDS]
    doubts = [
        (known.new_sd, _OF_LEVEL),
        (0.01 * size, _OF_SIZE),
        (0.003 * size**2, _OF_SIZE),
        (0.12 * losses * np.tanh(size), 1),
        (doubt_of_rate, 1),
        *(((0.008 + 0.1 * loss) * bend, _OF_SHAPE) for bend in bends),
    ]
    tables = np.stack([means, *(np.broadcast_to(each, means.shape) for each, _ in doubts)], -1)

    # Mains of unknown age are the average over `ages`, and may as a group be older or younger.
    undated = np.einsum("a,jask->jsk", grid.age_shares(ages), tables)
    tables = np.concatenate([tables, undated[:, np.newaxis]], axis=1)
    as_a_group = np.zeros((*tables.shape[:-1], 1))
    as_a_group[:, -1] = 0.01 + 0.25 * loss
    tables = np.concatenate([tables, as_a_group], axis=-1).reshape(len(means), grid.NODES, -1)

    between = np.log(_LOSSES[1:] * _LOSSES[:-1]) / 2
    slower = special.stdtr(_TAILS, (between - np.log(known.loss)) / _DOUBT_OF_RATE)
    of_law = np.tile(np.diff(slower, prepend=0, append=1), len(_LAWS)) / len(_LAWS)
    return Prior(
        source,
        chances=np.outer(of_law, _CHANCES),
        means=tables[..., 0],
        doubts=tables[..., 1:],
        widths=np.stack(np.broadcast_arrays(*(width for _, width in doubts), 1), axis=-1),
        by_colebrook=np.repeat(_LAWS, len(_LOSSES)) == "roughness growth",
        spread=known.spread,
        loss=known.loss,
        ages=ages,
    )


@cache
def _losses(new_c: float) -> np.ndarray:
    """Return what ln C has lost, by law and rate, age and size."""
    left = np.exp(-_LOSSES)[:, np.newaxis, np.newaxis]
    time = grid.AGES[:, np.newaxis] / 50 + 0 * grid.SIZES

    new, at_50 = (equivalents.of_c(c, 1.0, 0.2, VISCOSITY).e for c in (new_c, new_c * left))
    e = np.minimum(new + (at_50 - new) * time, grid.SIZES)
    growth = equivalents.c_of_roughness(e, 1.0, grid.SIZES, VISCOSITY)
    # A straight line would reach zero, so it eases off at a quarter of the new C.
    steady = np.logaddexp(0.25 / 0.05, (1 - (1 - left) * time) / 0.05) * 0.05
    levelling = 1 - (1 - left) * np.expm1(-2 * time) / np.expm1(-2)
    share = np.concatenate([growth, steady, levelling])
    return np.log(share[:, :1] / share)
