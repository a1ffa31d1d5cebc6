"""Branch and cut on a master: best bound first, with cuts at the nodes."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from pypsa_nwa.solve.benders.cutting_planes import settle
from pypsa_nwa.solve.benders.master import Master, Point

_WHOLE = 1e-6
# A variable's branches are tried on the master until it has been seen this often, for so many a node.
_RELIABLE, _TRIED = 20, 5
# Cuts are taken this far from the parent's sizes toward the master's, which jump from site to site.
_STEP = 0.2


@dataclass(order=True)
class _Node:
    bound: float
    order: int
    limits: np.ndarray = field(compare=False)
    centre: np.ndarray = field(compare=False)
    branch: tuple[int, int, float] | None = field(compare=False, default=None)


class Tree:
    """Searches the integer investments of `master`, one node for each call of `step`.

    `root` solves the relaxation, and `best` is the cost to beat. Each cheaper solution that operates
    without imbalance goes to `found`. Nodes within `tolerance` of `best` are closed, but still count in
    `bound`.
    """

    def __init__(
        self,
        master: Master,
        root: np.ndarray,
        best: float,
        found: Callable[[np.ndarray, float], None],
        tolerance: float,
    ) -> None:
        self.master, self.best, self.found, self.tolerance = master, best, found, tolerance
        problem = master.problem
        self._bounds = np.array([problem.lower, problem.upper])
        self._integers = np.flatnonzero(problem.integer & (self._bounds[0] < self._bounds[1]))
        self._order = count()
        self._open = [_Node(-np.inf, next(self._order), self._bounds[:, self._integers].astype(np.float32), root)]
        self._next: _Node | None = None
        self._unsplit: tuple[_Node, Point] | None = None
        self._closed = np.inf
        self._gains, self._trials = np.zeros((2, 2, len(self._integers)))

    @property
    def done(self) -> bool:
        """Whether no node is left."""
        return not self._open and self._next is None and self._unsplit is None

    @property
    def bound(self) -> float:
        """No solution costs less."""
        waiting = [node.bound for node in (self._next, self._unsplit and self._unsplit[0], *self._open[:1]) if node]
        return min(self.best, self._closed, *waiting)

    @property
    def _cutoff(self) -> float:
        return self.best - self.tolerance

    def step(self, dive: bool = False) -> None:
        """Solve one node. With `dive`, go on with its child even where a better node waits.

        Otherwise it is split in the next step, on one core while the others solve the next node's days.
        """
        if self._next is None:
            if not self._open:
                self._split()
            self._next = heapq.heappop(self._open)
        node = self._next
        point = self._solve(node) if node.bound < self._cutoff else None
        self._split()
        self._next = None
        if point is None:
            self._closed = min(self._closed, node.bound)
        else:
            self._unsplit = node, point
            if dive:
                self._split(dive=True)

    def _split(self, dive: bool = False) -> None:
        if self._unsplit:
            children = self._branch(*self._unsplit)
            if dive:
                self._next = children.pop(0)
            for child in children:
                heapq.heappush(self._open, child)
            self._unsplit = None

    def _restrict(self, limits: np.ndarray) -> None:
        self._bounds[:, self._integers] = limits
        self.master.restrict(self._bounds)

    def _fractions(self, point: Point) -> np.ndarray:
        x = point.x[self._integers]
        return np.where(np.abs(x - x.round()) > _WHOLE, x - np.floor(x), 0.0)

    def _solve(self, node: _Node) -> Point | None:
        """Raise the node's bound with cuts. Returns the point to branch on, or None if the node is closed."""
        master, before = self.master, node.bound
        self._restrict(node.limits)
        cut, tried = False, set()
        while True:
            point = master.solve(self._cutoff)
            node.bound = np.inf if point is None else max(node.bound, point.bound)
            if point is None or node.bound >= self._cutoff:
                point = None
                break
            if self._fractions(point).any():
                if cut:
                    break
                # One round of cuts a node lifts the bound fastest: its children go on from there.
                sizes = node.centre + _STEP * (point.x - node.centre)
                node.centre = np.where(master.problem.integer, point.x, sizes)
                master.oracle.operate(master.blocks, node.centre, meanwhile=self._split)
                self._restrict(node.limits)
                cut = True
                continue
            whole = np.where(master.problem.integer, point.x.round(), point.x)
            if (key := (whole[self._integers] + 0.0).tobytes()) in tried:
                # These integers have had all the cuts that help. The node keeps the bound it has.
                point = None
                break
            tried.add(key)
            x, cost = settle(master, whole, self.best, self.tolerance / 2 / (abs(point.bound) + self.tolerance))
            if cost < self.best:
                self.best = cost
                self.found(x, cost)
            self._restrict(node.limits)
        if node.branch and np.isfinite(before):
            self._learn(*node.branch, min(node.bound, self.best) - before)
        return point

    def _learn(self, position: int, side: int, distance: float, gain: float) -> None:
        if np.isfinite(gain):
            self._gains[side, position] += max(gain, 0.0) / max(distance, 0.01)
            self._trials[side, position] += 1

    def _branch(self, node: _Node, point: Point) -> list[_Node]:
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
            mean = self._gains.sum() / max(self._trials.sum(), 1) or 1.0
            return np.where(self._trials > 0, self._gains / np.maximum(self._trials, 1), mean) * distance

        def score(gains: np.ndarray) -> np.ndarray:
            return np.maximum(gains, 1e-3 * self.tolerance + 1e-12).prod(axis=0)

        gains = expected()
        proven = np.full(gains.shape, node.bound)
        ranked = candidates[np.argsort(-score(gains)[candidates], kind="stable")]
        for position in ranked[self._trials[:, ranked].min(axis=0) < _RELIABLE][:_TRIED]:
            for side in (0, 1):
                self._restrict(child(position, side))
                trial = self.master.solve(self._cutoff, rounds=2)
                proven[side, position] = np.inf if trial is None else max(trial.bound, node.bound)
                gains[side, position] = min(proven[side, position], self.best) - node.bound
                self._learn(position, side, distance[side, position], gains[side, position])
        position = candidates[score(gains)[candidates].argmax()]
        sides = (1, 0) if gains[1, position] <= gains[0, position] else (0, 1)
        return [
            _Node(
                proven[side, position],
                next(self._order),
                child(position, side),
                node.centre,
                (position, side, distance[side, position]) if proven[side, position] == node.bound else None,
            )
            for side in sides
        ]

    def _fixed_by_reduced_cost(self, limits: np.ndarray, point: Point) -> np.ndarray:
        """Hold each variable that cannot leave its bound without the cost passing `best`."""
        reduced, room = point.reduced[self._integers], self.best - point.bound
        return np.array(
            [np.where(-reduced > room, limits[1], limits[0]), np.where(reduced > room, limits[0], limits[1])]
        )
