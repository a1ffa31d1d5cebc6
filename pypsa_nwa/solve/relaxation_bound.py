"""A bound without a plan, which takes a fraction of the time of a search."""

from contextlib import suppress

import numpy as np

from pypsa_nwa.solve.benders_run import BendersRun
from pypsa_nwa.solve.control.deadline import OutOfTime
from pypsa_nwa.solve.control.limits import RunControl, Stop
from pypsa_nwa.solve.problem import Infeasible, Problem, SolverTrouble, Unsuitable
from pypsa_nwa.solve.scaling import Scaling
from pypsa_nwa.solve.subproblems.split import decompose
from pypsa_nwa.solve.subproblems.thread_pool import WorkerPool


def relaxation_bound(problem: Problem, control: RunControl, pool: WorkerPool) -> float:
    """No solution costs less, even with a linear dispatch. It is minus infinity if nothing could be proven."""
    if problem.has_commitment or not problem.has_choices:
        return -np.inf
    scaling = Scaling(problem)
    control.money, pool.deadline = scaling.money, control.deadline()
    run = None
    # Whatever ends it early, the bound so far holds.
    with suppress(Stop, OutOfTime, Infeasible, SolverTrouble, Unsuitable):
        run = BendersRun(scaling.problem, decompose(scaling.problem), control, pool, 0.0, None, -np.inf)
        run.solve_root_only()
    return -np.inf if run is None else run.bound * scaling.money
