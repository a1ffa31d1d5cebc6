"""Costs whole plans, block by block."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pypsa_nwa.solve.dispatch.days import whole_solution
from pypsa_nwa.solve.outages.check import in_short_runs
from pypsa_nwa.solve.outages.overloads import BuiltGrid
from pypsa_nwa.solve.outages.warm_rows import Treatment
from pypsa_nwa.solve.problem import ROUNDING_ERROR, Solution
from pypsa_nwa.solve.subproblems.split import Decomposition
from pypsa_nwa.solve.subproblems.thread_pool import WorkerPool
from pypsa_nwa.solve.whole_plans.gains import unused_gains
from pypsa_nwa.solve.whole_plans.plan_lp import PlanLP, PlanResult

# The results that are kept: as many as fit in the bytes, which are for all blocks together.
_LEAST_RESULTS, _MOST_RESULTS = 4, 500
_RESULT_BYTES, _BYTES_PER_NUMBER = 100_000_000, 8
# Investments that agree to this many decimals share a result.
_KEY_DECIMALS = 9
# What a block counts as costing where it cannot operate at any penalty.
_FAILURE = 1e30
# A plan must save this share of the cost to count as better.
LEAST_SAVING = 1e-7


@dataclass(frozen=True, eq=False)
class CostedPlan:
    """The investments `x`, with each block's result.

    Attributes:
        cost: With imbalance at its penalty; infinite if even that does not help.
        slope: By investment, the sum of the blocks' slopes.
        is_exact: Whether its responses have had the full check, or there are none.
    """

    x: np.ndarray
    results: list[PlanResult]
    cost: float
    slope: np.ndarray
    is_exact: bool

    @property
    def is_balanced(self) -> bool:
        """Whether every block operates as it must."""
        return all(result.balanced for result in self.results)


def is_better(trial: CostedPlan, plan: CostedPlan) -> bool:
    """Whether `trial` costs less by more than the solver's rounding."""
    return trial.cost + LEAST_SAVING * abs(trial.cost) + ROUNDING_ERROR < plan.cost


class PlanCosts:
    """`check` is called before new work, and may raise to stop it. `work` adds up what the plans have taken."""

    def __init__(
        self, decomposition: Decomposition, pool: WorkerPool, penalty: float, check: Callable[[], None]
    ) -> None:
        self.decomposition, self.pool, self.penalty, self.check = decomposition, pool, penalty, check
        self.master, blocks = decomposition.master, decomposition.blocks
        self.work = 0.0
        pool.load(blocks, penalty, PlanLP)
        self._runs = [[run for steps in block.secured for run in in_short_runs(steps)] for block in blocks]
        self.has_responses = any(steps.has_reserves for block in blocks for steps in block.secured)
        self.counts_responses = not self.has_responses
        numbers = sum(len(block.columns) + 2 * len(block.rows) + len(block.investments) for block in blocks)
        self._capacity = int(np.clip(_RESULT_BYTES // (_BYTES_PER_NUMBER * numbers), _LEAST_RESULTS, _MOST_RESULTS))
        self._results: list[dict[bytes, tuple[PlanResult, bool]]] = [{} for _ in blocks]

    def count_responses(self) -> None:
        """Until this is called, plans are costed as if nothing could respond. That is quicker, and on the safe side."""
        if not self.counts_responses:
            self.counts_responses, self._results = True, [{} for _ in self._results]

    def raise_penalty(self, factor: float) -> None:
        """Make imbalance dearer."""
        self.penalty *= factor
        self._results = [{key: kept for key, kept in each.items() if kept[0].balanced} for each in self._results]

    def _keys(self, x: np.ndarray) -> list[bytes]:
        # Adding 0.0 turns -0.0 into 0.0.
        rounded = x.round(_KEY_DECIMALS) + 0.0
        return [rounded[block.investments].tobytes() for block in self.decomposition.blocks]

    def is_known(self, x: np.ndarray) -> bool:
        """Whether costing `x` takes no solve."""
        return all(key in kept for key, kept in zip(self._keys(x), self._results, strict=True))

    def at(self, x: np.ndarray, exact: bool = False) -> CostedPlan:
        """The plan `x`. Only with `exact` do its responses get the full check."""
        blocks, keys = self.decomposition.blocks, self._keys(x)
        responses: Treatment = (
            ("full" if exact else "quick") if self.has_responses and self.counts_responses else "none"
        )
        is_quick = responses == "quick"
        kept = [results.get(key) for key, results in zip(keys, self._results, strict=True)]
        # The last stage's blocks are the slowest, so they go first.
        new = [number for number, each in reversed(list(enumerate(kept))) if not (each and (each[1] or is_quick))]
        if new:
            self.check()
            calls = {number: (x[blocks[number].investments], self.penalty, responses) for number in new}
            for number, result in zip(new, self.pool.call("cost", calls), strict=True):
                kept[number] = result, not is_quick
                self.work += result.work
        slope, cost, results, is_exact = np.zeros(len(x)), float(self.master.cost @ x), [], True
        for block, key, stored, each in zip(blocks, keys, self._results, kept, strict=True):
            assert each is not None
            # The result that has gone unused for longest makes room.
            if stored.pop(key, None) is None and len(stored) >= self._capacity:
                del stored[next(iter(stored))]
            stored[key] = each
            result, is_exact = each[0], is_exact and each[1]
            results.append(result)
            cost += result.cost
            slope[block.investments] += result.slope if result.feasible else 0.0
        return CostedPlan(x, results, cost, slope, is_exact)

    def savings(self, lacking: CostedPlan, having: CostedPlan) -> np.ndarray:
        """By investment, what each circuit that only `having` has saves in operation.

        That lies between its estimates in the two plans. Each block's true saving is shared out accordingly.
        """
        savings = np.zeros(len(having.x))
        for block, runs, less, more in zip(
            self.decomposition.blocks, self._runs, lacking.results, having.results, strict=True
        ):
            x, added = lacking.x[block.investments], (having.x > lacking.x)[block.investments]
            if not added.any():
                continue
            if not (less.dispatch and more.dispatch):
                savings[block.investments[added]] += _FAILURE * (more.feasible - less.feasible)
                continue
            low, high = -more.slope, -less.slope
            for steps, binding in zip(runs if added.sum() > 1 else (), less.binding, strict=False):
                own, later = (np.concatenate([each.values, x, [0.0]]) for each in (less.dispatch, more.dispatch))
                built, columns = BuiltGrid(steps, own), steps.share_columns - len(less.dispatch.values)
                is_wanted = added[columns] & (steps.branch_of_share >= 0)
                branches = steps.branch_of_share[is_wanted]
                unused = unused_gains(built, built.monitors(own), binding, built.monitors(later), branches)
                high[columns[is_wanted]] -= unused
            low, high = np.minimum(low, high)[added], high[added]
            width = high - low + ROUNDING_ERROR
            savings[block.investments[added]] += low + (less.value - more.value - low.sum()) * width / width.sum()
        return savings

    def solution(self, plan: CostedPlan) -> Solution:
        """That of a balanced plan, in which storage may still charge and discharge at once."""
        return whole_solution(
            self.decomposition, plan.x, (result.dispatch for result in plan.results if result.dispatch)
        )
