"""Sizes storage for what it really does.

The search lets storage burn energy by charging and discharging at once, so it may buy MW that the real
dispatch has no use for.
"""

from collections.abc import Callable
from contextlib import suppress

from pypsa_nwa.solve.control.deadline import Deadline, OutOfTime
from pypsa_nwa.solve.direct.milp import solve_with_fixed_integers
from pypsa_nwa.solve.problem import Infeasible, Problem, Solution, SolverTrouble

# Sizes and directions are chosen in turn at most this often. With outages, a round takes many times as long.
_ROUNDS, _ROUNDS_WITH_OUTAGES = 4, 1
# This solves all days as one LP, which cannot be interrupted or shared among workers.
_MOST_ROWS = 1_500_000


def resize_storage(
    problem: Problem,
    solution: Solution,
    floor: float,
    least_saving: float,
    dispatch_plan: Callable[[Solution], Solution],
    must_stop: Callable[[], object],
    deadline: Deadline,
) -> Solution:
    """Choose sizes for the directions of `solution`, then directions for those sizes, while that saves `least_saving`.

    Circuits and sites stay. No cost below `floor` is hoped for. The result comes from `dispatch_plan`, so it is
    the cost that anyone gets who operates the plan.
    """
    if not len(problem.switches) or len(problem.row_lower) > _MOST_ROWS:
        return solution
    with suppress(Infeasible, OutOfTime, SolverTrouble):
        for _ in range(_ROUNDS_WITH_OUTAGES if problem.secured else _ROUNDS):
            if solution.cost - floor <= least_saving or must_stop():
                break
            sized = solve_with_fixed_integers(problem, solution.values, deadline)
            if solution.cost - sized.cost <= least_saving:
                break
            better = dispatch_plan(sized)
            if better.cost >= solution.cost:
                break
            solution = better
    return solution
