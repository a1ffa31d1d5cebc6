"""Ways to leave a plan that no single move improves."""

import numpy as np

from pypsa_nwa.solve.problem import Problem

# A circuit is doubtful if the relaxation leaves out this much of it.
_DOUBTFUL = 0.4
# Investments, and the candidates whose circuits were changed.
Kick = tuple[np.ndarray, list[int]]


class Kicks:
    """Changes a plan's circuits, guided by what the relaxation `relaxed` makes of each."""

    def __init__(self, master: Problem, rng: np.random.Generator, relaxed: np.ndarray) -> None:
        self._master, self._rng = master, rng
        self._wanted, self._most = (values[master.ladders[-1]].sum(axis=1) for values in (relaxed, master.upper))
        self._tried: set[tuple[int, bytes, bytes]] = set()
        self._draws = 0

    def retime(self, x: np.ndarray) -> Kick | None:
        """Advance or delay one candidate by a stage, unless all that has been tried.

        The descent after it is quick, as it mostly solves the days of the early stages.
        """
        counts = self._counts(x)
        earlier, later = np.vstack([counts[1:], counts[-1:]]), np.vstack([0 * counts[:1], counts[:-1]])
        later[-1] = counts[-1]
        return self._untried(x, [earlier, later])

    def kick(self, x: np.ndarray) -> Kick:
        """Drop each doubtful circuit in turn. After that, change a few at random."""
        counts = self._counts(x)
        fewer = np.minimum(counts, counts[-1] - (counts[-1] - self._wanted > _DOUBTFUL))
        return self._untried(x, [fewer]) or self._changed(x, self._at_random(counts))

    def _counts(self, x: np.ndarray) -> np.ndarray:
        return x[self._master.ladders].sum(axis=2).round().astype(int)

    def _untried(self, x: np.ndarray, tables: list[np.ndarray]) -> Kick | None:
        """Give one candidate its circuits in one of the tables; roughly, the dearest candidate first."""
        counts, prices = self._counts(x), self._master.cost[self._master.ladders[:, :, 0]].sum(axis=0)
        for candidate in np.argsort(-prices * self._rng.uniform(0.5, 1.5, len(prices))).tolist():
            for table in tables:
                key = candidate, counts[:, candidate].tobytes(), table[:, candidate].tobytes()
                if key[1] != key[2] and key not in self._tried:
                    self._tried.add(key)
                    return self._changed(x, {candidate: table[:, candidate]})
        return None

    def _at_random(self, counts: np.ndarray) -> dict[int, np.ndarray]:
        """Two draws in three only add and advance, because the descent from a plan that works is quick."""
        self._draws += 1
        rng, swap = self._rng, self._draws % 3 == 0
        excess = counts[-1] - self._wanted
        doubt = np.where(counts[-1] > 0, excess.clip(0, 1) ** 2 + 0.02, 0)
        appeal = np.where(counts[-1] < self._most, (-excess).clip(0, 1) + 0.02 * (self._wanted > 0.01) + 0.005, 0)
        changes = {}
        for candidate in self._draw(appeal, rng.integers(1, 3) if swap else rng.integers(2, 5)):
            changes[candidate] = counts[:, candidate] + (np.arange(len(counts)) >= rng.integers(len(counts)))
        if swap:
            for candidate in self._draw(doubt, rng.integers(1, 3)):
                changes[candidate] = np.minimum(counts[:, candidate], counts[-1, candidate] - 1)
        else:
            for candidate in self._draw(1.0 * (counts[0] < counts[-1]), rng.integers(3)):
                changes[candidate] = np.full(len(counts), counts[-1, candidate])
        return changes

    def _draw(self, weights: np.ndarray, most: int | np.integer) -> list[int]:
        """Some candidates, with chances in proportion to `weights`."""
        count = min(int(most), int(np.count_nonzero(weights)))
        return self._rng.choice(len(weights), count, False, weights / weights.sum()).tolist() if count else []

    def _changed(self, x: np.ndarray, changes: dict[int, np.ndarray]) -> Kick:
        """`x` with those of the changes that keep the limits. Each gives a candidate's circuits by stage."""
        ladders, changed = self._master.ladders, []
        for candidate, counts in changes.items():
            y = x.copy()
            y[ladders[:, candidate]] = counts[:, None] > np.arange(ladders.shape[2])
            y = y.clip(self._master.lower, self._master.upper)
            if self._master.allows(y):
                x = y
                changed.append(candidate)
        return x, changed
