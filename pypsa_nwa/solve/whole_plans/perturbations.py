"""Draws the changes with which a search leaves a plan that no move improves."""

import numpy as np
from scipy import sparse

from pypsa_nwa.solve.plans.moves import Moves
from pypsa_nwa.solve.problem import ROUNDING_ERROR
from pypsa_nwa.solve.whole_plans.costing import CostedPlan

# A new circuit is hoped to free this share of what is spent near it. It is drawn this much less often than a drop.
_FREED_SHARE, _ADD_WEIGHT = 0.1, 0.15
# A circuit with no other candidate near it is dropped this much less often.
_WITHOUT_RIVALS = 0.05


class Perturbations:
    """Each is a move that lasts to the last stage. A candidate is drawn less often each time that it has been."""

    def __init__(self, moves: Moves, near: sparse.csr_array, rng: np.random.Generator) -> None:
        self._moves, self._near, self._rng, master = moves, near, rng, moves.master
        self._draws = np.zeros(2 * near.shape[0])
        self._replacements: dict[bytes, np.ndarray] = {}
        # Only storage can take the place of a circuit that has no other candidate near it, such as one beside a spur.
        self._has_rivals = (near.sum(axis=1) - 1).clip(_WITHOUT_RIVALS, 1)
        self._is_last = np.isin(np.arange(len(master.cost)), master.ladders[-1])

    def draw(self, plan: CostedPlan) -> np.ndarray | None:
        """A change in the investments; None if there is none to make."""
        master, (moves, candidate) = self._moves.master, self._moves.allowed(plan.x)
        is_drop, price = moves.sum(axis=1) < 0, np.abs(moves @ master.cost)
        spent = (master.cost * plan.x)[master.ladders].sum(axis=(0, 2))
        hope = _FREED_SHARE * (self._near @ spent.clip(min=0))[candidate] + (moves @ -plan.slope).clip(0, price)
        hope *= _ADD_WEIGHT * hope / (hope + price + ROUNDING_ERROR)
        chances = np.where(is_drop, price * self._has_rivals[candidate], hope) * (abs(moves) @ self._is_last > 0)
        if not chances.any():
            return None
        # The moves of a candidate in one direction share its chance.
        kind = 2 * candidate + is_drop
        chances /= np.bincount(kind, chances > 0)[kind].clip(min=1) * (1 + self._draws[kind]) ** 2
        move = self._rng.choice(len(chances), p=chances / chances.sum())
        self._draws[kind[move]] += 1
        return moves[[move]].toarray().ravel()

    def failed_replacements(self, change: np.ndarray) -> np.ndarray:
        """By investment, whether it followed `change` in vain before. Without it, the next try finds another."""
        return self._replacements.get(np.flatnonzero(change).tobytes(), np.zeros(len(change), bool))

    def note_failure(self, change: np.ndarray, has_grown: np.ndarray) -> None:
        """Remember the candidates that were added after `change`. Once none is left to add, all are tried again."""
        ladders, failed = self._moves.master.ladders, self.failed_replacements(change).copy()
        is_added = has_grown[ladders].any(axis=(0, 2))
        failed[ladders[:, is_added]] = True
        self._replacements[np.flatnonzero(change).tobytes()] = failed & is_added.any()
