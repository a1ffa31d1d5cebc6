"""The fast method: Benders decomposition for the bound, local search for the plan.

The search leaves out the switches, so its bounds are valid and its costs slightly low. The plan that
it ends with is operated with them. docs/solving.md tells the whole story.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pypsa_nwa.solve.benders_run import _Run
from pypsa_nwa.solve.control.deadline import NEVER, OutOfTime
from pypsa_nwa.solve.control.limits import Control, Stop
from pypsa_nwa.solve.final_dispatch import _care, _with_bound, initial_penalty
from pypsa_nwa.solve.problem import (
    Infeasible,
    NothingFound,
    Problem,
    Solution,
    SolverTrouble,
    Unsuitable,
    relative_gap,
)
from pypsa_nwa.solve.screening import Screening
from pypsa_nwa.solve.search.simple_plans import simple_plans
from pypsa_nwa.solve.subproblems.by_step import split_by_step
from pypsa_nwa.solve.subproblems.dispatch import DispatchSettings, dispatch_plan
from pypsa_nwa.solve.subproblems.split import Decomposition, decompose
from pypsa_nwa.solve.subproblems.thread_pool import Pool

# From these sizes on, a day takes seconds to solve, and the candidates are screened step by step first.
_LARGE_DAY_ROWS, _MANY_CANDIDATES = 80_000, 50


def solve_decomposed(problem: Problem, control: Control, pool: Pool, starts: list[np.ndarray]) -> Solution:
    """Solve within the limits of `control`, with no worse a plan than the best of `starts` that works."""
    decomposition = decompose(problem)
    if not problem.has_choices:
        return _operate_given(problem, decomposition, control, pool)
    if problem.has_commitment:
        raise Unsuitable("integer dispatch, such as that of committable units")
    began = control.elapsed()
    fallback = _first_simple_plan(problem, decomposition, control, pool) if control.time_limit else None
    # The final dispatch takes about as long as that one, and longer where it must round switches.
    reserve = (control.elapsed() - began) * (1.6 if len(problem.switches) else 1.3) if fallback else 0.0
    bound = -np.inf
    if _has_large_days(decomposition) and (stepwise := split_by_step(problem)):
        settings = DispatchSettings(initial_penalty(problem))
        screening = Screening(
            problem,
            stepwise,
            control,
            pool,
            lambda values: dispatch_plan(decomposition, values[decomposition.columns], pool, settings),
            reserve,
        )
        stopped, bound = screening.run(settings.penalty, starts), screening.bound
        fallback = min(filter(None, [screening.best, fallback]), key=lambda solution: solution.cost, default=None)
        if fallback and stopped == "exhausted" and not screening.wants_storage:
            stopped = "effort" if control.counts_work else control.reason_to_stop(3 * reserve) or stopped
        if fallback and stopped != "exhausted":
            return _with_bound(fallback, bound, stopped, control)
        starts = [*starts, screening.best.values] if screening.best else starts
        del screening
    pool.deadline = control.deadline(reserve) if fallback else control.last_deadline()
    run = None
    try:
        run = _Run(problem, decomposition, control, pool, reserve, fallback)
        run.bound = bound
        run.search([start[decomposition.columns] for start in starts])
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
    return _with_bound(fallback, bound, stopped, control)


def _has_large_days(decomposition: Decomposition) -> bool:
    rows = max(len(block.rows) for block in decomposition.blocks)
    return rows > _LARGE_DAY_ROWS and decomposition.master.ladders.shape[1] >= _MANY_CANDIDATES


def _first_simple_plan(problem: Problem, decomposition: Decomposition, control: Control, pool: Pool) -> Solution | None:
    """The dispatch of a plan that needs no search, so that a time limit never ends a run with empty hands."""
    control.report("finding a first plan")
    settings = DispatchSettings(initial_penalty(problem), deadline=control.last_deadline())
    for x in simple_plans(decomposition.master):
        with suppress(Infeasible, SolverTrouble):
            return replace(dispatch_plan(decomposition, x, pool, settings), bound=-np.inf)
    return None


def _operate_given(problem: Problem, decomposition: Decomposition, control: Control, pool: Pool) -> Solution:
    """With every investment fixed, only the blocks are left."""
    x = decomposition.master.lower
    if not decomposition.master.allows(x):
        raise Infeasible
    control.report("operating the plan")
    began, rough = control.elapsed(), DispatchSettings(initial_penalty(problem), deadline=control.last_deadline())
    solution = dispatch_plan(decomposition, x, pool, rough)
    took = control.elapsed() - began
    if relative_gap(solution.cost, solution.bound) > control.target and not control.reason_to_stop(took):
        with suppress(OutOfTime, SolverTrouble):
            settings = _care(rough.penalty, solution.cost, decomposition, control, took)
            solution = dispatch_plan(decomposition, x, pool, replace(settings, deadline=control.last_deadline()))
    proven = relative_gap(solution.cost, solution.bound) <= control.target
    return replace(solution, stopped="gap" if proven else control.reason_to_stop(took) or "effort")
