"""The whole problem, given to HiGHS."""

from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from typing import Any

import numpy as np

from pypsa_nwa.solve import highs
from pypsa_nwa.solve.control import Control
from pypsa_nwa.solve.problem import Infeasible, NothingFound, Problem, Solution, Unbounded, relative_gap

# The default effort, in nodes times rows.
_EFFORT = 1e8


def solve_direct(problem: Problem, control: Control, starts: list[np.ndarray]) -> Solution:
    """Solve within the limits of `control`, beginning with the cheapest of `starts` that works."""
    is_milp = bool(problem.integer.any())
    solver = highs.load(problem, mip_rel_gap=control.target, mip_abs_gap=1e-9, random_seed=control.seed)
    if is_milp and (completed := [x for x in (_completed(problem, start) for start in starts) if x is not None]):
        highs.start_from(solver, min(completed, key=lambda x: problem.cost @ x))
    nodes = control.effort * _EFFORT / max(len(problem.row_lower), 1) if control.counts_work else np.inf
    state = {"cost": np.inf, "bound": -np.inf, "nodes": 0}
    found: list[np.ndarray] = []

    def check(event: Any) -> None:
        if control.reason_to_stop() or (state["nodes"] >= nodes and np.isfinite(state["cost"])):
            event.interrupt()

    def note(event: Any) -> None:
        data = event.data_out
        state.update(cost=data.mip_primal_bound, bound=data.mip_dual_bound, nodes=data.mip_node_count)
        check(event)

    solver.cbMipInterrupt.subscribe(note)
    solver.cbMipImprovingSolution.subscribe(lambda event: found.append(np.array(event.data_out.mip_solution)))
    if not is_milp:
        solver.cbSimplexInterrupt.subscribe(check)
    if control.time_limit is not None:
        solver.setOptionValue("time_limit", max(control.time_limit - control.elapsed(), 0.0))
    # HiGHS runs beside the main thread, which stays free to hear Ctrl-C.
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(solver.run)
        while wait([running], 0.1).not_done:
            control.report("solving directly", state["cost"], state["bound"])
            while found and control.on_plan:
                control.on_plan(found.pop(0))
    running.result()

    status = solver.getModelStatus()
    if status in (highs.Status.kUnbounded, highs.Status.kUnboundedOrInfeasible):
        highs.optimum(highs.load(replace(problem, integer=np.zeros_like(problem.integer))))
    if status in highs.NO_SOLUTION:
        raise Infeasible
    if status == highs.Status.kUnbounded:
        raise Unbounded
    stopped = "gap" if status == highs.Status.kOptimal else control.reason_to_stop(reserve=0.05) or "effort"
    if not highs.has_solution(solver) or not (is_milp or stopped == "gap"):
        raise NothingFound(stopped if stopped != "effort" else f"HiGHS ended with {status.name}")
    if not is_milp:
        cost = solver.getInfo().objective_function_value
        return Solution(highs.values(solver), np.array(solver.getSolution().row_dual), cost, cost)
    try:
        solution = with_integers_of(problem, highs.values(solver))
    except Infeasible:
        raise NothingFound("the only solution found fails once its integers are made exactly whole") from None
    bound = min(solver.getInfo().mip_dual_bound, solution.cost)
    if stopped == "gap" and relative_gap(solution.cost, bound) > control.target + 1e-9:
        stopped = "exhausted"
    return replace(solution, bound=bound, stopped=stopped)


def with_integers_of(problem: Problem, x: np.ndarray) -> Solution:
    """The LP that is left once the integers are held at `x`. Its duals are prices; a MILP has none."""
    whole = np.flatnonzero(problem.integer)
    lp = highs.load(problem.fixing(whole, x[whole].round()))
    values = highs.optimum(lp)
    return Solution(values, np.array(lp.getSolution().row_dual), float(problem.cost @ values), -np.inf)


def _completed(problem: Problem, start: np.ndarray) -> np.ndarray | None:
    """A solution with the given investments, if they keep the limits and can operate."""
    known = np.flatnonzero(~np.isnan(start))
    if ((start < problem.lower - 1e-9) | (start > problem.upper + 1e-9)).any():
        return None
    solver = highs.load(problem.fixing(known, start[known]), mip_max_nodes=100)
    solver.run()
    return highs.values(solver) if highs.has_solution(solver) else None
