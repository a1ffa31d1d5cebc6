"""Ways to leave a plan that no single move improves."""

from collections.abc import Iterator

import numpy as np

from pypsa_nwa.solve.problem import Problem

# A circuit is doubtful if the relaxation leaves out this much of it.
_DOUBTFUL = 0.4


class Kicks:
    """Changes a plan's circuits, guided by what the relaxation `relaxed` makes of each.

    First each late circuit is advanced in turn, and each doubtful one is dropped. After that, circuits
    are drawn at random. Most kicks only add, because the descent from a plan that works is quick.
    """

    def __init__(self, master: Problem, rng: np.random.Generator, relaxed: np.ndarray) -> None:
        self._master, self._rng = master, rng
        self._wanted, self._most = (values[master.ladders[-1]].sum(axis=1) for values in (relaxed, master.upper))
        self._tried: set[tuple[int, bytes]] = set()
        self._draws = 0

    def kick(self, x: np.ndarray) -> tuple[np.ndarray, list[int]]:
        """`x` with other circuits, and the candidates that changed."""
        counts = x[self._master.ladders].sum(axis=2).round().astype(int)
        for candidate, wanted in self._in_turn(counts):
            if (key := (candidate, wanted.tobytes())) not in self._tried:
                self._tried.add(key)
                return self._changed(x, {candidate: wanted})
        return self._changed(x, self._at_random(counts))

    def _in_turn(self, counts: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Roughly, the dearest circuits first."""
        prices = self._master.cost[self._master.ladders[:, :, 0]].sum(axis=0)
        order = np.argsort(-prices * self._rng.uniform(0.5, 1.5, len(prices)))
        for candidate in order[(counts[0] < counts[-1])[order]].tolist():
            yield candidate, np.append(counts[1:, candidate], counts[-1, candidate])
        for candidate in order[(counts[-1] - self._wanted > _DOUBTFUL)[order]].tolist():
            yield candidate, np.minimum(counts[:, candidate], counts[-1, candidate] - 1)

    def _at_random(self, counts: np.ndarray) -> dict[int, np.ndarray]:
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

    def _changed(self, x: np.ndarray, changes: dict[int, np.ndarray]) -> tuple[np.ndarray, list[int]]:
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
