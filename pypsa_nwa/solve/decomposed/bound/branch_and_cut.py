"""Branch and cut on a master: best bound first, with cuts at the nodes.

Solving the days is dear, and solving the master under the stored cuts is cheap. So a node gets more work only while
those cuts leave it the lowest, and the master works through the tree while the days are being solved.
"""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

import numpy as np

from pypsa_nwa.solve.decomposed.benders.cutting_planes import optimise_sizes
from pypsa_nwa.solve.decomposed.benders.master import Master, MasterSolution
from pypsa_nwa.solve.problem import TOLERANCE

# A variable's pseudocost, its mean gain in bound for each unit of change, is trusted after this many observations.
_RELIABLE = 4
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
# A node gets cuts of its own once it is this many levels below the last one that did.
_LEVELS_PER_CUT = 2
# A node counts as the lowest while no other is lower by more than this many tolerances.
_NEARLY_LOWEST = 4


@dataclass(order=True)
class _Node:
    """A part of the tree.

    Attributes:
        bound: No solution in it costs less.
        order: Breaks ties.
        limits: The lower and upper bounds of its integers.
        centre: Where the last cuts were taken, for it or for a node above it.
        levels_since_cut: How far above it that node is.
        branch: The variable, side and distance that made it, and its parent's bound; None once its gain is recorded.
    """

    bound: float
    order: int
    limits: np.ndarray = field(compare=False)
    centre: np.ndarray = field(compare=False)
    levels_since_cut: int = field(compare=False, default=_LEVELS_PER_CUT)
    branch: tuple[int, int, float, float] | None = field(compare=False, default=None)


class Leaves(NamedTuple):
    """What a finished tree hands on: its `integers`, its leaves, and the sums and counts of its pseudocosts."""

    integers: np.ndarray
    nodes: list[_Node]
    pseudocost_sums: np.ndarray
    pseudocost_counts: np.ndarray


class BranchAndCut:
    """Searches the integer investments of `master`, one round of cuts for each call of `step`.

    `root` solves the relaxation, and `best` is the cost to beat. Each cheaper solution that operates
    without imbalance goes to `on_solution`. Nodes within `tolerance` of `best` are closed, but still count in
    `bound`. With `keeps_leaves`, no solution is ruled out for good, so that another tree can `go_on_from` its `leaves`.
    """

    def __init__(
        self,
        master: Master,
        root: np.ndarray,
        best: float,
        on_solution: Callable[[np.ndarray, float], None],
        tolerance: float,
        keeps_leaves: bool = False,
    ) -> None:
        self.master, self.best, self.on_solution, self.tolerance = master, best, on_solution, tolerance
        self._keeps_leaves = keeps_leaves
        self._leaves: list[_Node] = []
        problem = master.problem
        self._bounds = np.array([problem.lower, problem.upper])
        self._integers = np.flatnonzero(problem.integer & (self._bounds[0] < self._bounds[1]))
        self._order = count()
        self._open = [_Node(-np.inf, next(self._order), self._bounds[:, self._integers].astype(np.float32), root)]
        # The node whose days are to be solved next, with its solution of the master.
        self._waiting: tuple[_Node, MasterSolution] | None = None
        # In a dive, the node to go on with.
        self._child: _Node | None = None
        self._closed_bound = np.inf
        self._pseudocost_sums, self._pseudocost_counts = np.zeros((2, 2, len(self._integers)))

    @property
    def done(self) -> bool:
        """Whether no node is left."""
        return not (self._open or self._waiting or self._child)

    @property
    def bound(self) -> float:
        """No solution costs less."""
        nodes = [*self._open[:1], self._waiting and self._waiting[0], self._child]
        return min(self.best, self._closed_bound, *(node.bound for node in nodes if node))

    @property
    def _cutoff(self) -> float:
        return self.best - self.tolerance

    def leaves(self) -> Leaves:
        """Those of a tree that keeps them."""
        return Leaves(self._integers, self._leaves, self._pseudocost_sums, self._pseudocost_counts)

    def go_on_from(self, finished: Leaves, rest: float) -> None:
        """Start from the leaves of a tree over some of these integers, whose costs leave out at least `rest`."""
        (root,) = self._open
        positions = np.searchsorted(self._integers, finished.integers)
        self._pseudocost_sums[:, positions] = finished.pseudocost_sums
        self._pseudocost_counts[:, positions] = finished.pseudocost_counts
        self._open = []
        for leaf in finished.nodes:
            limits = root.limits.copy()
            limits[:, positions] = leaf.limits
            heapq.heappush(self._open, _Node(leaf.bound + rest, next(self._order), limits, root.centre))

    def step(self, dive: bool = False) -> None:
        """Solve the days for one node. With `dive`, go on with it and its children even where others are lower."""
        if self._waiting is None:
            self._branch_until_cuts_are_needed(dive)
        if self._waiting is None:
            return
        (node, point), self._waiting = self._waiting, None
        master = self.master
        if self._fractions(point).any():
            sizes = node.centre + _STEP * (point.x - node.centre)
            node.centre, node.levels_since_cut = np.where(master.problem.integer, point.x, sizes), 0
            meanwhile = None if dive else self._branch_until_cuts_are_needed
            master.subproblems.solve_at(master.blocks, node.centre, side_task=meanwhile)
        elif not self._operate_whole_solutions(node):
            self._close(node)
            return
        if dive:
            self._child = node
        else:
            heapq.heappush(self._open, node)

    def _branch_until_cuts_are_needed(self, dive: bool = False) -> None:
        """Work on the master alone, until a node is waiting for its days or none is left."""
        while self._child or self._open:
            node, self._child = self._child or heapq.heappop(self._open), None
            point = self._solve(node)
            if point is None:
                self._close(node)
            elif not dive and self._open and node.bound > self._open[0].bound + _NEARLY_LOWEST * self.tolerance:
                heapq.heappush(self._open, node)
            elif node.levels_since_cut >= _LEVELS_PER_CUT or not self._fractions(point).any():
                self._waiting = node, point
                return
            else:
                children = self._branch(node, point)
                if dive:
                    self._child = children.pop(0)
                for child in children:
                    heapq.heappush(self._open, child)

    def _restrict(self, limits: np.ndarray) -> None:
        self._bounds[:, self._integers] = limits
        self.master.set_bounds(self._bounds)

    def _fractions(self, point: MasterSolution) -> np.ndarray:
        x = point.x[self._integers]
        return np.where(np.abs(x - x.round()) > TOLERANCE, x - np.floor(x), 0.0)

    def _solve(self, node: _Node) -> MasterSolution | None:
        """Raise the node's bound with the stored cuts. Returns None if it has no solution worth having."""
        if node.bound >= self._cutoff:
            return None
        self._restrict(node.limits)
        point = self.master.solve(self._cutoff)
        node.bound = np.inf if point is None else max(node.bound, point.bound)
        if node.levels_since_cut == 0:
            self._record_gain(node)
        return point if node.bound < self._cutoff else None

    def _close(self, node: _Node) -> None:
        self._record_gain(node)
        self._closed_bound = min(self._closed_bound, node.bound)
        if self._keeps_leaves and node.bound < np.inf:
            self._leaves.append(node)

    def _operate_whole_solutions(self, node: _Node) -> bool:
        """Size and cost the node's solutions while they are whole. Returns whether it is left with a fractional one."""
        master, tried = self.master, set()
        while (point := self._solve(node)) is not None:
            if self._fractions(point).any():
                return True
            rounded = np.where(master.problem.integer, point.x.round(), point.x)
            key = (rounded[self._integers] + 0.0).tobytes()
            if key in tried:
                # These integers have had all the cuts that help. The node keeps the bound it has.
                break
            tried.add(key)
            gap = self.tolerance / 2 / (abs(point.bound) + self.tolerance)
            x, cost = optimise_sizes(master, rounded, self.best, gap)
            if cost < self.best:
                self.best = cost
                self.on_solution(x, cost)
        return False

    def _record_gain(self, node: _Node) -> None:
        if node.branch:
            position, side, distance, before = node.branch
            self._update_pseudocost(position, side, distance, min(node.bound, self.best) - before)
            node.branch = None

    def _update_pseudocost(self, position: int, side: int, distance: float, gain: float) -> None:
        if np.isfinite(gain):
            self._pseudocost_sums[side, position] += max(gain, 0.0) / max(distance, _LEAST_DISTANCE)
            self._pseudocost_counts[side, position] += 1

    def _branch(self, node: _Node, point: MasterSolution) -> list[_Node]:
        """Split on the variable that promises to lift both children most, the more promising child first."""
        self._record_gain(node)
        x, fractions = point.x[self._integers], self._fractions(point)
        limits = node.limits if self._keeps_leaves else self._fixed_by_reduced_cost(node.limits, point)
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
            branch = (position, side, distance[side, position], bound) if bound == node.bound else None
            levels = node.levels_since_cut + 1
            children.append(_Node(bound, next(self._order), child(position, side), node.centre, levels, branch))
        return children

    def _fixed_by_reduced_cost(self, limits: np.ndarray, point: MasterSolution) -> np.ndarray:
        """Hold each variable that cannot leave its bound without the cost passing `best`."""
        reduced, room = point.reduced[self._integers], self.best - point.bound
        return np.array(
            [np.where(-reduced > room, limits[1], limits[0]), np.where(reduced > room, limits[0], limits[1])]
        )
