"""The decomposed method: Benders decomposition for the bound, local search for the plan.

The search leaves out the rule against charging and discharging at once (the switches), so its bounds are valid
and its costs slightly low. The final dispatch puts that rule back. docs/solving.md describes the whole method.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pypsa_nwa.solve.control.deadline import NEVER, OutOfTime
from pypsa_nwa.solve.control.limits import RunControl, Stop
from pypsa_nwa.solve.decomposed.benders_run import BendersRun
from pypsa_nwa.solve.decomposed.own_sizes import OwnSizes, is_beyond_benders, suits_one_lp
from pypsa_nwa.solve.decomposed.screening import Screening
from pypsa_nwa.solve.dispatch.days import DispatchSettings, dispatch_plan
from pypsa_nwa.solve.dispatch.final import (
    RESERVES_FOR_MORE_WORK,
    cheapest,
    dispatch_fixed_plan,
    initial_penalty,
    with_bound,
)
from pypsa_nwa.solve.plans.simple_plans import simple_plans
from pypsa_nwa.solve.problem import (
    Infeasible,
    NothingFound,
    Problem,
    Solution,
    SolverTrouble,
    Unsuitable,
)
from pypsa_nwa.solve.subproblems.by_step import split_by_step
from pypsa_nwa.solve.subproblems.split import Decomposition, decompose
from pypsa_nwa.solve.subproblems.thread_pool import WorkerPool

# From these sizes on, a day takes seconds to solve, and the candidates are screened step by step first.
_LARGE_DAY_ROWS = 80_000
_MANY_CANDIDATES = 50
# The final dispatch takes this many times as long as that of the first plan; longer if it must round switches.
_RESERVE_FACTOR = 1.3
_RESERVE_FACTOR_WITH_SWITCHES = 1.6


def solve_decomposed(
    problem: Problem,
    control: RunControl,
    pool: WorkerPool,
    starts: list[np.ndarray],
    known: Solution | None = None,
    bound: float = -np.inf,
) -> Solution:
    """Solve within the limits of `control`, with no worse a plan than the best of `starts` that works.

    An earlier search may have left a solution that is `known`, and a `bound`.
    """
    decomposition = decompose(problem)
    if not problem.has_choices:
        return dispatch_fixed_plan(problem, decomposition, control, pool)
    if problem.has_commitment:
        raise Unsuitable("integer dispatch, such as that of committable units")

    # 1. With a time limit, secure a plan that needs no search.
    fallback, reserve = _fallback_plan(problem, decomposition, control, pool, known)

    # 2. Where the network has many extendable assets, size them in one LP.
    if suits_one_lp(problem, decomposition):
        sizes = OwnSizes(problem, decomposition, control, pool, reserve)
        stopped = sizes.run(starts)
        fallback, bound = cheapest(sizes.best, fallback), max(bound, sizes.bound)
        if sizes.best:
            assert fallback is not None
            if stopped != "exhausted" or is_beyond_benders(problem):
                return with_bound(fallback, bound, stopped, control)
            starts = [*starts, sizes.best.values]

    # 3. On a large grid, screen the candidates. That may use up the limits.
    screening = _prepare_screening(problem, decomposition, control, pool, reserve)
    if screening is not None:
        if not control.time_limit:
            _cost_nothing(problem, decomposition, control, pool)
        stopped = screening.run(initial_penalty(problem), starts)
        bound = max(bound, screening.bound)
        fallback = cheapest(screening.best, fallback)
        if fallback and stopped == "exhausted" and not screening.wants_storage:
            stopped = _reason_to_end_after_screening(control, reserve)
        if fallback and stopped != "exhausted":
            return with_bound(fallback, bound, stopped, control)
        if screening.best:
            starts = [*starts, screening.best.values]
        # Its cuts take much memory.
        del screening

    # 4. Search and bound on whole days, then dispatch the best plan.
    return _search_whole_days(problem, decomposition, control, pool, starts, fallback, reserve, bound)


def polish_decomposed(
    problem: Problem, start: np.ndarray, control: RunControl, pool: WorkerPool
) -> tuple[float, np.ndarray | None]:
    """The bound of the relaxation, and a cheaper plan if one descent finds it. Both hold whatever ends it early."""
    decomposition, pool.deadline, run = decompose(problem), control.deadline(), None
    with suppress(Stop, OutOfTime, Infeasible, SolverTrouble, Unsuitable):
        run = BendersRun(problem, decomposition, control, pool, 0.0, None, -np.inf)
        run.polish(start[decomposition.columns])
    if run is None or not run.search.earlier_incumbents:
        return run.bound if run else -np.inf, None
    values = np.zeros(len(problem.cost))
    values[decomposition.columns] = run.search.x
    return run.bound, values


def _fallback_plan(
    problem: Problem, decomposition: Decomposition, control: RunControl, pool: WorkerPool, known: Solution | None
) -> tuple[Solution | None, float]:
    """A plan to return if time runs out, and the seconds to reserve for the final dispatch."""
    if not control.time_limit:
        return known, 0.0
    began = control.elapsed()
    control.report("finding a first plan")
    settings = DispatchSettings(initial_penalty(problem), deadline=control.last_deadline())
    factor = _RESERVE_FACTOR_WITH_SWITCHES if len(problem.switches) else _RESERVE_FACTOR
    for x in [known.values[decomposition.columns]] if known else simple_plans(decomposition.master):
        with suppress(Infeasible, SolverTrouble, *([OutOfTime] if known else [])):
            solution = dispatch_plan(decomposition, x, pool, settings)
            control.note_cost(problem, solution.values, solution.cost)
            return known or replace(solution, bound=-np.inf, is_last_resort=True), (control.elapsed() - began) * factor
    return known, 0.0


def _cost_nothing(problem: Problem, decomposition: Decomposition, control: RunControl, pool: WorkerPool) -> None:
    """Screening never operates the whole days of the grid as it is."""
    x = decomposition.master.lower
    if control.role == "alone" and decomposition.master.builds_nothing(x) and decomposition.master.allows(x):
        settings = DispatchSettings(initial_penalty(problem))
        with suppress(Infeasible, SolverTrouble):
            control.note_cost(decomposition.master, x, dispatch_plan(decomposition, x, pool, settings).cost)


def _has_large_days(decomposition: Decomposition) -> bool:
    rows = max(len(block.rows) for block in decomposition.blocks)
    return rows > _LARGE_DAY_ROWS and decomposition.master.ladders.shape[1] >= _MANY_CANDIDATES


def _prepare_screening(
    problem: Problem, decomposition: Decomposition, control: RunControl, pool: WorkerPool, reserve: float
) -> Screening | None:
    """None if the grid is small, or if its days cannot be split into steps."""
    if not _has_large_days(decomposition):
        return None
    stepwise = split_by_step(problem)
    if stepwise is None:
        return None
    settings = DispatchSettings(initial_penalty(problem))

    def dispatch_whole_days(values: np.ndarray) -> Solution:
        return dispatch_plan(decomposition, values[decomposition.columns], pool, settings)

    return Screening(problem, stepwise, control, pool, dispatch_whole_days, reserve)


def _reason_to_end_after_screening(control: RunControl, reserve: float) -> str:
    """Why not to go on with whole days when storage is not wanted; "exhausted" if the run should go on."""
    if control.counts_work:
        return "effort"
    return control.reason_to_stop(RESERVES_FOR_MORE_WORK * reserve) or "exhausted"


def _search_whole_days(
    problem: Problem,
    decomposition: Decomposition,
    control: RunControl,
    pool: WorkerPool,
    starts: list[np.ndarray],
    fallback: Solution | None,
    reserve: float,
    bound: float,
) -> Solution:
    """Run the search until it ends or is stopped, and return the best plan that there is by then."""
    pool.deadline = control.deadline(reserve) if fallback else control.last_deadline()
    run = None
    try:
        run = BendersRun(problem, decomposition, control, pool, reserve, fallback, bound)
        run.solve([start[decomposition.columns] for start in starts])
        stopped = "exhausted"
    except Stop as stop:
        stopped = str(stop)
    except OutOfTime:
        stopped = "time_limit"
    except Infeasible:
        if fallback is None:
            raise
        control.notes.append("The search ended early, as it met numerical trouble.")
        stopped = "trouble"
    except SolverTrouble as trouble:
        if run is None or not run.search.has_plan:
            raise
        control.notes.append(f"The search ended early, as it met numerical trouble: {trouble}.")
        stopped = "trouble"
    finally:
        pool.deadline = NEVER
    if run is not None:
        return run.finish(stopped)
    if fallback is None:
        raise NothingFound(stopped)
    return with_bound(fallback, bound, stopped, control)
