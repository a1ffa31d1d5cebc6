"""One run of the search over whole plans, with the bound of the cut sets beside it. docs/security.md describes both."""

import time
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from pypsa_nwa.solve import work
from pypsa_nwa.solve.control.background import POLL_SECONDS, start_in_background
from pypsa_nwa.solve.control.deadline import NEVER, OutOfTime
from pypsa_nwa.solve.control.limits import RunControl, Stop
from pypsa_nwa.solve.cut_sets.bound import CutSetBound
from pypsa_nwa.solve.dispatch.final import cheapest, initial_penalty, with_bound
from pypsa_nwa.solve.plans.simple_plans import simple_plans
from pypsa_nwa.solve.problem import Infeasible, Problem, Solution, SolverTrouble, relative_gap
from pypsa_nwa.solve.subproblems.thread_pool import WorkerPool
from pypsa_nwa.solve.whole_plans.costing import CostedPlan, PlanCosts
from pypsa_nwa.solve.whole_plans.nearness import nearness
from pypsa_nwa.solve.whole_plans.pieces import Pieces
from pypsa_nwa.solve.whole_plans.search import WholePlanSearch

# With a time limit, the bound begins once this share of the time is spent, even if the first descent has not ended.
# That is only if the time left is enough to cost the first plan so many times, as the plan comes first.
_SHARE_BEFORE_BOUND, _LEAST_FOR_BOUND = 0.2, 18
# The bound of each stage gets this share of the effort.
_SHARE_FOR_BOUND = 0.15
# The last full check of responses is expected to take this many times as long as the one before.
_CHECK_MARGIN = 1.3
# Another search is of use only if it has time to cost its first plan so many times.
_LEAST_FOR_LATER = 2.5


@dataclass(frozen=True)
class Budget:
    """What a search may spend.

    Attributes:
        work: By default. The effort multiplies it.
        later: The seconds of a time limit that are left for what follows, if they are enough for anything.
        is_fixed: Whether the work ends the search even where a time limit or a gap would allow more.
        has_bound: Whether a bound is wanted.
        begins_with_bound: Whether it comes before the search, as the start is a good plan already.
    """

    work: float
    later: float = 0.0
    is_fixed: bool = False
    has_bound: bool = True
    begins_with_bound: bool = False


class WholePlanRun:
    """Call `search`, which ends within the limits of `control`, and then `solution`.

    Attributes:
        cut_sets: The bound, once it has begun.
        stopped: Why the search ended; "exhausted" if it has stalled.
        needs_whole_days: Whether it ended because the steps leave out too much.
    """

    def __init__(self, problem: Problem, control: RunControl, pool: WorkerPool, by_step: bool = True) -> None:
        self._problem, self._control, self._pool = problem, control, pool
        self.pieces = Pieces(problem, by_step)
        self.cut_sets: CutSetBound | None = None
        self.stopped, self.needs_whole_days = "exhausted", False
        self._phase, self._work_limit = "finding a first plan", np.inf
        self._bounding: list[Future[None]] = []
        self._has_ended, self._later = False, 0.0
        self._search: WholePlanSearch | None = None
        self._best: Solution | None = None

    @property
    def bound(self) -> float:
        """No plan costs less."""
        return self.cut_sets.bound if self.cut_sets else -np.inf

    @property
    def best_values(self) -> np.ndarray | None:
        """Those of the best plan in all columns, where storage may still charge and discharge at once."""
        return self._best.values if self._best else None

    def search(self, starts: list[np.ndarray], budget: Budget) -> None:
        """Begin with the cheapest of `starts`, or else with the least that may be built."""
        control, self._budget, self._began = self._control, budget, time.monotonic()
        control.report(self._phase)
        self._pool.deadline = control.last_deadline()
        try:
            self._search_until_stalled(starts)
        except Stop as stop:
            self.stopped = str(stop)
        except OutOfTime:
            self.stopped = "time_limit"
        except SolverTrouble as trouble:
            if self._best is None:
                raise
            control.notes.append(f"The search ended early, as it met numerical trouble: {trouble}.")
            self.stopped = "trouble"
        finally:
            self._has_ended = True
            control.has_searched |= self._search is not None and self._search.has_descended
        try:
            self._check_last_plan()
        finally:
            self._pool.deadline = NEVER
        if np.isposinf(self.bound) and self._best is None:
            raise Infeasible

    def _search_until_stalled(self, starts: list[np.ndarray]) -> None:
        pieces, control = self.pieces, self._control
        costs = PlanCosts(pieces.decomposition, self._pool, initial_penalty(self._problem), self._check_limits)
        self._search = search = WholePlanSearch(costs, nearness(self._problem), control.seed, self._take_best)
        simple = simple_plans(costs.master)
        if (least := next(simple, None)) is None:
            raise Infeasible
        began = time.monotonic()
        search.begin(pieces.completed(starts, least) or [least])
        pieces.first_seconds = (time.monotonic() - began) / max(len(starts), 1)
        self._later = self._budget.later if self._budget.later > _LEAST_FOR_LATER * pieces.first_seconds else 0.0
        self._phase = "improving the plan"
        if self._budget.begins_with_bound:
            self._begin_bound(waits=True)
        search.descend_without_responses()
        search.descend()
        for x in simple if search.best is None else ():
            search.begin([x])
            search.descend()
            if search.best:
                break
        if control.counts_work or self._budget.is_fixed:
            self._work_limit = control.effort * self._budget.work
        if search.best and pieces.mislead(search.best.cost, control, self._pool):
            self.needs_whole_days = True
            return
        self._begin_bound(waits=control.time_limit is None or self._budget.is_fixed or not search.best)
        if search.best is None or control.role == "repair":
            return
        search.settle()
        # A draft rests on too few days for the last percent of its cost to mean anything.
        while control.role != "draft" and not search.has_stalled:
            self._check_limits()
            search.perturb()
        self._wait_for_bound()

    def _take_best(self, plan: CostedPlan) -> None:
        assert self._search is not None
        self._best = self.pieces.take(self._search.costs.solution(plan))
        if self._search.costs.counts_responses and self.pieces.has_best_dispatch:
            self._control.note_cost(self._problem, self._best.values, self._best.cost)
        if self._control.on_plan:
            self._control.on_plan(self._best.values)

    def _reserve(self) -> float:
        """The seconds that finishing takes."""
        search, checking = self._search, 0.0
        if search and search.unchecked and search.costs.work:
            checking = _CHECK_MARGIN * search.full_check_work * (time.monotonic() - self._began) / search.costs.work
        return self._later + checking + self.pieces.seconds_to_finish

    def _check_limits(self) -> None:
        """Report progress, and raise `Stop` if the time is up, the gap is proven or the effort is spent."""
        control, search = self._control, self._search
        if self._has_ended or search is None:
            return
        control.report(self._phase, search.cost, min(self.bound, search.cost))
        reason = control.reason_to_stop(self._reserve())
        if reason and (control.interrupted or search.best or search.unchecked):
            raise Stop(reason)
        if search.best:
            self._pool.deadline = control.deadline(self._later)
        if relative_gap(search.cost, self.bound) <= control.target:
            raise Stop("gap")
        if search.costs.work > self._work_limit:
            raise Stop("effort")
        is_due = control.time_limit and control.elapsed() > _SHARE_BEFORE_BOUND * control.time_limit and search.best
        if is_due and control.deadline().seconds_left() > _LEAST_FOR_BOUND * self.pieces.first_seconds > 0:
            self._begin_bound(waits=False)

    def _check_last_plan(self) -> None:
        search, control = self._search, self._control
        if search and search.unchecked and not (control.interrupted and search.best) and self.stopped != "gap":
            self._pool.deadline = control.deadline() if search.best else control.last_deadline()
            with suppress(OutOfTime, SolverTrouble):
                search.checked(search.unchecked)

    def _begin_bound(self, waits: bool) -> None:
        """Without a time limit the search waits for it, so that a run can be repeated."""
        if self._budget.has_bound and self.cut_sets is None:
            self.cut_sets, control = CutSetBound(self._problem), self._control
            dispatch = self._best.values if self._best else np.clip(0.0, self._problem.lower, self._problem.upper)
            most_work = _SHARE_FOR_BOUND * max(control.effort, 1) * work.EFFORT_WITH_OUTAGES
            most_work = np.inf if control.time_limit or control.gap else most_work
            # Beside a search, one lane takes up the time that its threads leave, and needs the least memory.
            parts = self.cut_sets.parts
            lanes = self._pool.lanes(len(parts)) if waits or control.role != "alone" else 1

            def raise_bounds(lane: int) -> None:
                for part in parts[lane::lanes]:
                    part.raise_bound(dispatch, most_work, control.deadline(), lambda: self._has_ended)

            self._bounding = [start_in_background(partial(raise_bounds, lane)) for lane in range(lanes)]
        if waits:
            self._wait_for_bound()

    def _wait_for_bound(self) -> None:
        phase, self._phase = self._phase, "bounding the cost"
        while wait(self._bounding, POLL_SECONDS).not_done:
            self._check_limits()
        for each in self._bounding:
            each.result()
        self._phase = phase

    def solution(self, earlier: Solution | None = None) -> Solution | None:
        """The best plan with its final dispatch, or an `earlier` one if that is cheaper. None if no plan has one."""
        if self._best is not None:
            self._control.report("operating the plan", self._best.cost, min(self.bound, self._best.cost))
        solution = cheapest(self.pieces.finished(self._control, self._pool), earlier)
        # The final dispatch can open a gap that the search had closed.
        stopped = "exhausted" if self.stopped == "gap" else self.stopped
        return solution and with_bound(solution, self.bound, stopped, self._control)


def polish_whole_plan(
    problem: Problem, start: np.ndarray, control: RunControl, pool: WorkerPool
) -> tuple[float, np.ndarray | None]:
    """The bound of the cut sets, and a cheaper plan if a short search finds one."""
    run = WholePlanRun(problem, control, pool)
    with suppress(Infeasible, SolverTrouble):
        run.search([start], Budget(work.DEFAULT_EFFORT, is_fixed=True, begins_with_bound=True))
    values, is_given = run.best_values, ~np.isnan(start)
    is_new = values is not None and not np.allclose(values[is_given], start[is_given])
    return run.bound if run.bound < np.inf else -np.inf, values if is_new else None
