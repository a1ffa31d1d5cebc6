"""The fast method for large grids, where most candidates are never worth looking at.

The problem is split by step (`by_step.py`). The master starts with every candidate held out, and
admits those that the cuts say would pay. Pricing the rest with the same cuts keeps the bound valid
for all of them. The search for plans then moves only the circuits that were admitted.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from pypsa_nwa.solve import highs, work
from pypsa_nwa.solve.control.deadline import NEVER, Deadline, OutOfTime
from pypsa_nwa.solve.control.limits import RunControl, Stop
from pypsa_nwa.solve.decomposed.benders.cutting_planes import CIRCUIT_STEP, solve_relaxation
from pypsa_nwa.solve.decomposed.benders.master import Master
from pypsa_nwa.solve.decomposed.benders.operating_cost import Subproblems
from pypsa_nwa.solve.decomposed.search.incumbent import PlanSearch
from pypsa_nwa.solve.dispatch.final import RESERVES_FOR_MORE_WORK
from pypsa_nwa.solve.problem import (
    ROUNDING_ERROR,
    TOLERANCE,
    Infeasible,
    Problem,
    Solution,
    SolverTrouble,
    Unbounded,
    relative_gap,
)
from pypsa_nwa.solve.subproblems.split import decompose
from pypsa_nwa.solve.subproblems.thread_pool import WorkerPool

# The candidates that are admitted at once.
_ADMITTED_AT_ONCE = 50
# The rounds of cuts before the next candidates are priced, and how often that happens at most.
_ROUNDS_OF_CUTS = 4
_MOST_PRICINGS = 20
# The relaxation is left once its own gap is below this, or once it has had this share of the time.
_RELAXATION_GAP = 0.01
_RELAXATION_SHARE = 0.5
# Each restricted master is solved more exactly than that.
_RESTRICTED_GAP = _RELAXATION_GAP / 2
# A new master starts from cold, which a saving below this share of the cost is not worth.
_WORTH_A_NEW_MASTER = _RELAXATION_GAP / 4
# Storage makes the master slow, so it stays idle until the circuits held out could save less than this share.
_CIRCUITS_FIRST = 0.15
# Candidates admitted after a descent, for the overloads that whole circuits leave and fractions did not.
_ADMITTED_AFTER_DESCENT = 15
# The relaxation uses a column whose value is above this.
_USED = 1e-3


class Screening:
    """One run. Afterwards `bound` holds for `problem`, and `best` is its cheapest solution found, if any.

    `dispatch_plan` gives the true dispatch of some investments of `problem`. `reserve` is how long that takes.
    """

    def __init__(
        self,
        problem: Problem,
        stepwise: tuple[Problem, np.ndarray, np.ndarray],
        control: RunControl,
        pool: WorkerPool,
        dispatch_plan: Callable[[np.ndarray], Solution],
        reserve: float,
    ) -> None:
        self._problem = problem
        self._control = control
        self._pool = pool
        self._dispatch_plan = dispatch_plan
        self._reserve = reserve
        stepwise_problem, _, stepwise_columns = stepwise
        self._decomposition = decompose(stepwise_problem)
        self._master = self._decomposition.master
        self._columns = stepwise_columns[self._decomposition.columns]
        self._is_schedule = problem.block[self._columns] >= 0
        self._is_circuit = np.zeros(len(self._columns), bool)
        self._is_circuit[self._master.ladders] = True
        self._group = _column_groups(self._master, self._is_circuit)
        self._phase, self._work_limit = "loading the steps", np.inf
        self._plan_search: PlanSearch | None = None
        self._dispatched: set[bytes] = set()
        self.bound = -np.inf
        self.best: Solution | None = None
        self.wants_storage = False

    def run(self, penalty: float, starts: list[np.ndarray]) -> str:
        """Bound the cost and search, from `starts` too. Returns why it stopped; "exhausted" if time is left."""
        pool, stopped = self._pool, "exhausted"
        pool.deadline = self._control.deadline(self._reserve)
        self._control.report(self._phase)
        try:
            self._subproblems = Subproblems(self._decomposition, pool, penalty, self._check_limits)
            if np.isfinite(self._subproblems.cost_floors).all():
                root, admitted = self._solve_relaxation()
                self._search(root, admitted, [start[self._columns] for start in starts])
        except Stop as stop:
            stopped = str(stop)
        except OutOfTime:
            stopped = "time_limit"
        except (SolverTrouble, Infeasible, Unbounded):
            # The run over whole days comes next, and says what is wrong.
            pass
        finally:
            pool.deadline = NEVER
        with suppress(OutOfTime, SolverTrouble):
            self._dispatch_incumbent()
        return stopped

    def _check_limits(self) -> None:
        """Report progress, and raise `Stop` if the time is up, the gap is proven or the effort is spent."""
        cost = self._plan_search.cost if self._plan_search else np.inf
        if self.best:
            cost = min(cost, self.best.cost)
        self._control.report(self._phase, cost, min(self.bound, cost))
        if reason := self._control.reason_to_stop(self._reserve):
            raise Stop(reason)
        if relative_gap(cost, self.bound) <= self._control.target:
            self._dispatch_incumbent()
            if self.best and relative_gap(self.best.cost, self.bound) <= self._control.target:
                raise Stop("gap")
        if self._subproblems.work > self._work_limit:
            raise Stop("effort")

    def _restricted_master(self, admitted: np.ndarray, x: np.ndarray) -> Master:
        """The master in which only the columns where `admitted` is true may leave `x`."""
        return Master(self._master.holding(~admitted, x), self._subproblems, range(len(self._decomposition.blocks)))

    def _savings(self, slope: np.ndarray, x: np.ndarray) -> np.ndarray:
        """What each group could save on its cost at `x`, if the operating cost had this slope everywhere."""
        cost = self._master.cost + slope
        lp = highs.load(replace(self._master, cost=cost, integer=np.zeros_like(self._is_circuit)))
        return np.bincount(self._group, cost * (x - highs.optimum(lp, self._pool.deadline)))

    def _most_promising_circuits(self, savings: np.ndarray, admitted: np.ndarray, most: int) -> np.ndarray:
        """Whether each column belongs to one of the candidates held out that save the most for their price."""
        ladders = self._master.ladders
        first_circuits = ladders[0, :, 0]
        saving = np.where(admitted[first_circuits], 0.0, savings[self._group[first_circuits]])
        price = self._master.cost[ladders[:, :, 0]].sum(axis=0)
        ranked = np.argsort(-saving / np.maximum(price, ROUNDING_ERROR), kind="stable")[:most]
        chosen = np.zeros(len(admitted), bool)
        chosen[ladders[:, ranked[saving[ranked] > TOLERANCE]]] = True
        return chosen

    def _solve_relaxation(self) -> tuple[np.ndarray, np.ndarray]:
        """Raise the bound. Returns the best fractions of circuits found, and which circuits were admitted."""
        self._phase = "screening the candidates"
        until = Deadline.after(_RELAXATION_SHARE * self._pool.deadline.seconds_left())
        least = self._restricted_master(np.ones_like(self._is_circuit), self._master.lower).solve()
        if least is None:
            raise Infeasible
        x = self._least_plan = least.x
        # Forced circuits are admitted from the start, so that their stage can be chosen.
        admitted = self._candidates_of(x > _USED)
        master = self._restricted_master(admitted, x)
        for _ in range(_MOST_PRICINGS):
            relaxed = solve_relaxation(master, x, _RESTRICTED_GAP, CIRCUIT_STEP, rounds=_ROUNDS_OF_CUTS)
            x = relaxed.x
            savings = self._price_and_bound(master, x)
            gap = relative_gap(relaxed.cost, self.bound)
            if gap <= _RELAXATION_GAP or (not until.seconds_left() and gap <= _CIRCUITS_FIRST):
                break
            if self._admit_more(admitted, savings, relaxed.cost):
                master = self._restricted_master(admitted, x)
        self.wants_storage = bool((x > _USED)[~self._is_circuit & ~self._is_schedule].any())
        return x, admitted & self._is_circuit

    def _candidates_of(self, chosen: np.ndarray) -> np.ndarray:
        """Whether each column belongs to a candidate that has one of the `chosen` circuit columns."""
        return np.isin(self._group, self._group[self._is_circuit & chosen])

    def _price_and_bound(self, master: Master, x: np.ndarray) -> np.ndarray:
        """What each group could save under the master's cuts. Less all those savings, the cost is a bound."""
        if master.solve() is None:
            raise Infeasible
        slope, constant = master.combined_cut()
        savings = self._savings(slope, x)
        self.bound = max(self.bound, constant + (self._master.cost + slope) @ x - savings.sum())
        return savings

    def _admit_more(self, admitted: np.ndarray, savings: np.ndarray, cost: float) -> bool:
        """Add to `admitted` the groups that would pay. Returns False if they could save too little."""
        is_held = np.bincount(self._group, ~admitted) > 0
        if savings[is_held].sum() <= _WORTH_A_NEW_MASTER * abs(cost):
            return False
        is_candidate = np.bincount(self._group, self._is_circuit) > 0
        if savings[is_held & is_candidate].sum() <= _CIRCUITS_FIRST * abs(cost):
            admitted |= ~self._is_circuit & (savings > TOLERANCE)[self._group]
        admitted |= self._most_promising_circuits(savings, admitted, _ADMITTED_AT_ONCE)
        return True

    def _search(self, root: np.ndarray, admitted: np.ndarray, starts: list[np.ndarray]) -> None:
        """Descend from the rounded relaxation, descend again with more candidates, and then perturb."""
        self._phase = "improving the plan"
        search = self._first_descent(root, admitted, starts)
        self._control.has_searched = True
        if self._control.counts_work:
            self._work_limit = self._control.effort * work.SCREENING_EFFORT_PER_FIRST_PLAN * self._subproblems.work
        if self.wants_storage or not search.has_plan:
            return
        search = self._descend_with_more_candidates(self._with_true_schedule(search.x), root, admitted)
        while search.has_plan and not search.has_stalled:
            self._check_limits()
            search.perturb()

    def _first_descent(self, root: np.ndarray, admitted: np.ndarray, starts: list[np.ndarray]) -> PlanSearch:
        """Descend with storage held as the relaxation has it. The circuits of `starts` join `admitted`."""
        x = np.where(self._master.integer & ~self._is_circuit, np.ceil(root - TOLERANCE), root)
        if not self._master.allows(x):
            x = np.where(self._is_circuit, root, self._least_plan)
        starts = [np.where(self._is_circuit, start, x) for start in starts]
        for start in starts:
            admitted |= self._candidates_of(start > 0)
        search = self._new_search(admitted, x)
        for start in starts:
            if self._master.allows(start):
                search.offer(start, -np.inf)
        search.descend_from_relaxation(x)
        return search

    def _with_true_schedule(self, x: np.ndarray) -> np.ndarray:
        """The incumbent `x` with the storage schedule from its dispatch on whole days, if there is time for one."""
        if self._control.reason_to_stop(RESERVES_FOR_MORE_WORK * self._reserve):
            return x
        solution = self._dispatch_incumbent()
        if solution is None:
            return x
        return np.where(self._is_schedule, solution.values[self._columns], x)

    def _descend_with_more_candidates(self, x: np.ndarray, root: np.ndarray, admitted: np.ndarray) -> PlanSearch:
        """Admit the candidates that would pay at `x` and descend, for as long as that lowers the cost."""
        while True:
            savings = self._savings(self._slope_at(x), x)
            more = self._most_promising_circuits(savings, admitted, _ADMITTED_AFTER_DESCENT)
            admitted |= more
            search = self._new_search(admitted, x)
            cost_before = search.local_search.cost(x)
            search.guide_perturbations(root)
            x, cost = search.improve(x)
            if not more.any() or relative_gap(cost_before, cost) <= self._control.target:
                return search

    def _slope_at(self, x: np.ndarray) -> np.ndarray:
        """How the operating cost changes with each of the master's columns at `x`."""
        slope = np.zeros(len(x))
        results = self._subproblems.solve_at(range(len(self._subproblems.cuts)), x)
        for cuts, result in zip(self._subproblems.cuts, results, strict=True):
            if result.feasible:
                slope[cuts.investments] += result.slope
        return slope

    def _new_search(self, admitted: np.ndarray, x: np.ndarray) -> PlanSearch:
        def announce(better: np.ndarray, _: float) -> None:
            self._plan_search = search
            if self._control.on_plan:
                self._control.on_plan(self._as_problem_values(better))

        search = PlanSearch(self._restricted_master(admitted, x), self._control.seed, announce)
        return search

    def _as_problem_values(self, x: np.ndarray) -> np.ndarray:
        values = np.zeros(len(self._problem.cost))
        values[self._columns] = x
        return values

    def _dispatch_incumbent(self) -> Solution | None:
        """The true dispatch of the best plan, unless that has been worked out before or does not exist."""
        if self._plan_search is None:
            return None
        key = self._plan_search.x[~self._is_schedule].tobytes()
        if key in self._dispatched:
            return None
        self._dispatched.add(key)
        self._control.report("operating the plan", self._plan_search.cost, min(self.bound, self._plan_search.cost))
        try:
            solution = self._dispatch_plan(self._as_problem_values(self._plan_search.x))
        except Infeasible:
            return None
        if self.best is None or solution.cost < self.best.cost:
            self.best = solution
        return solution


def _column_groups(master: Problem, is_circuit: np.ndarray) -> np.ndarray:
    """A number for each column, which it shares with the other columns of its candidate or storage unit."""
    ties = abs(master.matrix[:, ~is_circuit])
    count, others = connected_components(ties.T @ ties, directed=False)
    group = np.zeros(len(master.cost), int)
    group[~is_circuit] = others
    group[master.ladders] = count + np.arange(master.ladders.shape[1])[:, None]
    return group
