"""A lower bound from one tree for each stage.

A single tree over all stages grows as the product of the stages' trees. Pricing the rows that tie
stages together, instead of enforcing them, leaves one problem per stage. For any prices of the
right sign, the bounds of these problems add up to a bound on the whole.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pypsa_nwa.solve.benders.master import Master
from pypsa_nwa.solve.bound.branch_and_cut import BranchAndCut


def stages_of_blocks(master: Master) -> np.ndarray | None:
    """The one stage whose investments each block uses, or None if the problem does not split so."""
    stage = master.problem.stage
    used = [np.unique(stage[cuts.investments]) for cuts in master.subproblems.cuts]
    if stage.max(initial=0) == 0 or stage.min() < 0 or any(len(each) > 1 for each in used):
        return None
    return np.array([each[0] if len(each) else 0 for each in used])


class StageTrees:
    """The stages' trees, priced with the duals of `master`, which must just have been solved.

    `on_solution` gets a stage, investments that are better for that stage alone than any known, and their cost.
    """

    def __init__(
        self,
        master: Master,
        blocks: np.ndarray,
        root: np.ndarray,
        tolerance: float,
        on_solution: Callable[[int, np.ndarray, float], None],
    ) -> None:
        problem, self.subproblems = master.problem, master.subproblems
        entries = problem.matrix.tocoo()
        first, last = (
            np.full(len(problem.row_lower), problem.stage.max()),
            np.zeros(len(problem.row_lower), int),
        )
        np.minimum.at(first, entries.row, problem.stage[entries.col])
        np.maximum.at(last, entries.row, problem.stage[entries.col])
        # Rows among integers alone get no price: theirs reflects the order of fractions of circuits.
        has_continuous = abs(problem.matrix) @ (1.0 * ~problem.integer) > 0
        prices = np.where((first < last) & has_continuous, master.central_duals(), 0.0)
        sides = np.where(prices > 0, problem.row_lower, problem.row_upper)
        prices[~np.isfinite(sides)] = 0
        self.constant = float(prices[prices != 0] @ sides[prices != 0])
        costs = problem.cost - prices @ problem.matrix
        self.trees: list[BranchAndCut] = []
        for stage in range(problem.stage.max() + 1):
            in_stage, rows = problem.stage == stage, (first == stage) & (last == stage)
            part = replace(
                problem,
                matrix=problem.matrix[rows],
                row_lower=problem.row_lower[rows],
                row_upper=problem.row_upper[rows],
                cost=costs * in_stage,
                lower=np.where(in_stage, problem.lower, 0),
                upper=np.where(in_stage, problem.upper, 0),
            )
            relaxed = Master(part, self.subproblems, np.flatnonzero(blocks == stage).tolist())
            self.trees.append(BranchAndCut(relaxed, root * in_stage, np.inf, partial(on_solution, stage), tolerance))
        self._work_by_stage = np.zeros(len(self.trees))

    def offer(self, x: np.ndarray) -> None:
        """Each stage of a plan is a solution of that stage's problem, and so a cost to beat."""
        for tree in self.trees:
            cost = tree.master.problem.cost @ x + self.subproblems.balanced_cost(tree.master.blocks, x)
            tree.best = min(tree.best, float(cost))

    @property
    def done(self) -> bool:
        """Whether every stage is solved."""
        return all(tree.done for tree in self.trees)

    @property
    def bound(self) -> float:
        """No plan costs less."""
        return self.constant + sum(tree.bound for tree in self.trees)

    def step(self) -> None:
        """One node, in the stage with the most gap for the work that it has had."""
        promise = []
        for tree, spent in zip(self.trees, self._work_by_stage, strict=True):
            promise.append(-1 if tree.done else (tree.best - tree.bound) / (spent + 1))
        stage, before = int(np.argmax(promise)), self.subproblems.work
        self.trees[stage].step()
        self._work_by_stage[stage] += self.subproblems.work - before

    def add_bounds_to(self, master: Master) -> None:
        """Give the master of the whole problem each stage's bound, as a row."""
        for tree in self.trees:
            costs = np.isin(master.blocks, tree.master.blocks)
            master.add_permanent_row(np.append(tree.master.problem.cost, costs), tree.bound)
