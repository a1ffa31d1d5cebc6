"""Solves the transport problem of each stage, adding the rows of cut sets as it breaks them."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import highspy
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from pypsa_nwa.solve import highs, work
from pypsa_nwa.solve.control.deadline import Deadline, OutOfTime
from pypsa_nwa.solve.cut_sets.corridors import Corridors
from pypsa_nwa.solve.cut_sets.separation import Separation
from pypsa_nwa.solve.cut_sets.transport import transport_problem
from pypsa_nwa.solve.dispatch.single_rows import SingleRows
from pypsa_nwa.solve.outages.rows import joined_rows
from pypsa_nwa.solve.problem import ROUNDING_ERROR, Infeasible, Problem, SolverTrouble, Unbounded

# The rounds end once this many in a row have each raised the bound by less than this share.
_IDLE_ROUNDS, _LEAST_RISE = 2, 1e-3
_MOST_ROUNDS = 20
# The first rows are those that a plan's dispatch would break with this fraction of each circuit.
_HARDLY_ANY = 1e-3
# The MILP that follows gets this many nodes times rows.
_MILP_EFFORT = 1e4


class CutSetBound:
    """That of a problem with outages. Each of its `parts` can be raised on a thread of its own."""

    def __init__(self, problem: Problem) -> None:
        if (bounded := SingleRows(problem).as_bounds(problem)) is None:
            raise Infeasible
        stages = [Corridors(bounded, steps) for steps in bounded.secured]
        stages = [stage for stage in stages if len(stage.ends)]
        # The flows of the branches have no place in the relaxation, so it cannot count a cost that a user puts on one.
        self._is_valid = not any(problem.cost[stage.flow_columns].any() for stage in stages)
        relaxed, self._constant = _apart_by_stage(transport_problem(bounded, stages))
        self.parts = [_Part(bounded, relaxed, stages, number) for number in np.unique(relaxed.stage)]

    @property
    def bound(self) -> float:
        """No plan costs less. It is infinite if there is none."""
        bounds = [part.bound for part in self.parts]
        if np.inf in bounds:
            return np.inf
        return self._constant + sum(bounds) if self._is_valid else -np.inf

    def added_to(self, problem: Problem) -> Problem:
        """The problem with the rows that bind. They change no plan's cost, and raise that of fractions of circuits."""
        rows = joined_rows([part.rows for part in self.parts], len(problem.cost))
        return problem.with_rows(rows.matrix, rows.upper)


class _Part:
    """The columns of `relaxed` that have the stage `number`.

    Attributes:
        rows: The rows of cut sets that bind, in the flows of `problem`.
    """

    def __init__(self, problem: Problem, relaxed: Problem, stages: list[Corridors], number: int) -> None:
        self._problem, self._columns = problem, np.flatnonzero(relaxed.stage == number)
        rows = np.flatnonzero(abs(relaxed.matrix) @ (1.0 * (relaxed.stage == number)))
        self._own = own = relaxed.part(rows, self._columns)
        self._stages = [stage for stage in stages if relaxed.stage[stage.flow_columns[:1]].tolist() == [number]]
        self._row_of_balance = np.zeros(len(problem.row_lower), int)
        self._row_of_balance[problem.balances] = rows.searchsorted(relaxed.balances).clip(max=len(rows) - 1)
        priced = own.cost != 0
        self.bound = float(own.cost[priced] @ np.where(own.cost > 0, own.lower, own.upper)[priced])
        self.rows, self.work = joined_rows([], len(problem.cost)), 0.0

    def raise_bound(
        self, dispatch: np.ndarray, most_work: float, deadline: Deadline, must_stop: Callable[[], bool]
    ) -> None:
        """Begin with the rows that `dispatch`, in all columns, would break without its circuits."""
        if must_stop():
            return
        with suppress(OutOfTime, SolverTrouble, Unbounded):
            try:
                solver = self._solve_with_fractions(dispatch, most_work, deadline, must_stop)
                if self.work < most_work and not must_stop():
                    self._branch(solver, deadline, must_stop)
            except Infeasible:
                self.bound = np.inf

    def _solve_with_fractions(
        self, dispatch: np.ndarray, most_work: float, deadline: Deadline, must_stop: Callable[[], bool]
    ) -> highspy.Highs:
        problem, own, count = self._problem, self._own, len(self._problem.cost)
        separations = [Separation(problem, stage) for stage in self._stages]
        solver = highs.load(
            replace(own, integer=np.zeros_like(own.integer)), simplex_dual_edge_weight_strategy=highs.DEVEX
        )
        x, added, columns = dispatch.copy(), joined_rows([], count), self._columns[self._columns < count]
        x[problem.ladders] = np.clip(_HARDLY_ANY, problem.lower, problem.upper)[problem.ladders]
        idle_rounds, solving, in_flows = 0, 0.0, added
        for round_number in range(_MOST_ROUNDS):
            found = [each.broken_rows(x) for each in separations]
            rows = joined_rows([each[0] for each in found], count)
            if round_number and not len(rows):
                break
            added = joined_rows([added, rows], count)
            in_flows = joined_rows([in_flows, *(each[1] for each in found)], count)
            highs.add_rows(solver, rows.matrix[:, columns], rows.upper)
            x[columns] = highs.optimum(solver, deadline)[: len(columns)]
            info = solver.getInfo()
            solving += work.transport_solve(info.simplex_iteration_count, solver.getNumRow())
            self.work = solving + sum(each.work for each in separations)
            rise, self.bound = (
                info.objective_function_value - self.bound,
                max(self.bound, info.objective_function_value),
            )
            self.rows = in_flows.only(np.flatnonzero(added.matrix @ x > added.upper - highs.TIGHT))
            idle_rounds = idle_rounds + 1 if rise < _LEAST_RISE * abs(self.bound) else 0
            if idle_rounds == _IDLE_ROUNDS or self.work > most_work or must_stop():
                break
            duals = np.array(solver.getSolution().row_dual)
            for each, stage in zip(separations, self._stages, strict=True):
                each.sets.add_regions(duals[self._row_of_balance[stage.balances]])
        return solver

    def _branch(self, solver: highspy.Highs, deadline: Deadline, must_stop: Callable[[], bool]) -> None:
        """HiGHS's own cuts and a few nodes, where the problem is small enough for one."""
        integers, nodes = np.flatnonzero(self._own.integer), int(_MILP_EFFORT // max(solver.getNumRow(), 1))
        if not (nodes and len(integers)):
            return
        milp = highs.copy(
            solver,
            mip_max_nodes=nodes,
            mip_rel_gap=ROUNDING_ERROR,
            mip_heuristic_effort=0.0,
            mip_heuristic_run_rins=False,
            **highs.LIGHT_MIP,
        )
        highs.make_integer(milp, integers)
        milp.cbMipInterrupt.subscribe(lambda event: event.interrupt() if must_stop() else None)
        highs.set_time_limit(milp, deadline)
        milp.run()
        if np.isfinite(bound := milp.getInfo().mip_dual_bound) and milp.getModelStatus() not in highs.NO_SOLUTION:
            self.bound = max(self.bound, bound)


def _apart_by_stage(problem: Problem) -> tuple[Problem, float]:
    """A relaxation in which no row has columns of two stages, and what is to be added to its cost.

    The rows that tie the investments of stages together go. Those that add up what has been built are priced first, so
    that each stage pays rent for what serves in it. Where operation ties stages together, they all count as one.
    """
    entries, stage = sparse.coo_array(problem.matrix), problem.stage.clip(min=0)
    first, last = np.full((2, len(problem.row_lower)), [[stage.max()], [0]])
    np.minimum.at(first, entries.row, stage[entries.col])
    np.maximum.at(last, entries.row, stage[entries.col])
    has_operation = abs(problem.matrix) @ (1.0 * (problem.block >= 0)) > 0
    if (has_operation & (first < last)).any():
        return replace(problem, stage=np.zeros_like(stage)), 0.0

    sums = np.flatnonzero(~has_operation & (problem.row_lower == problem.row_upper))
    is_built = (abs(problem.matrix).T @ (1.0 * has_operation) == 0) & ~problem.integer
    prices = np.zeros(len(sums))
    if len(sums) and is_built.any():
        prices = lsqr(problem.matrix[sums][:, is_built].T, problem.cost[is_built], ROUNDING_ERROR, ROUNDING_ERROR)[0]
    stays = first >= last
    apart = replace(
        problem.with_only_rows(stays),
        cost=problem.cost - prices @ problem.matrix[sums],
        stage=stage,
        balances=(np.cumsum(stays) - 1)[problem.balances],
    )
    return apart, float(prices @ problem.row_upper[sums])
