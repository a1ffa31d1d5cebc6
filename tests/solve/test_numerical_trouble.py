"""What a run returns after numerical trouble or rounding error."""

import numpy as np
import pytest
from grids import circuit, grid, lines_of
from scipy import sparse
from solver_inputs import congested

import pypsa_nwa as nwa
from pypsa_nwa.solve import methods
from pypsa_nwa.solve.outages.description import IdleLimits, OutageGrid, SecuredSteps
from pypsa_nwa.solve.outages.overloads import BuiltGrid
from pypsa_nwa.solve.outages.reserves import Reserves
from pypsa_nwa.solve.outages.responses import ResponseProblem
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


def test_a_response_that_misses_by_a_rounding_error_does_not_hide_another_overload():
    """After line 0 fails, the battery at bus 1 cannot quite relieve line 1, and its response overloads line 2."""
    grid_ = OutageGrid(
        ends=np.array([[0, 1], [0, 1], [0, 2]]),
        susceptance=np.ones(3),
        emergency=np.ones(3),
        branch_of=np.arange(3),
        circuits=np.ones(3, int),
        lost_branches=np.array([[0]]),
        lost_circuits=np.array([[1]]),
        idle_limits=IdleLimits(lambda: np.full((1, 3), np.inf)),
        responder_buses=np.array([1, 2]),
    )
    flows, reserves = np.array([[0, 1, 2]]), np.array([[[3, -1]], [[-1, 4]]])
    no_choices = np.zeros(0, int), sparse.csr_array((3, 0)), np.ones(3)
    steps = SecuredSteps(
        grid_, np.zeros(1, int), flows, flows[:, :0], np.array([[1.0, 1.0, 0.1]]), reserves, *no_choices
    )
    x = np.array([0.65, 0.65, 0.0, 0.3 - 1e-6, 1.0, 0.0])
    built, first = BuiltGrid(steps, x), np.zeros(1, int)
    responses = ResponseProblem(built, grid_.responder_buses).solve(
        built.monitors(x), Reserves.of(steps, x), first, first
    )
    # Line 2 can carry 0.1 of the 0.3 that is needed, and the row that is added must say so.
    assert np.flatnonzero(responses.weights[0]).tolist()[:2] == [1, 2]
