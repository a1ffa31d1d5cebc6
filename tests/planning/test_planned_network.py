"""The planned network and its prices, and the network that the caller gave."""

import logging
import warnings

import pypsa
import pytest
from grids import circuit, grid, stages
from pypsa_features import triangle
from shared_cases import both_methods

import pypsa_nwa as nwa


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
