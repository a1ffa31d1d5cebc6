"""Costs, ratings and losses of pandapower's elements, against its DC optimal power flow."""

import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest

import pypsa_nwa as nwa

pytestmark = pytest.mark.skipif(not pd.__version__.startswith("2"), reason="pandapower builds nets only on pandas 2")


def two_markets():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110)
    for bus, price in enumerate((10, 50)):
        market = pp.create_ext_grid(net, bus, min_p_mw=0, max_p_mw=200, controllable=True)
        pp.create_poly_cost(net, market, "ext_grid", price)
    pp.create_load(net, 1, 100)
    return net


def our_cost(net):
    return nwa.plan(nwa.from_pandapower(net), nwa.Study(), workers=1).total_cost


def assert_same_cost(net):
    ours = our_cost(net)
    pp.rundcopp(net)
    assert ours == pytest.approx(net.res_cost, rel=1e-5)


@pytest.mark.parametrize("case", ["case5", "case24_ieee_rts", "case39"])
@pytest.mark.slow
def test_linear_costs_of_pandapowers_cases(case):
    net = getattr(pandapower.networks, case)()
    net.poly_cost[["cp0_eur", "cp2_eur_per_mw2"]] = 0.0
    assert_same_cost(net)


@pytest.mark.parametrize(("price", "most"), [(3, 200), (3, 60), (70, 200)])
@pytest.mark.slow
def test_a_dispatched_dc_line(price, most):
    net = two_markets()
    pp.create_poly_cost(net, pp.create_dcline(net, 0, 1, 1, 4, 2, 1, 1, max_p_mw=most), "dcline", price)
    assert_same_cost(net)


@pytest.mark.parametrize(("ends", "p_mw"), [((0, 1), 40), ((1, 0), -40)])
@pytest.mark.slow
def test_a_dc_line_that_is_held(ends, p_mw):
    net = two_markets()
    pp.create_dcline(net, *ends, p_mw, 5, 2, 1, 1)
    assert our_cost(net) == pytest.approx(40 * 10 + (100 - (40 * 0.95 - 2)) * 50)


def test_an_impedance_and_controllable_loads():
    net = two_markets()
    net.ext_grid = net.ext_grid.iloc[:1]
    net.poly_cost.loc[1, ["et", "element"]] = "gen", pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=200)
    pp.create_impedance(net, 0, 1, 0, 0.1, sn_mva=30)
    for bus in (0, 1):
        load = pp.create_load(net, bus, 10, controllable=True, min_p_mw=5, max_p_mw=40)
        pp.create_poly_cost(net, load, "load", -20)
    assert_same_cost(net)


def test_a_switch_with_an_impedance_has_its_rating():
    net = two_markets()
    pp.create_switch(net, 0, 1, "b", z_ohm=1, in_ka=0.2)
    assert our_cost(net) == pytest.approx(50 * 100 - 40 * 3**0.5 * 110 * 0.2)


@pytest.mark.parametrize(("low", "high", "slope"), [(0, 80, 20), (50, 150, 30), (150, 300, 40), (120, 120, 40)])
def test_a_piecewise_cost_counts_between_the_limits(low, high, slope):
    net = two_markets()
    unit = pp.create_gen(net, 0, low, min_p_mw=low, max_p_mw=high, controllable=True)
    pp.create_pwl_cost(net, unit, "gen", [[0, 100, 20], [100, 200, 40]])
    assert nwa.from_pandapower(net).generators.marginal_cost["gen 0"] == pytest.approx(slope)


def test_costs_that_are_left_out_are_named():
    net = two_markets()
    pp.create_poly_cost(net, pp.create_storage(net, 0, 1, 4, name="battery"), "storage", 5)
    net.poly_cost.loc[0, "cq1_eur_per_mvar"] = 1.0
    notes = nwa.from_pandapower(net).meta["nwa_notes"]
    assert "The costs of these elements are left out: 'battery'." in notes
    assert "The costs of these elements' reactive power are left out: 'ext_grid 0'." in notes


def test_candidates_may_have_the_nets_own_types(tmp_path):
    net = two_markets()
    pp.create_load(net, pp.create_bus(net, 20), 8)
    pp.create_std_type(net, {"r_ohm_per_km": 0.1, "x_ohm_per_km": 0.4, "c_nf_per_km": 9, "max_i_ka": 0.3}, "ours")
    pp.create_std_type(net, {**net.std_types["trafo"]["25 MVA 110/20 kV"], "sn_mva": 12}, "small", "trafo")
    net.std_types["line"]["149-AL1/24-ST1A 110.0"]["max_i_ka"] = 0.1
    circuits = [
        {"bus0": "0", "bus1": "1", "type": "ours", "length": 10, "cost": 1},
        {"bus0": "0", "bus1": "2", "type": "small", "cost": 1},
    ]
    n = nwa.from_pandapower(net)
    assert n.line_types.i_nom["149-AL1/24-ST1A 110.0"] == 0.1
    result = nwa.plan(n, nwa.Study(circuits=circuits), workers=1)
    assert result.total_cost == pytest.approx(2 + 80 + 50 * 100 - 40 * 3**0.5 * 110 * 0.3)
    assert result.network.transformers.s_nom.tolist() == [12]
    assert nwa.validate(result).problems == ()
