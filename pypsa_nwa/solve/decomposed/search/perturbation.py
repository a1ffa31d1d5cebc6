"""Ways to leave a plan that no single move improves."""

import numpy as np

from pypsa_nwa.solve.problem import Problem

# A circuit is doubtful if the relaxation leaves out this much of it.
_DOUBTFUL = 0.4
# Prices are multiplied by a random factor in this range, so that the order of candidates varies.
_PRICE_NOISE = (0.5, 1.5)
# One random perturbation in this many swaps circuits. The others only add and advance.
_SWAP_EVERY = 3
# How many candidates a random perturbation changes: from the first number up to, but not including, the second.
_SWAPPED = (1, 3)
_ADDED = (2, 5)
_ADVANCED = (0, 3)
# Small weights give every candidate a chance: to be dropped, to be added, and more if the relaxation uses it.
_BASE_DROP_WEIGHT = 0.02
_BASE_ADD_WEIGHT = 0.005
_USED_ADD_WEIGHT = 0.02
# The relaxation uses a candidate if it builds more than this fraction of a circuit.
_USED = 0.01
# Investments, and the candidates whose circuits were changed.
Perturbed = tuple[np.ndarray, list[int]]


class Perturbations:
    """Changes a plan's circuits, guided by what the relaxation `relaxed` makes of each."""

    def __init__(self, master: Problem, rng: np.random.Generator, relaxed: np.ndarray) -> None:
        self._master, self._rng = master, rng
        self._relaxed_counts = relaxed[master.ladders[-1]].sum(axis=1)
        self._max_counts = master.upper[master.ladders[-1]].sum(axis=1)
        self._tried: set[tuple[int, bytes, bytes]] = set()
        self._draws = 0

    def retime(self, x: np.ndarray) -> Perturbed | None:
        """Advance or delay one candidate by a stage, unless all that has been tried.

        The descent after it is quick, as it mostly solves the days of the early stages.
        """
        counts = self._counts(x)
        earlier, later = np.vstack([counts[1:], counts[-1:]]), np.vstack([0 * counts[:1], counts[:-1]])
        later[-1] = counts[-1]
        return self._first_untried(x, [earlier, later])

    def change_circuits(self, x: np.ndarray) -> Perturbed:
        """Drop each doubtful circuit in turn. After that, change a few at random."""
        counts = self._counts(x)
        is_doubtful = counts[-1] - self._relaxed_counts > _DOUBTFUL
        fewer = np.minimum(counts, np.where(is_doubtful, counts[-1] - 1, counts[-1]))
        return self._first_untried(x, [fewer]) or self._apply_changes(x, self._random_changes(counts))

    def _counts(self, x: np.ndarray) -> np.ndarray:
        return x[self._master.ladders].sum(axis=2).round().astype(int)

    def _first_untried(self, x: np.ndarray, tables: list[np.ndarray]) -> Perturbed | None:
        """Give one candidate its circuits in one of the tables; roughly, the dearest candidate first."""
        counts, prices = self._counts(x), self._master.cost[self._master.ladders[:, :, 0]].sum(axis=0)
        for candidate in np.argsort(-prices * self._rng.uniform(*_PRICE_NOISE, len(prices))).tolist():
            for table in tables:
                key = candidate, counts[:, candidate].tobytes(), table[:, candidate].tobytes()
                if key[1] != key[2] and key not in self._tried:
                    self._tried.add(key)
                    return self._apply_changes(x, {candidate: table[:, candidate]})
        return None

    def _random_changes(self, counts: np.ndarray) -> dict[int, np.ndarray]:
        """Two draws in three only add and advance, because the descent from a plan that works is quick."""
        self._draws += 1
        rng, swap = self._rng, self._draws % _SWAP_EVERY == 0
        excess = counts[-1] - self._relaxed_counts
        drop_weights = np.where(counts[-1] > 0, excess.clip(0, 1) ** 2 + _BASE_DROP_WEIGHT, 0)
        bonus = np.where(self._relaxed_counts > _USED, _USED_ADD_WEIGHT, 0.0)
        add_weights = np.where(counts[-1] < self._max_counts, (-excess).clip(0, 1) + bonus + _BASE_ADD_WEIGHT, 0)
        changes = {}
        for candidate in self._draw(add_weights, rng.integers(*_SWAPPED) if swap else rng.integers(*_ADDED)):
            first_stage = rng.integers(len(counts))
            changes[candidate] = counts[:, candidate].copy()
            changes[candidate][first_stage:] += 1
        if swap:
            for candidate in self._draw(drop_weights, rng.integers(*_SWAPPED)):
                changes[candidate] = np.minimum(counts[:, candidate], counts[-1, candidate] - 1)
        else:
            for candidate in self._draw(1.0 * (counts[0] < counts[-1]), rng.integers(*_ADVANCED)):
                changes[candidate] = np.full(len(counts), counts[-1, candidate])
        return changes

    def _draw(self, weights: np.ndarray, most: int | np.integer) -> list[int]:
        """Some candidates, with chances in proportion to `weights`."""
        count = min(int(most), int(np.count_nonzero(weights)))
        if not count:
            return []
        return self._rng.choice(len(weights), count, replace=False, p=weights / weights.sum()).tolist()

    def _apply_changes(self, x: np.ndarray, changes: dict[int, np.ndarray]) -> Perturbed:
        """`x` with those of the changes that keep the limits. Each gives a candidate's circuits by stage."""
        ladders, changed = self._master.ladders, []
        for candidate, counts in changes.items():
            trial = x.copy()
            trial[ladders[:, candidate]] = counts[:, None] > np.arange(ladders.shape[2])
            trial = trial.clip(self._master.lower, self._master.upper)
            if self._master.allows(trial):
                x = trial
                changed.append(candidate)
        return x, changed
