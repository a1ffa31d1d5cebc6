"""Benders cuts and the bounds of branch and cut are never above the true cost."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from enumeration import random_study
from solver_inputs import matrices_of

from pypsa_nwa.solve import highs
from pypsa_nwa.solve.decomposed.benders.master import Master
from pypsa_nwa.solve.decomposed.benders.operating_cost import Subproblems
from pypsa_nwa.solve.decomposed.bound.branch_and_cut import BranchAndCut
from pypsa_nwa.solve.decomposed.bound.stage_bounds import StageTrees, stages_of_blocks
from pypsa_nwa.solve.dispatch.final import initial_penalty
from pypsa_nwa.solve.scaling import Scaling
from pypsa_nwa.solve.subproblems.split import decompose
from pypsa_nwa.solve.subproblems.thread_pool import WorkerPool


@pytest.mark.parametrize("seed", [1, 3])
@pytest.mark.slow
def test_every_cut_and_every_tree_bound_holds(seed):
    """With no incumbent to hide behind: cuts at all whole circuits, and bounds after every node."""
    problem = Scaling(matrices_of(*random_study(seed, storage=True)).problem).problem
    parts, rng = decompose(problem), np.random.default_rng(seed)
    integer = problem.integer & (problem.block < 0)
    milp = highs.load(replace(problem, integer=integer), mip_rel_gap=0.0)
    milp.run()
    least = milp.getInfo().objective_function_value
    subproblems = Subproblems(parts, WorkerPool(1), initial_penalty(problem), lambda: None)
    master = Master(parts.master, subproblems, range(len(parts.blocks)))
    for _ in range(10):
        master.cost_at(master.solve().x)
    root = master.solve().x
    stages = StageTrees(master, stages_of_blocks(master), root, 1e-7 * least, lambda *_: None)
    while not stages.done:
        stages.step()
        assert stages.bound <= least * (1 + 1e-7)
    tree = BranchAndCut(master, root, least * 1.02, lambda *_: None, 1e-7 * least)
    stages.hand_over(tree)
    while not tree.done:
        tree.step()
        assert tree.bound <= least * (1 + 1e-7)
    assert tree.best == pytest.approx(least, rel=1e-6)

    ladders, upper = parts.master.ladders, parts.master.upper
    for counts in product(*(range(int(upper[rungs].sum()) + 1) for rungs in ladders[0])):
        x = upper * rng.random(len(upper)) * (rng.random(len(upper)) < 0.5)
        x[ladders] = np.array(counts)[:, None] > np.arange(ladders.shape[2])
        bounds = [cuts.estimate(x[cuts.investments]) for cuts in subproblems.cuts]
        exact = subproblems.pool.solve(
            [(block, x[cuts.investments], np.inf) for block, cuts in enumerate(subproblems.cuts)]
        )
        assert all(
            bound <= outcome.value + 1e-5 for bound, outcome in zip(bounds, exact, strict=True) if outcome.feasible
        )
