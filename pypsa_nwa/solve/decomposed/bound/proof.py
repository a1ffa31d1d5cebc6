"""Raises the bound: stage by stage while that helps, then with one tree over all stages."""

from collections.abc import Callable

import numpy as np

from pypsa_nwa.solve.decomposed.bound.branch_and_cut import BranchAndCut
from pypsa_nwa.solve.decomposed.bound.stage_bounds import StageTrees, stages_of_blocks
from pypsa_nwa.solve.decomposed.search.incumbent import PlanSearch
from pypsa_nwa.solve.problem import Infeasible

# The share of the work that still goes to the search for plans.
_SEARCH_SHARE = 0.1


def prove_bound(search: PlanSearch, root: np.ndarray, tolerance: float, on_bound: Callable[[float], None]) -> None:
    """Go on until no plan can be `tolerance` cheaper than the best. `root` solves the master's relaxation."""
    blocks, stages = stages_of_blocks(search.master), None
    if blocks is not None and search.has_plan:
        stages = _bound_by_stage(search, blocks, root, tolerance, on_bound)
    tree = BranchAndCut(search.master, root, search.cost, search.offer, tolerance)
    if stages:
        stages.hand_over(tree)
    while not tree.done:
        tree.step(dive=not search.has_plan)
        on_bound(tree.bound)
    if np.isposinf(tree.bound):
        raise Infeasible


def _bound_by_stage(
    search: PlanSearch, blocks: np.ndarray, root: np.ndarray, tolerance: float, on_bound: Callable[[float], None]
) -> StageTrees:
    """Solve each stage alone, and try what is best for one stage in the whole plan."""
    subproblems, stage_solutions = search.subproblems, dict[int, np.ndarray]()
    stages = StageTrees(
        search.master,
        blocks,
        root,
        tolerance / (blocks.max() + 1),
        lambda stage, x, _: stage_solutions.update({stage: x}),
    )
    work_at_start, search_work, offered_cost = subproblems.work, 0.0, np.inf
    while not stages.done:
        if search.cost < offered_cost:
            stages.offer(search.x)
            offered_cost = search.cost
        stages.step()
        on_bound(stages.bound)
        if search_work < _SEARCH_SHARE * (subproblems.work - work_at_start) and (
            stage_solutions or not search.has_stalled
        ):
            before = subproblems.work
            if stage_solutions:
                stage, solution = stage_solutions.popitem()
                search.adopt_stage_solution(stage, solution)
            else:
                search.perturb()
            search_work += subproblems.work - before
    return stages
