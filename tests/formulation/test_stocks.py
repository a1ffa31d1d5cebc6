"""A stock of fuel lasts one year, or is refused."""

import pytest
from grids import stages
from shared_cases import dated, plain

import pypsa_nwa as nwa


def with_fuel(n, **store):
    n.add("Carrier", "oil", co2_emissions=2)
    n.add("Bus", "tank", carrier="oil")
    n.add("Store", "oil", bus="tank", carrier="oil", e_nom=5000, e_initial=3000, **store)
    n.add("Link", "engine", bus0="tank", bus1="A", p_nom=500, efficiency=0.5, marginal_cost=1)
    n.add("Generator", "wind", bus="A", p_nom=5, carrier="wind")
    n.add("Load", "town", bus="A", p_set=[40, 60] * (len(n.snapshots) // 2))
    return n


@pytest.mark.parametrize("limit", [None, 4000])
@pytest.mark.parametrize(
    "keys",
    [{}, {"curtailment_penalty": {"wind": 3}}, {"days": {"steps": 2}}, {"days": {"count": 1, "extremes": False}}],
)
@pytest.mark.slow
def test_a_stock_of_fuel_lasts_one_year_and_counts_toward_a_limit(keys, limit):
    n = with_fuel(dated(4))
    if limit:
        n.add("GlobalConstraint", "co2", sense="<=", constant=limit)
    expected = plain(n)
    assert nwa.plan(n, nwa.Study(stages=stages(1, 1, years=2), **keys)).total_cost == pytest.approx(4 * expected)
    weighed = nwa.Study(**{**keys, "days": {**keys.get("days", {}), "weigh_to_year": True}})
    assert nwa.plan(n, weighed).total_cost == pytest.approx(expected * 365 / 4)


def test_a_stock_is_refused_by_name_where_it_cannot_be_kept():
    study = nwa.Study(days={"steps": 2})
    with pytest.raises(nwa.InputError, match="'oil': it holds a stock, whose standing_loss"):
        nwa.plan(with_fuel(dated(2), standing_loss=0.01), study)
