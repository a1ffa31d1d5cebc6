"""Chooses every investment but the circuits, which are held: sites, sizes, contracts and any schedule of storage.

The cost is convex in those. Each plan that is costed gives a Benders cut for each block, and the next plan is the best
under the cuts within a box round the best so far.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from pypsa_nwa.solve import highs, work
from pypsa_nwa.solve.problem import ROUNDING_ERROR, TOLERANCE
from pypsa_nwa.solve.whole_plans.costing import CostedPlan, PlanCosts, is_better

# The box reaches this share of each investment's range at first, and never less than the second share.
_FIRST_REACH, _LEAST_REACH = 0.2, 1e-3
# It grows after a step that saves this share of what was expected, and shrinks after one that costs more.
_GOOD_STEP, _GROWTH, _SHRINKING = 0.5, 1.3, 0.6
# An investment with no upper limit is taken to range over this many typical loads, or over its own size.
_OPEN_RANGE = 20.0
# The MILP for the sites only suggests a plan, so it stops early.
_NODES, _MILP_GAP = 20, 0.1


class Sizing:
    """Each plan that it moves to goes to `visit`, which may answer with a truer costing of it."""

    def __init__(self, costs: PlanCosts, visit: Callable[[CostedPlan], CostedPlan]) -> None:
        self._costs, self._visit, master = costs, visit, costs.master
        self._is_free = master.lower < master.upper
        self._is_free[master.ladders] = False
        self._position = np.cumsum(self._is_free) - 1
        self._rows = np.flatnonzero(abs(master.matrix) @ (1.0 * self._is_free))
        self._integer = master.integer[self._is_free]

    def is_in_use(self, plan: CostedPlan) -> bool:
        """Whether the plan pays for anything besides circuits that it need not."""
        master = self._costs.master
        return bool((plan.x > master.lower + TOLERANCE)[self._is_free & (master.cost != 0)].any())

    def size(self, plan: CostedPlan, tolerance: float, steps: int, cutoff: float = np.inf) -> CostedPlan:
        """Take at most so many `steps`, until the cuts leave less than the share `tolerance` of the cost to save.

        It also ends once they show that no plan nearby costs less than `cutoff`.
        """
        if not self._is_free.any() or np.isinf(plan.cost):
            return plan
        self._load(plan)
        reach, enough = _FIRST_REACH, tolerance * abs(plan.cost) + ROUNDING_ERROR
        for _ in range(steps):
            self._costs.check()
            x, saving = self._best_within(plan, reach, enough)
            # A site's least size may lie beyond the box.
            while self._lacks_room and reach < 1:
                reach = min(2 * reach, 1.0)
                x, saving = self._best_within(plan, reach, enough)
            # By convexity, a wider box would save at most in proportion.
            if saving <= enough * min(reach / _FIRST_REACH, 1) or plan.cost - saving / reach > cutoff:
                break
            trial = self._costs.at(x)
            self._add_cuts(trial)
            if plan.cost - trial.cost > _GOOD_STEP * saving:
                reach = min(_GROWTH * reach, 1.0)
            if is_better(trial, plan):
                plan = self._visit(trial)
            else:
                reach = max(_SHRINKING * reach, _LEAST_REACH)
        return plan

    def _load(self, plan: CostedPlan) -> None:
        """The columns are the free investments, and then how far each block's cost is above that in `plan`."""
        master, is_free, count = self._costs.master, self._is_free, len(plan.results)
        held = master.matrix[self._rows] @ np.where(is_free, 0.0, plan.x)
        self._first = plan
        self._highs = highs.make(
            sparse.hstack([master.matrix[self._rows][:, is_free], sparse.csr_array((len(self._rows), count))]),
            np.append(master.cost[is_free], np.ones(count)),
            (
                np.append(master.lower[is_free], np.full(count, -np.inf)),
                np.append(master.upper[is_free], np.full(count, np.inf)),
            ),
            (master.row_lower[self._rows] - held, master.row_upper[self._rows] - held),
            simplex_dual_edge_weight_strategy=highs.DEVEX,
        )
        self._add_cuts(plan)

    def _add_cuts(self, plan: CostedPlan) -> None:
        columns, factors, upper, first_cost = [], [], [], int(self._is_free.sum())
        for number, (block, result) in enumerate(zip(self._costs.decomposition.blocks, plan.results, strict=True)):
            is_used = self._is_free[block.investments] & (np.abs(result.slope) > ROUNDING_ERROR)
            used, slope = block.investments[is_used], result.slope[is_used]
            columns.append(np.append(self._position[used], first_cost + number))
            factors.append(np.append(slope, -1.0 * result.feasible))
            upper.append(slope @ plan.x[used] - result.value + result.feasible * self._first.results[number].value)
        starts = np.cumsum([0, *map(len, columns)])
        cuts = sparse.csr_array((np.concatenate(factors), np.concatenate(columns), starts))
        highs.add_rows(self._highs, cuts, np.array(upper))

    def _best_within(self, plan: CostedPlan, reach: float, enough: float) -> tuple[np.ndarray, float]:
        """The investments that the cuts prefer in the box, and what they are expected to save."""
        master, centre, lp = self._costs.master, plan.x[self._is_free], self._highs
        lower, upper = master.lower[self._is_free], master.upper[self._is_free]
        ranges = np.where(np.isfinite(upper - lower), upper - lower, np.maximum(np.abs(centre), _OPEN_RANGE))
        radius = np.where(self._integer, np.inf, reach * ranges)
        columns = np.arange(len(centre), dtype=np.int32)
        lp.changeColsBounds(
            len(columns), columns, np.maximum(lower, centre - radius), np.minimum(upper, centre + radius)
        )
        self._lacks_room = False
        status = highs.run(lp, self._costs.pool.deadline)
        self._costs.work += work.master_lp_solve(lp.getInfo().simplex_iteration_count, lp.getNumNz())
        if status != highs.Status.kOptimal:
            return plan.x, 0.0
        x, values = plan.x.copy(), highs.values(lp)
        x[self._is_free] = np.where(self._integer, np.ceil(values[columns] - ROUNDING_ERROR), values[columns]).clip(
            lower, upper
        )
        saving = with_fractions = self._saving(plan, x, values)
        if saving > 0 and not master.allows(x):
            whole, saving = self._with_whole_sites(plan, max(enough / 2, _MILP_GAP * saving)), 0.0
            if whole is not None:
                x[self._is_free] = np.where(self._integer, whole[columns].round(), whole[columns]).clip(lower, upper)
                saving = self._saving(plan, x, whole) if master.allows(x, 10 * TOLERANCE) else 0.0
        self._lacks_room = saving <= enough < _MILP_GAP * with_fractions
        return x, saving

    def _saving(self, plan: CostedPlan, x: np.ndarray, values: np.ndarray) -> float:
        cost = self._costs.master.cost
        return plan.cost - self._first.cost - cost @ (x - self._first.x) - values[-len(plan.results) :].sum()

    def _with_whole_sites(self, plan: CostedPlan, gap: float) -> np.ndarray | None:
        milp = highs.copy(self._highs, mip_rel_gap=0.0, mip_abs_gap=gap, mip_max_nodes=_NODES, **highs.LIGHT_MIP)
        highs.make_integer(milp, np.flatnonzero(self._integer))
        above = [now.value - first.value for now, first in zip(plan.results, self._first.results, strict=True)]
        highs.set_start(milp, np.append(plan.x[self._is_free], np.add(above, TOLERANCE)))
        highs.set_time_limit(milp, self._costs.pool.deadline)
        milp.run()
        self._costs.work += work.master_milp_solve(milp.getInfo().simplex_iteration_count, milp.getNumNz())
        return highs.values(milp) if highs.has_solution(milp) else None
