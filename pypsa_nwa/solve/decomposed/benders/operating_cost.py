"""Solves the Benders subproblems at given investments, stores their cuts, and counts the work."""

from collections.abc import Callable, Iterable

import numpy as np

from pypsa_nwa.solve.decomposed.benders.cuts import CutPool
from pypsa_nwa.solve.subproblems.split import Decomposition
from pypsa_nwa.solve.subproblems.thread_pool import Task, WorkerPool
from pypsa_nwa.solve.subproblems.warm_lp import SubproblemResult

# The results cached for each subproblem: as many as fit in the bytes, which are for all subproblems together.
_LEAST_RESULTS, _MOST_RESULTS = 20, 2000
_RESULT_BYTES = 200_000_000
# The same for cuts.
_LEAST_CUTS, _MOST_CUTS = 100, 1500
_CUT_BYTES = 400_000_000
_BYTES_PER_NUMBER = 8
# The factor by which the penalty rises when it is too low to remove an imbalance.
_PENALTY_GROWTH = 10
# Investments that agree to this many decimals share a cached result.
_KEY_DECIMALS = 9
# The weight of the latest solve in a subproblem's running mean of work.
_LATEST_WEIGHT = 0.3
# A cached result that is this far above every stored cut has lost its own cut.
_CUT_MISSING = 1e-7


class Subproblems:
    """The subproblems, one for each block. `check` is called before new work, and may raise to stop it."""

    def __init__(
        self, decomposition: Decomposition, pool: WorkerPool, penalty: float, check: Callable[[], None]
    ) -> None:
        self.master, self.pool, self.check, self.penalty = decomposition.master, pool, check, penalty
        self.work = 0.0
        investments = [block.investments for block in decomposition.blocks]
        self.cost_floors = pool.load(decomposition.blocks, penalty)
        bytes_per_round = _BYTES_PER_NUMBER * sum(map(len, investments)) + 1
        capacity = int(np.clip(_CUT_BYTES // bytes_per_round, _LEAST_CUTS, _MOST_CUTS))
        self.cuts = [
            CutPool(each, floor, self.master, capacity)
            for each, floor in zip(investments, self.cost_floors, strict=True)
        ]
        self._cache: list[dict[bytes, SubproblemResult]] = [{} for _ in investments]
        self._cache_size = int(np.clip(_RESULT_BYTES // bytes_per_round, _LEAST_RESULTS, _MOST_RESULTS))
        self._mean_work = np.zeros(len(investments))

    def raise_penalty(self) -> None:
        """Make imbalance ten times dearer. Every cut stays valid, as no cost falls."""
        self.penalty *= _PENALTY_GROWTH
        for cached in self._cache:
            for key, result in list(cached.items()):
                solved_without_slack = key[-1]
                if not (result.balanced or solved_without_slack):
                    del cached[key]

    def balanced_cost(self, blocks: list[int], x: np.ndarray) -> float:
        """The cost of some blocks at `x` with no imbalance; infinite if they cannot do without."""
        results = dict(zip(blocks, self.solve_at(blocks, x), strict=True))
        short = [block for block, result in results.items() if result.feasible and not result.balanced]
        results.update(zip(short, self.solve_at(short, x, exact=True), strict=True))
        return total_cost(results.values())

    def _key(self, block: int, x: np.ndarray, exact: bool) -> bytes:
        """The block's investments, then one byte for `exact`. Adding 0.0 turns -0.0 into 0.0."""
        return (x[self.cuts[block].investments].round(_KEY_DECIMALS) + 0.0).tobytes() + bytes([exact])

    def cached(self, block: int, x: np.ndarray) -> SubproblemResult | None:
        """The result at `x`, if it needs no new solve."""
        return self._cache[block].get(self._key(block, x, False))

    def solve_at(
        self, blocks: Iterable[int], x: np.ndarray, exact: bool = False, side_task: Task | None = None
    ) -> list[SubproblemResult]:
        """Each block's result at `x`. Its cut is in `cuts` afterwards, and not yet when `side_task` runs."""
        keys = {block: self._key(block, x, exact) for block in blocks}
        # The slowest go first, so that the workers finish together.
        new = [block for block, key in keys.items() if key not in self._cache[block]]
        new.sort(key=lambda block: -self._mean_work[block])
        if new:
            self.check()
        requests = [(block, x[self.cuts[block].investments], np.inf if exact else self.penalty) for block in new]
        for (block, at, _), result in zip(requests, self.pool.solve(requests, side_task), strict=True):
            cached = self._cache[block]
            if len(cached) >= self._cache_size:
                del cached[next(iter(cached))]
            cached[keys[block]] = result
            self.cuts[block].add(at, result)
            self.work += result.work
            self._mean_work[block] += _LATEST_WEIGHT * (result.work - self._mean_work[block])
        for block, key in keys.items():
            cuts, result = self.cuts[block], self._cache[block][key]
            # The store may have dropped this cut since.
            if block not in new and cuts.most_violated(x[cuts.investments], result.value)[1] < -_CUT_MISSING:
                cuts.add(x[cuts.investments], result)
        return [self._cache[block][key] for block, key in keys.items()]


def total_cost(results: Iterable[SubproblemResult]) -> float:
    """The cost of some blocks, with imbalance at its penalty."""
    return sum(result.cost for result in results)
