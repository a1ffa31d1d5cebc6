"""The fast method for large grids, where most candidates are never worth looking at.

The problem is split by step (`by_step.py`). The master starts with every candidate held out, and
lets in those that the cuts say would pay. Pricing the rest with the same cuts keeps the bound valid
for all of them. The search for plans then moves only the circuits that were let in.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from pypsa_nwa.solve import highs
from pypsa_nwa.solve.benders.cutting_planes import solve_relaxation
from pypsa_nwa.solve.benders.master import Master
from pypsa_nwa.solve.benders.operating_cost import Subproblems
from pypsa_nwa.solve.control.deadline import NEVER, Deadline, OutOfTime
from pypsa_nwa.solve.control.limits import Control, Stop
from pypsa_nwa.solve.problem import Infeasible, Problem, Solution, SolverTrouble, Unbounded, relative_gap
from pypsa_nwa.solve.search.incumbent import PlanSearch
from pypsa_nwa.solve.subproblems.split import decompose
from pypsa_nwa.solve.subproblems.thread_pool import Pool

# Candidates let in at once, and rounds of cuts before the next are chosen.
_LET_IN, _ROUNDS_OF_CUTS = 50, 4
_MOST_PRICINGS = 20
# The relaxation is left once its own gap is below this, or once it has had this share of the time.
_RELAXATION_GAP, _RELAXATION_SHARE = 0.01, 0.5
# Storage makes the master slow, so it stays idle until the circuits held out could save less than this share.
_CIRCUITS_FIRST = 0.15
# The default effort, as a multiple of the work that the first descent ends with.
_TIMES_FIRST_PLAN = 1.3
# Candidates let in after a descent, for the overloads that whole circuits leave and fractions did not.
_LET_IN_LATER = 15
_USED = 1e-3


class Screening:
    """One run. Afterwards `bound` holds for `problem`, and `best` is its cheapest solution found, if any.

    `dispatch_plan` gives the true dispatch of some investments of `problem`. `reserve` is how long that takes.
    """

    def __init__(
        self,
        problem: Problem,
        stepwise: tuple[Problem, np.ndarray],
        control: Control,
        pool: Pool,
        dispatch_plan: Callable[[np.ndarray], Solution],
        reserve: float,
    ) -> None:
        self._problem, self._control, self._pool, self._operate, self._reserve = (
            problem,
            control,
            pool,
            dispatch_plan,
            reserve,
        )
        self._decomposition = decompose(stepwise[0])
        self._master = self._decomposition.master
        self._columns = stepwise[1][self._decomposition.columns]
        self._is_schedule = problem.block[self._columns] >= 0
        self._is_circuit = np.zeros(len(self._columns), bool)
        self._is_circuit[self._master.ladders] = True
        self._group = _groups(self._master, self._is_circuit)
        self._phase, self._budget = "loading the steps", np.inf
        self._plan_search: PlanSearch | None = None
        self._operated: set[bytes] = set()
        self.bound = -np.inf
        self.best: Solution | None = None
        self.wants_storage = False

    def run(self, penalty: float, starts: list[np.ndarray]) -> str:
        """Bound the cost and search, from `starts` too. Returns why it stopped; "exhausted" if time is left."""
        pool, stopped = self._pool, "exhausted"
        pool.deadline = self._control.deadline(self._reserve)
        self._control.report(self._phase)
        try:
            self._subproblems = Subproblems(self._decomposition, pool, penalty, self._check)
            if np.isfinite(self._subproblems.cost_floors).all():
                self._search(*self._relax(), [start[self._columns] for start in starts])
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
            self._operate_best()
        return stopped

    def _check(self) -> None:
        cost = min(self._plan_search.cost if self._plan_search else np.inf, self.best.cost if self.best else np.inf)
        self._control.report(self._phase, cost, min(self.bound, cost))
        if reason := self._control.reason_to_stop(self._reserve):
            raise Stop(reason)
        if relative_gap(cost, self.bound) <= self._control.target:
            self._operate_best()
            if self.best and relative_gap(self.best.cost, self.bound) <= self._control.target:
                raise Stop("gap")
        if self._subproblems.work > self._budget:
            raise Stop("effort")

    def _restricted(self, free: np.ndarray, x: np.ndarray) -> Master:
        """The master in which only the columns where `free` is true may leave `x`."""
        return Master(self._master.holding(~free, x), self._subproblems, range(len(self._decomposition.blocks)))

    def _savings(self, slope: np.ndarray, x: np.ndarray) -> np.ndarray:
        """What each group could save on its cost at `x`, if the operating cost had this slope everywhere."""
        cost = self._master.cost + slope
        lp = highs.load(replace(self._master, cost=cost, integer=np.zeros_like(self._is_circuit)))
        return np.bincount(self._group, cost * (x - highs.optimum(lp, self._pool.deadline)))

    def _best_circuits(self, savings: np.ndarray, free: np.ndarray, most: int) -> np.ndarray:
        """Whether each column belongs to one of the candidates held out that save the most for their price."""
        ladders = self._master.ladders
        saving = savings[self._group[ladders[0, :, 0]]] * ~free[ladders[0, :, 0]]
        price = self._master.cost[ladders[:, :, 0]].sum(axis=0)
        ranked = np.argsort(-saving / np.maximum(price, 1e-9), kind="stable")[:most]
        chosen = np.zeros(len(free), bool)
        chosen[ladders[:, ranked[saving[ranked] > 1e-6]]] = True
        return chosen

    def _relax(self) -> tuple[np.ndarray, np.ndarray]:
        """Raise the bound. Returns the best fractions of circuits found, and which columns were let in."""
        self._phase = "screening the candidates"
        until = Deadline.after(_RELAXATION_SHARE * self._pool.deadline.seconds_left())
        least = self._restricted(np.ones_like(self._is_circuit), self._master.lower).solve()
        if least is None:
            raise Infeasible
        x = self._least = least.x
        # Forced circuits are free from the start, so that their stage can be chosen.
        free = np.isin(self._group, self._group[self._is_circuit & (x > _USED)])
        master = self._restricted(free, x)
        for _ in range(_MOST_PRICINGS):
            relaxed = solve_relaxation(master, x, _RELAXATION_GAP / 2, 0.3, rounds=_ROUNDS_OF_CUTS)
            if master.solve() is None:
                raise Infeasible
            x, (slope, constant) = relaxed.x, master.combined_cut()
            savings = self._savings(slope, x)
            self.bound = max(self.bound, constant + (self._master.cost + slope) @ x - savings.sum())
            if relative_gap(relaxed.cost, self.bound) <= _RELAXATION_GAP:
                break
            if not until.seconds_left() and relative_gap(relaxed.cost, self.bound) <= _CIRCUITS_FIRST:
                break
            # A new master starts from cold, which a small saving is not worth.
            held = np.bincount(self._group, ~free) > 0
            if savings[held].sum() > _RELAXATION_GAP / 4 * abs(relaxed.cost):
                circuits = np.bincount(self._group, self._is_circuit) > 0
                if savings[held & circuits].sum() <= _CIRCUITS_FIRST * abs(relaxed.cost):
                    free |= ~self._is_circuit & (savings > 1e-6)[self._group]
                free |= self._best_circuits(savings, free, _LET_IN)
                master = self._restricted(free, x)
        self.wants_storage = bool((x > _USED)[~self._is_circuit & ~self._is_schedule].any())
        return x, free & self._is_circuit

    def _search(self, root: np.ndarray, free: np.ndarray, starts: list[np.ndarray]) -> None:
        """Descend from the rounded relaxation with storage held, then again with the schedule that the plan has."""
        self._phase, control = "improving the plan", self._control
        x = np.where(self._master.integer & ~self._is_circuit, np.ceil(root - 1e-6), root)
        if not self._master.allows(x):
            x = np.where(self._is_circuit, root, self._least)
        starts = [np.where(self._is_circuit, start, x) for start in starts]
        for start in starts:
            free |= np.isin(self._group, self._group[self._is_circuit & (start > 0)])
        search = self._new_plans(free, x)
        for start in filter(self._master.allows, starts):
            search.offer(start, -np.inf)
        search.descend_from_relaxation(x)
        if control.counts_work:
            self._budget = control.effort * _TIMES_FIRST_PLAN * self._subproblems.work
        if self.wants_storage or not search.has_plan:
            return
        x = search.x
        if not control.reason_to_stop(3 * self._reserve) and (solution := self._operate_best()):
            x = np.where(self._is_schedule, solution.values[self._columns], x)
        while True:
            more = self._best_circuits(self._savings(self._slope_at(x), x), free, _LET_IN_LATER)
            free |= more
            search = self._new_plans(free, x)
            before = search.local_search.cost(x)
            search.guide_perturbations(root)
            x, cost = search.improve(x)
            if not more.any() or relative_gap(before, cost) <= control.target:
                break
        while search.has_plan and not search.has_stalled:
            self._check()
            search.perturb()

    def _slope_at(self, x: np.ndarray) -> np.ndarray:
        slope = np.zeros(len(x))
        for cuts, result in zip(
            self._subproblems.cuts, self._subproblems.solve_at(range(len(self._subproblems.cuts)), x), strict=True
        ):
            slope[cuts.investments] += result.slope * result.feasible
        return slope

    def _new_plans(self, free: np.ndarray, x: np.ndarray) -> PlanSearch:
        def pass_on(better: np.ndarray, _: float) -> None:
            self._plan_search = search
            if self._control.on_plan:
                self._control.on_plan(self._in_problem(better))

        search = PlanSearch(self._restricted(free, x), self._control.seed, pass_on)
        return search

    def _in_problem(self, x: np.ndarray) -> np.ndarray:
        values = np.zeros(len(self._problem.cost))
        values[self._columns] = x
        return values

    def _operate_best(self) -> Solution | None:
        """The true dispatch of the best plan, unless that has been worked out before or does not exist."""
        if self._plan_search is None or (key := self._plan_search.x[~self._is_schedule].tobytes()) in self._operated:
            return None
        self._operated.add(key)
        self._control.report("operating the plan", self._plan_search.cost, min(self.bound, self._plan_search.cost))
        try:
            solution = self._operate(self._in_problem(self._plan_search.x))
        except Infeasible:
            return None
        if self.best is None or solution.cost < self.best.cost:
            self.best = solution
        return solution


def _groups(master: Problem, is_circuit: np.ndarray) -> np.ndarray:
    """A number for each column, which it shares with the other columns of its candidate or storage unit."""
    ties = abs(master.matrix[:, ~is_circuit])
    count, others = connected_components(ties.T @ ties, directed=False)
    group = np.zeros(len(master.cost), int)
    group[~is_circuit] = others
    group[master.ladders] = count + np.arange(master.ladders.shape[1])[:, None]
    return group
