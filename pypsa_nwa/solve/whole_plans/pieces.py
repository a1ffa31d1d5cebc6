"""The pieces in which a search costs its plans, and the way from its best plan to a true solution.

A piece is a day. On a large grid it is a single step, whose LP is some thirty times as quick for each iteration.
The schedule of storage is then one more investment, and ramps are left out until the final dispatch.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pypsa_nwa.solve.control.deadline import OutOfTime
from pypsa_nwa.solve.control.limits import RunControl
from pypsa_nwa.solve.dispatch.days import DispatchSettings, dispatch_plan, with_directions
from pypsa_nwa.solve.dispatch.final import cheapest, initial_penalty
from pypsa_nwa.solve.problem import Infeasible, Problem, Solution, SolverTrouble, relative_gap
from pypsa_nwa.solve.subproblems.by_step import split_by_step
from pypsa_nwa.solve.subproblems.split import decompose
from pypsa_nwa.solve.subproblems.thread_pool import WorkerPool

# A day with more balances than this is split into its steps.
_MOST_BALANCES = 6000
# The final dispatch takes this many times as long as costing the first plan: in days, and in steps.
_FINAL_SECONDS = {False: 1.5, True: 4.0}
# If the best plan fails in its final dispatch, this many earlier ones are tried.
_EARLIER_PLANS = 3
# The steps will not do if whole days cost this share more.
_MISLEADING = 0.01
# A solution that misses no row by more than this needs no further dispatch.
_TRUE_WITHIN = 1e-5


class Pieces:
    """Those of `problem`. Without `by_step`, they are whole days however large.

    Attributes:
        decomposition: Its blocks are the pieces.
        are_steps: Whether the days were split.
        first_seconds: How long the first plan took to cost, which the caller sets.
    """

    def __init__(self, problem: Problem, by_step: bool) -> None:
        self._problem, self.first_seconds = problem, 0.0
        step_count, day_count = len(np.unique(problem.step[problem.step >= 0])), problem.block.max() + 1
        is_large = by_step and step_count > day_count and len(problem.balances) > _MOST_BALANCES * day_count
        stepwise = split_by_step(problem) if is_large else None
        self.are_steps = stepwise is not None
        pieces, rows, columns = stepwise or (problem, np.arange(len(problem.row_lower)), np.arange(len(problem.cost)))
        self._rows: np.ndarray = rows
        self._columns: np.ndarray = columns
        self.decomposition = decompose(pieces)
        # The plans so far, the best last; and the last that needs no further dispatch.
        self._plans: list[np.ndarray] = []
        self._true: Solution | None = None
        self._best_is_true, self._is_finished = True, False

    def completed(self, starts: list[np.ndarray], least: np.ndarray) -> list[np.ndarray]:
        """The investments of those starts that keep the limits, with those of `least` where they give none."""
        own = [start[self._columns][self.decomposition.columns] for start in starts]
        completed = [np.where(np.isnan(x), least, x) for x in own]
        return [x for x in completed if self.decomposition.master.allows(x)]

    def take(self, solution: Solution) -> Solution:
        """A solution of the pieces as the best so far. Returns it in the rows and columns of the problem."""
        problem = self._problem
        values, (duals, imbalance) = np.zeros(len(problem.cost)), np.zeros((2, len(problem.row_lower)))
        values[self._columns], duals[self._rows] = solution.values, solution.duals
        whole = Solution(with_directions(problem, values), duals, solution.cost, -np.inf, imbalance=imbalance)
        self._plans = [*self._plans[-_EARLIER_PLANS:], whole.values]
        self._best_is_true = problem.allows(whole.values, _TRUE_WITHIN)
        self._true, self._is_finished = cheapest(whole if self._best_is_true else None, self._true), False
        return whole

    @property
    def has_best_dispatch(self) -> bool:
        """Whether no dispatch of the best plan so far is cheaper than its own."""
        return self._best_is_true and not self._has_schedule

    @property
    def _has_schedule(self) -> bool:
        master = self.decomposition.master
        is_schedule = self._problem.block[self._columns][self.decomposition.columns] >= 0
        return bool((is_schedule & (master.lower < master.upper)).any())

    @property
    def seconds_to_finish(self) -> float:
        """What the final dispatch of the best plan takes, if it needs one."""
        return 0.0 if self._best_is_true else _FINAL_SECONDS[self.are_steps] * self.first_seconds

    def mislead(self, cost: float, control: RunControl, pool: WorkerPool) -> bool:
        """Whether the best plan, at this `cost` in steps, costs much more on whole days, as it may with ramps."""
        if self._best_is_true or not self.are_steps:
            return False
        true = self.finished(control, pool)
        return true is None or relative_gap(true.cost, cost) > _MISLEADING

    def finished(self, control: RunControl, pool: WorkerPool) -> Solution | None:
        """The best plan that has a true dispatch, as far as there is time to find that."""
        # Whole days find a schedule that is a little better. That is not worth their time where there is a limit on it.
        has_responses = any(steps.has_reserves for steps in self._problem.secured)
        has_leisure = control.time_limit is None and control.role == "alone" and not control.interrupted
        if self._is_finished or (self._best_is_true and not (self._has_schedule and has_leisure and not has_responses)):
            return self._true
        days = decompose(self._problem) if self.are_steps else self.decomposition
        settings = DispatchSettings(initial_penalty(self._problem), deadline=control.last_deadline())
        with suppress(OutOfTime):
            for values in reversed(self._plans[-1:] if self._best_is_true else self._plans):
                with suppress(Infeasible, SolverTrouble):
                    solution = dispatch_plan(days, values[days.columns], pool, settings)
                    self._true = cheapest(replace(solution, bound=-np.inf), self._true)
                    self._is_finished = True
                    break
        return self._true
