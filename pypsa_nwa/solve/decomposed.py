"""The fast method: Benders decomposition for the bound, local search for the plan.

The search leaves out the switches, so its bounds are valid and its costs slightly low. The plan that
it ends with is operated with them. docs/solving.md tells the whole story.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pypsa_nwa.solve.block import is_hopeless
from pypsa_nwa.solve.control import Control, Stop
from pypsa_nwa.solve.converge import Relaxed, converge
from pypsa_nwa.solve.direct import with_integers_of
from pypsa_nwa.solve.dispatch import Care, operate
from pypsa_nwa.solve.master import Master
from pypsa_nwa.solve.oracle import Oracle
from pypsa_nwa.solve.plans import Plans
from pypsa_nwa.solve.pool import Pool
from pypsa_nwa.solve.problem import (
    Infeasible,
    NeedsSwitches,
    NothingFound,
    Problem,
    Solution,
    Unsuitable,
    relative_gap,
)
from pypsa_nwa.solve.split import Split, split
from pypsa_nwa.solve.stages import StageTrees, stages_of_blocks
from pypsa_nwa.solve.tree import Tree

# The default effort, in units of `highs.work`. A large study gets a multiple of what its first plan took.
_EFFORT, _TIMES_FIRST_PLAN = 28.0, 2.1
# The share of a proof's work that goes to the search for plans.
_KICK_SHARE = 0.12
# How that search divides among other circuits, storage in place of a circuit, and other sites.
_SHARES = np.array([0.65, 0.2, 0.15])


def solve_decomposed(problem: Problem, control: Control, pool: Pool, starts: list[np.ndarray]) -> Solution:
    """Solve within the limits of `control`, with no worse a plan than the best of `starts` that works."""
    parts = split(problem)
    if not problem.has_choices:
        return _operate_given(problem, parts, control, pool)
    if problem.has_commitment:
        raise Unsuitable("integer dispatch, such as that of committable units")
    run = _Run(problem, parts, control, pool)
    try:
        run.search([start[parts.columns] for start in starts])
    except Stop as stop:
        return run.finish(str(stop))
    return run.finish("exhausted")


def first_penalty(problem: Problem) -> float:
    """A price for imbalance above any operating cost, and above what a circuit costs for a little power.

    It does not depend on a day's weight, or a peak day that comes once a year would be shed.
    """
    investments = np.abs(problem.cost[(problem.block < 0) & (problem.lower < problem.upper)])
    typical = np.median(investments[investments > 0]) if investments.any() else 0.0
    return float(max(10 * np.abs(problem.cost[problem.block >= 0]).max(initial=0), 10 * typical, 1.0))


def _operate_given(problem: Problem, parts: Split, control: Control, pool: Pool) -> Solution:
    """With every investment fixed, only the blocks are left."""
    x, master = parts.master.lower, parts.master
    if ((master.matrix @ x < master.row_lower - 1e-6) | (master.matrix @ x > master.row_upper + 1e-6)).any():
        raise Infeasible
    control.report("operating the plan")
    rough = Care(first_penalty(problem), 0.0, 0)
    solution = operate(parts, x, pool, rough)
    if relative_gap(solution.cost, solution.bound) > control.target and not control.reason_to_stop():
        solution = operate(parts, x, pool, _care(rough.penalty, solution.cost, parts, control))
    return replace(
        solution, stopped="gap" if relative_gap(solution.cost, solution.bound) <= control.target else "effort"
    )


def _care(penalty: float, cost: float, parts: Split, control: Control) -> Care:
    """How hard to work on the final dispatch, given the limits."""
    tolerance = min(control.target, 1e-4) * abs(cost) / 2
    if control.interrupted:
        return Care(penalty, tolerance, 0)
    if control.time_limit is None:
        return Care(penalty, tolerance, 1 if control.gap is None else 200)
    return Care(penalty, tolerance, 200, (control.time_limit - control.elapsed()) / min(len(parts.blocks), 6) - 0.3)


class _Run:
    """One search, which may be stopped at any call of `_check`."""

    def __init__(self, problem: Problem, parts: Split, control: Control, pool: Pool) -> None:
        self.problem, self.parts, self.control, self.pool = problem, parts, control, pool
        self.bound, self.phase, self.budget = -np.inf, "loading the days", np.inf
        control.report(self.phase)
        self.oracle = Oracle(parts, pool, first_penalty(problem), self._check)
        if np.isneginf(self.oracle.floors).any():
            raise Unsuitable("an operating cost with no lower limit, as from an extendable unit that earns money")
        self.reserve = 0.0
        self.master = Master(parts.master, self.oracle, range(len(parts.blocks)))
        self.whole = np.array([parts.master.lower, parts.master.upper])
        self.plans = Plans(self.master, control.seed, self._better)
        self.starts: list[np.ndarray] = []
        self.final: dict[bytes, Solution | None] = {}
        self.loss = 0.0
        self.spent = np.zeros(len(_SHARES))

    def _better(self, x: np.ndarray, _: float) -> None:
        if self.control.on_plan:
            values = np.zeros(len(self.problem.cost))
            values[self.parts.columns] = x
            self.control.on_plan(values)

    def _raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)

    def _check(self) -> None:
        control, cost = self.control, self.plans.cost
        control.report(self.phase, cost, min(self.bound, cost))
        if reason := control.reason_to_stop(self.reserve if np.isfinite(cost) else 0.0):
            raise Stop(reason)
        if relative_gap(cost + self.loss, self.bound) <= control.target:
            solution = self._operated(self.plans.x)
            self.loss = np.inf if solution is None else solution.cost - cost
            if relative_gap(cost + self.loss, self.bound) <= control.target:
                raise Stop("gap")
        if self.oracle.work > self.budget:
            raise Stop("effort")

    def search(self, starts: list[np.ndarray]) -> None:
        """Find a plan, improve it, and then prove as much as the limits allow."""
        plans, oracle, control = self.plans, self.oracle, self.control
        self.phase = "finding a first plan"
        first = self.master.solve()
        if first is None:
            raise Infeasible
        self._raise_bound(first.bound)
        self.starts = [x for start in starts if plans.keeps_limits(x := np.where(np.isnan(start), first.x, start))]
        began = control.elapsed()
        needs_more = not all(outcome.balanced for outcome in oracle.operate(self.master.blocks, first.x))
        # The final dispatch solves each block from cold, as that did, and then rounds its switches.
        limit, cold = control.time_limit or 0.0, control.elapsed() - began
        self.reserve = min(4 * cold + 0.03 * limit if len(self.problem.switches) else 1.5 * cold, 0.3 * limit)
        for x in [*self.starts, first.x]:
            plans.offer(x, -np.inf)
        if not np.isfinite(plans.cost) and (everything := plans.rounded(self._with_circuits(first.x, 1.0))) is not None:
            plans.offer(everything, -np.inf)
        if not np.isfinite(plans.cost) and any(
            self.pool.map(is_hopeless, [(b, self.whole) for b in self.parts.blocks])
        ):
            raise Infeasible
        relaxed = self._relax_circuits(first.x, 0.3 if needs_more else 0.05)
        self._bound_from_cuts()

        self.phase = "improving the plan"
        for x in [plans.x] if self.starts and np.isfinite(plans.cost) else []:
            plans.improve(x)
        if (rounded := plans.rounded(relaxed.x)) is not None:
            plans.improve(rounded)
        effort = control.effort * max(_EFFORT, _TIMES_FIRST_PLAN * oracle.work)
        if control.counts_work and not np.isfinite(plans.cost):
            self.budget = effort
        if plans.has_sizes or not np.isfinite(plans.cost):
            relaxed = self._relax_everything(relaxed.x, 1e-2)
        plans.relaxed = relaxed.x
        if control.counts_work:
            self.budget = max(effort, oracle.work)

        self.phase = "improving the plan"
        while np.isfinite(plans.cost) and oracle.work < effort and not plans.stale:
            self._check()
            self._perturb()
        self._prove(self._relax_everything(relaxed.x, 1e-3))

    def _bound_from_cuts(self) -> None:
        """What the cuts so far prove, at the cost of one small LP."""
        self.master.restrict(self.whole)
        if (point := self.master.solve()) is None:
            raise Infeasible
        self._raise_bound(point.bound)

    def _perturb(self) -> None:
        """Look for a better plan, in the way that has had the least of its share of the work."""
        plans, before = self.plans, self.oracle.work
        way = int((self.spent / _SHARES).argmin()) if plans.has_sizes else 0
        (plans.kick, plans.replace_a_circuit, plans.resite)[way]()
        self.spent[way] += self.oracle.work - before + 0.05

    def _with_circuits(self, x: np.ndarray, share: float) -> np.ndarray:
        """`x` moved toward having every circuit."""
        circuits, x = self.plans.circuits, x.copy()
        x[circuits] += share * (self.whole[1, circuits] - x[circuits])
        return x

    def _relax_circuits(self, x: np.ndarray, share: float) -> Relaxed:
        """The relaxation with no more storage than is forced in, which is several times faster.

        It starts from `x` with a `share` of every circuit.
        """
        self.phase = "relaxing the circuits"
        bounds, sites = self.whole.copy(), self.parts.master.integer.copy()
        sites[self.plans.circuits] = False
        bounds[1, sites] = np.ceil(x[sites] - 1e-9)
        self.master.restrict(bounds)
        start = inside if self.plans.keeps_limits(inside := self._with_circuits(x, share)) else x
        on_bound: Callable[[float], None] | None = self._raise_bound if np.array_equal(bounds, self.whole) else None
        return converge(self.master, start, 2e-3, 0.3, on_bound=on_bound)

    def _relax_everything(self, x: np.ndarray, tolerance: float) -> Relaxed:
        """The root bound. Where the relaxation itself cannot balance, that is proven here."""
        self.phase = "bounding the cost"
        master, has_plan = self.master, np.isfinite(self.plans.cost)
        master.restrict(self.whole)
        relaxed = converge(
            master, (x + self.plans.x) / 2 if has_plan else x, tolerance, 0.3, on_bound=self._raise_bound
        )
        for _ in range(0 if has_plan else 50):
            if (point := master.solve()) is None:
                raise Infeasible
            if np.isfinite(self.oracle.true_cost(master.blocks, point.x)):
                break
        return relaxed

    def _prove(self, root: Relaxed) -> None:
        """Stage by stage while that lifts the bound, then all stages in one tree."""
        plans, oracle = self.plans, self.oracle
        self.phase = "proving the bound"
        scale = abs(plans.cost if np.isfinite(plans.cost) else root.bound)
        tolerance = max(0.2 * min(self.control.target, 1e-3), 1e-9) * scale + 1e-9
        blocks = stages_of_blocks(self.master)
        if blocks is not None and np.isfinite(plans.cost):
            ideas: dict[int, np.ndarray] = {}
            stages = StageTrees(
                self.master, blocks, tolerance / (blocks.max() + 1), lambda stage, x, _: ideas.update({stage: x})
            )
            began, searching, offered = oracle.work, 0.0, np.inf
            while not stages.done:
                if plans.cost < offered:
                    stages.offer(plans.x)
                    offered = plans.cost
                stages.step()
                self._raise_bound(stages.bound)
                if searching < _KICK_SHARE * (oracle.work - began) and (ideas or not plans.stale):
                    before = oracle.work
                    plans.adopt(*ideas.popitem()) if ideas else self._perturb()
                    searching += oracle.work - before
            stages.teach(self.master)
        tree = Tree(self.master, plans.cost, plans.offer, tolerance)
        while not tree.done:
            tree.step(dive=not np.isfinite(plans.cost))
            self._raise_bound(tree.bound)
        if np.isposinf(tree.bound):
            raise Infeasible

    def _operated(self, x: np.ndarray) -> Solution | None:
        """The plan `x` with its switches, resized if it cannot work as it is."""
        if (key := x.tobytes()) not in self.final:
            self.control.report("operating the plan", self.plans.cost, min(self.bound, self.plans.cost))
            care = _care(self.oracle.penalty, self.plans.cost, self.parts, self.control)
            self.final[key] = None
            with suppress(Infeasible):
                self.final[key] = operate(self.parts, x, self.pool, care)
            if self.final[key] is None and not self.control.interrupted:
                with suppress(Infeasible):
                    nearly = operate(self.parts, x, self.pool, replace(care, exact=False))
                    self.final[key] = with_integers_of(self.problem, nearly.values)
        return self.final[key]

    def finish(self, stopped: str) -> Solution:
        """The cheapest of the best plan and the starts, once they are operated with their switches."""
        plans = self.plans
        if not np.isfinite(plans.cost):
            raise NothingFound(stopped)
        self.oracle.check = lambda: None
        best = None
        for x in [plans.x, *plans.earlier[::-1][:5]]:
            if best := self._operated(x):
                break
        for x in self.starts:
            relaxed = self.parts.master.cost @ x + self.oracle.true_cost(self.master.blocks, x)
            if relaxed < (best.cost if best else np.inf):
                self._operated(x)
        solutions = [solution for solution in self.final.values() if solution]
        if not solutions:
            raise NeedsSwitches(self.bound)
        best = min(solutions, key=lambda solution: solution.cost)
        proven = relative_gap(best.cost, self.bound) <= self.control.target
        return replace(best, bound=min(self.bound, best.cost), stopped="gap" if proven else stopped)
