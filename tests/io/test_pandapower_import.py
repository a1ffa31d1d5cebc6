"""A pandapower net keeps its flows, names, limits and costs."""

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest

import pypsa_nwa as nwa

pandas_2 = pytest.mark.skipif(not pd.__version__.startswith("2"), reason="pandapower builds such nets only on pandas 2")


def substation():
    net = pp.create_empty_network()
    a, b, b2, c, mv, lv, far, dead = (pp.create_bus(net, kv) for kv in (110, 110, 110, 110, 20, 10, 20, 20))
    pp.create_ext_grid(net, a)
    cable = "N2XS(FL)2Y 1x300 RM/35 64/110 kV"
    for start, end, more in (
        (a, b, {"parallel": 2}),
        (a, c, {}),
        (b2, c, {"name": "tie"}),
        (a, b2, {}),
        (a, c, {"in_service": False}),
    ):
        pp.create_line(net, start, end, 10 + start + end, cable, **more)
    pp.create_switch(net, b, b2, "b")
    pp.create_switch(net, a, c, "b", closed=False)
    pp.create_switch(net, a, 3, "l", closed=False)
    pp.create_switch(net, b, c, "b", z_ohm=8)
    pp.create_transformer3w(net, b, mv, lv, "63/25/38 MVA 110/20/10 kV", tap_pos=3)
    pp.create_transformer_from_parameters(
        net,
        c,
        far,
        40,
        115,
        21,
        0.3,
        12,
        30,
        0.1,
        shift_degree=2,
        tap_side="lv",
        tap_neutral=0,
        tap_pos=-2,
        tap_step_percent=1.5,
        tap_changer_type="Ratio",
        parallel=2,
    )
    pp.create_line(net, mv, far, 3, "NA2XS2Y 1x240 RM/25 12/20 kV", parallel=3)
    pp.create_impedance(net, a, c, 0.01, 0.2, 100)
    for bus, mw in ((mv, 12), (lv, 15), (far, 9), (b2, 20), (dead, 5)):
        pp.create_load(net, bus, mw, scaling=0.9)
    net.bus.loc[dead, "in_service"] = False
    pp.create_sgen(net, far, 4)
    pp.create_storage(net, lv, 2, 10)
    pp.create_shunt(net, c, 1, p_mw=0.5)
    return net


@pytest.mark.parametrize(
    "case", ["case9", "case24_ieee_rts", "case118", "case300", pytest.param("substation", marks=pandas_2)]
)
@pytest.mark.slow
def test_our_flows_are_pandapowers(case):
    net = substation() if case == "substation" else getattr(pandapower.networks, case)()
    for units in (net.gen, net.sgen):
        units["controllable"] = False
    net.ext_grid[["min_p_mw", "max_p_mw"]] = np.nan
    before = pp.to_json(net)
    result = nwa.plan(nwa.from_pandapower(net), nwa.Study(line_capacity=10))
    assert pp.to_json(net) == before
    pp.rundcpp(net, numba=False)
    n = result.network
    lines, transformers = (
        series.p0.iloc[0].reindex(static.index).fillna(0)
        for series, static in ((n.lines_t, n.lines), (n.transformers_t, n.transformers))
    )
    assert lines.to_numpy()[: len(net.line)] == pytest.approx(net.res_line.p_from_mw.fillna(0).to_numpy(), abs=1e-4)
    windings = [net.res_trafo.p_hv_mw, net.res_trafo3w.p_hv_mw, -net.res_trafo3w.p_mv_mw, -net.res_trafo3w.p_lv_mw]
    assert transformers.to_numpy() == pytest.approx(np.concatenate(windings), abs=1e-4)
    assert nwa.validate(result).problems == ()
    assert len(result.notes) == len(set(result.notes)) > 0


@pandas_2
def test_names_ratings_and_status_survive_json(tmp_path):
    pp.to_json(substation(), str(tmp_path / "net.json"))
    n, _ = nwa.load(tmp_path / "net.json")
    assert n.lines.active[["line 0", "tie", "line 3", "line 4"]].tolist() == [True, True, False, False]
    assert n.lines.s_nom["line 0"] == pytest.approx(2 * 3**0.5 * 110 * 0.588)
    assert n.transformers.s_nom.to_dict() == {"trafo 0": 80, "trafo3w 0 hv": 63, "trafo3w 0 mv": 25, "trafo3w 0 lv": 38}
    assert "Closed switches merge these buses into their neighbours: '2'." in n.meta["nwa_notes"]


def test_limits_and_costs_are_kept():
    n = nwa.from_pandapower(pandapower.networks.case9())
    unit = n.generators.loc["gen 0"]
    assert (unit.p_nom, unit.p_nom * unit.p_min_pu, unit.marginal_cost) == pytest.approx((300, 10, 1.2 + 0.085 * 310))
    assert any("mean slope" in note and "'gen 0'" in note for note in n.meta["nwa_notes"])
