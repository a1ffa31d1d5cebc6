"""Sizes storage for what it really does.

The search lets storage burn energy by charging and discharging at once, so it may buy MW that the real
dispatch has no use for.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from pypsa_nwa.solve.direct import with_integers_of
from pypsa_nwa.solve.problem import Infeasible, Problem, Solution

_ROUNDS = 4
# This solves all days as one LP, which past this size takes longer than the search.
_MOST_ROWS = 1_500_000


def resized(
    problem: Problem,
    solution: Solution,
    floor: float,
    worth: float,
    operate: Callable[[np.ndarray], Solution],
    in_a_hurry: Callable[[], object],
) -> Solution:
    """Choose sizes for the directions of `solution`, then directions for those sizes, while that saves `worth`.

    Circuits and sites stay. No cost below `floor` is hoped for. `operate` takes the investments. The result
    comes from it, so it is the cost that anyone gets who operates the plan.
    """
    with suppress(Infeasible):
        for _ in range(_ROUNDS if len(problem.switches) and len(problem.row_lower) <= _MOST_ROWS else 0):
            if solution.cost - floor <= worth or in_a_hurry():
                break
            sized = with_integers_of(problem, solution.values)
            if solution.cost - sized.cost <= worth:
                break
            if (better := operate(sized.values[problem.block < 0])).cost >= solution.cost:
                break
            solution = better
    return solution
