"""What the final dispatch of a plan needs."""

from dataclasses import replace

import numpy as np

from pypsa_nwa.solve.control.limits import Control
from pypsa_nwa.solve.problem import (
    Problem,
    Solution,
    relative_gap,
)
from pypsa_nwa.solve.subproblems.dispatch import DispatchSettings
from pypsa_nwa.solve.subproblems.split import Decomposition


def _with_bound(solution: Solution, bound: float, stopped: str, control: Control) -> Solution:
    proven = relative_gap(solution.cost, bound) <= control.target
    return replace(solution, bound=min(bound, solution.cost), stopped="gap" if proven else stopped)


def initial_penalty(problem: Problem) -> float:
    """A price for imbalance above any operating cost, and above what a circuit costs for a little power.

    It does not depend on a day's weight, or a peak day that comes once a year would be shed.
    """
    investments = np.abs(problem.cost[(problem.block < 0) & (problem.lower < problem.upper)])
    typical = np.median(investments[investments > 0]) if investments.any() else 0.0
    return float(max(10 * np.abs(problem.cost[problem.block >= 0]).max(initial=0), 10 * typical, 1.0))


def _negligible(cost: float, control: Control) -> float:
    """A change in `cost` that neither the default gap nor the one asked for would show."""
    return min(control.target, 1e-4) * abs(cost)


def _care(
    penalty: float, cost: float, decomposition: Decomposition, control: Control, reserve: float
) -> DispatchSettings:
    """How hard to work on the final dispatch, given the limits. Without any MILP it takes `reserve` seconds."""
    settings = DispatchSettings(penalty, _negligible(cost, control) / 2, 0)
    if control.interrupted:
        return settings
    if control.time_limit is None:
        return replace(settings, nodes=1 if control.gap is None else 200)
    until = control.deadline(reserve / 2)
    return replace(
        settings, nodes=200, seconds=until.seconds_left() / min(len(decomposition.blocks), 6), polish_until=until
    )
