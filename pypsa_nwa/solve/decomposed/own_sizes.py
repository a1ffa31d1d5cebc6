"""Sizes the network's own extendable assets in one LP over all days, as Benders cuts find many sizes very slowly.

A first such LP lets new circuits carry any flow within their ratings, and gives a bound. Its circuits are then rounded
in a few ways, and one more LP sizes everything else for each.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from pypsa_nwa.solve.control.deadline import OutOfTime
from pypsa_nwa.solve.control.limits import RunControl
from pypsa_nwa.solve.direct.milp import solve_lp
from pypsa_nwa.solve.dispatch.days import DispatchSettings, dispatch_plan
from pypsa_nwa.solve.dispatch.final import cheapest, initial_penalty
from pypsa_nwa.solve.problem import (
    TOLERANCE,
    Infeasible,
    NothingFound,
    Problem,
    Solution,
    SolverTrouble,
    Unbounded,
    relative_gap,
)
from pypsa_nwa.solve.subproblems.split import Decomposition
from pypsa_nwa.solve.subproblems.thread_pool import WorkerPool

# Several sizes are worth one LP if it has few columns. With many, Benders cuts are of no use at any size.
SEVERAL_SIZES, _FEW_COLUMNS, MANY_SIZES = 20, 120_000, 200
# A fraction of a circuit is rounded up from each of these in turn.
_ROUNDED_UP_FROM = (0.5, 0.2, 0.8)


def _size_count(problem: Problem) -> int:
    return int(((problem.block < 0) & (problem.stage < 0) & (problem.lower < problem.upper)).sum())


def suits_one_lp(problem: Problem, decomposition: Decomposition) -> bool:
    """Whether that is likely to be quicker than Benders cuts. It is where days are tied and only sizes are sought."""
    count = _size_count(problem)
    if problem.secured or not count:
        return False
    if len(decomposition.blocks) <= problem.block.max() and not problem.has_integer_choices:
        return True
    return count >= (SEVERAL_SIZES if len(problem.cost) <= _FEW_COLUMNS else MANY_SIZES)


def is_beyond_benders(problem: Problem) -> bool:
    """Whether a search with Benders cuts is not worth starting after it."""
    return _size_count(problem) >= MANY_SIZES


class OwnSizes:
    """Call `run`. `reserve` is the seconds that a dispatch needs.

    Attributes:
        best: The cheapest plan that was found, with its dispatch.
        bound: No plan costs less.
    """

    def __init__(
        self, problem: Problem, decomposition: Decomposition, control: RunControl, pool: WorkerPool, reserve: float
    ) -> None:
        self._problem, self._decomposition, self._control, self._pool = problem, decomposition, control, pool
        self._reserve = reserve
        has_no_switch = problem.has_no_switch
        self._linear = replace(problem.with_only_rows(has_no_switch), integer=np.zeros_like(problem.integer))
        self._is_balance = np.isin(np.arange(len(has_no_switch)), problem.balances)[has_no_switch]
        self._integers = np.flatnonzero(problem.integer & (problem.block < 0))
        self._tried: set[bytes] = set()
        self.best: Solution | None = None
        self.bound = -np.inf

    def run(self, starts: list[np.ndarray]) -> str:
        """Returns why it has stopped."""
        problem, control = self._problem, self._control
        try:
            with control.keeping(self._reserve), suppress(Infeasible, NothingFound, OutOfTime, Unbounded):
                self._search(starts)
        except SolverTrouble as trouble:
            if self.best is not None and is_beyond_benders(problem):
                control.notes.append(f"The search ended early, as it met numerical trouble: {trouble}.")
                return "trouble"
        return "gap" if self._is_proven() else control.reason_to_stop(self._reserve) or "exhausted"

    def _search(self, starts: list[np.ndarray]) -> None:
        problem = self._problem
        if not problem.has_integer_choices:
            self.bound = self._try(problem.lower)
            return
        relaxed = self._solve(_with_free_flows(self._linear, self._is_balance), "bounding the cost")
        self.bound = relaxed.cost
        given = [np.where(np.isnan(start), problem.lower, start) for start in starts]
        for plan in [*given, *_roundings(problem, relaxed.values), problem.lower]:
            if not self._is_proven():
                self._try(plan)

    def _is_proven(self) -> bool:
        return self.best is not None and relative_gap(self.best.cost, self.bound) <= self._control.target

    def _solve(self, linear: Problem, phase: str) -> Solution:
        control, cost = self._control, self.best.cost if self.best else np.inf
        if reason := control.reason_to_stop():
            raise NothingFound(reason)
        report = partial(control.report, phase, cost, min(self.bound, cost))
        report()
        # Candidates make the LP so degenerate that the interior point method is the quicker one.
        return solve_lp(linear, control, report, "ipx" if self._problem.has_integer_choices else "simplex")

    def _try(self, plan: np.ndarray) -> float:
        """Size and dispatch the integers of `plan`. Returns the LP's cost; minus infinity if there is none."""
        integers, control = plan[self._integers].round() + 0.0, self._control
        if integers.tobytes() in self._tried:
            return -np.inf
        self._tried.add(integers.tobytes())
        try:
            sized = self._solve(
                self._linear.with_fixed_columns(self._integers, integers), "sizing the network's assets"
            )
        except Infeasible:
            return -np.inf
        control.has_searched = True
        if self.best is None or sized.cost < self.best.cost:
            settings = DispatchSettings(initial_penalty(self._problem), deadline=control.last_deadline())
            x = sized.values.clip(self._problem.lower, self._problem.upper)[self._decomposition.columns]
            with suppress(Infeasible):
                self.best = cheapest(self.best, dispatch_plan(self._decomposition, x, self._pool, settings))
            if self.best and control.on_plan:
                control.on_plan(self.best.values)
        return sized.cost


def _with_free_flows(linear: Problem, is_balance: np.ndarray) -> Problem:
    """A relaxation, in which the part for one circuit of each candidate carries the flow of all that it has."""
    parts, count = linear.flow_parts, len(linear.cost)
    if not parts.size:
        return linear
    is_part = np.isin(np.arange(count), parts)
    step, candidate = np.nonzero((parts[:, :, 1] >= 0) & np.isfinite(linear.flow_limits))
    flows, rows = parts[step, candidate, 1], np.arange(len(step))
    rungs = linear.ladders[linear.stage[flows], candidate]
    ratings = np.repeat(linear.flow_limits[step, candidate], rungs.shape[1])
    room = sparse.csr_array((ratings, (np.repeat(rows, rungs.shape[1]), rungs.ravel())), (len(rows), count))
    carried = sparse.csr_array((np.ones(len(rows)), (rows, flows)), room.shape)
    unused = np.setdiff1d(np.flatnonzero(is_part), parts[:, :, 1])
    kept = linear.with_only_rows(is_balance | (abs(linear.matrix) @ (1.0 * is_part) == 0))
    limited = kept.with_rows(sparse.vstack([carried - room, -carried - room], "csr"), np.zeros(2 * len(rows)))
    return limited.with_fixed_columns(unused, np.zeros(len(unused)))


def _roundings(problem: Problem, relaxed: np.ndarray) -> Iterator[np.ndarray]:
    """Whole plans near `relaxed`. Each has every site that it uses at all."""
    circuits = relaxed[problem.ladders].sum(axis=2, keepdims=True)
    for share in _ROUNDED_UP_FROM:
        plan = np.ceil(relaxed - TOLERANCE)
        plan[problem.ladders] = circuits >= np.arange(problem.ladders.shape[2]) + share
        yield plan.clip(problem.lower, problem.upper)
