"""Finds cheap plans: rounds the relaxation, descends, sizes storage, and restarts from kicks."""

from collections.abc import Callable

import numpy as np

from pypsa_nwa.solve.benders.cutting_planes import converge, settle
from pypsa_nwa.solve.benders.master import Master
from pypsa_nwa.solve.problem import relative_gap
from pypsa_nwa.solve.search.local_search import Search
from pypsa_nwa.solve.search.perturbation import Kicks

_PENALTY_RISES = 3
# Neighbours tried in vain before a descent ends: singles and pairs in a full one, singles after a kick.
_SINGLES, _PAIRS, _AFTER_KICK = 25, 30, 8
# A plan within the first share of the best is worth a full descent, and within the second, going on from.
_PROMISING, _NEAR = 0.005, 0.003


class Plans:
    """Holds the best plan so far. A plan counts only if every block operates with no imbalance.

    Its cost still lets storage charge and discharge at once. `earlier` has the plans that it beat.
    """

    def __init__(self, master: Master, seed: int, on_better: Callable[[np.ndarray, float], None]) -> None:
        self.master, self.oracle, self.on_better = master, master.oracle, on_better
        problem = master.problem
        self.rng = np.random.default_rng(seed)
        self.search = Search(self.oracle, problem, self.rng, self.offer)
        self.circuits = problem.ladders.ravel()
        free = problem.lower < problem.upper
        free[self.circuits] = False
        self.has_sizes = bool(free.any())
        self.x, self.cost = problem.lower, np.inf
        self.earlier: list[np.ndarray] = []
        self.kicks = Kicks(problem, self.rng, problem.lower)
        self._beaten = self._resized = np.inf
        self._current = self.x
        self._sized: set[bytes] = set()
        self._futile: dict[bytes, float] = {}
        self._rises = self._failures = 0

    @property
    def found(self) -> bool:
        """Whether there is a plan yet."""
        return bool(np.isfinite(self.cost))

    def offer(self, x: np.ndarray, cost: float) -> None:
        """Keep `x` if it is a plan, and the cheapest so far."""
        integers = x[self.master.problem.integer]
        if cost < self.cost - 1e-9 and np.array_equal(integers, integers.round()):
            cost = float(self.master.problem.cost @ x + self.oracle.true_cost(self.master.blocks, x))
            if cost < self.cost - 1e-9:
                if self.found:
                    self.earlier.append(self.x)
                self.x, self.cost = x, cost
                self.on_better(x, cost)

    def rounded(self, relaxed: np.ndarray) -> np.ndarray | None:
        """`relaxed` with whole sites, and with its circuits rounded up where that keeps the limits."""
        master, problem = self.master, self.master.problem
        master.restrict(master.holding(self.circuits, relaxed))
        x = relaxed.copy() if (sited := master.dive()) is None else sited
        wanted = relaxed[problem.ladders].sum(axis=2, keepdims=True)
        x[problem.ladders] = wanted > np.arange(problem.ladders.shape[2]) + 0.1
        if self.master.problem.allows(x):
            return x
        self.master.restrict(np.array([problem.lower, problem.upper]))
        self.master.solve()
        return self.master.whole_point()

    def improve(self, x: np.ndarray) -> tuple[np.ndarray, float]:
        """Alternate between moving circuits and sizing storage until neither helps."""
        while True:
            x, cost = self.search.descend(x, _SINGLES, _PAIRS)
            short = not all(outcome.balanced for outcome in self.oracle.operate(self.master.blocks, x))
            if self.has_sizes:
                sized, lower = self._size(x)
                if lower < np.inf:
                    x, cost = sized, lower
                    continue
            if not short or self.found or self._rises == _PENALTY_RISES:
                return x, cost
            self.oracle.raise_penalty()
            self._rises += 1

    def _size(self, x: np.ndarray, near: float = _NEAR) -> tuple[np.ndarray, float]:
        """Sites and sizes for the circuits of `x`; an infinite cost if they give no plan worth having."""
        master, key = self.master, self._key(x)
        if key in self._sized:
            return x, np.inf
        self._sized.add(key)
        cutoff = self.cost + near * abs(self.cost)
        master.restrict(master.holding(self.circuits, x))
        relaxed = converge(master, x, 1e-3, 0.5, cutoff, impatient=True)
        best, least = x, np.inf
        for _ in range(2 if relaxed.cost < cutoff else 0):
            sized, found = self._site(x, min(least, cutoff), 5e-4)
            if found < least:
                best, least = sized, found
            if relative_gap(least, relaxed.cost) <= 1e-3:
                break
        return best, least

    def _site(self, x: np.ndarray, cutoff: float, tolerance: float) -> tuple[np.ndarray, float]:
        """Choose the sites that look best under the cuts, for the circuits of `x`, and size them."""
        master = self.master
        master.restrict(master.holding(self.circuits, x))
        if (whole := master.dive()) is None:
            return x, np.inf
        sized, cost = settle(master, whole, cutoff, tolerance)
        self.offer(sized, cost)
        return sized, cost

    def guide(self, relaxed: np.ndarray) -> None:
        """Let a solution of the relaxation guide the kicks."""
        self.kicks = Kicks(self.master.problem, self.rng, relaxed)

    def follow(self, relaxed: np.ndarray) -> None:
        """Descend from the rounded relaxation, and let it guide the kicks."""
        self.guide(relaxed)
        if (rounded := self.rounded(relaxed)) is not None:
            self.improve(rounded)

    def perturb(self) -> None:
        """Look for a better plan: with other timing, with storage for a circuit or at other sites, or further off."""
        if self.cost < self._beaten:
            self._current, self._beaten, self._failures = self.x, self.cost, 0
        if self._current is self.x and (kick := self.kicks.retime(self.x)):
            y, found = self.search.descend(kick[0], _AFTER_KICK, 0, kick[1], builds=False)
            if found < self.cost + _PROMISING * abs(self.cost):
                self._go_on(y)
        elif not self.has_sizes or relative_gap(self._resized, self.cost) < 5e-4:
            self._failures += 1
            y, held = self.kicks.kick(self._current)
            self._go_on(self.search.descend(y, _AFTER_KICK, 0, held)[0])
        elif not self.replace_a_circuit():
            self.resite()
            self._resized = self.cost

    def resite(self) -> None:
        """Try other sites for the best plan's storage, unless its cuts show that little can be gained."""
        master = self.master
        master.restrict(master.holding(self.circuits, self.x))
        if (point := master.solve()) and relative_gap(self.cost, point.bound) > 5e-4:
            self._site(self.x, self.cost, 1e-4)

    def replace_a_circuit(self) -> bool:
        """Drop or delay a circuit that the cuts say storage could stand in for, and size storage anew.

        Returns whether there was one.
        """
        master, hopes = self.master, []
        for x in self.search.with_less(self.x):
            move = np.flatnonzero(x != self.x).tobytes()
            if self._key(x) in self._sized or self.cost > self._futile.get(move, np.inf):
                continue
            master.restrict(master.holding(self.circuits, x))
            if (point := master.solve(self.cost)) and point.bound < self.cost:
                hopes.append((point.bound, move, x))
        if hopes:
            before, (_, move, x) = self.cost, min(hopes, key=lambda hope: hope[0])
            sized, cost = self._size(x, 0.0)
            if cost < before:
                self.improve(sized)
            # The same move is worth another try only in a much cheaper plan.
            self._futile[move] = before - _PROMISING * abs(before)
        return bool(hopes)

    def _key(self, x: np.ndarray) -> bytes:
        return (x[self.circuits] > 0.5).tobytes()

    def adopt(self, stage: int, solution: np.ndarray) -> None:
        """Descend from the best plan with the circuits that are best for one stage alone."""
        ladders, x = self.master.problem.ladders, self.x.copy()
        wanted = solution[ladders[stage]].round()
        x[ladders[:stage]] = np.minimum(x[ladders[:stage]], wanted)
        x[ladders[stage]] = wanted
        x[ladders[stage + 1 :]] = np.maximum(x[ladders[stage + 1 :]], wanted)
        if self.master.problem.allows(x):
            self.improve(x)

    @property
    def stale(self) -> bool:
        """Whether kicks have failed for so long that a proof is the better use of the work."""
        return self._failures >= min(2 * self.master.problem.ladders.shape[1], 100)

    def _go_on(self, y: np.ndarray) -> None:
        """Descend freely from a plan that has adapted to a kick."""
        y, found = self.search.descend(y, _AFTER_KICK, 0)
        if np.array_equal(y, self._current):
            return
        if found < self.cost + _PROMISING * abs(self.cost):
            y, found = self.improve(y)
        # The longer the best plan stands, the further from it the search may wander.
        if self._failures and found < self.cost + _NEAR * min(1 + self._failures // 8, 10) * abs(self.cost):
            self._current = y
