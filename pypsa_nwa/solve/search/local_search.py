"""Local search over the circuits, with every other investment held.

A move puts one circuit into or out of service over a run of stages, which adds, drops, advances or
delays it. The stored cuts bound the cost of all neighbours at once, so only those that could be
cheaper are operated, and each only until it is seen not to be.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from pypsa_nwa.solve.benders.operating_cost import Oracle
from pypsa_nwa.solve.problem import Problem

_NEAREST_CUTS = 250
_REFINED = 48
_MOST_PAIRS = 20_000


class Search:
    """Descends to plans that no move, and no drop paired with an add, improves.

    Costs include imbalance at its penalty, so that a descent also repairs a plan. Each plan
    on the way goes to `visit`.
    """

    def __init__(
        self, oracle: Oracle, master: Problem, rng: np.random.Generator, visit: Callable[[np.ndarray, float], None]
    ) -> None:
        self.oracle, self.master, self.rng, self.visit = oracle, master, rng, visit
        self.blocks = range(len(oracle.cuts))
        self._surprise = np.zeros(len(self.blocks))

    def cost(self, x: np.ndarray, cutoff: float = np.inf) -> float:
        """The cost at `x`, or a bound on it as soon as that reaches `cutoff`."""
        oracle = self.oracle
        known = [oracle.known(block, x) for block in self.blocks]
        costs = np.array(
            [
                self._estimate(block, x) if k is None else k.value if k.feasible else np.inf
                for block, k in enumerate(known)
            ]
        )
        # The blocks whose cuts have been most wrong are the likeliest to end the matter.
        waiting = sorted((b for b in self.blocks if known[b] is None), key=lambda b: -self._surprise[b])
        investment, batch = float(self.master.cost @ x), 2
        while waiting and investment + costs.sum() < cutoff:
            now, waiting = (waiting, []) if np.isinf(cutoff) else (waiting[:batch], waiting[batch:])
            for block, outcome in zip(now, oracle.operate(now, x), strict=True):
                value = outcome.value if outcome.feasible else np.inf
                if np.isfinite(cutoff):
                    self._surprise[block] += 0.1 * (
                        min(value - costs[block], cutoff - investment - oracle.floors.sum()) - self._surprise[block]
                    )
                costs[block] = value
            batch += 2 * (len(waiting) > 4)
        return investment + costs.sum()

    def _estimate(self, block: int, x: np.ndarray) -> float:
        cuts = self.oracle.cuts[block]
        self.oracle.work += 5e-5
        return cuts.estimate(x[cuts.links])

    def descend(
        self, x: np.ndarray, singles: int, pairs: int, held: Sequence[int] = (), builds: bool = True
    ) -> tuple[np.ndarray, float]:
        """Take improving moves from `x` until so many singles, then pairs, were tried in vain.

        The candidates `held` stay as they are. Without `builds`, no circuit is added to the last stage.
        """
        cost = self.cost(x)
        while True:
            self.visit(x, cost)
            moves, owners = self._moves(x)
            adds = moves[:, self.master.ladders[-1].ravel()].sum(axis=1) > 0
            allowed = ~np.isin(owners, held) & (builds | ~adds)
            moves, owners = moves[allowed], owners[allowed]
            better = self._improve(x, cost, moves, singles)
            if better is None and pairs:
                both = self._pairs(moves, owners)
                better = self._improve(x, cost, both[self._keeps_limits(x, both)], pairs)
            if better is None:
                return x, cost
            x, cost = better

    def with_less(self, x: np.ndarray) -> np.ndarray:
        """As rows, `x` after each move that drops or delays a circuit."""
        moves, _ = self._moves(x)
        return x + moves[moves.sum(axis=1) < 0].toarray()

    def _moves(self, x: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """Each move as a row of changes to `x`, and the candidate that it belongs to."""
        ladders = self.master.ladders
        stages, _, rungs = ladders.shape
        counts = x[ladders].sum(axis=2).round().astype(int)
        rows, columns, signs, owners = (list[int]() for _ in range(4))
        is_free = (self.master.lower[ladders] < self.master.upper[ladders]).any(axis=(0, 2))
        for candidate in np.flatnonzero(is_free).tolist():
            count = counts[:, candidate].tolist()
            for rung in range(max(min(count) - 1, 0), min(max(count) + 1, rungs)):
                for sign, level in ((1, rung), (-1, rung + 1)):
                    for first in range(stages):
                        for last in range(first, stages):
                            if count[last] != level:
                                break
                            span = ladders[first : last + 1, candidate, rung]
                            rows += [len(owners)] * len(span)
                            columns += span.tolist()
                            signs += [sign] * len(span)
                            owners.append(candidate)
            # Dropping an early circuit of two makes the later one the first.
            for first in range(stages):
                if min(count[first:]) > 0 and len(set(count[first:])) > 1:
                    rows += [len(owners)] * (stages - first)
                    columns += [ladders[s, candidate, count[s] - 1] for s in range(first, stages)]
                    signs += [-1] * (stages - first)
                    owners.append(candidate)
        moves = sparse.csr_array((np.array(signs, float), (rows, columns)), (len(owners), len(x)))
        keep = self._keeps_limits(x, moves)
        self.oracle.work += 2e-3 + 1e-5 * len(owners)
        return moves[keep], np.array(owners, int)[keep]

    def _pairs(self, moves: sparse.csr_array, owners: np.ndarray) -> sparse.csr_array:
        direction = moves.sum(axis=1)
        drop, add = np.nonzero((direction < 0)[:, None] & (direction > 0) & (owners[:, None] != owners))
        chosen = self.rng.permutation(len(drop))[:_MOST_PAIRS] if len(drop) > _MOST_PAIRS else slice(None)
        return moves[drop[chosen]] + moves[add[chosen]]

    def _keeps_limits(self, x: np.ndarray, moves: sparse.csr_array) -> np.ndarray:
        master, keeps = self.master, np.ones(moves.shape[0], bool)
        for changes, now, lower, upper in (
            (moves, x, master.lower, master.upper),
            (moves @ master.matrix.T, master.matrix @ x, master.row_lower, master.row_upper),
        ):
            changes = changes.tocoo()
            after = now[changes.col] + changes.data
            keeps[changes.row[(after < lower[changes.col] - 1e-6) | (after > upper[changes.col] + 1e-6)]] = False
        return keeps

    def _bounds(self, x: np.ndarray, moves: sparse.csr_array) -> np.ndarray:
        """A bound on the cost after each move, from the cuts that are tightest at `x`."""
        bounds = self.master.cost @ x + moves @ self.master.cost
        parts: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}
        is_moved = np.bincount(moves.indices, minlength=len(x)) > 0
        for cuts in self.oracle.cuts:
            changed = np.flatnonzero(is_moved[cuts.links])
            columns = cuts.links[changed]
            if (key := columns.tobytes()) not in parts:
                # Many moves look the same from within one stage.
                own = moves[:, columns]
                _, first, inverse = np.unique(own @ np.sin(1.0 + columns), return_index=True, return_inverse=True)
                parts[key] = own[first].toarray(), inverse
            changes, inverse = parts[key]
            bounds += cuts.estimates(x[cuts.links], changes, changed, _NEAREST_CUTS)[inverse]
            self.oracle.work += 2e-4 + len(changes) * len(cuts.links) * min(cuts.count, _NEAREST_CUTS) * 1e-10
        return bounds

    def _improve(
        self, x: np.ndarray, cost: float, moves: sparse.csr_array, tries: int
    ) -> tuple[np.ndarray, float] | None:
        """The first of `moves`, taken in order of promise, that lowers the cost."""
        if not moves.shape[0]:
            return None
        cutoff = cost - 1e-7 * abs(cost) - 1e-9 if np.isfinite(cost) else np.inf
        bounds = self._bounds(x, moves)
        while tries > 0 and bounds.min() < cutoff:
            self.oracle.check()
            front = np.argsort(bounds, kind="stable")[:_REFINED]
            front = front[bounds[front] < cutoff]
            best = front[0]
            neighbour = x + moves[[best]].toarray().ravel()
            if (found := self.cost(neighbour, cutoff)) < cutoff:
                return neighbour, found
            tries -= 1
            bounds[front] = self._bounds(x, moves[front])
            bounds[best] = np.inf
        return None
