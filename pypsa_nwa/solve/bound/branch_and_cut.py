"""Branch and cut on a master: best bound first, with cuts at the nodes."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from pypsa_nwa.solve.benders.cutting_planes import optimise_sizes
from pypsa_nwa.solve.benders.master import Master, MasterSolution
from pypsa_nwa.solve.problem import TOLERANCE

# A variable's pseudocost, its mean gain in bound for each unit of change, is trusted after this many observations.
_RELIABLE = 20
# Until then its branches are tried on the master (strong branching), for this many variables in each node.
_TRIED = 5
# Each such trial gets this many rounds of stored cuts.
_TRIAL_ROUNDS = 2
# A shorter change counts as this long, so that it does not inflate a pseudocost.
_LEAST_DISTANCE = 0.01
# A branch with no gain scores this share of the tolerance, plus a little, so that the other branch still counts.
_LEAST_GAIN_SHARE = 1e-3
_LEAST_GAIN = 1e-12
# Cuts are taken this far from the parent's sizes toward the master's, which jump from site to site.
_STEP = 0.2


@dataclass(order=True)
class _Node:
    """A node: the `limits` of its integers, the `centre` where cuts are taken, and the `branch` that made it."""

    bound: float
    order: int
    limits: np.ndarray = field(compare=False)
    centre: np.ndarray = field(compare=False)
    branch: tuple[int, int, float] | None = field(compare=False, default=None)


class BranchAndCut:
    """Searches the integer investments of `master`, one node for each call of `step`.

    `root` solves the relaxation, and `best` is the cost to beat. Each cheaper solution that operates
    without imbalance goes to `on_solution`. Nodes within `tolerance` of `best` are closed, but still count in
    `bound`.
    """

    def __init__(
        self,
        master: Master,
        root: np.ndarray,
        best: float,
        on_solution: Callable[[np.ndarray, float], None],
        tolerance: float,
    ) -> None:
        self.master, self.best, self.on_solution, self.tolerance = master, best, on_solution, tolerance
        problem = master.problem
        self._bounds = np.array([problem.lower, problem.upper])
        self._integers = np.flatnonzero(problem.integer & (self._bounds[0] < self._bounds[1]))
        self._order = count()
        self._open = [_Node(-np.inf, next(self._order), self._bounds[:, self._integers].astype(np.float32), root)]
        self._next: _Node | None = None
        self._unbranched: tuple[_Node, MasterSolution] | None = None
        self._closed_bound = np.inf
        self._pseudocost_sums, self._pseudocost_counts = np.zeros((2, 2, len(self._integers)))

    @property
    def done(self) -> bool:
        """Whether no node is left."""
        return not self._open and self._next is None and self._unbranched is None

    @property
    def bound(self) -> float:
        """No solution costs less."""
        bounds = [self.best, self._closed_bound]
        if self._next:
            bounds.append(self._next.bound)
        if self._unbranched:
            bounds.append(self._unbranched[0].bound)
        if self._open:
            bounds.append(self._open[0].bound)
        return min(bounds)

    @property
    def _cutoff(self) -> float:
        return self.best - self.tolerance

    def step(self, dive: bool = False) -> None:
        """Solve one node. With `dive`, go on with its child even where a better node waits.

        Otherwise it is split in the next step, on one core while the others solve the next node's days.
        """
        if self._next is None:
            if not self._open:
                self._branch_pending()
            self._next = heapq.heappop(self._open)
        node = self._next
        point = self._solve(node) if node.bound < self._cutoff else None
        self._branch_pending()
        self._next = None
        if point is None:
            self._closed_bound = min(self._closed_bound, node.bound)
        else:
            self._unbranched = node, point
            if dive:
                self._branch_pending(dive=True)

    def _branch_pending(self, dive: bool = False) -> None:
        if self._unbranched:
            children = self._branch(*self._unbranched)
            if dive:
                self._next = children.pop(0)
            for child in children:
                heapq.heappush(self._open, child)
            self._unbranched = None

    def _restrict(self, limits: np.ndarray) -> None:
        self._bounds[:, self._integers] = limits
        self.master.set_bounds(self._bounds)

    def _fractions(self, point: MasterSolution) -> np.ndarray:
        x = point.x[self._integers]
        return np.where(np.abs(x - x.round()) > TOLERANCE, x - np.floor(x), 0.0)

    def _solve(self, node: _Node) -> MasterSolution | None:
        """Raise the node's bound with cuts. Returns the point to branch on, or None if the node is closed."""
        master, before = self.master, node.bound
        self._restrict(node.limits)
        has_cut, tried = False, set()
        while True:
            point = master.solve(self._cutoff)
            node.bound = np.inf if point is None else max(node.bound, point.bound)
            if point is None or node.bound >= self._cutoff:
                point = None
                break
            if self._fractions(point).any():
                if has_cut:
                    break
                # One round of cuts a node lifts the bound fastest: its children go on from there.
                sizes = node.centre + _STEP * (point.x - node.centre)
                node.centre = np.where(master.problem.integer, point.x, sizes)
                master.subproblems.solve_at(master.blocks, node.centre, side_task=self._branch_pending)
                self._restrict(node.limits)
                has_cut = True
                continue
            rounded = np.where(master.problem.integer, point.x.round(), point.x)
            key = (rounded[self._integers] + 0.0).tobytes()
            if key in tried:
                # These integers have had all the cuts that help. The node keeps the bound it has.
                point = None
                break
            tried.add(key)
            x, cost = optimise_sizes(
                master, rounded, self.best, self.tolerance / 2 / (abs(point.bound) + self.tolerance)
            )
            if cost < self.best:
                self.best = cost
                self.on_solution(x, cost)
            self._restrict(node.limits)
        if node.branch and np.isfinite(before):
            self._update_pseudocost(*node.branch, min(node.bound, self.best) - before)
        return point

    def _update_pseudocost(self, position: int, side: int, distance: float, gain: float) -> None:
        if np.isfinite(gain):
            self._pseudocost_sums[side, position] += max(gain, 0.0) / max(distance, _LEAST_DISTANCE)
            self._pseudocost_counts[side, position] += 1

    def _branch(self, node: _Node, point: MasterSolution) -> list[_Node]:
        """Split on the variable that promises to lift both children most, the more promising child first."""
        x, fractions = point.x[self._integers], self._fractions(point)
        limits = self._fixed_by_reduced_cost(node.limits, point)
        candidates = np.flatnonzero(fractions)
        distance = np.array([fractions, 1 - fractions])

        def child(position: int, side: int) -> np.ndarray:
            narrowed = limits.copy()
            narrowed[1 - side, position] = np.floor(x[position]) + side
            return narrowed

        def expected() -> np.ndarray:
            mean = self._pseudocost_sums.sum() / max(self._pseudocost_counts.sum(), 1) or 1.0
            return (
                np.where(
                    self._pseudocost_counts > 0, self._pseudocost_sums / np.maximum(self._pseudocost_counts, 1), mean
                )
                * distance
            )

        def score(gains: np.ndarray) -> np.ndarray:
            return np.maximum(gains, _LEAST_GAIN_SHARE * self.tolerance + _LEAST_GAIN).prod(axis=0)

        gains = expected()
        proven = np.full(gains.shape, node.bound)
        ranked = candidates[np.argsort(-score(gains)[candidates], kind="stable")]
        for position in ranked[self._pseudocost_counts[:, ranked].min(axis=0) < _RELIABLE][:_TRIED]:
            for side in (0, 1):
                self._restrict(child(position, side))
                trial = self.master.solve(self._cutoff, rounds=_TRIAL_ROUNDS)
                proven[side, position] = np.inf if trial is None else max(trial.bound, node.bound)
                gains[side, position] = min(proven[side, position], self.best) - node.bound
                self._update_pseudocost(position, side, distance[side, position], gains[side, position])
        position = candidates[score(gains)[candidates].argmax()]
        sides = (1, 0) if gains[1, position] <= gains[0, position] else (0, 1)
        children = []
        for side in sides:
            bound = proven[side, position]
            # A gain that strong branching has already recorded must not count twice.
            branch = (position, side, distance[side, position]) if bound == node.bound else None
            children.append(_Node(bound, next(self._order), child(position, side), node.centre, branch))
        return children

    def _fixed_by_reduced_cost(self, limits: np.ndarray, point: MasterSolution) -> np.ndarray:
        """Hold each variable that cannot leave its bound without the cost passing `best`."""
        reduced, room = point.reduced[self._integers], self.best - point.bound
        return np.array(
            [np.where(-reduced > room, limits[1], limits[0]), np.where(reduced > room, limits[0], limits[1])]
        )
