"""The user adds a hook, or calls `optimize` on the prepared network."""

import pytest
from grids import circuit, deferral_case, grid, lines_of

import pypsa_nwa as nwa


def test_parts_of_circuits_from_your_own_solve_are_not_returned():
    n = grid("AB", [("AB", 0.1, 100)], {"B": 130}, {"A": (300, 1)})
    prepared = nwa.prepare(n, nwa.Study(circuits=[circuit("AB")]))
    prepared.network.optimize(extra_functionality=prepared.hook, solve_relaxation=True, **prepared.options)
    with pytest.raises(nwa.NoPlanError, match="breaks the model"):
        prepared.result()


def no_storage(n, snapshots):
    n.model.add_constraints(n.model["nwa_storage_mw"].sum() <= 5, name="little_storage")


def test_plan_composes_with_the_users_hook():
    result = nwa.plan(*deferral_case(), method="decomposed", extra_functionality=no_storage)
    assert lines_of(result) == [(1, "AB", 1)]
    with pytest.raises(nwa.InputError, match="constraints of your own"):
        nwa.project_values(result)


@pytest.mark.parametrize(("mode", "extra"), [("coordinated", no_storage), ("static", None)])
@pytest.mark.slow
def test_the_users_own_optimize_gives_a_plan(mode, extra):
    prepared = nwa.prepare(*deferral_case(), mode=mode, extra_functionality=extra)
    with pytest.raises(nwa.NoPlanError, match="no solution"):
        prepared.result()
    prepared.network.optimize(extra_functionality=prepared.hook, solver_name="highs", **prepared.options)
    theirs = prepared.result()
    assert (lines_of(theirs), theirs.status, theirs.total_cost) == ([(1, "AB", 1)], "optimal", pytest.approx(1000))
    assert nwa.validate(theirs).problems == ()


@pytest.mark.slow
def test_the_users_failed_solve_is_no_plan():
    n, study = deferral_case()
    prepared = nwa.prepare(n, study)
    with pytest.raises(nwa.InputError, match="multi_investment_periods"):
        prepared.network.optimize(extra_functionality=prepared.hook, include_objective_constant=False)
    prepared.network.optimize(extra_functionality=prepared.hook, time_limit=0.0, presolve="off", **prepared.options)
    with pytest.raises(nwa.NoPlanError, match="without a plan"):
        prepared.result()
    prepared = nwa.prepare(n, study.replace(circuits=()))
    prepared.network.optimize(extra_functionality=prepared.hook, **prepared.options)
    with pytest.raises(nwa.InfeasibleError, match="26 MW short"):
        prepared.result()
