"""The planned network and its prices, and the network that the caller gave."""

import logging
import warnings

import pypsa
import pytest
from grids import circuit, days, grid, stages
from pypsa_features import triangle
from shared_cases import both_methods

import pypsa_nwa as nwa
from pypsa_nwa.io.networks.pypsa.netcdf_writing import write_netcdf
from pypsa_nwa.libraries.quiet import quiet


@both_methods
def test_prices_after_a_milp_are_the_marginal_costs(method):
    n = grid("AB", [("AB", 0.1, 50)], {"B": 100}, {"A": (500, 10), "B": (500, 50)})
    n.investment_periods = [2030]
    n.snapshot_weightings.objective = 100
    n.investment_period_weightings.objective = 0.5
    result = nwa.plan(n, nwa.Study(circuits=[circuit("AB", cost=1e9)]), method=method)
    assert result.prices.iloc[0].tolist() == pytest.approx([10, 50])
    assert result.total_cost == pytest.approx(0.5 * 100 * (50 * 10 + 50 * 50))


def test_the_callers_solved_network_is_unchanged_and_nothing_is_printed(capfd, caplog):
    n = triangle()
    n.optimize(include_objective_constant=False)
    before = {c.name: c.static.copy() for c in n.components}, n.generators_t.p.copy(), dict(n.meta), n.model
    capfd.readouterr()
    caplog.clear()
    with warnings.catch_warnings(), caplog.at_level(logging.INFO):
        warnings.simplefilter("error")
        nwa.validate(nwa.plan(n, nwa.Study(stages=stages(1, 1.2), circuits=[circuit("AC")], line_capacity=0.9)))
    assert all(c.static.equals(before[0][c.name]) for c in n.components)
    assert n.generators_t.p.equals(before[1])
    assert (n.meta, n.model) == before[2:]
    assert (*capfd.readouterr(), caplog.records) == ("", "", [])


def test_plain_pypsa_opens_and_solves_the_planned_network(saved):
    n = pypsa.Network(saved / "network.nc")
    assert n.lines.build_year.to_dict() == {"old": 0, "AB new 2035": 2035}
    assert n.statistics().loc[("StorageUnit", "battery"), "Optimal Capacity"].tolist() == pytest.approx([10, 10])
    n.generators.marginal_cost = 1
    assert n.optimize(multi_investment_periods=True, include_objective_constant=False) == ("ok", "optimal")


def solved_again(result, folder):
    write_netcdf(result.network, folder / "network.nc")
    with quiet():
        n = pypsa.Network(folder / "network.nc")
        assert n.optimize(multi_investment_periods=True, include_objective_constant=False) == ("ok", "optimal")
    return n


@pytest.mark.parametrize(
    ("kind", "cost"), [("shift", 250 * 10 + 20 * 2 + 30 * 50), ("reduce", 230 * 10 + 20 * 2 + 30 * 50)]
)
@pytest.mark.slow
def test_pypsa_gets_no_more_from_a_contract_than_the_plan_did(tmp_path, kind, cost):
    """Two hours lack 25 MW each, and the contract is good for 20 MWh."""
    n = grid("AB", [("AB", 0.1, 100)], {"B": 100}, {"A": (500, 10), "B": (500, 50)})
    contract = {"bus": "B", "max_mw": 20, "hours": 1, "cost_per_mw_year": 1, "cost_per_mwh": 2, "kind": kind}
    result = nwa.plan(n, nwa.Study(days=days(load=[[1.25, 1.25, 0.3]]), flexibility=[contract]), workers=1)
    assert (result.total_cost, solved_again(result, tmp_path).objective) == pytest.approx((cost + 20, cost))


def test_pypsa_gets_the_room_that_the_plans_circuits_leave_in_a_limit(tmp_path):
    n = grid("AB", [("AB", 0.1, 100)], {"B": 400}, {"A": (500, 10), "B": (500, 50)})
    n.add("Link", "link", bus0="A", bus1="B", carrier="DC", length=10, p_nom_extendable=True, capital_cost=1)
    limit = {"carrier_attribute": "AC, DC", "sense": "<=", "constant": 1300}
    n.add("GlobalConstraint", "most", type="transmission_volume_expansion_limit", **limit)
    result = nwa.plan(n, nwa.Study(circuits=[circuit("AB", cost=1, length=10)]), workers=1)
    assert solved_again(result, tmp_path).links.p_nom_opt["link"] == pytest.approx(30)


def test_pypsa_gets_a_generators_energy_for_every_stage(tmp_path):
    n = grid("AB", [("AB", 0.1, 100)], {"B": 100}, {"A": (500, 10), "B": (500, 50)})
    n.generators.loc["plant A", "e_sum_max"] = 60
    result = nwa.plan(n, nwa.Study(stages=stages(1, 1)), workers=1)
    assert solved_again(result, tmp_path).generators_t.p["plant A"].sum() == pytest.approx(120)


@pytest.mark.parametrize(("relative", "sizes"), [(0, [30, 130]), (0.5, [30, 195])])
@pytest.mark.slow
def test_pypsa_gets_each_periods_own_room_for_growth(tmp_path, relative, sizes):
    """The line takes 100 MW of the first period's 130."""
    n = grid("AB", loads={"B": 400}, plants={"A": (500, 10), "B": (500, 50)})
    n.investment_periods = [2030, 2031]
    n.add("Carrier", "AC", max_growth=130, max_relative_growth=relative)
    ends = {"bus0": "A", "bus1": "B", "carrier": "AC"}
    n.add("Line", "AB", x=0.1, s_nom=100, s_nom_max=100, s_nom_extendable=True, **ends)
    n.add("Link", ["early", "late"], build_year=[2030, 2031], p_nom_extendable=True, capital_cost=5, **ends)
    result = nwa.plan(n, nwa.Study(extendable_lines="circuits"), workers=1)
    assert result.network.links.p_nom_opt.tolist() == pytest.approx(sizes)
    assert solved_again(result, tmp_path).links.p_nom_opt.tolist() == pytest.approx(sizes)
