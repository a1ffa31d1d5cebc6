"""Local search over the circuits, with every other investment held.

The stored cuts bound the cost of all neighbours at once, so only those that could be cheaper are operated, and each
only until it is seen not to be.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from pypsa_nwa.solve import work
from pypsa_nwa.solve.decomposed.benders.operating_cost import Subproblems
from pypsa_nwa.solve.plans.moves import Moves
from pypsa_nwa.solve.problem import ROUNDING_ERROR, Problem
from pypsa_nwa.solve.subproblems.fingerprints import row_fingerprints

# Moves are bounded with only this many of each subproblem's cuts, the highest at the present plan.
_NEAREST_CUTS = 250
# After a move has failed, this many of the most promising ones are bounded again with its new cuts.
_REFINED = 48
# Of more pairs of moves than this, a random sample is taken.
_MOST_PAIRS = 20_000
# Subproblems are solved in batches that start at this size, and grow by it while more than so many wait.
_BATCH = 2
_MANY_WAITING = 4
# The weight of the latest solve in the running mean of how far a subproblem's cuts were too low.
_LATEST_WEIGHT = 0.1
# A move must save this share of the cost to count as better.
_LEAST_SAVING = 1e-7


class LocalSearch:
    """Descends to plans that no move, and no drop paired with an add, improves.

    Costs include imbalance at its penalty, so that a descent also repairs a plan. Each plan
    on the way goes to `visit`.
    """

    def __init__(
        self,
        subproblems: Subproblems,
        master: Problem,
        rng: np.random.Generator,
        visit: Callable[[np.ndarray, float], None],
    ) -> None:
        self.subproblems, self.master, self.rng, self.visit = subproblems, master, rng, visit
        self.blocks = range(len(subproblems.cuts))
        self._cut_error = np.zeros(len(self.blocks))
        self._moves = Moves(master)

    def cost(self, x: np.ndarray, cutoff: float = np.inf) -> float:
        """The cost at `x`, or a bound on it as soon as that reaches `cutoff`."""
        subproblems = self.subproblems
        cached = [subproblems.cached(block, x) for block in self.blocks]
        costs = np.zeros(len(cached))
        for block, result in enumerate(cached):
            costs[block] = self._estimate(block, x) if result is None else result.cost
        # The blocks whose cuts have been most wrong are the likeliest to end the matter.
        waiting = sorted((b for b in self.blocks if cached[b] is None), key=lambda b: -self._cut_error[b])
        investment, batch = float(self.master.cost @ x), _BATCH
        while waiting and investment + costs.sum() < cutoff:
            size = len(waiting) if np.isinf(cutoff) else batch
            current, waiting = waiting[:size], waiting[size:]
            for block, result in zip(current, subproblems.solve_at(current, x), strict=True):
                if np.isfinite(cutoff):
                    error = min(result.cost - costs[block], cutoff - investment - subproblems.cost_floors.sum())
                    self._cut_error[block] += _LATEST_WEIGHT * (error - self._cut_error[block])
                costs[block] = result.cost
            if len(waiting) > _MANY_WAITING:
                batch += _BATCH
        return investment + costs.sum()

    def _estimate(self, block: int, x: np.ndarray) -> float:
        cuts = self.subproblems.cuts[block]
        self.subproblems.work += work.COST_ESTIMATE
        return cuts.estimate(x[cuts.investments])

    def descend(
        self, x: np.ndarray, singles: int, pairs: int, held: Sequence[int] = (), builds: bool = True
    ) -> tuple[np.ndarray, float]:
        """Take improving moves from `x` until so many singles, then pairs, were tried in vain.

        The candidates `held` stay as they are. Without `builds`, no circuit is added to the last stage.
        """
        cost = self.cost(x)
        while True:
            self.visit(x, cost)
            moves, candidate_of_move = self.moves(x)
            adds = moves[:, self.master.ladders[-1].ravel()].sum(axis=1) > 0
            allowed = ~np.isin(candidate_of_move, held) & (builds | ~adds)
            moves, candidate_of_move = moves[allowed], candidate_of_move[allowed]
            better = self._first_improving_move(x, cost, moves, singles)
            if better is None and pairs:
                paired_moves = self._pairs(moves, candidate_of_move)
                if self._moves.ties.nnz and not len(held):
                    paired_moves = sparse.vstack([self._tied_pairs(x), paired_moves], "csr")
                better = self._first_improving_move(
                    x, cost, paired_moves[self._moves.keep_limits(x, paired_moves)], pairs
                )
            if better is None:
                return x, cost
            x, cost = better

    def plans_with_fewer_circuits(self, x: np.ndarray) -> np.ndarray:
        """As rows, `x` after each move that drops or delays a circuit."""
        moves, _ = self.moves(x)
        return x + moves[moves.sum(axis=1) < 0].toarray()

    def moves(self, x: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """Those of `Moves.allowed`, which count as work."""
        moves, candidate_of_move = self._all_moves(x)
        keep = self._moves.keep_limits(x, moves)
        return moves[keep], candidate_of_move[keep]

    def _all_moves(self, x: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        moves, candidate_of_move = self._moves.all(x)
        self.subproblems.work += work.move_list(len(candidate_of_move))
        return moves, candidate_of_move

    def _tied_pairs(self, x: np.ndarray) -> sparse.csr_array:
        """Each move that breaks a limit, together with each move of a candidate that shares a row with it."""
        moves, candidate_of_move = self._all_moves(x)
        blocked = np.flatnonzero(~self._moves.keep_limits(x, moves))
        first, second = self._moves.ties[candidate_of_move[blocked]][:, candidate_of_move].nonzero()
        chosen = self.rng.permutation(len(first))[:_MOST_PAIRS]
        return moves[blocked[first[chosen]]] + moves[second[chosen]]

    def _pairs(self, moves: sparse.csr_array, candidate_of_move: np.ndarray) -> sparse.csr_array:
        """Each drop of one candidate together with each add of another, as rows of changes."""
        direction = moves.sum(axis=1)
        drop, add = np.nonzero(
            (direction < 0)[:, None] & (direction > 0) & (candidate_of_move[:, None] != candidate_of_move)
        )
        chosen = self.rng.permutation(len(drop))[:_MOST_PAIRS] if len(drop) > _MOST_PAIRS else slice(None)
        return moves[drop[chosen]] + moves[add[chosen]]

    def cost_bounds(self, x: np.ndarray, moves: sparse.csr_array) -> np.ndarray:
        """A bound on the cost after each move, from the cuts that are tightest at `x`."""
        bounds = self.master.cost @ x + moves @ self.master.cost
        distinct_moves: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}
        is_moved = np.bincount(moves.indices, minlength=len(x)) > 0
        for cuts in self.subproblems.cuts:
            changed = np.flatnonzero(is_moved[cuts.investments])
            columns = cuts.investments[changed]
            if (key := columns.tobytes()) not in distinct_moves:
                # Many moves look the same from within one stage.
                block_moves = moves[:, columns]
                _, first, inverse = np.unique(
                    row_fingerprints(block_moves, columns), return_index=True, return_inverse=True
                )
                distinct_moves[key] = block_moves[first].toarray(), inverse
            changes, inverse = distinct_moves[key]
            bounds += cuts.estimates(x[cuts.investments], changes, changed, _NEAREST_CUTS)[inverse]
            self.subproblems.work += work.move_bounds(
                len(changes), len(cuts.investments), min(cuts.count, _NEAREST_CUTS)
            )
        return bounds

    def _first_improving_move(
        self, x: np.ndarray, cost: float, moves: sparse.csr_array, tries: int
    ) -> tuple[np.ndarray, float] | None:
        """The first of `moves`, taken in order of promise, that lowers the cost."""
        if not moves.shape[0]:
            return None
        cutoff = cost - _LEAST_SAVING * abs(cost) - ROUNDING_ERROR if np.isfinite(cost) else np.inf
        bounds = self.cost_bounds(x, moves)
        while tries > 0 and bounds.min() < cutoff:
            self.subproblems.check()
            front = np.argsort(bounds, kind="stable")[:_REFINED]
            front = front[bounds[front] < cutoff]
            best = front[0]
            neighbour = x + moves[[best]].toarray().ravel()
            neighbour_cost = self.cost(neighbour, cutoff)
            if neighbour_cost < cutoff:
                return neighbour, neighbour_cost
            tries -= 1
            bounds[front] = self.cost_bounds(x, moves[front])
            bounds[best] = np.inf
        return None
