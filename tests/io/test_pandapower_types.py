"""A candidate of a type is the twin of the net's own branch of that type."""

import pytest

import pypsa_nwa as nwa

pp = pytest.importorskip("pandapower")
TYPE = "63 MVA 110/20 kV"


@pytest.mark.parametrize(
    ("low_kv", "edits", "is_saved"),
    [(20, {}, True), (22, {}, False), (20, {"vk_percent": 9, "shift_degree": 0}, False)],
)
@pytest.mark.slow
def test_twin_transformers_share_the_load_equally(tmp_path, low_kv, edits, is_saved):
    net = pp.create_empty_network()
    high, low = pp.create_buses(net, 2, [110, low_kv], name=["high", "low"])
    pp.create_gens(net, [high], 0.0, slack=True, max_p_mw=500.0, min_p_mw=0.0)
    pp.create_loads(net, [low], 120)
    pp.create_transformers(net, [high], [low], TYPE)
    net.trafo = net.trafo.assign(**edits)
    n = nwa.from_pandapower(net)
    if is_saved:
        nwa.save_study(n, nwa.Study(), tmp_path / "study.nc")
        n, _ = nwa.load(tmp_path / "study.nc")
    result = nwa.plan(n, nwa.Study(circuits=[{"bus0": "high", "bus1": "low", "type": TYPE, "cost": 1}]), workers=1)
    assert result.network.transformers_t.p0.iloc[0].tolist() == pytest.approx([60, 60], abs=0.05)
    assert any(TYPE in note for note in result.notes) == bool(edits)
