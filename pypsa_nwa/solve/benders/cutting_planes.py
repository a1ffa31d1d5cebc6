"""Cutting-plane loops that solve a master within its present bounds."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pypsa_nwa.solve.benders.master import Master
from pypsa_nwa.solve.problem import relative_gap

_ROUNDS, _PATIENCE = 200, 8


@dataclass(frozen=True)
class Relaxed:
    """The best point found with its penalised cost, and a bound; infinite if there is no point."""

    x: np.ndarray
    cost: float
    bound: float


def converge(
    master: Master,
    start: np.ndarray,
    tolerance: float,
    step: float,
    cutoff: float = np.inf,
    on_bound: Callable[[float], None] | None = None,
    impatient: bool = False,
    rounds: int = _ROUNDS,
) -> Relaxed:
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
            return Relaxed(best, np.inf, np.inf)
        # Cuts that leave the bound where it was are too far from the master's solution.
        share = (
            step
            if point.bound > bound + 1e-3 * tolerance * abs(point.bound) and np.isfinite(cost)
            else min(1.0, 1.5 * share)
        )
        bound = max(bound, point.bound)
        if on_bound:
            on_bound(bound)
        if bound >= cutoff or relative_gap(cost, bound) <= tolerance:
            break
        trial = best + share * (point.x - best)
        if (found := master.cost_at(trial)) < cost:
            best, cost = trial, found
        costs.append(cost)
        stalled = len(costs) > _PATIENCE and relative_gap(costs[-1 - _PATIENCE], cost) <= tolerance
        if impatient and stalled and relative_gap(cost, bound) <= 10 * tolerance:
            break
    return Relaxed(best, cost, bound)


def settle(master: Master, x: np.ndarray, cutoff: float, tolerance: float) -> tuple[np.ndarray, float]:
    """The best continuous investments for the integers of `x`, and their cost with no imbalance.

    That cost is infinite if these integers cannot work, or cannot beat `cutoff`. Leaves the master
    restricted to them.
    """
    problem = master.problem
    master.restrict(np.array([problem.lower, problem.upper]))
    if (start := master.snap(x, np.flatnonzero(problem.integer))) is None:
        return x, np.inf
    relaxed = converge(master, start, tolerance, 0.5, cutoff)
    trial, best, cost = relaxed.x, x, np.inf
    # A penalty is not exact: where imbalance is cheaper than its cure, cuts without slack take over.
    for _ in range(_ROUNDS if relaxed.bound < cutoff else 0):
        if (found := problem.cost @ trial + master.oracle.true_cost(master.blocks, trial)) < cost:
            best, cost = trial, float(found)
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
