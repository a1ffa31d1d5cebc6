"""Simulated annealing over the circuits, with every other investment held.

Where a plan must survive outages, most of its circuits cannot be dropped alone, and the cuts say little about which
can. A descent then ends far from the best plan. Annealing also takes moves that cost a little more, fewer and fewer
as it cools.
"""

import numpy as np
from scipy import sparse

from pypsa_nwa.solve.decomposed.search.local_search import LocalSearch

# A move that costs this share of a typical circuit is often taken at the start, and this share at the end.
_HOT, _COLD = 0.3, 0.04
_TRIES_PER_MOVE = 30
# The share of the moves that drop or delay a circuit.
_DROPS = 0.6
# If a drop fails, this many other circuits are tried in its place.
_REPLACEMENTS = 2
# A replacement is drawn with the relief that it promises, to this power.
_GREED = 3


class Annealing:
    """One run from `x`. Each plan that it moves to goes to the `visit` of `search`."""

    def __init__(self, search: LocalSearch, x: np.ndarray) -> None:
        self._search, self._rng, self._subproblems = search, search.rng, search.subproblems
        self._move_to(x, search.cost(x))
        # What a circuit costs in the last stage, where a column has no later one to take its cost over.
        prices = search.master.cost[search.master.ladders[-1, :, 0]]
        is_built = x[search.master.ladders[-1, :, 0]] > 0
        self._typical_price = float(np.median(prices[is_built] if is_built.any() else prices))

    def run(self, work: float, warmth: float) -> np.ndarray:
        """Cool down from the share `warmth` of the range of temperatures, and return the last plan.

        That takes `work`, or less where there are only a few moves to try.
        """
        began, most_tries = self._subproblems.work, int(warmth * _TRIES_PER_MOVE * self._moves.shape[0])
        for tries in range(most_tries):
            done = max((self._subproblems.work - began) / work, tries / most_tries)
            if done >= 1 or not self._moves.shape[0]:
                break
            self._subproblems.check()
            temperature = self._typical_price * _COLD * (_HOT / _COLD) ** (warmth * (1 - done))
            self._try_a_move(self._cost + temperature * self._rng.exponential())
        return self._x

    def _move_to(self, x: np.ndarray, cost: float) -> None:
        self._x, self._cost = x, cost
        self._moves, self._candidate_of_move = self._search.moves(x)
        self._is_drop = self._moves.sum(axis=1) < 0
        self._search.visit(x, cost)

    def _is_taken(self, x: np.ndarray, cutoff: float) -> bool:
        cost = self._search.cost(x, cutoff)
        if cost < cutoff:
            self._move_to(x, cost)
        return cost < cutoff

    def _try_a_move(self, cutoff: float) -> None:
        drops = self._rng.random() < _DROPS
        choices = np.flatnonzero(self._is_drop == drops)
        move = self._rng.choice(choices if len(choices) else len(self._is_drop))
        x = _moved(self._x, self._moves, move)
        if not self._is_taken(x, cutoff) and self._is_drop[move]:
            self._try_replacements(x, self._candidate_of_move[move], cutoff)

    def _try_replacements(self, x: np.ndarray, dropped: int, cutoff: float) -> None:
        """Add to `x` a circuit that the subproblems solved there would gain much from, and that it can afford."""
        slope = np.zeros(len(x))
        for block, cuts in enumerate(self._subproblems.cuts):
            result, before = self._subproblems.cached(block, x), self._subproblems.cached(block, self._x)
            if result is not None and result is not before:
                slope[cuts.investments] += result.slope
        moves, candidate_of_move = self._search.moves(x)
        relief = np.where((candidate_of_move != dropped) & (moves.sum(axis=1) > 0), -(moves @ slope), 0.0).clip(min=0)
        if not relief.any():
            return
        relief[self._search.cost_bounds(x, moves) >= cutoff] = 0.0
        for _ in range(_REPLACEMENTS):
            if not relief.any():
                return
            chances = (relief / relief.max()) ** _GREED
            move = self._rng.choice(len(chances), p=chances / chances.sum())
            if self._is_taken(_moved(x, moves, move), cutoff):
                return
            relief[candidate_of_move == candidate_of_move[move]] = 0.0


def _moved(x: np.ndarray, moves: sparse.csr_array, move: int) -> np.ndarray:
    entries = slice(moves.indptr[move], moves.indptr[move + 1])
    x = x.copy()
    x[moves.indices[entries]] += moves.data[entries]
    return x
