"""Sizes storage for what it really does.

The search lets storage burn energy by charging and discharging at once, so it may buy MW that the real
dispatch has no use for.
"""

from collections.abc import Callable
from contextlib import suppress

from pypsa_nwa.solve.control.deadline import Deadline, OutOfTime
from pypsa_nwa.solve.direct import with_integers_of
from pypsa_nwa.solve.problem import Infeasible, Problem, Solution, SolverTrouble

_ROUNDS = 4
# This solves all days as one LP, which cannot be interrupted or shared among workers.
_MOST_ROWS = 1_500_000


def resized(
    problem: Problem,
    solution: Solution,
    floor: float,
    worth: float,
    operate: Callable[[Solution], Solution],
    in_a_hurry: Callable[[], object],
    deadline: Deadline,
) -> Solution:
    """Choose sizes for the directions of `solution`, then directions for those sizes, while that saves `worth`.

    Circuits and sites stay. No cost below `floor` is hoped for. The result comes from `operate`, so it is
    the cost that anyone gets who operates the plan.
    """
    if not len(problem.switches) or len(problem.row_lower) > _MOST_ROWS:
        return solution
    with suppress(Infeasible, OutOfTime, SolverTrouble):
        for _ in range(_ROUNDS):
            if solution.cost - floor <= worth or in_a_hurry():
                break
            sized = with_integers_of(problem, solution.values, deadline)
            if solution.cost - sized.cost <= worth:
                break
            if (better := operate(sized)).cost >= solution.cost:
                break
            solution = better
    return solution
