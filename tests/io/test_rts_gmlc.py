"""The RTS-GMLC data set as a network."""

import pytest

import pypsa_nwa as nwa


def test_rts_gmlc_keeps_its_sizes_series_and_costs(public):
    n = nwa.from_rts_gmlc(public / "rts_gmlc")
    assert (len(n.buses), len(n.lines) + len(n.transformers), len(n.links), len(n.snapshots)) == (73, 120, 1, 8784)
    assert n.loads_t.p_set.iloc[0].sum() == pytest.approx(985.0197922 + 1102.675901 + 1249.636191)
    assert n.generators_t.p_max_pu["309_WIND_1"].iloc[0] * n.generators.p_nom["309_WIND_1"] == pytest.approx(142.8)
    heat_rate = 0.4 * 13.114 + 0.2 * (9.456 + 9.476 + 10.352)
    assert n.generators.marginal_cost["101_CT_1"] == pytest.approx(heat_rate * 10.3494)
    assert n.lines.length["A2"] == pytest.approx(55 * 1.609344)
