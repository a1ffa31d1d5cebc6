"""The DC power flow of a grid with whole circuits, from one sparse factorisation."""

import threading
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from pypsa_nwa.solve.outages.description import OutageGrid

# Large tables are worked through a few rows at a time, which then stay in the processor's cache.
_LEAST_ROWS_AT_ONCE, _CELLS_AT_ONCE = 32, 25_000
# The ordering and pivoting that suit a sparse symmetric matrix.
_SYMMETRIC = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.01,
    "relax": 1,
    "panel_size": 1,
    "options": {"SymmetricMode": True},
}
_this_thread = threading.local()


def _factorised(matrix: sparse.csc_array) -> SuperLU:
    """Each thread keeps its last factorisation to itself, as SciPy never frees one that another thread lets go of."""
    if getattr(_this_thread, "matrix", None) is not matrix:
        _this_thread.factorised, _this_thread.matrix = splu(matrix, **_SYMMETRIC), matrix
    return _this_thread.factorised


def in_parts(count: int, width: int) -> Iterator[slice]:
    """The rows of a table, a few at a time."""
    at_once = max(_LEAST_ROWS_AT_ONCE, _CELLS_AT_ONCE // max(width, 1))
    return (slice(first, first + at_once) for first in range(0, count, at_once))


class PowerFlow:
    """The DC power flow of the grid in which each branch has so many `circuits`.

    A "monitor" is the flow in one circuit of a branch, or, after the branches, the power that an island has left over.
    A "state" has each bus's angle, then what each island has left over, and then a 0. The first bus of each island
    takes up what is left over there.

    Attributes:
        joins: By branch, whether it is part of the AC grid.
        island: By bus, from 0.
        island_of: By bus, the monitor of its island.
    """

    def __init__(self, grid: OutageGrid, circuits: np.ndarray) -> None:
        self.grid, self.circuits = grid, circuits
        start, end = grid.ends.T
        self.bus_count, susceptance = int(grid.ends.max()) + 1, grid.susceptance * circuits
        self.joins = susceptance != 0
        shape, start, end, susceptance = (
            (self.bus_count,) * 2,
            start[self.joins],
            end[self.joins],
            susceptance[self.joins],
        )
        island_count, self.island = connected_components(
            sparse.csr_array((np.ones(len(start)), (start, end)), shape), directed=False
        )
        self.island_of = len(grid.ends) + self.island
        self.monitor_count = len(grid.ends) + island_count
        first = np.unique(self.island, return_index=True)[1]
        entries = np.concatenate([susceptance, susceptance, -susceptance, -susceptance, np.ones(island_count)])
        positions = (np.concatenate([start, end, start, end, first]), np.concatenate([start, end, end, start, first]))
        self._susceptances = sparse.csc_array((entries, positions), shape)
        self._susceptances.sum_duplicates()
        # Each monitor is a multiple of the difference between two entries of a state.
        self._scale = np.append(grid.susceptance, np.ones(island_count))
        self._plus = np.append(grid.ends[:, 0], self.bus_count + np.arange(island_count))
        self._minus = np.append(grid.ends[:, 1], np.full(island_count, self.bus_count + island_count))
        self.state_size = self.bus_count + island_count + 1

    def _angles(self, injections: np.ndarray) -> np.ndarray:
        angles, factorised = np.empty(injections.shape), _factorised(self._susceptances)
        for rows in in_parts(*injections.shape):
            angles[rows] = factorised.solve(injections[rows].T).T
        return angles

    def states(self, buses: np.ndarray, power: np.ndarray) -> np.ndarray:
        """A state for each row of the two arrays, in which each of the buses feeds in its power."""
        buses, power = np.broadcast_arrays(buses, power)
        states = row_sums(
            np.hstack([buses, self.bus_count + self.island[buses]]), np.hstack([power, power]), self.state_size
        )
        states[:, : self.bus_count] = self._angles(states[:, : self.bus_count])
        return states

    def transfer_states(self, branches: np.ndarray) -> np.ndarray:
        """For each of the branches, the state in which 1 MW is sent from its first bus to its second."""
        return self.states(self.grid.ends[branches], np.array([1.0, -1.0]))

    def read(self, states: np.ndarray, monitors: np.ndarray | slice = slice(None)) -> np.ndarray:
        """By state, some monitors or all."""
        return self._scale[monitors] * (states[..., self._plus[monitors]] - states[..., self._minus[monitors]])

    def read_each(self, states: np.ndarray, rows: np.ndarray, monitors: np.ndarray) -> np.ndarray:
        """Each of the monitors in the state at its own row. The two arrays are broadcast."""
        return self._scale[monitors] * (states[rows, self._plus[monitors]] - states[rows, self._minus[monitors]])

    def prices(self, monitors: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """For each row's weighted sum of monitors, the change for each MW that a bus feeds in."""
        weights = weights * self._scale[monitors]
        positions = np.hstack([self._plus[monitors], self._minus[monitors]])
        sums = row_sums(positions, np.hstack([weights, -weights]), self.state_size)
        return self._angles(sums[:, : self.bus_count]) + sums[:, self.bus_count + self.island]


def row_sums(columns: np.ndarray, values: np.ndarray, width: int) -> np.ndarray:
    """A table in which each row has its own values added up in its own columns."""
    positions = columns + width * np.arange(len(columns))[:, None]
    sums = np.bincount(positions.ravel(), values.ravel(), len(columns) * width)
    return sums.reshape(len(columns), width).astype(float, copy=False)
