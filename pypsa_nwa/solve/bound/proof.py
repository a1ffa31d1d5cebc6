"""Raises the bound: stage by stage while that helps, then with one tree over all stages."""

from collections.abc import Callable

import numpy as np

from pypsa_nwa.solve.bound.branch_and_cut import Tree
from pypsa_nwa.solve.bound.stage_bounds import StageTrees, stages_of_blocks
from pypsa_nwa.solve.problem import Infeasible
from pypsa_nwa.solve.search.incumbent import Plans

# The share of the work that still goes to the search for plans.
_SEARCH_SHARE = 0.1


def prove(plans: Plans, root: np.ndarray, tolerance: float, on_bound: Callable[[float], None]) -> None:
    """Go on until no plan can be `tolerance` cheaper than the best. `root` solves the master's relaxation."""
    blocks = stages_of_blocks(plans.master)
    if blocks is not None and plans.found:
        _by_stage(plans, blocks, root, tolerance, on_bound)
    tree = Tree(plans.master, root, plans.cost, plans.offer, tolerance)
    while not tree.done:
        tree.step(dive=not plans.found)
        on_bound(tree.bound)
    if np.isposinf(tree.bound):
        raise Infeasible


def _by_stage(
    plans: Plans, blocks: np.ndarray, root: np.ndarray, tolerance: float, on_bound: Callable[[float], None]
) -> None:
    """Solve each stage alone, and try what is best for one stage in the whole plan."""
    oracle, ideas = plans.oracle, dict[int, np.ndarray]()
    stages = StageTrees(
        plans.master, blocks, root, tolerance / (blocks.max() + 1), lambda stage, x, _: ideas.update({stage: x})
    )
    began, searching, offered = oracle.work, 0.0, np.inf
    while not stages.done:
        if plans.cost < offered:
            stages.offer(plans.x)
            offered = plans.cost
        stages.step()
        on_bound(stages.bound)
        if searching < _SEARCH_SHARE * (oracle.work - began) and (ideas or not plans.stale):
            before = oracle.work
            plans.adopt(*ideas.popitem()) if ideas else plans.perturb()
            searching += oracle.work - before
    stages.teach(plans.master)
