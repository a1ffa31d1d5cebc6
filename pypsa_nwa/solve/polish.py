"""A bound, and one short descent from a good plan. That takes a fraction of the time of a search."""

from contextlib import suppress

import numpy as np

from pypsa_nwa.solve import work
from pypsa_nwa.solve.control.deadline import OutOfTime
from pypsa_nwa.solve.control.limits import RunControl, Stop
from pypsa_nwa.solve.decomposed.benders_run import BendersRun
from pypsa_nwa.solve.methods import searches_whole_plans
from pypsa_nwa.solve.problem import Infeasible, Problem, SolverTrouble, Unsuitable
from pypsa_nwa.solve.scaling import Scaling
from pypsa_nwa.solve.subproblems.split import decompose
from pypsa_nwa.solve.subproblems.thread_pool import WorkerPool
from pypsa_nwa.solve.whole_plans.run import WholePlanRun

# Whatever ends it early, the bound and the plan so far hold.
_EARLY_ENDS = (Stop, OutOfTime, Infeasible, SolverTrouble, Unsuitable)


def bound_and_polish(
    problem: Problem, start: np.ndarray, control: RunControl, pool: WorkerPool
) -> tuple[float, np.ndarray | None]:
    """A cost below which there is no solution, even with a linear dispatch; and investments cheaper than `start`.

    The bound is minus infinity if nothing could be proven, and the investments are None if none were found.
    """
    if problem.has_commitment or not problem.has_choices:
        return -np.inf, None
    scaling = Scaling(problem)
    control.money = scaling.money
    polish = _with_whole_plans if searches_whole_plans(problem) else _with_benders_cuts
    bound, values = polish(scaling.problem, start / scaling.columns, control, pool)
    return bound * scaling.money, None if values is None else values * scaling.columns


def _with_benders_cuts(
    problem: Problem, start: np.ndarray, control: RunControl, pool: WorkerPool
) -> tuple[float, np.ndarray | None]:
    decomposition, pool.deadline, run = decompose(problem), control.deadline(), None
    with suppress(*_EARLY_ENDS):
        run = BendersRun(problem, decomposition, control, pool, 0.0, None, -np.inf)
        run.polish(start[decomposition.columns])
    if run is None or not run.search.earlier_incumbents:
        return run.bound if run else -np.inf, None
    values = np.zeros(len(problem.cost))
    values[decomposition.columns] = run.search.x
    return run.bound, values


def _with_whole_plans(
    problem: Problem, start: np.ndarray, control: RunControl, pool: WorkerPool
) -> tuple[float, np.ndarray | None]:
    run = WholePlanRun(problem, control, pool)
    with suppress(*_EARLY_ENDS):
        run.search([start], control.effort * work.DEFAULT_EFFORT, stops_at_effort=True)
    values, is_given = run.best_values, ~np.isnan(start)
    is_new = values is not None and not np.allclose(values[is_given], start[is_given])
    return run.bound if run.bound < np.inf else -np.inf, values if is_new else None
