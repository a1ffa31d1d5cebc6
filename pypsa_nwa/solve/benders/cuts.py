"""The cuts found so far: cheap lower bounds on each block's cost at any investments."""

import numpy as np

from pypsa_nwa.solve.problem import Problem
from pypsa_nwa.solve.subproblems.warm_lp import Outcome

# A cut that only forbids is kept among the others, multiplied so that a violation outweighs rounding.
_FORBIDDING, _FORBIDDEN = 1e3, 1e-3


class Cuts:
    """One block's cuts, `cost >= constant + slopes @ x`, over its investments `links`.

    Where `priced` is false the cut forbids instead: `0 >= constant + slopes @ x`. When the store is
    full, the cut that has gone unused for longest makes room.
    """

    def __init__(self, links: np.ndarray, floor: float, master: Problem, capacity: int) -> None:
        self.links, self.floor = links, floor
        self._lower, self._upper = master.lower[links], master.upper[links]
        self._binary = master.integer[links] & (self._lower == 0) & (self._upper == 1)
        self._table = np.zeros((16, len(links) + 1))
        self._priced = np.zeros(capacity, bool)
        self._used = np.zeros(capacity, int)
        self._clock = 0
        self.count = 0

    def add(self, x: np.ndarray, outcome: Outcome) -> None:
        """Store the cut of an outcome at `x`."""
        slope = np.where(np.abs(outcome.slope) > 1e-9, outcome.slope, 0.0)
        row = self._tightened(outcome.value - slope @ x, slope, self.floor if outcome.feasible else 0.0)
        position = self.count if self.count < len(self._used) else int(self._used.argmin())
        if position == len(self._table):
            self._table = np.concatenate([self._table, np.zeros_like(self._table)])[: len(self._used)]
        self._table[position], self._priced[position] = (
            row * (1 if outcome.feasible else _FORBIDDING),
            outcome.feasible,
        )
        self.count = max(self.count, position + 1)
        self.touch(position)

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

    def touch(self, position: int) -> None:
        """Note that a cut was of use."""
        self._clock += 1
        self._used[position] = self._clock

    def get(self, position: int) -> tuple[np.ndarray, float, bool]:
        """A cut's slopes, its constant, and whether it is priced."""
        return self._table[position, :-1], self._table[position, -1], self._priced[position]

    def levels(self, x: np.ndarray) -> np.ndarray:
        """Each cut's right-hand side at the block's investments `x`."""
        return self._table[: self.count] @ np.append(x, 1.0)

    def most_violated(self, x: np.ndarray, cost: float) -> tuple[int, float]:
        """The cut that a cost at `x` breaks the most, and by how much."""
        if not self.count:
            return 0, 0.0
        violation = self.levels(x) - cost * self._priced[: self.count]
        worst = int(violation.argmax())
        return worst, float(violation[worst])

    def estimate(self, x: np.ndarray) -> float:
        """A bound on the cost at `x`."""
        levels, priced = self.levels(x), self._priced[: self.count]
        return np.inf if (levels[~priced] > _FORBIDDEN).any() else float(levels[priced].max(initial=self.floor))

    def estimates(self, x: np.ndarray, changes: np.ndarray, changed: np.ndarray, most: int) -> np.ndarray:
        """A bound on the cost at `x` plus each row of `changes`, which gives the columns `changed`.

        It comes from the `most` cuts that are highest at `x`.
        """
        at_x = self.levels(x)
        among = np.argsort(-at_x, kind="stable")[:most]
        levels = changes @ self._table[np.ix_(among, changed)].T + at_x[among]
        forbidding = ~self._priced[among]
        levels[:, forbidding] = np.where(levels[:, forbidding] > _FORBIDDEN, np.inf, -np.inf)
        return levels.max(axis=1, initial=self.floor)
