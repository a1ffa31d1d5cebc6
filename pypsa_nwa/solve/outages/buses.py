"""Finds the buses of a grid among the balances of a problem."""

import numpy as np
from scipy import sparse

from pypsa_nwa.solve.outages.description import SecuredSteps
from pypsa_nwa.solve.problem import Problem


def balances_of_buses(problem: Problem, steps: SecuredSteps) -> np.ndarray:
    """By step and bus, its position in `problem.balances`; -1 if no flow reaches it.

    A flow leaves the balance of its first bus. A part with no circuits is in a balance only to be taken out again.
    """
    grid = steps.grid
    step, part = np.nonzero(steps.flows >= 0)
    entries = sparse.coo_array(sparse.csc_array(problem.matrix[problem.balances])[:, steps.flows[step, part]])
    step, part = step[entries.col], part[entries.col]
    end = (entries.data > 0) == (grid.circuits[part] > 0)
    positions = np.full((len(steps.flows), grid.ends.max() + 1), -1)
    positions[step, grid.ends[grid.branch_of[part], end.astype(int)]] = entries.row
    return positions
