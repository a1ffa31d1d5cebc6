"""Chooses a method, and solves with it in scaled units."""

from dataclasses import replace

import numpy as np

from pypsa_nwa.solve.control import Control
from pypsa_nwa.solve.decomposed import solve_decomposed
from pypsa_nwa.solve.direct import solve_direct
from pypsa_nwa.solve.pool import Pool
from pypsa_nwa.solve.problem import NeedsSwitches, Problem, Solution, Unsuitable
from pypsa_nwa.solve.scaling import Scaling

# HiGHS proves problems up to these sizes directly in seconds.
_SMALL_ROWS, _SMALL_SWITCHES = 4000, 150


def solve(
    problem: Problem, method: str, control: Control, pool: Pool, starts: list[np.ndarray]
) -> tuple[Solution, str]:
    """A solution, and the method that found it. `starts` hold investments, with NaN where none is given."""
    scaling = Scaling(problem)
    starts = [start / scaling.columns for start in starts]
    control.money, listener = scaling.money, control.on_plan
    if listener:
        control.on_plan = lambda values: listener(values * scaling.columns)
    bound = -np.inf
    if method == "decomposed" or (method == "auto" and _pays_to_decompose(problem)):
        try:
            return scaling.restored(solve_decomposed(scaling.problem, control, pool, starts)), "decomposed"
        except Unsuitable as reason:
            if method != "auto":
                raise
            control.notes.append(f"The direct method was used, as the decomposed one cannot honour {reason}.")
        except NeedsSwitches as failure:
            bound = failure.bound
            control.notes.append(
                "The direct method was used, as the decomposed one's plans worked only by charging and "
                "discharging at once."
            )
    elif method == "auto" and problem.has_commitment:
        control.notes.append(
            "The direct method was used, as the network has integer dispatch, such as committable units."
        )
    solution = solve_direct(scaling.problem, control, starts)
    return scaling.restored(replace(solution, bound=min(max(solution.bound, bound), solution.cost))), "direct"


def _pays_to_decompose(problem: Problem) -> bool:
    small = len(problem.row_lower) <= _SMALL_ROWS and len(problem.switches) <= _SMALL_SWITCHES
    linear = not (problem.integer & (problem.lower < problem.upper)).any()
    return not (small or problem.has_commitment or (linear and problem.has_choices))
