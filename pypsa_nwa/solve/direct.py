"""The whole problem, given to HiGHS."""

from concurrent.futures import wait
from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from pypsa_nwa.solve import highs
from pypsa_nwa.solve.control.background import run_until, start_in_background
from pypsa_nwa.solve.control.deadline import NEVER, Deadline
from pypsa_nwa.solve.control.limits import Control
from pypsa_nwa.solve.problem import Infeasible, NothingFound, Problem, Solution, SolverTrouble, Unbounded, relative_gap

# The default effort, in nodes times rows.
_EFFORT = 1e8
# HiGHS can overrun its time limit by minutes. After this many seconds it is left to end by itself.
_SECONDS_TO_WAIT = 1.0


def solve_direct(problem: Problem, control: Control, starts: list[np.ndarray]) -> Solution:
    """Solve within the limits of `control`, beginning with the cheapest of `starts` that works."""
    is_milp = bool(problem.integer.any())
    solver = highs.load(problem, mip_rel_gap=control.target, mip_abs_gap=1e-9, random_seed=control.seed)
    control.report("solving directly")
    began = control.elapsed()
    best = _first_solution(problem, control, starts) if is_milp else None
    if best is not None:
        highs.set_start(solver, best)
    # The last step solves much the same LP as the first solution did.
    deadline = control.last_deadline() if best is None else control.deadline(control.elapsed() - began)
    nodes = control.effort * _EFFORT / max(len(problem.row_lower), 1) if control.counts_work else np.inf
    state = {"cost": np.inf, "bound": -np.inf, "nodes": 0}
    new_incumbents: list[np.ndarray] = []

    def interrupt_if_due(event: Any) -> None:
        has_plan = np.isfinite(state["cost"])
        spent = state["nodes"] >= nodes or control.reason_to_stop()
        if control.interrupted or not deadline.seconds_left() or (spent and has_plan):
            event.interrupt()

    def record_progress(event: Any) -> None:
        data = event.data_out
        state.update(cost=data.mip_primal_bound, bound=data.mip_dual_bound, nodes=data.mip_node_count)
        interrupt_if_due(event)

    solver.cbMipInterrupt.subscribe(record_progress)
    solver.cbMipImprovingSolution.subscribe(lambda event: new_incumbents.append(np.array(event.data_out.mip_solution)))
    if not is_milp:
        solver.cbSimplexInterrupt.subscribe(interrupt_if_due)
    # HiGHS runs beside the main thread, which stays free to hear Ctrl-C and to keep the time limit.
    running, give_up = start_in_background(lambda: _run(solver, deadline)), Deadline(deadline.at + _SECONDS_TO_WAIT)
    while True:
        ended = bool(wait([running], 0.1).done)
        control.report("solving directly", state["cost"], state["bound"])
        while new_incumbents:
            best = new_incumbents.pop(0)
            if control.on_plan:
                control.on_plan(best)
        if ended or not give_up.seconds_left():
            break

    stopped, bound = "time_limit", state["bound"]
    if ended:
        running.result()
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
    if stopped == "gap" and relative_gap(solution.cost, bound) > control.target + 1e-9:
        stopped = "exhausted"
    return replace(solution, bound=bound, stopped=stopped)


def _run(solver: highspy.Highs, deadline: Deadline) -> None:
    highs.set_time_limit(solver, deadline)
    solver.run()


def _why_it_stopped(solver: highspy.Highs, problem: Problem, control: Control, is_milp: bool, has_plan: bool) -> str:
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


def _first_solution(problem: Problem, control: Control, starts: list[np.ndarray]) -> np.ndarray | None:
    """The cheapest start that works. With a time limit, failing that, the least or the most that may be built."""
    deadline = control.last_deadline()
    completed = [x for x in (_complete_start(problem, start, deadline) for start in starts) if x is not None]
    if (
        completed
        or control.time_limit is None
        or not (problem.integer & (problem.block < 0) & (problem.lower < problem.upper)).any()
    ):
        return min(completed, key=lambda x: problem.cost @ x, default=None)
    least = np.where(problem.integer & (problem.block < 0), problem.lower, np.nan)
    every_circuit, everything = least.copy(), np.full(len(least), np.nan)
    every_circuit[problem.ladders] = everything[problem.ladders] = problem.upper[problem.ladders]
    for start in (least, every_circuit, everything):
        if (x := _complete_start(problem, start, deadline, mip_max_improving_sols=1)) is not None:
            return x
    return None


def solve_with_fixed_integers(problem: Problem, x: np.ndarray, deadline: Deadline = NEVER) -> Solution:
    """The LP that is left once the integers are held at `x`. Its duals are prices; a MILP has none."""
    integers = np.flatnonzero(problem.integer)
    lp = highs.load(problem.with_fixed_columns(integers, x[integers].round()))
    values = highs.optimum(lp, deadline)
    return Solution(values, np.array(lp.getSolution().row_dual), float(problem.cost @ values), -np.inf)


def _complete_start(problem: Problem, start: np.ndarray, deadline: Deadline, **options: Any) -> np.ndarray | None:
    """A solution with the given investments, if they keep the limits and can operate."""
    known = np.flatnonzero(~np.isnan(start))
    if ((start < problem.lower - 1e-9) | (start > problem.upper + 1e-9)).any():
        return None
    solver = highs.load(problem.with_fixed_columns(known, start[known]), mip_max_nodes=100, **options)
    run_until(Deadline(deadline.at + _SECONDS_TO_WAIT), lambda: _run(solver, deadline))
    return highs.values(solver) if highs.has_solution(solver) else None
