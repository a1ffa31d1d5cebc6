"""Discounting, annuities, lifetimes, weights, penalties and the price of unserved load."""

import numpy as np
import pytest
from grids import circuit, days, grid, lines_of, stages, technology

import pypsa_nwa as nwa
from pypsa_nwa.study import economics


def test_each_cost_is_discounted_at_its_own_rate_with_upkeep():
    study = nwa.Study(
        stages=[{"year": 2030, "years": 2}, {"year": 2032, "years": 3}],
        storage=[technology(cost_per_mw=[100, 80], cost_per_mwh=10, upkeep_share=0.01, upkeep_per_mw_year=2)],
        circuits=[circuit("AB")],
        storage_cost=0.5,
        economics={"discount_rate": 0.05, "line_discount_rate": 0.1, "storage_discount_rate": 0.08},
    )
    per_mw, per_mwh = economics.storage_costs(study, study.storage[0])
    assert per_mw[1] == pytest.approx(0.5 * 80 * 1.01 / 1.08**2 + 2 * sum(1.08**-year for year in (2, 3, 4)))
    assert per_mwh == pytest.approx([5.05, 5.05 / 1.08**2])
    assert economics.circuit_costs(study, study.circuits[0], np.ones(2)) == pytest.approx([1000, 1000 / 1.21])
    assert economics.yearly_factors(study.stages, study.economics.rate("operation"))[0] == pytest.approx(1 + 1 / 1.05)


def test_annuities_stop_at_the_horizon():
    study = nwa.Study(
        stages=stages(1, 1, years=5), circuits=[circuit("AB", lifetime=40)], economics={"accounting": "annuity"}
    )
    assert economics.circuit_costs(study, study.circuits[0], np.ones(2)) == pytest.approx([250, 125])


def test_unserved_load_has_a_price_and_its_own_line():
    n = grid("AB", [("AB", 0.1, 100)], {"B": 130}, {"A": (500, 1)})
    result = nwa.plan(n, nwa.Study(stages=stages(1, years=2), economics={"unserved_cost": 40}))
    assert (result.costs["unserved"], result.costs["generation"]) == pytest.approx((2400, 200))
    assert result.stages.unserved_mwh.tolist() == pytest.approx([30])
    assert nwa.validate(result).problems == ()


def test_each_carrier_has_its_penalty_and_extendable_units_count():
    n = grid("A", loads={"A": 50})
    n.add("Generator", "wind", bus="A", p_nom=60, carrier="wind")
    n.add("Generator", "solar", bus="A", p_nom_extendable=True, p_nom_min=20, capital_cost=3, carrier="solar")
    result = nwa.plan(n, nwa.Study(curtailment_penalty={"wind": 10, "solar": 5}))
    assert result.curtailment.set_index("carrier").cost.to_dict() == pytest.approx({"solar": 100, "wind": 100})
    assert result.costs["generation"] == pytest.approx(60)


@pytest.mark.parametrize("step", [1, 2])
def test_a_days_weight_is_not_a_duration(step):
    n = grid("A", loads={"A": 110}, plants={"A": (100, 1)})
    study = nwa.Study(days=days(100, step, load=[[90 / 110, 1]]), storage=[technology()])
    result = nwa.plan(n, study)
    level = result.network.storage_units_t.state_of_charge.iloc[:, 0]
    assert level.iloc[0] - level.iloc[1] == pytest.approx(10 * step)
    assert result.costs["generation"] == pytest.approx(100 * 200 * step)
    assert result.costs["storage"] == pytest.approx(10 + 10 * step)


@pytest.mark.parametrize(
    ("method", "factors", "built"),
    [("direct", (1.5, 1, 1), [1]), ("direct", (1.5, 1.5, 1), [1, 2]), ("decomposed", (1.5, 1, 1.5), [1, 3])],
)
@pytest.mark.slow
def test_cost_and_service_end_with_the_life(method, factors, built):
    n = grid("AB", [("AB", 0.1, 100)], {"B": 100}, {"A": (500, 0)})
    economics = {"accounting": "annuity", "discount_rate": 0.05}
    study = nwa.Study(stages=stages(*factors, years=10), circuits=[circuit("AB", lifetime=10)], economics=economics)
    result = nwa.plan(n, study, method=method)
    assert lines_of(result) == [(stage, "A-B", 1) for stage in built]
    assert result.total_cost == pytest.approx(sum(1000 / 1.05 ** (10 * (stage - 1)) for stage in built))
    serving = [result.network.c["Line"].get_active_assets(year).sum() - 1 for year in (2030, 2040, 2050)]
    assert serving == [int(stage in built) for stage in (1, 2, 3)]
