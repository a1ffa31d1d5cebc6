"""A small problem starts with the direct method. If that stays far from a proof, it gets a better plan to go on from.

That plan comes from the decomposed method's search, in turn with MILPs in which only some candidates may be built.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pypsa_nwa.solve import highs
from pypsa_nwa.solve.benders_run import BendersRun
from pypsa_nwa.solve.control.deadline import Deadline, OutOfTime
from pypsa_nwa.solve.control.limits import RunControl, Stop
from pypsa_nwa.solve.direct import complete_start, is_far_from_proof, solve_direct
from pypsa_nwa.solve.final_dispatch import cheapest, with_bound
from pypsa_nwa.solve.problem import Infeasible, NothingFound, Problem, Solution, SolverTrouble, Unsuitable
from pypsa_nwa.solve.subproblems.split import decompose
from pypsa_nwa.solve.subproblems.thread_pool import WorkerPool

# In each turn, the direct method has so many nodes to come near a proof. The search then goes on until so many rounds
# in a row find no better plan. With neither a time limit nor a gap, only the first turns are taken.
_TURNS, _DEFAULT_TURNS = ((100, 3), (500, 15), (4000, 30)), 2
# With fewer candidates than this, the direct method needs no help.
_MANY_CANDIDATES = 40
# A round tries plans without each candidate, and then anneals so many times. Each of these gets this much work.
_ANNEALING_RUNS, _ANNEALING_WORK = 2, 2.0
# Its MILP has the candidates of the best plan and this many more, and so many nodes.
_MORE_CANDIDATES, _NODES = 20, 100
# A candidate that no good plan or relaxation has used is drawn with this weight, beside 1 for the others.
_UNUSED_WEIGHT = 0.1
_USED, _RECENT_PLANS = 0.02, 30


def may_need_help(problem: Problem, control: RunControl) -> bool:
    """Whether a problem for the direct method has so many candidates that a search may find it a better plan."""
    return problem.ladders.shape[1] >= _MANY_CANDIDATES and control.role == "alone" and not problem.has_commitment


def solve_small(problem: Problem, control: RunControl, pool: WorkerPool, starts: list[np.ndarray]) -> Solution:
    """No worse a plan than the best of `starts` that works."""
    best, bound, stopped, search = None, -np.inf, "time_limit", _Search(problem, control, pool)
    for nodes, failures in (*_TURNS[: _DEFAULT_TURNS if control.counts_work else None], (np.inf, 0)):
        try:
            solution = solve_direct(problem, control, starts, nodes, bound)
        except (NothingFound, OutOfTime):
            if best is None:
                raise
            stopped = control.reason_to_stop() or "time_limit"
            break
        best, bound, stopped = cheapest(solution, best), max(bound, solution.bound), solution.stopped
        if not failures or control.reason_to_stop() or not is_far_from_proof(solution.cost, solution.bound):
            break
        start = np.where(problem.block < 0, solution.values, np.nan)
        starts = [start, *search.better_plans(start, bound, control.effort * failures)]
    assert best is not None
    return with_bound(best, bound, stopped, control)


class _Search:
    """Keeps its cuts and its random numbers from turn to turn."""

    def __init__(self, problem: Problem, control: RunControl, pool: WorkerPool) -> None:
        self._problem, self._control, self._pool = problem, control, pool
        self._run: BendersRun | None = None
        self._is_used = np.zeros(problem.ladders.shape[1], bool)

    def better_plans(self, start: np.ndarray, bound: float, most_failures: float) -> list[np.ndarray]:
        """The investments of its best plan, if it has one. Whatever ends it early, the direct method goes on."""
        with suppress(Stop, OutOfTime, Infeasible, SolverTrouble, Unsuitable):
            self._improve(self._run_from(start, bound), most_failures)
        return [_as_start(self._run)] if self._run and self._run.search.has_plan else []

    def _run_from(self, start: np.ndarray, bound: float) -> BendersRun:
        if self._run:
            self._run.bound = max(self._run.bound, bound)
            self._run.search.offer(start[self._run.decomposition.columns], -np.inf)
            return self._run
        decomposition = decompose(self._problem)
        self._run = BendersRun(self._problem, decomposition, self._control, self._pool, 0.0, None, bound)
        relaxed = self._run.first_descent([start[decomposition.columns]])
        self._is_used = relaxed[decomposition.master.ladders].sum(axis=(0, 2)) > _USED
        return self._run

    def _improve(self, run: BendersRun, most_failures: float) -> None:
        search, failures = run.search, 0
        while search.has_plan and failures < most_failures:
            before = search.cost
            search.try_without_each(_ANNEALING_WORK)
            for _ in range(_ANNEALING_RUNS):
                search.anneal(_ANNEALING_WORK)
            for x in search.earlier_incumbents[-_RECENT_PLANS:]:
                self._is_used |= x[run.decomposition.master.ladders].any(axis=(0, 2))
            _solve_with_fewer_candidates(run, self._is_used, self._control.deadline())
            if self._control.reason_to_stop():
                return
            failures = 0 if search.cost < before else failures + 1


def _as_start(run: BendersRun) -> np.ndarray:
    start = np.full(len(run.problem.cost), np.nan)
    start[run.decomposition.columns] = run.search.x
    return start


def _solve_with_fewer_candidates(run: BendersRun, is_used: np.ndarray, until: Deadline) -> None:
    """Such a MILP finds changes of many circuits at once, which no local search does."""
    problem, search, start = run.problem, run.search, _as_start(run)
    is_open = start[problem.ladders].any(axis=(0, 2))
    weights = np.where(is_open, 0.0, np.where(is_used, 1.0, _UNUSED_WEIGHT))
    if count := min(_MORE_CANDIDATES, int(np.count_nonzero(weights))):
        is_open[search.rng.choice(len(weights), count, replace=False, p=weights / weights.sum())] = True
    upper = problem.upper.copy()
    upper[problem.ladders[:, ~is_open]] = 0.0
    milp = highs.load(
        replace(problem, upper=upper), mip_max_nodes=_NODES, mip_allow_restart=False, random_seed=run.control.seed
    )
    if (whole := complete_start(problem, start, until)) is not None:
        highs.set_start(milp, whole)
    highs.set_time_limit(milp, until)
    milp.run()
    if highs.has_solution(milp):
        values = highs.values(milp)
        search.offer(np.where(problem.integer, values.round(), values)[run.decomposition.columns], -np.inf)
