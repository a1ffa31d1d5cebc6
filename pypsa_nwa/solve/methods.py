"""Chooses a method, and solves with it in scaled units."""

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pypsa_nwa.solve import work
from pypsa_nwa.solve.control.deadline import OutOfTime
from pypsa_nwa.solve.control.limits import OVERRUN_SECONDS, Progress, RunControl
from pypsa_nwa.solve.decomposed.run import solve_decomposed
from pypsa_nwa.solve.direct.milp import solve_direct
from pypsa_nwa.solve.direct.small import may_need_help, solve_small
from pypsa_nwa.solve.dispatch.final import with_bound
from pypsa_nwa.solve.problem import (
    Infeasible,
    NeedsSwitches,
    NothingFound,
    Problem,
    Solution,
    SolverTrouble,
    Unsuitable,
    relative_gap,
)
from pypsa_nwa.solve.scaling import Scaling
from pypsa_nwa.solve.subproblems.thread_pool import WorkerPool
from pypsa_nwa.solve.whole_plans.run import WholePlanRun

# HiGHS proves problems up to these sizes directly in seconds.
_SMALL_ROWS, _SMALL_SWITCHES = 4000, 150
# Rows for outages that hold for every plan are written up to so many parts of branches, times outages.
_FEW_FACTORS = 300_000
# Such a grid gives this share of the effort to the search over whole plans.
_SHARE_IF_SMALL = 0.15
# The same problem without outages gets this share of the time, or else of the default effort.
_SHARE_WITHOUT_OUTAGES, _EFFORT_WITHOUT_OUTAGES = 0.12, 0.6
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
    was_cut_short = (
        solution.stopped in ("time_limit", "interrupted") and problem.has_choices and not control.has_searched
    )
    is_simple = solution.is_last_resort or _is_simple(problem, solution.values)
    solution = replace(solution, is_last_resort=was_cut_short and is_simple)
    return scaling.restored(solution), used


def _solve_scaled(
    problem: Problem, method: str, control: RunControl, pool: WorkerPool, starts: list[np.ndarray]
) -> tuple[Solution, str]:
    """Solve with one method, and with the other where the first fails."""
    known_bound = -np.inf
    use_decomposition = method == "decomposed" or (method == "auto" and _pays_to_decompose(problem))
    has_linear_dispatch = not (problem.integer & (problem.block >= 0)).any()
    if use_decomposition:
        control.rests_on_linear_dispatch = has_linear_dispatch or problem.has_choices
        try:
            if searches_whole_plans(problem):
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
    """Search over whole plans. Where the grid is small enough for rows that hold for every plan, go on with those."""
    is_small = (
        max(len(steps.grid.branch_of) * len(steps.grid.lost_branches) for steps in problem.secured) <= _FEW_FACTORS
    )
    later = (
        _SHARE_WITHOUT_OUTAGES * control.deadline().seconds_left()
        if control.costs_security and control.time_limit
        else 0.0
    )
    run = WholePlanRun(problem, control, pool)
    is_small &= not run.pieces.are_steps and control.role == "alone"
    run.search(
        starts,
        control.effort * work.EFFORT_WITH_OUTAGES * (_SHARE_IF_SMALL if is_small else 1),
        later=later,
        stops_at_effort=is_small,
    )
    solution = run.solution()
    if solution is None and run.best_values is not None and run.pieces.are_steps:
        # The ramps that the steps leave out are too much for the plans that were found.
        starts, run = [run.best_values], WholePlanRun(problem, control, pool, by_step=False)
        run.search(starts, control.effort * work.EFFORT_WITH_OUTAGES, later=later)
        solution = run.solution()
    control.finishing += later
    try:
        is_open = solution is None or relative_gap(solution.cost, run.bound) > control.target
        if is_open and (solution is None or (is_small and not control.reason_to_stop())):
            solution = _go_on_decomposed(problem, run, solution, control, pool, starts)
    finally:
        control.finishing -= later
    assert solution is not None
    solution = with_bound(solution, solution.bound, solution.stopped, control)
    if not control.costs_security or control.interrupted:
        return replace(solution, without_outages=None)
    return replace(solution, without_outages=_without_outages(problem, solution, control, pool, is_small))


def _go_on_decomposed(
    problem: Problem,
    run: WholePlanRun,
    solution: Solution | None,
    control: RunControl,
    pool: WorkerPool,
    starts: list[np.ndarray],
) -> Solution:
    """From what `run` has found, with the rows of its cut sets."""
    if solution is None and (reason := control.reason_to_stop()) and run.best_values is None:
        raise NothingFound(reason)
    tighter = run.cut_sets.added_to(problem) if run.cut_sets else problem
    starts = starts if run.best_values is None else [run.best_values]
    found = solve_decomposed(tighter, control, pool, starts, known=solution, bound=run.bound)
    return replace(
        found, duals=found.duals[: len(problem.row_lower)], imbalance=found.imbalance[: len(problem.row_lower)]
    )


def _without_outages(
    problem: Problem, secure: Solution, control: RunControl, pool: WorkerPool, is_small: bool
) -> tuple[float, float] | None:
    """The cost of the best plan that a short search finds if nothing can fail, and a bound; None if it has no time."""

    def report(state: Progress) -> None:
        control.report(f"without outages: {state.phase}", secure.cost, secure.bound)

    seconds = None if control.time_limit is None else control.deadline().seconds_left()
    short = RunControl(seconds, None, control.seed, _EFFORT_WITHOUT_OUTAGES * control.effort, report, role="draft")
    short.finishing = OVERRUN_SECONDS
    found = None
    with (
        suppress(NothingFound, OutOfTime, SolverTrouble, Infeasible, Unsuitable, NeedsSwitches),
        short.catching_interrupt(),
    ):
        if is_small:
            found = solve_decomposed(replace(problem, secured=()), short, pool, [])
        elif seconds != 0:
            none = np.zeros(0, int)
            secured = tuple(replace(steps, grid=steps.grid.with_only_outages(none)) for steps in problem.secured)
            run = WholePlanRun(replace(problem, secured=secured), short, pool)
            start = secure.values.copy()
            start[problem.ladders] = np.nan
            run.search([start], short.effort * work.DEFAULT_EFFORT, with_bound=False)
            found = run.solution()
    control.interrupted |= short.interrupted
    if found is None or not (short.has_searched or found.stopped == "gap"):
        return None
    return found.cost, found.bound


def searches_whole_plans(problem: Problem) -> bool:
    """Whether the decomposed method begins with the search over whole plans."""
    return bool(problem.secured) and _has_circuits_to_choose(problem) and not problem.has_commitment


def _has_circuits_to_choose(problem: Problem) -> bool:
    return bool((problem.lower < problem.upper)[problem.ladders].any())


def _is_simple(problem: Problem, x: np.ndarray) -> bool:
    """Whether `x` has the fewest circuits that it may and nothing else, or has every circuit."""
    circuits, is_other = x[problem.ladders].round(), (problem.block < 0) & (problem.stage >= 0) & (problem.cost != 0)
    is_other[problem.ladders] = False
    if _has_circuits_to_choose(problem) and (circuits == problem.upper[problem.ladders]).all():
        return True
    return bool((circuits == problem.lower[problem.ladders]).all() and not x[is_other & (problem.lower == 0)].any())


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
