"""Cutting-plane loops that solve a master within its present bounds."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pypsa_nwa.solve.decomposed.benders.master import Master
from pypsa_nwa.solve.problem import relative_gap

# A loop that has not converged after this many rounds of cuts returns what it has.
_ROUNDS = 200
# The cost has stalled if it has not fallen for this many rounds.
_PATIENCE = 8
# A stalled cost is near enough if its gap is within this many tolerances.
_NEAR_BOUND = 10
# The bound has risen if it has gained this share of the tolerance.
_LEAST_RISE = 1e-3
# Where it has not, the step grows by this factor.
_STEP_GROWTH = 1.5
# The step toward the master's solution: short while circuits are free, longer when only sizes are.
CIRCUIT_STEP = 0.3
SIZING_STEP = 0.5


@dataclass(frozen=True)
class Relaxation:
    """The best point found with its penalised cost, and a bound; infinite if there is no point."""

    x: np.ndarray
    cost: float
    bound: float


def solve_relaxation(
    master: Master,
    start: np.ndarray,
    tolerance: float,
    step: float,
    cutoff: float = np.inf,
    on_bound: Callable[[float], None] | None = None,
    impatient: bool = False,
    rounds: int = _ROUNDS,
) -> Relaxation:
    """Cut until cost and bound are within the share `tolerance` of the cost, or the bound passes `cutoff`.

    The master's own solutions jump between extremes, where blocks are slow to solve and teach
    little. So cuts are taken a `step` of the way from the best point toward them. `start` must keep
    the master's rows and bounds. If `impatient`, it also ends where the cost has stalled near the bound.
    """
    best, cost, bound, share = start, master.cost_at(start), -np.inf, step
    costs = [cost]
    for _ in range(rounds):
        point = master.solve(cutoff)
        if point is None:
            return Relaxation(best, np.inf, np.inf)
        if point.bound > bound + _LEAST_RISE * tolerance * abs(point.bound) and np.isfinite(cost):
            share = step
        else:
            # Cuts that leave the bound where it was are too far from the master's solution.
            share = min(1.0, _STEP_GROWTH * share)
        bound = max(bound, point.bound)
        if on_bound:
            on_bound(bound)
        if bound >= cutoff or relative_gap(cost, bound) <= tolerance:
            break
        trial = best + share * (point.x - best)
        trial_cost = master.cost_at(trial)
        if trial_cost < cost:
            best, cost = trial, trial_cost
        costs.append(cost)
        stalled = len(costs) > _PATIENCE and relative_gap(costs[-1 - _PATIENCE], cost) <= tolerance
        if impatient and stalled and relative_gap(cost, bound) <= _NEAR_BOUND * tolerance:
            break
    return Relaxation(best, cost, bound)


def optimise_sizes(master: Master, x: np.ndarray, cutoff: float, tolerance: float) -> tuple[np.ndarray, float]:
    """The best continuous investments for the integers of `x`, and their cost with no imbalance.

    That cost is infinite if these integers cannot work, or cannot beat `cutoff`. Leaves the master
    restricted to them.
    """
    problem = master.problem
    master.set_bounds(np.array([problem.lower, problem.upper]))
    start = master.fix_integers(x, np.flatnonzero(problem.integer))
    if start is None:
        return x, np.inf
    relaxed = solve_relaxation(master, start, tolerance, SIZING_STEP, cutoff)
    if relaxed.bound >= cutoff:
        return x, np.inf
    trial, best, cost = relaxed.x, x, np.inf
    # A penalty is not exact: where imbalance is cheaper than its cure, cuts without slack take over.
    for _ in range(_ROUNDS):
        trial_cost = problem.cost @ trial + master.subproblems.balanced_cost(master.blocks, trial)
        if trial_cost < cost:
            best, cost = trial, float(trial_cost)
        point = master.solve(cutoff)
        if (
            point is None
            or point.bound >= cutoff
            or relative_gap(cost, point.bound) <= tolerance
            or np.array_equal(point.x, trial)
        ):
            break
        trial = point.x
    return best, cost
