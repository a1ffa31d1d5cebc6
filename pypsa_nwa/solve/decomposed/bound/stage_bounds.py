"""A lower bound from one tree for each stage.

A single tree over all stages grows as the product of the stages' trees. Here the cost of the investments is shared out
among the stages, and each stage chooses for itself what to have. However the cost is shared, the bounds of these
problems add up to a bound on the whole.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse.linalg import lsqr

from pypsa_nwa.solve.decomposed.benders.master import Master
from pypsa_nwa.solve.decomposed.bound.branch_and_cut import BranchAndCut
from pypsa_nwa.solve.problem import Problem

# An early stage is to pay this share of the rent of its storage. The last stage pays the rest, so it builds early only
# where a limit on its own builds makes that worthwhile.
_SHARE_OF_RENT = 0.85


def stages_of_blocks(master: Master) -> np.ndarray | None:
    """The one stage whose investments each block uses, or None if the problem does not split so."""
    stage = master.problem.stage
    used = [np.unique(stage[cuts.investments]) for cuts in master.subproblems.cuts]
    if stage.max(initial=0) == 0 or stage.min() < 0 or any(len(each) > 1 for each in used):
        return None
    return np.array([each[0] if len(each) else 0 for each in used])


def _priced(master: Master, is_built: np.ndarray) -> tuple[np.ndarray, float]:
    """Costs and a constant that add up to no more than the investments cost, and put a price on what serves in a stage.

    The duals of the master give such prices, but within a wide range wherever nothing is built. Low ones would let
    storage stand in for whole circuits too cheaply. So they are drawn toward the rent: what it costs to have a size
    in this stage, and not only from the next one on.
    """
    problem = master.problem
    is_size = ~problem.integer & (problem.lower < problem.upper)
    # Rows among integers alone get no price: theirs reflects the order of fractions of circuits.
    has_size = abs(problem.matrix) @ (1.0 * is_size) > 0
    entries = problem.matrix.tocoo()
    first, last = np.full(len(has_size), problem.stage.max()), np.zeros(len(has_size), int)
    np.minimum.at(first, entries.row, problem.stage[entries.col])
    np.maximum.at(last, entries.row, problem.stage[entries.col])
    # These rows say what serves, from what is built. At the rents, what is built has no cost left.
    is_sum = has_size & (problem.row_lower == problem.row_upper)
    sums = np.flatnonzero(is_sum)
    rents = lsqr(problem.matrix[sums][:, is_built].T, problem.cost[is_built])[0]
    wanted = np.where(last[sums] < problem.stage.max(), _SHARE_OF_RENT, 1.0) * rents
    prices = np.where(is_sum | (has_size & (first < last)), master.duals_near(sums, wanted), 0.0)
    sides = np.where(prices > 0, problem.row_lower, problem.row_upper)
    prices[~np.isfinite(sides)] = 0
    return problem.cost - prices @ problem.matrix, float(prices[prices != 0] @ sides[prices != 0])


def _stage_problem(problem: Problem, stage: int, cost: np.ndarray) -> Problem:
    """The investments of one stage. It also keeps the storage that was built before it, for the limits on that."""
    is_circuit = np.isin(np.arange(len(cost)), problem.ladders)
    kept = (problem.stage == stage) | ((problem.stage < stage) & ~is_circuit)
    rows = abs(problem.matrix) @ (1.0 * ~kept) == 0
    return replace(
        problem.with_only_rows(rows),
        cost=cost,
        lower=np.where(kept, problem.lower, 0),
        upper=np.where(kept, problem.upper, 0),
        integer=problem.integer & (problem.stage == stage),
    )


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
        is_operated = np.zeros(len(problem.cost), bool)
        for cuts in self.subproblems.cuts:
            is_operated[cuts.investments] = True
        # The sizes of what is built reach the days only through the sums of what serves.
        is_built = ~(problem.integer | is_operated) & (problem.lower < problem.upper)
        costs, self.constant = _priced(master, is_built)
        last = problem.stage.max()
        payer = np.where(is_built, last, problem.stage)
        self.trees: list[BranchAndCut] = []
        for stage in range(last + 1):
            part = _stage_problem(problem, stage, costs * (payer == stage))
            relaxed = Master(part, self.subproblems, np.flatnonzero(blocks == stage).tolist())
            centre, found = root.clip(part.lower, part.upper), partial(on_solution, stage)
            self.trees.append(BranchAndCut(relaxed, centre, np.inf, found, tolerance, keeps_leaves=stage == last))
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
        """One step, in the stage with the most gap for the work that it has had."""
        promise = []
        for tree, spent in zip(self.trees, self._work_by_stage, strict=True):
            promise.append(-1 if tree.done else (tree.best - tree.bound) / (spent + 1))
        stage, before = int(np.argmax(promise)), self.subproblems.work
        self.trees[stage].step()
        self._work_by_stage[stage] += self.subproblems.work - before

    def hand_over(self, whole: BranchAndCut) -> None:
        """Once `done`, give the new tree over all stages each stage's bound as a row, and the last stage's leaves."""
        for tree in self.trees:
            costs = np.isin(whole.master.blocks, tree.master.blocks)
            whole.master.add_permanent_row(np.append(tree.master.problem.cost, costs), tree.bound)
        whole.go_on_from(self.trees[-1].leaves(), self.constant + sum(tree.bound for tree in self.trees[:-1]))
