"""The rows of the outages in a subproblem's LP, which is solved again and again at other investments."""

from dataclasses import dataclass, replace
from typing import Literal

import highspy
import numpy as np
from scipy import sparse

from pypsa_nwa.solve import highs, work
from pypsa_nwa.solve.control.deadline import Deadline
from pypsa_nwa.solve.outages.check import OutageCheck, in_short_runs
from pypsa_nwa.solve.outages.description import NO_WEIGHTS, Weights
from pypsa_nwa.solve.outages.overloads import BuiltGrid
from pypsa_nwa.solve.outages.rows import Rows, RowWriter, joined_rows, rows_for_every_plan
from pypsa_nwa.solve.outages.secure_lp import MOST_ROUNDS
from pypsa_nwa.solve.problem import SolverTrouble
from pypsa_nwa.solve.subproblems.split import Block

# With fractions of circuits only a bound is wanted, and any rows give one.
_ROUNDS_WITH_FRACTIONS = 2
# A row is dropped once it has not been binding for more than this many solves. A short one costs little to keep.
_IDLE_AFTER, _IDLE_AFTER_FOR_ONE_PLAN = 2, 6


@dataclass(frozen=True)
class _Batch:
    """Rows that were added together: the position of their check, their weights, and each row's idle solves."""

    check: int
    weights: Weights
    idle_solves: np.ndarray


Memory = list[_Batch]
# Responses count as there being "none", which costs too much; or get the "quick" check, which costs too little.
Treatment = Literal["none", "quick", "full"]


class WarmOutageRows:
    """Keeps the weights of the rows that have lately been binding, and writes them anew for each plan.

    `originals` gives the block's columns from those of `solver`.

    Attributes:
        memory: The rows in the solver, in order. Set it to that of an earlier solve before restoring its basis.
        steps: The steps of each check.
        built: The grid of each check, at the investments of the last solve.
        iterations: Those of the simplex method in the last solve.
    """

    def __init__(self, block: Block, solver: highspy.Highs, originals: sparse.csr_array, write: RowWriter) -> None:
        self._solver, self._own_rows = solver, solver.getNumRow()
        self._originals = originals
        # From the block's columns and its investments to the solver's columns and the investments.
        self._translation = sparse.block_diag([originals, sparse.eye_array(len(block.investments))], "csr")
        matrix = sparse.hstack([block.operation.matrix, block.coupling], "csr")
        self.steps = [run for steps in block.secured for run in in_short_runs(steps)]
        self._check_of = lambda steps: OutageCheck(steps, matrix, block.operation, write)
        self._checks = [self._check_of(steps) for steps in self.steps]
        self._treatment: Treatment = "full"
        self._idle_after = _IDLE_AFTER if write is rows_for_every_plan else _IDLE_AFTER_FOR_ONE_PLAN
        self._rows: list[Rows] = []
        self.memory: Memory = []
        self._restarts, self.iterations = 0.0, 0

    def treat_responses(self, treatment: Treatment) -> None:
        """From the next solve on."""
        if (treatment == "none") != (self._treatment == "none"):
            self._checks = [
                self._check_of(each.without_reserves() if treatment == "none" else each) for each in self.steps
            ]
        self._treatment = treatment

    def move_to(self, x: np.ndarray, is_zero: np.ndarray) -> None:
        """Put the remembered rows into the solver, for the investments `x`. The columns `is_zero` are fixed at 0."""
        self._x, self._is_in_solver = x, np.append(~is_zero, np.zeros(len(x), bool))
        at_x = np.append(np.zeros(self._originals.shape[0]), x)
        self.built = [BuiltGrid(check.steps, at_x) for check in self._checks]
        highs.delete_rows(self._solver, np.arange(self._own_rows, self._solver.getNumRow()))
        self._rows, self._restarts, self.iterations = [], 0.0, 0
        for check, built in zip(self._checks, self.built, strict=True):
            check.work = work.topology(built.topology.size)
        for batch in self.memory:
            self._add(self._checks[batch.check].rows(self.built[batch.check], batch.weights, len(at_x)))

    @property
    def work(self) -> float:
        """What the last solve took, besides its first run of the simplex method."""
        return self._restarts + sum(check.work for check in self._checks)

    def _add(self, rows: Rows) -> None:
        """A column that is fixed at 0 only slows the solver, so it is left out there. It still counts in the cut."""
        matrix = sparse.csr_array(rows.matrix @ self._translation)
        self._rows.append(Rows(matrix, rows.upper))
        used = matrix.copy()
        used.data *= self._is_in_solver[used.indices]
        used.eliminate_zeros()
        highs.add_rows(self._solver, used, rows.upper - matrix @ np.append(np.zeros(self._originals.shape[1]), self._x))

    def run(self, deadline: Deadline) -> highs.Status:
        """Solve, adding rows until the dispatch survives every outage."""
        has_fractions = any(len(built.other_parts) for built in self.built)
        for round_number in range(MOST_ROUNDS):
            status = highs.run(self._solver, deadline)
            self._solver.setOptionValue("presolve", "off")
            self.iterations += self._solver.getInfo().simplex_iteration_count
            self._restarts += (
                work.subproblem_solve(0, self._own_rows + self._originals.shape[1]) if round_number else 0.0
            )
            if status != highs.Status.kOptimal:
                return status
            self._values = highs.values(self._solver)
            # If the last rows took no step, they hold within the solver's tolerance.
            if round_number and not self._solver.getInfo().simplex_iteration_count:
                return status
            if (has_fractions and round_number == _ROUNDS_WITH_FRACTIONS) or not self._add_broken_rows():
                return status
        raise SolverTrouble("a dispatch kept failing further outages")

    def _add_broken_rows(self) -> bool:
        count, dispatch = len(self._rows), np.append(self._originals @ self._values, self._x)
        for position, (check, built) in enumerate(zip(self._checks, self.built, strict=True)):
            if found := check.broken_rows(built, dispatch, self._treatment == "quick"):
                weights, rows = found
                self.memory = [*self.memory, _Batch(position, weights, np.zeros(len(rows), int))]
                self._add(rows)
        return len(self._rows) > count

    def priced(self, duals: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The rows added up with these duals: by column of the solver, by investment, and on the right side."""
        total, upper, first = np.zeros(self._translation.shape[1]), 0.0, 0
        for rows in self._rows:
            own = duals[first : first + len(rows)]
            total, upper, first = total + own @ rows.matrix, upper + own @ rows.upper, first + len(rows)
        by_column, by_investment = np.split(total, [self._originals.shape[1]])
        return by_column, by_investment, float(upper)

    def binding(self, duals: np.ndarray) -> list[Weights]:
        """For each check, the weights of its rows times their prices, which are the `duals` with their sign turned."""
        found, first = [NO_WEIGHTS] * len(self._checks), 0
        for batch in self.memory:
            prices = -duals[first : first + len(batch.weights)]
            priced = replace(batch.weights, weight=batch.weights.weight * prices[:, None]).only(
                np.flatnonzero(prices > 0)
            )
            found[batch.check], first = found[batch.check].followed_by(priced), first + len(prices)
        return found

    def left_out_of_solver(self) -> np.ndarray:
        """Whether each column was left out of the rows."""
        return ~self._is_in_solver[: self._originals.shape[1]]

    def drop_idle_rows(self) -> None:
        """After a solve that was optimal. The basis stays valid, as these rows are not binding."""
        rows = joined_rows(self._rows, self._translation.shape[1])
        is_tight = rows.matrix @ np.append(self._values, self._x) > rows.upper - highs.TIGHT
        is_tight &= np.diff(rows.matrix.indptr) > 0
        idle_solves = np.where(
            is_tight, 0, np.concatenate([np.zeros(0, int), *(batch.idle_solves for batch in self.memory)]) + 1
        )
        highs.delete_rows(self._solver, self._own_rows + np.flatnonzero(idle_solves > self._idle_after))
        memory: Memory = []
        first = 0
        for batch in self.memory:
            idle = idle_solves[first : first + len(batch.weights)]
            first += len(idle)
            weights, idle = batch.weights.only(idle <= self._idle_after), idle[idle <= self._idle_after]
            # Batches of one check that follow each other become one, which is quicker to write.
            if memory and memory[-1].check == batch.check:
                before = memory.pop()
                weights, idle = before.weights.followed_by(weights), np.append(before.idle_solves, idle)
            if len(weights):
                memory.append(_Batch(batch.check, weights, idle))
        self.memory = memory
