"""A small problem starts with the direct method. If that stays far from a proof, it gets a better plan to go on from.

That plan comes from the decomposed method's search, in turn with MILPs in which only some candidates may be built.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pypsa_nwa.solve import highs
from pypsa_nwa.solve.control.deadline import Deadline, OutOfTime
from pypsa_nwa.solve.control.limits import RunControl, Stop
from pypsa_nwa.solve.decomposed.benders_run import BendersRun
from pypsa_nwa.solve.direct.milp import complete_start, is_far_from_proof, solve_direct
from pypsa_nwa.solve.dispatch.final import with_bound
from pypsa_nwa.solve.problem import Infeasible, NothingFound, Problem, Solution, SolverTrouble, Unsuitable
from pypsa_nwa.solve.subproblems.split import decompose
from pypsa_nwa.solve.subproblems.thread_pool import WorkerPool

# The direct method has so many nodes to come near a proof.
_FIRST_NODES = 100
# The search ends after so many rounds in a row without a better plan: by default, and with a time limit or a gap.
_DEFAULT_FAILURES, _MOST_FAILURES = 3, 5
# It takes at most this share of the time that is left, so that the direct method still has time for a proof.
_SEARCH_SHARE = 0.4
# With fewer candidates than this, the direct method needs no help.
_MANY_CANDIDATES = 40
# A round tries plans without each candidate, with this much work.
_WORK_WITHOUT_EACH = 2.0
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
    first = solve_direct(problem, control, starts, _FIRST_NODES)
    if control.reason_to_stop() or not is_far_from_proof(first.cost, first.bound):
        return first
    start = np.where(problem.block < 0, first.values, np.nan)
    starts = [start, *_better_plans(problem, control, pool, start, first.bound)]
    try:
        last = solve_direct(problem, control, starts, known_bound=first.bound)
    except (NothingFound, OutOfTime):
        return replace(first, stopped=control.reason_to_stop() or "time_limit")
    best = last if last.cost <= first.cost else first
    return with_bound(best, max(first.bound, last.bound), last.stopped, control)


def _better_plans(
    problem: Problem, control: RunControl, pool: WorkerPool, start: np.ndarray, bound: float
) -> list[np.ndarray]:
    """The investments of the search's best plan, if it has one. Whatever ends it early, the direct method goes on."""
    until, run = Deadline.after(_SEARCH_SHARE * control.deadline().seconds_left()), None
    with suppress(Stop, OutOfTime, Infeasible, SolverTrouble, Unsuitable):
        decomposition = decompose(problem)
        run = BendersRun(problem, decomposition, control, pool, 0.0, None, bound)
        _improve(run, run.first_descent([start[decomposition.columns]]), until)
    return [_as_start(run)] if run and run.search.has_plan else []


def _improve(run: BendersRun, relaxed: np.ndarray, until: Deadline) -> None:
    search, control, ladders = run.search, run.control, run.decomposition.master.ladders
    is_used = relaxed[ladders].sum(axis=(0, 2)) > _USED
    failures, most_failures = 0, control.effort * (_DEFAULT_FAILURES if control.counts_work else _MOST_FAILURES)
    while search.has_plan and failures < most_failures and until.seconds_left():
        before = search.cost
        search.try_without_each(_WORK_WITHOUT_EACH)
        for x in search.earlier_incumbents[-_RECENT_PLANS:]:
            is_used |= x[ladders].any(axis=(0, 2))
        _solve_with_fewer_candidates(run, is_used, until)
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
