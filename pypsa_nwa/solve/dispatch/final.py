"""The final dispatch of a plan: how much effort it gets, the penalty on imbalance, and the bound beside it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pypsa_nwa.solve.control.deadline import OutOfTime
from pypsa_nwa.solve.control.limits import DEFAULT_GAP, RunControl
from pypsa_nwa.solve.dispatch.days import DispatchSettings, dispatch_plan
from pypsa_nwa.solve.problem import (
    Infeasible,
    Problem,
    Solution,
    SolverTrouble,
    relative_gap,
)
from pypsa_nwa.solve.subproblems.split import Decomposition
from pypsa_nwa.solve.subproblems.thread_pool import WorkerPool

# Optional work starts only if there is time for this many final dispatches.
RESERVES_FOR_MORE_WORK = 3
# The first penalty is this many times the dearest operating cost, or the typical investment.
_PENALTY_FACTOR = 10
# The nodes of the MILP for a day's directions of storage: by default, and with a time limit or a gap.
_DEFAULT_NODES = 1
_THOROUGH_NODES = 200
# The time that is left is divided among the days' MILPs, but into no more parts than this.
_MOST_TIME_SHARES = 6


def initial_penalty(problem: Problem) -> float:
    """A price for imbalance above any operating cost, and above what a circuit costs for a little power.

    It does not depend on a day's weight, or a peak day that comes once a year would be shed.
    """
    investments = np.abs(problem.cost[(problem.block < 0) & (problem.lower < problem.upper)])
    typical_investment = np.median(investments[investments > 0]) if investments.any() else 0.0
    dearest_operation = np.abs(problem.cost[problem.block >= 0]).max(initial=0)
    return float(max(_PENALTY_FACTOR * dearest_operation, _PENALTY_FACTOR * typical_investment, 1.0))


def negligible_cost(cost: float, control: RunControl) -> float:
    """A change in `cost` that neither the default gap nor the one asked for would show."""
    return min(control.target, DEFAULT_GAP) * abs(cost)


def dispatch_settings(
    penalty: float, cost: float, decomposition: Decomposition, control: RunControl, reserve: float
) -> DispatchSettings:
    """How hard to work on the final dispatch, given the limits. Without any MILP it takes `reserve` seconds."""
    settings = DispatchSettings(penalty, tolerance=negligible_cost(cost, control) / 2)
    if control.interrupted or control.role != "alone":
        return settings
    if control.time_limit is None:
        return replace(settings, nodes=_DEFAULT_NODES if control.gap is None else _THOROUGH_NODES)
    until = control.deadline(reserve / 2)
    seconds = until.seconds_left() / min(len(decomposition.blocks), _MOST_TIME_SHARES)
    return replace(settings, nodes=_THOROUGH_NODES, seconds=seconds, polish_until=until)


def dispatch_fixed_plan(
    problem: Problem, decomposition: Decomposition, control: RunControl, pool: WorkerPool
) -> Solution:
    """Solve a problem whose investments are all fixed: quickly first, then more exactly if there is time."""
    x = decomposition.master.lower
    if not decomposition.master.allows(x):
        raise Infeasible
    control.report("operating the plan")
    began = control.elapsed()
    quick = DispatchSettings(initial_penalty(problem), deadline=control.last_deadline())
    solution = dispatch_plan(decomposition, x, pool, quick)
    seconds = control.elapsed() - began
    if relative_gap(solution.cost, solution.bound) > control.target and not control.reason_to_stop(seconds):
        with suppress(OutOfTime, SolverTrouble):
            settings = dispatch_settings(quick.penalty, solution.cost, decomposition, control, seconds)
            solution = dispatch_plan(decomposition, x, pool, replace(settings, deadline=control.last_deadline()))
    if relative_gap(solution.cost, solution.bound) <= control.target:
        return replace(solution, stopped="gap")
    return replace(solution, stopped=control.reason_to_stop(seconds) or "effort")


def cheapest(*solutions: Solution | None) -> Solution | None:
    """The cheapest of those that exist; of equally cheap ones, the first."""
    existing = [solution for solution in solutions if solution is not None]
    return min(existing, key=lambda solution: solution.cost, default=None)


def with_bound(solution: Solution, bound: float, stopped: str, control: RunControl) -> Solution:
    """`solution` with a bound from the search. If that proves the gap, this is the reason for stopping."""
    if relative_gap(solution.cost, bound) <= control.target:
        stopped = "gap"
    return replace(solution, bound=min(bound, solution.cost), stopped=stopped)
