"""Chooses a method, and solves with it in scaled units."""

import time
from dataclasses import replace

import numpy as np

from pypsa_nwa.solve.control.deadline import OutOfTime
from pypsa_nwa.solve.control.limits import RunControl
from pypsa_nwa.solve.decomposed import solve_decomposed
from pypsa_nwa.solve.direct import solve_direct
from pypsa_nwa.solve.problem import NeedsSwitches, NothingFound, Problem, Solution, SolverTrouble, Unsuitable
from pypsa_nwa.solve.scaling import Scaling
from pypsa_nwa.solve.small import may_need_help, solve_small
from pypsa_nwa.solve.subproblems.thread_pool import WorkerPool

# HiGHS proves problems up to these sizes directly in seconds.
_SMALL_ROWS, _SMALL_SWITCHES = 4000, 150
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
