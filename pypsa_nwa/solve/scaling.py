"""Brings power and money near 1, where the tolerances of HiGHS make sense."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_nwa.solve.problem import Problem, Solution

# Where investments set the unit of money, a typical one costs this many units.
_UNITS_PER_INVESTMENT = 16


def _power_of_two(values: np.ndarray | float) -> np.ndarray:
    """Scaling by these loses no digits."""
    return np.exp2(np.round(np.log2(values)))


def _typical(values: np.ndarray) -> float:
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.median(sizes)) if len(sizes) else np.inf


class Scaling:
    """A `problem` in scaled units, and the way back. `power` and `money` are the units."""

    def __init__(self, original: Problem) -> None:
        self.power = float(_power_of_two(original.typical_load))
        self.columns = np.where(original.integer, 1.0, self.power)
        cost = original.cost * self.columns
        # The smaller kind of cost sets the unit, so that neither drowns in the tolerances.
        money = min(
            _typical(cost[original.integer & (original.block < 0)]) / _UNITS_PER_INVESTMENT,
            _typical(cost[original.block >= 0]),
        )
        self.money = float(_power_of_two(money)) if np.isfinite(money) else 1.0
        matrix = original.matrix @ sparse.diags_array(self.columns)
        # A row's scale comes from its continuous terms: a large multiple of a binary must not shrink them.
        continuous = abs(matrix @ sparse.diags_array(1.0 * ~original.integer)).max(axis=1).toarray().ravel()
        self.rows = _power_of_two(np.where(continuous > 0, continuous, 1.0))
        self.rows[original.balances] = self.power
        self._matrix = sparse.csr_array(sparse.diags_array(1 / self.rows) @ matrix)
        self.problem = self.scaled(original)

    def scaled(self, original: Problem) -> Problem:
        """The original problem in scaled units, or any other that has its matrix."""
        return replace(
            original,
            matrix=self._matrix,
            row_lower=original.row_lower / self.rows,
            row_upper=original.row_upper / self.rows,
            cost=original.cost * self.columns / self.money,
            lower=original.lower / self.columns,
            upper=original.upper / self.columns,
            flow_limits=original.flow_limits / self.power,
            secured=tuple(steps.scaled(self.columns, self.power) for steps in original.secured),
        )

    def restored(self, solution: Solution) -> Solution:
        """A solution of the scaled problem in the original units."""
        without = solution.without_outages
        return replace(
            solution,
            values=solution.values * self.columns,
            duals=solution.duals * self.money / self.rows,
            cost=solution.cost * self.money,
            bound=solution.bound * self.money,
            without_outages=without and (without[0] * self.money, without[1] * self.money),
            imbalance=solution.imbalance * self.power,
        )
