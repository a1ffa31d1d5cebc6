"""External grids hold their angles. The answers come from the physics, or from pandapower on the user's own net."""

import copy
from dataclasses import replace

import pandapower as pp
import pandas as pd
import pytest

import pypsa_nwa as nwa
from pypsa_nwa.planning.caveats import caveats

pytestmark = pytest.mark.skipif(pd.__version__ >= "3", reason="pandapower cannot build a net under pandas 3")
SECOND = nwa.Circuit(name="second", bus0="0", bus1="1", x_ohm=4, rating_mw=100, cost=1e6, max_new=2)


def town_between_two_grids(load=150, degrees=0.0, far_mw=100, **keys):
    """At equal angles the 4 ohms to the west carry four fifths of the load, and the 16 to the east the rest."""
    net = pp.create_empty_network()
    west, town, east = pp.create_buses(net, 3, 110)
    for bus, km, mw, angle in ((west, 10, 100, 0.0), (east, 40, far_mw, degrees)):
        pp.create_ext_grid(net, bus, va_degree=angle, **keys)
        pp.create_line_from_parameters(net, bus, town, km, 0.01, 0.4, 0, mw / 110 / 3**0.5, name=f"{km} km")
    pp.create_load(net, town, load)
    return net


@pytest.mark.parametrize(("degrees", "circuits"), [(0, 1), (3, 0)])
def test_the_flows_are_those_of_pandapowers_power_flow(degrees, circuits, tmp_path):
    net = town_between_two_grids(degrees=degrees)
    result = nwa.plan(nwa.from_pandapower(net), nwa.Study(circuits=[SECOND]))
    assert result.lines.circuits.sum() == circuits
    for _ in range(circuits):
        pp.create_line_from_parameters(net, 0, 1, 10, 0, 0.4, 0, 1)
    exported = nwa.to_pandapower(result, 1)
    for each in (net, exported):
        pp.rundcpp(each, numba=False)
        assert result.network.lines_t.p0.iloc[0].tolist() == pytest.approx(each.res_line.p_from_mw.tolist(), abs=1e-3)
    assert (len(exported.ext_grid), len(exported.trafo)) == (2, 0)
    nwa.save(result, tmp_path / "plan")
    check = nwa.validate(nwa.load_result(tmp_path / "plan"), ac=True, n_minus_1=True)
    assert check.passed and check.ac.converged.all() and check.islanding.empty
    assert check.ac.dc_error_mw.max() < 3


def test_controllable_grids_are_steered_and_the_result_says_so():
    result = nwa.plan(nwa.from_pandapower(town_between_two_grids(controllable=True)), nwa.Study(circuits=[SECOND]))
    assert result.lines.empty and "steered_grids" in caveats(result)


@pytest.mark.parametrize(
    ("load", "far_mw", "circuits", "method"),
    [(90, 100, 0, "decomposed"), (150, 50, 2, "direct"), (150, 50, 2, "decomposed"), (120, 50, 1, "decomposed")],
)
def test_after_an_outage_the_other_grid_takes_over(load, far_mw, circuits, method):
    # With one western circuit left, that carries four fifths of the load. With none, the eastern line carries it all.
    study = nwa.Study(circuits=[SECOND], security=nwa.Security())
    result = nwa.plan(nwa.from_pandapower(town_between_two_grids(load, far_mw=far_mw)), study, method=method)
    # Without the eastern line, the western circuits carry all of it.
    assert result.lines.circuits.sum() == circuits
    check = nwa.validate(result)
    assert check.passed and set(check.outages.verdict) == {"survived"}
    assert len(check.outages) == 2 + bool(circuits)


def test_a_candidate_that_joins_two_grids_carries_what_their_angles_give():
    net = town_between_two_grids(load=110, degrees=1)
    net.line.loc[1, "in_service"] = False
    joining = nwa.Circuit(bus0="2", bus1="1", x_ohm=16, rating_mw=100, cost=1e6)
    result = nwa.plan(nwa.from_pandapower(net), nwa.Study(circuits=[joining]))
    # A fifth of the load, and what one degree drives through 20 ohms at 110 kV.
    assert result.network.lines_t.p0.iloc[0, -1] == pytest.approx(22 + 110**2 * 0.01745329 / 20, abs=1e-3)


def test_validate_finds_a_dispatch_that_steers_them():
    result = nwa.plan(nwa.from_pandapower(town_between_two_grids(100)), nwa.Study())
    steered = copy.deepcopy(result.network)
    steered.generators_t.p.iloc[0, :2] = steered.lines_t.p0.iloc[0, :2] = 50.0
    assert any("flow differs" in problem for problem in nwa.validate(replace(result, network=steered)).problems)
