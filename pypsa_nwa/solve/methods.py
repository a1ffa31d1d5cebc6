"""Chooses a method, and solves with it in scaled units."""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from pypsa_nwa.solve import work
from pypsa_nwa.solve.control.deadline import OutOfTime
from pypsa_nwa.solve.control.limits import RunControl
from pypsa_nwa.solve.decomposed.run import polish_decomposed, solve_decomposed
from pypsa_nwa.solve.direct.milp import solve_direct
from pypsa_nwa.solve.direct.small import may_need_help, solve_small
from pypsa_nwa.solve.plans.simple_plans import is_simple
from pypsa_nwa.solve.problem import (
    NeedsSwitches,
    NothingFound,
    Problem,
    Solution,
    SolverTrouble,
    Unsuitable,
)
from pypsa_nwa.solve.scaling import Scaling
from pypsa_nwa.solve.subproblems.thread_pool import WorkerPool
from pypsa_nwa.solve.whole_plans.run import Budget, WholePlanRun, polish_whole_plan
from pypsa_nwa.solve.without_outages import seconds_without_outages, without_outages

# HiGHS proves problems up to these sizes directly in seconds.
_SMALL_ROWS, _SMALL_SWITCHES = 4000, 150
# With outages, a grid's size is the parts of its branches times its outages. Up to the first size, Benders cuts take
# over from the search over whole plans after this share of the effort. Up to the second, they do once it has stalled.
_FEW_FACTORS, _MOST_FACTORS, _SHARE_IF_SMALL = 25_000, 3_000_000, 0.15
# The rounding error of a total, as a share of the sum of its terms' sizes.
_ROUNDING = 1e-11


def solve(
    problem: Problem, method: str, control: RunControl, pool: WorkerPool, starts: list[np.ndarray]
) -> tuple[Solution, str]:
    """A solution, and the method that found it. `starts` hold investments, with NaN where none is given."""
    control.solving_from = time.monotonic()
    scaling = Scaling(problem)
    starts = [start / scaling.columns for start in starts]
    control.money, listener = scaling.money, control.on_plan
    if listener:
        control.on_plan = lambda values: listener(values * scaling.columns)
    try:
        solution, used = _solve_scaled(scaling.problem, method, control, pool, starts)
    except OutOfTime:
        raise NothingFound("time_limit") from None
    # A size that the dispatch does not need may be needed after an outage.
    if not problem.secured:
        solution = replace(solution, values=_with_free_sizes_trimmed(scaling.problem, solution.values))
    if scaling.problem.is_violated_by(solution.values):
        raise SolverTrouble("the solution that HiGHS gave breaks the model")
    # Where large terms cancel to a cost near zero, their rounding error would pass for a large gap.
    if solution.cost - solution.bound <= _ROUNDING * (np.abs(scaling.problem.cost) @ np.abs(solution.values)):
        solution = replace(solution, bound=solution.cost, stopped="gap")
    is_unsearched = (
        solution.stopped in ("time_limit", "interrupted") and problem.has_choices and not control.has_searched
    )
    is_last_resort = is_unsearched and (solution.is_last_resort or is_simple(problem, solution.values))
    solution = replace(solution, is_last_resort=is_last_resort)
    return scaling.restored(solution), used


def _solve_scaled(
    problem: Problem, method: str, control: RunControl, pool: WorkerPool, starts: list[np.ndarray]
) -> tuple[Solution, str]:
    """Solve with one method, and with the other where the first fails."""
    known_bound = -np.inf
    # A round that has nothing to choose is there only for the bound of its linear dispatch.
    only_bounds = control.role != "alone" and not (problem.has_choices or problem.has_commitment)
    use_decomposition = method == "decomposed" or (method == "auto" and (only_bounds or _pays_to_decompose(problem)))
    has_linear_dispatch = not (problem.integer & (problem.block >= 0)).any()
    if use_decomposition:
        control.rests_on_linear_dispatch = has_linear_dispatch or problem.has_choices or only_bounds
        try:
            if _searches_whole_plans(problem):
                return _solve_with_outages(problem, control, pool, starts), "decomposed"
            return solve_decomposed(problem, control, pool, starts), "decomposed"
        except Unsuitable as reason:
            if method != "auto":
                raise
            control.notes.append(f"The direct method was used, as the decomposed one cannot honour {reason}.")
        except NeedsSwitches as failure:
            known_bound = failure.bound
            control.notes.append(
                "The direct method was used, as the decomposed one's plans worked only by charging and "
                "discharging at once."
            )
        except SolverTrouble as trouble:
            control.notes.append(f"The direct method was used, as the decomposed one met numerical trouble: {trouble}.")
    elif method == "auto" and problem.has_commitment:
        control.notes.append(
            "The direct method was used, as the network has integer dispatch, such as committable units."
        )
    control.rests_on_linear_dispatch = has_linear_dispatch
    try:
        if method == "auto" and not use_decomposition and may_need_help(problem, control):
            solution = solve_small(problem, control, pool, starts)
        else:
            solution = solve_direct(problem, control, starts)
    except SolverTrouble as trouble:
        if use_decomposition or problem.has_commitment:
            raise
        control.notes.append(f"The decomposed method was used, as the direct one met numerical trouble: {trouble}.")
        return solve_decomposed(problem, control, pool, starts), "decomposed"
    return replace(solution, bound=min(max(solution.bound, known_bound), solution.cost)), "direct"


def _solve_with_outages(problem: Problem, control: RunControl, pool: WorkerPool, starts: list[np.ndarray]) -> Solution:
    """The secure plan, and then, if it is asked for, the best that a short search finds without outages."""
    solution, is_small = _secure_plan(problem, control, pool, starts)
    search = partial(_decomposed_without_outages if is_small else _whole_plans_without_outages, problem, solution, pool)
    return replace(solution, without_outages=without_outages(search, solution, control))


def _secure_plan(
    problem: Problem, control: RunControl, pool: WorkerPool, starts: list[np.ndarray]
) -> tuple[Solution, bool]:
    """A solution, and whether the grid is so small that Benders cuts have taken over early."""
    run, later = WholePlanRun(problem, control, pool), seconds_without_outages(control)
    size = max(len(steps.grid.branch_of) * len(steps.grid.lost_branches) for steps in problem.secured)
    suits_benders = size <= _MOST_FACTORS and not run.pieces.are_steps
    is_small = suits_benders and size <= _FEW_FACTORS
    budget = Budget(work.EFFORT_WITH_OUTAGES * (_SHARE_IF_SMALL if is_small else 1), later, is_fixed=is_small)
    run.search(starts, budget)
    solution = run.solution()
    if run.best_values is not None and run.pieces.are_steps and (run.needs_whole_days or solution is None):
        starts, run = [run.best_values], WholePlanRun(problem, control, pool, by_step=False)
        run.search(starts, budget)
        solution = run.solution(earlier=solution)

    with control.keeping(later):
        reason = control.reason_to_stop()
        if solution is None and run.best_values is None and (reason or not suits_benders):
            raise NothingFound(reason or "effort")
        has_stalled = (
            suits_benders and run.stopped == "exhausted" and not control.counts_work and control.role == "alone"
        )
        if solution is None or (solution.stopped != "gap" and (is_small or has_stalled) and not reason):
            solution = _go_on_with_benders_cuts(problem, run, solution, control, pool, starts)
        elif is_small and solution.stopped != "gap":
            solution = replace(solution, stopped=reason or solution.stopped)
    return solution, is_small


def _go_on_with_benders_cuts(
    problem: Problem,
    run: WholePlanRun,
    known: Solution | None,
    control: RunControl,
    pool: WorkerPool,
    starts: list[np.ndarray],
) -> Solution:
    """From what `run` has found, with the rows of its cut sets."""
    tighter, rows = run.cut_sets.added_to(problem) if run.cut_sets else problem, len(problem.row_lower)
    starts = starts if run.best_values is None else [run.best_values]
    found = solve_decomposed(tighter, control, pool, starts, known, run.bound)
    return replace(found, duals=found.duals[:rows], imbalance=found.imbalance[:rows])


def _decomposed_without_outages(problem: Problem, _secure: Solution, pool: WorkerPool, control: RunControl) -> Solution:
    return solve_decomposed(replace(problem, secured=()), control, pool, [])


def _whole_plans_without_outages(
    problem: Problem, secure: Solution, pool: WorkerPool, control: RunControl
) -> Solution | None:
    """It begins with the storage of the secure plan, and with none of its circuits."""
    secured = tuple(replace(steps, grid=steps.grid.with_only_outages(np.zeros(0, int))) for steps in problem.secured)
    run, start = WholePlanRun(replace(problem, secured=secured), control, pool), secure.values.copy()
    start[problem.ladders] = np.nan
    run.search([start], Budget(work.DEFAULT_EFFORT, has_bound=False))
    return run.solution()


def bound_and_polish(
    problem: Problem, start: np.ndarray, control: RunControl, pool: WorkerPool
) -> tuple[float, np.ndarray | None]:
    """A cost below which there is no solution, even with a linear dispatch; and investments cheaper than `start`.

    That takes a fraction of the time of a search. The bound is minus infinity if nothing could be proven, and the
    investments are None if none were found.
    """
    if problem.has_commitment or not problem.has_choices:
        return -np.inf, None
    scaling = Scaling(problem)
    control.money = scaling.money
    polish = polish_whole_plan if _searches_whole_plans(problem) else polish_decomposed
    bound, values = polish(scaling.problem, start / scaling.columns, control, pool)
    return bound * scaling.money, None if values is None else values * scaling.columns


def _searches_whole_plans(problem: Problem) -> bool:
    """Whether the decomposed method begins with the search over whole plans."""
    return bool(problem.secured) and problem.has_circuits_to_choose and not problem.has_commitment


def _with_free_sizes_trimmed(problem: Problem, x: np.ndarray) -> np.ndarray:
    """`x` with each size that costs nothing, such as a battery's discharger, no larger than its dispatch needs."""
    free = (problem.block < 0) & (problem.stage < 0) & ~problem.integer & (problem.cost == 0) & (x > problem.lower)
    free &= np.isfinite(problem.lower)
    if not free.any():
        return x
    x, by_column = x.copy(), problem.matrix.tocsc()
    for column in np.flatnonzero(free):
        entries = by_column[:, [column]]
        rows, factors = entries.indices, entries.data
        original_size, x[column] = x[column], 0.0
        sides = np.where(factors > 0, problem.row_lower[rows], problem.row_upper[rows])
        needed = (sides - problem.matrix[rows] @ x) / factors
        x[column] = min(original_size, needed.max(initial=problem.lower[column]))
    return x


def _pays_to_decompose(problem: Problem) -> bool:
    small = len(problem.row_lower) <= _SMALL_ROWS and len(problem.switches) <= _SMALL_SWITCHES and not problem.secured
    linear = not (problem.integer & (problem.lower < problem.upper)).any()
    return not (small or problem.has_commitment or (linear and problem.has_choices))
