"""A bound, and one short descent from a good plan. That takes a fraction of the time of a search."""

from contextlib import suppress

import numpy as np

from pypsa_nwa.solve.benders_run import BendersRun
from pypsa_nwa.solve.control.deadline import OutOfTime
from pypsa_nwa.solve.control.limits import RunControl, Stop
from pypsa_nwa.solve.problem import Infeasible, Problem, SolverTrouble, Unsuitable
from pypsa_nwa.solve.scaling import Scaling
from pypsa_nwa.solve.subproblems.split import decompose
from pypsa_nwa.solve.subproblems.thread_pool import WorkerPool


def bound_and_polish(
    problem: Problem, start: np.ndarray, control: RunControl, pool: WorkerPool
) -> tuple[float, np.ndarray | None]:
    """A cost below which there is no solution, even with a linear dispatch; and investments cheaper than `start`.

    The bound is minus infinity if nothing could be proven, and the investments are None if none were found.
    """
    if problem.has_commitment or not problem.has_choices:
        return -np.inf, None
    scaling = Scaling(problem)
    decomposition = decompose(scaling.problem)
    control.money, pool.deadline = scaling.money, control.deadline()
    run = None
    # Whatever ends it early, the bound and the plan so far hold.
    with suppress(Stop, OutOfTime, Infeasible, SolverTrouble, Unsuitable):
        run = BendersRun(scaling.problem, decomposition, control, pool, 0.0, None, -np.inf)
        run.polish((start / scaling.columns)[decomposition.columns])
    if run is None:
        return -np.inf, None
    if not run.search.earlier_incumbents:
        return run.bound * scaling.money, None
    values = np.zeros(len(problem.cost))
    values[decomposition.columns] = run.search.x
    return run.bound * scaling.money, values * scaling.columns
