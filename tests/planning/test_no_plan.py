"""What is said when there is no plan, and which solutions are not returned as one."""

import pytest
from grids import ONE_YEAR, circuit, days, grid, stages
from shared_cases import both_methods, lightly_loaded_triangle

import pypsa_nwa as nwa
from pypsa_nwa.solve import methods
from pypsa_nwa.solve.problem import NothingFound


def test_a_solution_that_breaks_the_model_is_not_returned(monkeypatch):
    real = methods.solve_direct

    def halved(*given):
        solution = real(*given)
        solution.values[:] /= 2
        return solution

    monkeypatch.setattr(methods, "solve_direct", halved)
    with pytest.raises(nwa.NoPlanError, match="breaks the model"):
        nwa.plan(lightly_loaded_triangle(), nwa.Study())


@both_methods
def test_no_time_still_gives_a_plan_that_works(method):
    """Building nothing leaves C short, so the plan that needs no search is to build everything."""
    n = grid("ABC", [("AB", 0.1, 100), ("BC", 0.1, 100)], {"C": 250}, {"A": (500, 1)}, steps=4)
    study = nwa.Study(circuits=[circuit(ends, max_new=2) for ends in ("AB", "BC", "AC")])
    result = nwa.plan(n, study, method=method, time_limit=1e-6)
    assert (result.status, result.stopped, result.lines.circuits.sum()) == ("feasible", "time_limit", 6)
    assert nwa.validate(result).problems == ()


@both_methods
def test_infeasible_says_where(method):
    n = grid("AB", [("AB", 0.1, 100)], {"B": 150}, {"A": (500, 1)})
    study = nwa.Study(stages=stages(0.5, 1), days=days(load=[[0.5, 1]]), circuits=[circuit("AB", 0.5, 20)])
    with pytest.raises(nwa.InfeasibleError, match=r"bus 'B' is 30 MW short in stage 2, day 'd0', step 1$"):
        nwa.plan(n, study, method=method)


def test_a_search_that_finds_nothing_is_not_called_infeasible(monkeypatch):
    def gives_up(*_):
        raise NothingFound("effort")

    monkeypatch.setattr("pypsa_nwa.planning.run.solve", gives_up)
    n = grid("AB", [("AB", 0.1, 100)], {"B": 150}, {"A": (500, 1)})
    with pytest.raises(nwa.NoPlanError, match=r"neither a plan nor a proof.*'B' is 30 MW short") as caught:
        nwa.plan(n, nwa.Study(circuits=[circuit("AB", 0.5, 20)]))
    assert not isinstance(caught.value, nwa.InfeasibleError)


def test_a_surplus_is_named_too():
    n = grid("AB", [("AB", 0.1, 100)], {"B": 150}, {"B": (500, 1)})
    n.add("Generator", "nuclear", bus="A", p_nom=125, p_min_pu=1)
    with pytest.raises(nwa.InfeasibleError, match="bus 'A' is 25 MW in surplus in stage 1, step 0"):
        nwa.plan(n, nwa.Study(stages=ONE_YEAR))
