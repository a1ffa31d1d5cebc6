"""Candidates from standard types and from extendable lines, and the limits that count them."""

import json
import math

import numpy as np
import pypsa
import pytest
from grids import circuit, days, grid, lines_of, stages, year_of

import pypsa_nwa as nwa

TYPE = "Al/St 240/40 4-bundle 380.0"
RATING = math.sqrt(3) * 380 * 2.58


def pypsa_eur(load=2000, num_parallel=1, **limit):
    """100 km that may be loaded to 70%, between power at 10 and at 100 per MWh."""
    n = pypsa.Network()
    n.add("Bus", ["A", "B"], v_nom=380)
    size = RATING * num_parallel
    sizes = {"s_nom": size, "s_nom_min": size, "s_nom_max": size + 6000, "s_nom_extendable": True, "s_max_pu": 0.7}
    n.add("Line", "0", bus0="A", bus1="B", type=TYPE, length=100, num_parallel=num_parallel, capital_cost=2, **sizes)
    n.add("Generator", ["cheap", "dear"], bus=["A", "B"], p_nom=9000, marginal_cost=[10, 100])
    n.add("Load", "town", bus="B", p_set=load)
    if limit:
        n.add("GlobalConstraint", "limit", carrier_attribute="AC, DC", sense="<=", **limit)
    return n


def test_a_typed_line_has_the_figures_that_pypsa_gives_it():
    n = pypsa_eur()
    n.lines["s_nom_extendable"] = False
    study = nwa.Study(circuits=[{"bus0": "A", "bus1": "B", "type": TYPE.lower(), "length": 100, "cost_per_km": 7}])
    result = nwa.plan(n, study)
    old, new = result.network.lines.itertuples()
    assert (new.x, new.r, new.b, new.s_nom) == pytest.approx((old.x, old.r, old.b, RATING))
    assert result.total_cost == pytest.approx(700 + 2000 * 10)


def test_a_typed_transformer_shares_the_load_with_its_twin_whichever_bus_comes_first():
    n = pypsa.Network()
    n.add("Bus", ["high", "low"], v_nom=[110, 20])
    n.add("Transformer", "old", bus0="high", bus1="low", type="25 MVA 110/20 kV")
    n.add("Generator", "grid", bus="high", p_nom=100)
    n.add("Load", "town", bus="low", p_set=40)
    result = nwa.plan(n, nwa.Study(circuits=[{"bus0": "low", "bus1": "high", "type": "25 MVA 110/20 kV", "cost": 5}]))
    assert result.network.transformers_t.p0.iloc[0].tolist() == pytest.approx([20, 20], abs=0.01)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"type": "Al/St 240/40 4-bundle 38", "length": 1}, "did you mean"),
        ({"type": TYPE}, "needs its length"),
        ({"type": "25 MVA 110/20 kV"}, "does not fit buses at 380 and 380 kV"),
    ],
)
def test_a_type_that_does_not_fit_is_refused(keys, message):
    with pytest.raises(nwa.InputError, match=message):
        nwa.plan(pypsa_eur(), nwa.Study(circuits=[{"bus0": "A", "bus1": "B", "cost": 1, **keys}]))


def test_an_edited_type_survives_packing(tmp_path):
    n = pypsa_eur()
    n.line_types.loc[TYPE, "x_per_length"] = 0.5
    study = nwa.Study(circuits=[{"bus0": "A", "bus1": "B", "type": TYPE, "length": 100, "cost": 1, "force": "in"}])
    nwa.save_study(n, study, tmp_path / "study.nc")
    assert nwa.plan(*nwa.load(tmp_path / "study.nc")).network.lines.x.tolist() == pytest.approx([50, 50])


def test_a_format_1_table_keeps_ignoring_the_newer_columns(tmp_path):
    grid("AB", [("AB", 0.1, 100)], {"B": 150}, {"A": (500, 0)}).export_to_netcdf(tmp_path / "grid.nc")
    (tmp_path / "c.csv").write_text("bus0,bus1,x_pu,rating_mw,cost,type,length,cost_per_km\nA,B,0.1,100,60,OHL,20,3\n")
    (tmp_path / "study.toml").write_text("format_version = 1\nnetwork = 'grid.nc'\ncircuits = 'c.csv'\n")
    result = nwa.plan(*nwa.load(tmp_path))
    assert result.total_cost == pytest.approx(60)
    assert any("format_version = 2 would read" in note for note in result.notes)


@pytest.mark.parametrize(("num_parallel", "new"), [(1, 1), (0, 2)])
def test_an_extendable_line_grows_by_whole_circuits(tmp_path, num_parallel, new):
    study = nwa.Study(extendable_lines="circuits", stages=stages(1, years=3))
    nwa.save(nwa.plan(pypsa_eur(num_parallel=num_parallel), study), tmp_path / "plan", report=False)
    result = nwa.load_result(tmp_path / "plan")
    assert lines_of(result) == [(1, "line 0", new)]
    assert result.total_cost == pytest.approx(3 * (new * 2 * RATING + 2000 * 10))
    assert json.loads((tmp_path / "plan" / "summary.json").read_text())["format_version"] == 2
    assert nwa.validate(result).problems == ()
    assert nwa.plan(*nwa.load(tmp_path / "plan")).total_cost == pytest.approx(result.total_cost)


@pytest.mark.parametrize("method", ["direct", "decomposed"])
@pytest.mark.parametrize(
    ("kind", "each"), [("transmission_volume_expansion_limit", 100), ("transmission_expansion_cost_limit", 2)]
)
def test_a_limit_on_transmission_counts_old_and_new_circuits(method, kind, each):
    """The load needs four circuits, and the limit has room for two and a half."""
    n = pypsa_eur(load=4500, type=kind, constant=2.5 * RATING * each)
    study = nwa.Study(extendable_lines="circuits")
    result = nwa.plan(n, study, method=method)
    assert lines_of(result) == [(1, "line 0", 1)]
    assert result.total_cost == pytest.approx(2 * RATING + 4500 * 100 - 90 * 2 * 0.7 * RATING)
    with pytest.raises(nwa.InputError, match="'limit': the existing lines and the plan's circuits come to"):
        nwa.evaluate(n, study, nwa.Plan(lines=result.plan.lines.assign(circuits=2)))


def test_a_limit_on_volume_needs_the_length_of_each_candidate():
    n = pypsa_eur(type="transmission_volume_expansion_limit", constant=1e6)
    with pytest.raises(nwa.InputError, match="give the candidates 'A-B' a length"):
        nwa.plan(n, nwa.Study(circuits=[circuit("AB")]))


@pytest.mark.parametrize("method", ["direct", "decomposed"])
def test_storage_with_no_maximum_and_a_priced_store_need_no_edit(method):
    """The battery takes the day's 50 MW of surplus into the night. The store is too dear to build."""
    n = grid("AB", [("AB", 0.1, 100)], {"B": 50}, {"A": (500, 100)})
    n.add("Generator", "solar", bus="B", p_nom=100, carrier="solar")
    n.add("StorageUnit", "battery", bus="B", p_nom_extendable=True, capital_cost=3)
    n.add("Store", "tank", bus="B", e_nom_extendable=True, capital_cost=30, marginal_cost=0.1)
    study = nwa.Study(days=days(load=[[1, 1]], solar=[[1, 0]]), circuits=[circuit("AB")])
    result = nwa.plan(n, study, method=method)
    assert (result.method, result.total_cost) == (method, pytest.approx(150, rel=1e-4))


def test_longer_steps_keep_the_energy():
    year = year_of(days=20, step="15min")
    n = grid("A", plants={"A": (200, 10)})
    n.set_snapshots(year.index)
    n.snapshot_weightings.loc[:, :] = 0.25
    n.add("Load", "town", bus="A", p_set=100 * year.load)
    result = nwa.plan(n, nwa.Study(days={"count": 2, "extremes": False, "step_hours": 2}))
    assert np.unique(result.network.snapshot_weightings.stores).tolist() == [2]
    assert result.total_cost == pytest.approx(10 * 0.25 * 100 * year.load.sum())
