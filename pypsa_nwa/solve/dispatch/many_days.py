"""Dispatches hundreds of days quickly: days with the same matrix share one LP, and each starts from the one before."""

from dataclasses import replace

import numpy as np

from pypsa_nwa.solve import highs
from pypsa_nwa.solve.dispatch.days import DispatchSettings, dispatch_block, round_directions
from pypsa_nwa.solve.dispatch.single_rows import SingleRows
from pypsa_nwa.solve.outages.description import SecuredSteps
from pypsa_nwa.solve.outages.secure_lp import SecureLP
from pypsa_nwa.solve.problem import Infeasible, Problem, Solution
from pypsa_nwa.solve.subproblems.thread_pool import WorkerPool
from pypsa_nwa.solve.subproblems.warm_lp import BALANCED

# The most days, or runs of days, in one task. The number of workers has no say, so the results do not depend on it.
_DAYS_IN_A_TASK, _RUNS_IN_A_TASK = 16, 3
# Where no more days than this fail, the cause may be the rounding of directions, and a MILP looks again.
_FEW_FAILURES = 5


def dispatch_many_days(days: list[Problem], pool: WorkerPool, settings: DispatchSettings) -> list[Solution]:
    """A solution for each day, with imbalance where it cannot do without."""
    solutions = _in_tasks(days, _DAYS_IN_A_TASK, pool, settings, are_long=False)
    failing = [position for position, solution in enumerate(solutions) if np.abs(solution.imbalance).sum() > BALANCED]
    if len(failing) <= _FEW_FAILURES:
        for position in failing:
            try:
                solutions[position] = dispatch_block(days[position], replace(settings, exact=True))
            except Infeasible:
                break
    return solutions


def dispatch_long_runs(days: list[Problem], pool: WorkerPool, settings: DispatchSettings) -> list[Solution]:
    """The same for runs of days that storage ties together. Even a few of them make work for two cores."""
    return _in_tasks(days, min(max(len(days) // 2, 1), _RUNS_IN_A_TASK), pool, settings, are_long=True)


def _in_tasks(
    days: list[Problem], size: int, pool: WorkerPool, settings: DispatchSettings, are_long: bool
) -> list[Solution]:
    tasks = [(days[first : first + size], settings, are_long) for first in range(0, len(days), size)]
    return [solution for part in pool.map(_dispatch_in_turn, tasks) for solution in part]


def _dispatch_in_turn(days: list[Problem], settings: DispatchSettings, are_long: bool) -> list[Solution]:
    """A day that the shared LP cannot settle is solved from cold."""
    shared, solutions = None, []
    for day in days:
        solution = None
        if not day.has_commitment:
            if shared is None or not shared.fits(day):
                shared = _SharedLP(day, are_long)
            solution = shared.solve(day, settings)
        solutions.append(solution or dispatch_block(day, settings))
    return solutions


def _have_same_outages(own: tuple[SecuredSteps, ...], other: tuple[SecuredSteps, ...]) -> bool:
    """Whether the rows for the outages of one day hold for another."""
    return len(own) == len(other) and all(
        a.grid is b.grid
        and np.array_equal(a.limits, b.limits)
        and np.array_equal(a.flows, b.flows)
        and np.array_equal(a.share_constants, b.share_constants)
        for a, b in zip(own, other, strict=True)
    )


class _SharedLP:
    """A day's LP without the rows of its switches, and with each row of one variable as a bound on that variable."""

    def __init__(self, day: Problem, is_long: bool) -> None:
        self._matrix = matrix = day.matrix
        self._single_rows = SingleRows(day)
        self._rows = np.flatnonzero(day.has_no_switch & self._single_rows.others)
        self._cost = day.cost
        self._bounds = np.array([day.lower, day.upper])
        self._row_bounds = np.array([day.row_lower, day.row_upper])[:, self._rows]
        self._highs = highs.make(
            matrix[self._rows],
            day.cost,
            tuple(self._bounds),
            tuple(self._row_bounds),
            # A long run is thousands of steps from the one before, and HiGHS's own options then serve best.
            **({} if is_long else highs.warm_options(len(self._rows) + len(day.cost))),
        )
        self._lp, self._secured = SecureLP(self._highs, day), day.secured

    def fits(self, day: Problem) -> bool:
        """Whether `day` differs only in its bounds and costs."""
        return day.matrix.shape == self._matrix.shape and (day.matrix != self._matrix).nnz == 0

    def solve(self, day: Problem, settings: DispatchSettings) -> Solution | None:
        """None if this finds no dispatch that keeps all of the day's rows."""
        if (bounds := self._single_rows.bounds(day)) is None:
            return None
        self._lp.go_on_with(day, keeps_rows=_have_same_outages(day.secured, self._secured))
        self._secured = day.secured
        self._load(day, bounds)
        if self._lp.run(settings.deadline) != highs.Status.kOptimal:
            return None
        relaxed = highs.values(self._highs)

        def close_other_direction(chosen: np.ndarray, is_charging: np.ndarray) -> None:
            _, charge, discharge = day.switches[chosen].T
            closed = np.unique(np.where(is_charging, discharge, charge)).astype(np.int32)
            self._bounds[:, closed] = 0.0
            self._highs.changeColsBounds(len(closed), closed, *self._bounds[:, closed])

        # Fixing all directions at once takes half the time, and was measured to cost no more.
        values = round_directions(self._lp, day, relaxed, settings.deadline, close_other_direction, careful_dives=0)
        if values is None or day.is_violated_by(values):
            return None
        duals = np.zeros(len(day.row_lower))
        duals[self._rows] = self._lp.duals()
        cost = float(day.cost @ values)
        return Solution(values, duals, cost, min(cost, float(day.cost @ relaxed)), imbalance=np.zeros(len(duals)))

    def _load(self, day: Problem, bounds: np.ndarray) -> None:
        """Tell HiGHS what has changed since the last day."""
        columns = np.flatnonzero((bounds != self._bounds).any(axis=0)).astype(np.int32)
        self._highs.changeColsBounds(len(columns), columns, *bounds[:, columns])
        row_bounds = np.array([day.row_lower, day.row_upper])[:, self._rows]
        rows = np.flatnonzero((row_bounds != self._row_bounds).any(axis=0)).astype(np.int32)
        self._highs.changeRowsBounds(len(rows), rows, *row_bounds[:, rows])
        repriced = np.flatnonzero(day.cost != self._cost).astype(np.int32)
        self._highs.changeColsCost(len(repriced), repriced, day.cost[repriced])
        self._bounds, self._row_bounds, self._cost = bounds, row_bounds, day.cost
