"""What a run returns after numerical trouble or rounding error."""

import numpy as np
import pytest
from grids import circuit, grid, lines_of
from solver_inputs import congested

import pypsa_nwa as nwa
from pypsa_nwa.solve import methods
from pypsa_nwa.solve.problem import SolverTrouble
from pypsa_nwa.solve.subproblems.warm_lp import SubproblemLP


@pytest.mark.parametrize(("solves", "method", "cost"), [(0, "direct", 1600), (1, "decomposed", 3500)])
def test_numerical_trouble_falls_back_or_returns_the_best_plan_so_far(monkeypatch, solves, method, cost):
    real, calls = SubproblemLP.solve, []

    def fails_later(*given):
        calls.append(given)
        if len(calls) > solves:
            raise SolverTrouble("HiGHS could not solve a day's dispatch")
        return real(*given)

    monkeypatch.setattr(SubproblemLP, "solve", fails_later)
    result = nwa.plan(*congested(), method="decomposed")
    assert (result.method, result.total_cost) == (method, pytest.approx(cost))
    assert any("numerical trouble" in note for note in result.notes)


def test_trouble_in_the_direct_method_falls_back_on_the_decomposed_one(monkeypatch):
    def fails(*given):
        raise SolverTrouble("HiGHS could not solve the whole problem")

    monkeypatch.setattr(methods, "solve_direct", fails)
    result = nwa.plan(*congested())
    assert (result.method, lines_of(result)) == ("decomposed", [(1, "A-B", 1)])


def test_a_total_of_zero_is_proven_in_spite_of_rounding():
    """The penalty on all available output, less the reward for output, cancels only to rounding error."""
    n = grid("AB", [("AB", 0.1, 100)], {"B": 90}, {"A": (500, 0)})
    n.snapshot_weightings.loc[:, :] = 8760
    n.add("Generator", list("uvwxyz"), bus="B", carrier="wind", p_nom=np.random.default_rng(0).uniform(1, 9, 6))
    stages, economics = [{"year": 2030 + 5 * i, "years": 5} for i in range(3)], {"discount_rate": 0.07}
    study = nwa.Study(stages=stages, circuits=[circuit("AB")], curtailment_penalty={"wind": 50}, economics=economics)
    result = nwa.plan(n, study)
    assert (result.status, result.gap) == ("optimal", 0)
