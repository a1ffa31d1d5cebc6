"""A day's warm, rewritten LP against the same day as the model writes it."""

from dataclasses import replace

import numpy as np
import pytest
from enumeration import random_study
from grids import circuit
from solver_inputs import matrices_of

from pypsa_nwa.planning.outcome.chosen_plan import plan_of
from pypsa_nwa.solve import highs
from pypsa_nwa.solve.problem import with_slack
from pypsa_nwa.solve.scaling import Scaling
from pypsa_nwa.solve.subproblems import warm_lp
from pypsa_nwa.solve.subproblems.parametric_lp import compact, relaxed_lp
from pypsa_nwa.solve.subproblems.split import decompose

PENALTY = 500.0


@pytest.fixture(scope="module", params=[1, 2])
def matrices(request):
    """With ramps, and beside each line a candidate of its own reactance and of the same or a lower rating."""
    n, study = random_study(request.param, storage=True)
    n.generators.loc["plant A", ["ramp_limit_up", "ramp_limit_down"]] = 0.03, 0.05
    beside = [
        circuit(line.Index, line.x, line.s_nom * (1 - 0.3 * (i % 2)), max_new=2, name=f"twin {i}")
        for i, line in enumerate(n.lines.itertuples())
    ]
    return matrices_of(n, study.replace(circuits=[*study.circuits, *beside]))


def points(parts, count):
    """Investments with some whole circuits, some fractions, and storage at some sites."""
    rng, master = np.random.default_rng(0), parts.master
    for _ in range(count):
        x = master.upper * rng.random(len(master.upper)) * (rng.random(len(master.upper)) < 0.6)
        shares = rng.uniform(-0.5, 1.5, master.ladders.shape).clip(0, 1)
        x[master.ladders] = -np.sort(-shares) * master.upper[master.ladders]
        yield x


def plain_cost(block, x):
    operation, added = with_slack(block.operation, PENALTY), block.coupling @ x
    operation = replace(
        operation,
        row_lower=operation.row_lower - added,
        row_upper=operation.row_upper - added,
        integer=operation.integer & False,
    )
    return operation.cost @ highs.optimum(highs.load(operation))


@pytest.mark.parametrize("nudge", [0.0, 0.3])
@pytest.mark.slow
def test_every_cut_is_below_the_plain_cost_everywhere(matrices, nudge, monkeypatch):
    """With no nudge it also touches it. A nudge far above the real one must still leave it valid."""
    monkeypatch.setattr(warm_lp, "_NUDGE", nudge)
    monkeypatch.setattr(warm_lp, "_NUDGED_FROM", 0)
    parts, blunted = decompose(Scaling(matrices.problem).problem), 0
    for block in parts.blocks:
        lp, xs = warm_lp.SubproblemLP(block), np.array([x[block.investments] for x in points(parts, 25)])
        costs = np.array([plain_cost(block, x) for x in xs])
        for x, cost in zip(xs, costs, strict=True):
            outcome = lp.solve(x, PENALTY)
            assert (outcome.value + (xs - x) @ outcome.slope <= costs + 1e-6).all()
            blunted += outcome.value < cost - 1e-6
    assert bool(blunted) == bool(nudge)


def test_each_rewriting_takes_effect(matrices):
    before = relaxed_lp(decompose(Scaling(matrices.problem).problem).blocks[0])
    after, steps = compact(before), 3
    flows = len(before.cost) - len(after.cost)
    assert 0 < flows < steps * len(matrices.setup.network.lines)
    assert before.matrix.shape[0] - after.matrix.shape[0] == flows + steps - 1
    assert np.isfinite(after.base[1, np.flatnonzero(after.switched)]).all()


def test_rounding_error_is_not_a_build(matrices):
    values = np.zeros(len(matrices.problem.cost))
    values[matrices.columns("nwa_storage_new_mw")] = 1e-4
    assert plan_of(matrices, values).storage.empty
