"""One run of the decomposed method."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pypsa_nwa.solve.benders.cutting_planes import Relaxation, solve_relaxation
from pypsa_nwa.solve.benders.master import Master
from pypsa_nwa.solve.benders.operating_cost import Subproblems
from pypsa_nwa.solve.bound.proof import prove_bound
from pypsa_nwa.solve.control.deadline import NEVER, OutOfTime
from pypsa_nwa.solve.control.limits import Control, Stop
from pypsa_nwa.solve.direct import solve_with_fixed_integers
from pypsa_nwa.solve.final_dispatch import _care, _negligible, _with_bound, initial_penalty
from pypsa_nwa.solve.problem import (
    Infeasible,
    NeedsSwitches,
    NothingFound,
    Problem,
    Solution,
    SolverTrouble,
    Unsuitable,
    relative_gap,
)
from pypsa_nwa.solve.search.incumbent import PlanSearch
from pypsa_nwa.solve.subproblems.dispatch import dispatch_plan
from pypsa_nwa.solve.subproblems.split import Decomposition
from pypsa_nwa.solve.subproblems.storage_resizing import resize_storage
from pypsa_nwa.solve.subproblems.thread_pool import Pool
from pypsa_nwa.solve.subproblems.warm_lp import fails_at_any_investment

# The default effort, in units of `highs.work`. A large study gets a multiple of what its first plan took.
_EFFORT, _TIMES_FIRST_PLAN = 32.0, 2.1
# The share of a time limit in which the final dispatch looks for better directions of storage.
_SHARE_FOR_SWITCHES = 0.03


class _Run:
    """One search, which may be stopped at any call of `_check`."""

    def __init__(
        self,
        problem: Problem,
        decomposition: Decomposition,
        control: Control,
        pool: Pool,
        reserve: float,
        fallback: Solution | None,
    ) -> None:
        self.problem, self.decomposition, self.control, self.pool = problem, decomposition, control, pool
        self.reserve, self.fallback = reserve, fallback
        self.bound, self.phase, self.budget = -np.inf, "loading the days", np.inf
        control.report(self.phase)
        self.subproblems = Subproblems(decomposition, pool, initial_penalty(problem), self._check)
        if np.isneginf(self.subproblems.cost_floors).any():
            raise Unsuitable("an operating cost with no lower limit, as from an extendable unit that earns money")
        self.master = Master(decomposition.master, self.subproblems, range(len(decomposition.blocks)))
        self.whole = np.array([decomposition.master.lower, decomposition.master.upper])
        self.search = PlanSearch(self.master, control.seed, self._better)
        self.starts: list[np.ndarray] = []
        self.final: dict[tuple[bytes, bool], Solution | None] = {}
        self.loss = 0.0

    def _better(self, x: np.ndarray, _: float) -> None:
        if self.control.on_plan:
            values = np.zeros(len(self.problem.cost))
            values[self.decomposition.columns] = x
            self.control.on_plan(values)

    def _raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)

    def _check(self) -> None:
        control, cost = self.control, self.search.cost
        control.report(self.phase, cost, min(self.bound, cost))
        reason = control.reason_to_stop(self.reserve)
        if reason and (control.interrupted or self.fallback or self.search.has_plan):
            raise Stop(reason)
        if relative_gap(cost + self.loss, self.bound) <= control.target:
            solution = self._operated(self.search.x)
            self.loss = np.inf if solution is None else solution.cost - cost
            if relative_gap(cost + self.loss, self.bound) <= control.target:
                raise Stop("gap")
        if self.subproblems.work > self.budget:
            raise Stop("effort")

    def search(self, starts: list[np.ndarray]) -> None:
        """Find a plan, improve it, and then prove as much as the limits allow."""
        search, control = self.search, self.control
        root = self._relax(self._begin(starts), 3e-3)
        effort = self._descend(root.x)
        if not search.has_plan:
            self._look_for_infeasibility()
        while search.has_plan and self.subproblems.work < effort and not search.has_stalled:
            self._check()
            search.perturb()
        # At the time limit there is room to operate a plan, but not to resize it.
        if search.has_plan and control.time_limit and not control.reason_to_stop(3 * self.reserve):
            self._operated(search.x, early=True)
        root = self._relax((root.x + search.x) / 2 if search.has_plan else root.x, 1e-3)
        self.phase = "proving the bound"
        scale = abs(search.cost if search.has_plan else root.bound)
        prove_bound(search, root.x, max(0.2 * min(control.target, 1e-3), 1e-9) * scale + 1e-9, self._raise_bound)

    def _begin(self, starts: list[np.ndarray]) -> np.ndarray:
        """Try the starts, the least that may be built, and every circuit. Returns a point to relax from."""
        search, control, master = self.search, self.control, self.decomposition.master
        self.phase = "finding a first plan"
        if (least := self.master.solve()) is None:
            raise Infeasible
        self._raise_bound(least.bound)
        self.starts = [x for start in starts if master.allows(x := np.where(np.isnan(start), least.x, start))]
        began = control.elapsed()
        needs_more = not all(result.balanced for result in self.subproblems.solve_at(self.master.blocks, least.x))
        if self.fallback is None:
            self.reserve = 4 * (control.elapsed() - began)
        if len(self.problem.switches):
            self.reserve += _SHARE_FOR_SWITCHES * (control.time_limit or 0.0)
        for x in [*self.starts, least.x]:
            search.offer(x, -np.inf)
        if not search.has_plan and (everything := search.rounded(self._with_circuits(least.x, 1.0))) is not None:
            search.offer(everything, -np.inf)
        if not search.has_plan and self.fallback:
            search.offer(self.fallback.values[self.decomposition.columns], -np.inf)
        if not search.has_plan and any(
            self.pool.map(fails_at_any_investment, [(b, self.pool.deadline) for b in self.decomposition.blocks])
        ):
            raise Infeasible
        inside = self._with_circuits(least.x, 0.3 if needs_more else 0.05)
        return inside if master.allows(inside) else least.x

    def _with_circuits(self, x: np.ndarray, share: float) -> np.ndarray:
        """`x` moved toward having every circuit."""
        circuits, x = self.search.circuits, x.copy()
        x[circuits] += share * (self.whole[1, circuits] - x[circuits])
        return x

    def _relax(self, start: np.ndarray, tolerance: float) -> Relaxation:
        """The root bound, and the fractions of circuits and sites that reach it."""
        self.phase = "bounding the cost"
        self.master.set_bounds(self.whole)
        relaxed = solve_relaxation(self.master, start, tolerance, 0.3, on_bound=self._raise_bound)
        if np.isposinf(relaxed.bound):
            raise Infeasible
        return relaxed

    def _descend(self, root: np.ndarray) -> float:
        """Improve the best start and the rounded root. Returns the work at which the default effort is spent."""
        search = self.search
        self.phase = "improving the plan"
        if self.starts and search.has_plan:
            search.improve(search.x)
        search.descend_from_relaxation(root)
        effort = self.control.effort * max(_EFFORT, _TIMES_FIRST_PLAN * self.subproblems.work)
        if self.control.counts_work:
            self.budget = effort
        return effort

    def _look_for_infeasibility(self) -> None:
        """Where even the relaxation cannot balance, cuts without slack prove it."""
        master = self.master
        master.set_bounds(self.whole)
        for _ in range(50):
            if (point := master.solve()) is None:
                raise Infeasible
            if np.isfinite(self.subproblems.balanced_cost(master.blocks, point.x)):
                break

    def _operated(self, x: np.ndarray, early: bool = False) -> Solution | None:
        """The plan `x` with its switches, and sized for them. `early` takes no more care than a default run."""
        decomposition, control, relaxed = self.decomposition, self.control, self.search.cost

        def run(investments: np.ndarray, exact: bool = True) -> Solution:
            settings = _care(self.subproblems.penalty, relaxed, decomposition, control, self.reserve)
            nodes = min(settings.nodes, 1) if early else settings.nodes
            return dispatch_plan(decomposition, investments, self.pool, replace(settings, nodes=nodes, exact=exact))

        if (key := (x.tobytes(), early)) not in self.final:
            control.report("operating the plan", relaxed, min(self.bound, relaxed))
            self.final[key] = None
            with suppress(Infeasible):
                self.final[key] = resize_storage(
                    self.problem,
                    run(x),
                    floor=relaxed,
                    worth=3 * _negligible(relaxed, control),
                    dispatch_plan=lambda sized: run(sized.values[decomposition.columns]),
                    in_a_hurry=lambda: control.reason_to_stop(self.reserve),
                    deadline=control.deadline(self.reserve),
                )
            if self.final[key] is None and not control.interrupted:
                with suppress(Infeasible):
                    self.final[key] = solve_with_fixed_integers(
                        self.problem, run(x, exact=False).values, control.deadline()
                    )
        return self.final[key]

    def finish(self, stopped: str) -> Solution:
        """The cheapest of the best plan and the starts, once they are operated with their switches."""
        search = self.search
        self.subproblems.check = lambda: None
        self.pool.deadline = self.control.deadline()
        try:
            self._operate_best()
        except (OutOfTime, SolverTrouble):
            if not (self.fallback or any(self.final.values())):
                raise
        finally:
            self.pool.deadline = NEVER
        solutions = [solution for solution in (*self.final.values(), self.fallback) if solution]
        if not solutions:
            raise NeedsSwitches(self.bound) if search.has_plan else NothingFound(stopped)
        return _with_bound(min(solutions, key=lambda solution: solution.cost), self.bound, stopped, self.control)

    def _operate_best(self) -> None:
        """Operate the best plan that works with its switches, and each start that could be cheaper."""
        search, best = self.search, None
        for x in [search.x, *search.earlier_incumbents[::-1][:5]] if search.has_plan else []:
            if best := self._operated(x):
                break
        for x in self.starts:
            relaxed = self.decomposition.master.cost @ x + self.subproblems.balanced_cost(self.master.blocks, x)
            if relaxed < (best.cost if best else np.inf):
                self._operated(x)
