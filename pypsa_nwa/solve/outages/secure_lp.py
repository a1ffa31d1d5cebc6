"""An LP that gains the rows of the outages as its solutions break them."""

import highspy
import numpy as np

from pypsa_nwa.solve import highs
from pypsa_nwa.solve.control.deadline import NEVER, Deadline
from pypsa_nwa.solve.outages.check import ProblemCheck
from pypsa_nwa.solve.outages.rows import Rows, RowWriter, joined_rows, rows_for_this_plan
from pypsa_nwa.solve.problem import Problem, SolverTrouble

# A dispatch that still breaks new rows after this many rounds is going in circles.
MOST_ROUNDS = 200
# Rows that are nearly alike can stall the simplex method. A solve with them is started afresh after so many times the
# seconds of the first solve, but not before the least seconds.
_PATIENCE, _LEAST_PATIENCE = 30, 5.0


class SecureLP:
    """`solver`, which has the columns of `problem`, and the rows `added` after its own.

    Its circuits must be fixed at whole numbers. Where the problem has no outages, this is a plain LP.
    """

    def __init__(self, solver: highspy.Highs, problem: Problem, write: RowWriter = rows_for_this_plan) -> None:
        self.solver, self._own_rows, self._write = solver, solver.getNumRow(), write
        self._check = ProblemCheck(problem, write) if problem.secured else None
        self.added = joined_rows([], len(problem.cost))
        self._patience = np.inf

    def go_on_with(self, problem: Problem, keeps_rows: bool) -> None:
        """Check for `problem` from now on. With `keeps_rows`, those that bind in the last solution stay."""
        self._check = ProblemCheck(problem, self._write) if problem.secured else None
        if not len(self.added):
            return
        is_kept = np.zeros(len(self.added), bool)
        if keeps_rows and self.solver.getModelStatus() == highs.Status.kOptimal:
            is_kept = self.added.matrix @ highs.values(self.solver) > self.added.upper - highs.TIGHT
        highs.delete_rows(self.solver, self._own_rows + np.flatnonzero(~is_kept))
        self.added = self.added.only(np.flatnonzero(is_kept))

    def add(self, rows: Rows) -> None:
        """Add rows of the outages."""
        highs.add_rows(self.solver, rows.matrix, rows.upper)
        self.added = joined_rows([self.added, rows], rows.matrix.shape[1])

    def run(self, deadline: Deadline = NEVER) -> highs.Status:
        """Solve until the solution survives every outage, or there is none."""
        before = np.zeros(0)
        for _ in range(MOST_ROUNDS):
            status = highs.run(self.solver, deadline, self._patience if len(self.added) else np.inf)
            if np.isinf(self._patience):
                self._patience = max(_PATIENCE * self.solver.getRunTime(), _LEAST_PATIENCE)
            if self._check is None or status != highs.Status.kOptimal:
                return status
            x = highs.values(self.solver)
            # If the last rows changed nothing, they hold within the solver's tolerance.
            if np.array_equal(x, before) or not len(rows := self._check.broken_rows(x)):
                return status
            self.add(rows)
            before = x
        raise SolverTrouble("a dispatch kept failing further outages")

    def optimum(self, deadline: Deadline = NEVER) -> np.ndarray:
        """The same, and its solution. Raises why there is none."""
        return highs.solution_after(self.solver, self.run(deadline))

    def duals(self) -> np.ndarray:
        """Those of the solver's own rows."""
        return np.array(self.solver.getSolution().row_dual[: self._own_rows])
