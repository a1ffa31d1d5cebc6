"""pandapower reads the dispatch with the signs that PyPSA means."""

import pytest
from grids import days, grid, technology

import pypsa_nwa as nwa


def test_pandapower_sees_discharge_as_supply():
    import pandapower as pp

    n = grid("AB", [("AB", 0.1, 20)], {"B": 30}, {"A": (500, 1)})
    result = nwa.plan(n, nwa.Study(days=days(load=[[1 / 3, 1]]), storage=[technology()]))
    net = nwa.to_pandapower(result, 1, "d0", 1)
    pp.rundcpp(net)
    assert (net.res_line.p_from_mw[0], net.storage.p_mw[0]) == pytest.approx((20, -10))
