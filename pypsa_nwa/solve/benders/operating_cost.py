"""Operates blocks at given investments, remembers the answers as cuts, and counts the work."""

from collections.abc import Callable, Iterable

import numpy as np

from pypsa_nwa.solve.benders.cuts import Cuts
from pypsa_nwa.solve.subproblems.split import Split
from pypsa_nwa.solve.subproblems.thread_pool import Pool, Task
from pypsa_nwa.solve.subproblems.warm_lp import Outcome

# Outcomes kept for each block, and the bytes of their slopes over all blocks.
_REMEMBERED, _REMEMBERED_BYTES = 2000, 200_000_000
# The same for cuts.
_CUTS, _CUT_BYTES = 1500, 400_000_000


class Oracle:
    """The operating cost of a split problem. `check` is called before new work, and may raise to stop it."""

    def __init__(self, parts: Split, pool: Pool, penalty: float, check: Callable[[], None]) -> None:
        self.master, self.pool, self.check, self.penalty = parts.master, pool, check, penalty
        self.work = 0.0
        links = [block.links for block in parts.blocks]
        self.floors = pool.load(parts.blocks, penalty)
        capacity = int(np.clip(_CUT_BYTES // (8 * sum(map(len, links)) + 1), 100, _CUTS))
        self.cuts = [Cuts(each, floor, self.master, capacity) for each, floor in zip(links, self.floors, strict=True)]
        self._known: list[dict[bytes, Outcome]] = [{} for _ in links]
        self._remembered = int(np.clip(_REMEMBERED_BYTES // (8 * sum(map(len, links)) + 1), 20, _REMEMBERED))
        self._effort = np.zeros(len(links))

    def raise_penalty(self) -> None:
        """Make imbalance ten times dearer. Every cut stays valid, as no cost falls."""
        self.penalty *= 10
        self._known = [{key: o for key, o in known.items() if o.balanced or key[-1]} for known in self._known]

    def true_cost(self, blocks: list[int], x: np.ndarray) -> float:
        """The cost of some blocks at `x` with no imbalance; infinite if they cannot do without."""
        outcomes = dict(zip(blocks, self.operate(blocks, x), strict=True))
        short = [block for block, outcome in outcomes.items() if outcome.feasible and not outcome.balanced]
        outcomes.update(zip(short, self.operate(short, x, exact=True), strict=True))
        return total(outcomes.values())

    def _key(self, block: int, x: np.ndarray, exact: bool) -> bytes:
        return (x[self.cuts[block].links].round(9) + 0.0).tobytes() + bytes([exact])

    def known(self, block: int, x: np.ndarray) -> Outcome | None:
        """The outcome at `x`, if it needs no new solve."""
        return self._known[block].get(self._key(block, x, False))

    def operate(
        self, blocks: Iterable[int], x: np.ndarray, exact: bool = False, meanwhile: Task | None = None
    ) -> list[Outcome]:
        """Each block's outcome at `x`. Its cut is in `cuts` afterwards, and not yet when `meanwhile` runs."""
        keys = {block: self._key(block, x, exact) for block in blocks}
        # The slowest go first, so that the workers finish together.
        new = sorted((b for b, key in keys.items() if key not in self._known[b]), key=lambda b: -self._effort[b])
        if new:
            self.check()
        requests = [(block, x[self.cuts[block].links], np.inf if exact else self.penalty) for block in new]
        for (block, at, _), outcome in zip(requests, self.pool.solve(requests, meanwhile), strict=True):
            known = self._known[block]
            if len(known) >= self._remembered:
                del known[next(iter(known))]
            known[keys[block]] = outcome
            self.cuts[block].add(at, outcome)
            self.work += outcome.work
            self._effort[block] += 0.3 * (outcome.work - self._effort[block])
        for block, key in keys.items():
            cuts, outcome = self.cuts[block], self._known[block][key]
            # The store may have dropped this cut since.
            if block not in new and cuts.most_violated(x[cuts.links], outcome.value)[1] < -1e-7:
                cuts.add(x[cuts.links], outcome)
        return [self._known[block][key] for block, key in keys.items()]


def total(outcomes: Iterable[Outcome]) -> float:
    """The cost of some blocks, with imbalance at its penalty."""
    return sum(outcome.value if outcome.feasible else np.inf for outcome in outcomes)
