"""The whole problem, given to HiGHS."""

from collections.abc import Callable
from concurrent.futures import wait
from contextlib import suppress
from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from pypsa_nwa.solve import highs, work
from pypsa_nwa.solve.control.background import POLL_SECONDS, run_until, start_in_background
from pypsa_nwa.solve.control.deadline import NEVER, Deadline, OutOfTime
from pypsa_nwa.solve.control.limits import RunControl
from pypsa_nwa.solve.outages.rows import RowWriter, rows_for_every_plan, rows_for_this_plan
from pypsa_nwa.solve.outages.secure_lp import MOST_ROUNDS, SecureLP
from pypsa_nwa.solve.problem import (
    ROUNDING_ERROR,
    Infeasible,
    NothingFound,
    Problem,
    Solution,
    SolverTrouble,
    Unbounded,
    relative_gap,
)

# HiGHS gets this many nodes to complete a start.
_NODES_FOR_A_START = 100
# HiGHS can overrun its time limit by minutes. After this many seconds it is left to end by itself.
_SECONDS_TO_WAIT = 1.0
_FAR_FROM_PROOF = 0.15


def is_far_from_proof(cost: float, bound: float) -> bool:
    """Whether branching alone is unlikely to close this gap."""
    return relative_gap(cost, bound) > _FAR_FROM_PROOF


def solve_direct(
    problem: Problem,
    control: RunControl,
    starts: list[np.ndarray],
    nodes_to_near_proof: float = np.inf,
    known_bound: float = -np.inf,
) -> Solution:
    """Solve within the limits of `control`, beginning with the cheapest of `starts` that works.

    It also stops if it is still far from a proof after `nodes_to_near_proof`. Progress shows at least `known_bound`.
    """
    if problem.secured:
        return _solve_adding_outages(problem, control, starts)
    is_milp = bool(problem.integer.any())
    solver = highs.load(problem, mip_rel_gap=control.target, mip_abs_gap=ROUNDING_ERROR, random_seed=control.seed)
    control.report("solving directly")
    began = control.elapsed()
    best = _first_solution(problem, control, starts) if is_milp else None
    if best is not None:
        highs.set_start(solver, best)
    # The last step solves much the same LP as the first solution did.
    deadline = control.last_deadline() if best is None else control.deadline(control.elapsed() - began)
    search = _WatchedSearch(control, deadline, _node_limit(problem, control), best)
    search.nodes_to_near_proof, search.bound = nodes_to_near_proof, known_bound
    ended = search.run(solver, is_milp)
    best, bound, stopped = search.incumbent, search.bound, "time_limit"
    if ended:
        stopped = _why_it_stopped(solver, problem, control, is_milp, has_plan=best is not None)
        if not is_milp and stopped == "gap":
            cost = solver.getInfo().objective_function_value
            return Solution(highs.values(solver), np.array(solver.getSolution().row_dual), cost, cost)
        if is_milp and stopped != "trouble" and highs.has_solution(solver):
            best, bound = highs.values(solver), solver.getInfo().mip_dual_bound
    if best is None:
        raise NothingFound(stopped)
    try:
        solution = solve_with_fixed_integers(problem, best)
    except Infeasible:
        raise NothingFound("the only solution found fails once its integers are made exactly whole") from None
    bound = min(bound, solution.cost)
    if stopped == "gap" and relative_gap(solution.cost, bound) > control.target + ROUNDING_ERROR:
        stopped = "exhausted"
    return replace(solution, bound=bound, stopped=stopped)


def solve_lp(problem: Problem, control: RunControl, report: Callable[[], None], method: str) -> Solution:
    """A large LP, by one of HiGHS's methods. Ctrl-C and the time limit end it, and `report` is called meanwhile."""
    solver, deadline = highs.load(problem, solver=method), NEVER if control.must_finish else control.deadline()

    def interrupt_if_due(event: Any) -> None:
        if control.interrupted:
            event.interrupt()

    solver.cbIpmInterrupt.subscribe(interrupt_if_due)
    solver.cbSimplexInterrupt.subscribe(interrupt_if_due)
    running = start_in_background(lambda: _run(solver, deadline))
    while not wait([running], POLL_SECONDS).done:
        report()
        if control.interrupted or not Deadline(deadline.at + _SECONDS_TO_WAIT).seconds_left():
            raise NothingFound(control.reason_to_stop())
    running.result()
    values = highs.solution_after(solver, solver.getModelStatus())
    cost = float(problem.cost @ values)
    return Solution(values, np.array(solver.getSolution().row_dual), cost, cost)


def _solve_adding_outages(problem: Problem, control: RunControl, starts: list[np.ndarray]) -> Solution:
    """For a model that does not have its outages written out: solve, add the rows that are broken, and repeat."""
    row_count, plain = len(problem.row_lower), replace(problem, secured=())
    best, bound, stopped = None, -np.inf, "exhausted"
    write = rows_for_every_plan if problem.has_circuits_to_choose else rows_for_this_plan
    # A plan is announced only once it is known to survive.
    listener, control.on_plan = control.on_plan, None
    for _ in range(MOST_ROUNDS):
        try:
            solution = solve_direct(plain, control, [*starts, best.values] if best else starts)
        except (NothingFound, OutOfTime):
            if best is None:
                raise
            stopped = control.reason_to_stop() or "effort"
            break
        bound, stopped = max(bound, solution.bound), solution.stopped
        lp = _lp_with_fixed_integers(replace(plain, secured=problem.secured), solution.values, write)
        with suppress(Infeasible):
            values = lp.optimum()
            if best is None or problem.cost @ values < best.cost:
                best = Solution(values, lp.duals()[:row_count], float(problem.cost @ values), -np.inf)
                if listener:
                    listener(values)
        if best and (not problem.integer.any() or relative_gap(best.cost, bound) <= control.target):
            bound, stopped = (bound if problem.integer.any() else best.cost), "gap"
            break
        if not len(lp.added) or control.interrupted or (best and control.reason_to_stop()):
            stopped = control.reason_to_stop() or stopped
            break
        plain, stopped = plain.with_rows(lp.added.matrix, lp.added.upper), "exhausted"
    if best is None:
        raise NothingFound(stopped)
    return replace(best, bound=min(bound, best.cost), stopped=stopped)


def _node_limit(problem: Problem, control: RunControl) -> float:
    if not control.counts_work:
        return np.inf
    return control.effort * work.DIRECT_EFFORT / max(len(problem.row_lower), 1)


class _WatchedSearch:
    """Runs HiGHS beside the main thread, which stays free to report, to hear Ctrl-C and to keep the time limit."""

    def __init__(
        self, control: RunControl, deadline: Deadline, node_limit: float, incumbent: np.ndarray | None
    ) -> None:
        self._control = control
        self._deadline = deadline
        self._node_limit = node_limit
        self._nodes = 0
        self._cost = np.inf
        self._new_incumbents: list[np.ndarray] = []
        self.incumbent = incumbent
        self.bound = -np.inf
        self.nodes_to_near_proof = np.inf

    def run(self, solver: highspy.Highs, is_milp: bool) -> bool:
        """Returns whether HiGHS ended. If not, it is still running, and the solver must not be read."""
        solver.cbMipInterrupt.subscribe(self._record_progress)
        solver.cbMipImprovingSolution.subscribe(self._record_incumbent)
        if not is_milp:
            solver.cbSimplexInterrupt.subscribe(self._interrupt_if_due)
        running = start_in_background(lambda: _run(solver, self._deadline))
        give_up = Deadline(self._deadline.at + _SECONDS_TO_WAIT)
        while True:
            ended = bool(wait([running], POLL_SECONDS).done)
            self._report()
            if ended:
                running.result()
                return True
            if not give_up.seconds_left():
                return False

    def _report(self) -> None:
        self._control.report("solving directly", self._cost, self.bound)
        while self._new_incumbents:
            self.incumbent = self._new_incumbents.pop(0)
            if self._control.on_plan:
                self._control.on_plan(self.incumbent)

    def _record_incumbent(self, event: Any) -> None:
        self._new_incumbents.append(np.array(event.data_out.mip_solution))

    def _record_progress(self, event: Any) -> None:
        self._cost = event.data_out.mip_primal_bound
        self.bound = max(self.bound, event.data_out.mip_dual_bound)
        self._nodes = event.data_out.mip_node_count
        self._control.has_searched |= self._nodes > 0
        self._interrupt_if_due(event)

    def _interrupt_if_due(self, event: Any) -> None:
        has_plan = np.isfinite(self._cost)
        is_stuck = self._nodes >= self.nodes_to_near_proof and is_far_from_proof(self._cost, self.bound)
        limit_reached = is_stuck or self._nodes >= self._node_limit or self._control.reason_to_stop()
        if self._control.interrupted or not self._deadline.seconds_left() or (limit_reached and has_plan):
            event.interrupt()


def _run(solver: highspy.Highs, deadline: Deadline) -> None:
    highs.set_time_limit(solver, deadline)
    solver.run()


def _why_it_stopped(solver: highspy.Highs, problem: Problem, control: RunControl, is_milp: bool, has_plan: bool) -> str:
    """The reason for a run that has ended. Raises if the problem has no optimum, or HiGHS failed with no plan."""
    status = solver.getModelStatus()
    if status in (highs.Status.kUnbounded, highs.Status.kUnboundedOrInfeasible):
        highs.optimum(highs.load(replace(problem, integer=np.zeros_like(problem.integer))), control.last_deadline())
    if status in highs.NO_SOLUTION and not has_plan:
        raise Infeasible
    if status == highs.Status.kUnbounded:
        raise Unbounded
    if status == highs.Status.kOptimal:
        return "gap"
    if status == highs.Status.kTimeLimit:
        return "time_limit"
    if status == highs.Status.kInterrupt:
        return control.reason_to_stop() or ("effort" if control.counts_work else "time_limit")
    if has_plan:
        control.notes.append(f"The search ended early, as HiGHS met numerical trouble ({status.name}).")
        return "trouble"
    if not is_milp:
        highs.optimum(solver, control.last_deadline())
        return "gap"
    raise SolverTrouble(f"HiGHS could not solve the whole problem ({status.name})")


def _first_solution(problem: Problem, control: RunControl, starts: list[np.ndarray]) -> np.ndarray | None:
    """The cheapest start that works. With a time limit, failing that, the least or the most that may be built."""
    deadline = control.last_deadline()
    attempts = [complete_start(problem, start, deadline) for start in starts]
    completed = [x for x in attempts if x is not None]
    if completed or control.time_limit is None or not problem.has_integer_choices:
        return min(completed, key=lambda x: problem.cost @ x, default=None)
    least = np.where(problem.integer & (problem.block < 0), problem.lower, np.nan)
    every_circuit, everything = least.copy(), np.full(len(least), np.nan)
    every_circuit[problem.ladders] = everything[problem.ladders] = problem.upper[problem.ladders]
    for start in (least, every_circuit, everything):
        x = complete_start(problem, start, deadline, mip_max_improving_sols=1)
        if x is not None:
            return x
    return None


def solve_with_fixed_integers(problem: Problem, x: np.ndarray, deadline: Deadline = NEVER) -> Solution:
    """The LP that is left once the integers are held at `x`. Its duals are prices; a MILP has none."""
    lp = _lp_with_fixed_integers(problem, x)
    values = lp.optimum(deadline)
    return Solution(values, lp.duals(), float(problem.cost @ values), -np.inf)


def _lp_with_fixed_integers(problem: Problem, x: np.ndarray, write: RowWriter = rows_for_this_plan) -> SecureLP:
    integers = np.flatnonzero(problem.integer)
    return SecureLP(highs.load(problem.with_fixed_columns(integers, x[integers].round())), problem, write)


def complete_start(problem: Problem, start: np.ndarray, deadline: Deadline, **options: Any) -> np.ndarray | None:
    """A solution with the given investments, if they keep the limits and can operate."""
    known = np.flatnonzero(~np.isnan(start))
    if ((start < problem.lower - ROUNDING_ERROR) | (start > problem.upper + ROUNDING_ERROR)).any():
        return None
    solver = highs.load(problem.with_fixed_columns(known, start[known]), mip_max_nodes=_NODES_FOR_A_START, **options)
    run_until(Deadline(deadline.at + _SECONDS_TO_WAIT), lambda: _run(solver, deadline))
    return highs.values(solver) if highs.has_solution(solver) else None
