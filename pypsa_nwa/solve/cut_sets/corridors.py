"""One stage's AC grid as corridors, each with all the branches between two buses."""

import numpy as np
from scipy import sparse

from pypsa_nwa.solve.outages.buses import balances_of_buses
from pypsa_nwa.solve.outages.description import SecuredSteps
from pypsa_nwa.solve.problem import Problem


class Corridors:
    """Those of some steps of `problem`.

    Attributes:
        ends: By corridor, its two buses.
        parts: By corridor and part, 1 where the part has circuits there.
        flow_columns: The columns of the flows on AC branches.
        balances: By step and bus, the row of its balance; -1 if it has none.
    """

    def __init__(self, problem: Problem, steps: SecuredSteps) -> None:
        self.steps, grid = steps, steps.grid
        is_ac = (grid.susceptance != 0)[grid.branch_of]
        ends = np.sort(grid.ends[grid.branch_of], axis=1)
        carrying = np.flatnonzero(is_ac & (grid.circuits > 0) & (ends[:, 0] != ends[:, 1]))
        self.ends, corridor = np.unique(ends[carrying], axis=0, return_inverse=True)
        self.parts = sparse.csr_array(
            (np.ones(len(carrying)), (corridor.ravel(), carrying)), (len(self.ends), len(is_ac))
        )
        columns = np.append(steps.flows[:, is_ac], steps.replaced_flows)
        self.flow_columns = columns[columns >= 0]
        self.balances = np.append(problem.balances, -1)[balances_of_buses(problem, steps)]

    @property
    def incidence(self) -> sparse.csr_array:
        """By bus and corridor: 1 at its first bus, and -1 at its second."""
        count = len(self.ends)
        positions = self.ends.T.ravel(), np.tile(np.arange(count), 2)
        return sparse.csr_array((np.repeat([1.0, -1.0], count), positions), (self.balances.shape[1], count))

    def on_investments(self, by_part: sparse.csr_array, column_count: int) -> tuple[sparse.csr_array, np.ndarray]:
        """Rows with a factor for each part's share, as factors on the problem's columns and a constant."""
        steps = self.steps
        own = sparse.csr_array(by_part @ steps.share_factors)
        matrix = sparse.csr_array(
            (own.data, steps.share_columns[own.indices], own.indptr), (own.shape[0], column_count)
        )
        return matrix, by_part @ steps.share_constants
