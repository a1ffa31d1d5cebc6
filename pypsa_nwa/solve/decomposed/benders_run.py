"""One run of the decomposed method on whole days: first plans, relaxation, local search, proof, final dispatch."""

import numpy as np

from pypsa_nwa.solve import work
from pypsa_nwa.solve.control.deadline import NEVER, OutOfTime
from pypsa_nwa.solve.control.limits import RunControl, Stop
from pypsa_nwa.solve.decomposed.benders.cutting_planes import CIRCUIT_STEP, Relaxation, solve_relaxation
from pypsa_nwa.solve.decomposed.benders.master import Master
from pypsa_nwa.solve.decomposed.benders.operating_cost import Subproblems
from pypsa_nwa.solve.decomposed.bound.proof import prove_bound
from pypsa_nwa.solve.decomposed.incumbent_dispatch import IncumbentDispatcher
from pypsa_nwa.solve.decomposed.search.incumbent import PlanSearch
from pypsa_nwa.solve.dispatch.final import (
    RESERVES_FOR_MORE_WORK,
    cheapest,
    initial_penalty,
    with_bound,
)
from pypsa_nwa.solve.problem import (
    ROUNDING_ERROR,
    Infeasible,
    NeedsSwitches,
    NothingFound,
    Problem,
    Solution,
    SolverTrouble,
    Unsuitable,
    relative_gap,
)
from pypsa_nwa.solve.subproblems.split import Decomposition
from pypsa_nwa.solve.subproblems.thread_pool import WorkerPool
from pypsa_nwa.solve.subproblems.warm_lp import fails_at_any_investment

# The gaps to which the relaxation is solved: to guide the search, and then as the root of the proof.
_GUIDING_GAP = 3e-3
_ROOT_GAP = 1e-3
# The first of those is enough for the proof too where it is less than this share of the gap that is left.
_ROOT_SHARE_OF_GAP = 0.1
# A search that has slowed ends at this share of the effort.
_SHARE_TO_SEARCH = 0.7
# The proof closes a node that is within this share of the target gap, or of the root's gap if that is smaller.
_PROOF_SHARE_OF_GAP = 0.2
# The relaxation starts with this fraction of every circuit: more if the least plan does not balance.
_START_FRACTION = 0.05
_START_FRACTION_IF_UNBALANCED = 0.3
# With no plan to measure it on, the final dispatch is taken to last this many cold solves of all days.
_RESERVE_IN_COLD_SOLVES = 4
# The share of a time limit in which the final dispatch looks for better directions of storage.
_SHARE_FOR_SWITCHES = 0.03
# Rounds of feasibility cuts in which to prove that no plan exists.
_INFEASIBILITY_ROUNDS = 50
# The plan of the round before is improved if it costs no more than this share above the incumbent.
_PROMISING_START = 0.05
# A polish may take this share of the work of its bound.
_POLISH_PER_ROOT = 1.0


class BendersRun:
    """Call `solve`, which any call of `_check_limits` may stop, and then `finish`.

    `reserve` is the seconds that the final dispatch needs. `fallback` and `bound` are known from earlier steps.
    """

    def __init__(
        self,
        problem: Problem,
        decomposition: Decomposition,
        control: RunControl,
        pool: WorkerPool,
        reserve: float,
        fallback: Solution | None,
        bound: float,
    ) -> None:
        self.problem = problem
        self.decomposition = decomposition
        self.control = control
        self.pool = pool
        self.reserve = reserve
        self.fallback = fallback
        self.bound = bound
        self.phase = "loading the days"
        self.work_limit = np.inf
        control.report(self.phase)
        self.subproblems = Subproblems(decomposition, pool, initial_penalty(problem), self._check_limits)
        if np.isneginf(self.subproblems.cost_floors).any():
            raise Unsuitable("an operating cost with no lower limit, as from an extendable unit that earns money")
        self.master = Master(decomposition.master, self.subproblems, range(len(decomposition.blocks)))
        self.full_bounds = np.array([decomposition.master.lower, decomposition.master.upper])
        self.search = PlanSearch(self.master, control.seed, self._announce_incumbent)
        self.starts: list[np.ndarray] = []
        self.dispatcher = IncumbentDispatcher(problem, decomposition, control, self.search)
        # What the switches added to the cost of the last plan that was dispatched for a proof.
        self.cost_of_switches = 0.0

    def solve(self, starts: list[np.ndarray]) -> None:
        """Find a plan, improve it, and then prove as much as the limits allow."""
        search, control = self.search, self.control
        root = self.first_descent(starts)
        effort = self._set_effort()
        if not search.has_plan:
            self._look_for_infeasibility()
        self._perturb(effort)
        # At the time limit there is room to dispatch a plan, but not to resize its storage. So do that now.
        if search.has_plan and control.time_limit and not control.reason_to_stop(RESERVES_FOR_MORE_WORK * self.reserve):
            self.dispatcher.dispatch(search.x, self.bound, self.reserve, early=True)
        self._prove(root)

    def first_descent(self, starts: list[np.ndarray]) -> np.ndarray:
        """Find a plan and descend from it. Returns the solution of the relaxation."""
        first_point = self._try_first_plans(starts)
        if self.control.role == "repair" and self.starts and self.search.repair(self.starts[-1]):
            raise Stop("effort")
        root = self._solve_root(first_point, _GUIDING_GAP)
        self._descend(root.x)
        self.control.has_searched = True
        return root.x

    def polish(self, start: np.ndarray) -> None:
        """Raise `bound` to that of the relaxation, and then descend from `start` if that is a whole plan."""
        lower, upper = self.full_bounds
        start = np.where(lower == upper, lower, start)
        if np.isnan(start).any() or not self.decomposition.master.allows(start):
            self._solve_root(self._try_first_plans([]), _GUIDING_GAP)
            return
        self.search.offer(start, -np.inf)
        self._solve_root(start, _GUIDING_GAP)
        if self.search.has_plan:
            self.phase = "improving the plan"
            self.work_limit = (1 + _POLISH_PER_ROOT * self.control.effort) * self.subproblems.work
            self.search.improve(start)

    def finish(self, stopped: str) -> Solution:
        """The cheapest of the incumbent and the starts, once they are dispatched with their switches."""
        self.subproblems.check = lambda: None
        self.pool.deadline = self.control.deadline()
        try:
            self.dispatcher.dispatch_best_plans(self.starts, self.bound, self.reserve)
        except (OutOfTime, SolverTrouble):
            if not (self.fallback or self.dispatcher.best):
                raise
        finally:
            self.pool.deadline = NEVER
        best = cheapest(self.dispatcher.best, self.fallback)
        if best is not None:
            return with_bound(best, self.bound, stopped, self.control)
        if self.search.has_plan:
            raise NeedsSwitches(self.bound)
        raise NothingFound(stopped)

    def _try_first_plans(self, starts: list[np.ndarray]) -> np.ndarray:
        """Try the starts, the least that may be built, and every circuit. Returns a point to relax from."""
        search, problem = self.search, self.decomposition.master
        self.phase = "finding a first plan"
        least = self.master.solve()
        if least is None:
            raise Infeasible
        self._raise_bound(least.bound)
        completed = [np.where(np.isnan(start), least.x, start) for start in starts]
        self.starts = [x for x in completed if problem.allows(x)]
        began = self.control.elapsed()
        is_balanced = all(result.balanced for result in self.subproblems.solve_at(self.master.blocks, least.x))
        self._update_reserve(self.control.elapsed() - began)
        if is_balanced:
            operating_cost = self.subproblems.balanced_cost(self.master.blocks, least.x)
            self.control.note_cost(problem, least.x, float(problem.cost @ least.x + operating_cost))
        for x in [*self.starts, least.x]:
            search.offer(x, -np.inf)
        if not search.has_plan:
            every_circuit = search.rounded(self._toward_every_circuit(least.x, 1.0))
            if every_circuit is not None:
                search.offer(every_circuit, -np.inf)
        if not search.has_plan and self.fallback:
            search.offer(self.fallback.values[self.decomposition.columns], -np.inf)
        if not search.has_plan:
            arguments = [(block, self.pool.deadline) for block in self.decomposition.blocks]
            if any(self.pool.map(fails_at_any_investment, arguments)):
                raise Infeasible
        inside = self._toward_every_circuit(least.x, _START_FRACTION if is_balanced else _START_FRACTION_IF_UNBALANCED)
        return inside if problem.allows(inside) else least.x

    def _update_reserve(self, seconds_of_cold_solve: float) -> None:
        if self.fallback is None:
            self.reserve = _RESERVE_IN_COLD_SOLVES * seconds_of_cold_solve
        if len(self.problem.switches):
            self.reserve += _SHARE_FOR_SWITCHES * (self.control.time_limit or 0.0)

    def _toward_every_circuit(self, x: np.ndarray, share: float) -> np.ndarray:
        """`x` moved a `share` of the way to having every circuit."""
        circuits, x = self.search.circuits, x.copy()
        x[circuits] += share * (self.full_bounds[1, circuits] - x[circuits])
        return x

    def _solve_root(self, start: np.ndarray, gap: float) -> Relaxation:
        """The root bound, and the fractions of circuits and sites that reach it."""
        self.phase = "bounding the cost"
        self.master.set_bounds(self.full_bounds)
        root = solve_relaxation(self.master, start, gap, CIRCUIT_STEP, on_bound=self._raise_bound)
        if np.isposinf(root.bound):
            raise Infeasible
        return root

    def _descend(self, root: np.ndarray) -> None:
        """Improve the best start, and the rounded relaxation."""
        self.phase = "improving the plan"
        search = self.search
        if self.control.role == "alone":
            if self.starts and search.has_plan:
                search.improve(search.x)
            search.descend_from_relaxation(root)
            return
        # The start of a round was planned on fewer days, and seldom balances on these.
        search.descend_from_relaxation(root)
        for x in self.starts:
            if self.master.cost_at(x) < search.cost + _PROMISING_START * abs(search.cost):
                search.improve(x)

    def _set_effort(self) -> float:
        """The work at which perturbations end. With no time limit and no gap, the whole run ends there."""
        least = work.DEFAULT_EFFORT
        if self.problem.secured:
            least = work.EFFORT_WITH_OUTAGES_AND_SIZES if self.search.has_sizes else work.EFFORT_WITH_OUTAGES
        effort = self.control.effort * max(least, work.EFFORT_PER_FIRST_PLAN * self.subproblems.work)
        if self.control.counts_work:
            self.work_limit = effort
        return effort

    def _perturb(self, effort: float) -> None:
        """Look for better plans until `effort` is spent. Where none is found, its last part is left to the proof."""
        search, subproblems = self.search, self.subproblems
        # The bound of a round, or of a study with outages, gains too little from so short a proof.
        share = _SHARE_TO_SEARCH if self.control.role == "alone" and not self.problem.secured else 1.0
        while search.has_plan and not search.has_stalled:
            if subproblems.work >= (share * effort if search.has_slowed else effort):
                break
            self._check_limits()
            search.perturb()

    def _look_for_infeasibility(self) -> None:
        """Where even the relaxation cannot balance, feasibility cuts prove it."""
        self.master.set_bounds(self.full_bounds)
        for _ in range(_INFEASIBILITY_ROUNDS):
            point = self.master.solve()
            if point is None:
                raise Infeasible
            if np.isfinite(self.subproblems.balanced_cost(self.master.blocks, point.x)):
                break

    def _prove(self, first_root: np.ndarray) -> None:
        """Solve the relaxation again, more exactly where the gap is small. Then raise the bound by branch and cut."""
        search = self.search
        gap_left = relative_gap(search.cost, self.bound) if search.has_plan else 0.0
        if _ROOT_SHARE_OF_GAP * gap_left > _GUIDING_GAP:
            root = self._solve_root(first_root, _GUIDING_GAP)
        else:
            root = self._solve_root((first_root + search.x) / 2 if search.has_plan else first_root, _ROOT_GAP)
        self.phase = "proving the bound"
        cost = abs(search.cost if search.has_plan else root.bound)
        gap = max(_PROOF_SHARE_OF_GAP * min(self.control.target, _ROOT_GAP), ROUNDING_ERROR)
        prove_bound(search, root.x, gap * cost + ROUNDING_ERROR, self._raise_bound)

    def _check_limits(self) -> None:
        """Report progress, and raise `Stop` if the time is up, the gap is proven or the effort is spent."""
        control, cost = self.control, self.search.cost
        control.report(self.phase, cost, min(self.bound, cost))
        reason = control.reason_to_stop(self.reserve)
        if reason and (control.interrupted or self.fallback or self.search.has_plan):
            raise Stop(reason)
        if relative_gap(cost + self.cost_of_switches, self.bound) <= control.target:
            solution = self.dispatcher.dispatch(self.search.x, self.bound, self.reserve)
            self.cost_of_switches = np.inf if solution is None else solution.cost - cost
            if relative_gap(cost + self.cost_of_switches, self.bound) <= control.target:
                raise Stop("gap")
        if self.subproblems.work > self.work_limit:
            raise Stop("effort")

    def _announce_incumbent(self, x: np.ndarray, _: float) -> None:
        if self.control.on_plan:
            values = np.zeros(len(self.problem.cost))
            values[self.decomposition.columns] = x
            self.control.on_plan(values)

    def _raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
