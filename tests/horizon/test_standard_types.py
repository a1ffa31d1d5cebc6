"""Candidates that take their figures from a standard type."""

import pypsa
import pytest
from grids import grid
from shared_cases import RATING, TYPE, pypsa_eur

import pypsa_nwa as nwa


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
