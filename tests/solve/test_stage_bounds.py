"""What the stages' own trees prove, and what the tree over all stages adds, in cases worked by hand."""

import numpy as np
import pytest
from grids import circuit, days, grid, stages, technology
from solver_inputs import matrices_of

import pypsa_nwa as nwa
from pypsa_nwa.solve.decomposed.benders.cutting_planes import CIRCUIT_STEP, solve_relaxation
from pypsa_nwa.solve.decomposed.benders.master import Master
from pypsa_nwa.solve.decomposed.benders.operating_cost import Subproblems
from pypsa_nwa.solve.decomposed.bound.branch_and_cut import BranchAndCut
from pypsa_nwa.solve.decomposed.bound.stage_bounds import StageTrees, stages_of_blocks
from pypsa_nwa.solve.dispatch.final import initial_penalty
from pypsa_nwa.solve.scaling import Scaling
from pypsa_nwa.solve.subproblems.split import decompose
from pypsa_nwa.solve.subproblems.thread_pool import WorkerPool


def bounds_of(n, **study):
    """The bound of the stages' trees, and then that of the tree over all stages."""
    scaling = Scaling(matrices_of(n, nwa.Study(economics={"discount_rate": 0.1}, **study)).problem)
    parts = decompose(scaling.problem)
    subproblems = Subproblems(parts, WorkerPool(1), initial_penalty(scaling.problem), lambda: None)
    master = Master(parts.master, subproblems, range(len(parts.blocks)))
    root = solve_relaxation(master, master.solve().x, 1e-7, CIRCUIT_STEP).x
    by_stage = StageTrees(master, stages_of_blocks(master), root, 1e-8, lambda *_: None)
    while not by_stage.done:
        by_stage.step()
    whole = BranchAndCut(master, root, np.inf, lambda *_: None, 1e-8)
    by_stage.hand_over(whole)
    while not whole.done:
        whole.step()
    return by_stage.bound * scaling.money, whole.bound * scaling.money


def test_the_last_tree_settles_what_the_stages_disagree_on():
    """Alone, the first stage would have the small circuit for a year. But the second needs the large one."""
    n = grid("AB", [("AB", 0.1, 100)], {"B": 150}, {"A": (500, 0)})
    circuits = [circuit("AB", cost=100, name="small"), circuit("AB", x=0.025, mw=400, cost=250, name="large")]
    by_stage, whole = bounds_of(n, stages=stages(1, 3), circuits=circuits)
    assert by_stage == pytest.approx(100 * (1 - 1 / 1.1) + 250 / 1.1, rel=1e-5)
    assert whole == pytest.approx(250, rel=1e-5)


def test_storage_that_does_not_pay_cannot_stand_in_for_a_circuit_in_one_stage():
    """A peak of 110 MW behind 100 needs a circuit for 1000, or 10 MW and 10 MWh for 1300."""
    n = grid("AB", [("AB", 0.1, 100)], {"B": 110}, {"A": (500, 0)})
    study = {
        "stages": stages(1, 1, 1),
        "days": days(load=[[0.5, 1.0]]),
        "circuits": [circuit("AB", cost=1000)],
        "storage": [technology(cost_per_mw=65, cost_per_mwh=65)],
        "storage_sites": [{"bus": "B"}],
    }
    assert bounds_of(n, **study) == pytest.approx((1000, 1000), rel=1e-5)
