"""PyPSA's own components and constraints cost what they cost in plain PyPSA."""

import pytest
from grids import circuit, stages
from pypsa_features import newer, triangle, with_commitment, with_global_constraint, with_maintenance, with_store

import pypsa_nwa as nwa


def with_link(n):
    n.add("Link", "hvdc", bus0="A", bus1="C", p_nom=30, efficiency=0.95, marginal_cost=1)


def with_storage_unit(n):
    n.add(
        "StorageUnit", "dam", bus="C", p_nom=20, max_hours=3, inflow=3, state_of_charge_initial=20, efficiency_store=0.8
    )


def with_extendables(n):
    n.add("Generator", "new", bus="C", p_nom_extendable=True, p_nom=5, capital_cost=90, marginal_cost=20)
    n.lines.loc["AC", ["s_nom_extendable", "capital_cost"]] = True, 60


def with_lifetimes(n):
    n.add("Generator", "old", bus="C", p_nom=20, marginal_cost=2, build_year=2000, lifetime=35)
    n.add("Line", "late", bus0="A", bus1="C", x=0.1, s_nom=60, build_year=2040)


def with_angle_limit(n):
    n.lines.loc["AC", "v_ang_max"] = 1.0


FEATURES = [
    with_link,
    with_store,
    with_storage_unit,
    with_extendables,
    with_lifetimes,
    with_global_constraint,
    with_commitment,
]


def with_everything(n):
    for feature in FEATURES:
        feature(n)


@pytest.mark.parametrize(
    ("feature", "periods"),
    [
        *((feature, False) for feature in FEATURES),
        *((feature, True) for feature in (with_lifetimes, with_everything)),
        *(pytest.param(feature, False, marks=newer) for feature in (with_maintenance, with_angle_limit)),
    ],
)
def test_the_cost_is_that_of_plain_pypsa(feature, periods):
    n = triangle()
    if periods:
        n.investment_periods = [2030, 2040]
        n.investment_period_weightings["objective"] = [7.0, 4.0]
    feature(n)
    result = nwa.plan(n, nwa.Study(), gap=1e-9)
    n.optimize(multi_investment_periods=periods, include_objective_constant=False, mip_rel_gap=0)
    assert result.total_cost == pytest.approx(n.objective)
    assert not periods or nwa.validate(result).problems == ()


@pytest.mark.slow
def test_all_features_with_candidates_by_both_methods():
    n = triangle()
    for feature in FEATURES[:-1]:
        feature(n)
    n.lines.loc["AC", "s_nom_max"] = 80
    study = nwa.Study(stages=stages(1, 1.3, years=10), circuits=[circuit("AC", cost=3000, max_new=2)])
    direct, fast = (nwa.plan(n, study, method=method, gap=1e-7) for method in ("direct", "decomposed"))
    assert fast.total_cost == pytest.approx(direct.total_cost)
    assert nwa.validate(fast).problems == ()
