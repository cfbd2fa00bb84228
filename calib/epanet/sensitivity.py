"""How heads and flows answer to a small change, from the network's equations at a solution.

A link's flow changes by (change of head across it − extra loss) / slope, where the slope is that of
its loss against its flow. Balancing the junctions gives the matrix AᵀG⁻¹A. One solve with its
transpose gives one head's answer to every link and every node.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

# Slopes in m per m³/s. A shut link keeps the trickle that the engine gives it, and a link with no
# flow a little loss, so that the matrix has an inverse whatever is cut off.
SHUT_SLOPE, _LEAST_SLOPE = 1e9, 1e-4


class Sensitivity(NamedTuple):
    """A row for each node's head in m, then for each link's flow in m³/s."""

    per_loss: np.ndarray  # by links: per m of extra loss, along the link's own direction
    per_draw: np.ndarray  # by nodes: per m³/s more drawn


class Tangent(NamedTuple):
    """The network's laws, made straight at one solution."""

    slope: np.ndarray  # of each link's loss against its flow
    outflow: np.ndarray  # of each node's emitter and leaks against its head
    inert: np.ndarray  # the links that a further loss does not change: shut or regulating
    valves: np.ndarray  # the links that hold a node's head
    held: np.ndarray  # those nodes


class Equations:
    """The pattern of a network's matrix, in an order that factorises cheaply. Any state has it."""

    def __init__(self, ends: np.ndarray, junctions: int, nodes: int) -> None:
        self._ends, self._size, self._nodes = ends, junctions, nodes
        start, end = ends.T
        self._rows = np.concatenate([start, end, start, end, np.arange(nodes)])
        self._columns = np.concatenate([start, end, end, start, np.arange(nodes)])
        self._kept = (self._rows < junctions) & (self._columns < junctions)
        self._arrange(np.arange(junctions))
        ones = np.ones(len(ends))
        entries = np.concatenate([ones, ones, -ones, -ones, np.ones(nodes)])
        self._arrange(self._factorise(entries, "MMD_AT_PLUS_A").perm_c)

    def sensitivity(
        self, tangent: Tangent, nodes: Sequence[int] | np.ndarray, links: Sequence[int] | np.ndarray
    ) -> Sensitivity:
        (start, end), count = self._ends.T, len(self._ends)
        conductance = 1 / np.clip(tangent.slope, _LEAST_SLOPE, SHUT_SLOPE)
        entries = np.concatenate([conductance] * 2 + [-conductance] * 2 + [tangent.outflow])
        entries[: 2 * count] *= 1 + 1e-14  # lest rounding leave a cut-off zone singular
        # Where a valve holds a head, its flow takes that head's place among the unknowns.
        free = np.arange(self._nodes) < self._size
        free[tangent.held] = False
        entries *= free[self._columns]
        at_start = tangent.held == start[tangent.valves]
        entries[tangent.valves + count * np.where(at_start, 0, 2)] = 1
        entries[tangent.valves + count * np.where(at_start, 3, 1)] = -1

        wanted = np.zeros((len(nodes) + len(links), self._nodes))
        wanted[np.arange(len(nodes)), np.asarray(nodes, int)] = 1
        rows, chosen = len(nodes) + np.arange(len(links)), np.asarray(links, int)
        wanted[rows, start[chosen]] = conductance[chosen]
        wanted[rows, end[chosen]] = -conductance[chosen]
        wanted *= free
        row, valve = np.nonzero(chosen[:, None] == tangent.valves)
        wanted[rows[row], tangent.held[valve]] = 1

        adjoint = np.zeros_like(wanted)
        solved = self._factorise(entries, "NATURAL").solve(wanted[:, self._order].T, "T")
        adjoint[:, self._order] = solved.T
        across = adjoint[:, start] - adjoint[:, end]
        across[rows, chosen] -= 1
        return Sensitivity(across * np.where(tangent.inert, 0, conductance), -adjoint)

    def _arrange(self, places: np.ndarray) -> None:
        """Put each junction at its place, and find where each entry then falls in the matrix."""
        self._order = np.argsort(places)
        rows, columns = (
            places[a[self._kept]].astype(np.int64) for a in (self._rows, self._columns)
        )
        cells, self._slots = np.unique(columns * self._size + rows, return_inverse=True)
        self._indices = (cells % self._size).astype(np.int32)
        self._starts = np.searchsorted(cells // self._size, np.arange(self._size + 1)).astype(
            np.int32
        )

    def _factorise(self, entries: np.ndarray, order: str) -> SuperLU:
        values = np.bincount(self._slots, entries[self._kept])
        matrix = sparse.csc_array((values, self._indices, self._starts), (self._size, self._size))
        # Each column's diagonal outweighs the rest of it, so no pivoting is needed.
        return splu(matrix, order, 0.0, relax=1, panel_size=1, options={"SymmetricMode": True})
