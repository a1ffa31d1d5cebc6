"""The two methods against each other, against enumeration and against published optima."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from enumeration import cheapest_by_enumeration, random_study, with_other_options
from grids import lines_of
from solver_inputs import matrices_of, solved

import pypsa_nwa as nwa
from pypsa_nwa.libraries.quiet import quiet
from pypsa_nwa.planning.outcome.chosen_plan import plan_of
from pypsa_nwa.solve.direct import milp, small


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_circuits_agree_with_enumeration(seed):
    n, study = random_study(seed)
    least, counts = cheapest_by_enumeration(n, study)
    matrices = matrices_of(n, study)
    new = np.diff(counts, prepend=0, axis=1)
    expected = sorted((s + 1, matrices.setup.circuits.index[c], new[c, s]) for c, s in np.argwhere(new))
    for method in ("direct", "decomposed"):
        if np.isinf(least):
            with pytest.raises(nwa.InfeasibleError):
                solved(matrices, method)
            continue
        solution, history = solved(matrices, method)
        assert (solution.cost, solution.bound) == pytest.approx((least, least), rel=1e-6)
        assert lines_of(plan_of(matrices, solution.values)) == expected
        assert all(state.bound <= least * (1 + 1e-7) and state.cost >= least * (1 - 1e-7) for state in history)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_with_storage_the_direct_optimum_is_between_bound_and_cost(seed):
    matrices = matrices_of(*random_study(seed, storage=True))
    (direct, _), (fast, _) = solved(matrices, "direct"), solved(matrices, "decomposed")
    assert fast.bound * (1 - 1e-7) <= direct.cost <= fast.cost * (1 + 1e-7)
    assert fast.cost <= direct.cost * 1.01
    _, charge, discharge = matrices.problem.switches.T
    assert np.minimum(fast.values[charge], fast.values[discharge]).max() < 1e-6


@pytest.mark.slow
def test_the_benchmarks_milp_from_the_paper_has_the_same_optimum():
    n, study = random_study(1, storage=True)
    paper = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "paper_milp.py"))["Paper"]
    with quiet():
        cost = paper(n, study).solve()["cost"]
    assert cost == pytest.approx(solved(matrices_of(n, study), "direct")[0].cost, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "cost", "method"),
    [
        ("garver6_fixed", 200, "auto"),
        ("garver6_fixed", 200, "decomposed"),
        ("garver6_redispatch", 110, "auto"),
        ("garver6_redispatch", 110, "decomposed"),
        ("ieee24_redispatch", 152, "auto"),
    ],
)
@pytest.mark.slow
def test_published_optima(public, name, cost, method):
    result = nwa.plan(*nwa.load(public / "tep" / f"{name}.m"), method=method, gap=1e-6)
    assert (result.status, result.total_cost) == ("optimal", pytest.approx(cost))
    assert nwa.validate(result).problems == ()


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.slow
def test_rebuilding_hvdc_ratings_and_choices_agree_with_enumeration(seed):
    n, study = random_study(seed)
    study = with_other_options(n, study, seed)
    least, _ = cheapest_by_enumeration(n, study)
    for method in ("direct", "decomposed"):
        if least == float("inf"):
            with pytest.raises(nwa.InfeasibleError):
                nwa.plan(n, study, method=method)
            continue
        result = nwa.plan(n, study, method=method, gap=1e-7)
        assert (result.total_cost, result.lower_bound) == pytest.approx((least, least), rel=1e-6)
        assert nwa.validate(result).problems == ()


def test_a_small_problem_that_is_handed_between_the_methods_ends_at_the_optimum(monkeypatch):
    n, study = random_study(3)
    searches = []
    better_plans = small._better_plans
    monkeypatch.setattr(small, "_better_plans", lambda *given: searches.append(better_plans(*given)) or searches[-1])
    monkeypatch.setattr(small, "_MANY_CANDIDATES", 0)
    monkeypatch.setattr(small, "_MORE_CANDIDATES", 1)
    monkeypatch.setattr(small, "_FIRST_NODES", 0)
    monkeypatch.setattr(milp, "_FAR_FROM_PROOF", -1)
    result, least = nwa.plan(n, study), cheapest_by_enumeration(n, study)[0]
    assert (result.status, result.total_cost) == ("optimal", pytest.approx(least, rel=1e-4))
    assert [len(plans) for plans in searches] == [1]


def test_the_gap_is_also_a_share_of_what_the_plan_saves(tmp_path):
    n, study = random_study(3)
    study = study.replace(economics={"discount_rate": 0.1, "unserved_cost": 1000})
    nwa.save(nwa.plan(n, study, method="decomposed", gap=0.5), tmp_path / "result", report=False)
    result, nothing = nwa.load_result(tmp_path / "result"), nwa.evaluate(n, study, nwa.Plan()).total_cost
    assert result.cost_of_nothing == pytest.approx(nothing)
    assert result.gap_of_saving == pytest.approx(
        (result.total_cost - result.lower_bound) / (nothing - result.total_cost)
    )
