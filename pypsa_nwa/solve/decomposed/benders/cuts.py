"""The cuts found so far: cheap lower bounds on each block's cost at any investments."""

import numpy as np

from pypsa_nwa.solve.problem import ROUNDING_ERROR, Problem
from pypsa_nwa.solve.subproblems.warm_lp import SubproblemResult

# A feasibility cut is multiplied by this, so that its violation outweighs rounding in the optimality cuts.
_FEASIBILITY_CUT_SCALE = 1e3
# Above this value, a multiplied feasibility cut rules a point out.
_FEASIBILITY_TOLERANCE = 1e-3
# The table of cuts starts with this many rows, and doubles when it is full.
_FIRST_ROWS = 16


class CutPool:
    """One subproblem's Benders cuts, over the master's columns `investments`.

    An optimality cut says `cost >= constant + slopes @ x`. A feasibility cut says `0 >= constant + slopes @ x`.
    When the pool is full, the cut that has gone unused for longest makes room.
    """

    def __init__(self, investments: np.ndarray, floor: float, master: Problem, capacity: int) -> None:
        self.investments, self.floor = investments, floor
        self._lower, self._upper = master.lower[investments], master.upper[investments]
        self._binary = master.integer[investments] & (self._lower == 0) & (self._upper == 1)
        self._table = np.zeros((_FIRST_ROWS, len(investments) + 1))
        self._is_optimality_cut = np.zeros(capacity, bool)
        self._last_used = np.zeros(capacity, int)
        self._clock = 0
        self.count = 0

    def add(self, x: np.ndarray, result: SubproblemResult) -> None:
        """Store the cut from a subproblem's result at `x`."""
        slope = np.where(np.abs(result.slope) > ROUNDING_ERROR, result.slope, 0.0)
        row = self._tightened(result.value - slope @ x, slope, self.floor if result.feasible else 0.0)
        position = self.count if self.count < len(self._last_used) else int(self._last_used.argmin())
        if position == len(self._table):
            self._table = np.concatenate([self._table, np.zeros_like(self._table)])[: len(self._last_used)]
        self._table[position] = row if result.feasible else row * _FEASIBILITY_CUT_SCALE
        self._is_optimality_cut[position] = result.feasible
        self.count = max(self.count, position + 1)
        self.mark_used(position)

    def _tightened(self, constant: float, slope: np.ndarray, floor: float) -> np.ndarray:
        """The cut, with each binary's coefficient shrunk to what brings it down to `floor`.

        At whole values it says the same as before, as the cost is never below `floor` anyway. But a
        fifth of a circuit no longer removes an overload that needs a fifth of its rating.
        """
        used = slope != 0
        excess = constant + slope[used] @ np.where(slope > 0, self._upper, self._lower)[used] - floor
        if not 0 < excess < np.inf:
            return np.append(slope, constant)
        clipped = np.where(self._binary, np.clip(slope, -excess, excess), slope)
        return np.append(clipped, constant + (slope - clipped)[slope > 0].sum())

    def mark_used(self, position: int) -> None:
        """Note that a cut was of use."""
        self._clock += 1
        self._last_used[position] = self._clock

    def get(self, position: int) -> tuple[np.ndarray, float, bool]:
        """A cut's slopes, its constant, and whether it is an optimality cut."""
        return self._table[position, :-1], self._table[position, -1], self._is_optimality_cut[position]

    def levels(self, x: np.ndarray) -> np.ndarray:
        """Each cut's right-hand side at the block's investments `x`."""
        return self._table[: self.count] @ np.append(x, 1.0)

    def most_violated(self, x: np.ndarray, cost: float) -> tuple[int, float]:
        """The cut that a cost at `x` breaks the most, and by how much."""
        if not self.count:
            return 0, 0.0
        violation = self.levels(x) - cost * self._is_optimality_cut[: self.count]
        worst = int(violation.argmax())
        return worst, float(violation[worst])

    def estimate(self, x: np.ndarray) -> float:
        """A bound on the cost at `x`."""
        levels, is_optimality_cut = self.levels(x), self._is_optimality_cut[: self.count]
        if (levels[~is_optimality_cut] > _FEASIBILITY_TOLERANCE).any():
            return np.inf
        return float(levels[is_optimality_cut].max(initial=self.floor))

    def estimates(self, x: np.ndarray, changes: np.ndarray, changed: np.ndarray, most: int) -> np.ndarray:
        """A bound on the cost at `x` plus each row of `changes`, which gives the columns `changed`.

        It comes from the `most` cuts that are highest at `x`.
        """
        at_x = self.levels(x)
        among = np.argsort(-at_x, kind="stable")[:most]
        levels = changes @ self._table[np.ix_(among, changed)].T + at_x[among]
        is_feasibility_cut = ~self._is_optimality_cut[among]
        levels[:, is_feasibility_cut] = np.where(
            levels[:, is_feasibility_cut] > _FEASIBILITY_TOLERANCE, np.inf, -np.inf
        )
        return levels.max(axis=1, initial=self.floor)
