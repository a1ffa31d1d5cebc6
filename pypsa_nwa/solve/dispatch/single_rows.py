"""Rows that limit one variable. PyPSA writes every limit so, and the simplex method is quicker with bounds."""

from dataclasses import replace

import numpy as np

from pypsa_nwa.solve.problem import ROUNDING_ERROR, TOLERANCE, Problem


class SingleRows:
    """Those of a problem, and of any other that has its matrix. A balance stays a row, as its dual is a price.

    Attributes:
        others: Whether each row is not one of them.
    """

    def __init__(self, problem: Problem) -> None:
        matrix = problem.matrix
        self.others = np.diff(matrix.indptr) != 1
        self.others[problem.balances] = True
        self._rows = np.flatnonzero(~self.others)
        self._columns, self._factors = matrix.indices[matrix.indptr[self._rows]], matrix.data[matrix.indptr[self._rows]]

    def _limits(self, problem: Problem) -> np.ndarray:
        limits = np.array([problem.row_lower, problem.row_upper])[:, self._rows] / self._factors
        # A negative factor swaps the two sides.
        return np.where(self._factors > 0, limits, limits[::-1])

    def bounds(self, problem: Problem) -> np.ndarray | None:
        """The lower and upper bounds that the columns have with these rows; None if some contradict each other."""
        (lower, upper), bounds = self._limits(problem), np.array([problem.lower, problem.upper])
        np.maximum.at(bounds[0], self._columns, lower)
        np.minimum.at(bounds[1], self._columns, upper)
        if (bounds[0] > bounds[1] + ROUNDING_ERROR).any():
            return None
        bounds[1] = bounds.max(axis=0)
        return bounds

    def as_bounds(self, problem: Problem) -> Problem | None:
        """The same problem in its other rows; None if it has no solution."""
        if (bounds := self.bounds(problem)) is None:
            return None
        balances = np.cumsum(self.others)[problem.balances] - 1
        return replace(problem.with_only_rows(self.others), lower=bounds[0], upper=bounds[1], balances=balances)

    def set_duals(self, problem: Problem, duals: np.ndarray, values: np.ndarray, reduced_costs: np.ndarray) -> None:
        """Give each of these rows that holds its variable back that variable's reduced cost, in `duals`."""
        reduced = reduced_costs[self._columns]
        binds = np.abs(np.where(reduced > 0, *self._limits(problem)) - values[self._columns]) <= TOLERANCE
        duals[self._rows] = np.where(binds, reduced / self._factors, 0.0)
